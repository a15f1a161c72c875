"""Everything about the layers that decides a result, as one value."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

from napari.layers import Image, Labels, Layer

from ..._run.layout import Array, Layout, Source
from ..layer_tools import regions

_edits: WeakKeyDictionary[Layer, int] = WeakKeyDictionary()


def _count(event: Any) -> None:
    _edits[event.source] += 1


def edits_of(layer: Layer | None) -> int:
    """How often a layer's data has changed since this was first asked, with or without a widget."""
    if layer is None:
        return 0
    if layer not in _edits:
        _edits[layer] = 0
        for name in ("data", "paint") if isinstance(layer, Labels) else ("data",):
            getattr(layer.events, name).connect(_count, position="first")
    return _edits[layer]


@dataclass(frozen=True)
class Inputs:
    """A layer as the controls describe it. What was found for one holds for any that is equal."""

    layer: Image
    layout: Layout
    pixels: Array = field(compare=False)
    are_axes_guessed: bool = field(default=False, compare=False)
    mask: Any = None
    weight_map: Any = None
    painted_weight: float = regions.PAINTED_WEIGHT
    noise_map: Any = None
    edits: tuple[int, ...] = ()
    """`edits_of` each of `layers`."""

    def as_now(self) -> Inputs:
        return replace(self, edits=tuple(map(edits_of, self.layers)))

    @property
    def layers(self) -> list[Layer]:
        every = (self.layer, self.mask, self.noise_map, self.weight_map)
        return [it for it in every if it is not None]

    @property
    def for_estimates(self) -> Inputs:
        """Without the weight map, on which neither the noise nor the automatic weights depend."""
        edits = self.edits if self.weight_map is None else self.edits[:-1]
        return replace(self, weight_map=None, painted_weight=1.0, edits=edits)

    @cached_property
    def source(self) -> Source:
        """It reads the mask and the maps whole, so ask for it in the background."""
        mask = None if self.mask is None else regions.mask_from(self.mask, self.layer)
        factors = None
        if self.weight_map is not None:
            factors = regions.weight_map_from(self.weight_map, self.layer, self.painted_weight)
        sigmas = (
            None if self.noise_map is None else regions.noise_map_from(self.noise_map, self.layer)
        )
        source = Source.of(
            self.pixels, self.layout.axes, self.layout.spacing, mask, factors, sigmas
        )
        return replace(source, are_axes_guessed=self.are_axes_guessed)


def in_words(layout: Layout) -> str:
    """Such as "3-D, spacing 2 : 1 : 1, 5 time points"."""
    words = f"{len(layout.spatial)}-D{' colour' * (layout.samples > 1)}"
    if len(layout.spatial) == 3 or max(layout.spacing) > 1:
        words += ", spacing " + " : ".join(f"{step:.3g}" for step in layout.spacing)
    counts = {"time points": layout.size("T"), "channels": layout.size("C")}
    return ", ".join([words, *(f"{count} {what}" for what, count in counts.items() if count > 1)])
