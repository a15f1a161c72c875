"""Turns a request with gaps into a recipe: estimates the noise, then chooses the weights."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import chain
from math import prod
from numbers import Real
from typing import Any

import numpy as np

from .. import _checks
from .._frame import Frame
from .._kernels.threads import available_cores, parallel_map
from .._models import MODELS, Hybrid, Model, interface
from .._models.interface import given_weights, missing_weights, traits
from .._noise import impulses, lines, plateaus, voids
from .._noise.description import KINDS, Noise, check_axes_of, permuted
from .._noise.differences import between_frames
from .._noise.estimate import Estimate, estimate
from .._noise.field import Field
from .._noise.stabilise import stabilise
from .._selection.choose import RULES, Selection, check_rule
from .._settings import DEFAULT_TOL, Settings
from .._version import __version__
from . import sampling, suspicions
from .layout import SPATIAL, Source, as_array, default_axes, nothing_valid
from .recipe import Recipe, check_solver, checked_across, checked_dtype

ModelLike = str | Model | Recipe
NoiseLike = str | float | Noise | Sequence[str | float | Noise]
Progress = Callable[[float], object]

_CHANNELS_AT_ONCE = 8  # Each takes some tens of megabytes while it is measured.
_SEARCH_PIXELS = {False: 270_000, True: 70_000}  # By whether the model is costly.


def settings_for(workers: int | None, progress: Progress | None) -> Settings:
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function of the fraction done, but is {progress!r}.")
    threads = available_cores() if workers is None else _checks.count("workers", workers)
    if progress is None:
        return Settings(workers=threads)
    lock, furthest = threading.Lock(), [0.0]

    def report(fraction: float) -> None:
        """Threads finish out of order, but the caller sees one call at a time, never going back."""
        with lock:
            furthest[0] = min(max(furthest[0], float(fraction)), 1.0)
            progress(furthest[0])

    return Settings(workers=threads, progress=report)


def as_model(model: object) -> Model:
    """The model that a name stands for. ``"auto"`` is the hybrid: the noise decides the rest."""
    if isinstance(model, Model):
        return model
    if isinstance(model, type) and issubclass(model, Model):
        raise TypeError(f"model is the class {model.__name__}. Call it: {model.__name__}().")
    return MODELS.get(_checks.choice("model", model, ("auto", *MODELS)), Hybrid)()


def open_source(
    image: object,
    model: object,
    axes: str | None,
    spacing: object,
    mask: object,
    weight_map: object = None,
) -> Source:
    """The image with its layout. A recipe supplies the axes and spacing that are not given."""
    if isinstance(model, Recipe):
        array = as_array(image)
        axes = _axes_from(model, array.shape) if axes is None else axes
        if spacing is None and isinstance(axes, str):
            steps = dict(zip([a for a in model.axes if a in SPATIAL], model.spacing, strict=True))
            spacing = [steps.get(letter, 1.0) for letter in axes.upper() if letter in SPATIAL]
    return Source.of(image, axes, spacing, mask, weight_map)


def _axes_from(recipe: Recipe, shape: tuple[int, ...]) -> str:
    """The recipe's axes, adapted to an image with colours, time points or depth more or less."""
    axes, has_room = recipe.axes, len(shape) == len(recipe.axes)
    is_rgb = default_axes(shape[-3:]).endswith("S")
    if has_room and (
        shape[axes.index("S")] <= 4 if "S" in axes else not (is_rgb and axes[-1] == "X")
    ):
        return axes
    axes, wanted = axes.replace("S", ""), len(shape) - is_rgb
    while len(axes) > wanted and (spare := [a for a in "TCZ" if a in axes]):
        axes = axes.replace(spare[0], "", 1)
    if (has_room and is_rgb) or len(axes) > wanted or ("C" not in axes and len(recipe.models) > 1):
        raise ValueError(
            f"The recipe is for axes {recipe.axes!r}, which may not fit an image of shape {shape}. "
            "Name the image's axes with axes=."
        )
    return "T" * (wanted - len(axes)) + axes + "S" * is_rgb


