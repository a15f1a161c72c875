"""The "Measure" widget: regions' means on the input and on the result, and the injection test."""

from functools import partial

import napari.viewer
import numpy as np
from magicgui.widgets import ComboBox, LineEdit, SpinBox
from napari.layers import Labels, Layer, Shapes

from ..csv_files import CsvButton, Rows
from ..files.dialogs import beside
from ..layer_tools import provenance, viewport
from ..layer_tools.axes import to_world
from ..panels.base import Form, Panel
from ..panels.layer_choice import LayerChoice
from ..panels.typed_fields import Geometry
from ..qt import controls
from ..qt.plots import Plot
from ..runs import typed
from ..runs.history import history_of
from ..runs.inputs import edits_of
from ..spelling import for_widgets, typed_number
from . import views
from .injection import Step, inject
from .subjects import Subject, outcome_of
from .table import Measurement, measurer

_NO_REGIONS = (
    "Add a Shapes or Labels layer with the buttons above the layer list, and draw on the result."
)
_PLACED = ("scale", "translate", "rotate", "shear", "affine", "units")


class MeasureWidget(Panel):
    _page = "napari.md#measure"

    def __init__(self, viewer: napari.viewer.Viewer) -> None:
        super().__init__(viewer)
        self._measurement: Measurement | None = None
        self._measured: object = None
        """The `_state` that the measurement is for."""
        self._choice = LayerChoice(self._shell)
        geometry = Geometry(self._choice)
        self.regions = self._choice.helper(
            "regions", "Regions", self._choice.regions, "Each label or shape in it is one region."
        )
        self._shell.expose(self.regions, geometry.axes, are_arguments=True)
        self._make_buttons()
        self._make_views()
        self._choice.changed.connect(self._refresh)
        self._shell.on_open.append(self._follow_viewer)
        rows = controls.group([self.layer, geometry.stack, self.regions], labels=True)
        options = controls.folded("Options", [geometry.axes, self.step_height, self.step_length])
        outcome = [self._shown, self.found]
        self._lay_out(Form([rows, options], [self.run], outcome, [self._taking]))

    def _make_buttons(self) -> None:
        self.run = self._status.button(
            "run", "Measure", "Find each region's mean on the input and the result.", self._measure
        )
        self.share_kept = self._status.button(
            "share_kept",
            "Would a change survive?",
            "Add a step to this region of the input, at the time point on screen, and see what\n"
            "share of it the result's recipe keeps. Options sets the step. No layer is changed.",
            self._inject,
        )
        self.step_height = LineEdit(
            name="step_height",
            label="Step height",
            tooltip="What the test adds to the region, in the image's units. It may be negative.",
        )
        self.step_height.native.setPlaceholderText("the noise's σ")
        self.step_length = SpinBox(
            name="step_length",
            label="Step length",
            min=1,
            max=100_000,
            value=1,
            tooltip="For how many time points the test's step lasts.",
        )
        self.save_csv = CsvButton(
            self._numbers, lambda: beside(self.layer.value, " means.csv", True)
        )
        self._taking = controls.group([self.share_kept, self.save_csv], across=True)
        self._shell.arguments += [self.step_height, self.step_length]

    def _make_views(self) -> None:
        self._region = ComboBox(label="Region", tooltip="The one that is plotted and tested.")
        self._channel = ComboBox(label="Channel", tooltip="The one that is plotted and tested.")
        self.plot, self.table = Plot(self._viewer, 160), views.MeansTable(self.pick)
        self.found = controls.text()
        pickers = controls.group([self._region, self._channel], labels=True)
        self._shown = controls.group([pickers, self.plot, self.table])
        for box in (self._region, self._channel):
            box.changed.connect(self._picked)

    def _follow_viewer(self) -> None:
        history_of(self._viewer).changed.connect(self._choice.refresh)
        typed.changed.connect(self._choice.refresh)
        self._viewer.layers.selection.events.active.connect(self._take_selected)
        if drawn := self._choice.regions():
            self.regions.value = drawn[-1]
        self._take_selected()

    def _take_selected(self) -> None:
        """Regions follow the selection, as the layer does."""
        active = self._viewer.layers.selection.active
        if not controls.is_deleted(self.regions) and active in self._choice.regions():
            self.regions.reset_choices()
            self.regions.value = active

    def _drawn(self) -> Labels | Shapes:
        if (drawn := controls.chosen_in(self.regions)) is None:
            remedy = "Choose a layer under Regions." if self._choice.regions() else _NO_REGIONS
            raise ValueError(f"There are no regions to measure. {remedy}")
        return drawn

    def _subjects(self) -> list[Subject]:
        named = self._choice.required()
        layout = typed.layout_of(named, named)
        layers = self._choice.channels()
        return [Subject(it, layout, outcome_of(self._viewer, it, layout)) for it in layers]

    def _state(self) -> object:
        """It changes with anything that the numbers depend on."""
        subjects = self._subjects()
        layers: list[Layer] = [self._drawn(), *(it.layer for it in subjects)]
        places = [(to_world(it).tolist(), it.units, edits_of(it)) for it in layers]
        return subjects, layers[0], places

    def _refresh(self) -> None:
        try:
            state, lines = self._state(), self._description()
        except (ValueError, TypeError) as error:
            state, lines = None, [for_widgets(error)]
        if self._measurement and state != self._measured:
            self._status.runner.cancel()
            self._display(None)
            self._status.say("The layers have changed. Press Measure again." if state else "")
        if self._measurement:
            lines += self._measurement.remarks()
        self.found.value = "\n".join(lines)
        for part in (self._shown, self._taking):
            part.native.setHidden(self._measurement is None)

    def _description(self) -> list[str]:
        named = self._choice.required()
        if provenance.is_derived(named) or provenance.recipe_of(named):
            return ["This layer is itself a result, so “input” is not the raw data."]
        names = [f"“{it.outcome.name}”" for it in self._subjects() if it.outcome]
        others = " and those of the other channels" if names[1:] else ""
        return [f"The result is {names[0]}{others}."] if names else []

    def _measure(self) -> None:
        subjects, drawn, state = self._subjects(), self._drawn(), self._state()
        self._choice.working_on = [drawn, *(it.layer for it in subjects)]
        for layer in self._choice.working_on:
            for name in _PLACED:
                getattr(layer.events, name).connect(self._choice.refresh)

        def then(measurement: Measurement) -> None:
            self._measured = state
            self._display(measurement)
            self._status.say("")
            self._refresh()

        self._status.runner.start(measurer(subjects, drawn), then)
        self._status.say("Measuring…")

    def _display(self, measurement: Measurement | None) -> None:
        self._measurement = measurement
        self.table.display(measurement)
        if measurement is None:
            self._measured = None
            self.plot.clear()
            return
        layers = [it.subject.layer for it in measurement.channels]
        region = min(self._region.value or 0, len(measurement.regions) - 1)
        regions = [it.name for it in measurement.regions]
        for box, names in ((self._region, regions), (self._channel, measurement.channel_labels)):
            with box.changed.blocked():
                box.choices = [(name, number) for number, name in enumerate(names)]
        controls.set_shown(self._channel, len(layers) > 1)
        self.share_kept.native.setHidden(not measurement.has_results)
        named = self._choice.named
        self.pick(region, layers.index(named) + self._on_screen("C") if named in layers else 0)

    def _on_screen(self, letter: str) -> int:
        """The index of the named layer's time point or channel."""
        layer = self._choice.required()
        layout = typed.layout_of(layer, layer)
        window = viewport.scope_window(self._viewer, layer, layout, "current slice")
        axes = [axis for axis, its in enumerate(layout.axes) if its == letter]
        sizes = [layout.shape[axis] for axis in axes]
        return int(np.ravel_multi_index([window[a].start for a in axes], sizes)) if axes else 0

    def pick(self, region: int, channel: int = 0) -> None:
        """Plot that region and channel, which count from 0 as the table lists them."""
        with self._region.changed.blocked(), self._channel.changed.blocked():
            self._region.value, self._channel.value = region, channel
        self._picked()

    def _picked(self) -> None:
        if self._measurement:
            at = self._region.value, self._channel.value
            self.table.scroll_to(*at)
            self.plot.draw(partial(views.paint, self._measurement, *at))

    def _required(self) -> Measurement:
        if self._measurement is None:
            raise ValueError("Nothing is measured yet. Press Measure first.")
        return self._measurement

    def _numbers(self) -> tuple[list[str], Rows]:
        return self._required().header, self._required().rows()

    def _inject(self) -> None:
        measurement, text = self._required(), self.step_height.value.strip()
        step = Step(
            self._region.value,
            self._channel.value,
            self._on_screen("T"),
            self.step_length.value,
            typed_number(self.step_height.label, text) if text else None,
        )
        self._status.runner.start(partial(inject, measurement, step), self._status.say)
        self._status.say("Running the recipe with and without a step…")
