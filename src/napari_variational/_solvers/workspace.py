"""Moves a frame into a solver's arrays and its result back out."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from math import inf, prod

import numpy as np

from .._frame import Frame, rms
from .._kernels.boxes import Box, boxes, extent, in_slabs
from .._kernels.codegen import WEIGHT_MAP, Program
from .._kernels.grid import Grid
from .._kernels.stencil import STORED_AXES
from .._kernels.threads import parallel_map

_LONG_ENOUGH_ROW = 64
_LARGE = 1 << 19  # Pixels.
_SAMPLE_PLACES = np.sort(np.random.default_rng(0).random(1024))


def active_axes(shape: tuple[int, ...]) -> list[int]:
    """The axes along which pixels have neighbours, in the order in which they are stored.

    Rows should be long, to fill the vectors. Slabs should be many and small, to feed the
    threads and fit the cache.
    """
    axes = [axis for axis, size in enumerate(shape) if size > 1] or [len(shape) - 1]
    long_enough = shape[axes[-1]] >= _LONG_ENOUGH_ROW
    along_rows = axes[-1] if long_enough else max(axes[::-1], key=shape.__getitem__)
    others = sorted((axis for axis in axes if axis != along_rows), key=lambda a: -shape[a])
    return [*others, along_rows]


class IntensityStatistics:
    """A frame's range and typical differences, from which solvers take their scale."""

    def __init__(self, frame: Frame, workers: int = 1) -> None:
        values = frame.values()
        self.low, self.high = extent(values, workers)
        self.scale = (self.high - self.low) or 1.0
        size = max(abs(self.low), abs(self.high))
        self.is_float32_safe = 1e-30 < size < 1e30 and self.high - self.low > 1e-3 * size
        places = (_SAMPLE_PLACES * (values[0].size - 1)).astype(int)
        sample, beside = (
            values[:, *np.unravel_index(at, values.shape[1:])].astype(np.float64)
            for at in (places, np.minimum(places + 1, values[0].size - 1))
        )
        self.offset = float(np.partition(sample[0], len(places) // 2)[len(places) // 2])
        # The floors cover a frame so empty that the sample misses all that is in it.
        least = 1 / np.sqrt(values.size)
        self.spread = max(rms((sample - self.offset) / self.scale), least)
        """RMS distance from the offset, as a fraction of the range."""
        self.roughness = max(float(np.abs(sample - beside).mean()) / self.scale, least**2)
        """Mean difference between neighbours, as a fraction of the range."""
        self.steepness = max(rms((sample - beside) / self.scale), least)
        """RMS difference between neighbours, as a fraction of the range."""


class WeightMap:
    """A frame's weight map, as a typical factor and the variation around it.

    The typical factor is the RMS, as are the measures of error and of what is removed. So step
    sizes and stopping rules that were made for one weight carry over.
    """

    def __init__(self, frame: Frame, ceiling: float = inf, workers: int = 1) -> None:
        self._frame, self._ceiling, self._workers = frame, inf, workers
        self.typical, self.varies = 1.0, False
        if frame.weights is not None:
            values = frame.values(frame.weights[None])
            low, high = extent(values, workers)
            self._ceiling = ceiling if high > ceiling else inf
            self.varies, self.typical = low < min(high, ceiling), min(low, ceiling)
        if self.varies:

            def squares(box: Box) -> float:
                return float(np.square(self._limited(values[box]), dtype=float).sum())

            total = sum(parallel_map(squares, boxes(values.shape, _LARGE // 8), workers))
            self.typical = (total / values.size) ** 0.5

    def _limited(self, values: np.ndarray) -> np.ndarray:
        return values if self._ceiling == inf else np.minimum(values, self._ceiling)

    def relative(self) -> np.ndarray:
        """The map over its typical factor, and zero outside the mask."""
        weights, valid = self._frame.weights, self._frame.valid
        assert weights is not None
        result = np.zeros(weights.shape, np.result_type(weights.dtype, np.float32))

        def divide(slab: slice) -> None:
            where = True if valid is None else valid[slab]
            np.divide(self._limited(weights[slab]), self.typical, result[slab], where=where)

        in_slabs(divide, weights.shape, self._workers)
        return result


class Workspace:
    """A grid that holds a frame as ``(data - offset) / scale``, in the stored order of axes."""

    def __init__(
        self,
        frame: Frame,
        statistics: IntensityStatistics,
        program: Program,
        dtype: np.dtype,
        *,
        periodic: bool,
        workers: int,
        weight_map: np.ndarray | None = None,
    ) -> None:
        self.frame, self.statistics = frame, statistics
        self.colours = range(len(frame.data))
        axes = active_axes(frame.shape)
        self._order = [*axes, *(a for a in range(len(frame.shape)) if a not in axes)]
        shape, self.spacing = [1, 1, 1], [1.0, 1.0, 1.0]
        for axis, stored in zip(axes, STORED_AXES[len(axes)], strict=True):
            shape[stored], self.spacing[stored] = frame.shape[axis], frame.spacing[axis]
        self.shape = tuple(shape)
        self.pixels = len(self.colours) * (
            prod(shape) if frame.valid is None else int(np.count_nonzero(frame.valid))
        )
        mask = None if frame.valid is None else self.stored(frame.valid)
        self.grid = Grid(program, self.shape, dtype, mask=mask, periodic=periodic, workers=workers)
        if weight_map is not None:
            factors, target = self.stored(weight_map), self.grid[WEIGHT_MAP]
            self._in_slabs(lambda part: np.copyto(target[part], factors[part], "same_kind"))
            self.grid.wrap(WEIGHT_MAP)
        self._exact = np.result_type(dtype, frame.real_type)
        if not statistics.is_float32_safe:
            self._exact = np.dtype(np.float64)
        for c in self.colours:
            starts = [field for field in (("f", c), ("bar", 0, c)) if field in program.fields]
            self._load(c, list(starts), mask)

    def _load(self, c: int, fields: list[Hashable], mask: np.ndarray | None) -> None:
        data, targets = self.stored(self.frame.data[c]), [self.grid[field] for field in fields]

        def load(part: slice) -> None:
            with np.errstate(over="ignore", invalid="ignore"):  # Masked pixels may hold anything.
                block = np.subtract(data[part], self.statistics.offset, dtype=self._exact)
                block *= 1 / self.statistics.scale
            if mask is not None:
                block[~mask[part]] = 0
            for target in targets:
                target[part] = block

        self._in_slabs(load)
        for field in fields:
            self.grid.wrap(field)

    def _in_slabs(self, job: Callable[[slice], None]) -> None:
        """On all threads if the frame is large enough for that to pay."""
        workers = self.grid.workers if prod(self.shape) > _LARGE else 1
        parallel_map(job, _slabs(self.shape), workers)

    def stored(self, image: np.ndarray) -> np.ndarray:
        """A view of a spatial array with the grid's three axes."""
        return image.transpose(self._order).reshape(self.shape)

    def stored_kernel(self, kernel: np.ndarray) -> np.ndarray:
        """A kernel with the grid's three axes. It is summed along any that the frame lacks."""
        lacking = tuple(axis for axis, size in enumerate(self.frame.shape) if size == 1)
        sides = iter(kernel.shape[axis] for axis in self._order)
        shape = [next(sides) if size > 1 else 1 for size in self.shape]
        return kernel.sum(lacking, keepdims=True).transpose(self._order).reshape(shape)

    def read(self, *name: Hashable, plus_data: bool = False) -> np.ndarray:
        """The field ``(*name, c)`` of every colour, in the frame's units and layout."""
        image = np.empty(self.frame.data.shape, self.frame.real_type)

        def copy(part: slice) -> None:
            for c in self.colours:
                block = np.multiply(
                    self.grid[*name, c][part], self.statistics.scale, dtype=self._exact
                )
                if plus_data:
                    block += self.stored(self.frame.data[c])[part]
                self.stored(image[c])[part] = block

        self._in_slabs(copy)
        return image

    def distance_to_flat(self) -> float:
        """The distance from the result to the mean of each colour."""
        squares, count = 0.0, self.pixels // len(self.colours)
        for c in self.colours:  # Masked pixels hold zeros, and so add nothing.
            x, f = self.grid["x", 0, c], self.grid["f", c]
            blocks = (np.add(x[part], f[part], dtype=float) for part in _slabs(self.shape))
            first, second = np.sum(
                [(block.sum(), np.square(block).sum()) for block in blocks], axis=0
            )
            squares += second - first**2 / count
        return float(np.sqrt(max(squares, 0)))

    def spacing_numbers(self) -> dict[Hashable, float]:
        return {("1/h", axis): 1 / step for axis, step in enumerate(self.spacing)}


def _slabs(shape: tuple[int, ...]) -> list[slice]:
    """Runs of slabs that are small enough for numpy's temporaries to stay in cache."""
    step = max(1, (1 << 14) * (1 + 3 * (prod(shape) > _LARGE)) // prod(shape[1:]))
    return [slice(start, start + step) for start in range(0, shape[0], step)]
