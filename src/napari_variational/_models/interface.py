"""What the rest of the package may ask of a model.

Models are public classes, so all that they have beyond their fields starts with an underscore,
and is touched in `_models` alone. `base.Model` says what each of those members means.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import NamedTuple, TypeVar

from .._frame import Frame
from .._noise.description import Noise
from .._settings import Settings
from .._solvers.energy import Energy
from .._solvers.fourier import Metric
from .._solvers.solution import Solution, WarmStart
from .base import Convex, Model, Preset
from .base import given_weights as given_weights
from .base import weight_names as weight_names
from .references import Reference

AnyModel = TypeVar("AnyModel", bound=Model)


class Traits(NamedTuple):
    """What a model's class declares."""

    title: str
    good_for: str
    method: str
    references: tuple[Reference, ...]
    solvers: tuple[str, ...]
    parts: tuple[str, ...]
    artefact: str | None
    needs_noise: bool
    follows_noise: bool
    shares_frames: bool
    deconvolves: bool
    is_gaussian: bool
    is_costly: bool
    power: int
    trade_off: dict[str, float]


def traits(model: Model | type[Model]) -> Traits:
    return Traits(
        model._title,
        model._good_for,
        model._method or model._title,
        model._references,
        tuple(model._solvers),
        model._parts or (),
        model._artefact,
        model._needs_noise,
        model._follows_noise,
        model._shares_frames,
        model._deconvolves,
        model._is_gaussian,
        model._is_costly,
        model._power,
        model._trade_off,
    )


def missing_weights(model: Model) -> list[str]:
    """Those that are left to be chosen."""
    return [name for name in weight_names(model) if getattr(model, name) is None]


def scaled(model: AnyModel, factor: float, names: Collection[str] | None = None) -> AnyModel:
    """With the named weights multiplied, or all of them."""
    given = given_weights(model)
    return replace(model, **{n: factor * given[n] for n in (given if names is None else names)})


def stronger(model: AnyModel, strength: float, names: Collection[str] | None = None) -> AnyModel:
    """With the weights that suit noise of ``strength`` times the σ."""
    return scaled(model, strength**model._power, names)


def fitted(model: AnyModel, frames: Iterable[Frame]) -> AnyModel:
    """With every automatic field but the weights measured on a channel's frames."""
    return model._fitted(frames)


def corrected(model: Model, frame: Frame) -> Frame:
    """The frame without what the model removes ahead of the noise."""
    return model._corrected(frame)


def solve(
    model: Model,
    frame: Frame,
    noise: Noise | None,
    settings: Settings,
    warm: WarmStart | None = None,
) -> Solution:
    return model._solve(frame, noise, settings, warm)


def energy(model: Model) -> Energy | None:
    """That of a convex model."""
    return model._energy() if isinstance(model, Convex) else None


def metric(model: Model) -> Metric | None:
    """The data term's weight on each frequency, unless it is 1."""
    return model._metric()


def typical_weights(model: Model, noise: Noise) -> dict[str, float]:
    """For a photograph with that much white noise."""
    return model._typical(noise)


def weights_by_rule(model: Model, tv_weight: float, noise: Noise) -> dict[str, float]:
    """Where the thesis's rule gives anisotropic TV that weight."""
    return model._by_rule(tv_weight, noise)


def preset(model: Model, noise: Noise, frame: Frame) -> Preset | None:
    """The model's own way to its weights for a frame like this one, if it has any."""
    return model._preset(noise, frame)


def stand_in(model: Model) -> Model:
    """The model on which this one's weights are searched."""
    return model._stand_in()


def adopted_weights(model: Model, found: Model, noise: Noise) -> dict[str, float]:
    """Given those that were found for its `stand_in`."""
    return model._adopt(found, noise)


def obstacle_to_tiling(model: Model) -> str | None:
    """Why a pixel's result depends on the whole image, if it does."""
    return model._obstacle_to_tiling()


class TileNeeds(NamedTuple):
    alignment: int
    """A crop gives the whole image's result only if it starts at a multiple of this."""
    bytes_per_pixel: int


def tile_needs(model: Model, ndim: int) -> TileNeeds:
    return TileNeeds(model._alignment(ndim), model._bytes_per_pixel(ndim))


def reach(model: Model, sigma: float, ndim: int) -> float:
    """How many pixels away the data still changes a pixel's result by a trace of ``sigma``."""
    return model._reach(sigma, ndim)
