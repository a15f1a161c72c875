"""Numbered files that are the planes of one stack, such as s_1.tif to s_12.tif."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise, product
from pathlib import Path

from .._messages import bad_file
from . import suffix_of
from .bids import with_shared_parameters
from .dataset import UNKNOWN, Dataset
from .lazy import stacked, turned

_NUMBER = r"((?:^-|(?<=[_=])-)?\d+)"  # A hyphen that separates nothing is a sign, as in z_-4.
_SIGNED_NUMBER = r"(-?\d+)"
_AXIS_NAMES = {
    **dict.fromkeys(("t", "time", "frame", "tp"), "T"),
    **dict.fromkeys(("z", "slice"), "Z"),
    **dict.fromkeys(("c", "ch", "channel", "w"), "C"),
}


def _split(path: Path, number: str) -> list[str]:
    return re.split(number, path.name[: len(path.name) - len(suffix_of(path))])


def _parts(paths: Sequence[Path]) -> list[list[str]]:
    """Each name without its ending: text at the even places, and numbers at the odd ones.

    A hyphen is a sign too where the numbers run up to a 0 that has none, as in z-2, z-1, z0.
    """
    names = [_split(path, _NUMBER) for path in paths]
    signed = [_split(path, _SIGNED_NUMBER) for path in paths]
    for place in range(1, len(names[0]), 2):
        if any(its[place].isdecimal() and int(its[place]) == 0 for its in signed):
            for name, its in zip(names, signed, strict=True):
                name[place - 1 : place + 1] = its[place - 1 : place + 1]
    return names


def _numbers(parts: Sequence[str]) -> tuple[int, ...]:
    return tuple(map(int, parts[1::2]))


def sequences(paths: Sequence[Path]) -> list[list[Path]]:
    """The groups of files in one folder whose names differ only in numbers, in numeric order."""
    alike = defaultdict(list)
    for path in paths:
        alike[path.parent, suffix_of(path), *_split(path, _SIGNED_NUMBER)[::2]].append(path)
    groups = defaultdict(list)
    for key, members in alike.items():
        for path, parts in zip(members, _parts(members), strict=True):
            groups[key, *parts[::2]].append((_numbers(parts), path))
    return [[path for _, path in sorted(group)] for group in groups.values() if len(group) > 1]


def stem_of(paths: Sequence[Path]) -> str:
    """What the names of a sequence share."""
    columns = zip(*_parts(paths), strict=True)
    return "".join(column[0] for column in columns if len(set(column)) == 1).strip("_-. ")


def _grid(paths: Sequence[Path]) -> tuple[int, ...]:
    """How many values each of the numbers that vary takes. Raises unless all planes are there."""
    found = list(map(_numbers, _parts(paths)))
    if len(set(found)) < len(found):
        raise bad_file("two of its planes have the same number.", "Remove or rename one.")
    ranges = []
    for column in zip(*found, strict=True):
        values = sorted(set(column))
        step = min((b - a for a, b in pairwise(values)), default=1)
        ranges.append(range(values[0], values[-1] + 1, step))
    present = set(found)
    absent = next((numbers for numbers in product(*ranges) if numbers not in present), None)
    if absent is not None or not all(
        n in r for own in found for n, r in zip(own, ranges, strict=True)
    ):
        parts = _parts(paths)[0]
        parts[1::2] = (
            f"{n:0{len(old)}}" for n, old in zip(absent or (), parts[1::2], strict=False)
        )
        what = f"{''.join(parts)}{suffix_of(paths[0])} is missing" if absent else "they are uneven"
        raise bad_file(f"its planes are numbered, and {what}.", "Give a sequence without gaps.")
    return tuple(len(values) for values in ranges if len(values) > 1)


def _varying(paths: Sequence[Path]) -> list[tuple[str, set[str]]]:
    """For each number that varies, the text before it and its spellings."""
    columns = list(zip(*_parts(paths), strict=True))
    pairs = zip(columns[::2], columns[1::2], strict=False)
    return [(texts[0], set(numbers)) for texts, numbers in pairs if len(set(map(int, numbers))) > 1]


def _letter(text: str) -> str:
    """The axis that the word before a number names, as in s_z0 and s_time-3."""
    word = re.search(r"([a-z]*)[-_= ]?$", text.lower())
    return _AXIS_NAMES.get(word[1] if word else "", UNKNOWN)


def _doubts(paths: Sequence[Path]) -> Iterator[str]:
    for text, numbers in _varying(paths):
        is_count = any(number.startswith("0") for number in numbers)
        if text.endswith("-") and _letter(text) in "ZT" and not is_count:
            low, high = min(numbers, key=int), max(numbers, key=int)
            yield (
                f"the hyphen in its names is not taken as a minus sign, so the planes run from "
                f"-{low} to -{high}. If those are negative numbers, the stack is reversed: write "
                f"them as _-{high} to _-{low}."
            )


def in_order(stack: Dataset, axes: str | None) -> Dataset:
    """A `joined` stack, with each axis that its names label where ``axes`` has that letter.

    Any other dataset comes back as it is.
    """
    count, settled = stack.numbered_axes, replace(stack, numbered_axes=0)
    letters, wanted = stack.axes[:count], (axes or "").upper()[:count]
    named = letters.replace(UNKNOWN, "")
    if not named or len(wanted) < count or any(wanted.count(letter) != 1 for letter in named):
        return settled
    others = (axis for axis, letter in enumerate(letters) if letter == UNKNOWN)
    order = [letters.index(letter) if letter in named else next(others) for letter in wanted]
    order += range(count, len(stack.axes))
    moved = "".join(stack.axes[axis] for axis in order)
    return replace(settled, array=turned(stack.array, order), axes=moved)


def joined(paths: Sequence[Path], planes: Sequence[list[Dataset]]) -> Dataset:
    """The images of a sequence as one, with a new first axis for each number that varies."""
    grid, first = _grid(paths), planes[0][0]
    for path, (plane, *more) in zip(paths, planes, strict=True):
        if more or (plane.shape, plane.axes) != (first.shape, first.axes):
            raise bad_file(
                f"{path.name} is not one image of the shape of {paths[0].name}, so they make no "
                "stack.",
                "Move it away.",
            )
        if (plane.steps, plane.unit) != (first.steps, first.unit):
            raise bad_file(
                f"{path.name} has another pixel size than {paths[0].name}, so they make no stack.",
                "Move it away.",
            )
    first = with_shared_parameters(first, [plane for (plane,) in planes])
    array = stacked([plane.array for (plane,) in planes], grid)
    axes = "".join(_letter(text) for text, _ in _varying(paths)) + first.axes
    named = axes.replace(UNKNOWN, "")
    if len(grid) == 1 or len(set(named)) < len(named):  # A lone number has no order to get wrong.
        axes = UNKNOWN * len(grid) + first.axes
    stack = replace(first, array=array, axes=axes, numbered_axes=len(grid), nifti_header=None)
    return stack.with_remarks(*_doubts(paths))
