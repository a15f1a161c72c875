"""Applies a recipe to a window of frames that help each other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._filters.across.window import Series, Window
from .._frame import Frame
from .._kernels.threads import parallel_map
from .._models import Hybrid, Model, interface
from .._models.interface import given_weights, traits
from .._noise.description import Noise
from .._settings import Settings
from .._solvers.solution import Solution
from .layout import Index, Layout, Source
from .recipe import Recipe
from .solving import FrameSolver

BYTES_PER_VALUE = 36
"""The working memory for each pixel of each frame of a window, beside the input."""

_SHARE_OF_TIME = 0.85  # That the window's filter takes. The frames by themselves take the rest.


def joined_axes(layout: Layout, recipe: Recipe) -> list[int]:
    """The axes along which frames help each other. Of several T axes, it is the last."""
    axes = (layout.axes.rindex(letter) for letter in recipe.across or "")
    return [axis for axis in axes if layout.shape[axis] > 1]


class Solved(NamedTuple):
    """One frame's tile and its solution. Both are None if the frame has no valid pixel."""

    at: Index
    frame: Frame | None
    solution: Solution | None


class _Prepared(NamedTuple):
    """One frame's tile, ready for the filters."""

    original: Frame
    repaired: Frame
    artefact: dict[str, np.ndarray]
    """What the model took off ahead of the noise, such as stripes, under the component's name."""


def solve_across(
    part: Source,
    recipe: Recipe,
    first_channel: int,
    wanted: Sequence[slice],
    tile: tuple[slice, ...],
    settings: Settings,
) -> list[Solved]:
    """The ``wanted`` frames of a window, which is all of ``part``, within the spatial ``tile``."""
    indices = [list(part.layout.indices(c)) for c in range(part.layout.size("C"))]
    solvers, rows = [], []
    for c, row in enumerate(indices):
        own = FrameSolver.of(recipe, first_channel + c, settings.part(0, 0))
        solvers.append(own._replace(model=Hybrid(**given_weights(own.model))))
        rows.append(_prepared([part.frame(index) for index in row], own.model, solvers[c], tile))
    window = Window(list(map(_series, rows, solvers)), settings.part(0, _SHARE_OF_TIME))
    places = list(np.ndindex(len(indices), len(indices[0])))
    chosen = [(c, t) for c, t in places if _is_within(indices[c][t], wanted)]
    # A few frames at a time, which take the memory that the window's filter has given back.
    threads = min(settings.workers, len(chosen), max(len(places) // 4, 1))

    def solve(i: int) -> Solved:
        c, t = chosen[i]
        prepared = rows[c][t]
        if prepared is None:
            return Solved(indices[c][t], None, None)
        share = settings.part(_SHARE_OF_TIME, 1).part(i / len(chosen), (i + 1) / len(chosen))
        each = replace(
            solvers[c].settings, workers=settings.workers // threads, progress=share.progress
        )
        solution = solvers[c]._replace(settings=each).solve(prepared.repaired, window.amender(c, t))
        if prepared.artefact:
            solution.components = {traits(recipe.models[0]).parts[0]: solution.image}
            solution.components |= prepared.artefact
        return Solved(indices[c][t], prepared.original, solution)

    return parallel_map(solve, range(len(chosen)), threads)


def _is_within(index: Index, box: Sequence[slice]) -> bool:
    pairs = zip(index, box, strict=True)
    return all(isinstance(i, slice) or part.start <= i < part.stop for i, part in pairs)


def _prepared(
    frames: Sequence[Frame | None], model: Model, solver: FrameSolver, tile: tuple[slice, ...]
) -> list[_Prepared | None]:
    """One channel's frames without the model's artefact and without defects, cut to the tile."""

    def prepare(frame: Frame | None) -> _Prepared | None:
        if frame is None:
            return None
        name = traits(model).artefact
        if name is None:
            return _Prepared(frame, solver.repair(frame), {})
        corrected = interface.corrected(model, frame)
        artefact = np.nan_to_num(frame.filled().data - corrected.filled().data)
        return _Prepared(frame, solver.repair(corrected), {name: artefact[:, *tile]})

    row = parallel_map(prepare, frames, solver.settings.workers)
    noisy = {t: each.repaired for t, each in enumerate(row) if each and _varies(each.repaired)}
    in_time = dict(zip(noisy, solver.repair_in_time(list(noisy.values())), strict=True))
    return [
        each
        and each._replace(
            original=each.original.crop(tile), repaired=in_time.get(t, each.repaired).cut_out(tile)
        )
        for t, each in enumerate(row)
    ]


def _varies(frame: Frame) -> bool:
    return not frame.is_empty and bool(frame.values().min() < frame.values().max())


def _series(row: Sequence[_Prepared | None], solver: FrameSolver) -> Series:
    """The frames that have noise to share."""
    noise = solver.noise or Noise("gaussian", 0)
    level = given_weights(solver.model)["second_weight"]
    is_noisy = noise.sigma > 0 and level > 0
    frames = [
        each.repaired if is_noisy and each and _varies(each.repaired) else None for each in row
    ]
    return Series(frames, noise, level)