class Channel:
    """One channel's samples, drawn when first needed."""

    def __init__(self, source: Source, index: int, settings: Settings) -> None:
        self._source, self._index, self.settings = source, index, settings
        self._correct: Callable[[Frame], Frame] | None = None

    def fit(self, model: Model) -> Model:
        """The model with its measured fields. Call it first: the samples get its correction."""
        model = interface.fitted(model, sampling.centres(self._source, self._index))
        self._correct = partial(interface.corrected, model)
        return model

    @cached_property
    def samples(self) -> sampling.Samples:
        return sampling.draw(self._source, self._index, self.settings.progress, self._correct)

    def forget(self) -> None:
        """Free the samples."""
        vars(self).pop("samples", None)

    def estimate(self, kind: str, method: str = "auto") -> Estimate:
        if not self.samples.frames:
            return Estimate(Noise("gaussian", 0))
        if kind == "auto" == method and suspicions.is_drawn(self.samples.frames[0]):
            return Estimate(Noise("gaussian", 0))
        found = estimate(self.samples.frames, kind, method)
        return found._replace(noise=permuted(found.noise, np.argsort(self.samples.order).tolist()))

    def _between_frames(self, model: Model, noise: Noise, kind: str) -> Noise:
        order, drawn = (
            self.samples.order,
            sampling.pairs(self._source, self.samples, self.settings.progress),
        )
        own = permuted(noise, order)
        pairs = ((cleaned(one, model, own), cleaned(other, model, own)) for one, other in drawn)
        return permuted(between_frames(pairs, kind, own), np.argsort(order).tolist())

    def doubts(self) -> Iterator[str]:
        """Reasons to think that its values are not intensities with noise on them."""
        for frame in self.samples.frames[:1]:
            if what := suspicions.is_drawn(frame):
                yield (
                    f"The image looks like {what}, so it is left as it is. Denoise the image that "
                    "it was made from, or give the noise's σ."
                )
            yield from suspicions.about_values(frame)

    def noise_for(
        self, model: Model, asked: str | float | Noise, in_time: bool = False
    ) -> Noise | None:
        """The noise to allow for. With a given weight, the data stays as it is unless asked."""
        is_given = bool(given_weights(model))
        if asked == "auto" and not (missing_weights(model) or traits(model).needs_noise):
            return None
        if isinstance(asked, str):
            kind = "gaussian" if is_given and asked == "auto" else asked
            noise = self.estimate(kind).noise
            noise = self._between_frames(model, noise, kind) if in_time else noise
        else:
            noise = asked if isinstance(asked, Noise) else Noise("gaussian", asked)
        if is_given and not (noise.gain or noise.law or noise.kind in ("rician", "speckle")):
            return as_it_is(noise)
        return noise

    def selection(self, model: Model, rule: str, noise: Noise) -> Selection:
        stand_in = interface.stand_in(model)
        frames = sampling.thin(self.samples.frames, _SEARCH_PIXELS[traits(stand_in).is_costly])
        noise = permuted(noise, self.samples.order) if frames else replace(noise, sigma=0, gain=0)
        frames = [f for f in (cleaned(frame, model, noise) for frame in frames) if f.values().size]
        frames = [evened(frame, model, noise) for frame in frames]
        return Selection(model, rule, frames, noise, self.settings)


def as_it_is(noise: Noise) -> Noise:
    """Gaussian noise of that size and spectrum, for which nothing is filled or weighted."""
    return Noise(
        "gaussian",
        noise.sigma,
        correlation=noise.correlation,
        spectrum=noise.spectrum,
        sample_correlation=noise.sample_correlation,
    )


def cleaned(frame: Frame, model: Model, noise: Noise | None) -> Frame:
    """The frame as a model for smooth noise expects it."""
    return without_defects(frame, noise) if noise and traits(model).is_gaussian else frame


