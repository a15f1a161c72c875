"""Adds results to a viewer, exactly on top of their source."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.layers import Image, Labels, Shapes
from napari.utils import Colormap

from .._api import denoise
from .._pipeline.plan import ModelLike
from .._pipeline.recipe import Recipe
from .._pipeline.run import Result
from .._tiling.tiles import Box
from . import geometry

_DISPLAY = (
    "attenuation",
    "blending",
    "colormap",
    "contrast_limits",
    "depiction",
    "gamma",
    "interpolation2d",
    "interpolation3d",
    "iso_threshold",
    "opacity",
    "projection_mode",
    "rendering",
)
_PLACE = ("scale", "rotate", "shear", "units", "axis_labels")
_DIVERGING = Colormap(
    ["#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b"], name="blue-white-red"
)


def place_of(source: Image, window: Box | None) -> dict[str, Any]:
    """The geometry that puts a window's pixels on the source's."""
    place = {name: getattr(source, name) for name in _PLACE}
    start = [part.start for part in window or ()][: source.ndim]
    # `translate + scale * start` would be wrong under rotation or shear.
    shift = source.affine.inverse(source.data_to_world(start)) if any(start) else source.translate
    return place | {"translate": np.array(shift), "affine": source.affine.affine_matrix.copy()}


def display_of(source: Image) -> dict[str, Any]:
    display = {name: getattr(source, name) for name in _DISPLAY}
    low, high = display["contrast_limits"]
    return display | {"contrast_limits": (low, high if high > low else low + 1)}


def _signed_display(values: np.ndarray) -> dict[str, Any]:
    sample = values.ravel()[:: max(values.size // 200_000, 1)]
    sizes = np.abs(sample[np.isfinite(sample)])
    limit = float(np.quantile(sizes, 0.995) or sizes.max()) if sizes.size else 0.0
    # A projection's maximum would show the positive half only.
    return {
        "contrast_limits": (-(limit or 1), limit or 1),
        "colormap": _DIVERGING,
        "rendering": "average",
    }


def keep_channels_visible(viewer: Any, source: Image, new: Image) -> None:
    """Move an opaque new layer under the channels that are blended onto its source."""
    stack = viewer.layers
    above = range(stack.index(source) + 1, stack.index(new)) if source in stack else ()
    blended = [place for place in above if stack[place].blending == "additive"]
    if blended and source.blending != "additive":
        stack.move(stack.index(new), blended[0])


def add_result(
    viewer: Any,
    source: Image,
    result: Result,
    window: Box | None = None,
    *,
    residual: bool = True,
    components: bool = False,
) -> None:
    """Add new layers: the residual and components hidden, and the result on top."""
    extras = ({"residual": result.residual} if residual else {}) | (
        result.components if components else {}
    )
    for name, values in {**extras, "denoised": result.image}.items():
        is_signed = name not in ("denoised", *list(result.components)[:1])
        values = values[..., :3] if is_signed and source.rgb else values
        layer = viewer.add_image(
            values,
            name=f"{source.name} {name}",
            rgb=source.rgb,
            multiscale=False,
            visible=name == "denoised",
            metadata={"recipe": result.recipe},
            **place_of(source, window),
            **(_signed_display(values) if is_signed else display_of(source)),
        )
        keep_channels_visible(viewer, source, layer)
        if not is_signed:
            layer.contrast_limits_range = source.contrast_limits_range


def add_denoised(
    viewer: Any,
    layer: Image | str,
    model: ModelLike = "auto",
    *,
    residual: bool = True,
    components: bool = False,
    **options: Any,
) -> Result:
    """Do what the Run button does: denoise a layer, add the new layers, and return the result.

    Parameters
    ----------
    viewer
        A ``napari.Viewer``, or a ``ViewerModel`` without a window.
    layer
        An image layer, or its name.
    residual, components
        Whether to add a layer for what was removed, and for each part of the result.
    options
        The arguments of `denoise`. ``axes`` and ``spacing`` default to the layer's, and ``mask``
        may be a Labels or Shapes layer.
    """
    source = viewer.layers[layer] if isinstance(layer, str) else layer
    if not isinstance(source, Image):
        raise TypeError(f"layer must be an Image layer, but is {type(source).__name__}.")
    options |= layer_options(
        source, model, options.get("axes"), options.get("spacing"), options.get("mask")
    )
    result = denoise(geometry.pixels_of(source), model, **options)
    add_result(viewer, source, result, residual=residual, components=components)
    return result


def layer_options(
    layer: Image, model: ModelLike, axes: str | None, spacing: Any, mask: Any
) -> dict[str, Any]:
    """``axes``, ``spacing`` and ``mask`` for `denoise`, with the gaps filled from the layer."""
    ndim = len(geometry.pixels_of(layer).shape)
    is_recipes = isinstance(model, Recipe) and len(model.axes) == ndim
    if axes is None:
        axes = model.axes if isinstance(model, Recipe) and is_recipes else geometry.axes_of(layer)
    if spacing is None and isinstance(axes, str):
        spacing = geometry.spacing_of(layer, axes.upper())
        # A layer without a calibration takes the recipe's.
        spacing = None if is_recipes and set(spacing) == {1} else spacing
    if isinstance(mask, Labels | Shapes):
        mask = geometry.mask_from(mask, layer)
        mask = mask[(*[None] * (layer.ndim - mask.ndim), ..., *[None] * layer.rgb)]
    return {"axes": axes, "spacing": spacing, "mask": mask}
