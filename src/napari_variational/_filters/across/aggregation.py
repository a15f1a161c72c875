"""Applies a function to every block of one scale, and averages the overlapping results.

Each block is weighted by the inverse of the noise variance left in it (BM3D, Dabov et al. 2007).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._kernels.threads import parallel_map
from ..._settings import Settings
from .aggregation_kernel import gather, scatter
from .block_dct import BlockGrid, starts
from .block_matching import Tracker
from .stack import Stack
from .time_windows import LONGEST

_BATCH = 1 << 16  # Values that are filtered together: a few arrays of them stay in cache.
_ROUND = 4  # Batches for each thread, whose results are held before they are summed.


class Scale(NamedTuple):
    """A block's extent in pixels and in frames, and how many pixels a frame it may move."""

    side: int
    frames: int = LONGEST
    step: int = 0


@dataclass
class WeightedMean:
    """Running sums ``Σ w·value`` and ``Σ w`` over overlapping blocks, shaped as `Stack.data`."""

    sums: np.ndarray
    weights: np.ndarray

    @classmethod
    def like(cls, data: np.ndarray) -> WeightedMean:
        return cls(np.zeros_like(data), np.zeros_like(data))

    def mean(self) -> np.ndarray:
        """``sums / weights``, or zero where the weight is. It overwrites ``sums``."""
        return np.divide(self.sums, self.weights, out=self.sums, where=self.weights > 0)


def _flat(frames: np.ndarray) -> np.ndarray:
    return frames.reshape(*frames.shape[:2], -1)


class Batch(NamedTuple):
    """Some blocks over consecutive frames, from time point ``first``.

    ``origins`` is (blocks, frames): the index of each block's corner in the flattened frame.
    """

    blocks: BlockGrid
    first: int
    origins: np.ndarray

    def cut(self, frames: np.ndarray) -> np.ndarray:
        """The blocks of an array shaped as `Stack.data`, as (blocks, channels, frames, pixels)."""
        count, length = self.origins.shape
        values = np.empty((count, len(frames), length, self.blocks.pixels), np.float32)
        gather(_flat(frames), self.first, self.origins, self.blocks.lines, values)
        return values

    def coefficients(self, frames: np.ndarray) -> np.ndarray:
        return self.blocks.transformed(self.cut(frames))


class Sweep:
    """The blocks of one scale over a stack, tracked in ``guide`` (see `guide_from`)."""

    def __init__(self, stack: Stack, scale: Scale, guide: np.ndarray) -> None:
        self.stack, self.blocks = stack, BlockGrid(stack.shape, stack.spacing, scale.side)
        self._frames = min(scale.frames, stack.data.shape[1])
        moves = scale.step and self._frames > 1
        self._tracker = Tracker(stack, guide, self.blocks, scale.step) if moves else None
        spectra = [stack.spectrum(c, self.blocks.size).ravel() for c in range(len(stack.data))]
        self.spectra = np.array(spectra, np.float32)[:, None]

    def deviations(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """The noise's mean variance (blocks, channels, frames), and each DCT coefficient's σ."""
        variance = batch.cut(self.stack.variance).mean(axis=3)
        return variance, np.sqrt(variance)[..., None] * np.sqrt(self.spectra)

    def add(
        self,
        function: Callable[[Batch], tuple[np.ndarray, np.ndarray]],
        average: WeightedMean,
        settings: Settings,
    ) -> None:
        """Add every block's result to ``average``, weighted also by its track's clarity.

        ``function`` gives values (blocks, channels, frames, pixels), and a weight for each frame.
        """

        def estimate(batch: Batch, clarity: np.ndarray) -> tuple[Batch, np.ndarray, np.ndarray]:
            values, weight = function(batch)
            return batch, values, weight * clarity

        self._run(estimate, average, settings)

    def map(self, function: Callable[[Batch], np.ndarray], settings: Settings) -> np.ndarray:
        """A smooth map shaped as `Stack.data`, from numbers (blocks, channels, frames).

        They are placed on the untracked grid, which covers every pixel.
        """

        def estimate(batch: Batch, clarity: np.ndarray) -> tuple[Batch, np.ndarray, np.ndarray]:
            numbers, length = function(batch).astype(np.float32), self._frames
            home = batch.origins[:, length // 2, None].repeat(length, axis=1)
            values = numbers[..., None].repeat(self.blocks.pixels, axis=3)
            return batch._replace(origins=home), values, np.ones_like(numbers) * (clarity + 1e-3)

        average = WeightedMean.like(self.stack.data)
        self._run(estimate, average, settings)
        return average.mean()

    def _run(
        self,
        estimate: Callable[[Batch, np.ndarray], tuple[Batch, np.ndarray, np.ndarray]],
        average: WeightedMean,
        settings: Settings,
    ) -> None:
        """Track and ``estimate`` the batches in parallel, and add their results to ``average``."""
        blocks, (channels, frames) = self.blocks, self.stack.data.shape[:2]
        count = max(_BATCH // (channels * self._frames * blocks.pixels), 1)
        batches = [
            (int(first), blocks.corners[at : at + count])
            for first in starts(frames, self._frames)
            for at in range(0, len(blocks.corners), count)
        ]
        workers, totals = settings.workers, (_flat(average.sums), _flat(average.weights))
        done: list[tuple[Batch, np.ndarray, np.ndarray]] = []

        def work(start: tuple[int, np.ndarray]) -> tuple[Batch, np.ndarray, np.ndarray]:
            first, corners = start
            if self._tracker:
                origins, clarity = self._tracker.follow(corners, slice(first, first + self._frames))
            else:
                origins = (corners @ blocks.strides)[:, None].repeat(self._frames, axis=1)
                clarity = np.ones(len(corners), np.float32)
            return estimate(Batch(blocks, first, origins), clarity[:, None, None])

        def add(part: int) -> None:
            """Each frame gets its blocks in one order, so the sums do not depend on the threads."""
            for (_, first, origins), values, weight in done:
                where = (first, origins, blocks.lines)
                scatter(values, weight, blocks.taper, *where, *totals, part, workers)

        for at in range(0, len(batches), _ROUND * workers):
            settings.progress(at / len(batches))
            done.clear()
            done += parallel_map(work, batches[at : at + _ROUND * workers], workers)
            parallel_map(add, range(workers), workers)
