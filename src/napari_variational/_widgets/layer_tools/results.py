"""Makes layers of results, which lie exactly on their source and look like it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils import Colormap

from ..._run.result import Result
from ..._tiling.tiles import Box
from .provenance import DENOISED, KEY, RESIDUAL, derived_from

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
DIVERGING = Colormap(["#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b"], name="blue-white-red")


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
        "colormap": DIVERGING,
        "rendering": "average",
        "blending": "translucent",
        "opacity": 1.0,
    }


def keep_channels_visible(viewer: Any, source: Image, new: Image) -> None:
    """Move an opaque new layer under the channels that are blended onto its source."""
    stack = viewer.layers
    above = range(stack.index(source) + 1, stack.index(new)) if source in stack else ()
    blended = [place for place in above if stack[place].blending == "additive"]
    if blended and source.blending != "additive":
        stack.move(stack.index(new), blended[0])


def outputs_of(result: Result, residual: bool, components: bool) -> dict[str, np.ndarray]:
    """The arrays that become layers, by their roles, from the bottom up."""
    extras = {RESIDUAL: result.residual} if residual else {}
    return extras | (result.components if components else {}) | {DENOISED: result.image}


def output(
    source: Image, result: Result, role: str, window: Box | None
) -> tuple[np.ndarray, dict[str, Any]]:
    """One of `outputs_of`, and the keywords for its layer."""
    values = outputs_of(result, True, True)[role]
    is_picture = role in (DENOISED, *list(result.components)[:1])
    values = values[..., :3] if source.rgb and not is_picture else values
    display = display_of(source) if is_picture else _signed_display(values)
    metadata = {"recipe": result.recipe, KEY: derived_from(source, role)}
    kind = {"rgb": source.rgb, "multiscale": False, "metadata": metadata}
    return values, kind | place_of(source, window) | display


def is_signed(layer: Image) -> bool:
    return bool(layer.colormap.name == DIVERGING.name)


def match_range(layer: Image, source: Image) -> None:
    """Give a layer that has its source's contrast the same slider too."""
    if not is_signed(layer) and layer.contrast_limits == source.contrast_limits:
        assign(layer, {"contrast_limits_range": source.contrast_limits_range})


def blend_as_channels(pairs: Sequence[tuple[Image, Image]]) -> None:
    """Give each (source, residual) the source's colour, since one would cover the others.

    They are dimmed until zero in all of them adds up to no more than mid-grey.
    """
    for source, layer in (pair for pair in pairs if is_signed(pair[1])):
        brightest = np.sum([its.colormap.colors[-1, :3] for its, _ in pairs], axis=0).max()
        look = {"colormap": source.colormap, "opacity": 1 / max(float(brightest), 1)}
        assign(layer, look | {"blending": "additive"})


def assign(layer: Image, settings: dict[str, Any]) -> None:
    """Set those of a layer's attributes that differ, since napari redraws for each one set."""
    for name, value in settings.items():
        old = layer.affine.affine_matrix if name == "affine" else getattr(layer, name)
        if not (np.array_equal(old, value) if isinstance(old, np.ndarray | list) else old == value):
            setattr(layer, name, value)


def noise_map_layer(source: Image, sigmas: np.ndarray) -> Image:
    sample = sigmas.ravel()[:: max(sigmas.size // 200_000, 1)]
    return Image(
        sigmas,
        name=f"{source.name} noise σ",
        rgb=source.rgb,
        multiscale=False,
        colormap="viridis",
        # From zero, so that even noise looks even.
        contrast_limits=(0, float(np.max(sample, where=np.isfinite(sample), initial=0)) or 1),
        metadata={KEY: derived_from(source, "noise map")},
        **place_of(source, None),
    )
