"""Checks the PSFs of a run, and finds on samples how far each channel's blur can be undone."""

from __future__ import annotations

from dataclasses import replace
from functools import cache, partial
from math import exp

import numpy as np

from .._filters import richardson_lucy
from .._frame import Frame, rms
from .._kernels.threads import parallel_map
from .._messages import Setting, bad_argument
from .._models import MODELS, Model, interface
from .._models.interface import given_weights, traits
from .._noise.description import Noise
from .._optics import psf as psfs
from .._selection.search import minimum
from .._settings import Settings
from . import input_warnings, sampling
from .blur import Blur, on_axes
from .layout import SPATIAL, Layout, Source
from .solving import FrameSolver, working_sigma

_SIDES = {1: (4096,), 2: (256, 256), 3: (48, 96, 96)}  # Of a sample, by the number of axes.
_SAMPLES = {1: 2, 2: 2, 3: 1}
_FIRST_GUESS = 0.15  # With a blur, the weights are about this share of those for denoising.
_ROUGH_TOL = 0.1  # While weights are searched.


def check_model(model: Model, solver: str = "auto") -> None:
    """Refuse what has no data term that a blur can enter."""
    if not traits(model).deconvolves:
        able = ", ".join(name for name, each in MODELS.items() if traits(each).deconvolves)
        raise bad_argument(
            "model", f"is {model.name}, which cannot deconvolve.", f"Choose one of: auto, {able}."
        )
    if solver != "auto":
        remedy = (Setting("solver", "auto"), ".")
        raise bad_argument("solver", f"is {solver!r}, which cannot deconvolve.", remedy)
    if not traits(model).follows_noise and 0 in given_weights(model).values():
        raise bad_argument(
            "model",
            "has a weight of 0, with which a blur has no stable inverse.",
            "Give weights above 0, or leave them to be chosen.",
        )


def blurs_for(psf: object, layout: Layout) -> list[Blur]:
    """The user's PSF or list of them, mended and with the image's axes: one, or one a channel."""
    is_list = isinstance(psf, list | tuple) and any(
        hasattr(each, "shape") or isinstance(each, Blur) for each in psf
    )
    given = list(psf) if is_list else [psf]  # type: ignore[call-overload]
    if len(given) not in (1, layout.size("C")):
        raise bad_argument(
            "psf",
            f"is a list of {len(given)}, for {layout.size('C')} channels in {layout.axes!r}.",
            "Give one array, or a list with one for each channel.",
        )
    letters = [letter for letter in layout.axes if letter in SPATIAL]
    blurs = []
    for each in given:
        values, remarks = psfs.mended(each.psf if isinstance(each, Blur) else each)
        own = letters if values.ndim == len(letters) else [a for a in letters if a != "Z"]
        if values.ndim != len(own):
            raise bad_argument(
                "psf",
                f"has {values.ndim} axes, but the image's spatial ones are {''.join(letters)}.",
                "Give it those axes: for a plane, its plane of focus. For channels, give a list.",
            )
        blur = Blur(values, origin=each.origin if isinstance(each, Blur) else "")
        blurs.append(on_axes(blur, own, letters))
        psfs.check_fit(blurs[-1].psf, layout.frame_shape)
        for remark in remarks:
            input_warnings.warn(remark)
    return blurs


def _samples(source: Source, channel: int) -> tuple[list[Frame], Frame | None]:
    """The boxes with the most contrast, and the darkest box if that is another one."""
    layout = source.layout
    depth_first = np.argsort([-step for step in layout.spacing], kind="stable")
    sides = np.array(_SIDES[len(layout.spatial)])[np.argsort(depth_first)]
    frames = list(sampling.boxes_of(source, channel, sides.tolist()))
    frames.sort(key=lambda frame: -float(frame.values().std(dtype=float)))
    chosen = frames[: _SAMPLES[len(layout.spatial)]]
    darkest = min(
        frames, key=lambda frame: np.quantile(frame.values()[..., ::3], 0.05), default=None
    )
    return chosen, None if any(darkest is frame for frame in chosen) else darkest


def _denoised(solver: FrameSolver, frame: Frame) -> np.ndarray:
    """(colours, *space), with the holes filled."""
    return replace(frame, data=solver.denoise(frame).image, sigmas=None).filled().data


def with_steps(
    blur: Blur, denoiser: FrameSolver, source: Source, channel: int, settings: Settings
) -> Blur:
    """With the baseline and the count of steps that suit what ``denoiser`` leaves of a channel."""
    return _with_steps_for(blur, denoiser, *_samples(source, channel), settings)


def _with_steps_for(
    blur: Blur,
    denoiser: FrameSolver,
    frames: list[Frame],
    darkest: Frame | None,
    settings: Settings,
) -> Blur:
    """`with_steps`, on `_samples` that have been read."""
    if not frames:
        return replace(blur, steps=1, baseline=0)
    # Side by side, since one small box cannot keep several threads busy.
    boxes = [*frames, darkest] if darkest else frames
    denoised = parallel_map(partial(_denoised, denoiser), boxes, settings.workers)
    images = denoised[: len(frames)]
    baseline = min(richardson_lucy.baseline_of(a, blur.psf, settings.workers) for a in denoised)
    samples = [sample for image in images for sample in image]
    sigma = working_sigma(denoiser.noise, images[0])
    steps = richardson_lucy.steps_for(samples, blur.psf, baseline, sigma, settings)
    return replace(blur, steps=round(steps, 2), baseline=baseline)


def with_weights(
    model: Model, names: list[str], blur: Blur, default: FrameSolver, source: Source, channel: int
) -> Model:
    """A convex model with the weights ``names`` scaled to bring it nearest the default's result.

    SURE does not reach what a blur has removed, so that result stands in for the truth.
    """
    frames, darkest = _samples(source, channel)
    noise, settings = default.noise, default.settings
    if not (frames and noise):
        return model
    frame, rough = frames[0], replace(settings.part(0.3, 0.3), tol=_ROUGH_TOL)
    default = default._replace(settings=settings.part(0, 0))
    pilot = _with_steps_for(blur, default, frames, darkest, settings.part(0, 0.3))
    target = default._replace(blur=pilot).denoise(frame).image
    sigma = working_sigma(noise, target)
    if not noise.sigma:  # Denoising chose weights of 0.
        typical = interface.typical_weights(model, Noise("gaussian", sigma))
        model = replace(model, **{name: typical[name] for name in names})

    def scaled(logarithm: float) -> Model:
        return interface.scaled(model, _FIRST_GUESS * exp(logarithm), names)

    @cache
    def error(logarithm: float) -> float:
        image = FrameSolver(scaled(logarithm), noise, rough, blur).denoise(frame).image
        return rms(frame.values(image - target)) / sigma

    return scaled(minimum(error, 0.9, 0.002))


def adjusted(blur: Blur, strength: float) -> Blur:
    """With that much more regularisation. k accelerated steps do about what k² plain ones do."""
    return replace(blur, steps=blur.steps and min(max(blur.steps / strength**0.5, 1), 1000))
