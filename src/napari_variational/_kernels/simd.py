"""SIMD vectors for numba intrinsics.

Arithmetic on `Lanes` computes nothing: it emits the LLVM instruction that will. A formula written
with them is therefore always vectorised, where LLVM's own vectoriser gives up on a loop that
touches more than a few rows. LLVM splits the vectors to fit the processor.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba.core import cgutils

WIDTH = 16

_FLAGS = ("contract", "nsz", "nnan", "ninf")


class Lanes:
    """`WIDTH` neighbouring values of one row."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder = builder
        self.value = value

    @classmethod
    def repeat(cls, builder: ir.IRBuilder, scalar: ir.Value) -> Lanes:
        """The same number in every lane."""
        empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), ir.Undefined)
        first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
        zeros = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
        return cls(builder, builder.shuffle_vector(first, empty, zeros))

    @classmethod
    def load(cls, builder: ir.IRBuilder, array: ir.Value, index: ir.Value) -> Lanes:
        """``array[index : index + WIDTH]``, from a pointer to the array's first number."""
        return cls(builder, builder.load(_address(builder, array, index), align=4))

    def store(self, array: ir.Value, index: ir.Value) -> None:
        self.builder.store(self.value, _address(self.builder, array, index), align=4)

    def sum(self) -> ir.Value:
        """The sum of the lanes, as a double."""
        build = self.builder
        lanes = [build.extract_element(self.value, ir.IntType(32)(i)) for i in range(WIDTH)]
        while len(lanes) > 1:
            lanes = [build.fadd(a, b) for a, b in zip(lanes[::2], lanes[1::2], strict=True)]
        is_double = isinstance(lanes[0].type, ir.DoubleType)
        return lanes[0] if is_double else build.fpext(lanes[0], ir.DoubleType())

    def sqrt(self) -> Lanes:
        return self._call("sqrt")

    def at_least(self, other: Lanes | float) -> Lanes:
        return self._pick(">", other)

    def at_most(self, other: Lanes | float) -> Lanes:
        return self._pick("<", other)

    def clip(self, limit: Lanes) -> Lanes:
        return self.at_least(-limit).at_most(limit)

    def __abs__(self) -> Lanes:
        return self._call("fabs")

    def __neg__(self) -> Lanes:
        return self * -1.0

    def __add__(self, other: Lanes | float) -> Lanes:
        return self._binary(self.builder.fadd, other)

    def __sub__(self, other: Lanes | float) -> Lanes:
        return self._binary(self.builder.fsub, other)

    def __mul__(self, other: Lanes | float) -> Lanes:
        # Free to regroup, LLVM multiplies a product's constant factors once, outside the loop.
        return self._binary(self.builder.fmul, other, "reassoc")

    def __truediv__(self, other: Lanes | float) -> Lanes:
        return self._binary(self.builder.fdiv, other)

    def _operand(self, other: Lanes | float) -> ir.Value:
        if isinstance(other, Lanes):
            return other.value
        return ir.Constant(self.value.type, [float(other)] * WIDTH)

    def _binary(self, emit: Any, other: Lanes | float, *flags: str) -> Lanes:
        return Lanes(self.builder, emit(self.value, self._operand(other), flags=_FLAGS + flags))

    def _pick(self, comparison: str, other: Lanes | float) -> Lanes:
        second = self._operand(other)
        first_wins = self.builder.fcmp_ordered(comparison, self.value, second)
        return Lanes(self.builder, self.builder.select(first_wins, self.value, second))

    def _call(self, name: str) -> Lanes:
        kind = self.value.type
        bits = 64 if isinstance(kind.element, ir.DoubleType) else 32
        function = cgutils.get_or_insert_function(
            self.builder.module, ir.FunctionType(kind, [kind]), f"llvm.{name}.v{WIDTH}f{bits}"
        )
        return Lanes(self.builder, self.builder.call(function, [self.value]))


def total(values: Iterable[Lanes]) -> Lanes:
    return reduce(Lanes.__add__, values)


def length(values: list[Lanes]) -> Lanes:
    """The Euclidean norm of a vector at each pixel."""
    return abs(values[0]) if len(values) == 1 else total(v * v for v in values).sqrt()


def project(values: list[Lanes], radius: Lanes) -> list[Lanes]:
    """The nearest vector no longer than ``radius``, which must be positive."""
    if len(values) == 1:
        return [values[0].clip(radius)]
    scale = radius / length(values).at_least(radius)
    return [value * scale for value in values]


def _address(builder: ir.IRBuilder, array: ir.Value, index: ir.Value) -> ir.Value:
    vector = ir.VectorType(array.type.pointee, WIDTH)
    return builder.bitcast(builder.gep(array, [index]), vector.as_pointer())
