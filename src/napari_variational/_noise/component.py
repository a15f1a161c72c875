"""Measures the noise of one colour component, which has no impulses, plateaus or lines left."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._frame import Frame, rms
from .._kernels.blur import blurred
from . import classic, depth, rician, spectrum
from .description import Noise
from .law import Curve
from .learned import features, variances
from .learned.features import SIZES, STEP, WINDOW
from .planes import as_planes, depth_axis, plane_axes
from .summary import Summary, summarised

# The logarithm of `_safety_factor`. Its top was chosen on random acquisitions and camera pairs.
_UNCERTAINTIES, _SAFETY = (0.12, 0.4, 0.6, 1.1), (0, 0.27, 0.2, -1.2)
_MOST_DETAIL = 9  # In a flat image, the pixels' own noise would pass for more.
_HALVES = (features.RADII > 2) & (features.RADII <= 8), features.RADII > 8
_UNSTABLE = 0.45  # Beyond this uncertainty, a shift of the grid can change σ severalfold.
_FEW_CELLS = 1200  # Eight times as many are about what the largest samples have.
# By σ over the intensity, how sure the survey must be of speckle, whose filter blurs spots.
# Dense puncta reach 0.75, and OCT is over 0.98.
_CONTRASTS, _SPECKLE = (0.45, 0.65), (0.9, 0.77)
_NOTHING = 30  # Times `Cells.least`. The networks come no closer than this to saying zero.


class Estimate(NamedTuple):
    noise: Noise
    curve: Curve | None = None
    """The variances that the noise was fitted to."""
    uncertainty: float = 0.0
    """See `variances.Survey`."""

    def with_noise(self, **attributes: Any) -> "Estimate":
        return self._replace(noise=replace(self.noise, **attributes))


class Known(NamedTuple):
    """What is known before measuring frames that hold ``(intensity - origin) / unit``."""

    kind: str
    origin: float
    unit: float
    axis: tuple[float, ...] = (1.0,)
    """The mixture of colour samples."""
    is_difference: bool = False


def _areas(cells: features.Cells) -> np.ndarray:
    """How much of the image each cell stands for. Those at a border stand for it too."""
    areas = cells.valid.astype(float)
    areas[:, [0, -1]] *= 1.5
    areas[:, :, [0, -1]] *= 1.5
    return areas


def _in_flat_cells(cells: features.Cells, variance: float) -> float:
    """For even white noise, a factor on its variance, which the network gets within a few percent.

    The fine bands are read where the others hold nothing but noise, so the choice has no bias.
    """
    ratios = cells.energy.reshape(-1, len(SIZES)) / variance
    coarse, fine = (np.average(ratios, axis=1, weights=SIZES * half) for half in _HALVES)
    weights = _areas(cells).ravel() * np.exp(-np.square(np.maximum(coarse - 1, 0) / 0.25))
    return float((weights @ np.minimum(fine, 2) + 1) / (weights.sum() + 1))


def _safety_factor(uncertainty: float, table: np.ndarray) -> float:
    """A factor on the variances.

    Coarse noise that is missed stays whole, so a little uncertainty raises it. Where the noise
    cannot be told from the specimen at all, less is removed.
    """
    logarithm = np.interp(uncertainty, _UNCERTAINTIES, _SAFETY)
    return float(np.exp(logarithm * (min(np.log(table).std(), 1) if logarithm > 0 else 1)))


def _shifted(frames: list[Frame]) -> list[Frame]:
    """Crops that put the grid of cells in each of its places along both axes."""
    shape = frames[0].shape
    rows, columns = plane_axes(shape, frames[0].spacing)
    starts = ({rows: k, columns: 3 * k % STEP} for k in range(STEP))
    boxes = [
        tuple(
            slice(at[a], at[a] + n - STEP + 1) if a in at else slice(None)
            for a, n in enumerate(shape)
        )
        for at in starts
    ]
    crops = (frame.crop(box) for frame in frames for box in boxes)
    return [crop for crop in crops if crop.values().size]


def estimate(frames: list[Frame], known: Known, is_first: bool = True) -> Estimate:
    """The noise of the first sample of frames that have one shape.

    A second sample, if there is one, is the intensity that the noise depends on.
    """
    kind, origin, unit = known[:3]
    shape, spacing = frames[0].shape, frames[0].spacing
    stacks = np.array([[as_planes(s, spacing) for s in frame.filled().data] for frame in frames])
    planes, intensity = (np.concatenate(stacks[:, sample]) for sample in (0, -1))
    everywhere = np.ones(shape, bool)
    valid = np.concatenate(
        [as_planes(everywhere if f.valid is None else f.valid, spacing) for f in frames]
    )
    if min(planes.shape[1:]) < WINDOW:
        return _by_segments(frames, planes, intensity, valid, known)
    nothing = Estimate(Noise("rician" if kind == "rician" else "gaussian", 0))
    if not classic.has_extrema(np.where(valid, planes, np.nan)):
        return nothing
    cells = features.measure(planes, intensity, None if valid.all() else valid)
    if not cells.valid.any():
        return _by_segments(frames, planes, intensity, valid, known)
    found = variances.survey(cells, known.axis, known.is_difference)
    if found.uncertainty > _UNSTABLE and is_first:
        # Such an answer hangs on a few cells, and so on where the grid happens to lie. Nor is it
        # the noise of a colour camera, which a mixture of colours is expected to have.
        is_small = cells.mean.size < _FEW_CELLS and min(planes.shape[1:]) >= 2 * WINDOW
        if is_small or len(known.axis) > 1:
            again = _shifted(frames) if is_small else frames
            return estimate(again, known._replace(axis=(1.0,)), is_first=False)
    mean, shares = cells.mean.ravel().astype(float), _areas(cells).ravel()
    within = (
        (cells.energy.reshape(len(mean), -1) - found.variances).mean(axis=0) @ SIZES / WINDOW**2
    )
    detail = np.clip(1 + within / (mean.var() + 1e-30), 1, _MOST_DETAIL)
    summary = summarised(found.variances, mean, shares, kind, -origin / unit, detail)
    if kind == "rician" and summary.variance > cells.least:
        # Its law bends, so a cell that holds both floor and tissue is quieter than its mean says.
        sigma, smooth = summary.variance**0.5, blurred(intensity, (0, 2, 2)) + origin / unit
        mixed = features.cell_means(rician.variance(smooth / np.float32(sigma))).ravel()
        plain = found.variances * (rician.variance((mean + origin / unit) / sigma) / mixed)[:, None]
        summary = summarised(plain, mean, shares, kind, -origin / unit)
    if summary.variance < _NOTHING * cells.least:
        return nothing
    table = spectrum.table_of(summary.bands, found.uncertainty, summary.chance)
    factor = _safety_factor(found.uncertainty, table)
    along = [spectrum.lags_of(table, axis) for axis in (0, 1)]
    if len(shape) == 3:
        factors = depth.along_depth(stacks[:, 0], cells.valid, found.variances)
        table = table[None] if factors is None else depth.in_three_dimensions(table, factors)
        along.insert(axis := depth_axis(shape, spacing), spectrum.lags_of(table, 0))
        table = np.moveaxis(table, 0, axis)
    table = np.reshape([float(f"{value:.3g}") for value in table.ravel()], table.shape)
    if not (np.ptp(table) or summary.is_uneven or summary.law.gain or summary.law.points):
        factor *= _in_flat_cells(cells, summary.variance) if kind != "rician" else 1
    contrast = summary.variance**0.5 / (rms(mean + origin / unit) + 1e-30)
    is_speckle = kind == "auto" and found.speckle > np.interp(contrast, _CONTRASTS, _SPECKLE)
    noise, curve, _ = _described(
        summary,
        known._replace(kind="speckle") if is_speckle else known,
        factor,
        unevenness=round(summary.unevenness, 3) * summary.is_uneven,
        uneven_spectrum=summary.has_uneven_spectrum,
        correlation=tuple(along),
        spectrum=table.tolist() if np.ptp(table) else (),
    )
    return Estimate(noise, curve, found.uncertainty)


def _described(summary: Summary, known: Known, factor: float = 1.0, **more: object) -> Estimate:
    """In the units of the image, with that factor on the variance."""
    kind, origin, unit = known[:3]
    gain, offset, points = summary.law.converted(origin, unit, factor)
    if kind in ("auto", "impulse"):
        kind = "poisson-gaussian" if gain else "gaussian"
    intensity, variance, share = summary.curve
    # Where the ends of the range clip the noise away, the rest is what a user means by σ.
    counted = share * np.minimum(variance / summary.variance, 1) ** 2
    is_clipped = len(points) > 3 and not gain
    square = np.average(variance, weights=counted) if is_clipped else summary.variance
    sigma = unit * float(factor * square) ** 0.5
    noise = Noise(kind, sigma, gain=gain, offset=offset, law=points, **more)  # type: ignore[arg-type]
    return Estimate(noise, Curve(origin + unit * intensity, factor * unit**2 * variance, share))


def _by_segments(
    frames: list[Frame], planes: np.ndarray, intensity: np.ndarray, valid: np.ndarray, known: Known
) -> Estimate:
    """White noise and its law, for a signal or an image too thin for a cell."""
    kind = "rician" if known.kind == "rician" else "gaussian"
    segments = classic.by_segments(planes, intensity, valid)
    if segments is None:
        sigma = classic.by_wavelet([frame.with_data(frame.data[:1]) for frame in frames])
        return Estimate(Noise(kind, known.unit * sigma))
    levels, mean = segments
    if not levels.any():
        return Estimate(Noise(kind, 0))
    cells = np.outer(levels + 1e-6 * levels.mean(), np.ones_like(SIZES))
    zero = -known.origin / known.unit
    return _described(summarised(cells, mean, np.ones_like(mean), known.kind, zero), known)
