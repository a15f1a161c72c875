"""A file has one recipe for all its channels, and each channel's layer has its own."""

from collections.abc import Sequence
from dataclasses import replace

from ..._run.recipe import Recipe


def of_channel(recipe: Recipe, channel: int) -> Recipe:
    """The recipe for one channel by itself, which has no C axis."""
    index = channel % len(recipe.models)
    return replace(
        recipe,
        models=(recipe.models[index],),
        noises=(recipe.noises[index],),
        axes=recipe.axes.replace("C", ""),
        across=(recipe.across or "").replace("C", ""),
    )


def with_channel_axis(axes: str, file_axes: str = "") -> str:
    """``axes`` with a C where the file has it, or else before the plane's two axes."""
    if "C" in file_axes and file_axes.replace("C", "") == axes:
        return file_axes
    place = max(len(axes.rstrip("S")) - 2, 0)
    return f"{axes[:place]}C{axes[place:]}"


def joined(recipes: Sequence[Recipe], axes: str) -> Recipe | None:
    """One recipe for an image with ``axes``, or None if its channels' settings differ."""
    if any(len(recipe.models) > 1 or recipe.axes != axes.replace("C", "") for recipe in recipes):
        return None
    models, noises = tuple(r.models[0] for r in recipes), tuple(r.noises[0] for r in recipes)
    try:
        together = {replace(r, models=models, noises=noises, axes=axes) for r in recipes}
    except ValueError:  # One channel's solver does not suit another's model.
        return None
    return together.pop() if len(together) == 1 else None
