"""The "Choose weight" widget: a rule's curve, on which a click tries a weight."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import napari.viewer
import numpy as np
from magicgui.widgets import ComboBox
from napari.layers import Image

from ... import _notices
from ..._models import MODELS
from ..._models.interface import traits
from ..._run.channel import with_data
from ..._run.progress import Progress, settings_for
from ..._run.recipe import Recipe
from ..._run.request import Request
from ..._selection.choose import RULE_NAMES, WeightCurve
from ..layer_tools import viewport
from ..panels.base import Panel
from ..panels.denoiser import Denoiser
from ..panels.input_controls import InputControls
from ..panels.method import Method
from ..qt import controls
from ..qt.plots import BLUE, ORANGE, Plot
from ..runs.findings import Findings
from ..runs.inputs import Inputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class _Search:
    inputs: Inputs
    choices: tuple[str, str, str]
    """The model, the rule and the kind of noise."""
    curve: WeightCurve
    tried: float

    @property
    def strength(self) -> float:
        return (self.tried / self.curve.weight) ** (1 / traits(self.curve.model).power)


def _paint(search: _Search, figure: "Figure") -> None:
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    curve, axes = search.curve, figure.subplots()
    values, label = curve.values, curve.label
    if curve.rule == "snr" and values.min() > 0:  # They are the error's power over the noise's.
        values, label = -10 * np.log10(values), "estimated gain in SNR (dB)"
    elif values.min() <= 0:  # SURE is off by a constant where the noise is read too high.
        values, label = values - values.min(), "error above the least"
    axes.semilogx(curve.weights, values, ".-", color=BLUE)
    if values.min() >= 0:
        axes.set_ylim(bottom=max(axes.get_ylim()[0], 0))
    if curve.target is not None:
        axes.axhline(curve.target, color="grey", linestyle=":")
    axes.axvline(curve.weight, color=ORANGE, label=f"chosen: {curve.weight:.3g}")
    if search.tried != curve.weight:
        axes.axvline(
            search.tried, color="grey", linestyle="--", label=f"trying: {search.tried:.3g}"
        )
    axes.xaxis.set(
        major_locator=LogLocator(subs=(1, 2, 5)),
        major_formatter=StrMethodFormatter("{x:g}"),
        minor_formatter=NullFormatter(),
    )
    axes.set(xlabel="weight", ylabel=label)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, borderaxespad=0)


def _searched(
    inputs: Inputs, choices: tuple[str, str, str], shown: int, progress: Progress
) -> tuple[WeightCurve, Recipe]:
    """The curve of the channel ``shown``, and the choice for every channel."""
    model, rule, kind = MODELS[choices[0]](), *choices[1:]
    with _notices.ignored():  # Apply reports them.
        drawn = with_data(inputs.source, settings_for(None, progress))
        if inputs.known:
            noises = inputs.known.noises(inputs.source, kind)
        else:
            noises = tuple(channel.estimate(kind).noise for channel in drawn)

        def curve_of(number: int, rule: str) -> WeightCurve:
            channel = drawn[number]
            return channel.selection(channel.fit(model), rule, noises[number]).curve()

        curves = [curve_of(number, rule) for number in range(len(drawn))]
        curve = curves[shown]
        if not curve.weights.size:
            raise ValueError("No noise was found, so there is no weight to choose.")
        if rule == "snr":  # Its own estimate of the error dips below zero, where no SNR exists.
            errors = curve_of(shown, "sure")
            curve = replace(curve, weights=errors.weights, values=errors.values)
    models, layout = tuple(its.model for its in curves), inputs.layout
    return curve, Recipe(models, noises, axes=layout.axes, spacing=layout.spacing)


class WeightWidget(Panel):
    _page = "napari.md#choose-weight"

    def __init__(self, viewer: napari.viewer.Viewer) -> None:
        super().__init__(viewer)
        self._searched: _Search | None = None
        self.model = ComboBox(
            name="model",
            label="Model",
            choices=[
                (traits(model).title, name)
                for name, model in MODELS.items()
                if traits(model).is_gaussian
            ],
            value="tv",
            tooltip="The model whose weight is chosen.",
        )
        self.select = controls.rule_choice("Chosen by", list(RULE_NAMES))
        self.search = self._status.button(
            "search", "Find weight", "Run the rule, and plot its curve.", self._search
        )
        self.plot = Plot(self._viewer, 190, self._clicked)
        self._inputs = InputControls(self._shell)
        self._inputs.choice.changed.connect(self._drop_stale_search)
        self._denoiser = Denoiser(self._shell, self._inputs, Method(self._request))
        self.run.text = "Apply"
        rows = [self.model, self.select]
        for control in rows:
            control.changed.connect(self._inputs.choice.refresh)
        self._shell.arguments += rows
        self._lay_out(self._denoiser.form(rows, buttons=[self.search], outcome=[self.plot]))

    def _choices(self, layer: Image) -> tuple[str, str, str]:
        return self.model.value, self.select.value, self._inputs.noise_kind(layer)

    def _drop_stale_search(self) -> None:
        shown = self._searched
        if shown and not (
            self._inputs.describes(shown.inputs)
            and shown.choices == self._choices(shown.inputs.layer)
        ):
            self._searched = self._denoiser.trial = None
            self.plot.clear()
            self._status.say("")

    def _request(self, layer: Image) -> Request:
        """The rule makes the same choice again, and a clicked weight is a factor on that."""
        strength = self._searched.strength if self._searched else 1.0
        return Request(model=self.model.value, select=self.select.value, strength=strength)

    def _search(self) -> None:
        inputs, request = self._denoiser.job()
        choices, layout = self._choices(inputs.layer), inputs.layout
        window = viewport.scope_window(self._viewer, inputs.layer, layout, "current slice")
        shown = window[layout.axes.index("C")].start if "C" in layout.axes else 0
        self._inputs.choice.working_on = inputs.layers

        def then(found: tuple[WeightCurve, Recipe]) -> None:
            curve, recipe = found
            self._denoiser.trial = Findings(inputs, replace(request, strength=1.0), recipe, window)
            self._show(_Search(inputs, choices, curve, curve.weight))
            self._status.say("Click the curve to try another weight.")
            self._inputs.choice.refresh()

        self._status.runner.start(partial(_searched, inputs, choices, shown), then)
        self._status.say("Searching…")

    def _show(self, search: _Search) -> None:
        self._searched = search
        self.plot.draw(partial(_paint, search))

    def _clicked(self, event: Any) -> None:
        if self._searched and event.xdata and not self._status.is_busy:
            self._show(replace(self._searched, tried=float(event.xdata)))
            self.preview.value = True
            self._denoiser.live.update()
