"""Which part of a layer is on screen, or in the current slice or volume."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
from napari.layers import Image

from ..._run.layout import Layout
from ..._tiling.tiles import Box
from .axes import unit_factor

SCOPES = ("everything", "current volume", "current slice")

_LARGEST_VIEW = {2: 1024, 3: 160}  # The longest side of a preview, by the axes on display.


def to_data(viewer: Any, layer: Image, point: np.ndarray) -> np.ndarray:
    """A point of the viewer's world, which may be in another layer's units, as indices."""
    own = point[-layer.ndim :]
    if viewer.dims.units is not None:
        own = own * [
            unit_factor(*pair)
            for pair in zip(viewer.dims.units[-layer.ndim :], layer.units, strict=True)
        ]
    return np.array(layer.world_to_data(own))


def displayed_axes(viewer: Any, layer: Image) -> list[int]:
    missing = viewer.dims.ndim - layer.ndim
    return [axis - missing for axis in viewer.dims.order if axis >= missing][
        -viewer.dims.ndisplay :
    ]


def _centre(viewer: Any) -> np.ndarray:
    point = np.array(viewer.dims.point, float)
    point[list(viewer.dims.displayed)] = viewer.scene.camera.center[-len(viewer.dims.displayed) :]
    return point


def everything(layout: Layout) -> Box:
    return tuple(slice(0, size) for size in layout.shape)


def scope_window(viewer: Any, layer: Image, layout: Layout, scope: str) -> Box:
    """The part of a layer that one of the `SCOPES` stands for."""
    window = list(everything(layout))
    if scope != "everything":
        whole = [
            *displayed_axes(viewer, layer),
            *(layout.spatial if scope == "current volume" else ()),
        ]
        for axis, at in enumerate(to_data(viewer, layer, _centre(viewer))):
            if axis not in whole and layout.axes[axis] != "S":
                index = int(np.clip(np.round(at), 0, layout.shape[axis] - 1))
                window[axis] = slice(index, index + 1)
    return tuple(window)


def visible_window(viewer: Any, layer: Image, layout: Layout) -> Box | None:
    """The pixels on screen, or the middle of them if they are too many. None if there are none.

    It goes by the camera, since ``corner_pixels`` is stale until the canvas has drawn.
    """
    window, shown = (
        list(scope_window(viewer, layer, layout, "current slice")),
        displayed_axes(viewer, layer),
    )
    centre, side = _centre(viewer), _LARGEST_VIEW[len(shown)]
    half = np.array(viewer.canvas.size) / viewer.scene.camera.zoom / 2
    half = half if viewer.dims.ndisplay == 2 else np.full(len(viewer.dims.displayed), half.max())
    corners = []
    for signs in product((-1, 1), repeat=len(half)):
        point = centre.copy()
        point[list(viewer.dims.displayed)] += signs * half
        corners.append(to_data(viewer, layer, point))
    for axis in shown:
        start = max(int(np.floor(np.min(corners, axis=0)[axis] + 0.5)), 0)
        stop = min(int(np.ceil(np.max(corners, axis=0)[axis] + 0.5)), layout.shape[axis])
        if start >= stop:
            return None
        start += max(stop - start - side, 0) // 2
        window[axis] = slice(start, min(stop, start + side))
    return tuple(window)


def shape_of(window: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in window)
