"""What the widgets that denoise share: their options, Preview and Run."""

from __future__ import annotations

import time
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FloatSpinBox, PushButton, Widget
from napari.layers import Image, Labels, Shapes
from napari.utils import notifications

from ..._models import MODELS
from ..._models.interface import traits
from ..._run.progress import Progress, settings_for
from ..._run.recipe import Recipe
from ..._run.request import Request
from ..layer_tools import provenance, regions, stack, viewport
from ..qt import controls
from ..qt.background import Runner
from ..runs.estimates import Estimates
from ..runs.findings import NO_NOISE, Findings, denoise_and_assess, noise_in_words
from ..runs.history import Record, roles_for
from ..runs.inputs import Inputs
from ..runs.preview import Preview
from ..runs.verdict import noises_of
from .base import Actions
from .layer_choice import chosen_in, open_panels
from .result_actions import ResultPanel


class RunPanel(ResultPanel):
    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self._estimates = Estimates()
        self._previewing = Runner(self._show_state, self._preview_failed)
        self._runners.append(self._previewing)
        self._preview = Preview(
            self._viewer,
            self._estimates,
            self._read_channels,
            self._previewing,
            self._previewed,
            self._say,
        )
        self.preview = CheckBox(
            name="preview", text="Preview", tooltip="Show the result for what is on screen, live."
        )
        self.run = PushButton(
            name="run", text="Run", tooltip="Denoise the layer that is named above, and show it."
        )
        self.all_channels = CheckBox(
            name="all_channels",
            text="all channels",
            value=True,
            tooltip="Also run on this image's other channels. Each gets its own noise and weights.",
        )
        self.selected = CheckBox(
            name="selected",
            text="all selected layers",
            tooltip="Also run on the other selected images. Each gets its own noise and weights.",
        )
        self.across = controls.Across()
        self.scope = ComboBox(
            name="scope",
            label="Run on",
            choices=viewport.SCOPES,
            tooltip="Noise and weights always come from the whole layer.",
        )
        self.weight_map = ComboBox(
            name="weight_map",
            label="Weight map",
            choices=self._weight_maps,
            tooltip="Smooth more in some places than in others: where you have painted labels\n"
            "or drawn shapes, or by an image's values, of which 1 changes nothing.",
        )
        self.noise_map = ComboBox(
            name="noise_map",
            label="Noise map",
            choices=lambda _: [self._regions()[0], *self._images()],
            tooltip="An image of the noise's σ at each pixel, as from dark frames or a noise scan.",
        )
        self.painted_weight = FloatSpinBox(
            name="painted_weight",
            label="Where painted",
            value=regions.PAINTED_WEIGHT,
            max=16,
            step=0.25,
            tooltip="The factor on the smoothing under the labels or shapes. 0 leaves them alone.",
        )
        self.residual = CheckBox(
            name="residual",
            text="residual",
            tooltip="Add what was removed at once, and not only when you first look at it.",
        )
        self.components = CheckBox(
            name="components", text="components", tooltip="The parts of a two-part model."
        )
        self._layer_rows.insert(1, controls.group([self.all_channels, self.selected], label=" "))
        self._layer_lists += [self.weight_map, self.noise_map]
        also = controls.group([self.residual, self.components], across=True, label="Also add")
        maps = [self.noise_map, self.weight_map, self.painted_weight]
        self._option_rows += [*maps, self.scope, self.dtype, also]
        self._arguments += [*maps, self.across, self.dtype, self.residual, self.components]
        self._while_idle += [self.run, self.preview]
        self._on(self.run.clicked, self._run)
        self._on(self.preview.changed, self._switch_preview)
        for control in (self.noise_map, self.weight_map, self.painted_weight, self.all_channels):
            control.changed.connect(self._refresh)
        self.across.changed.connect(self._across_ticked)

    def _finish_layout(
        self,
        rows: Sequence[Widget],
        actions: Sequence[Widget] = (),
        outcome: Sequence[Widget] = (),
        folds: Sequence[Widget] = (),
    ) -> None:
        """The widget's own rows, buttons, findings and folded parts, among the shared ones."""
        form = controls.group([*self._layer_rows, *rows], labels=True)
        self._lay_out(
            [form, self.across, controls.folded("Options", self._option_rows), *folds],
            [self.preview, *actions, self.run],
            [*outcome, self.found, *self._result_rows],
        )
        self._follow_viewer()
        if self._record():
            self.view.take_keys()

    @abstractmethod
    def _request(self, layer: Image) -> Request:
        """What the widget's own controls ask for."""

    def _offers_across(self) -> bool:
        return False

    def _show_weights(self, recipe: Recipe | None) -> None:
        """Let the controls show what was chosen for the channel on screen, or that nothing is."""

    def _weight_maps(self, _: object = None) -> list[tuple[str, Any]]:
        return [*self._regions(), *((name, it) for name, it in self._images() if not it.rgb)]

    def _weighting(self) -> dict[str, Any]:
        maps: dict[str, Any] = {}
        if (layer := chosen_in(self.weight_map)) is not None:
            maps = {"weight_map": layer, "painted_weight": self.painted_weight.value}
        return maps | {"noise_map": chosen_in(self.noise_map)}

    def _full_request(self, inputs: Inputs) -> Request:
        across = "".join(letter for letter in self.across.value if letter in inputs.layout.axes)
        request = replace(
            self._request(inputs.layer), across=across, dtype=self.dtype.value or None
        )
        if not isinstance(request.model, Recipe):
            request = replace(request, noise=self._noise_kind(inputs.layer))
        request.check()
        return request

    def _read_controls(self) -> tuple[Inputs, Request]:
        inputs = self._inputs()
        return inputs, self._full_request(inputs)

    def _channels(self) -> list[Image]:
        """The named layer's image, without what serves as a map or a reference."""
        named = self.layer.value
        maps = [control.value for control in self._layer_lists[1:]]
        channels = [] if named is None else provenance.channels_of(self._viewer, named)
        return [it for it in channels if it is named or it not in maps]

    def _read_channels(self) -> list[tuple[Inputs, Request]]:
        """The named layer, with its other channels that are on screen."""
        named = self._layer()
        layers = [
            it
            for it in self._channels()
            if it is named or (self.all_channels.value and stack.is_on_screen(self._viewer, it))
        ]
        return [(inputs, self._full_request(inputs)) for inputs in map(self._inputs, layers)]

    def _across_ticked(self) -> None:
        if "T" in self.across.value and self._may_be_time_lapse():
            self.axes.value = "TYX"
        self._refresh()

    def _refresh(self) -> None:
        layer = self.layer.value
        channels = self._channels()
        self.all_channels.text = f"all {len(channels)} channels"
        covered = channels if self.all_channels.value else [layer]
        further = [it for it in self._selected_inputs() if it not in covered]
        offers = {self.all_channels: channels[1:], self.selected: further}
        for box, others in offers.items():
            controls.set_shown(box, bool(others))
        controls.set_shown(self._layer_rows[1], any(offers.values()))
        controls.set_shown(self.painted_weight, isinstance(self.weight_map.value, Labels | Shapes))
        shape = () if layer is None else provenance.pixels_of(layer).shape
        axes = zip(self.axes.value.strip().upper(), shape, strict=False)
        long = {letter for letter, size in axes if size > 1 and self._offers_across()}
        if self._may_be_time_lapse() and self._offers_across():
            long.add("T")
            with self.across.changed.blocked():
                self.across["time"].value = False  # It was ticked for another layer.
        self.across.offer("".join(letter for letter in "TC" if letter in long))
        super()._refresh()
        findings = self._findings_for_controls()
        self._show_weights(findings.shown if findings else None)

    def _findings_for_controls(self) -> Findings | None:
        """The findings, unless the controls now ask for another noise or model."""
        findings = self._findings()
        try:
            is_own = findings is not None and findings.inputs.layer is self.layer.value
            return findings if is_own and findings.answers(self._read_controls()[1]) else None  # type: ignore[union-attr]
        except (ValueError, TypeError):
            return None

    def _description(self) -> list[str]:
        findings, records = self._findings_for_controls(), self._current_records()
        if findings is None:
            return super()._description()
        noises = noises_of(records) if records else noise_in_words(findings.shown)
        return noises + super()._description()

    def _rescaling(self, factor: float, findings: Findings) -> dict[str, Any]:
        """Settings that smooth that many times as much as those of the findings, if any do."""
        return {}

    def _remedies(self, remedy: Mapping[str, Any], findings: Findings) -> Actions:
        if not remedy or self._findings_for_controls() is None:
            return {}
        changes = dict(remedy)
        if factor := changes.pop("strength", None):
            label = "Smooth less" if factor < 1 else "Smooth more"
            changes |= self._rescaling(factor, findings)
        elif "model" in changes:
            label = f"Use {traits(MODELS[changes['model']]).title}"
            if not hasattr(self, "strength"):
                return {label: partial(self._hand_over, changes)} if self.native.parent() else {}
        else:
            label = ", ".join(f"Set {name.capitalize()} to {it}" for name, it in changes.items())
        known = self._settings()  # A loaded recipe disables some.
        if not changes or not all(name in known and known[name].enabled for name in changes):
            return {}
        return {f"{label} and run again": partial(self._run_with, changes)}

    def _run_with(self, changes: Mapping[str, Any]) -> None:
        self.update(changes)
        self._run()

    def _hand_over(self, changes: Mapping[str, Any]) -> None:
        """To the Denoise widget, which has every model."""
        window = self._viewer.window
        opened = (it for it in window.dock_widgets.values() if type(it).__name__ == "DenoiseWidget")
        denoise = next(opened, None)
        if denoise is None:
            _, denoise = window.add_plugin_dock_widget("napari-variational", "Denoise")
        denoise.native.parent().show()
        denoise.native.parent().raise_()
        shared = ("layer", "noise", "mask", "weight_map", "noise_map", "dtype", "all_channels")
        denoise.update({name: self[name].value for name in shared}, **changes)
        denoise.run.native.click()

    def _end_other_previews(self) -> None:
        """Those of the other widgets, since the canvas has room for one."""
        for panel in open_panels():
            if isinstance(panel, RunPanel) and panel is not self:
                panel.preview.value = False

    def _switch_preview(self) -> None:
        if self.preview.value:
            self._end_other_previews()
            self.view.take_keys()
        (self._preview.start if self.preview.value else self._preview.stop)()
        self._say("")
        self._refresh()

    def _preview_failed(self, error: Exception) -> None:
        self.preview.value = False
        self._fail(error)

    def _previewed(self, records: list[Record], is_done: bool) -> None:
        named = next((it for it in records if it.source is self.layer.value), records[0])
        self._trial = findings = named.findings
        sides = viewport.shape_of(findings.window)[: findings.inputs.layer.ndim]
        size = " × ".join(str(n) for n in sides if n > 1)
        self._say(f"Preview of {size} pixels" + ("." if is_done else ": a draft. Refining…"))

    def _closed(self) -> None:
        self.preview.value = False
        super()._closed()

    def _results_changed(self) -> None:
        if not self._is_deleted() and self._history.has_lost_preview():
            self.preview.value = False  # The user has deleted it.
        super()._results_changed()

    def _selected_inputs(self) -> list[Image]:
        selected = list(map(self._input_for, self._viewer.layers.selection))
        return [it for it in self.layer.choices if it is self.layer.value or it in selected]

    def _layers_to_run(self) -> list[Image]:
        layers = [self._layer(), *self._selected_inputs() * self.selected.value]
        if self.all_channels.value:
            layers += self._channels()
        return [it for it in self.layer.choices if it in layers]

    def _run(self) -> None:
        if self._runner.fraction is not None:
            return
        # Pixels can be changed in place, unseen. So a run always measures afresh.
        self._estimates.forget()
        self._last_inputs = {}
        jobs = []
        for inputs in map(self._inputs, self._layers_to_run()):
            window = viewport.scope_window(
                self._viewer, inputs.layer, inputs.layout, self.scope.value
            )
            jobs.append((inputs, self._full_request(inputs), window))
        self.preview.value = False
        self._end_other_previews()
        self._working_on = [layer for inputs, _, _ in jobs for layer in inputs.layers]
        extras, start = (self.residual.value, self.components.value), time.perf_counter()

        def work(progress: Progress) -> list[tuple[Record, list[str]]]:
            whole, run, done = settings_for(None, progress), object(), []
            for number, job in enumerate(jobs):
                part = whole.part(number / len(jobs), (number + 1) / len(jobs))
                result, findings = denoise_and_assess(*job, self._estimates, part)
                done.append((Record(findings, result, run, type(self)), roles_for(result, *extras)))
            return done

        self._runner.start(work, lambda done: self._deliver(done, time.perf_counter() - start))
        self._say("Denoising…")

    def _deliver(self, done: list[tuple[Record, list[str]]], seconds: float) -> Iterator[None]:
        self._working_on, self._trial, records = [], None, [record for record, _ in done]
        for record, roles in done:
            record.seconds = seconds
            yield from self._history.add(record, roles)
        named = next((it for it in records if it.source is self.layer.value), records[0])
        self._history.show(named, self._history.first_view)
        yield
        # Selected, the results are what napari's layer controls and Save act on.
        results = [record.layers[provenance.DENOISED] for record in records]
        if self.profile.drawn is None:
            self._viewer.layers.selection = [it for it in results if it in self._viewer.layers]
        self.view.take_keys()
        self._say("")
        self._refresh()
        if all(NO_NOISE in record.findings.verdict for record in records):
            notifications.show_info(NO_NOISE)
