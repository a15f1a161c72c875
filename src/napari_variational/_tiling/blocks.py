"""A job as independent blocks, each of which is read, solved and written by itself."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._pipeline.layout import SPATIAL, Layout, Source, nothing_valid
from .._pipeline.recipe import Recipe
from .._pipeline.run import Collector, residual_of, solve_frame
from .._settings import Settings
from .tiles import Box, Tiling, grown, plan_tiles

KINDS = ("image", "residual")

_MULTIPLE = 16  # Tiles are multiples of this, so that a file's chunks can divide them.


@dataclass(frozen=True)
class Job:
    """Small enough to be sent with every task. A block is one tile of one frame."""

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
    ) -> Job:
        return cls(
            source.layout, recipe, plan_tiles(source, recipe, budget, settings, _MULTIPLE, chunks)
        )

    @property
    def cores(self) -> tuple[int, ...]:
        """A block's size along each axis of the array."""
        spatial, layout = iter(self.tiling.core), self.layout
        return tuple(
            next(spatial) if a in SPATIAL else layout.size("S") if a == "S" else 1
            for a in layout.axes
        )

    def places(self) -> list[Box]:
        return list(Tiling(self.layout.shape, self.cores, ()).cores())

    def _boxes(self, place: Box) -> tuple[Box, Box]:
        core = tuple(place[axis] for axis in self.layout.spatial)
        return grown(core, self.tiling.overlap, self.tiling.shape, 1)

    def window(self, place: Box) -> Any:
        """What must be read for the block at ``place``."""
        return self.layout.within(place, self._boxes(place)[0])

    def solve(
        self,
        place: Box,
        array: np.ndarray,
        settings: Settings,
        mask: np.ndarray | None = None,
        weight_map: np.ndarray | None = None,
    ) -> Collector:
        """The block at ``place``, from its window of the image, the mask and the weight map."""
        layout, inner = replace(self.layout, shape=array.shape), self._boxes(place)[1]
        kept = array[layout.within((slice(None),) * array.ndim, inner)]
        collector = Collector(
            Source(kept, replace(layout, shape=kept.shape), None), self.recipe, False
        )
        index = next(layout.indices(0))
        frame = Source(array, layout, mask, weight_map).frame(index)
        if frame is not None:
            channel = place[layout.axes.index("C")].start if "C" in layout.axes else 0
            collector.add(index, frame, solve_frame(frame, self.recipe, channel, settings), inner)
            collector.warn_unless_converged()
        return collector

    def outputs(
        self, place: Box, array: Any, kinds: list[str], settings: Settings
    ) -> tuple[bool, dict[str, np.ndarray]]:
        """Whether a window had a valid pixel, and its block of each of the `KINDS` asked for."""
        collector = self.solve(place, np.asarray(array), settings)
        image = collector.output()
        made = {
            kind: image if kind == "image" else residual_of(collector.source.array, image)
            for kind in kinds
        }
        return bool(collector.solved), made

    def write(self, source: Source, targets: Mapping[str, Any], settings: Settings) -> None:
        """Solve the blocks one after another, each on all threads."""
        places, any_valid = self.places(), False
        for i, place in enumerate(places):
            part = settings.part(i / len(places), (i + 1) / len(places))
            is_valid, made = self.outputs(
                place, source.array[self.window(place)], list(targets), part
            )
            any_valid |= is_valid
            for kind, target in targets.items():
                target[place] = made.pop(kind)
        if not any_valid:
            raise nothing_valid()
        settings.progress(1.0)
