"""What a layer's axes mean, and how far apart its pixels are."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from ..._files.dataset import UNKNOWN, completed
from ..._run.layout import SPATIAL, default_axes
from ..._run.recipe import Recipe
from .provenance import file_of, is_derived, pixels_of, provenance_of, recipe_of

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


def _labelled(layer: Image) -> str:
    return "".join(_ROLES.get(str(label).lower(), UNKNOWN) for label in layer.axis_labels)


def axes_of(layer: Image) -> str:
    """The axes' roles: by the layer's labels, or else by its file, or else by their number."""
    letters, ndim, recipe = _labelled(layer), len(pixels_of(layer).shape), recipe_of(layer)
    is_unlabelled = set(letters) == {UNKNOWN}
    # A result has its source's labels, but was made with the axes that the user typed.
    if recipe and (is_unlabelled or is_derived(layer)):
        return recipe.axes
    if is_unlabelled and (file := file_of(layer)) and len(file.axes) == ndim:
        letters = file.axes
    if provenance_of(layer).channel is not None and letters[0] == UNKNOWN not in letters[1:]:
        letters = "C" + letters[1:]  # The reader's channels, which napari has merged again.
    guessed = "T" * max(layer.ndim - 5, 0) + default_axes((2,) * min(layer.ndim, 5))
    return completed(letters, guessed) + "S" * (len(letters) < ndim)


def are_axes_guessed(layer: Image) -> bool:
    """Whether nothing says what the first axis is: no label, no file and no recipe."""
    if recipe_of(layer):
        return False
    if _labelled(layer)[0] != UNKNOWN:
        return provenance_of(layer).are_axes_guessed and _labelled(layer)[0] == "Z"
    file = file_of(layer)
    return file is None or file.axes[0] == UNKNOWN


def axes_under(recipe: Recipe, layer: Image) -> str:
    """The recipe's axes if it has as many, unless the layer's labels give them in another order."""
    own = axes_of(layer)
    is_reordered = UNKNOWN not in _labelled(layer) and sorted(own) == sorted(recipe.axes)
    return recipe.axes if len(recipe.axes) == len(own) and not is_reordered else own


@cache  # pint is slow, and the preview asks many times a second.
def unit_factor(unit: Any, target: Any) -> float:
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
    units = [layer.units[axis] for axis in spatial]
    factors = [unit_factor(unit, units[-1]) for unit in layer.units]
    steps = np.linalg.norm(to_world(layer)[:-1, :-1] * np.c_[factors], axis=0)[spatial]
    if np.allclose(layer.scale, 1) and np.allclose(steps, 1):
        if recipe := recipe_of(layer):
            known = dict(zip((a for a in recipe.axes if a in SPATIAL), recipe.spacing, strict=True))
            return tuple(known.get(axes[axis], known.get("X", 1.0)) for axis in spatial)
        if provenance_of(layer).image_id is None and (file := file_of(layer)):
            return tuple(file.spacing(axes))
    # Seconds say nothing of depth, where the user calls a time axis Z.
    steps[[unit.is_compatible_with("s") for unit in units]] = steps[-1]
    return tuple(float(f"{step:.10g}") for step in steps)