def without_defects(frame: Frame, noise: Noise) -> Frame:
    """With impulses filled, plateaus and voids masked, and a sensor's lines taken off."""
    if noise.void:
        frame = voids.parted(frame, noise.sigma, noise.void)[0]
    if noise.impulse_density and frame.values().size:
        frame = impulses.remove(frame, noise)
    if noise.plateaus:
        frame = plateaus.masked(frame, noise.plateaus)
    return lines.remove(frame, noise.lines) if frame.values().size else frame


def evened(frame: Frame, model: Model, noise: Noise | None) -> Frame:
    """The frame as a model for Gaussian noise of one σ needs it.

    The law is taken out of the intensities, and the level goes into a factor on the weights.
    """
    if noise is None or not noise.sigma or not traits(model).is_gaussian:
        return frame
    if noise.unevenness or noise.kind == "rician":
        factors = Field(frame, noise).beyond_the_law() ** (traits(model).power / 2)
        frame = replace(
            frame, weights=factors if frame.weights is None else factors * frame.weights
        )
    return stabilise(frame, noise) if noise.gain or noise.law else frame


def channels(source: Source, settings: Settings) -> Iterator[Channel]:
    count = source.layout.size("C")
    return (Channel(source, c, settings.part(c / count, (c + 1) / count)) for c in range(count))


def with_data(source: Source, settings: Settings) -> list[Channel]:
    """The channels, of which at least one must have a valid pixel."""
    drawn = list(channels(source, settings))
    if not any(channel.samples.frames for channel in drawn):
        raise nothing_valid()
    return drawn


def noise_per_channel(noise: object, source: Source) -> list[str | float | Noise]:
    count, ndim = source.layout.size("C"), len(source.layout.spatial)
    items: list[Any] = list(noise) if isinstance(noise, list | tuple) else [noise] * count
    if len(items) != count:
        raise ValueError(
            f"noise has {len(items)} entries for {count} channels. Give one, or one each."
        )
    for item in items:
        if isinstance(item, Real):
            _checks.number("noise", item, 0)
        elif not isinstance(item, Noise):
            _checks.choice("noise (a σ, a Noise or a kind)", item, ("auto", *KINDS))
        elif len(item.correlation) not in (0, ndim):
            raise ValueError(
                f"noise has a correlation for {len(item.correlation)} axes, but the image has "
                f"{ndim} spatial axes. Estimate it with the same axes."
            )
        else:
            check_axes_of(item, ndim)
    return items


