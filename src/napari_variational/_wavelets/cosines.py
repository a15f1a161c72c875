"""The discrete cosine transform, and what it makes of correlated noise."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import fft, linalg


def cosines(size: int) -> np.ndarray:
    """The orthonormal DCT as a matrix."""
    return fft.dct(np.eye(size), norm="ortho", axis=0)


def cosine_variances(size: int, correlation: Sequence[float]) -> np.ndarray:
    """The variance of each cosine coefficient of unit noise with that correlation at lags 1, 2…"""
    lags = np.r_[1.0, correlation, np.zeros(size)][:size]
    return np.einsum("ki,ij,kj->k", cosines(size), linalg.toeplitz(lags), cosines(size))


def cosine_power(shape: Sequence[int], correlation: Sequence[Sequence[float]]) -> np.ndarray:
    """The same for a whole image, large enough for its borders not to matter."""
    along = [
        1 + 2 * np.cos(np.pi * np.outer(np.arange(n) / n, range(1, len(lags) + 1))) @ np.array(lags)
        for n, lags in zip(shape, correlation, strict=True)
    ]
    return np.maximum(reduce(np.multiply.outer, along), 0)
