"""Fills in a model's automatic weights by a named rule."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from itertools import count
from math import exp, log

import numpy as np
from scipy import ndimage

from .._frame import Frame
from .._models import interface
from .._models.base import Model
from .._models.interface import given_weights, missing_weights, traits, typical_weights
from .._noise.description import Noise, grain
from .._settings import Settings
from . import criteria, search

RULE_NAMES = {
    "sure": "SURE (least error)",
    "snr": "SNR-based λ",
    "discrepancy": "discrepancy",
    "half-discrepancy": "half discrepancy",
    "rule": "μ rule",
}
RULES = ("auto", *RULE_NAMES)

_STEP = log(1.35)
_TARGETS = {"discrepancy": 1.0, "half-discrepancy": 0.5}


@dataclass(frozen=True)
class WeightCurve:
    """The curve that a rule searched.

    Attributes
    ----------
    rule
        The rule's name.
    weights, values
        The first automatic weight of the model, rising, and the rule's measure there. Other
        automatic weights move in proportion. Both are empty if the image has no noise.
    label
        What the values are.
    target
        The value that the rule aims for, or None if it seeks the least.
    weight
        The choice, on the axis of ``weights``.
    model
        The model with all its weights chosen.

    Examples
    --------
    >>> import numpy as np, napari_variational as nv
    >>> noisy = np.random.default_rng(0).normal(np.pad(np.full((32, 32), 100.0), 16), 10)
    >>> curve = nv.weight_curve(noisy, "tv", select="discrepancy")
    >>> curve.label, curve.target
    ('residual / noise, squared', 1.0)
    """

    rule: str
    weights: np.ndarray
    values: np.ndarray
    label: str
    target: float | None
    weight: float
    model: Model


def check_rule(model: Model, rule: str) -> None:
    if not traits(model).is_gaussian and rule not in ("auto", "rule"):
        raise ValueError(
            f"select is {rule!r}, which assumes Gaussian noise and does not suit {model.name}. "
            'Use "auto", which takes the weight from the density of the impulses.'
        )


def _thesis_weight(frames: list[Frame], sigma: float) -> float:
    """``1/μ`` for ``μ = 2.14/σ - 0.02`` (Zhao 2010, section 2.7), with 255 for the image's range.

    The formula was fitted up to σ = 40, and turns negative at 107; beyond 60 it is held.
    """
    filled = [frame.filled().data for frame in frames]
    smooth = [ndimage.uniform_filter(data, [1, *[3] * (data.ndim - 1)]).ravel() for data in filled]
    extent = float(np.ptp(np.quantile(np.concatenate(smooth), [0.0005, 0.9995])))
    return sigma / (2.14 - 0.02 * min(255 * sigma / max(extent, sigma), 60))


class Selection:
    """One rule at work on excerpts of one channel, whose noise has been made Gaussian."""

    def __init__(
        self, model: Model, rule: str, frames: list[Frame], noise: Noise, settings: Settings
    ) -> None:
        self._model, self._frames, self._noise = model, frames, noise
        self._rule = ("sure" if traits(model).is_gaussian else "rule") if rule == "auto" else rule
        self._searched = interface.stand_in(model)
        is_open = rule == "auto" and frames
        self._preset = interface.preset(model, noise, frames[0]) if is_open else None
        self._names = missing_weights(self._searched)
        is_possible = traits(model).is_gaussian and noise.sigma > 0 and self._names
        self._measure = self._criterion(settings) if is_possible else None

    def _criterion(self, settings: Settings) -> Callable[[Model], float]:
        make = {"snr": criteria.snr, **dict.fromkeys(_TARGETS, criteria.discrepancy)}
        done, turns = [0.0], count(1)
        quiet = replace(settings, progress=lambda _: settings.progress(done[0]))

        @cache
        def prepared() -> criteria.Criterion:
            return make.get(self._rule, criteria.sure)(
                self._frames, self._noise, self._searched, quiet
            )

        @cache
        def measure(model: Model) -> float:
            value = prepared()(model)
            done[0] = 1 - exp(-next(turns) / (3 * len(self._names) ** 2))
            return value

        return measure

    def _along(self, origin: Model, direction: dict[str, float]) -> Callable[[float], Model]:
        """The models on a line through ``origin``, in the logarithms of its weights."""
        start = given_weights(origin)
        return lambda t: replace(
            origin, **{name: start[name] * exp(round(t, 9) * d) for name, d in direction.items()}
        )

    def _start(self, weights: dict[str, float]) -> Model:
        return replace(self._searched, **{name: weights[name] for name in self._names})

    def _search(self) -> Model:
        searched, noise, measure = self._searched, self._noise, self._measure
        if self._preset and not self._preset.is_worth_a_search:
            return self._start({"weight": self._preset.weight})
        if measure is None or not self._frames:
            return self._start(typical_weights(searched, noise))
        if self._rule == "rule":
            tv_weight = _thesis_weight(self._frames, noise.sigma)
            return self._start(interface.weights_by_rule(searched, tv_weight, noise))
        # Coarse noise needs more smoothing, and a third dimension lends more neighbours.
        factor = grain(noise) * (0.7 if self._frames[0].ndim == 3 else 1)
        best = self._start(typical_weights(searched, replace(noise, sigma=noise.sigma * factor)))
        together = dict.fromkeys(self._names, 1.0)
        if self._rule in _TARGETS:
            line, target = self._along(best, together), _TARGETS[self._rule]
            return line(search.root(lambda t: measure(line(t)) / target - 1, 2 * _STEP, 0.004))
        directions = [together]
        if len(self._names) == 2:
            directions += [traits(searched).trade_off, together]
        for direction in directions:
            line = self._along(best, direction)
            best = line(search.minimum(lambda t, line=line: measure(line(t)), _STEP, 5e-4))  # type: ignore[misc]
        return best

    def _completed(self, found: Model) -> Model:
        if self._preset:
            weights = self._preset.weights(given_weights(found)["weight"])
        else:
            weights = interface.adopted_weights(self._model, found, self._noise)
        return replace(
            self._model, **{name: weights[name] for name in missing_weights(self._model)}
        )

    def choose(self) -> Model:
        """The model with all its weights."""
        return self._completed(self._search())

    def curve(self) -> WeightCurve:
        """The choice, and the rule's measure from a fifth of it to four times it."""
        found = self._search()
        chosen, name = self._completed(found), missing_weights(self._model)[0]
        line = self._along(found, dict.fromkeys(self._names, 1.0))
        steps = _STEP * np.arange(-5, 5.1) if self._measure else np.empty(0)
        values = np.array([self._measure(line(t)) for t in steps.tolist() if self._measure])
        label = "residual / noise, squared" if self._rule in _TARGETS else "error / noise, squared"
        weight = given_weights(chosen)[name]
        target = _TARGETS.get(self._rule)
        return WeightCurve(
            self._rule, weight * np.exp(steps), values, label, target, weight, chosen
        )
