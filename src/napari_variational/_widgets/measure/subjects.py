"""What is measured: an image's layers, each with its result and the recipe that made that."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from napari.layers import Image

from ..._run.layout import Array, Layout, Source
from ..._run.recipe import Recipe
from ..._tiling.tiles import Box
from ..layer_tools import provenance
from ..runs.history import history_of


@dataclass(frozen=True)
class Outcome:
    """A result. Two are equal if they are the same one."""

    name: str = field(compare=False)
    identity: int
    image: Array = field(compare=False)
    window: Box = field(compare=False)
    """The part of the input that ``image`` stands for."""
    recipe: Recipe = field(compare=False)
    read_source: Callable[[], Source] = field(compare=False)
    """Gives the input with the run's mask and maps. It reads those, so it is for the background."""


@dataclass(frozen=True)
class Subject:
    layer: Image
    layout: Layout
    outcome: Outcome | None = None

    @property
    def channel_names(self) -> list[str]:
        count, file = self.layout.size("C"), provenance.file_of(self.layer)
        if count == 1:
            return [self.layer.name]
        stated = file.channel_names if file and len(file.channel_names) == count else [""] * count
        return [name or f"channel {number}" for number, name in enumerate(stated)]


def outcome_of(viewer: Any, layer: Image, layout: Layout) -> Outcome | None:
    """The layer's selected result or else its last, unless the layer has changed since."""
    record = history_of(viewer).last_run(layer)
    if record is None or record.source is not layer:
        return None
    findings, inputs = record.findings, record.findings.inputs
    if not inputs.still_hold() or inputs.layout.axes != layout.axes:
        return None
    name = record.layers[provenance.DENOISED].name
    image = record.result.image
    return Outcome(name, id(image), image, findings.window, findings.recipe, lambda: inputs.source)
