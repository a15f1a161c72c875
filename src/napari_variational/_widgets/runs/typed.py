"""What the user has typed for each layer and each widget. All the widgets read a layer alike."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

from napari.layers import Image
from napari.utils.events import EventEmitter

from ..._noise.description import Noise
from ..._run.layout import SPATIAL, Layout, as_array
from ..layer_tools.axes import are_axes_guessed, axes_of, spacing_of
from ..layer_tools.provenance import pixels_of
from ..spelling import typed_numbers

changed = EventEmitter(type_name="changed")
"""Called by whoever has changed a `Typed`."""


@dataclass
class Typed:
    """What the user typed for a layer, where that differs from what the layer says."""

    ndim: int
    axes: str | None = None
    spacings: dict[str, str] = field(default_factory=dict)
    """By the spatial letters that each is for."""
    noise: dict[str, str] = field(default_factory=dict)
    """The text for "sigma", "gain" and "offset"."""
    measured: tuple[Noise, ...] = ()
    """An estimate for each channel, which ``noise`` then only summarises."""


_typed: WeakKeyDictionary[Image, Typed] = WeakKeyDictionary()
_settings: WeakKeyDictionary[Any, dict[type, dict[str, Any]]] = WeakKeyDictionary()


def typed_for(layer: Image) -> Typed:
    ndim = len(pixels_of(layer).shape)
    if layer not in _typed or _typed[layer].ndim != ndim:
        _typed[layer] = Typed(ndim)
    return _typed[layer]


def last_settings(viewer: Any, kind: type) -> dict[str, Any]:
    """The values with which that kind of widget was closed in a viewer."""
    return _settings.setdefault(viewer, {}).setdefault(kind, {})


def spatial_letters(axes: str) -> str:
    return "".join(letter for letter in axes.upper() if letter in SPATIAL)


def is_guess(layer: Image) -> bool:
    """Whether neither the layer nor the user says what its axes are."""
    return are_axes_guessed(layer) and typed_for(layer).axes is None


def layout_of(layer: Image, like: Image) -> Layout:
    """What was typed for ``like`` also serves a layer of its shape that has nothing typed."""
    shape = as_array(pixels_of(layer)).shape
    typed = [typed_for(it) for it in (layer, like) if pixels_of(it).shape == shape]
    axes = next((it.axes for it in typed if it.axes is not None), None)
    axes = (axes_of(layer) if axes is None else axes).strip()
    letters = spatial_letters(axes)
    texts = [it.spacings[letters] for it in typed if letters in it.spacings]
    spacing = typed_numbers("Spacing", texts[0]) if texts else spacing_of(layer, axes.upper())
    return Layout.of(shape, axes, spacing)
