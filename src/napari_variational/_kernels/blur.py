"""Blurs of float32 images, several times faster than SciPy's and on all threads."""

from collections.abc import Sequence
from functools import lru_cache, reduce
from math import ceil

import numpy as np

from .boxes import Box, boxes, with_margin
from .jit import lean_kernel
from .threads import parallel_map

_BOX = 1 << 18


@lean_kernel
def _correlate(source: np.ndarray, target: np.ndarray, weights: np.ndarray, step: int) -> None:
    """Along the axis of flat arrays whose entries lie ``step`` apart. The result starts earlier."""
    for first in range(0, source.size - (weights.size - 1) * step, 2048):
        start = np.uint64(first)
        count = np.uint64(min(2048, source.size - (weights.size - 1) * step - first))
        for i in range(count):
            target[start + i] = 0
        for tap in range(weights.size):
            weight, at = weights[tap], np.uint64(first + tap * step)
            for i in range(count):
                target[start + i] += weight * source[at + i]


@lru_cache(256)
def gaussian_taps(width: float) -> np.ndarray:
    """The weights of a Gaussian blur along one axis, for a σ of ``width`` pixels."""
    margin = ceil(2.5 * width)
    weights = np.exp(-np.square(np.arange(-margin, margin + 1) / (width or 1)) / 2)
    return np.asarray(weights / weights.sum(), np.float32)


def gaussian_gains(widths: Sequence[float], sizes: Sequence[int]) -> np.ndarray:
    """That blur's gain on each cosine coefficient of a block of shape ``sizes``.

    It is read midway between their frequencies, so that a mean over them is a fair integral.
    """
    gains = []
    for width, size in zip(widths, sizes, strict=True):
        taps = gaussian_taps(width if size > 1 else 0.0)
        phases = np.pi * np.outer(np.arange(size) + 0.5, np.arange(len(taps)) - len(taps) // 2)
        gains.append(np.cos(phases / size) @ taps)
    return np.asarray(reduce(np.multiply.outer, gains))


def _filtered(image: np.ndarray, taps: Sequence[np.ndarray], workers: int) -> np.ndarray:
    """Correlated with those weights along each axis, and mirrored at the borders."""
    result = np.empty(image.shape, np.float32)
    margins = [len(each) // 2 * (size > 1) for each, size in zip(taps, image.shape, strict=True)]

    def run(box: Box) -> None:
        source = with_margin(image, box, margins).astype(np.float32, order="C", copy=False)
        target = np.zeros_like(source)
        for axis, weights in enumerate(taps):
            if margins[axis]:
                step = source.strides[axis] // source.itemsize
                _correlate(source.ravel(), target.ravel(), weights, step)
                source, target = target, source
        result[box] = source[tuple(slice(part.stop - part.start) for part in box)]

    parallel_map(run, boxes(image.shape, _BOX), workers)
    return result


def blurred(image: np.ndarray, widths: Sequence[float], workers: int = 1) -> np.ndarray:
    """By a Gaussian with that σ along each axis."""
    return _filtered(image, [gaussian_taps(float(width)) for width in widths], workers)


def box_means(image: np.ndarray, side: int) -> np.ndarray:
    """Over the square of that odd side around each pixel."""
    return _filtered(image, [np.full(side, 1 / side, np.float32)] * image.ndim, 1)
