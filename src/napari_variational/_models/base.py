"""What a model declares. The API, the widgets, the command and recipes all read it from here."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import KW_ONLY, Field, dataclass, field, fields, replace
from math import inf
from typing import Any, ClassVar, NamedTuple, Self

from .. import _checks
from .._frame import Frame
from .._kernels.stencil import Calculus
from .._noise.description import Noise
from .._settings import Settings
from .._solvers.driver import SolverFactory, minimise, tuned
from .._solvers.energy import Energy, Norm
from .._solvers.fourier import Metric
from .._solvers.solution import Solution, WarmStart
from .references import Reference

BOUNDARIES = ("reflect", "periodic")


def weight_field(help: str, typical: float, *, kw_only: bool = False) -> Any:
    """A weight that is automatic by default. The search for it starts at ``typical × σ``."""
    return field(default=None, kw_only=kw_only, metadata={"help": help, "typical": typical})


def measured_field(help: str, least: float = -inf, *, more: str = "") -> Any:
    """A number that is automatic like a weight, but that `Model._fitted` measures.

    ``help`` serves the widget, the command and the docstring, and ``more`` the docstring alone.
    """
    metadata = {"help": help, "more": more, "typical": None, "least": least}
    return field(default=None, kw_only=True, metadata=metadata)


def option_field(
    default: object,
    help: str,
    choices: Collection[str] = (),
    *,
    more: str = "",
    kw_only: bool = True,
) -> Any:
    """A switch, or one of ``choices``."""
    return field(
        default=default, kw_only=kw_only, metadata={"help": help, "more": more, "choices": choices}
    )


def isotropic_field() -> Any:
    return option_field(True, "Treat all directions alike. Off favours edges along the axes.")


def weight_names(model: Model | type[Model]) -> list[str]:
    return [item.name for item in fields(model) if item.metadata.get("typical")]


def given_weights(model: Model) -> dict[str, float]:
    return {name: w for name in weight_names(model) if (w := getattr(model, name)) is not None}


class Preset(NamedTuple):
    """A model's own way to its weights, which it takes unless a rule is named."""

    weight: float
    """That of its stand-in, for a usual image."""
    is_worth_a_search: bool
    weights: Callable[[float], dict[str, float]]
    """From the stand-in's weight to the model's own."""


