"""Arrays that read their file only where they are indexed, and can be sent to other processes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import prod
from operator import index as as_index
from typing import Any

import numpy as np

Window = tuple[slice, ...]
"""A slice for each axis, with a start and a stop inside the array and no step."""


def shape_of(window: Window) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in window)


@dataclass(frozen=True, eq=False)
class Deferred:
    """Indexed with integers and slices, like a numpy array.

    ``read`` must be picklable and must name its file by an absolute path, because a cluster's
    worker has a working folder of its own.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Window], np.ndarray]
    chunks: tuple[int, ...] | None = None

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return prod(self.shape)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[()], dtype)

    def __getitem__(self, index: Any) -> np.ndarray:
        parts = list(index) if isinstance(index, tuple) else [index]
        at = next((i for i, part in enumerate(parts) if part is Ellipsis), len(parts))
        parts[at : at + 1] = [slice(None)] * (self.ndim - len(parts) + (at < len(parts)))
        if len(parts) > self.ndim:
            raise IndexError(f"{len(parts)} indices are too many for {self.ndim} axes.")
        spans, within = [], []
        for part, size in zip(parts, self.shape, strict=True):
            is_slice = isinstance(part, slice)
            taken = range(size)[part] if is_slice else [range(size)[as_index(part)]]
            low, high = sorted((taken[0], taken[-1])) if taken else (0, -1)
            spans.append(slice(low, high + 1))
            within.append(slice(None, None, part.step) if is_slice else 0)
        window = tuple(spans)
        sizes = shape_of(window)
        block = self.read(window) if prod(sizes) else np.empty(sizes)
        return np.asarray(block, self.dtype).reshape(sizes)[tuple(within)]


def _from_planes(
    plane: Callable[[tuple[int, ...]], Any], lead: int, dtype: np.dtype, window: Window
) -> np.ndarray:
    block = np.empty(shape_of(window), dtype)
    indices = product(*(range(part.start, part.stop) for part in window[:lead]))
    for place, index in zip(np.ndindex(block.shape[:lead]), indices, strict=True):
        block[place] = plane(index)[window[lead:]]
    return block


def from_planes(
    shape: Sequence[int], dtype: Any, lead: int, plane: Callable[[tuple[int, ...]], Any]
) -> Deferred:
    """An array whose part at an index along the first ``lead`` axes is ``plane(index)``."""
    kind = np.dtype(dtype)
    return Deferred(tuple(shape), kind, partial(_from_planes, plane, lead, kind))


def _member(arrays: Sequence[Any], grid: tuple[int, ...], index: tuple[int, ...]) -> Any:
    return arrays[int(np.ravel_multi_index(index, grid))]


def stacked(arrays: Sequence[Any], grid: tuple[int, ...]) -> Deferred:
    """Arrays of one shape, laid out along new first axes of the sizes in ``grid``."""
    dtype = np.result_type(*{array.dtype for array in arrays})
    return from_planes(grid + arrays[0].shape, dtype, len(grid), partial(_member, arrays, grid))


def _indexed(array: Any, fixed: Mapping[int, int], window: Window) -> np.ndarray:
    parts = iter(window)
    return array[tuple(fixed[a] if a in fixed else next(parts) for a in range(array.ndim))]


def indexed(array: Any, fixed: Mapping[int, int]) -> Deferred:
    """The part of an array where each axis in ``fixed`` has that index."""
    shape = tuple(size for axis, size in enumerate(array.shape) if axis not in fixed)
    return Deferred(shape, array.dtype, partial(_indexed, array, fixed))


def _turned(array: Any, order: Sequence[int], flips: Sequence[int], window: Window) -> np.ndarray:
    own = [window[order.index(axis)] for axis in range(array.ndim)]
    for axis in flips:
        own[axis] = slice(array.shape[axis] - own[axis].stop, array.shape[axis] - own[axis].start)
    return np.flip(array[tuple(own)], tuple(flips)).transpose(order)


def turned(array: Any, order: Sequence[int], flips: Sequence[int] = ()) -> Deferred:
    """An array reversed along the axes ``flips``, and then transposed to ``order``."""
    shape = tuple(array.shape[axis] for axis in order)
    return Deferred(shape, array.dtype, partial(_turned, array, tuple(order), tuple(flips)))


def _looked_up(array: Any, table: np.ndarray, window: Window) -> np.ndarray:
    return table.take(array[window[: array.ndim]], axis=0)[(..., *window[array.ndim :])]


def looked_up(array: Any, table: np.ndarray) -> Deferred:
    """Each integer replaced by its row of ``table``."""
    return Deferred(array.shape + table.shape[1:], table.dtype, partial(_looked_up, array, table))


def _rescaled(array: Any, slope: float, intercept: complex, window: Window) -> np.ndarray:
    return array[window] * np.float64(slope) + intercept


def rescaled(array: Any, slope: float, intercept: complex) -> Deferred:
    """``slope * array + intercept``, in a float type that holds the stored values."""
    dtype = np.result_type(array.dtype, np.float32)
    return Deferred(array.shape, dtype, partial(_rescaled, array, slope, intercept))
