"""Averages each pixel with those whose surroundings look alike (Buades, Coll and Morel 2005)."""

from functools import lru_cache
from itertools import product

import numpy as np

from ..._frame import dimensions
from ..._kernels.boxes import boxes, inner, with_margin
from ..._kernels.jit import lean_kernel
from ..._kernels.threads import parallel_map
from ..._settings import Settings

_RUN = 1024  # Pixels whose distances are computed together.
_BOX = {False: 1 << 16, True: 1 << 19}  # Pixels, by whether the image is a volume.
_SEARCH_RADIUS = {1: 12.0, 2: 7.5, 3: 2.9}  # Pixels, by the number of axes.


@lean_kernel
def _average_similar(
    values: np.ndarray,
    guide: np.ndarray,
    result: np.ndarray,
    shifts: np.ndarray,
    lines: np.ndarray,
    falloff: np.ndarray,
    start: int,
    stop: int,
    total: np.ndarray,
    runs: np.ndarray,
) -> None:
    """Non-local means of pixels ``start`` to ``stop``, on padded arrays (colours, flat pixels).

    ``shifts`` holds the positive offsets to candidates, and each weight serves both pixels.
    ``lines`` holds the offset to the middle of each three-pixel row of a patch. Pixels i and j have
    the weight ``max(1 − (falloff[i] + falloff[j]) × d, 0)⁴``, for the squared distance ``d`` of
    their patches in ``guide``. ``result`` and ``total`` start as zeros, and ``runs`` is scratch.
    """
    one, zero, second, third = np.float32(1), np.float32(0), np.uint64(1), np.uint64(2)
    distance, weight = runs[0], runs[1]
    for first in range(start - shifts[-1], stop, _RUN):
        # Unsigned indices spare the test for a negative one, which would stop vectorisation.
        here, count = np.uint64(first), np.uint64(min(_RUN, stop - first))
        for shift in shifts:
            there, apart = np.uint64(first + shift), np.uint64(shift)
            for x in range(count + third):
                distance[x] = 0
            for k in range(len(guide)):
                for i in range(0, lines.size - 2, 3):
                    a, b = np.uint64(first + lines[i] - 1), np.uint64(first + lines[i + 1] - 1)
                    c = np.uint64(first + lines[i + 2] - 1)
                    d, e, f = a + apart, b + apart, c + apart
                    for x in range(count + third):
                        above = guide[k, a + x] - guide[k, d + x]
                        beside = guide[k, b + x] - guide[k, e + x]
                        below = guide[k, c + x] - guide[k, f + x]
                        distance[x] += above * above + beside * beside + below * below
            for x in range(count):
                patch = distance[x] + distance[x + second] + distance[x + third]
                near = max(one - (falloff[here + x] + falloff[there + x]) * patch, zero)
                weight[x] = share = (near * near) * (near * near)
                total[here + x] += share
            for x in range(count):
                total[there + x] += weight[x]
            for k in range(len(values)):
                for x in range(count):
                    result[k, here + x] += weight[x] * values[k, there + x]
                for x in range(count):
                    result[k, there + x] += weight[x] * values[k, here + x]
    for k in range(len(values)):
        for x in range(np.uint64(total.size)):
            result[k, x] = (result[k, x] + values[k, x]) / (total[x] + one)


@lru_cache(32)
def _neighbourhood(
    is_long: tuple[bool, ...], spacing: tuple[float, ...]
) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """Offsets (count, axes) to half of the candidates and to a patch's rows, and their margins.

    ``is_long`` marks the axes of more than one pixel. Distances are scaled by ``√spacing``.
    """
    ndim = max(1, sum(is_long))
    radius, steps = _SEARCH_RADIUS[ndim], np.sqrt(spacing)
    reach = [int(radius / step) if long else 0 for long, step in zip(is_long, steps, strict=True)]
    offsets = np.array(list(product(*(range(-r, r + 1) for r in reach))))
    offsets = offsets[len(offsets) // 2 + 1 :]
    margins = [r + 1 if long else 0 for r, long in zip(reach[:-1], is_long, strict=False)]
    rows = list(product(*((-1, 0, 1) if margin else (0,) for margin in margins), (0,)))
    rows *= 3 if len(rows) == 1 else 1  # The kernel takes three at a time.
    is_near = np.linalg.norm(offsets * steps, axis=1) <= radius
    return offsets[is_near], np.array(rows), [*margins, reach[-1] + 1]


def non_local_means(
    values: np.ndarray,
    guide: np.ndarray,
    tolerance: np.ndarray,
    spacing: tuple[float, ...],
    settings: Settings,
) -> np.ndarray:
    """Average ``values`` (colours, *shape) with the weights ``max(1 − m / (4 tolerance), 0)⁴``.

    ``m`` is the mean squared difference of two patches in ``guide``, 3 pixels along each axis.
    ``tolerance`` is a map in ``shape``, of which the two pixels' harmonic mean counts.
    """
    shape = tolerance.shape
    offsets, rows, margins = _neighbourhood(tuple(size > 1 for size in shape), tuple(spacing))
    if not len(offsets):
        return values.copy()
    scale = np.float32(1 / (8 * 3 * len(rows) * len(guide)))
    result, tasks = np.empty_like(values), boxes(shape, _BOX[dimensions(shape) == 3])

    def run(number: int) -> None:
        settings.progress(number / len(tasks))
        box = tasks[number]
        padded, padded_guide, tolerances = (
            with_margin(array, box, margins) for array in (values, guide, tolerance)
        )
        strides = np.cumprod([1, *tolerances.shape[:0:-1]])[::-1]
        means, first = np.zeros(padded.shape, np.float32), int(margins @ strides)
        flat = [array.reshape(len(guide), -1) for array in (padded, padded_guide, means)]
        falloff = (scale / tolerances).ravel()
        scratch = np.zeros_like(falloff), np.empty((2, _RUN + 16), np.float32)
        shifts, lines = offsets @ strides, rows @ strides
        _average_similar(*flat, shifts, lines, falloff, first, tolerances.size - first, *scratch)
        result[:, *box] = means[:, *inner(box, margins)]

    parallel_map(run, range(len(tasks)), settings.workers)
    return result
