"""Settles what a dataset's axes are, from the user's word, the file's, and at last a guess."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._files import planes
from .._files.bids import with_axes_renamed
from .._files.dataset import UNKNOWN, Dataset, completed
from .._messages import Message, Setting
from .._run.layout import SPATIAL, checked_axes, checked_spacing, default_axes


def labelled(
    dataset: Dataset, axes: str | None, spacing: Sequence[float] | None, likely: str | None = None
) -> Dataset:
    """The dataset with every axis named, and a remark for each guess.

    The user's ``axes`` come first, then the file's, then the ``likely`` ones. The user's
    ``spacing``, ordered as for `in_array_order`, gives the steps that the file lacks, and changes
    none that it states.
    """
    dataset = planes.in_order(dataset, axes)
    letters = axes or dataset.axes
    if axes is None and UNKNOWN in dataset.axes:
        letters = likely if likely and len(likely) == len(dataset.axes) else _guess(dataset)
        unnamed = " and ".join(
            str(n) for a, n in zip(dataset.axes, dataset.shape, strict=True) if a == UNKNOWN
        )
        if len(dataset.axes) > 2 and letters != likely:
            dataset = dataset.with_remarks(
                Message(
                    f"the file does not say whether its axis of {unnamed} is depth, time or "
                    f"channels. It is taken as {letters}.",
                    ("If that is wrong, ", Setting("axes"), "."),
                    kind="axes",
                )
            )
    dataset = _renamed(dataset, checked_axes(letters, len(dataset.shape)))
    if axes is None and _has_noisy_alpha(dataset):
        dataset = dataset.with_remarks(
            Message(
                f"the last of its {dataset.size('S')} samples is taken as alpha and is not "
                "denoised, but it looks noisy.",
                ("If it is a channel, ", Setting("axes", dataset.axes.replace("S", "C")), "."),
                kind="axes",
            )
        )
    spacing = in_array_order(spacing, dataset.axes, axes)
    return dataset if spacing is None else _spaced(dataset, spacing)


def in_array_order(
    spacing: Sequence[float] | None, letters: str, axes: str | None
) -> Sequence[float] | None:
    """The user's spacing for an array with those ``letters``.

    It runs Z, Y, X however a file orders its axes, unless the user has named the ``axes``.
    """
    if spacing is None or axes:
        return spacing
    checked_spacing(spacing, letters)
    own = [letter for letter in letters if letter in SPATIAL]
    given = dict(zip(sorted(own, reverse=True), spacing, strict=True))
    return [given[letter] for letter in own]


def _guess(dataset: Dataset) -> str:
    if set(dataset.axes) == {UNKNOWN}:
        return default_axes(dataset.shape)
    return completed(dataset.axes, default_axes((2,) * min(len(dataset.axes.strip("S")), 5)))


def _renamed(dataset: Dataset, axes: str) -> Dataset:
    """Under new letters. An axis that stays spatial keeps its own step and place."""
    pairs = zip(axes, dataset.axes, strict=True)
    was = {new: old for new, old in pairs if new in SPATIAL and old in SPATIAL}
    was |= {a: a for a in SPATIAL + "T" if a not in was and a not in was.values()}
    steps, origin = (
        {new: its[old] for new, old in was.items() if old in its}
        for its in (dataset.steps, dataset.origin)
    )
    affine = dataset.affine
    if affine is not None:
        unused = iter(a for a in "XYZ" if a not in was.values())
        affine = affine[:, [*("XYZ".index(was.get(a) or next(unused)) for a in "XYZ"), 3]]
    renamed = replace(dataset, axes=axes, steps=steps, origin=origin, affine=affine)
    renamed = replace(renamed, bids=with_axes_renamed(dataset.bids, was))
    return renamed.with_channels(dataset.channel_names)


def _spaced(dataset: Dataset, spacing: Sequence[float]) -> Dataset:
    checked_spacing(spacing, dataset.axes)
    letters = [letter for letter in dataset.axes if letter in SPATIAL]
    given = dict(zip(letters, map(float, spacing), strict=True))
    # Steps without a unit or a place are only ratios, which the user's replace.
    is_calibrated = dataset.unit or dataset.affine is not None or dataset.steps.get("X", 1) != 1
    known = next((a for a in "XYZ" if a in given and a in dataset.steps), None)
    if not is_calibrated or known is None:
        return replace(dataset, steps=dataset.steps | given)
    scale = dataset.steps[known] / given[known]
    return replace(dataset, steps={a: step * scale for a, step in given.items()} | dataset.steps)


def _has_noisy_alpha(dataset: Dataset) -> bool:
    """True alpha is flat or smooth, while noise turns up and down from pixel to pixel."""
    if dataset.size("S") not in (2, 4) or dataset.size("X") < 3:
        return False
    middle = tuple(
        -1 if a == "S" else slice(max(n // 2 - 64, 0), n // 2 + 64) if a in "YX" else n // 2
        for a, n in zip(dataset.axes, dataset.shape, strict=True)
    )
    slopes = np.diff(np.asarray(dataset.array[middle], float))
    return bool(np.mean(slopes[..., 1:] * slopes[..., :-1] < 0) > 0.15)
