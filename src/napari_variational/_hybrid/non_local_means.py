"""Averages each pixel with those whose surroundings look alike (Buades, Coll and Morel 2005)."""

from itertools import product

import numpy as np

from .._frame import dimensions
from .._kernels.boxes import boxes, inner, with_margin
from .._kernels.jit import kernel
from .._kernels.threads import parallel_map
from .._settings import Settings

_RUN = 1024
_BOX = {False: 1 << 16, True: 1 << 19}  # Pixels, by whether the image is a volume.
_SEARCH_RADIUS = {1: 12.0, 2: 7.5, 3: 2.9}


@kernel
def _average_similar(
    values: np.ndarray,
    guide: np.ndarray,
    result: np.ndarray,
    shifts: np.ndarray,
    lines: np.ndarray,
    falloff: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Non-local means on flat, padded arrays with one row for each colour sample.

    ``shifts`` leads from a pixel to its candidates, and ``lines`` to the middle of each line of
    three pixels in its patch. A candidate counts ``(1 - falloff × d)⁴``, where ``d`` is the
    squared distance between the two patches in ``guide``, and ``falloff`` the sum of the two
    pixels' own.
    """
    one, zero, two = np.float32(1), np.float32(0), np.uint64(2)
    distance, weight = np.empty(_RUN + 2, np.float32), np.empty(_RUN, np.float32)
    total = np.empty(_RUN, np.float32)
    for first in range(start, stop, _RUN):
        # Unsigned indices spare the test for a negative one, which would stop vectorisation.
        here, count = np.uint64(first), np.uint64(min(_RUN, stop - first))
        total[:] = 0
        for shift in shifts:
            there = np.uint64(first + shift)
            distance[:] = 0
            for c in range(guide.shape[0]):
                for line in lines:
                    own, other = np.uint64(first + line - 1), np.uint64(first + line - 1 + shift)
                    for x in range(count + two):
                        step = guide[c, own + x] - guide[c, other + x]
                        distance[x] += step * step
            for x in range(count):
                apart = distance[x] + distance[x + np.uint64(1)] + distance[x + two]
                near = max(one - (falloff[here + x] + falloff[there + x]) * apart, zero)
                weight[x] = (near * near) * (near * near)
                total[x] += weight[x]
            for c in range(guide.shape[0]):
                for x in range(count):
                    result[c, here + x] += weight[x] * values[c, there + x]
        for c in range(guide.shape[0]):
            for x in range(count):
                result[c, here + x] /= total[x]


def non_local_means(
    values: np.ndarray,
    guide: np.ndarray,
    tolerance: np.ndarray,
    spacing: tuple[float, ...],
    settings: Settings,
) -> np.ndarray:
    """Average ``values`` over the pixels whose patches in ``guide`` are alike; colours first.

    ``tolerance`` is, at each pixel, the squared difference at which a patch counts a third.
    """
    shape = tolerance.shape
    ndim = dimensions(shape)
    radius, steps = _SEARCH_RADIUS[ndim], np.sqrt(spacing)
    reach = [int(radius / step) * (n > 1) for n, step in zip(shape, steps, strict=True)]
    margins = [(r + 1) * (n > 1 or ndim == len(shape)) for r, n in zip(reach, shape, strict=True)]
    offsets = np.array(list(product(*(range(-r, r + 1) for r in reach))))
    offsets = offsets[np.linalg.norm(offsets * steps, axis=1) <= radius]
    margins[-1] = reach[-1] + 1
    rows = np.array(list(product(*((-1, 0, 1) if m else (0,) for m in margins[:-1]), (0,))))
    scale = np.float32(1 / (8 * 3 * len(rows) * len(guide)))
    result, tasks = np.empty_like(values), boxes(shape, _BOX[ndim == 3])

    def run(number: int) -> None:
        settings.progress(number / len(tasks))
        box = tasks[number]
        own, like, allowed = (
            with_margin(array, box, margins) for array in (values, guide, tolerance)
        )
        strides = np.cumprod([1, *allowed.shape[:0:-1]])[::-1]
        means, first = np.zeros(own.shape, np.float32), int(margins @ strides)
        flat = [array.reshape(len(guide), -1) for array in (own, like, means)]
        falloff = (scale / allowed).ravel()
        _average_similar(
            *flat, offsets @ strides, rows @ strides, falloff, first, allowed.size - first
        )
        result[:, *box] = means[:, *inner(box, margins)]

    parallel_map(run, range(len(tasks)), settings.workers)
    return result
