"""How the noise is spread over the frequencies, and with that how neighbours correlate."""

from collections.abc import Sequence
from functools import cache, lru_cache, reduce

import numpy as np

from .._kernels.blur import gaussian_gains
from .._wavelets.cosines import cosine_variances, cosines
from .description import Noise, lags
from .learned.features import ALONG, CENTRES, SIDE, SIZES, WINDOW

Lags = tuple[float, ...]
"""The correlations at distances 1, 2, …"""

FAINTEST = 1e-4
"""The floor under a band's variance, as a fraction of a pixel's."""
WEAKEST = 0.15
"""Less correlation than this is as likely the specimen's, and matters little."""
# A spectrum whose logarithms spread by less than this matters little, however certain it is.
_LEAST_UNCERTAINTY = 0.12
# (16, 7): interpolates linearly from the bands to the coefficients along one axis.
_FROM_BANDS = np.array([np.interp(range(WINDOW), CENTRES, band) for band in np.eye(SIDE)]).T


def importance(bands: np.ndarray) -> np.ndarray:
    """(49,) weights on errors, ``∝ √size × v / (v + 0.1)``, for relative band variances v."""
    weights = np.sqrt(SIZES) * bands / (bands + 0.1)
    return np.asarray(weights / weights.sum())


def in_bands(table: np.ndarray) -> np.ndarray:
    """Band means of a cell's coefficients: from (16, 16) to (49,)."""
    return np.asarray(ALONG.T @ table @ ALONG).ravel()


def from_bands(bands: np.ndarray) -> np.ndarray:
    """Interpolates linearly from (..., 7, 7) bands to a cell's coefficients, (..., 16, 16)."""
    return np.asarray(_FROM_BANDS @ bands @ _FROM_BANDS.T)


def table_of(bands: np.ndarray, uncertainty: float = 0.0, chance: float = 1.0) -> np.ndarray:
    """Interpolates (49,) relative band variances to (16, 16) coefficients with a mean of 1.

    The result is white until the RMS of ``log(bands)`` is 7/12 of the ``uncertainty``, and has its
    full strength from 7/6 of it. ``chance`` is `Summary.chance`.
    """
    uncertainty = max(uncertainty, _LEAST_UNCERTAINTY * chance)
    wanted = logarithms = np.log(np.maximum(bands, FAINTEST))
    strength = np.interp(
        np.sqrt(np.square(wanted) @ importance(bands)) / uncertainty,
        (7 / 12, 7 / 6),
        (0, 1),
    )
    for _ in range(3):  # Smooth, and yet with the right mean in each band.
        table = from_bands(logarithms.reshape(SIDE, SIDE))
        logarithms = logarithms + wanted - np.log(in_bands(np.exp(table)))
    table = np.exp(strength * table)
    return np.asarray(np.maximum(table / table.mean(), FAINTEST))


@cache
def _lag_responses(size: int) -> np.ndarray:
    """(size, ¾ size): what a unit correlation at each lag adds to each coefficient's variance."""
    units = np.eye(size * 3 // 4).tolist()
    return np.stack([cosine_variances(size, unit) - 1 for unit in units], axis=1)


def lags_of(table: np.ndarray, axis: int) -> Lags:
    """Correlations at lags 1, 2, … along an axis of a spectrum, by ridge regression; () if weak."""
    if table.shape[axis] == 1:
        return ()
    variances = np.moveaxis(table, axis, 0).reshape(table.shape[axis], -1).mean(axis=1)
    weights = 1 / np.sqrt(variances + 0.02)
    responses = _lag_responses(len(variances)) * weights[:, None]
    normal = responses.T @ responses + np.diag(5e-5 * np.arange(responses.shape[1]) ** 2)
    found = np.linalg.solve(normal, responses.T @ ((variances - 1) * weights))
    return tuple(np.clip(found, -1, 1).round(3).tolist()) if abs(found[0]) > WEAKEST else ()


@cache
def _resampling(size: int, known: int) -> np.ndarray:
    """(size, known): from the variances of a DCT of length ``known`` to one of length ``size``."""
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
    """A table of the variances of DCT coefficients, resampled to a block of shape ``sizes``."""
    for axis, size in enumerate(sizes):
        table = np.moveaxis(
            np.tensordot(_resampling(size, table.shape[axis]), table, (1, axis)), 0, axis
        )
    return table


def band_variances(noise: Noise, sizes: Sequence[int]) -> np.ndarray:
    """The variance of each DCT coefficient of a block of shape ``sizes``, for noise of σ = 1.

    It comes from `Noise.spectrum`, and along axes where that has one entry, `Noise.correlation`.
    """
    table = np.array(noise.spectrum) if noise.spectrum else np.ones((1,) * len(sizes))
    along = [
        np.maximum(cosine_variances(size, correlation if known == 1 else ()), 0.02)
        for size, known, correlation in zip(
            sizes, table.shape, lags(noise, len(sizes)), strict=True
        )
    ]
    return resampled(table, sizes) * reduce(np.multiply.outer, along)


@lru_cache(256)
def block_spectrum(noise: Noise, sizes: tuple[int, ...]) -> np.ndarray:
    """`band_variances` in float32, shared between frames. Do not write to it."""
    return band_variances(noise, sizes).astype(np.float32)


@lru_cache(64)
def coarse_share(noise: Noise, shape: tuple[int, ...]) -> float:
    """The variance of the coarse bands, which are the hardest to clean, over that of a pixel.

    Coefficient k of a block of 8 pixels a side has the weight ``exp(−|k|² / 2.5²)``.
    """
    sizes = [min(size, 8) for size in shape]
    weights = np.exp(-np.square(np.indices(sizes) / 2.5).sum(axis=0))
    return float(np.average(band_variances(noise, sizes), weights=weights))


def passed_by_blur(noise: Noise, shape: Sequence[int], widths: Sequence[float]) -> float:
    """The share of the noise's variance that is left by a Gaussian blur of σ ``widths`` pixels."""
    sizes = tuple(min(size, 16) for size in shape)
    gains = np.square(gaussian_gains(widths, sizes))
    return float(np.mean(block_spectrum(noise, sizes) * gains))


def planes_in_a_grain(noise: Noise) -> float:
    """How many planes of a volume share their noise: ``Σ P² / Σ P̄²``, which is 1 if none do.

    P is the spectrum, and P̄ its mean along the depth. It also sees a grain that lies aslant.
    """
    table = np.array(noise.spectrum)
    if table.ndim < 3:
        return 1.0
    in_planes = table.mean(axis=int(np.argmin(table.shape)))
    return float(np.mean(np.square(table)) / np.mean(np.square(in_planes)))
