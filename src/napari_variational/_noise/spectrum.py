"""How the noise is spread over the frequencies, and with that how neighbours correlate."""

from collections.abc import Sequence
from functools import cache, lru_cache, reduce

import numpy as np

from .._wavelets.cosines import cosine_variances, cosines
from .description import Noise, lags
from .learned.features import ALONG, CENTRES, SIDE, SIZES, WINDOW

Lags = tuple[float, ...]

FAINTEST = 1e-4
"""No band is taken to have less of the noise than this."""
WEAKEST = 0.15
"""Less correlation than this is as likely the specimen's, and matters little."""
_LEAST_UNCERTAINTY = (
    0.12  # A spectrum whose logarithms spread by less matters little, however sure.
)
_SMOOTHLY = np.array([np.interp(range(WINDOW), CENTRES, band) for band in np.eye(SIDE)]).T


def importance(bands: np.ndarray) -> np.ndarray:
    """How much an error in each band of unit noise counts. The specimen lies in the coarse ones."""
    weights = np.sqrt(SIZES) * bands / (bands + 0.1)
    return np.asarray(weights / weights.sum())


def in_bands(table: np.ndarray) -> np.ndarray:
    return np.asarray(ALONG.T @ table @ ALONG).ravel()


def table_of(bands: np.ndarray, uncertainty: float = 0.0) -> np.ndarray:
    """The variance of each coefficient of a cell, from those of its bands. Their mean is 1.

    A departure from white noise is faded in as it passes the ``uncertainty``.
    """
    wanted = logarithms = np.log(np.maximum(bands, FAINTEST))
    strength = np.interp(
        np.sqrt(np.square(wanted) @ importance(bands)) / max(uncertainty, _LEAST_UNCERTAINTY),
        (7 / 12, 7 / 6),
        (0, 1),
    )
    for _ in range(3):  # Smooth, and yet with the right mean in each band.
        table = _SMOOTHLY @ logarithms.reshape(SIDE, SIDE) @ _SMOOTHLY.T
        logarithms = logarithms + wanted - np.log(in_bands(np.exp(table)))
    table = np.exp(strength * table)
    return np.asarray(np.maximum(table / table.mean(), FAINTEST))


@cache
def _lag_responses() -> np.ndarray:
    """What a correlation at each lag adds to the variance of each coefficient."""
    units = np.eye(WINDOW * 3 // 4).tolist()
    return np.stack([cosine_variances(WINDOW, unit) - 1 for unit in units], axis=1)


def lags_of(table: np.ndarray, axis: int) -> Lags:
    """The correlation of pixels 1, 2, … apart along one axis of a cell, by ridge regression."""
    variances = table.mean(axis=1 - axis)
    weights = 1 / np.sqrt(variances + 0.02)
    responses = _lag_responses() * weights[:, None]
    normal = responses.T @ responses + np.diag(5e-5 * np.arange(responses.shape[1]) ** 2)
    found = np.linalg.solve(normal, responses.T @ ((variances - 1) * weights))
    return tuple(np.clip(found, -1, 1).round(3).tolist()) if abs(found[0]) > WEAKEST else ()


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


@lru_cache(256)
def block_spectrum(noise: Noise, sizes: tuple[int, ...]) -> np.ndarray:
    """`band_variances` in float32, shared between frames. Do not write to it."""
    return band_variances(noise, sizes).astype(np.float32)


@lru_cache(64)
def coarse_share(noise: Noise, shape: tuple[int, ...]) -> float:
    """The variance of the coarse bands, which are the hardest to clean, over that of a pixel."""
    sizes = [min(size, 8) for size in shape]
    weights = np.exp(-np.square(np.indices(sizes) / 2.5).sum(axis=0))
    return float(np.average(band_variances(noise, sizes), weights=weights))
