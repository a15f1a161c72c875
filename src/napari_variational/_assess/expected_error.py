"""The error that SURE expects of a recipe, for comparing models without a clean image.

It is the Monte-Carlo form of Ramani, Blu and Unser (2008).
"""

from math import sqrt

import numpy as np

from .._defects.order import defects_in, repaired
from .._models.interface import traits
from .._noise.description import permuted
from .._noise.field import Field
from .._noise.simulate import simulate
from .._run import sampling
from .._run.layout import Source
from .._run.recipe import Recipe, channel_of
from .._run.solving import FrameSolver
from .._settings import Settings

_PIXELS = 300_000
_NUDGE = 0.2


def estimated_error(
    source: Source, recipe: Recipe, channel: int, settings: Settings
) -> float | None:
    """The RMS error that SURE expects of a recipe, or None where SURE does not apply.

    Unlike the SURE that chooses weights, it takes the whole way through stabilising and back, with
    a probe as strong as the noise is at each pixel. So the error is in the image's units.
    """
    model, noise = channel_of(recipe, channel)
    samples = sampling.draw(source, channel, settings.progress)
    if (
        not (traits(model).is_gaussian and noise and noise.sigma and samples.frames)
        or any(defect.changes_values for defect in defects_in(noise))
        or noise.kind == "rician"
    ):
        return None
    noise = permuted(noise, samples.order)
    solver = FrameSolver.of(recipe, channel, settings)._replace(noise=noise)
    risks = []
    for seed, frame in enumerate(sampling.thin(samples.frames, _PIXELS)):
        image = solver.denoise(frame).image
        variance = np.square(Field(frame, noise).sigmas())
        probe = np.sqrt(variance) * simulate(noise, image.shape, seed + 1)
        moved = solver.denoise(frame.with_data(frame.data + _NUDGE * probe)).image
        risk = (frame.data - image) ** 2 - variance + 2 * probe * (moved - image) / _NUDGE
        risks.append(repaired(frame, noise).values(risk).ravel())
    return sqrt(max(np.concatenate(risks).mean(dtype=float), 0))
