"""Assesses a result that goes to a file block by block, and is never whole in memory."""

from typing import Any

import numpy as np

from .._assess.assessment import verdict
from .._assess.pieces import judged_boxes
from .._files.lazy import Window
from .._files.targets import Target
from .._models.interface import corrected, traits
from .._run.layout import Index, Source
from .._run.recipe import Recipe, channel_of
from .._run.result import residual_of


class Excerpts:
    """A target that passes blocks on to another, and keeps the boxes that a verdict rests on."""

    def __init__(self, target: Target, source: Source, dtype: np.dtype) -> None:
        self._target, self._source = target, source
        ranges = (
            self._ranges(index)
            for boxes in judged_boxes(source.layout).values()
            for index, _ in boxes
        )
        self._kept = {box: np.zeros([len(part) for part in box], dtype) for box in ranges}

    def _ranges(self, index: tuple[Any, ...]) -> tuple[range, ...]:
        return tuple(
            range(size)[part] if isinstance(part, slice) else range(part, part + 1)
            for part, size in zip(index, self._source.layout.shape, strict=True)
        )

    def __setitem__(self, window: Window, block: np.ndarray) -> None:
        self._target[window] = block
        given = self._ranges(window)
        for box, kept in self._kept.items():
            both = [
                range(max(a.start, b.start), min(a.stop, b.stop))
                for a, b in zip(box, given, strict=True)
            ]
            if all(both):
                kept[_within(both, box)] = block[_within(both, given)]

    def verdict(self, recipe: Recipe) -> list[str]:
        """What `assess` would say, once every block has passed."""
        layout = self._source.layout

        def read(index: Index) -> list[np.ndarray]:
            array = np.asarray(self._source.array[index])
            image = self._kept[self._ranges(index)].reshape(array.shape)
            parts = [image, residual_of(array, image)]
            channel: Any = index[layout.axes.index("C")] if "C" in layout.axes else 0
            model = channel_of(recipe, channel)[0]
            if traits(model).artefact:  # It is not written, so it is found again.
                parts.append(np.zeros_like(parts[1]))
                whole = self._source.frame(
                    layout.within(index, [slice(None)] * len(layout.spatial))
                )
                if whole:
                    box = slice(None), *(index[axis] for axis in layout.spatial)
                    removed = whole.data - corrected(model, whole).data
                    layout.samples_first(parts[2])[:] = removed[box]
            return parts

        return verdict(layout, recipe, read)


def _within(inner: list[range], outer: tuple[range, ...]) -> Window:
    return tuple(
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True)
    )
