"""Recipes of other releases: which give another result in this one, and how they are adapted."""

from dataclasses import replace

from .._models import Model
from .._models.interface import scaled, traits
from .._noise.description import Noise
from .._version import __version__
from .recipe import FIRST_RELEASE, Recipe

_FIRST_SHRINKAGE = 0.97  # Of 0.92 to 1.05, its worst loss against 0.1.0 on 18 images is the least.


def _differs(release: str, model: Model, noise: Noise | None) -> bool:
    if noise is None:
        return False
    # What is measured while a frame is denoised, and so is not in the recipe.
    is_measured = noise.unevenness or noise.uneven_spectrum or noise.impulse_density
    if traits(model).follows_noise or is_measured or noise.kind == "speckle":
        return True
    if release in ("0.2.0", "0.3.0"):
        return any(_differs(release, model, part) for part in noise.colours)
    return noise.kind != "gaussian" or bool(noise.law)


def about_release(recipe: Recipe) -> str | None:
    """A warning, unless the recipe gives what it gave in the release that made it."""
    made = recipe.package_version
    pairs = zip(recipe.models, recipe.noises, strict=True)
    if made == __version__ or not any(_differs(made, *pair) for pair in pairs):
        return None
    return (
        f"The recipe was made by napari-variational {made}, and this is {__version__}, whose "
        f"result may differ a little. Install {made} to repeat the run exactly."
    )


def _from_first_release(model: Model, noise: Noise | None) -> Model:
    """Its default filtered shot noise as any other, where today's takes the image to be soft."""
    is_shot = traits(model).follows_noise and noise and noise.gain and not noise.impulse_density
    return scaled(model, _FIRST_SHRINKAGE, ["second_weight"]) if is_shot else model


def adapted(recipe: Recipe) -> Recipe:
    """The recipe that serves this release as well as the given one served its own."""
    if recipe.package_version != FIRST_RELEASE:
        return recipe
    return replace(recipe, models=tuple(map(_from_first_release, recipe.models, recipe.noises)))