@dataclass(frozen=True)
class Request:
    """The arguments of `denoise` that decide the recipe."""

    model: ModelLike = "auto"
    noise: NoiseLike = "auto"
    select: str = "auto"
    strength: float = 1.0
    solver: str = "auto"
    tol: float | None = None
    max_iter: int | None = None
    dtype: object = None
    across: str | None = field(default=None, repr=False)
    """None is a recipe's own, and otherwise off. An empty string is always off."""

    def for_magnitude_image(self) -> Request:
        """With Rician noise, unless the noise is given or is of no account."""
        is_open = isinstance(self.noise, str) and self.noise == "auto"
        if not is_open or isinstance(self.model, Recipe):
            return self
        model = as_model(self.model)
        is_automatic = traits(model).is_gaussian and not given_weights(model)
        return replace(self, noise="rician") if is_automatic else self

    def share_of_time(self, source: Source) -> float:
        """Roughly how much of a run goes into finding the recipe."""
        if isinstance(self.model, Recipe) or not missing_weights(as_model(self.model)):
            return 0.0
        return 0.7 * min(
            1.0, sampling.NOISE_PIXELS * source.layout.size("C") / prod(source.layout.shape)
        )

    def check(self) -> None:
        """Refuse bad arguments before any work is done."""
        _checks.choice("select", self.select, RULES)
        _checks.number("strength", self.strength, 0, above=True)
        _checks.number("tol", DEFAULT_TOL if self.tol is None else self.tol, 0, above=True)
        _checks.count("max_iter", 1 if self.max_iter is None else self.max_iter)
        checked_dtype(self.dtype)
        self._across(None)
        if isinstance(self.model, Recipe):
            if self.select != "auto" or not (isinstance(self.noise, str) and self.noise == "auto"):
                raise ValueError("A recipe has its noise and weights. Leave out noise and select.")
        else:
            check_solver(as_model(self.model), self.solver)
            check_rule(as_model(self.model), self.select)

    def _across(self, axes: str | None) -> str | None:
        """A recipe's own entry yields to an image that lacks the axis, as its other entries do."""
        if not isinstance(self.model, Recipe):
            return checked_across(self.across, as_model(self.model), axes)
        if self.across is not None:
            return checked_across(self.across, self.model.models[0], axes)
        return "".join(a for a in self.model.across or "" if a in (axes or a)) or None

    def recipe(self, source: Source, settings: Settings) -> Recipe:
        """Estimate whatever is missing."""
        self.check()
        layout = source.layout
        across = self._across(layout.axes)
        base = (
            self._replayed(source)
            if isinstance(self.model, Recipe)
            else self._chosen(source, settings)
        )
        given: dict[str, Any] = {"tol": self.tol, "max_iter": self.max_iter, "dtype": self.dtype}
        changes = {name: value for name, value in given.items() if value is not None}
        changes["across"] = across
        solver = base.solver if self.solver == "auto" else self.solver
        return self.strengthened(
            replace(
                base,
                axes=layout.axes,
                spacing=layout.spacing,
                solver=solver,
                package_version=__version__,
                **changes,
            )
        )

    def strengthened(self, recipe: Recipe) -> Recipe:
        """Apply the strength to the weights that were chosen, or that came from a recipe."""
        chosen = None if isinstance(self.model, Recipe) else missing_weights(as_model(self.model))
        models = (interface.stronger(m, self.strength, chosen) for m in recipe.models)
        return replace(recipe, models=tuple(models))

    def _replayed(self, source: Source) -> Recipe:
        recipe, layout = self.model, source.layout
        assert isinstance(recipe, Recipe)
        if len(recipe.models) not in (1, layout.size("C")):
            raise ValueError(
                f"The recipe has {len(recipe.models)} channels, but the image has "
                f"{layout.size('C')} with axes {layout.axes!r}. Check the axes."
            )
        old, new = ([a for a in axes if a in SPATIAL] for axes in (recipe.axes, layout.axes))

        def on_new_axes(noise: Noise | None) -> Noise | None:
            return noise and permuted(noise, [old.index(a) if a in old else None for a in new])

        noises = tuple(map(on_new_axes, recipe.noises))
        return replace(recipe, noises=noises, axes=layout.axes, spacing=layout.spacing, across=None)

    def _chosen(self, source: Source, settings: Settings) -> Recipe:
        model, layout = as_model(self.model), source.layout
        in_time = "T" in (self._across(layout.axes) or "")

        def choose(
            task: tuple[Channel, str | float | Noise],
        ) -> tuple[Model, Noise | None, list[str]]:
            channel, wish = task
            chosen = channel.fit(model)
            noise = channel.noise_for(chosen, wish, in_time)
            doubts = list(channel.doubts()) if missing_weights(model) and wish == "auto" else []
            if missing_weights(model):
                assert noise is not None
                chosen = channel.selection(chosen, self.select, noise).choose()
            channel.forget()
            return chosen, noise, doubts

        tasks = list(
            zip(channels(source, settings), noise_per_channel(self.noise, source), strict=True)
        )
        threads = min(settings.workers, _CHANNELS_AT_ONCE)
        models, noises, doubts = zip(*parallel_map(choose, tasks, threads), strict=True)
        of_axes = (
            suspicions.about_axes(source)
            if source.are_axes_guessed and missing_weights(model)
            else ()
        )
        for doubt in dict.fromkeys(chain(of_axes, *doubts)):
            suspicions.warn(doubt)
        return Recipe(models, noises, axes=layout.axes, spacing=layout.spacing)
