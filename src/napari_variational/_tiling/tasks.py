"""A run as independent tasks, each of which is read and solved by itself.

A task is one tile of one frame, or with ``across`` of a window of frames. Results in memory, lazy
arrays, files and clusters all run the same tasks.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from math import prod
from typing import Any

import numpy as np

from .._filters.across.time_windows import Window, windows
from .._kernels.threads import parallel_map
from .._run.across import Solved, joined_axes, solve_across
from .._run.layout import SPATIAL, Layout, Source, nothing_valid
from .._run.recipe import Recipe
from .._run.result import Collector
from .._run.solving import FrameSolver
from .._settings import Settings
from .crossfade import Fader, Piece
from .tiles import Box, Tiling, plan_tiles, with_overlap

KINDS = ("image", "residual")

Task = tuple[Window, ...]
"""Along each axis of the array, what is read and what is given."""

_MULTIPLE = 16  # Tiles are multiples of this, so that a file's chunks can divide them.
_LARGE_FRAME = 1 << 22  # Pixels. Threads gain more on separate frames than within a smaller one.


def read_by(task: Task) -> Box:
    return tuple(window.read for window in task)


def part_of(source: Source, box: Box) -> Source:
    """The box, still unread if the array allows that."""
    return source.with_arrays(lambda array: array[box])


@lru_cache(32)
def _along(length: int, core: int | None, overlap: int) -> Sequence[Window]:
    """Tiles with an overlap that is thrown away, or without a ``core`` the windows of a series."""
    if core is None:
        return windows(length)
    return [
        Window(
            slice(max(at - overlap, 0), min(at + core + overlap, length)),
            slice(at, min(at + core, length)),
        )
        for at in range(0, length, core)
    ]


def _solve_alone(part: Source, solver: FrameSolver, tile: Box) -> Solved:
    """The one frame of ``part``: repaired as it was read, and solved within ``tile``."""
    index = next(part.layout.indices(0))
    frame = part.frame(index)
    if frame is None:
        return Solved(index, None, None)
    return Solved(index, frame.crop(tile), solver.solve(solver.repair(frame).cut_out(tile)))


@dataclass(frozen=True)
class TiledRun:
    """Small enough to be sent with every task. A block of the output is one tile of one frame."""

    layout: Layout
    recipe: Recipe
    tiling: Tiling

    @classmethod
    def of(
        cls,
        source: Source,
        recipe: Recipe,
        budget: int,
        settings: Settings,
        chunks: tuple[int, ...] | None = None,
        multiple: int = _MULTIPLE,
    ) -> TiledRun:
        return cls(
            source.layout, recipe, plan_tiles(source, recipe, budget, settings, multiple, chunks)
        )

    @property
    def cores(self) -> tuple[int, ...]:
        """A block's size along each axis of the array."""
        spatial, layout = iter(self.tiling.core), self.layout
        return tuple(
            next(spatial) if a in SPATIAL else layout.size("S") if a == "S" else 1
            for a in layout.axes
        )

    @property
    def joined(self) -> list[int]:
        """The axes along which frames are solved together."""
        return joined_axes(self.layout, self.recipe)

    def windows(self) -> list[Sequence[Window]]:
        """Along each axis. Every choice of one from each is a task."""
        overlaps = dict(zip(self.layout.spatial, self.tiling.margins, strict=True))
        return [
            _along(length, None if axis in self.joined else core, overlaps.get(axis, 0))
            for axis, (length, core) in enumerate(zip(self.layout.shape, self.cores, strict=True))
        ]

    def tasks(self, chosen: Mapping[int, Sequence[Window]] | None = None) -> list[Task]:
        """With ``chosen`` windows along some axes, in place of their own.

        Windows that fade into each other come one after another, so that few frames wait.
        """
        along = [(chosen or {}).get(axis, own) for axis, own in enumerate(self.windows())]
        order = [axis for axis in range(len(along)) if axis not in self.joined]
        order += sorted(self.joined, key=lambda axis: -len(along[axis]))
        back = np.argsort(order).tolist()
        return [tuple(task[i] for i in back) for task in product(*(along[i] for i in order))]

    def solve(self, task: Task, part: Source, settings: Settings) -> list[Piece]:
        """The blocks that a task gives, from the ``part`` of the source that it reads."""
        part = part.with_arrays(np.asarray)
        layout, array = part.layout, part.array
        given = [slice(w.given.start - w.read.start, w.given.stop - w.read.start) for w in task]
        first = task[layout.axes.index("C")].read.start if "C" in layout.axes else 0
        given_in_space = tuple(given[axis] for axis in layout.spatial)
        tile, core = with_overlap(given_in_space, self.tiling.overlap, layout.frame_shape, 1)
        if self.joined:
            solved = solve_across(part, self.recipe, first, given, tile, settings)
        else:
            solved = [_solve_alone(part, FrameSolver.of(self.recipe, first, settings), tile)]
        pieces = []
        for index, frame, solution in solved:
            box = [
                slice(i, i + 1) if isinstance(i, int) else whole
                for i, whole in zip(index, given, strict=True)
            ]
            place = tuple(
                slice(b.start + w.read.start, b.stop + w.read.start)
                for b, w in zip(box, task, strict=True)
            )
            share = prod(task[a].shares()[box[a].start - given[a].start] for a in self.joined)
            origin = tuple(task[axis].given.start for axis in self.joined)
            piece = Piece(place, array[*box], frame, solution, float(share), origin)
            pieces.append(piece.cropped(core))
        return pieces

    def run(self, source: Source, tasks: Sequence[Task], settings: Settings) -> Iterator[Piece]:
        """Solve the tasks on this machine, and give each block once it is whole."""
        tiling, fader = self.tiling, Fader()
        is_apart = tiling.largest < _LARGE_FRAME and not self.joined
        threads = min(settings.workers, len(tasks), tiling.at_once) if is_apart else 1
        each = replace(settings, workers=-(-settings.workers // max(threads, 1)))

        def solve(i: int) -> list[Piece]:
            progress = each.part(i / len(tasks), (i + 1) / len(tasks))
            return self.solve(tasks[i], part_of(source, read_by(tasks[i])), progress)

        batch = 1 if threads <= 1 else min(4 * threads, tiling.at_once)
        for first in range(0, len(tasks), batch):
            numbers = range(first, min(first + batch, len(tasks)))
            for pieces in parallel_map(solve, numbers, threads):
                while pieces:
                    yield from fader.add(pieces.pop(0))

    def outputs(self, piece: Piece, kinds: Iterable[str]) -> dict[str, np.ndarray]:
        """A whole block, as each of the `KINDS` asked for."""
        layout = replace(self.layout, shape=piece.array.shape)
        collector = Collector(Source(piece.array, layout, None), self.recipe, False)
        if piece.frame and piece.solution:
            collector.add(next(layout.indices(0)), piece.frame, piece.solution)
            collector.warn_unless_converged()
        return {k: collector.output() if k == "image" else collector.residual() for k in kinds}

    def write(self, source: Source, targets: Mapping[str, Any], settings: Settings) -> None:
        any_valid = False
        for piece in self.run(source, self.tasks(), settings):
            any_valid |= piece.frame is not None
            for kind, block in self.outputs(piece, targets).items():
                targets[kind][piece.place] = block
            del piece, block  # Else they would stay while the next task is solved.
        if not any_valid:
            raise nothing_valid()
        settings.progress(1.0)
