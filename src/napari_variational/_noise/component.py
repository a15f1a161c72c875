"""Measures the noise of one colour component, which has no impulses, plateaus or lines left."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._frame import Frame
from . import classic, lattice, patches, rician, speckle, spectrum, texture
from .description import COARSE, UNEVEN, Noise, grain
from .fit import Fit, Variation
from .law import Curve, Law, lowered
from .level import believed
from .patches import SIDE, Patches
from .planes import as_planes, depth_axis

_EVEN = 0.12  # A level that spreads by less is not worth measuring.
_TILTED = 0.18  # The same for the ratio of two quadrants of the spectrum.
_BEYOND_TEXTURE = 1.2  # A specimen raises the mean level of all credible patches by less.
_SPECIMEN = 0.92  # A volume that is smooth along all axes, and this smooth along one, is not noise.
_CREDIBLE = 0.18  # Resampled and reconstructed noise gives its patches more credibility than this.
_BURIED = 0.3  # With less, white noise is fainter than the texture nearly everywhere.
_STRONG = 0.2  # Noise with this share of the image's contrast would leave many patches credible.
_FEWEST_PATCHES = 40
_EXTREMA = 0.02  # A share of the pixels. White noise makes 0.4 of them local extrema.
_PILE = 1e-3  # With this share of the pixels at one end of the range, the data is clipped there.
_CLEAR = 2.2  # σ. Clipping this far from the mean takes 1 % off σ.


class Estimate(NamedTuple):
    noise: Noise
    curve: Curve | None = None
    """The variances that the noise was fitted to."""


class Question(NamedTuple):
    """What is known before measuring frames that hold ``(intensity - origin) / unit``."""

    kind: str
    origin: float
    unit: float
    is_white: bool = False
    is_coarse: bool = False
    is_grey: bool = True
    """Speckle has one colour."""


def has_extrema(frames: list[Frame]) -> bool:
    """Noise makes pixels that lie above, or below, all of their neighbours. Drawn shapes do not."""
    for step in (1, 2, 3):  # Enlarged noise shows them only between every few pixels.
        extrema = varying = 0
        for frame in frames:
            planes = as_planes(frame.data[0], frame.spacing)
            planes = planes[:: len(planes) // 3 + 1, ::step, ::step]
            axes = [axis for axis in (1, 2) if planes.shape[axis] > 2]
            inner = [slice(1, -1) if axis in axes else slice(None) for axis in range(3)]
            around = [
                planes[(*inner[:axis], shifted, *inner[axis + 1 :])]
                for axis in axes
                for shifted in (slice(2, None), slice(-2))
            ]
            if around:
                low, high = np.minimum.reduce(around), np.maximum.reduce(around)
                extrema += int(np.count_nonzero((planes[*inner] < low) | (planes[*inner] > high)))
                varying += int(np.count_nonzero(low < high))
        if extrema > _EXTREMA * step * varying:
            return True
    return False


def _unclipped(frames: list[Frame], fit: Fit) -> np.ndarray:
    """The usable patches whose noise stays clear of the ends of the range, where values pile up."""
    cut, values = fit.cut, [frame.values()[0] for frame in frames]
    rows, line = cut.usable, fit.law._replace(points=())
    for end in (max(v.max() for v in values), min(v.min() for v in values)):
        pile = sum(np.count_nonzero(v == end) for v in values) / sum(v.size for v in values)
        # Counts of zero photons are not clipped: there the line comes down to nothing.
        is_dark = end < cut.mean[rows].min() and line.at(end) < fit.curve.variance[0] / 4
        if pile < _PILE or (line.gain and is_dark):
            continue
        variance = fit.variance()
        deviation = np.sqrt(np.maximum(variance, np.median(variance[rows])))
        clear = rows & (np.abs(cut.mean - end) > _CLEAR * deviation)
        if np.count_nonzero(clear) >= max(_FEWEST_PATCHES, np.count_nonzero(rows) / 4):
            rows = clear
    return rows


def _fitted(frames: list[Frame], cut: Patches, start: np.ndarray, asked: Question) -> Fit:
    insist = asked.kind == "poisson-gaussian"
    fit = Fit(cut, start, insist)
    if len(frames[0].data) == 1 and (rows := _unclipped(frames, fit)) is not cut.usable:
        fit = Fit(replace(cut, usable=rows, empty=np.zeros_like(rows)), start, insist)
    if not asked.is_white:
        fit.fit_spectrum(asked.is_coarse)
        zero = -asked.origin / asked.unit
        if asked.kind == "rician" or rician.has_rayleigh_background(frames, fit.curve, zero):
            # Taking the magnitude widens the spectrum of the background, and not of the tissue.
            above = zero + 2.5 * (float(fit.curve.intensity[0]) - zero)
            if np.count_nonzero(fit.cut.usable & (cut.mean > above)) > 4 * _FEWEST_PATCHES:
                fit.fit_spectrum(asked.is_coarse, above)
    return fit


def _across_planes(fit: Fit, flat: np.ndarray) -> spectrum.Lags:
    """The correlation between planes, in the purest bands of flat patches."""
    weights = fit.bands.noise.sum(axis=1)
    pure = weights > np.median(weights)
    grids = list(fit.cut.on_grids(fit.cut.coefficients[:, pure] * np.sqrt(weights[pure])))
    found: list[float] = []
    for steps in (1, 2, 3):
        pairs = [
            (grid[:-steps][both], grid[steps:][both])
            for grid, marks in zip(grids, fit.cut.on_grids(flat), strict=True)
            for both in [marks[:-steps] & marks[steps:]]
        ]
        found.append(spectrum.between(*map(np.concatenate, zip(*pairs, strict=True))))
        if not found[-1]:
            break
    return tuple(found) if found[0] else ()


def _with_spectrum(noise: Noise, fit: Fit, found: Variation, like: Frame, is_white: bool) -> Noise:
    ndim, is_flat = len(like.shape), np.ptp(fit.spectrum) == 0
    along = [() if is_flat else spectrum.lags_of(fit.spectrum, axis) for axis in (0, 1)][-ndim:]
    rounded = [float(f"{value:.3g}") for value in fit.spectrum.ravel()]
    table = np.reshape(rounded, fit.spectrum.shape[-ndim:])
    if ndim == 3:
        depth, usable = depth_axis(like.shape, like.spacing), fit.cut.usable
        flat = usable & (found.credibility >= np.median(found.credibility[usable]))
        along.insert(depth, () if is_white else _across_planes(fit, flat))
        table = np.expand_dims(table, depth)
    return replace(noise, correlation=tuple(along), spectrum=() if is_flat else table.tolist())


def _is_the_specimen(noise: Noise, unit: float, frames: list[Frame], credibility: float) -> bool:
    """Whether what passed for correlated noise is a texture that leaves no flat place."""
    if not noise.spectrum:
        return False
    nearest = [lags[0] if lags else 0.0 for lags in noise.correlation]
    if len(nearest) == 3 and min(nearest) > 0.5 and max(nearest) > _SPECIMEN:
        return True
    if credibility < _CREDIBLE:
        contrast = unit * np.concatenate([frame.values()[0] for frame in frames], None).std()
        return bool(noise.sigma > _STRONG * contrast) or texture.is_oriented(frames)
    return grain(noise) > COARSE and texture.is_too_regular(frames)


def estimate(frames: list[Frame], asked: Question) -> Estimate:
    """The noise of frames as `patches.cut` takes them. Each factor varies only if it must."""
    kind, origin, unit = asked[:3]
    given = frames
    is_noisy = has_extrema(frames)
    if is_noisy and lattice.shows_lattice(frames[0]):
        frames = [lattice.without_lattice(frame) for frame in frames]
    cut = patches.cut(frames)
    if cut is None or np.count_nonzero(cut.usable | cut.empty) < _FEWEST_PATCHES:
        sigma = classic.by_wavelet([frame.with_data(frame.data[:1]) for frame in frames])
        return Estimate(Noise("rician" if kind == "rician" else "gaussian", unit * sigma))
    if np.count_nonzero(cut.usable) < _FEWEST_PATCHES or not is_noisy:
        return Estimate(Noise("gaussian", 0))
    fit = _fitted(frames, cut, np.ones(cut.shape), asked)
    if min(cut.shape) > 1 and (asked.is_coarse or fit.is_too_coarse):
        larger = patches.cut(frames, 2 * SIDE)
        if larger and np.count_nonzero(larger.usable) >= 4 * _FEWEST_PATCHES:
            start = spectrum.resampled(fit.spectrum, larger.shape)
            fit = _fitted(frames, larger, start / start.mean(), asked)
    if kind == "auto" and asked.is_grey and speckle.is_speckle(frames, fit.curve, -origin / unit):
        kind = "speckle"
    if kind == "speckle" and not asked.is_white:
        fit.fit_spectrum(trusted=True)
        fit.law = speckle.squared_beyond(fit.law, fit.curve, -origin / unit)
    factor, law = 1.0, Law(0.0, 0.0)
    if kind == "rician":
        square, found = fit.rician(-origin / unit)
    else:
        found = fit.variation()
        is_buried = found.credibility[fit.cut.usable].mean() < _BURIED and not np.ptp(fit.spectrum)
        if is_buried:
            fit.law = lowered(fit.law, fit.curve)
            found = fit.variation()
        if found.unevenness > UNEVEN or found.tilt > _TILTED:
            found = fit.fit_level()
        variance = np.maximum(fit.law.at(fit.cut.mean), 0)
        # The law was read in the flattest patches, which may be the quietest or the most blurred.
        factor = float(np.exp(np.average(np.log(found.level), weights=found.credibility)))
        if found.unevenness > _EVEN or (np.ptp(fit.spectrum) and factor > _BEYOND_TEXTURE):
            variance *= factor * believed(found.level / factor, found.unevenness)
        else:
            factor = 1.0
        square = float(variance[fit.cut.usable | fit.cut.empty].mean(dtype=float))
        if kind != "gaussian" and square:
            law = fit.law.converted(origin, unit, factor)
    is_tilted = kind != "gaussian" and found.tilt > _TILTED
    is_uneven = kind != "gaussian" and (found.unevenness > _EVEN or is_tilted)
    if kind in ("auto", "impulse"):
        kind = "poisson-gaussian" if law.gain else "gaussian"
    noise = Noise(
        kind,
        unit * square**0.5,
        gain=law.gain,
        offset=law.offset,
        law=law.points,
        unevenness=round(found.unevenness, 3) * is_uneven,
        uneven_spectrum=is_tilted,
    )
    curve = fit.curve._replace(
        intensity=origin + unit * fit.curve.intensity,
        variance=factor * unit**2 * fit.curve.variance,
    )
    noise = _with_spectrum(noise, fit, found, frames[0], asked.is_white)
    is_open = kind != "speckle" and not asked.is_coarse
    if is_open and _is_the_specimen(noise, unit, frames, found.credibility[fit.cut.usable].mean()):
        return estimate(given, asked._replace(is_white=True, is_coarse=False))
    return Estimate(noise, curve)
