"""A file has one recipe for all its channels, and each channel's layer has its own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._models import Hybrid
from ..._models.interface import weight_names
from ..._noise.description import Noise
from ..._run.blur import Blur
from ..._run.recipe import Recipe, with_channels


def of_channel(recipe: Recipe, channel: int) -> Recipe:
    """The recipe for one channel by itself, which has no C axis."""
    return replace(
        with_channels(recipe, [channel]),
        channel_names=(),
        axes=recipe.axes.replace("C", ""),
        across=(recipe.across or "").replace("C", ""),
    )


def raw(like: Recipe) -> Recipe:
    """A recipe that changes nothing, and can be joined with ``like``."""
    model = Hybrid() if like.solver == "auto" or like.blurs else like.models[0]
    point = Blur(np.ones((1,) * len(like.spacing)), steps=1, baseline=0, origin="a single point")
    return replace(
        like,
        models=(replace(model, **dict.fromkeys(weight_names(model), 0.0)),),
        noises=(Noise("gaussian", 0),),
        blurs=(point,) if like.blurs else (),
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
    by_channel: dict[str, Any] = {
        name: tuple(entry for recipe in recipes for entry in getattr(recipe, name))
        for name in ("models", "noises", "blurs")
    }
    try:
        together = {replace(r, **by_channel, channel_names=(), axes=axes) for r in recipes}
    except ValueError:  # One channel's solver does not suit another's model, or it has no blur.
        return None
    return together.pop() if len(together) == 1 else None
