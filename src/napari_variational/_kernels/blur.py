"""A Gaussian blur of float32 images, several times faster than SciPy's and on all threads."""

from collections.abc import Sequence
from math import ceil

import numpy as np

from .boxes import Box, boxes, with_margin
from .jit import kernel
from .threads import parallel_map

_BOX = 1 << 18


@kernel
def _correlate(source: np.ndarray, target: np.ndarray, weights: np.ndarray, step: int) -> None:
    """Along the axis of flat arrays whose entries lie ``step`` apart. The result starts earlier."""
    for first in range(0, source.size - (weights.size - 1) * step, 2048):
        start = np.uint64(first)
        count = np.uint64(min(2048, source.size - (weights.size - 1) * step - first))
        target[first : first + 2048] = 0
        for tap in range(weights.size):
            weight, at = weights[tap], np.uint64(first + tap * step)
            for i in range(count):
                target[start + i] += weight * source[at + i]


def _blurred_box(image: np.ndarray, widths: Sequence[float], box: Box) -> np.ndarray:
    """One box of the blurred image."""
    margins = [
        ceil(2.5 * width) * (size > 1) for width, size in zip(widths, image.shape, strict=True)
    ]
    source = with_margin(image, box, margins).astype(np.float32, order="C", copy=False)
    target = np.zeros_like(source)
    for axis, (width, margin) in enumerate(zip(widths, margins, strict=True)):
        if margin:
            weights = np.exp(-np.square(np.arange(-margin, margin + 1) / width) / 2)
            step = source.strides[axis] // source.itemsize
            _correlate(source.ravel(), target.ravel(), np.float32(weights / weights.sum()), step)
            source, target = target, source
    return source[tuple(slice(part.stop - part.start) for part in box)]


def blurred(image: np.ndarray, widths: Sequence[float], workers: int = 1) -> np.ndarray:
    """With that σ along each axis, and mirrored at the borders."""
    result = np.empty(image.shape, np.float32)

    def blur(box: Box) -> None:
        result[box] = _blurred_box(image, widths, box)

    parallel_map(blur, boxes(image.shape, _BOX), workers)
    return result
