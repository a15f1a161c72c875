"""Averages each pixel with those whose surroundings look alike."""

import numpy as np

from .._kernels.jit import kernel

_RUN = 1024


@kernel
def average_similar(
    values: np.ndarray,
    guide: np.ndarray,
    result: np.ndarray,
    shifts: np.ndarray,
    lines: np.ndarray,
    falloff: float,
    start: int,
    stop: int,
) -> None:
    """Non-local means on flat, padded arrays with one row for each colour sample.

    ``shifts`` leads from a pixel to its candidates, and ``lines`` to the middle of each line of
    three pixels in its patch. A candidate counts ``(1 - falloff × d)⁴``, where ``d`` is the
    squared distance between the two patches in ``guide``.
    """
    one, zero, two = np.float32(1), np.float32(0), np.uint64(2)
    distance, weight = np.empty(_RUN + 2, np.float32), np.empty(_RUN, np.float32)
    total = np.empty(_RUN, np.float32)
    for first in range(start, stop, _RUN):
        # Unsigned indices spare the test for a negative one, which would stop vectorisation.
        here, count = np.uint64(first), np.uint64(min(_RUN, stop - first))
        total[:] = 0
        for shift in shifts:
            distance[:] = 0
            for c in range(guide.shape[0]):
                for line in lines:
                    own, other = np.uint64(first + line - 1), np.uint64(first + line - 1 + shift)
                    for x in range(count + two):
                        step = guide[c, own + x] - guide[c, other + x]
                        distance[x] += step * step
            for x in range(count):
                apart = distance[x] + distance[x + np.uint64(1)] + distance[x + two]
                near = max(one - falloff * apart, zero)
                weight[x] = (near * near) * (near * near)
                total[x] += weight[x]
            there = np.uint64(first + shift)
            for c in range(guide.shape[0]):
                for x in range(count):
                    result[c, here + x] += weight[x] * values[c, there + x]
        for c in range(guide.shape[0]):
            for x in range(count):
                result[c, here + x] /= total[x]
