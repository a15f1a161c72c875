"""Wavelet packets along every axis, with the bands side by side in one array."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pywt

from . import interval

WAVELETS = (*interval.MASKS, *pywt.wavelist(kind="discrete"))
"""The names of all wavelets."""


def split(wavelet: str, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The approximation and the detail along axis 0."""
    if wavelet in interval.MASKS:
        return interval.split(wavelet, values)
    return pywt.dwt(values, wavelet, "symmetric", axis=0)


def merge(wavelet: str, low: np.ndarray, high: np.ndarray, length: int) -> np.ndarray:
    """The ``length`` samples that `split` turned into ``low`` and ``high``."""
    if wavelet in interval.MASKS:
        return interval.merge(wavelet, low, high)
    return pywt.idwt(low, high, wavelet, "symmetric", axis=0)[:length]


def _bands(wavelet: str, values: np.ndarray, levels: int) -> list[np.ndarray]:
    if levels == 0:
        return [values]
    return [band for half in split(wavelet, values) for band in _bands(wavelet, half, levels - 1)]


def _joined(wavelet: str, bands: Sequence[np.ndarray], length: int) -> np.ndarray:
    if len(bands) == 1:
        return bands[0]
    middle = len(bands) // 2
    low, high = (len(half) for half in split(wavelet, np.zeros(length)))
    halves = _joined(wavelet, bands[:middle], low), _joined(wavelet, bands[middle:], high)
    return merge(wavelet, *halves, length)


@cache
def noise_gains(wavelet: str, levels: int) -> np.ndarray:
    """The σ of each band, away from the border, for white noise of σ = 1."""
    bands = _bands(wavelet, np.eye(64 << levels), levels)
    return np.array([np.linalg.norm(band[len(band) // 2]) for band in bands])


class Packets:
    """The transform of arrays of one shape, with ``levels[axis]`` splits along each axis.

    Band ``i`` of an axis took the detail at each level where ``i``, in binary, has a one.
    """

    def __init__(self, shape: Sequence[int], wavelet: str, levels: Sequence[int]) -> None:
        self._shape, self._wavelet = shape, wavelet
        self.levels = [min(n, size.bit_length() - 1) for n, size in zip(levels, shape, strict=True)]
        self.sizes = [
            [len(band) for band in _bands(wavelet, np.zeros(size), n)]
            for size, n in zip(shape, self.levels, strict=True)
        ]
        """The lengths of the bands along each axis."""

    def analyse(self, array: np.ndarray) -> np.ndarray:
        for axis, levels in enumerate(self.levels):
            if levels:
                lines = np.ascontiguousarray(np.moveaxis(array, axis, 0))
                array = np.moveaxis(np.concatenate(_bands(self._wavelet, lines, levels)), 0, axis)
        return array

    def synthesise(self, array: np.ndarray) -> np.ndarray:
        for axis, sizes in reversed(list(enumerate(self.sizes))):
            if len(sizes) > 1:
                lines = np.ascontiguousarray(np.moveaxis(array, axis, 0))
                bands = np.split(lines, np.cumsum(sizes)[:-1])
                array = np.moveaxis(_joined(self._wavelet, bands, self._shape[axis]), 0, axis)
        return array

    def noise(self) -> np.ndarray:
        """The σ of every coefficient, for white noise of σ = 1."""
        gains = np.ones((), np.float32)
        for sizes, levels in zip(self.sizes, self.levels, strict=True):
            along = np.repeat(noise_gains(self._wavelet, levels), sizes)
            gains = np.multiply.outer(gains, along.astype(np.float32))
        return gains
