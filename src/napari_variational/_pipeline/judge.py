"""Says how good a result is, with no clean image to compare it with."""

from dataclasses import replace
from math import sqrt

import numpy as np
from scipy import ndimage

from .._frame import rms
from .._noise.description import Noise, permuted
from .._noise.simulate import simulate
from .._settings import Settings
from . import sampling
from .layout import Layout, Source
from .recipe import Recipe
from .run import Result, solve_frame

_PIXELS = 300_000
_NUDGE = 0.2
_HALF_SIDES = {1: 100_000, 2: 256, 3: 48}


def _coarse(values: np.ndarray) -> np.ndarray:
    return ndimage.gaussian_filter(values, [0, *[1.5] * (values.ndim - 1)])


def holds_structure(result: Result, recipe: Recipe, layout: Layout, channel: int) -> bool:
    """Whether the residual has more in it than the noise can account for.

    Blurring wipes out most of the noise and keeps edges and shapes. A residual that is noise, or
    a part of it, stays within what simulated noise gives under the same blur.
    """
    _, noise = recipe._channel(channel)
    index = next(layout.indices(channel))
    half = _HALF_SIDES[len(layout.spatial)]
    middle = layout.within(
        index, [slice(max(n // 2 - half, 0), n // 2 + half) for n in layout.frame_shape]
    )
    residual, image = (
        np.nan_to_num(layout.samples_first(array[middle]).astype(float), posinf=0, neginf=0)
        for array in (result.residual, result.image)
    )
    if noise and noise.impulse_density:  # What is left where there was no impulse.
        residual = np.where(np.abs(residual) > 6 * noise.sigma, 0, residual)
    if not residual.any():
        return False
    noise = noise if noise and noise.sigma else Noise("gaussian", rms(residual))
    variance = np.maximum(
        noise.gain * image + noise.offset, max(noise.gain**2, noise.sigma**2 / 25)
    )
    blurred = _coarse(residual / np.sqrt(variance)) / rms(
        _coarse(simulate(noise, residual.shape, 1))
    )
    return rms(blurred) > 1.1 or np.mean(np.abs(blurred) > 4) > 0.002


def estimated_error(
    source: Source, recipe: Recipe, channel: int, settings: Settings
) -> float | None:
    """The RMS error that SURE expects of a recipe, or None where SURE does not apply.

    Unlike the SURE that chooses weights, it takes the whole way through stabilising and back, with
    a probe as strong as the noise is at each pixel. So the error is in the image's units.
    """
    model, noise = recipe._channel(channel)
    samples = sampling.draw(source, channel, settings.progress)
    if (
        not (model._is_gaussian and noise and noise.sigma and samples.frames)
        or noise.impulse_density
    ):
        return None
    noise = permuted(noise, samples.order)
    alone = replace(recipe, models=(model,), noises=(noise,))
    risks = []
    for seed, frame in enumerate(sampling.thin(samples.frames, _PIXELS)):
        image = solve_frame(frame, alone, 0, settings).image
        variance = np.maximum(noise.gain * image + noise.offset, 0)
        probe = np.sqrt(variance) * simulate(noise, image.shape, seed + 1)
        moved = solve_frame(frame.with_data(frame.data + _NUDGE * probe), alone, 0, settings).image
        risk = (frame.data - image) ** 2 - variance + 2 * probe * (moved - image) / _NUDGE
        risks.append(frame.values(risk).ravel())
    return sqrt(max(np.concatenate(risks).mean(dtype=float), 0))
