"""Works out the noise of one channel from samples of it."""

from dataclasses import replace
from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._frame import Frame
from . import correlation, impulses, level, patches, simple
from .correlation import Lags
from .description import Noise
from .level import RADIUS, Curve, Line
from .planes import depth_axis

METHODS = ("auto", "differences", "wavelet")

_WHITE = np.ones(patches.SIZE**2)
_FEWEST_PATCHES = 40
_DENSE_IMPULSES = 0.02  # Beyond this, the filled pixels make white noise look correlated.


class Estimate(NamedTuple):
    noise: Noise
    curve: Curve | None = None
    """The variances that the noise was fitted to."""


def estimate(frames: list[Frame], kind: str = "auto", method: str = "auto") -> Estimate:
    """The noise of ``frames``, which are parts of one channel, as the given ``kind`` if any."""
    if method != "auto":
        by_method = simple.by_differences if method == "differences" else simple.by_wavelet
        return Estimate(Noise("gaussian", by_method(frames)))
    cleaned, found = (
        impulses.survey(frames) if kind in ("auto", "impulse") else (frames, Noise("gaussian", 0))
    )
    density = found.impulse_density
    noise, curve = _despite_holes(cleaned, kind, density)
    if density > _DENSE_IMPULSES and np.median(abs(np.diff(cleaned[0].data))) < 0.05 * noise.sigma:
        noise = Noise("gaussian", 0)  # All that was measured is the filling's error along edges.
    if density and not found.impulse_values and not impulses.exceed(frames, noise):
        density, cleaned = 0.0, frames
        noise, curve = _despite_holes(frames, kind, 0.0)
    if density == 0 and kind != "impulse":
        return Estimate(noise, curve)
    energy = np.mean(
        [
            np.mean(old.values(new.data - old.data) ** 2)
            for old, new in zip(frames, cleaned, strict=True)
        ]
    )
    return Estimate(
        replace(
            noise,
            kind="impulse" if kind == "impulse" or energy > noise.sigma**2 / 4 else noise.kind,
            impulse_density=density,
            impulse_values=found.impulse_values,
        ),
        curve,
    )


def _despite_holes(frames: list[Frame], kind: str, filled: float) -> Estimate:
    """The noise of frames in which a share of the pixels has been filled, or is masked.

    Scattered masked pixels would leave no patch whole, so they are filled as impulses are.
    """
    specks = [_specks(frame) for frame in frames]
    share = sum(map(np.count_nonzero, specks)) / sum(speck.size for speck in specks)
    if share > 0.005:
        frames = [impulses.with_filled(*pair) for pair in zip(frames, specks, strict=True)]
        filled += share
    noise, curve = _smooth_noise(frames, kind, white=filled > _DENSE_IMPULSES)
    sound = max(1 - filled, 0.2) ** 1.5  # The share of fine noise that filling leaves, as measured.
    scaled = replace(
        noise, sigma=noise.sigma / sqrt(sound), gain=noise.gain / sound, offset=noise.offset / sound
    )
    return Estimate(scaled, curve and curve._replace(variance=curve.variance / sound))


def _specks(frame: Frame) -> np.ndarray:
    """The masked pixels that are not part of a solid area."""
    if frame.valid is None:
        return np.zeros(frame.shape, bool)
    return ~frame.valid & ~ndimage.grey_opening(~frame.valid, 4)


