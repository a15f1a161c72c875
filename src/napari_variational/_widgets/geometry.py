"""What a layer's axes mean, where it lies in the world, and which part of it is on screen."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer, Shapes
from scipy import ndimage

from .._files import format_of, tiff
from .._files.dataset import UNKNOWN, Dataset, completed
from .._pipeline.layout import SPATIAL, Array, Layout, default_axes
from .._pipeline.recipe import Recipe
from .._tiling.tiles import Box

SCOPES = ("everything", "current volume", "current slice")

_LARGEST_VIEW = {2: 1024, 3: 160}  # The longest side of a preview, by the axes on display.
_ROLES = {
    "time": "T",
    "frame": "T",
    "channel": "C",
    "ch": "C",
    "depth": "Z",
    "plane": "Z",
    "slice": "Z",
}
_ROLES |= {letter.lower(): letter for letter in "TCZYX"}


def pixels_of(layer: Layer) -> Array:
    """The layer's data at full resolution."""
    return layer.data[0] if getattr(layer, "multiscale", False) else layer.data


def _origin_of(layer: Image) -> Dataset | None:
    """Axes and spacing from a result's recipe, or from the TIFF whose reader drops them."""
    recipe, shape = layer.metadata.get("recipe"), pixels_of(layer).shape
    if isinstance(recipe, Recipe) and len(recipe.axes) == len(shape):
        letters = [letter for letter in recipe.axes if letter in SPATIAL]
        return Dataset(None, recipe.axes, dict(zip(letters, recipe.spacing, strict=True)))
    if layer.source.path and format_of(Path(layer.source.path)) is tiff:
        with suppress(Exception):  # The file may have gone, or changed.
            dataset = tiff.describe(Path(layer.source.path))
            sizes = [
                n for n, letter in zip(dataset.shape, dataset.axes, strict=True) if letter != "C"
            ]
            if dataset.shape == tuple(pixels_of(layer).shape):
                return dataset
            if sizes == list(pixels_of(layer).shape):  # One channel of a file that was split.
                return replace(dataset, axes=dataset.axes.replace("C", ""))
    return None


def axes_of(layer: Image) -> str:
    """The axes' roles: by the layer's labels, or else by its file, or else by their number."""
    labelled = "".join(_ROLES.get(str(label).lower(), UNKNOWN) for label in layer.axis_labels)
    guessed = "T" * max(layer.ndim - 5, 0) + default_axes((2,) * min(layer.ndim, 5))
    if set(labelled) == {UNKNOWN} and (dataset := _origin_of(layer)):
        labelled = dataset.axes
    return completed(labelled, guessed) + "S" * (len(labelled) < len(pixels_of(layer).shape))


def _factor(unit: Any, target: Any) -> float:
    """How many of ``target`` make one ``unit``, or 1 if they measure different things."""
    return float((1 * unit).to(target).magnitude) if unit.is_compatible_with(target) else 1.0


def to_world(layer: Layer) -> np.ndarray:
    """The homogeneous matrix from the layer's indices to its world coordinates."""
    points = [layer.data_to_world(point) for point in np.eye(layer.ndim + 1, layer.ndim)]
    matrix = np.eye(layer.ndim + 1)
    matrix[:-1] = np.transpose(points)
    matrix[:-1, :-1] -= matrix[:-1, -1:]
    return matrix


def spacing_of(layer: Image, axes: str) -> tuple[float, ...]:
    """The distance between pixels along the spatial ones of ``axes``."""
    spatial = [axis for axis, letter in enumerate(axes) if letter in SPATIAL]
    if max(spatial, default=0) >= layer.ndim or not spatial:
        return (1.0,) * len(spatial)
    factors = [_factor(unit, layer.units[spatial[-1]]) for unit in layer.units]
    steps = np.linalg.norm(to_world(layer)[:-1, :-1] * np.c_[factors], axis=0)[spatial]
    if np.allclose(layer.scale, 1) and np.allclose(steps, 1) and (dataset := _origin_of(layer)):
        return tuple(dataset.spacing(axes))
    return tuple(float(f"{step:.10g}") for step in steps)


def _to_data(viewer: Any, layer: Image, point: np.ndarray) -> np.ndarray:
    """A point of the viewer's world, which may be in another layer's units, as indices."""
    own = point[-layer.ndim :]
    if viewer.dims.units is not None:
        own = own * [
            _factor(*pair)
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
        for axis, at in enumerate(_to_data(viewer, layer, _centre(viewer))):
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
        corners.append(_to_data(viewer, layer, point))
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


def mask_from(region: Labels | Shapes, layer: Image) -> Array:
    """True where a Labels or Shapes layer covers an image, over the image's last axes."""
    if region.ndim > layer.ndim:
        raise ValueError(
            f"The mask “{region.name}” has more axes than “{layer.name}”. Draw it on that layer."
        )
    shape = tuple(pixels_of(layer).shape[layer.ndim - region.ndim : layer.ndim])
    factors = [
        _factor(*pair) for pair in zip(region.units, layer.units[-region.ndim :], strict=True)
    ]
    last = slice(layer.ndim - region.ndim, None)
    onto_image = (
        np.linalg.inv(to_world(layer)[last, last]) @ np.diag([*factors, 1]) @ to_world(region)
    )
    if isinstance(region, Shapes):
        if not region.nshapes:
            raise ValueError(f"The mask “{region.name}” is empty. Draw a shape, or choose no mask.")
        outlines = [points @ onto_image[:-1, :-1].T + onto_image[:-1, -1] for points in region.data]
        moved = Shapes([np.round(points, 6) for points in outlines], shape_type=region.shape_type)
        return moved.to_labels(shape) > 0
    labels = pixels_of(region)
    if tuple(labels.shape) == shape and np.allclose(onto_image, np.eye(len(onto_image))):
        return (labels if hasattr(labels, "dask") else np.asarray(labels)) != 0
    if prod(shape) > 1 << 31:
        raise ValueError(
            f"The mask “{region.name}” is on another grid than so large a layer. Resample it."
        )
    covered = np.asarray(labels) != 0
    return ndimage.affine_transform(
        covered, np.linalg.inv(onto_image), output_shape=shape, order=0, mode="grid-constant"
    )
