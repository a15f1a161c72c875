"""How the noise is spread over the frequencies, and with that how neighbours correlate."""

from collections.abc import Sequence
from functools import cache, lru_cache, reduce

import numpy as np

from .._kernels.matmul import serial_product
from .._wavelets.cosines import cosine_variances, cosines
from .description import Noise, lags
from .patches import SIDE, Shape, radius, symmetry

Lags = tuple[float, ...]

FAINTEST = 1e-4
"""No band is taken to have less of the noise than this."""
WEAKEST = 0.15
"""Less correlation than this is as likely the specimen's, and matters little."""
_FLATTEST = 0.25  # The share of the patches in which the spectrum is read.
_OUTER = 4  # From this ring outwards, at five eighths of Nyquist, noise usually has the say.
_COARSE_RINGS = 3  # Resampling leaves the bands within this radius much as they were.
_APART = 2.5  # Patches with more than this many times the energy of the flattest are not flat.
_WIDER = 1.4  # Real spectra are not quite Gaussian, and may fall this much faster near the centre.
_LEVEL = 0.16  # Fine bands whose logarithms spread by less than this, beyond chance, are white.
_STEEP = 3.4  # A fall in log power from the second ring to the fifth that a patch cannot resolve.


def _in_flat_patches(
    power: np.ndarray, expected: np.ndarray, shape: Shape
) -> tuple[np.ndarray, float]:
    """Each band's mean power in the flattest patches and in the next, and the share of the former.

    Patches are ranked by bands of another symmetry, so that the choice does not bias the mean.
    """
    rings, classes = radius(shape), symmetry(shape)
    counted = rings > 1.01 / max(shape)
    own = classes[:, None] == np.unique(classes)

    def ranked(weights: np.ndarray) -> np.ndarray:
        matrix = (counted * weights / expected)[:, None] * ~own
        return serial_product(power, matrix.astype(np.float32))

    ranks = ranked(1 / (1 + (rings * max(shape) / 6) ** 4))
    if np.ptp(
        expected
    ):  # Else the most blurred places of a resampled image would pass for the flattest.
        fine = ranked(rings * max(shape) > _COARSE_RINGS)
        coarse = ranked(1 / (1 + (rings * max(shape) / _COARSE_RINGS) ** 6))
        ranks = coarse * np.maximum(fine / (3 * np.quantile(fine, 0.25, axis=0)), 1) ** 2
    lowest, low, middle = np.quantile(ranks, [_FLATTEST / 6, _FLATTEST, 2 * _FLATTEST], axis=0)
    low, middle = np.minimum(low, _APART * lowest), np.minimum(middle, _APART**2 * lowest)
    groups = np.stack([ranks <= low, (ranks >= low) & (ranks <= middle)]).astype(np.float32)
    means = np.einsum("gpc,pk->gck", groups, power)  # Not BLAS, whose threads would spin.
    means /= np.maximum(groups.sum(axis=1), 1)[..., None]
    return (means * own.T).sum(axis=1, dtype=float), float(groups[0].mean())


def _allowed_slopes(slopes: np.ndarray, trusted: bool) -> np.ndarray:
    """Of the falls in log power from ring to ring, as much as can be the noise's.

    Interpolation, blur and reconstruction all give a spectrum that is flat at the centre and
    falls ever faster, like a Gaussian. A specimen does the opposite: it falls fastest at the
    centre, and levels off onto the noise. So the outer rings set the width of a Gaussian, with
    those discounted that are levelling off, and no ring may fall faster than that.
    """
    rings = np.arange(len(slopes)) + 1.5
    pairs = np.maximum(slopes[1:] + slopes[:-1], 1e-9) / 2
    credible = pairs[2:] * np.minimum(pairs[2:] / pairs[:-2], 1) ** 3 / (rings[2:-1] + 0.5)
    width = _WIDER * credible[_OUTER - 2 :].max()
    if trusted:
        width = max(width, _WIDER * np.max((slopes / rings)[2:]))
    return np.minimum(slopes, width * rings)


