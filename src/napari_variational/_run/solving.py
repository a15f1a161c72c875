"""Applies a recipe to frames, in two steps: `repair` removes the defects, and `solve` the noise."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._defects import order as defects
from .._defects.base import Smooth
from .._filters.across.window import Amend
from .._filters.richardson_lucy import deconvolved
from .._frame import Frame
from .._models import Model, interface
from .._models.interface import traits
from .._noise.description import Noise
from .._noise.field import Field
from .._noise.spectrum import coarse_share
from .._noise.stabilise import restore
from .._settings import Settings
from .._solvers.convolution import convolved
from .._solvers.deblurring import minimise_blurred
from .._solvers.solution import Solution
from .blur import Blur
from .evening import evened
from .recipe import Recipe, blur_of, channel_of


class FrameSolver(NamedTuple):
    """One channel's share of a recipe."""

    model: Model
    noise: Noise | None
    settings: Settings
    blur: Blur | None = None

    @classmethod
    def of(cls, recipe: Recipe, channel: int, settings: Settings) -> FrameSolver:
        settings = replace(settings, solver=recipe.solver, tol=recipe.tol, max_iter=recipe.max_iter)
        return cls(*channel_of(recipe, channel), settings, blur_of(recipe, channel))

    def denoise(self, frame: Frame) -> Solution:
        """Both steps for one frame."""
        return self.solve(self.repair(frame))

    def repair(self, frame: Frame) -> Frame:
        """The frame without its defects. A model for impulses is given them as they are."""
        self.settings.progress(0.0)
        if self.noise is None or not traits(self.model).is_gaussian:
            return frame
        return defects.repaired(frame, self.noise, self._smoother(self.noise))

    def repair_in_time(self, frames: list[Frame]) -> list[Frame]:
        """Successive repaired frames, without the defects that only a movie shows."""
        if self.noise is None or not self.noise.sigma:
            return frames
        return defects.repaired_in_time(frames, self.noise, self._smoother(self.noise))

    def _smoother(self, usual: Noise) -> Smooth:
        """The model with its weights in proportion to another noise's σ."""

        def smooth(frame: Frame, noise: Noise) -> np.ndarray:
            model = interface.stronger(self.model, noise.sigma / usual.sigma)
            return FrameSolver(model, noise, self.settings.part(0, 0)).denoise(frame).image

        return smooth

    def solve(self, repaired: Frame, amend: Amend | None = None) -> Solution:
        """The solution in the frame's units. A masked pixel keeps its value, if that is finite."""
        self.settings.progress(0.0)
        if repaired.is_empty:
            return Solution(repaired.data.astype(repaired.real_type))
        if self.blur is None:
            solution = self._denoised(repaired, amend, self.settings)
        else:
            solution = self._deconvolved(repaired, amend, self.blur)
        if repaired.valid is not None:
            _put_back(solution, repaired.data, ~repaired.valid & np.isfinite(repaired.data))
        return solution

    def _deconvolved(self, frame: Frame, amend: Amend | None, blur: Blur) -> Solution:
        """A convex model has the blur in its data term. The default denoises first."""
        energy, settings = interface.energy(self.model), self.settings
        if energy:
            solution = minimise_blurred(frame, energy, blur.psf, settings)
        else:
            assert blur.steps is not None
            assert blur.baseline is not None
            solution = self._denoised(frame, amend, settings.part(0, 0.4))
            image = Frame(solution.image, frame.spacing, frame.valid).filled().data
            if image.min() < image.max():
                how = blur.baseline, working_sigma(self.noise, image), blur.steps
                image = deconvolved(image, blur.psf, *how, settings.part(0.4, 1))
            solution.image = image
        is_periodic = bool(energy and energy.periodic)
        solution.blurred = convolved(solution.image, blur.psf, settings.workers, is_periodic)
        return solution

    def _denoised(self, frame: Frame, amend: Amend | None, settings: Settings) -> Solution:
        """Make the noise what the model expects, solve, and return to the frame's units."""
        model, noise = self.model, self.noise
        given = frame if traits(model).follows_noise else evened(frame, model, noise)
        if amend and amend.is_everywhere:
            solution = Solution(given.filled().data)
        else:
            solution = interface.solve(model, given, noise, settings)
        if noise and given.data is not frame.data:
            solution.image = restore(solution.image, frame, noise)
            if solution.components:  # The first is an image in its own right; the rest remains.
                first, second = solution.components
                part = restore(solution.components[first], frame, noise)
                solution.components = {first: part, second: solution.image - part}
        if amend:
            solution.image = amend.apply(frame, solution.image)
        if noise and noise.kind == "rician" and noise.sigma:
            biased = solution.image
            solution.image = Field(frame, noise, settings.workers).without_bias(biased)
            for first in list(solution.components)[:1]:
                solution.components[first] = solution.components[first] - biased + solution.image
        return solution


def working_sigma(noise: Noise | None, image: np.ndarray) -> float:
    """The σ of the coarse noise of (colours, *space), or a trace of its contrast if it has none."""
    if noise and noise.sigma:
        return float(noise.sigma * coarse_share(noise, image.shape[1:]) ** 0.5)
    return 1e-3 * float(image.std(dtype=float)) or 1.0


def _put_back(solution: Solution, data: np.ndarray, where: np.ndarray) -> None:
    """Pixels that the model did not smooth belong to the image and to its first component."""
    parts = list(solution.components.values())
    for part in (solution.image, solution.blurred, *parts[:1]):
        if part is not None:
            np.copyto(part, data, "same_kind", where)
    for part in parts[1:]:
        part[where] = 0
