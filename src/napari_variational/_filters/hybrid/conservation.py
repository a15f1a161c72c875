"""Makes a result keep the local sums of its input, and stay within the input's range.

The method is our own.
"""

import numpy as np
from scipy import ndimage

from ..._kernels.boxes import Box, boxes, extent
from ..._kernels.threads import parallel_map

_BIN = 8  # Pixels along each axis that are summed first.
# Bins, by the number of axes. Enough for the sums to hold little noise.
_WINDOW = {1: 33, 2: 7, 3: 3}
_BOX = 1 << 16  # Pixels in one thread's task.


def _bin_sums(values: np.ndarray) -> np.ndarray:
    """Sums over bins of `_BIN` pixels along each axis. The last bin may be shorter."""
    for axis, size in enumerate(values.shape):
        whole = size // _BIN * _BIN
        head, rest = np.split(values, [whole], axis)
        bins = head.reshape(*head.shape[:axis], whole // _BIN, _BIN, *head.shape[axis + 1 :])
        values = bins.sum(axis + 1)
        if whole < size:
            values = np.concatenate([values, rest.sum(axis, keepdims=True)], axis)
    return values


def conserve(
    image: np.ndarray,
    data: np.ndarray,
    sigma: np.ndarray,
    unit: float,
    valid: np.ndarray | None,
    workers: int,
) -> None:
    """Clip ``image`` in place to the range of ``data``, and restore its local sums.

    ``image += c × U(clip(U(data − image) / U(c), −1, 3))``, where ``U`` is a mean over `_WINDOW`
    bins. A pixel's capacity ``c`` is its σ, or its distance from the range's ends if that is less,
    and 0 where not ``valid``. ``sigma`` is in multiples of ``unit``, and is overwritten.
    """
    tasks = boxes(image.shape, _BOX, [_BIN] * image.ndim)
    low, high = map(image.dtype.type, extent(data, workers))
    capacities, losses = np.empty((2, *(-(-size // _BIN) for size in image.shape)))

    def bins(box: Box) -> Box:
        return tuple(slice(part.start // _BIN, -(-part.stop // _BIN)) for part in box)

    def measure(box: Box) -> None:
        part = np.clip(image[box], low, high, out=image[box])
        with np.errstate(over="ignore"):
            capacity = np.minimum(
                np.minimum(part - low, high - part) / unit,
                sigma[box],
                out=sigma[box],
                casting="same_kind",
            )
        lost = (data[box] - part) / unit
        if valid is not None:
            capacity *= valid[box]
            lost *= valid[box]
        capacities[bins(box)], losses[bins(box)] = _bin_sums(capacity), _bin_sums(lost)

    def spread(values: np.ndarray) -> np.ndarray:
        return ndimage.uniform_filter(values, _WINDOW[image.ndim])

    parallel_map(measure, tasks, workers)
    shares = unit * spread(np.clip(spread(losses) / np.maximum(spread(capacities), 1e-6), -1, 3))

    def give(box: Box) -> None:
        share = shares[bins(box)].astype(image.dtype)
        for axis, size in reversed(list(enumerate(image[box].shape))):
            share = share.take(np.arange(size) // _BIN, axis)
        np.clip(image[box] + share * sigma[box], low, high, out=image[box])

    parallel_map(give, tasks, workers)