@dataclass(frozen=True)
class Model(ABC):
    """The base of all models.

    Use it for type checks; the package's own models subclass it. A model is an immutable set of
    weights and options, which is passed to `denoise`.

    Attributes
    ----------
    name
        What `denoise`, the command and recipes call the model.

    Examples
    --------
    >>> import napari_variational as nv
    >>> isinstance(nv.TGV(), nv.Model), nv.TGV.name
    (True, 'tgv')
    """

    name: ClassVar[str]
    _title: ClassVar[str]
    _good_for: ClassVar[str]
    _method: ClassVar[str] = ""
    """What the model does, for a paper, if its title does not say."""
    _references: ClassVar[tuple[Reference, ...]] = ()
    _solvers: ClassVar[Mapping[str, SolverFactory]]
    _needs_noise: ClassVar[bool] = False
    """Whether solving needs a description of the noise, beyond the weights."""
    _follows_noise: ClassVar[bool] = False
    """Whether it allows for noise that varies. Other models get that as a map on their weights."""
    _shares_frames: ClassVar[bool] = False
    """Whether time points or channels can help each other, with ``across``."""
    _deconvolves: ClassVar[bool] = False
    """Whether it can undo a blur: a convex model in its data term, and the default afterwards."""
    _is_gaussian: ClassVar[bool] = True
    """Whether the data term is made for Gaussian noise, and weights grow with intensities."""
    _power: ClassVar[int] = 1
    """The power of the intensity that is a weight's unit."""
    _is_costly: ClassVar[bool] = False
    """Whether weights are searched on fewer pixels."""
    _trade_off: ClassVar[dict[str, float]] = {"weight": -1.0, "second_weight": 1.5}
    """A change in the logarithms of two weights that leaves the amount of smoothing as it is."""
    _parts: ClassVar[tuple[str, str] | None] = None
    """The names of the components."""
    _artefact: ClassVar[str | None] = None
    """The component that is removed ahead of the noise, and is no part of the result."""

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            if "typical" in item.metadata:
                least = item.metadata.get("least", 0)
                value = None if value is None else _checks.number(item.name, value, least)
            elif isinstance(item.default, bool):
                value = _checks.flag(item.name, value)
            else:
                value = self._checked_option(item, value)
            object.__setattr__(self, item.name, value)

    def _checked_option(self, item: Field[Any], value: object) -> object:
        return _checks.choice(item.name, value, item.metadata["choices"])

    def _given(self, name: str = "weight") -> float:
        value: float | None = getattr(self, name)
        assert value is not None, "Weights are chosen before solving."
        return value

    def _typical(self, noise: Noise) -> dict[str, float]:
        """Weights that suit a photograph with that much white noise."""
        typical = {f.name: f.metadata["typical"] for f in fields(self) if f.metadata.get("typical")}
        return {name: factor * noise.sigma**self._power for name, factor in typical.items()}

    def _by_rule(self, tv_weight: float, noise: Noise) -> dict[str, float]:
        """The weights, where the thesis's rule gives anisotropic TV ``tv_weight``."""
        return self._typical(replace(noise, sigma=tv_weight / 0.61))

    def _fitted(self, frames: Iterable[Frame]) -> Self:
        """With every automatic field but the weights measured on a channel's frames.

        They are whole or large, in the array's order of axes, and are read only if asked for.
        """
        return self

    def _corrected(self, frame: Frame) -> Frame:
        """The frame without what the model removes ahead of the noise, which is measured on it."""
        return frame

    def _preset(self, noise: Noise, frame: Frame) -> Preset | None:
        """Its own way to its weights for a frame like this one, if it has any."""
        return None

    def _stand_in(self) -> Model:
        """The model on which weights are searched."""
        return self

    def _adopt(self, found: Model, noise: Noise) -> dict[str, float]:
        """This model's weights, given the weights that were found for its stand-in."""
        return given_weights(found)

    def _metric(self) -> Metric | None:
        """The data term's weight on each frequency, unless it is 1."""
        return None

    def _obstacle_to_tiling(self) -> str | None:
        """Why a pixel's result depends on the whole image, if it does."""
        return None

    def _reach(self, sigma: float, ndim: int) -> float:
        """How many pixels away the data still changes a pixel's result by a trace of ``sigma``."""
        return 8 + (18 if ndim == 3 else 26) * max(given_weights(self).values()) / sigma

    def _alignment(self, ndim: int) -> int:
        """A crop gives the whole image's result only if it starts at a multiple of this."""
        return 1

    def _bytes_per_pixel(self, ndim: int) -> int:
        """The peak working memory of a solve in float32."""
        return 4 * (4 + ndim)

    @abstractmethod
    def _solve(
        self, frame: Frame, noise: Noise | None, settings: Settings, warm: WarmStart | None = None
    ) -> Solution: ...


@dataclass(frozen=True)
class Convex(Model):
    """A model that is a data term plus weighted norms."""

    _deconvolves = True

    @abstractmethod
    def _norms(self, d: Calculus) -> list[Norm]: ...

    def _is_periodic(self) -> bool:
        return False

    def _energy(self) -> Energy:
        return Energy(
            self._norms, self._is_periodic(), not self._is_gaussian, self._metric(), self._parts
        )

    def _solve(
        self, frame: Frame, noise: Noise | None, settings: Settings, warm: WarmStart | None = None
    ) -> Solution:
        start = self._solvers.get(settings.solver, tuned)
        return minimise(frame, self._energy(), start, settings, warm)


@dataclass(frozen=True)
class WithBoundary(Model):
    """A model of Lu et al. (2016), who let the image wrap around."""

    _: KW_ONLY
    boundary: str = option_field(
        "reflect",
        "Periodic joins opposite borders, which lets one bleed into the other.",
        BOUNDARIES,
    )

    def _is_periodic(self) -> bool:
        return self.boundary == "periodic"

    def _obstacle_to_tiling(self) -> str | None:
        return "its periodic boundary joins opposite borders" if self._is_periodic() else None
