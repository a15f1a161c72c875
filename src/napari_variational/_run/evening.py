"""Makes a frame's noise of one σ, as the variational models assume it to be."""

from __future__ import annotations

from dataclasses import replace

from .._frame import Frame
from .._models import Model
from .._models.interface import traits
from .._noise.description import Noise
from .._noise.field import Field
from .._noise.stabilise import stabilise


def evened(frame: Frame, model: Model, noise: Noise | None) -> Frame:
    """The frame as a model for Gaussian noise of one σ needs it.

    The law is taken out of the intensities, and the level goes into a factor on the weights.
    """
    if noise is None or not noise.sigma or not traits(model).is_gaussian:
        return frame
    if noise.unevenness or noise.kind == "rician" or frame.sigmas is not None:
        factors = Field(frame, noise).level_factors() ** (traits(model).power / 2)
        frame = replace(
            frame, weights=factors if frame.weights is None else factors * frame.weights
        )
    return stabilise(frame, noise) if noise.gain or noise.law else frame
