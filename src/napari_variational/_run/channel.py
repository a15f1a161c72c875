"""Measures one channel's noise, and sets up the search for its weights."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np

from .. import _checks
from .._defects import order as defects
from .._frame import Frame
from .._messages import Message, Setting, bad_argument, bad_image
from .._models import Model, interface
from .._models.interface import given_weights, missing_weights, traits
from .._noise import classic
from .._noise.component import Estimate
from .._noise.description import KINDS, Noise, check_axes_of, permuted, without_law
from .._noise.in_time import Movie
from .._selection.choose import Selection
from .._settings import Settings
from . import input_warnings, sampling
from .evening import evened
from .layout import Source, nothing_valid

METHODS = ("auto", *classic.METHODS)
"""The ways to estimate the noise."""
_SMALLEST = 1e-145  # With room to spare, its square is a float64.
_SEARCH_PIXELS = {False: 270_000, True: 70_000}  # By whether the model is costly.


class Channel:
    """One channel's crops, drawn when first needed."""

    def __init__(self, source: Source, index: int, settings: Settings) -> None:
        self._source, self._index, self.settings = source, index, settings
        self._correct: Callable[[Frame], Frame] | None = None

    def fit(self, model: Model) -> Model:
        """The model with its measured fields. From now on, the crops get its correction."""
        model = interface.fitted(model, sampling.centres(self._source, self._index))
        self._correct = partial(interface.corrected, model)
        self.forget()
        return model

    @cached_property
    def crops(self) -> sampling.Crops:
        return sampling.draw(self._source, self._index, self.settings.progress, self._correct)

    def forget(self) -> None:
        """Free the crops."""
        vars(self).pop("crops", None)

    def estimate(self, kind: str, method: str = "auto") -> Estimate:
        if not self.crops.frames:
            return Estimate(Noise("gaussian", 0))
        _check_scale(self.crops.frames[0])
        if kind == "auto" == method and input_warnings.is_drawn(self.crops.frames[0]):
            return Estimate(Noise("gaussian", 0))
        if method != "auto":
            return Estimate(Noise("gaussian", classic.METHODS[method](self.crops.frames)))
        found = defects.estimate(self.crops.frames, kind, self.settings.workers)
        return found._replace(noise=permuted(found.noise, np.argsort(self.crops.order).tolist()))

    def _in_time(self, single: Noise, kind: str) -> Noise:
        """The noise of a movie, where ``single`` is what its frames show one by one."""
        if not single.sigma:
            return single
        source, crops, progress = self._source, self.crops, self.settings.progress
        single = permuted(single, crops.order)

        def repaired(frames: Iterable[Frame]) -> list[Frame]:
            # A noise map would shrink the loud pixels, whose noise is to be measured here.
            return [defects.repaired(replace(frame, sigmas=None), single) for frame in frames]

        def pairs(lag: int) -> Iterator[list[Frame]]:
            return map(repaired, sampling.pairs(source, crops, lag, progress))

        run = [f for f in repaired(sampling.run(source, crops, progress)) if not f.is_empty]
        found = defects.estimate_in_time(Movie(run, pairs, kind, single))
        return permuted(found, np.argsort(crops.order).tolist())

    def remarks(self) -> Iterator[str]:
        """Reasons to think that its values are not intensities with noise on them."""
        for frame in self.crops.frames[:1]:
            if what := input_warnings.is_drawn(frame):
                yield Message(
                    f"The image looks like {what}, so it is left as it is.",
                    ("Denoise the image that it was made from, or ", Setting("sigma"), "."),
                    kind="image",
                )
            yield from input_warnings.about_values(frame)

    def noise_for(
        self, model: Model, asked: str | float | Noise, is_movie: bool = False
    ) -> Noise | None:
        """The noise to allow for. With a given weight, the data stays as it is unless asked."""
        is_given, has_map = bool(given_weights(model)), self._source.noise_map is not None
        is_needed = has_map or missing_weights(model) or traits(model).needs_noise
        if asked == "auto" and not is_needed:
            return None
        if isinstance(asked, str):
            kind = "gaussian" if is_given and asked == "auto" and not has_map else asked
            noise = self.estimate(kind).noise
            noise = self._in_time(noise, kind) if is_movie else noise
        else:
            noise = asked if isinstance(asked, Noise) else Noise("gaussian", asked)
        if has_map:
            return self.by_map(noise)
        if is_given and not (noise.gain or noise.law or noise.kind in ("rician", "speckle")):
            return as_it_is(noise)
        return noise

    def by_map(self, noise: Noise | None) -> Noise:
        """With the source's noise map in place of its law and level."""
        squares = [np.square(f.values(f.sigmas), dtype=float).mean() for f in self.crops.frames]
        return without_law(noise or Noise("gaussian", 0), float(np.mean(squares or 0)) ** 0.5)

    def selection(self, model: Model, rule: str, noise: Noise) -> Selection:
        stand_in = interface.stand_in(model)
        frames = sampling.thin(self.crops.frames, _SEARCH_PIXELS[traits(stand_in).is_costly])
        noise = permuted(noise, self.crops.order) if frames else replace(noise, sigma=0, gain=0)
        if traits(model).is_gaussian:
            frames = [defects.repaired(frame, noise) for frame in frames]
        frames = [evened(frame, model, noise) for frame in frames if not frame.is_empty]
        return Selection(model, rule, frames, noise, self.settings)


def _check_scale(frame: Frame) -> None:
    """Refuse values so small that their variance would leave the range of float64."""
    sizes = np.abs(frame.values().ravel()[:: frame.data.size // 999 + 1])
    size = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
    if size < _SMALLEST:
        raise bad_image(
            f"The image's values are about {size:.0e}, so no float can hold their variance.",
            "Multiply the image by a constant.",
        )


def as_it_is(noise: Noise) -> Noise:
    """Gaussian noise of that size and spectrum, for which nothing is filled or weighted."""
    return Noise(
        "gaussian",
        noise.sigma,
        correlation=noise.correlation,
        spectrum=noise.spectrum,
        sample_correlation=noise.sample_correlation,
    )


def channels(source: Source, settings: Settings) -> Iterator[Channel]:
    count = source.layout.size("C")
    return (Channel(source, c, settings.part(c / count, (c + 1) / count)) for c in range(count))


def with_data(source: Source, settings: Settings) -> list[Channel]:
    """The channels, of which at least one must have a valid pixel."""
    drawn = list(channels(source, settings))
    if not any(channel.crops.frames for channel in drawn):
        raise nothing_valid()
    return drawn


def noise_per_channel(noise: object, source: Source) -> list[str | float | Noise]:
    count, ndim = source.layout.size("C"), len(source.layout.spatial)
    items: list[Any] = list(noise) if isinstance(noise, list | tuple) else [noise] * count
    if len(items) != count:
        raise bad_argument(
            "noise", f"has {len(items)} entries for {count} channels.", "Give one, or one each."
        )
    for item in items:
        if isinstance(item, Real):
            _checks.number("noise", item, 0)
        elif not isinstance(item, Noise):
            _checks.choice("noise", item, ("auto", *KINDS), "(a σ, a Noise or a kind) ")
        elif len(item.correlation) not in (0, ndim):
            raise bad_argument(
                "noise",
                f"has a correlation for {len(item.correlation)} axes, but the image has "
                f"{ndim} spatial axes.",
                "Estimate it with the same axes.",
            )
        else:
            check_axes_of(item, ndim)
    return items
