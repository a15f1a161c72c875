"""Remembers what was estimated for a layer, for when the slider or the view moves."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

from ..._models.interface import obstacle_to_tiling
from ..._run.layout import Source
from ..._run.progress import Progress, settings_for
from ..._run.recipe import Recipe
from ..._run.request import Request
from ..._tiling.tiles import Box, noise_levels, reach
from .inputs import Inputs, key_of

_LARGEST_OVERLAP = 256
_LARGEST_WHOLE_FRAME = 1 << 22


def is_cropped(source: Source, window: Box) -> bool:
    """Whether the window cuts through frames, and so needs an overlap."""
    layout = source.layout
    return any(window[axis] != slice(0, layout.shape[axis]) for axis in layout.spatial)


def overlap_for(source: Source, recipe: Recipe, sigmas: Sequence[float]) -> list[int]:
    needed = reach(source.layout, recipe, sigmas, source.largest_weight)
    return [min(extra, _LARGEST_OVERLAP) for extra in needed]


def is_tileable(recipe: Recipe) -> bool:
    return not any(obstacle_to_tiling(model) for model in recipe.models)


def widened(overlap: list[int], source: Source, recipe: Recipe) -> list[int]:
    """To the whole frame for a model that cannot be tiled, unless that would take too long."""
    shape = source.layout.frame_shape
    return overlap if is_tileable(recipe) or prod(shape) > _LARGEST_WHOLE_FRAME else list(shape)


class Estimates:
    """It keeps the last for each layer, so that an image's channels do not push each other out."""

    def __init__(self) -> None:
        self._recipes: dict[object, tuple[object, Recipe]] = {}
        self._sigmas: dict[object, tuple[object, list[float]]] = {}

    def forget(self) -> None:
        self._recipes, self._sigmas = {}, {}

    def recipe(self, inputs: Inputs, request: Request, progress: Progress) -> Recipe:
        plain = replace(request, strength=1.0)
        known, key = self._recipes.get(inputs.layer), (inputs.for_estimates, key_of(plain))
        if known is None or known[0] != key:
            recipe = inputs.informed(plain).recipe(inputs.source, settings_for(None, progress))
            known = self._recipes[inputs.layer] = key, recipe
        return request.strengthened(known[1])

    def overlap(self, inputs: Inputs, recipe: Recipe, progress: Progress) -> list[int]:
        known, key = self._sigmas.get(inputs.layer), (inputs.for_estimates, recipe.noises)
        if known is None or known[0] != key:
            sigmas = noise_levels(inputs.source, recipe, settings_for(None, progress))
            known = self._sigmas[inputs.layer] = key, sigmas
        return overlap_for(inputs.source, recipe, known[1])
