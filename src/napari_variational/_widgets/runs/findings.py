"""A run's inputs together with what it found. The widgets show figures from here alone."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ... import _notices
from ..._assess.assessment import assess
from ..._assess.findings import Finding
from ..._messages import capitalised, text_of
from ..._models import Hybrid
from ..._models.interface import given_weights
from ..._run.recipe import Recipe
from ..._run.request import Request, as_model
from ..._run.result import Result
from ..._settings import Settings
from ..._tiling.tiles import Box
from ..._tiling.window import denoise_window, narrowed
from ..layer_tools import viewport
from .estimates import Estimates, is_cropped, widened
from .inputs import Inputs

NO_NOISE = "No noise was found, so nothing was removed."

_MOST_NOISES = 4


@dataclass(frozen=True)
class Findings:
    inputs: Inputs
    request: Request
    recipe: Recipe
    window: Box
    verdict: tuple[Finding, ...] = ()
    """What looks wrong with the result, each with its remedy."""

    @property
    def shown(self) -> Recipe:
        """The recipe for the channels that lie in the window."""
        return narrowed(self.recipe, self.inputs.source, self.window)

    @property
    def is_partial(self) -> bool:
        return self.window != viewport.everything(self.inputs.layout)

    @property
    def settings(self) -> str:
        """What is not the default, as in "tgv ×1.5", for a layer's name."""
        model, strength = self.recipe.models[0], self.request.strength
        amount = f"×{strength:.3g}" * (strength != 1)
        if isinstance(self.request.model, Recipe):
            amount = f"{given_weights(self.shown.models[0])['weight']:.3g}"
        elif typed := list(given_weights(as_model(self.request.model)).values()):
            amount = ", ".join(f"{weight:.3g}" for weight in typed)
        across = self.recipe.across and f"across {self.recipe.across}"
        return " ".join(filter(None, [model.name * (model.name != Hybrid.name), amount, across]))

    def answers(self, request: Request) -> bool:
        """Whether that request would find the same noise, and the same weights at strength 1."""
        return (
            replace(request, strength=self.request.strength, dtype=self.request.dtype)
            == self.request
        )


def noise_in_words(recipe: Recipe) -> list[str]:
    noises = [(channel, noise) for channel, noise in enumerate(recipe.noises) if noise]
    lines = [
        f"Channel {i}: {noise}" if noises[1:] else capitalised(str(noise)) for i, noise in noises
    ]
    more = len(lines) - _MOST_NOISES
    return lines[:_MOST_NOISES] + [f"and {more} more"] * (more > 0)


def denoise_and_assess(
    inputs: Inputs, request: Request, window: Box, estimates: Estimates, settings: Settings
) -> tuple[Result, Findings]:
    """The work of Run for one layer. The result's recipe is for the channels in the window."""
    source = inputs.source
    share = request.share_of_time(source)
    with _notices.collected() as caught:
        recipe = estimates.recipe(inputs, request, settings.part(0, share).progress)
        overlap = [0] * len(inputs.layout.spatial)
        if is_cropped(source, window):
            near = estimates.overlap(inputs, recipe, settings.part(share, share).progress)
            overlap = widened(near, source, recipe)
        result = denoise_window(source, recipe, window, overlap, settings.part(share, 1))
    result = replace(result, recipe=narrowed(recipe, source, window))
    noises = result.recipe.noises
    is_clean = all(noise and not noise.sigma and not noise.impulse_density for noise in noises)
    verdict = [NO_NOISE] if is_clean and not result.residual.any() else assess(result)
    sentences = map(Finding.of, [*map(text_of, caught), *verdict])
    return result, Findings(inputs, request, recipe, window, tuple(dict.fromkeys(sentences)))
