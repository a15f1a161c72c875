"""A run's inputs together with what it found. The widgets show figures from here alone."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ... import _notices
from ..._assess.assessment import assess
from ..._assess.findings import Finding
from ..._messages import capitalised, text_of
from ..._models import Hybrid
from ..._models.interface import given_weights
from ..._run.progress import Progress
from ..._run.recipe import Recipe
from ..._run.request import Request, as_model
from ..._run.result import Result
from ..._settings import Settings
from ..._tiling.tiles import Box
from ..._tiling.window import denoise_window, narrowed
from ..layer_tools import viewport
from ..layer_tools.account import Account
from ..spelling import for_widgets
from .estimates import Estimates, is_cropped, widened
from .inputs import Inputs, key_of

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
    def extent(self) -> str:
        """The slice or volume that was run, as in "t 2, z 3". Empty for the whole layer."""
        layout = self.inputs.layout
        parts = zip(layout.axes.lower(), self.window, layout.shape, strict=True)
        return ", ".join(f"{a} {part.start}" for a, part, size in parts if part != slice(0, size))

    @property
    def account(self) -> Account:
        maps = {name: getattr(self.inputs, name) for name in ("mask", "weight_map", "noise_map")}
        is_known = self.inputs.known is not None and not isinstance(self.request.model, Recipe)
        request = replace(self.request, noise=0.0) if is_known else self.request
        verdict = tuple((for_widgets(said), said.is_warning) for said in self.verdict)
        return Account(request.departures(**maps), self.extent, verdict)

    @property
    def role(self) -> str:
        return "deconvolved" if self.recipe.blurs else "denoised"

    @property
    def settings(self) -> str:
        """What is not the default, as in "tgv ×1.5", for a layer's name."""
        model, strength = self.recipe.models[0], self.request.strength
        amount = f"×{strength:.3g}" if strength != 1 else ""
        if isinstance(self.request.model, Recipe):
            amount = f"{given_weights(self.shown.models[0])['weight']:.3g}"
        elif typed := list(given_weights(as_model(self.request.model)).values()):
            amount = ", ".join(f"{weight:.3g}" for weight in typed)
        across = self.recipe.across and f"across {self.recipe.across}"
        return " ".join(filter(None, [model.name * (model.name != Hybrid.name), amount, across]))

    def answers(self, request: Request) -> bool:
        """Whether that request would find the same noise, and the same weights at strength 1."""
        alike = replace(request, strength=self.request.strength, dtype=self.request.dtype)
        return key_of(alike) == key_of(self.request)


def noise_in_words(recipe: Recipe) -> list[str]:
    noises = [(channel, noise) for channel, noise in enumerate(recipe.noises) if noise]
    lines = [
        f"Channel {i}: {noise}" if noises[1:] else capitalised(str(noise)) for i, noise in noises
    ]
    more = len(lines) - _MOST_NOISES
    return lines[:_MOST_NOISES] + [f"and {more} more"] * (more > 0)


def planned(inputs: Inputs, request: Request, estimates: Estimates, progress: Progress) -> Findings:
    """What a run on the whole layer would choose."""
    with _notices.ignored():  # The run reports them.
        recipe = estimates.recipe(inputs, request, progress)
    return Findings(inputs, request, recipe, viewport.everything(inputs.layout))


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
