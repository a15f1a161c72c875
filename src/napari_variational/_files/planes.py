"""Numbered files that are the planes of one stack, such as s_1.tif to s_12.tif."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, product
from pathlib import Path

from . import suffix_of
from .bids import with_shared_parameters
from .dataset import UNKNOWN, Dataset
from .lazy import stacked


def _parts(path: Path) -> list[str]:
    """The name without its ending: text at the even places, and numbers at the odd ones."""
    return re.split(r"(\d+)", path.name[: len(path.name) - len(suffix_of(path))])


def _numbers(path: Path) -> tuple[int, ...]:
    return tuple(map(int, _parts(path)[1::2]))


def sequences(paths: Sequence[Path]) -> list[list[Path]]:
    """The groups of files in one folder whose names differ only in numbers, in numeric order."""
    groups = defaultdict(list)
    for path in paths:
        groups[path.parent, suffix_of(path), *_parts(path)[::2]].append(path)
    return [sorted(group, key=_numbers) for group in groups.values() if len(group) > 1]


def stem_of(paths: Sequence[Path]) -> str:
    """What the names of a sequence share."""
    columns = zip(*map(_parts, paths), strict=True)
    return "".join(column[0] for column in columns if len(set(column)) == 1).strip("_-. ")


def _grid(paths: Sequence[Path]) -> tuple[int, ...]:
    """How many values each of the numbers that vary takes. Raises unless all planes are there."""
    found = [_numbers(path) for path in paths]
    if len(set(found)) < len(found):
        raise ValueError("two of its planes have the same number. Remove or rename one.")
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
        parts = _parts(paths[0])
        parts[1::2] = (
            f"{n:0{len(old)}}" for n, old in zip(absent or (), parts[1::2], strict=False)
        )
        what = f"{''.join(parts)}{suffix_of(paths[0])} is missing" if absent else "they are uneven"
        raise ValueError(f"its planes are numbered, and {what}. Give a sequence without gaps.")
    return tuple(len(values) for values in ranges if len(values) > 1)


def joined(paths: Sequence[Path], planes: Sequence[list[Dataset]]) -> Dataset:
    """The images of a sequence as one, with a new first axis for each number that varies."""
    grid, first = _grid(paths), planes[0][0]
    for path, (plane, *more) in zip(paths, planes, strict=True):
        if more or (plane.shape, plane.axes) != (first.shape, first.axes):
            raise ValueError(
                f"{path.name} is not one image of the shape of {paths[0].name}, so they make no "
                "stack. Move it away."
            )
        if (plane.steps, plane.unit) != (first.steps, first.unit):
            raise ValueError(
                f"{path.name} has another pixel size than {paths[0].name}, so they make no stack. "
                "Move it away."
            )
    first = with_shared_parameters(first, [plane for (plane,) in planes])
    array = stacked([plane.array for (plane,) in planes], grid)
    return replace(first, array=array, axes=UNKNOWN * len(grid) + first.axes, nifti_header=None)
