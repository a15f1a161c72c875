"""Everything about the layers that decides a result, as one value."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Image, Labels, Layer

from ..._run.layout import Array, Layout, Source
from ..._run.recipe import Recipe
from ..._run.request import Request
from ..layer_tools import regions
from . import typed
from .known_noise import KnownNoise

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
    like: Image = field(compare=False)
    """The layer that the controls named, whose typed axes and spacing may have served."""
    are_axes_guessed: bool = field(default=False, compare=False)
    mask: Any = None
    weight_map: Any = None
    painted_weight: float = regions.PAINTED_WEIGHT
    noise_map: Any = None
    known: KnownNoise | None = None
    edits: tuple[int, ...] = ()
    """`edits_of` each of `layers`."""

    def as_now(self) -> Inputs:
        return replace(self, edits=tuple(map(edits_of, self.layers)))

    def still_hold(self) -> bool:
        """Whether the layers are unchanged, and the image still has those axes and spacing."""
        try:
            old, new = self.layout, typed.layout_of(self.layer, self.like)
        except (ValueError, TypeError):
            return False
        is_alike = old.axes == new.axes and np.allclose(old.spacing, new.spacing)
        return is_alike and self == self.as_now()

    def informed(self, request: Request) -> Request:
        """The request with any known noise. That may read pixels, so ask in the background."""
        if self.known is None or isinstance(request.model, Recipe):
            return request
        return replace(request, noise=self.known.noises(self.source, str(request.noise)))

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


def key_of(request: Request) -> tuple[Request, object]:
    """Equal for equal requests. Those cannot be compared themselves once a PSF is an array."""

    def plain(psf: object) -> object:
        if isinstance(psf, np.ndarray):
            return psf.shape, psf.tobytes()
        return tuple(map(plain, psf)) if isinstance(psf, list | tuple) else psf

    return replace(request, psf=None), plain(request.psf)


def in_words(layout: Layout) -> str:
    """Such as "3-D, spacing 2 : 1 : 1, 5 time points"."""
    words = f"{len(layout.spatial)}-D{' colour' * (layout.samples > 1)}"
    if len(layout.spatial) == 3 or max(layout.spacing) > 1:
        words += ", spacing " + " : ".join(f"{step:.3g}" for step in layout.spacing)
    counts = {"time points": layout.size("T"), "channels": layout.size("C")}
    return ", ".join([words, *(f"{count} {what}" for what, count in counts.items() if count > 1)])