def measure(
    power: np.ndarray, expected: np.ndarray, independent: float, trusted: bool = False
) -> tuple[np.ndarray, bool]:
    """The variance of each band of unit noise, from patches' powers over their law.

    Also says whether it is too coarse for these patches. ``expected`` is the best guess so far, and
    ``independent`` how many of the patches count as such. With ``trusted``, there is other
    evidence that the noise is coarse.
    """
    shape: Shape = expected.shape
    (flattest, next_flattest), share = _in_flat_patches(power, expected.ravel(), shape)
    floor = FAINTEST * np.median(flattest[1:]) + 1e-30
    logarithms = np.log(np.maximum([flattest, next_flattest], floor))
    at = radius(shape) * (max(shape) if min(shape) > 1 else SIDE)
    ring, last = np.rint(at).astype(int).clip(1), min(SIDE + 1, int(at.max() + 0.5))
    inside = (at > 0) & (ring <= last + (max(shape) == SIDE))
    ring = ring.clip(max=last) - 1
    counts = np.bincount(ring[inside])
    profile, rougher = (np.bincount(ring[inside], a[inside]) / counts for a in logarithms)
    # Noise is alike in all patches, while a specimen comes and goes.
    comes = rougher - profile
    slopes = -np.diff(profile)
    if not trusted:
        less = np.diff(np.maximum(comes - comes[_OUTER:].mean(), 0))
        slopes = np.clip(slopes + less, np.minimum(slopes, 0), slopes)
    allowed = _allowed_slopes(slopes, trusted)
    noise = profile[-1] + np.r_[np.cumsum(allowed[::-1])[::-1], 0]
    excess = np.interp(at, np.arange(last) + 1, np.maximum(profile - noise, 0))
    table = logarithms[0] - excess
    table[0] = table[(ring == 0) & inside].mean()
    outer = table[at > _OUTER + 0.5 if min(shape) > 1 else at > 3]
    if outer.var() < _LEVEL**2 + 1.5 * 2 / (share * independent) and not trusted:
        return np.ones(shape), False
    spectrum = np.exp(table - table.max()).reshape(shape)
    is_coarse = bool(
        profile[1] - profile[_OUTER] > _STEEP and noise[_OUTER] - noise[-1] > _STEEP / 2
    )
    return np.maximum(spectrum / spectrum.mean(), FAINTEST), is_coarse


def lags_of(spectrum: np.ndarray, axis: int) -> Lags:
    """The correlation of pixels 1, 2, … apart along one axis of the patches."""
    variances = spectrum.mean(axis=1 - axis)
    size = len(variances)
    count = size * 3 // 4
    if count == 0:
        return ()
    responses = np.stack([cosine_variances(size, unit.tolist()) - 1 for unit in np.eye(count)], 1)
    weights = 1 / np.sqrt(variances + 0.02)
    responses = responses * weights[:, None]
    ridge = np.diag(2e-4 * (np.arange(count) * SIDE / size) ** 2)
    found = np.linalg.solve(
        responses.T @ responses + ridge, responses.T @ ((variances - 1) * weights)
    )
    return tuple(np.clip(found, -1, 1).round(3).tolist()) if abs(found[0]) > WEAKEST else ()


def between(first: np.ndarray, second: np.ndarray) -> float:
    """The typical correlation of two sets of patches' coefficients, or zero if it is weak."""
    scales = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    each = np.sum(first * second, axis=1)[scales > 0] / scales[scales > 0]
    value = float(np.median(each)) if len(each) >= 30 else 0.0
    return round(value, 3) if value > WEAKEST else 0.0


@cache
def _response(size: int, known: int) -> np.ndarray:
    """From the variances of ``known`` cosine bands to those of ``size`` bands."""
    steps = np.eye(known)
    if size >= known:
        return np.stack(
            [np.interp(np.arange(size) * known / size, range(known), s) for s in steps], 1
        )
    # A band of a shorter transform gathers from a range of frequencies.
    at = (np.arange(16 * known) + 0.5) / 16
    gathered = np.abs(cosines(size) @ np.exp(1j * np.pi * np.outer(range(size), at / known))) ** 2
    spread = np.stack([np.interp(at, range(known), step) for step in steps], axis=1)
    return gathered @ spread / gathered.sum(axis=1, keepdims=True)


def resampled(table: np.ndarray, sizes: Sequence[int]) -> np.ndarray:
    """A table of band variances, for a block of other sizes."""
    for axis, size in enumerate(sizes):
        table = np.moveaxis(
            np.tensordot(_response(size, table.shape[axis]), table, (1, axis)), 0, axis
        )
    return table


def band_variances(noise: Noise, sizes: Sequence[int]) -> np.ndarray:
    """The variance of each cosine coefficient of a block of that noise, at unit strength."""
    table = np.array(noise.spectrum) if noise.spectrum else np.ones((1,) * len(sizes))
    along = [
        np.maximum(cosine_variances(size, correlation if known == 1 else ()), 0.02)
        for size, known, correlation in zip(
            sizes, table.shape, lags(noise, len(sizes)), strict=True
        )
    ]
    return resampled(table, sizes) * reduce(np.multiply.outer, along)


@lru_cache(64)
def coarse_share(noise: Noise, shape: tuple[int, ...]) -> float:
    """The variance of the coarse bands, which are the hardest to clean, over that of a pixel."""
    sizes = [min(size, SIDE) for size in shape]
    weights = np.exp(-np.square(np.indices(sizes) / 2.5).sum(axis=0))
    return float(np.average(band_variances(noise, sizes), weights=weights))
