"""Finds straight lines in a residual, which are faint in each pixel and plain in a sum.

The sums along all slopes are a fast discrete Radon transform (Brady 1998).
"""

import numpy as np
from scipy import ndimage

from ..._kernels.blur import blurred

_LENGTH = 64
_BESIDE = 3.0  # Pixels. The σ of the background that a line stands on.
_CLIP = 4.0  # σ. A single bright pixel is no line.
_NEIGHBOURS = 41  # Parallel lines, whose spread is the null of the one in their middle.
_SIGNIFICANT = 6.5  # Standard errors. Noise passes it in one image of ten thousand.


def _sums(plane: np.ndarray) -> np.ndarray:
    """By run of rows, slope and column: along the lines that lean to the right."""
    sums = plane[: len(plane) // _LENGTH * _LENGTH, None]
    while sums.shape[1] < _LENGTH:
        upper, lower = sums[::2], sums[1::2]
        shifts = range(2 * sums.shape[1])
        halves = (upper[:, s // 2] + np.roll(lower[:, s // 2], s // 2 - s, 1) for s in shifts)
        sums = np.stack(list(halves), axis=1)
    return sums


def are_lost(residual: np.ndarray, result: np.ndarray) -> bool:
    """Whether a line stands out in a plane's residual, and higher than in its result.

    Both are in units of the noise.
    """
    clipped = np.clip(residual, -_CLIP, _CLIP).astype(np.float32)
    both = np.stack([clipped, result - blurred(result, (_BESIDE, _BESIDE))])
    for lost, kept in (both, both[..., ::-1], both.mT, both.mT[..., ::-1]):
        if len(lost) < _LENGTH:
            continue
        sums = _sums(lost)
        # Correlated noise adds up faster along some slopes.
        errors = np.maximum(sums.std(axis=(0, 2), keepdims=True), _LENGTH**0.5)
        if not (np.abs(sums) > _SIGNIFICANT * errors).any():
            continue
        # So do streaks, as in CT, and there the lines beside one are loud too.
        beside = np.square(np.minimum(np.abs(sums), _CLIP * errors))
        errors = np.maximum(errors, np.sqrt(ndimage.uniform_filter1d(beside, _NEIGHBOURS).clip(0)))
        if (is_line := np.abs(sums) > _SIGNIFICANT * errors).any():
            shown = ndimage.maximum_filter1d(np.abs(_sums(kept)), 5)
            if (np.abs(sums) > shown)[is_line].any():
                return True
    return False
