"""Separable transforms of `BATCH` blocks at once, whose sides are powers of two.

Even and odd cosines are taken apart, as by Chen, Smith and Fralick (1977).
A batch is a flat float32 array of (pixels, `BATCH`), so that each vector lane holds one block.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from ..._kernels.jit import subroutine
from ..._kernels.simd import WIDTH, Lanes, total
from ..._wavelets.cosines import cosines

BATCH = 2 * WIDTH  # Blocks.
BAND = 12  # Entries to each side of the diagonal, beyond which the `MEANS` matrices are zero.
FORWARD, INVERSE, MEANS = np.arange(3)
"""The rows of the matrices that `transform` takes."""
LONGEST = 128  # The longest side of a block, in pixels.
_UNROLLED = (4, 8, 16)  # Sizes whose lines are transformed in registers.
# The pixels of a line that spans more numbers than this evict each other, so it is copied first.
_CACHE_WAY = 8192
_TOGETHER = 4  # Output rows per pass: eight accumulators, which hides the latency of an FMA.

_index = ir.IntType(64)


class _Line:
    """Emits LLVM code for the product of a square matrix and one line of a batch of blocks.

    ``args`` is (matrices, source, target, where), as each intrinsic below takes them. The arrays
    are flat float32, and source and target do not overlap. ``where`` holds the matrix's offset and
    size, then the offset and the stride of the line in the source, and the same in the target.
    """

    def __init__(self, context: Any, build: ir.IRBuilder, signature: Any, args: Any) -> None:
        self.build = build
        self._matrix, self._source, self._target = (
            context.make_array(kind)(context, build, value).data
            for kind, value in zip(signature.args[:3], args[:3], strict=True)
        )
        where = cgutils.unpack_tuple(build, args[3])
        self._corner, self.size = where[:2]
        self._in_source, self._in_target = where[2:4], where[4:]
        self.half = build.ashr(self.size, _index(1))

    def _places(self, pixel: ir.Value, start: ir.Value, step: ir.Value) -> list[ir.Value]:
        first = self.build.add(start, self.build.mul(pixel, step))
        return [self.build.add(first, _index(lane)) for lane in range(0, BATCH, WIDTH)]

    def load(self, pixel: ir.Value) -> list[Lanes]:
        return [
            Lanes.load(self.build, self._source, at) for at in self._places(pixel, *self._in_source)
        ]

    def store(self, pixel: ir.Value, values: list[Lanes]) -> None:
        for at, value in zip(self._places(pixel, *self._in_target), values, strict=True):
            value.store(self._target, at)

    def unrolled(self, function: Callable[[list[Lanes]], list[Lanes]]) -> ir.Block:
        """Emit ``function`` for the `_UNROLLED` sizes, and return the exit block for `leave`.

        What is emitted between the two calls handles all other sizes.
        """
        build = self.build
        others, end = build.append_basic_block(), build.append_basic_block()
        switch = build.switch(self.size, others)
        for size in _UNROLLED:
            switch.add_case(_index(size), block := build.append_basic_block())
            build.position_at_end(block)
            with cgutils.for_range_slice(build, *map(_index, (0, BATCH, WIDTH))) as (lane, _):
                sources, targets = (
                    [build.add(self._places(_index(i), *line)[0], lane) for i in range(size)]
                    for line in (self._in_source, self._in_target)
                )
                results = function([Lanes.load(build, self._source, at) for at in sources])
                for at, value in zip(targets, results, strict=True):
                    value.store(self._target, at)
            build.branch(end)
        build.position_at_end(others)
        return end

    def leave(self, end: ir.Block) -> None:
        self.build.branch(end)
        self.build.position_at_end(end)

    def mirrored(self, pixel: ir.Value) -> ir.Value:
        return self.build.sub(self.build.sub(self.size, _index(1)), pixel)

    def rows(self, first: ir.Value, count: int, end: ir.Value) -> list[ir.Value]:
        """``count`` row indices from ``first``, modulo ``end``, which is a power of two."""
        last = self.build.sub(end, _index(1))
        return [self.build.and_(self.build.add(first, _index(i)), last) for i in range(count)]

    def zeros(self) -> list[ir.Value]:
        """Accumulators for one pixel of the batch."""
        zero = ir.Constant(ir.VectorType(ir.FloatType(), WIDTH), None)
        return [cgutils.alloca_once_value(self.build, zero) for _ in range(0, BATCH, WIDTH)]

    def add(
        self, sums: list[ir.Value], row: ir.Value, column: ir.Value, terms: list[Lanes]
    ) -> None:
        """Emit ``sums += matrix[row, column] × terms``."""
        build = self.build
        entry = build.add(self._corner, build.add(build.mul(row, self.size), column))
        weight = Lanes.repeat(build, build.load(build.gep(self._matrix, [entry])))
        for term, so_far, slot in zip(terms, self.read(sums), sums, strict=True):
            build.store((weight * term + so_far).value, slot)

    def read(self, sums: list[ir.Value]) -> list[Lanes]:
        return [Lanes(self.build, self.build.load(slot)) for slot in sums]


def _butterfly(first: list[Lanes], second: list[Lanes]) -> list[list[Lanes]]:
    """``[first + second, first − second]``, as far as the shorter goes."""
    return [list(map(operation, first, second)) for operation in (operator.add, operator.sub)]


def _odd_cosines(size: int, scale: float) -> np.ndarray:
    """The left half of the odd rows of the DCT matrix, times ``scale``."""
    return scale * cosines(size)[1::2, : size // 2]


def _fast_forward(pixels: list[Lanes], scale: float = 1.0) -> list[Lanes]:
    """``scale × DCT(pixels)``. The even coefficients recurse on the sums of mirrored pixels."""
    if (size := len(pixels)) == 1:
        return [pixels[0] * scale]
    sums, differences = _butterfly(pixels[: size // 2], pixels[::-1])
    odd = [total(map(operator.mul, differences, row)) for row in _odd_cosines(size, scale)]
    return [v for pair in zip(_fast_forward(sums, scale / 2**0.5), odd, strict=True) for v in pair]


def _fast_inverse(bands: list[Lanes], scale: float = 1.0) -> list[Lanes]:
    """``scale × IDCT(bands)``: the transpose of `_fast_forward`."""
    if (size := len(bands)) == 1:
        return [bands[0] * scale]
    odd = [total(map(operator.mul, bands[1::2], row)) for row in _odd_cosines(size, scale).T]
    first, second = _butterfly(_fast_inverse(bands[::2], scale / 2**0.5), odd)
    return first + second[::-1]


@intrinsic
def _forward(_: Any, matrix: Any, source: Any, target: Any, where: Any) -> Any:
    """One line's DCT. Even rows take sums of mirrored pixels, and odd rows their differences."""

    def emit(context: Any, build: ir.IRBuilder, signature: Any, args: Any) -> Any:
        line = _Line(context, build, signature, args)
        end = line.unrolled(_fast_forward)
        with cgutils.for_range_slice(build, _index(0), line.size, _index(_TOGETHER)) as (first, _):
            rows = [(row, line.zeros()) for row in line.rows(first, _TOGETHER, line.size)]
            with cgutils.for_range(build, line.half) as loop:
                folded = _butterfly(line.load(loop.index), line.load(line.mirrored(loop.index)))
                for i, (row, sums) in enumerate(rows):
                    line.add(sums, row, loop.index, folded[i % 2])
            for row, sums in rows:
                line.store(row, line.read(sums))
        line.leave(end)
        return context.get_dummy_value()

    return numba.void(matrix, source, target, where), emit


