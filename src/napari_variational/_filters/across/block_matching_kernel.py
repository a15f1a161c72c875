"""Block matching from one frame to the next, on flat frames padded by `WIDTH` at both ends."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from ..._kernels.jit import kernel
from ..._kernels.simd import WIDTH, Lanes

_MEMORY = np.float32(0.75)  # The old template's weight in its running mean over frames.
_FLOOR = 0.003  # Noise variances. A mismatch below this is not worth a move.
_PER_PIXEL = 0.02  # The share of the mismatch that a step must save for each pixel of its length.
_TIE = 1e-3  # Costs that differ by a smaller share are as good as equal.


@intrinsic
def _mismatch(_: Any, frame: Any, start: Any, taps: Any, template: Any, found: Any) -> Any:
    """``found[x] = var(frame[start + x + taps] − template) + _FLOOR``, for x below `WIDTH`."""

    def emit(context: Any, build: ir.IRBuilder, signature: Any, args: Any) -> Any:
        pixels, places, wanted, result = (
            context.make_array(signature.args[i])(context, build, args[i]) for i in (0, 2, 3, 4)
        )
        zero = ir.Constant(ir.VectorType(ir.FloatType(), WIDTH), None)
        slots = [cgutils.alloca_once_value(build, zero) for _ in range(2)]
        with cgutils.for_range(build, places.nitems) as loop:
            tap, value = (build.load(build.gep(a.data, [loop.index])) for a in (places, wanted))
            step = Lanes.load(build, pixels.data, build.add(args[1], tap))
            step -= Lanes.repeat(build, value)
            for term, slot in zip((step, step * step), slots, strict=True):
                build.store((term + Lanes(build, build.load(slot))).value, slot)
        count = Lanes.repeat(build, build.sitofp(places.nitems, ir.FloatType()))
        mean, square = (Lanes(build, build.load(slot)) / count for slot in slots)
        ((square - mean * mean).at_least(0.0) + _FLOOR).store(result.data, ir.IntType(64)(0))
        return context.get_dummy_value()

    return numba.void(frame, numba.int64, taps, template, found), emit


@kernel
def follow(
    guide: np.ndarray,
    corners: np.ndarray,
    limits: np.ndarray,
    strides: np.ndarray,
    taps: np.ndarray,
    moves: np.ndarray,
    sideways: int,
    least_saving: float,
    origins: np.ndarray,
    clarity: np.ndarray,
) -> None:
    """Track each block greedily from the middle frame to both ends. Fills the last two arguments.

    A step is one of ``moves`` (0 along the last axis), plus up to ``sideways`` pixels along that.
    It minimises ``mismatch × (1 + _PER_PIXEL × length)`` over the flat offsets ``taps``, within
    ``limits`` (2, blocks, axes), the lowest and highest corner. A block stays at rest unless the
    mean of ``log(mismatch at rest / that cost)`` reaches ``least_saving``.
    ``clarity`` starts at 1, and is lowered to the closest decision's margin over `_TIE`.
    """
    ndim, middle = strides.size, len(guide) // 2
    moving, resting = np.empty(taps.size, np.float32), np.empty(taps.size, np.float32)
    found, place = np.empty(WIDTH, np.float32), np.empty(ndim, np.int64)
    for b in range(len(corners)):
        home, saved = 0, 0.0
        for axis in range(ndim):
            home += corners[b, axis] * strides[axis]
        origins[b, middle] = home
        for direction, end in ((1, len(guide)), (-1, -1)):
            for axis in range(ndim):
                place[axis] = corners[b, axis]
            origin, memory = home, np.float32(0)
            moving[:], resting[:] = 0, 0
            for t in range(middle + direction, end, direction):
                for i in range(taps.size):
                    value = guide[t - direction, np.uint64(WIDTH + origin + taps[i])]
                    moving[i] = value + memory * (moving[i] - value)
                    value = guide[t - direction, np.uint64(WIDTH + home + taps[i])]
                    resting[i] = value + memory * (resting[i] - value)
                memory, frame = _MEMORY, guide[t]
                best, second, best_move, best_x = np.inf, np.inf, 0, 0
                for m in range(len(moves)):
                    start, squares, is_inside = WIDTH + origin - sideways, 0, True
                    for axis in range(ndim):
                        to = place[axis] + moves[m, axis]
                        is_inside &= limits[0, b, axis] <= to <= limits[1, b, axis]
                        start += moves[m, axis] * strides[axis]
                        squares += moves[m, axis] * moves[m, axis]
                    if not is_inside:
                        continue
                    _mismatch(frame, start, taps, moving, found)
                    left, right = limits[0, b, -1] - place[-1], limits[1, b, -1] - place[-1]
                    for x in range(max(left, -sideways), min(right, sideways) + 1):
                        cost = found[x + sideways] * (1 + _PER_PIXEL * np.sqrt(squares + x * x))
                        second = min(second, max(best, cost))
                        if cost < best:
                            best, best_move, best_x = cost, m, x
                clarity[b] = min(clarity[b], (second / best - 1) / _TIE)
                _mismatch(frame, WIDTH + home, taps, resting, found)
                saved += np.log(found[0] / best) / (len(guide) - 1)
                for axis in range(ndim):
                    move = best_x if axis == ndim - 1 else moves[best_move, axis]
                    place[axis] += move
                    origin += move * strides[axis]
                origins[b, t] = origin
        if saved < least_saving:
            origins[b], clarity[b] = home, 1
        clarity[b] = min(clarity[b], abs(saved - least_saving) / _TIE)
