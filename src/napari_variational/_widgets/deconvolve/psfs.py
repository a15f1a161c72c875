"""Where a layer's PSFs come from, as values that are quick to make and to compare."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from pathlib import Path
from typing import Any, cast

import numpy as np

from ... import _notices
from ..._batch.psfs import FromFile
from ..._files.dataset import Dataset
from ..._messages import Message, prefixed
from ..._optics.beads import bead_psf
from ..._optics.psf import mended
from ..._run.blur import Blur
from ..._run.layout import SPATIAL, Array, Layout, Source
from ..._run.microscope import Microscope, blurs_of, lacking
from ..._run.recipe import Recipe
from ..._run.request import Request
from ..._settings import Settings

_LARGEST_MEASURED = 1 << 29  # Pixels of a PSF's layer, which is read whole.


@dataclass(frozen=True)
class Grid:
    """An image's spatial axes, in their order."""

    letters: str
    sizes: tuple[int, ...]
    steps: tuple[float | None, ...]
    """In µm, where known."""

    @classmethod
    def of(cls, layout: Layout, steps: Mapping[str, float]) -> Grid:
        letters = "".join(letter for letter in layout.axes if letter in SPATIAL)
        return cls(letters, layout.frame_shape, tuple(map(steps.get, letters)))

    @property
    def size_by_letter(self) -> dict[str, int]:
        return dict(zip(self.letters, self.sizes, strict=True))

    @property
    def known_steps(self) -> dict[str, float]:
        return {a: step for a, step in zip(self.letters, self.steps, strict=True) if step}

    @property
    def is_calibrated(self) -> bool:
        """A single plane needs no depth."""
        return all(step or size == 1 for step, size in zip(self.steps, self.sizes, strict=True))

    def check_plane(self) -> None:
        if not {"Y", "X"} <= set(self.letters):
            raise ValueError(
                f"A PSF needs the axes Y and X, and the image has {self.letters}. "
                "Type the right letters under Options > Axes."
            )


def check_complete(microscopes: Sequence[Microscope], names: Sequence[str], grid: Grid) -> None:
    """Raise an error that names all that is missing."""
    grid.check_plane()
    quoted = [f"“{name}”" for name in names]
    if missing := lacking(microscopes, quoted, grid.size_by_letter, grid.known_steps):
        raise ValueError(
            f"Missing: {'; '.join(missing.values())}. Fill that in, or take the PSF from a layer."
        )


@dataclass(frozen=True)
class Computed:
    """One channel's PSF, from its optics, of which none is missing."""

    microscope: Microscope
    grid: Grid


@dataclass(frozen=True)
class Measured:
    """One channel's PSF, from a layer that shows it or shows beads."""

    name: str
    version: object
    """It differs if the pixels do."""
    pixels: Array = field(compare=False)
    layout: Layout
    channel: int
    own_grid: Grid
    has_beads: bool
    grid: Grid
    """The image's."""


Plan = Computed | Measured


def _volume(plan: Measured) -> np.ndarray:
    """(Z, Y, X) or (Y, X)."""
    layout, letters = plan.layout, plan.own_grid.letters
    frames = prod(n for a, n in zip(layout.axes, layout.shape, strict=True) if a in "TS")
    if frames > 1 or not {"Y", "X"} <= set(letters):
        raise ValueError(
            f"its axes are {layout.axes}. Choose a grey image or stack. If it is one, pick it "
            "under Layer, and type ZYX under Options > Axes."
        )
    if prod(layout.frame_shape) > _LARGEST_MEASURED:
        raise ValueError("it is too large to be read at once. Crop it.")
    values = np.asarray(plan.pixels[next(layout.indices(plan.channel))])
    values = values.reshape(layout.frame_shape)
    values = values.transpose([letters.index(a) for a in "ZYX" if a in letters])
    return values[0] if values.ndim == 3 and len(values) == 1 else values


def _measured(plan: Measured) -> Blur:
    try:
        values = _volume(plan)
        spacing = dict(zip(plan.own_grid.letters, plan.layout.spacing, strict=True))
        steps = [spacing[letter] for letter in "ZYX"[-values.ndim :]]
        psf, remarks = mended(bead_psf(values, steps) if plan.has_beads else values)
    except ValueError as error:
        label = f"The {'beads' if plan.has_beads else 'PSF'} “{plan.name}”: "
        raise ValueError(prefixed(label, error.args[0])) from None
    origin = f"{'measured on the beads in' if plan.has_beads else 'taken from'} {plan.name}"
    found = FromFile((psf,), plan.own_grid.known_steps, origin, tuple(remarks), Path(plan.name))
    grid = plan.grid
    image = Dataset(np.broadcast_to(0, grid.sizes), grid.letters, grid.known_steps, "micrometer")
    (blur,) = cast(list[Blur], found.of(image, None))
    return blur


def _computed(plan: Computed) -> Blur:
    return blurs_of([plan.microscope], [""], plan.grid.size_by_letter, plan.grid.known_steps)[0]


class Blurs:
    """Makes the PSFs, which can take seconds, and keeps the last few."""

    _KEPT = 12

    def __init__(self) -> None:
        self._made: list[tuple[Plan, Blur, list[Message | str]]] = []

    def of(self, plan: Plan) -> Blur:
        """Whatever the user should know of it is a warning, at each call."""
        made = next((it for it in self._made if it[0] == plan), None)
        if made is None:
            with _notices.collected() as caught:
                blur = _computed(plan) if isinstance(plan, Computed) else _measured(plan)
            made = plan, blur, [warning.args[0] for warning in caught]
            self._made = [made, *self._made[: self._KEPT - 1]]
        for remark in made[2]:
            _notices.warn(remark)
        return made[1]


@dataclass(frozen=True)
class Deconvolution(Request):
    """A request whose PSFs are made only with its recipe, and so in the background."""

    psf: tuple[Plan, ...] = ()
    """One for each of the layer's channels."""
    blurs: Blurs = field(default_factory=Blurs, compare=False, repr=False)

    def recipe(self, source: Source, settings: Settings) -> Recipe:
        made: Any = [self.blurs.of(plan) for plan in self.psf]
        return Request.recipe(replace(self, psf=made), source, settings)
