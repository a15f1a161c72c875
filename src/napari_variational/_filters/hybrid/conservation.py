"""Makes a result hold the light of its input, and stay within the input's range.

The method is our own.
"""

import numpy as np
from scipy import ndimage

from ..._kernels.boxes import Box, boxes, extent
from ..._kernels.threads import parallel_map

_CELL = 8  # Pixels along each axis that are summed first.
_CELLS = {1: 33, 2: 7, 3: 3}  # Wide enough for the noise of the sums to be far below the result's.
_BOX = 1 << 16


def _sums(values: np.ndarray) -> np.ndarray:
    for axis, size in enumerate(values.shape):
        whole = size // _CELL * _CELL
        head, rest = np.split(values, [whole], axis)
        parts = [
            head.reshape(*head.shape[:axis], whole // _CELL, _CELL, *head.shape[axis + 1 :]).sum(
                axis + 1
            )
        ]
        values = np.concatenate(parts + [rest.sum(axis, keepdims=True)] * (whole < size), axis)
    return values


def conserve(
    image: np.ndarray,
    data: np.ndarray,
    sigma: np.ndarray,
    unit: float,
    valid: np.ndarray | None,
    workers: int,
) -> None:
    """Clip ``image`` to the range of ``data``, and give back nearby what it has lost or gained.

    Each pixel takes a share in proportion to its σ, or to its distance from the ends of the range
    if that is less. So counts do not become negative, and 255 is not passed. ``sigma`` is in units
    of ``unit``, and is used up.
    """
    tasks = boxes(image.shape, _BOX, [_CELL] * image.ndim)
    low, high = map(image.dtype.type, extent(data, workers))
    claims, losses = np.empty((2, *(-(-size // _CELL) for size in image.shape)))

    def cells(box: Box) -> Box:
        return tuple(slice(part.start // _CELL, -(-part.stop // _CELL)) for part in box)

    def measure(box: Box) -> None:
        part = np.clip(image[box], low, high, out=image[box])
        with np.errstate(over="ignore"):
            claim = np.minimum(
                np.minimum(part - low, high - part) / unit,
                sigma[box],
                out=sigma[box],
                casting="same_kind",
            )
        lost = (data[box] - part) / unit
        if valid is not None:
            claim *= valid[box]
            lost *= valid[box]
        claims[cells(box)], losses[cells(box)] = _sums(claim), _sums(lost)

    def spread(values: np.ndarray) -> np.ndarray:
        return ndimage.uniform_filter(values, _CELLS[image.ndim])

    parallel_map(measure, tasks, workers)
    shares = unit * spread(np.clip(spread(losses) / np.maximum(spread(claims), 1e-6), -1, 1))

    def give(box: Box) -> None:
        share = shares[cells(box)].astype(image.dtype)
        for axis, size in reversed(list(enumerate(image[box].shape))):
            share = share.take(np.arange(size) // _CELL, axis)
        np.clip(image[box] + share * sigma[box], low, high, out=image[box])

    parallel_map(give, tasks, workers)
