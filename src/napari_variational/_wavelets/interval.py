"""Jia and Zhao's wavelets on the interval (Zhao 2010, section 4.3).

Their wavelet is always ``[1, -1]``, and each scaling mask averages to 1 over its own pair of
samples and to 0 over the others. The transform is therefore one lifting step: take the mean of
each pair, and subtract from its half-difference what the means predict. That inverts exactly.
"""

from functools import lru_cache
from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy import sparse


class _Masks(NamedTuple):
    denominator: int
    inner: tuple[int, ...]
    boundary: tuple[tuple[int, ...], ...]
    """Each from the first sample on. The other end mirrors them."""
    boundary_moments: int


_INNER_6 = (-1, 1, 8, 8, 1, -1)
_INNER_10 = (3, -3, -22, 22, 128, 128, 22, -22, -3, 3)
_TAIL_10 = _INNER_10[4:]
_HAAR = _Masks(1, (1, 1), (), 1)

MASKS = {
    "jz6": _Masks(8, _INNER_6, ((10, 6, 1, -1), (-2, 2, 8, 8, 1, -1)), 2),
    "jz6c": _Masks(8, _INNER_6, ((11, 5, 1, -1), (-4, 4, 8, 8, 1, -1), (1, -1, *_INNER_6)), 3),
    # The thesis prints 106 for the first 160; its own analysis matrix and moments need 160.
    "jz10": _Masks(
        128,
        _INNER_10,
        (
            (160, 96, 16, -16, -3, 3),
            (-32, 32, *_TAIL_10),
            (0, 0, -16, 16, *_TAIL_10),
            (0, 0, 0, 0, -22, 22, *_TAIL_10),
        ),
        2,
    ),
    "jz10c": _Masks(
        128,
        _INNER_10,
        (
            (186, 70, 10, -10, -3, 3),
            (-94, 94, 146, 110, 22, -22, -3, 3),
            (46, -46, -34, 34, *_TAIL_10),
            (-10, 10, 6, -6, -22, 22, *_TAIL_10),
        ),
        4,
    ),
}


@lru_cache(128)
def _prediction(name: str, length: int) -> sparse.csr_array:
    """From the means to the half-differences, and in a last row to a sample without a partner."""
    pairs = length // 2
    # A line too short for both ends' masks takes the next simpler wavelet.
    masks = next(m for m in (MASKS[name], MASKS["jz6"], _HAAR) if 2 * len(m.boundary) <= pairs)
    inner = np.array(masks.inner[::2]) - masks.inner[1::2]
    half = len(inner) // 2
    matrix = sparse.diags_array(
        list(inner), offsets=range(half, -half - 1, -1), shape=(length - pairs, pairs), dtype=float
    ).tolil()
    for column, mask in enumerate(masks.boundary):
        differences = np.zeros(min(pairs, 8))
        differences[: len(mask) // 2] = np.array(mask[::2]) - mask[1::2]
        for row, difference in enumerate(differences):
            matrix[row, column] = difference
            matrix[pairs - 1 - row, pairs - 1 - column] = -difference
    matrix /= 2 * masks.denominator
    if length % 2 and pairs:  # Extrapolate, so that polynomials vanish here as at any boundary.
        order = min(masks.boundary_moments, pairs)
        places = np.arange(-2.0 * order, 0).reshape(order, 2, 1)
        weights = np.linalg.inv((places ** np.arange(order)).mean(axis=1))[0]
        matrix[pairs, :] = 0
        matrix[pairs, pairs - order :] = weights
    return sparse.csr_array(matrix)


def _predicted(name: str, means: np.ndarray, length: int) -> np.ndarray:
    matrix = _prediction(name, length).astype(means.dtype, copy=False)
    return (matrix @ means.reshape(len(means), -1)).reshape(-1, *means.shape[1:])


def split(name: str, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The approximation and the detail along axis 0. An odd last sample joins the detail."""
    even, odd = values[0:-1:2], values[1::2]
    means = (even + odd) / sqrt(2)
    rest = np.concatenate([(even - odd) / sqrt(2), values[2 * len(odd) :] * sqrt(2)])
    return means, rest - _predicted(name, means, len(values))


def merge(name: str, means: np.ndarray, detail: np.ndarray) -> np.ndarray:
    """The inverse of `split`."""
    pairs = len(means)
    values = np.empty((pairs + len(detail), *means.shape[1:]), means.dtype)
    rest = detail + _predicted(name, means, len(values))
    values[0 : 2 * pairs : 2] = (means + rest[:pairs]) / sqrt(2)
    values[1::2] = (means - rest[:pairs]) / sqrt(2)
    values[2 * pairs :] = rest[pairs:] / sqrt(2)
    return values
