"""Turns the arguments of `denoise` into a recipe, by estimating whatever is missing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from math import prod
from numbers import Real
from typing import Any

from .. import _checks
from .._kernels.threads import parallel_map
from .._messages import Option, Setting, bad_argument, bad_image
from .._models import MODELS, Hybrid, Model, interface
from .._models.interface import given_weights, missing_weights, traits
from .._noise.description import Noise, permuted, without_law
from .._selection.choose import RULES, check_rule
from .._settings import DEFAULT_TOL, Settings
from .._version import __version__
from . import deblurring, input_warnings, sampling
from .blur import Blur, on_axes
from .channel import Channel, channels, noise_per_channel
from .layout import SPATIAL, Layout, Source, as_array, default_axes
from .recipe import Recipe, check_solver, checked_across, checked_dtype, with_channels
from .releases import about_release, adapted
from .solving import FrameSolver

ModelLike = str | Model | Recipe
NoiseLike = str | float | Noise | Sequence[str | float | Noise]
_FINE_IN_FLOAT32 = 1 << 20  # Up to here, float32 resolves an eighth of a count.
_CHANNELS_AT_ONCE = 8  # Each takes some tens of megabytes while it is measured.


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
    noise_map: object = None,
) -> Source:
    """The image with its layout. A recipe supplies the axes and spacing that are not given."""
    if isinstance(model, Recipe):
        array = as_array(image)
        axes = _axes_from(model, array.shape) if axes is None else axes
        if spacing is None and isinstance(axes, str):
            steps = dict(zip([a for a in model.axes if a in SPATIAL], model.spacing, strict=True))
            spacing = [steps.get(letter, 1.0) for letter in axes.upper() if letter in SPATIAL]
    return Source.of(image, axes, spacing, mask, weight_map, noise_map)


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
        raise bad_image(
            f"The recipe is for axes {recipe.axes!r}, which may not fit an image of shape {shape}.",
            ("To name the image's axes, ", Setting("axes"), "."),
        )
    return "T" * (wanted - len(axes)) + axes + "S" * is_rgb


def _check_complex(layout: Layout, dtype: object, recipe: Recipe) -> None:
    if layout.is_complex and dtype not in (None, "same"):
        raise bad_argument("dtype", f"is {dtype!r}, but the image is complex.", "Leave it out.")
    if layout.is_complex and any(noise and noise.kind == "rician" for noise in recipe.noises):
        raise bad_image(
            'The noise is "rician", which is that of a magnitude, but the image is complex.',
            "Leave the noise automatic, and take the magnitude of the result.",
        )


def _outgrows_float32(source: Source) -> bool:
    """Whether samples of an integer image are so large that float32 would round its result."""
    if source.array.dtype.kind not in "iu" or source.array.dtype.itemsize < 4:
        return False
    layout = source.layout
    boxes = (box for c in range(layout.size("C")) for box, _ in sampling.spread_boxes(layout, c))
    frames = filter(None, map(source.frame, boxes))
    return any(abs(frame.values().astype(float)).max() > _FINE_IN_FLOAT32 for frame in frames)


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
    psf: object = field(default=None, repr=False)
    """As `deconvolve` takes it. None is a recipe's own, and otherwise denoises."""

    def for_magnitude_image(self) -> Request:
        """With Rician noise, unless the noise is given or is of no account."""
        is_open = isinstance(self.noise, str) and self.noise == "auto"
        if not is_open or isinstance(self.model, Recipe):
            return self
        model = as_model(self.model)
        is_automatic = traits(model).is_gaussian and not given_weights(model)
        return replace(self, noise="rician") if is_automatic else self

    def departures(self, **maps: object) -> dict[str, object]:
        """What was not left automatic and is not named in a recipe, with the ``maps`` given.

        True stands for something that is too large to quote.
        """
        asked: dict[str, object] = {}
        if isinstance(self.model, Recipe):
            asked["recipe"] = True
        else:
            asked |= dict.fromkeys(given_weights(as_model(self.model)), True)
        is_overruled = isinstance(self.noise, Real) and maps.get("noise_map") is not None
        if isinstance(self.noise, str):
            if self.noise != "auto":
                asked["noise kind"] = self.noise
        elif not is_overruled:
            asked["noise"] = True
        if self.select != "auto":
            asked["select"] = self.select
        if self.strength != 1:
            asked["strength"] = float(self.strength)
        return asked | {name: True for name, given in maps.items() if given is not None}

    def share_of_time(self, source: Source) -> float:
        """Roughly how much of a run goes into finding the recipe."""
        is_given = isinstance(self.model, Recipe) or not missing_weights(as_model(self.model))
        if is_given and self.psf is None:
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
        if self.psf is not None or (isinstance(self.model, Recipe) and self.model.blurs):
            for model in self._models():
                deblurring.check_model(model, self.solver)

    def _models(self) -> Sequence[Model]:
        return self.model.models if isinstance(self.model, Recipe) else [as_model(self.model)]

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
        unsuited = [model.name for model in self._models() if not traits(model).is_gaussian]
        if source.noise_map is not None and unsuited:
            raise bad_argument(
                "noise_map",
                f"is given, but the model {unsuited[0]} takes no σ.",
                ("Use ", Option("weight_map"), ", or another model."),
            )
        blurs = [] if self.psf is None else deblurring.blurs_for(self.psf, layout)
        share = 0.4 if blurs else 1.0
        base = (
            self._replayed(source)
            if isinstance(self.model, Recipe)
            else self._chosen(source, settings.part(0, share))
        )
        if blurs:
            base = self._with_blurs(base, blurs, source, settings.part(share, 1))
        given: dict[str, Any] = {"tol": self.tol, "max_iter": self.max_iter, "dtype": self.dtype}
        changes = {name: value for name, value in given.items() if value is not None}
        changes["across"] = across
        if self.dtype is None and base.dtype is None and _outgrows_float32(source):
            changes["dtype"] = "float64"
        _check_complex(layout, changes.get("dtype", base.dtype), base)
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

    def _with_blurs(
        self, recipe: Recipe, blurs: list[Blur], source: Source, settings: Settings
    ) -> Recipe:
        """The recipe for denoising, with each channel's blur and what is chosen for that."""
        count = source.layout.size("C")
        recipe = with_channels(replace(recipe, blurs=()), range(count))
        models, found = list(recipe.models), [blurs[c % len(blurs)] for c in range(count)]
        chosen = [] if isinstance(self.model, Recipe) else missing_weights(as_model(self.model))
        for c, channel in enumerate(channels(source, settings)):
            noise, part = recipe.noises[c], channel.settings
            if traits(models[c]).follows_noise:
                denoiser = FrameSolver.of(recipe, c, part.part(0, 0))
                found[c] = deblurring.with_steps(found[c], denoiser, source, c, part)
            elif chosen and noise:
                default = FrameSolver(
                    channel.selection(Hybrid(), "auto", noise).choose(), noise, part
                )
                models[c] = deblurring.with_weights(models[c], chosen, found[c], default, source, c)
        return replace(recipe, models=tuple(models), blurs=tuple(found))

    def strengthened(self, recipe: Recipe) -> Recipe:
        """Apply the strength to the weights that were chosen, or that came from a recipe.

        Where the default deconvolves, it goes to the steps: noise that was left would be sharpened.
        """
        if any(blur.steps for blur in recipe.blurs):
            blurs = (deblurring.adjusted(blur, self.strength) for blur in recipe.blurs)
            return replace(recipe, blurs=tuple(blurs))
        chosen = None if isinstance(self.model, Recipe) else missing_weights(as_model(self.model))
        models = (interface.stronger(m, self.strength, chosen) for m in recipe.models)
        return replace(recipe, models=tuple(models))

    def _replayed(self, source: Source) -> Recipe:
        recipe, layout = self.model, source.layout
        assert isinstance(recipe, Recipe)
        if len(recipe.models) not in (1, layout.size("C")):
            raise bad_image(
                f"The recipe has {len(recipe.models)} channels, but the image has "
                f"{layout.size('C')} with axes {layout.axes!r}.",
                "Check the axes.",
            )
        if change := about_release(recipe):
            input_warnings.warn(change)
        recipe = adapted(recipe)
        old, new = ([a for a in axes if a in SPATIAL] for axes in (recipe.axes, layout.axes))

        def on_new_axes(noise: Noise | None) -> Noise | None:
            return noise and permuted(noise, [old.index(a) if a in old else None for a in new])

        noises = tuple(map(on_new_axes, recipe.noises))
        if source.noise_map is not None:
            drawn = channels(source, Settings())
            noises = tuple(
                without_law(noise, noise.sigma) if noise and noise.sigma else channel.by_map(noise)
                for noise, channel in zip(noises, drawn, strict=False)
            )
        blurs = () if self.psf is not None else tuple(on_axes(b, old, new) for b in recipe.blurs)
        geometry: dict[str, Any] = {"axes": layout.axes, "spacing": layout.spacing}
        return replace(recipe, noises=noises, blurs=blurs, across=None, **geometry)

    def _chosen(self, source: Source, settings: Settings) -> Recipe:
        """Measure each channel's noise, and choose the weights that were left out.

        A model whose weights are all given may need no noise, and gets no warning about its input.
        """
        model, layout = as_model(self.model), source.layout
        in_time = "T" in (self._across(layout.axes) or "")

        def choose(
            task: tuple[Channel, str | float | Noise],
        ) -> tuple[Model, Noise | None, list[str]]:
            channel, asked = task
            chosen = channel.fit(model)
            noise = channel.noise_for(chosen, asked, in_time)
            remarks = list(channel.remarks()) if missing_weights(model) and asked == "auto" else []
            if missing_weights(model):
                assert noise is not None
                chosen = channel.selection(chosen, self.select, noise).choose()
            channel.forget()
            return chosen, noise, remarks

        tasks = list(
            zip(channels(source, settings), noise_per_channel(self.noise, source), strict=True)
        )
        threads = min(settings.workers, _CHANNELS_AT_ONCE)
        models, noises, remarks = zip(*parallel_map(choose, tasks, threads), strict=True)
        of_axes = (
            input_warnings.about_axes(source)
            if source.are_axes_guessed and missing_weights(model)
            else ()
        )
        for remark in dict.fromkeys(chain(of_axes, *remarks)):
            input_warnings.warn(remark)
        return Recipe(models, noises, axes=layout.axes, spacing=layout.spacing)