def _without_padding(cut: patches.Patches) -> tuple[np.ndarray, np.ndarray]:
    """The patches outside constant areas, and those of them that are not constant themselves.

    A constant area is padding, unless photons are scattered over it.
    """
    varying = cut.coefficients.any(axis=1)
    inside = varying.copy()
    values, counts = np.unique(cut.pixels[~varying, 0], return_counts=True)
    for value in values[np.argsort(-counts)[:4]]:
        touching = varying & (cut.contain(value) >= patches.SIZE // 2)
        scattered = touching & cut.are_scattered(value)
        constant = ~varying & (cut.pixels[:, 0] == value)
        nearly_empty = np.count_nonzero(scattered & (cut.contain(value) >= 56))
        is_dark = np.count_nonzero(scattered) > 0.3 * np.count_nonzero(touching)
        border = touching & ~scattered if is_dark else touching
        if is_dark and nearly_empty > 0.1 * np.count_nonzero(constant):
            inside |= constant
        elif np.count_nonzero(inside & ~border) >= _FEWEST_PATCHES:
            inside &= ~border
    return np.flatnonzero(inside), np.flatnonzero(inside & varying)


def _without_clipping(cut: patches.Patches, rows: np.ndarray) -> np.ndarray:
    """The patches whose noise stays clear of the ends of the range, where values pile up."""
    deviation = np.sqrt(np.mean(cut.coefficients[:, RADIUS > 2] ** 2, axis=1))
    for end in (cut.pixels.max(), cut.pixels.min()):
        touched = cut.contain(end)[rows]
        if np.count_nonzero(touched > 1) < 3 * cut.overlap:
            continue
        if end < cut.mean[rows].min():
            curve, _ = level.measure(cut, rows, _WHITE)
            line, _ = level.fit(curve, cut.overlap, sloped=True)
            if line.at(end) < 0.25 * curve.variance[0]:  # Counts of zero photons are not clipped.
                continue
        reach = 2.2 * np.median(deviation[rows[touched > 0]])
        clear = rows[(np.abs(cut.mean[rows] - end) > reach) & (touched < 4)]
        if len(clear) >= max(_FEWEST_PATCHES, 0.03 * len(rows)):
            rows = clear
    return rows


def _line(cut: patches.Patches, curve: Curve, kind: str, correlated: bool = False) -> Line:
    if len(curve.variance) > 1:
        line, uncertainty = level.fit(curve, cut.overlap, sloped=True)
        insisted = kind == "poisson-gaussian" and line.gain > 2 * uncertainty
        if insisted or level.is_shot_noise(curve, line, uncertainty, correlated):
            return line
    return level.fit(curve, cut.overlap, sloped=False)[0]


def _correlation(cut: patches.Patches, rows: np.ndarray) -> tuple[tuple[Lags, Lags], np.ndarray]:
    """The correlation within planes, and those of ``rows`` in which its noise can be measured."""
    curve, _ = level.measure(cut, rows, _WHITE)
    line = _line(cut, curve, "auto")
    variance = np.maximum(line.at(cut.mean[rows]), 0.05 * float(curve.variance @ curve.share))
    # The shape of the noise shows only where a pixel holds a photon or so.
    lit = variance >= min(0.5 * line.gain**2, np.quantile(variance, 0.8))
    if np.count_nonzero(lit) < 4 * _FEWEST_PATCHES:
        return ((), ()), rows
    lags, specimen = correlation.within_planes(cut, rows[lit], variance[lit])
    return lags, np.setdiff1d(rows, specimen)


def _smooth_noise(frames: list[Frame], kind: str, white: bool) -> Estimate:
    """The noise of frames without impulses."""
    cut = patches.cut(frames)
    if len(cut) < _FEWEST_PATCHES:
        return Estimate(Noise("gaussian", simple.by_wavelet(frames)))
    everywhere, rows = _without_padding(cut)
    if len(rows) < _FEWEST_PATCHES or cut.have_extremum()[rows].mean() < 0.2:
        # Drawn shapes and smooth ramps: whatever noise they have shows in the finest detail.
        fine = np.mean(cut.coefficients[:, RADIUS > 7] ** 2, axis=1)
        sigma = sqrt(np.median(fine)) if np.mean(fine == 0) < 0.05 else 0.0
        return Estimate(Noise("gaussian", sigma * (sigma > 1e-6 * np.ptp(cut.pixels))))
    rows = _without_clipping(cut, rows)
    lags, rows = (((), ()), rows) if white else _correlation(cut, rows)
    spectrum = correlation.spectrum_of(*lags)
    curve, flat = level.measure(cut, rows, spectrum)
    line = _line(cut, curve, kind, any(lags))
    sigma = sqrt(max(float(np.maximum(line.at(cut.mean[everywhere]), 0).mean()), 0))
    if kind == "gaussian" or sigma == 0:
        line = Line(0.0, sigma**2)

    def across(direction: int, steps: int) -> float:
        first = second = flat
        for _ in range(steps):
            second = cut.following[second, direction]
            first, second = first[second >= 0], second[second >= 0]
        fine = (spectrum > 0.15) & (np.quantile(RADIUS[spectrum > 0.15], 0.55) < RADIUS)
        one, other = (cut.coefficients[at][:, fine] for at in (first, second))
        return correlation.between(one, other)

    along_axes = list(lags)
    if len(frames[0].shape) == 3:
        nearest = 0.0 if white else across(0, 1)
        depth = (nearest, *(across(0, steps) for steps in (2, 3))) if nearest else ()
        along_axes.insert(depth_axis(frames[0].shape, frames[0].spacing), depth)
    return Estimate(
        Noise(
            "poisson-gaussian" if line.gain or kind == "poisson-gaussian" else "gaussian",
            sigma,
            gain=line.gain,
            offset=line.offset,
            correlation=tuple(along_axes),
            sample_correlation=across(1, 1),
        ),
        curve,
    )