@intrinsic
def _inverse(_: Any, matrix: Any, source: Any, target: Any, where: Any) -> Any:
    """One line's inverse DCT: a pixel is even part + odd part, and its mirror even − odd."""

    def emit(context: Any, build: ir.IRBuilder, signature: Any, args: Any) -> Any:
        line, count = _Line(context, build, signature, args), _TOGETHER // 2
        end = line.unrolled(_fast_inverse)
        with cgutils.for_range_slice(build, _index(0), line.half, _index(count)) as (first, _):
            rows = [
                (row, [line.zeros(), line.zeros()]) for row in line.rows(first, count, line.half)
            ]
            with cgutils.for_range_slice(build, _index(0), line.size, _index(2)) as (even, _):
                for parity in range(2):
                    band = build.add(even, _index(parity))
                    values = line.load(band)
                    for row, sums in rows:
                        line.add(sums[parity], row, band, values)
            for row, sums in rows:
                pixel, opposite = _butterfly(*map(line.read, sums))
                line.store(row, pixel)
                line.store(line.mirrored(row), opposite)
        line.leave(end)
        return context.get_dummy_value()

    return numba.void(matrix, source, target, where), emit


@intrinsic
def _banded(_: Any, matrix: Any, source: Any, target: Any, where: Any) -> Any:
    """One line times a matrix that is zero beyond `BAND` entries from its diagonal. See `_Line`."""

    def emit(context: Any, build: ir.IRBuilder, signature: Any, args: Any) -> Any:
        line = _Line(context, build, signature, args)
        with cgutils.for_range_slice(build, _index(0), line.size, _index(_TOGETHER)) as (first, _):
            rows = [(row, line.zeros()) for row in line.rows(first, _TOGETHER, line.size)]
            start, stop = (build.add(first, _index(n)) for n in (-BAND, BAND + _TOGETHER))
            start = build.select(build.icmp_signed("<", start, _index(0)), _index(0), start)
            stop = build.select(build.icmp_signed("<", stop, line.size), stop, line.size)
            with cgutils.for_range_slice(build, start, stop, _index(1)) as (column, _):
                values = line.load(column)
                for row, sums in rows:
                    line.add(sums, row, column, values)
            for row, sums in rows:
                line.store(row, line.read(sums))
        return context.get_dummy_value()

    return numba.void(matrix, source, target, where), emit


@subroutine
def transform(
    matrices: np.ndarray,
    which: int,
    sizes: np.ndarray,
    blocks: np.ndarray,
    spare: np.ndarray,
    line: np.ndarray,
) -> None:
    """Multiply a batch along each axis. ``matrices[which]`` holds a flat matrix for each size.

    The result is in ``blocks`` after an even number of axes, and else in ``spare``. Both are
    overwritten. ``line`` is scratch for `LONGEST` × `BATCH` numbers.
    """
    step, corner, matrix = blocks.size, 0, matrices[which]
    for size in sizes:
        span, step = step, step // size
        for outer in range(0, blocks.size, span):
            for start in range(outer, outer + step, BATCH):
                source, where = blocks, (corner, size, start, step, start, step)
                if step * size > _CACHE_WAY:
                    for pixel in range(size):
                        at, to = np.uint64(start + pixel * step), np.uint64(pixel * BATCH)
                        for i in range(np.uint64(BATCH)):
                            line[to + i] = blocks[at + i]
                    source, where = line, (corner, size, 0, BATCH, start, step)
                if which == FORWARD:
                    _forward(matrix, source, spare, where)
                elif which == INVERSE:
                    _inverse(matrix, source, spare, where)
                else:
                    _banded(matrix, source, spare, where)
        blocks, spare, corner = spare, blocks, corner + size * size
