"""Wiener shrinkage of overlapping blocks in a separable transform.

The arrays are flat and in polyphase order: pixels one block stride apart are neighbours in
memory. One pixel of `BATCH` successive blocks is then a contiguous run, and every operation on a
block is a vector operation on the batch. Nothing here knows the number of dimensions.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from .._kernels.jit import kernel
from .._kernels.lanes import WIDTH, Lanes

BATCH = 2 * WIDTH
_TOGETHER = 4  # Output rows per pass: eight accumulators, which hides the latency of an FMA.
_STANDS_OUT = np.float32(7)  # Variances. Noise alone passes it in one coefficient of 120.

_index = ir.IntType(64)


@intrinsic
def _mix(_: Any, matrix: Any, source: Any, target: Any, where: Any) -> Any:
    """Multiply one line of a batch of blocks by a square matrix.

    ``where`` is the matrix's place in its flat array, its size, and the place of the line's
    first pixel and the distance between its pixels in both ``source`` and ``target``.
    """

    def emit(context: Any, build: ir.IRBuilder, signature: Any, args: Any) -> Any:
        weights, inputs, outputs = (
            context.make_array(kind)(context, build, value).data
            for kind, value in zip(signature.args[:3], args[:3], strict=True)
        )
        corner, size, start, step = cgutils.unpack_tuple(build, args[3])
        last = build.sub(size, _index(1))
        zero = ir.Constant(ir.VectorType(ir.FloatType(), WIDTH), None)
        halves = range(0, BATCH, WIDTH)

        def place(row: ir.Value, half: int) -> ir.Value:
            return build.add(build.add(start, build.mul(row, step)), _index(half))

        with cgutils.for_range_slice(build, _index(0), size, _index(_TOGETHER)) as (first, _):
            rows = [build.add(first, _index(i)) for i in range(_TOGETHER)]
            rows = [build.select(build.icmp_signed("<", row, last), row, last) for row in rows]
            sums = [[cgutils.alloca_once_value(build, zero) for _ in halves] for _ in rows]
            with cgutils.for_range(build, size) as loop:
                values = [Lanes.load(build, inputs, place(loop.index, half)) for half in halves]
                for row, slots in zip(rows, sums, strict=True):
                    entry = build.add(corner, build.add(build.mul(row, size), loop.index))
                    weight = Lanes.repeat(build, build.load(build.gep(weights, [entry])))
                    for value, slot in zip(values, slots, strict=True):
                        build.store((weight * value + Lanes(build, build.load(slot))).value, slot)
            for row, slots in zip(rows, sums, strict=True):
                for half, slot in zip(halves, slots, strict=True):
                    Lanes(build, build.load(slot)).store(outputs, place(row, half))
        return context.get_dummy_value()

    return numba.void(matrix, source, target, where), emit


@kernel
def _transform(
    matrices: np.ndarray, sizes: np.ndarray, blocks: np.ndarray, spare: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Transform along each axis, back and forth between two buffers. The result comes first."""
    step, corner = blocks.size, 0
    for size in sizes:
        span, step = step, step // size
        for outer in range(0, blocks.size, span):
            for start in range(outer, outer + step, BATCH):
                _mix(matrices, blocks, spare, (corner, size, start, step))
        blocks, spare, corner = spare, blocks, corner + size * size
    return blocks, spare


@kernel
def _gather(image: np.ndarray, taps: np.ndarray, first: int, blocks: np.ndarray) -> None:
    for tap in range(taps.size):
        # Unsigned indices spare the test for a negative one, which would stop vectorisation.
        source, target = np.uint64(taps[tap] + first), np.uint64(tap * BATCH)
        for i in range(np.uint64(BATCH)):
            blocks[target + i] = image[source + i]


@kernel
def shrink_blocks(
    noisy: np.ndarray,
    pilot: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
    taps: np.ndarray,
    sizes: np.ndarray,
    matrices: np.ndarray,
    spectrum: np.ndarray,
    window: np.ndarray,
    trust: float,
    start: int,
    stop: int,
) -> None:
    """Filter the blocks from ``start`` to ``stop``, and add them to ``sums`` and ``weights``.

    ``taps`` holds the place of each pixel of the first block, ``matrices`` the forward and the
    inverse transforms, and ``spectrum`` the noise variance of each coefficient. A coefficient
    that clearly stands out of the noise adds ``trust`` times its excess to the pilot's power,
    which brings back detail that the pilot lost.
    """
    data, guide, spare = (
        np.empty(taps.size * BATCH, np.float32),
        np.empty(taps.size * BATCH, np.float32),
        np.empty(taps.size * BATCH, np.float32),
    )
    kept = np.empty(BATCH, np.float32)
    forward, inverse, zero = matrices[0], matrices[1], np.float32(0)
    for first in range(start, stop, BATCH):
        _gather(noisy, taps, first, data)
        _gather(pilot, taps, first, guide)
        data, spare = _transform(forward, sizes, data, spare)
        guide, spare = _transform(forward, sizes, guide, spare)
        kept[:] = spectrum[0]
        for k in range(1, taps.size):  # The first coefficient is the mean, and stays.
            at, noise = np.uint64(k * BATCH), spectrum[k]
            for i in range(np.uint64(BATCH)):
                value, power = data[at + i], guide[at + i] * guide[at + i]
                power += trust * max(value * value - _STANDS_OUT * noise, zero)
                gain = power / (power + noise)
                data[at + i] = gain * value
                kept[i] += gain * gain * noise
        for i in range(BATCH):  # A block counts by the inverse of the noise that is left in it.
            kept[i] = np.float32(taps.size) / kept[i]
        data, spare = _transform(inverse, sizes, data, spare)
        for tap in range(taps.size):
            source, target, taper = (
                np.uint64(tap * BATCH),
                np.uint64(taps[tap] + first),
                window[tap],
            )
            for i in range(np.uint64(BATCH)):
                sums[target + i] += taper * kept[i] * data[source + i]
            for i in range(np.uint64(BATCH)):
                weights[target + i] += taper * kept[i]
