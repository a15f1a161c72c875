"""The layer list: what is on screen, and adding to it without disturbing the user."""

from __future__ import annotations

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from weakref import WeakSet

from napari.layers import Image, Layer

from .provenance import derived_layers

_arranged: list[Any] = []
_brief: WeakSet[Layer] = WeakSet()


@contextmanager
def arranging(viewer: Any) -> Iterator[None]:
    """Meanwhile, what changes in the list is the plugin's doing, and the selection is kept."""
    selected = set(viewer.layers.selection)
    _arranged.append(viewer)
    try:
        yield
    finally:
        kept = {layer for layer in selected if layer in viewer.layers}
        if kept and kept != set(viewer.layers.selection):
            viewer.layers.selection = kept
        _arranged.pop()


def is_arranging() -> bool:
    return bool(_arranged)


def is_on_screen(viewer: Any, source: Image) -> bool:
    """Whether the layer is visible, or something that was computed from it."""
    is_seen = source.visible and source in viewer.layers
    return is_seen or any(layer.visible for layer in derived_layers(viewer, source))


def place_above(viewer: Any, source: Image) -> int:
    """The index just above a source and the results that lie on it."""
    own = derived_layers(viewer, source)
    place = viewer.layers.index(source if source in viewer.layers else own[0]) + 1
    while place < len(viewer.layers) and viewer.layers[place] in own:
        place += 1
    return place


def insert(viewer: Any, layer: Layer, place: int, *, is_brief: bool = False) -> None:
    """A brief layer is one that `remove` will take away again.

    napari collects all garbage when a layer goes, which takes half a second. With the objects that
    are older than the layer frozen, it still frees the layer's own, and takes no time.
    """
    if is_brief:
        if not _brief:
            gc.freeze()
        _brief.add(layer)
    selection = viewer.layers.selection
    selected = list(selection)
    # napari selects a new layer, and would build its controls, and then those of the old ones.
    with arranging(viewer), selection.events.blocker_all():
        viewer.layers.insert(place, layer)
        selection.active = next(iter(selected), None)
        selection.update(selected)


def remove(viewer: Any, layers: Sequence[Layer]) -> None:
    """Those that the user has not deleted already."""
    if present := [layer for layer in layers if layer in viewer.layers]:
        with arranging(viewer), viewer.layers.batched_update():
            for layer in present:
                viewer.layers.remove(layer)
    if _brief:
        _brief.difference_update(layers)
        if not _brief:
            gc.unfreeze()
