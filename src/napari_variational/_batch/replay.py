"""The axes, spacing and order of channels that a recipe runs with.

On the image that it was made from, they are the recipe's, since the user may have overridden the
file's. On any other, the file's own labels and calibration win, with a warning where they differ.
"""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from .._files.dataset import Dataset
from .._files.opening import FileSet
from .._messages import Message, Setting, bad_image
from .._run.layout import SPATIAL, checked_spacing
from .._run.recipe import Recipe, input_of
from .labels import in_array_order, labelled

_SAME_STEP = 1e-4  # Relative. Scanners round the positions that a step is taken from.


def input_digest(fingerprint: bytes, dataset: Dataset) -> str:
    """Of an input's content, and of the geometry that tells the images of one file apart."""
    steps = [float(step) for step in dataset.spacing(dataset.axes)]
    geometry = repr((dataset.axes, [int(size) for size in dataset.shape], steps))
    return hashlib.sha256(fingerprint + geometry.encode()).hexdigest()[:32]


def is_made_from(recipe: Recipe, files: FileSet) -> bool:
    with suppress(Exception):  # Reading the files for the run will report what is wrong.
        fingerprint = files.fingerprint()
        return any(input_digest(fingerprint, its) == input_of(recipe) for its in files.read())
    return False


def overrides(
    recipe: Recipe, dataset: Dataset, axes: str | None, spacing: Sequence[float] | None
) -> tuple[str, Sequence[float] | None]:
    """The axes and spacing that repeat the recipe's run on its own image, but for those given."""
    if axes is None:
        axes, spacing = recipe.axes, in_array_order(spacing, recipe.axes, None)
    if spacing is None and axes.upper() == recipe.axes:
        own = labelled(dataset, axes, None).spacing(recipe.axes)
        if checked_spacing(own, recipe.axes) != recipe.spacing:
            spacing = recipe.spacing
    return axes, spacing


def channel_order(recipe: Recipe, names: Sequence[str]) -> list[int] | None:
    """For each of an image's channels, the recipe's of that name. None goes by position.

    Raises if some names match, but neither their names nor their positions settle the others.
    """
    known = list(recipe.channel_names)
    if len(known) < 2 or not any(names) or known == list(names):
        return None
    if all(name and known.count(name) == 1 for name in names):
        return [known.index(name) for name in names]
    is_moved = any(
        name and name in known and name != own for name, own in zip(names, known, strict=False)
    )
    if is_moved or len(names) != len(known):
        raise bad_image(
            f"The recipe is for the channels {', '.join(known)}, and the image has "
            f"{', '.join(names)}.",
            "Save a recipe from an image that has these channels.",
        )
    return None


def about_channels(recipe: Recipe, names: Sequence[str]) -> Iterator[Message]:
    """A warning if both name their channels, and yet they are matched by position."""
    known = recipe.channel_names
    if known[1:] and any(names) and known != tuple(names) and not channel_order(recipe, names):
        yield Message(
            f"the recipe is for the channels {', '.join(known)}, and the image has "
            f"{', '.join(names)}, so they are matched by position.",
            kind="recipe",
            place="channels",
        )


def _spatial(axes: str) -> list[str]:
    return [letter for letter in axes if letter in SPATIAL]


def about_axes(recipe: Recipe, axes: str) -> Iterator[Message]:
    """A warning if a file's ``axes`` are not the recipe's, give or take times and channels."""
    is_relabelled = len(axes) == len(recipe.axes) and axes != recipe.axes
    if is_relabelled or set(_spatial(axes)) != set(_spatial(recipe.axes)):
        yield Message(
            f"the recipe is for the axes {recipe.axes}, but the file's own labels, {axes}, won.",
            ("To use the recipe's, ", Setting("axes", recipe.axes), ".") if is_relabelled else (),
            kind="recipe",
            place="axes",
        )


def about_across(recipe: Recipe, axes: str) -> Iterator[Message]:
    if lacking := [letter for letter in recipe.across or "" if letter not in axes]:
        names = " or ".join(lacking)
        yield Message(
            f"the recipe denoises across {recipe.across}, but the axes {axes} have no {names}, so "
            "that is left out.",
            kind="recipe",
            place="across",
        )


def about_spacing(recipe: Recipe, dataset: Dataset, axes: str | None) -> Iterator[Message]:
    """A warning if a file's calibration is not the recipe's. ``axes`` are those that were given."""
    letters = _spatial(dataset.axes)
    steps = dict(zip(_spatial(recipe.axes), recipe.spacing, strict=True))
    if set(letters) != set(steps):
        return
    letters = letters if axes else sorted(letters, reverse=True)  # As the option takes them.
    own = checked_spacing(dataset.spacing("".join(letters)), dataset.axes)
    wanted = tuple(steps[letter] for letter in letters)
    if not np.allclose(own, wanted, rtol=_SAME_STEP, atol=0):
        theirs, ours = (":".join(f"{step:.5g}" for step in its) for its in (wanted, own))
        yield Message(
            f"the recipe is for a spacing of {theirs} along {', '.join(letters)}, but the file's "
            f"own calibration, {ours}, won.",
            ("To use the recipe's, ", Setting("spacing", wanted), "."),
            kind="recipe",
            place="spacing",
        )
