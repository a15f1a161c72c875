"""`add_denoised`, and the script that repeats a widget's run with it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from napari.layers import Image, Labels, Shapes

from .._api import choose_recipe, denoise
from .._run.layout import Source
from .._run.progress import settings_for
from .._run.recipe import Recipe
from .._run.request import ModelLike, Request, open_source
from .._run.result import Result
from .._tiling.tiles import Box, noise_levels
from .._tiling.window import denoise_window, narrowed
from .layer_tools import regions, results
from .layer_tools.axes import axes_of, axes_under, spacing_of
from .layer_tools.provenance import DENOISED, is_mr_magnitude, pixels_of
from .runs.estimates import is_cropped, overlap_for, widened
from .runs.findings import Findings


def add_denoised(
    viewer: Any,
    layer: Image | str,
    model: ModelLike = "auto",
    *,
    residual: bool = True,
    components: bool = False,
    region: Sequence[slice] | None = None,
    painted_weight: float = regions.PAINTED_WEIGHT,
    **options: Any,
) -> Result:
    """Denoise a layer as the Run button does, add the new layers, and return the result.

    Unlike the button, it neither replaces nor hides any layer.

    Parameters
    ----------
    viewer
        A ``napari.Viewer``, or a ``ViewerModel`` without a window.
    layer
        An image layer, or its name.
    model
        As for `denoise`: a name, a model or a recipe.
    residual, components
        Whether to add a layer for what was removed, and for each part of the result.
    region
        A slice for each axis, to denoise only that part. Noise and weights still come from the
        whole layer.
    painted_weight
        The factor under a ``weight_map`` that is a Labels or Shapes layer. Elsewhere it is 1.
    **options
        The arguments of `denoise`. ``axes`` and ``spacing`` default to the layer's, and ``noise``
        to ``"rician"`` for a DICOM MR magnitude image. ``mask`` may be a Labels or Shapes layer,
        ``noise_map`` an Image layer, and ``weight_map`` any of those.

    Returns
    -------
    Result
        What `denoise` returns. Its ``image`` is the new layer's data.

    Examples
    --------
    >>> viewer = napari.Viewer()  # doctest: +SKIP
    >>> viewer.open_sample("napari-variational", "cells")  # doctest: +SKIP
    >>> result = nv.add_denoised(viewer, "cells", strength=1.2)  # doctest: +SKIP
    """
    source = viewer.layers[layer] if isinstance(layer, str) else layer
    if not isinstance(source, Image):
        raise TypeError(f"layer must be an Image layer, but is {type(source).__name__}.")
    options = _filled(options, source, model, painted_weight)
    if region is None:
        result, window = denoise(pixels_of(source), model, **options), None
    else:
        window = _checked_region(region, pixels_of(source).shape)
        result = _denoise_region(source, model, window, options)
    for role in results.outputs_of(result, residual, components):
        values, look = results.output(source, result, role, window)
        added = viewer.add_image(
            values, name=f"{source.name} {role}", visible=role == DENOISED, **look
        )
        results.match_range(added, source)
        if not results.is_signed(added):
            results.keep_channels_visible(viewer, source, added)
    return result


def _filled(
    options: dict[str, Any], layer: Image, model: ModelLike, painted_weight: float
) -> dict[str, Any]:
    """The options, with their gaps filled from the layer and other layers made arrays."""
    axes, spacing, mask, factors = map(options.get, ("axes", "spacing", "mask", "weight_map"))
    if axes is None:
        axes = axes_under(model, layer) if isinstance(model, Recipe) else axes_of(layer)
    if spacing is None and isinstance(axes, str):
        spacing = spacing_of(layer, axes.upper())
        if isinstance(model, Recipe) and len(model.axes) == len(axes) and set(spacing) == {1}:
            spacing = None  # A layer without a calibration takes the recipe's.
    if isinstance(mask, Labels | Shapes):
        mask = regions.mask_from(mask, layer)
    if isinstance(factors, Image | Labels | Shapes):
        factors = regions.weight_map_from(factors, layer, painted_weight)
    if isinstance(sigmas := options.get("noise_map"), Image):
        options = options | {"noise_map": regions.noise_map_from(sigmas, layer)}
    if is_mr_magnitude(layer):
        asked = Request(model, options.get("noise", "auto"))
        options = options | {"noise": asked.for_magnitude_image().noise}
    return options | {"axes": axes, "spacing": spacing, "mask": mask, "weight_map": factors}


def _checked_region(region: object, shape: Sequence[int]) -> Box:
    if isinstance(region, tuple | list) and [type(part) for part in region] == [slice] * len(shape):
        spans = [range(size)[part] for part, size in zip(region, shape, strict=True)]
        if all(span and span.step == 1 for span in spans):
            return tuple(slice(span.start, span.stop) for span in spans)
    raise ValueError(
        f"region is {region!r}, for a layer of shape {tuple(shape)}. Give a slice for each axis, "
        "with no step and at least one pixel."
    )


def _denoise_region(layer: Image, model: ModelLike, window: Box, options: dict[str, Any]) -> Result:
    factors = options.pop("weight_map")
    quietly: dict[str, Any] = {
        name: options[name] for name in options.keys() - {"progress", "memory"}
    }
    recipe = choose_recipe(pixels_of(layer), model, **quietly)
    source: Source = open_source(
        pixels_of(layer), recipe, None, None, options["mask"], factors, options.get("noise_map")
    )
    settings = settings_for(options.get("workers"), options.get("progress"))
    overlap = [0] * len(source.layout.spatial)
    if is_cropped(source, window):
        sigmas = noise_levels(source, recipe, settings.part(0, 0))
        overlap = widened(overlap_for(source, recipe, sigmas), source, recipe)
    result = denoise_window(source, recipe, window, overlap, settings)
    return replace(result, recipe=narrowed(recipe, source, window))


def as_python(runs: Sequence[Findings]) -> str:
    """A script that repeats the runs."""
    lines = ["import numpy as np"] if any(it.is_partial for it in runs) else []
    lines += ["import napari_variational as nv"]
    for findings in runs:
        inputs = findings.inputs
        arguments = ["viewer", repr(inputs.layer.name), "recipe"]
        arguments += ["axes=recipe.axes", "spacing=recipe.spacing"]
        for name in ("mask", "weight_map", "noise_map"):
            if (layer := getattr(inputs, name)) is not None:
                arguments.append(f"{name}=viewer.layers[{layer.name!r}]")
        if isinstance(inputs.weight_map, Labels | Shapes):
            arguments.append(f"painted_weight={inputs.painted_weight!r}")
        if findings.is_partial:
            spans = ", ".join(f"{part.start}:{part.stop}" for part in findings.window)
            arguments.append(f"region=np.s_[{spans}]")
        # A list of numbers goes on one line.
        document = re.sub(
            r"\[[^][{}]*\]", lambda found: re.sub(r"\n *", "", found[0]), findings.recipe.to_json()
        )
        lines += ["", f'recipe = nv.Recipe.from_json("""{document}""")']
        lines += [f"result = nv.add_denoised({', '.join(arguments)})"]
    return "\n".join([*lines, "# Without napari: result = nv.denoise(array, recipe)", ""])
