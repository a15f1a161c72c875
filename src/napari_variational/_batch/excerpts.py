"""Assesses a result that goes to a file block by block, and is never whole in memory."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._assess.assessment import verdict
from .._assess.pieces import judged_boxes
from .._files.lazy import Window
from .._files.targets import Target
from .._models.interface import corrected, traits
from .._run.layout import Index, Layout, Source
from .._run.recipe import Recipe, channel_of
from .._run.result import residual_of

Ranges = tuple[range, ...]


def _ranges(index: tuple[Any, ...], shape: tuple[int, ...]) -> Ranges:
    return tuple(
        range(size)[part] if isinstance(part, slice) else range(part, part + 1)
        for part, size in zip(index, shape, strict=True)
    )


class _Tap:
    """A target that passes blocks on to any other, and keeps the boxes that a verdict rests on."""

    def __init__(self, target: Target | None, layout: Layout, dtype: np.dtype) -> None:
        self._target, self._shape = target, layout.shape
        indices = (index for boxes in judged_boxes(layout).values() for index, _ in boxes)
        ranges = (_ranges(index, layout.shape) for index in indices)
        self._kept = {box: np.zeros([len(part) for part in box], dtype) for box in ranges}

    def __setitem__(self, window: Window, block: np.ndarray) -> None:
        if self._target is not None:
            self._target[window] = block
        given = _ranges(window, self._shape)
        for box, kept in self._kept.items():
            both = [
                range(max(a.start, b.start), min(a.stop, b.stop))
                for a, b in zip(box, given, strict=True)
            ]
            if all(both):
                kept[_within(both, box)] = block[_within(both, given)]

    def __getitem__(self, index: Index) -> np.ndarray:
        return self._kept[_ranges(index, self._shape)]


class Excerpts:
    """The parts of one run's outputs that its verdict needs."""

    def __init__(self, source: Source, recipe: Recipe, types: Mapping[str, np.dtype]) -> None:
        self._source, self._recipe, self._types = source, recipe, types
        self._taps: dict[str, _Tap] = {}

    def tapped(self, targets: Mapping[str, Any]) -> dict[str, Any]:
        """The targets to write to. A deconvolution's residual does not follow from its image."""
        for kind in ("image", "residual") if self._recipe.blurs else ("image",):
            self._taps[kind] = _Tap(targets.get(kind), self._source.layout, self._types[kind])
        return {**targets, **self._taps}

    def verdict(self) -> list[str]:
        """What `assess` would say, once every block has passed."""
        layout, recipe = self._source.layout, self._recipe

        def read(index: Index) -> list[np.ndarray]:
            array = np.asarray(self._source.array[index])
            parts = [tap[index].reshape(array.shape) for tap in self._taps.values()]
            parts += [] if recipe.blurs else [residual_of(array, parts[0])]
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
