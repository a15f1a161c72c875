"""The "Choose weight" widget: a rule's curve, on which a click tries a weight."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import napari.viewer
from magicgui.widgets import ComboBox, PushButton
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
from ..panels.preview_and_run import RunPanel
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
    if values.min() < 0:  # SURE is off by a constant where the noise is read too high.
        values, label = values - values.min(), "error above the least"
    axes.semilogx(curve.weights, values, ".-", color=BLUE)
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


class WeightWidget(RunPanel):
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
        self.search = PushButton(
            name="search", text="Find weight", tooltip="Run the rule, and plot its curve."
        )
        self.plot = Plot(self._viewer, 190, self._clicked)
        self.run.text = "Apply"
        self._while_idle.append(self.search)
        self._on(self.search.clicked, self._search)
        for control in (self.model, self.select):
            control.changed.connect(self._refresh)
        self._arguments += [self.model, self.select]
        self._finish_layout([self.model, self.select], [self.search], [self.plot])

    def _choices(self, layer: Image) -> tuple[str, str, str]:
        return self.model.value, self.select.value, self._noise_kind(layer)

    def _refresh(self) -> None:
        shown = self._searched
        if shown and not (
            shown.inputs.layer is self.layer.value
            and shown.choices == self._choices(shown.inputs.layer)
            and self._are_current(shown.inputs)
        ):
            self._searched = self._trial = None
            self.plot.clear()
            self._say("")
        super()._refresh()

    def _request(self, layer: Image) -> Request:
        """The rule makes the same choice again, and a clicked weight is a factor on that."""
        strength = self._searched.strength if self._searched else 1.0
        return Request(model=self.model.value, select=self.select.value, strength=strength)

    def _search(self) -> None:
        inputs, request = self._read_controls()
        choices, layout = self._choices(inputs.layer), inputs.layout
        model, rule, kind = MODELS[choices[0]](), *choices[1:]
        window = viewport.scope_window(self._viewer, inputs.layer, layout, "current slice")
        shown = window[layout.axes.index("C")].start if "C" in layout.axes else 0
        self._working_on = inputs.layers

        def work(progress: Progress) -> tuple[WeightCurve, Recipe]:
            with _notices.ignored():  # Apply reports them.
                drawn = with_data(inputs.source, settings_for(None, progress))
                fitted = [channel.fit(model) for channel in drawn]
                noises = tuple(channel.estimate(kind).noise for channel in drawn)
                curves = [
                    channel.selection(its, rule, noise).curve()
                    for channel, its, noise in zip(drawn, fitted, noises, strict=True)
                ]
            if not curves[shown].weights.size:
                raise ValueError("No noise was found, so there is no weight to choose.")
            models = tuple(curve.model for curve in curves)
            return curves[shown], Recipe(models, noises, axes=layout.axes, spacing=layout.spacing)

        def then(found: tuple[WeightCurve, Recipe]) -> None:
            curve, recipe = found
            self._trial = Findings(inputs, replace(request, strength=1.0), recipe, window)
            self._show(_Search(inputs, choices, curve, curve.weight))
            self._say("Click the curve to try another weight.")
            self._refresh()

        self._runner.start(work, then)
        self._say("Searching…")

    def _show(self, search: _Search) -> None:
        self._searched = search
        self.plot.draw(partial(_paint, search))

    def _clicked(self, event: Any) -> None:
        if self._searched and event.xdata and self._runner.fraction is None:
            self._show(replace(self._searched, tried=float(event.xdata)))
            self.preview.value = True
            self._preview.update()
