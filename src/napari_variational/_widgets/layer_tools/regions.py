"""Masks, weight maps and noise maps, from other layers onto an image's grid."""

from __future__ import annotations

from math import prod

import numpy as np
from napari.layers import Image, Labels, Layer, Shapes
from scipy import ndimage

from ... import _checks
from ..._run.layout import Array
from .axes import to_world, unit_factor
from .provenance import pixels_of

PAINTED_WEIGHT = 2.0

_LARGEST_RESAMPLED = 1 << 31


def _grid(region: Layer, layer: Image, what: str) -> tuple[tuple[int, ...], np.ndarray]:
    """The shape of the image's last axes, and the matrix from the region's indices to those."""
    if region.ndim > layer.ndim:
        raise ValueError(
            f"The {what} “{region.name}” has more axes than “{layer.name}”. Draw it on that layer."
        )
    first = layer.ndim - region.ndim
    factors = [unit_factor(*pair) for pair in zip(region.units, layer.units[first:], strict=True)]
    to_image = np.linalg.inv(to_world(layer)[first:, first:])
    return (
        tuple(pixels_of(layer).shape[first : layer.ndim]),
        to_image @ np.diag([*factors, 1]) @ to_world(region),
    )


def _resampled(values: Array, region: Layer, layer: Image, what: str, outside: float) -> Array:
    shape, onto_image = _grid(region, layer, what)
    if tuple(values.shape) == shape and np.allclose(onto_image, np.eye(len(onto_image))):
        return values
    if prod(shape) > _LARGEST_RESAMPLED:
        raise ValueError(
            f"The {what} “{region.name}” is on another grid than so large a layer. Resample it."
        )
    return ndimage.affine_transform(
        np.asarray(values, bool if values.dtype == bool else np.float32),
        np.linalg.inv(onto_image),
        output_shape=shape,
        order=0,
        mode="grid-constant",
        cval=outside,
    )


def outlines_on(region: Shapes, layer: Image) -> list[np.ndarray]:
    """Each shape's corners, as indices along the image's last axes."""
    _, onto = _grid(region, layer, "shapes")
    return [np.round(points @ onto[:-1, :-1].T + onto[:-1, -1], 6) for points in region.data]


def _covered(region: Labels | Shapes, layer: Image, what: str) -> Array:
    if isinstance(region, Labels):
        labels = pixels_of(region)
        painted = (labels if hasattr(labels, "dask") else np.asarray(labels)) != 0
        return _resampled(painted, region, layer, what, 0)
    shape, _ = _grid(region, layer, what)
    if not region.nshapes:
        raise ValueError(f"The {what} “{region.name}” is empty. Draw a shape, or choose no {what}.")
    return Shapes(outlines_on(region, layer), shape_type=region.shape_type).to_labels(shape) > 0


def _with_all_axes(values: Array, layer: Image) -> Array:
    values = values if hasattr(values, "dask") else np.asarray(values)
    return values[(*[None] * (layer.ndim - values.ndim), ..., *[None] * layer.rgb)]


def mask_from(region: Labels | Shapes, layer: Image) -> Array:
    """True where a Labels or Shapes layer covers an image."""
    return _with_all_axes(_covered(region, layer, "mask"), layer)


def weight_map_from(region: Image | Labels | Shapes, layer: Image, painted: float) -> Array:
    """An image's own values, or ``painted`` under labels and shapes. It is 1 everywhere else."""
    if not isinstance(region, Image):
        factor = np.float32(_checks.number("painted_weight", painted, 0))
        factors = np.where(_covered(region, layer, "weight map"), factor, np.float32(1))
    elif region.rgb:
        raise ValueError(f"The weight map “{region.name}” is in colour. Choose a grey image.")
    else:
        factors = _resampled(pixels_of(region), region, layer, "weight map", 1)
    return _with_all_axes(factors, layer)


def noise_map_from(region: Image, layer: Image) -> Array:
    """An image's values on the layer's grid, all of which it must cover."""
    if region.rgb and not layer.rgb:
        raise ValueError(f"The noise map “{region.name}” is in colour. Choose a grey image.")
    if region.rgb:
        return pixels_of(region)
    sigmas = _resampled(pixels_of(region), region, layer, "noise map", np.nan)
    if sigmas is not pixels_of(region) and np.isnan(sigmas).any():
        raise ValueError(
            f"The noise map “{region.name}” does not cover “{layer.name}”. Choose one of the same "
            "size, scale and place."
        )
    return _with_all_axes(sigmas, layer)
