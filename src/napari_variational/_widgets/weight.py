"""The "Choose weight" widget: a rule's curve, on which a click tries a weight."""

from typing import Any

import napari.viewer
from magicgui.widgets import ComboBox, PushButton
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from .._models import MODELS
from .._noise.description import Noise
from .._pipeline.plan import Progress, Request, settings_for, with_data
from .._pipeline.recipe import Recipe
from .._selection.choose import RULE_NAMES, WeightCurve
from . import controls, geometry
from .denoising import DenoisingPanel
from .plots import BLUE, ORANGE, Plot
from .source import Chosen


class WeightWidget(DenoisingPanel):
    def __init__(self, viewer: napari.viewer.Viewer) -> None:
        super().__init__(viewer)
        self._searched: tuple[Chosen, Recipe, WeightCurve] | None = None
        self._tried = 0.0
        models = [(model._title, name) for name, model in MODELS.items() if model._is_gaussian]
        rules = [(text, rule) for rule, text in RULE_NAMES.items()]
        self.model = ComboBox(name="model", label="Model", choices=models, value="tv")
        self.select = ComboBox(
            name="select",
            label="Rule",
            choices=rules,
            tooltip="How to judge a weight without a clean image.",
        )
        self.search = PushButton(
            name="search", text="Find weight", tooltip="Run the rule, and plot its curve."
        )
        self.plot = Plot(self._viewer, 190)
        self.plot.canvas.mpl_connect("button_press_event", self._clicked)
        self.run.text = "Apply"
        self._while_idle.append(self.search)
        self._on(self.search.clicked, self._search)
        for control in (self.layer, self.model, self.select):
            control.changed.connect(self._forget)
        self._lay_out(
            controls.group([self.layer, self._geometry, self.model, self.select], labels=True),
            self.search,
            self.plot,
            self.found,
            self._actions,
            self._busy,
            self.status,
            controls.folded("Options", self._output_options),
            controls.group([self.save_recipe, self.copy_python], across=True),
        )

    def _forget(self) -> None:
        self._searched = None
        self.plot.draw(self._paint)

    def _request(self) -> Request:
        if self._searched is None or self._searched[0].layout != self._chosen().layout:
            return Request(model=self.model.value, select=self.select.value)
        _, recipe, curve = self._searched
        return Request(
            model=recipe, strength=(self._tried / curve.weight) ** (1 / curve.model._power)
        )

    def _search(self) -> None:
        chosen, model, rule = self._chosen(), MODELS[self.model.value](), self.select.value
        layout = chosen.layout
        window = geometry.scope_window(self._viewer, chosen.layer, layout, "current slice")
        shown = window[layout.axes.index("C")].start if "C" in layout.axes else 0
        self._working_on = [chosen.layer]

        def work(progress: Progress) -> tuple[list[WeightCurve], list[Noise]]:
            drawn = with_data(chosen.source, settings_for(None, progress))
            noises = [channel.estimate("auto").noise for channel in drawn]
            return [
                c.selection(model, rule, n).curve() for c, n in zip(drawn, noises, strict=True)
            ], noises

        def then(found: tuple[list[WeightCurve], list[Noise]]) -> None:
            curves, noises = found
            if not curves[shown].weights.size:
                raise ValueError("No noise was found, so there is no weight to choose.")
            recipe = Recipe(
                tuple(c.model for c in curves),
                tuple(noises),
                axes=layout.axes,
                spacing=layout.spacing,
            )
            self._searched, self._tried = (chosen, recipe, curves[shown]), curves[shown].weight
            self._report(chosen, recipe, window)
            self.plot.draw(self._paint)
            self._say("Click the curve to try another weight.")

        self._runner.start(work, then)
        self._say("Searching…")

    def _clicked(self, event: Any) -> None:
        if self._searched and event.xdata and self._runner.fraction is None:
            self._tried = float(event.xdata)
            self.plot.draw(self._paint)
            self.preview.value = True
            self._preview.update()

    def _paint(self, figure: Figure) -> None:
        if self._searched is None:
            return
        curve, axes = self._searched[2], figure.subplots()
        axes.semilogx(curve.weights, curve.values, ".-", color=BLUE)
        if curve.target is not None:
            axes.axhline(curve.target, color="grey", linestyle=":")
        axes.axvline(curve.weight, color=ORANGE, label=f"chosen: {curve.weight:.3g}")
        if self._tried != curve.weight:
            axes.axvline(
                self._tried, color="grey", linestyle="--", label=f"trying: {self._tried:.3g}"
            )
        axes.xaxis.set(
            major_locator=LogLocator(subs=(1, 2, 5)),
            major_formatter=StrMethodFormatter("{x:g}"),
            minor_formatter=NullFormatter(),
        )
        axes.set(xlabel="weight", ylabel=curve.label)
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, borderaxespad=0)
