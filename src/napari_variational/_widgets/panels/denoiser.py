"""Preview and Run, composed with the controls for their inputs and for their results."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from weakref import WeakSet

from magicgui.widgets import CheckBox, ComboBox, Widget
from napari.layers import Image
from napari.utils import notifications

from ..._run.progress import Progress, settings_for
from ..._run.recipe import Recipe
from ..._run.request import Request
from ..layer_tools import provenance, stack, viewport
from ..qt import controls
from ..qt.notice import PLAIN
from ..runs.estimates import Estimates
from ..runs.findings import NO_NOISE, Findings, denoise_and_assess, planned
from ..runs.history import Record, history_of, roles_for
from ..runs.inputs import Inputs
from ..runs.report import Report, noises_of
from .base import Form
from .channel_rows import ChannelRows
from .input_controls import InputControls
from .method import Method
from .preview import Preview
from .remedies import Remedies
from .result_actions import NO_RECIPE, ResultActions
from .result_view import ResultView
from .shell import Shell

_Done = list[tuple[Record, list[str]]]

_open: WeakSet[Denoiser] = WeakSet()


class Denoiser:
    def __init__(self, shell: Shell, inputs: InputControls, method: Method) -> None:
        self._shell, self._viewer, self._status = shell, shell.viewer, shell.status
        self._inputs, self._choice, self._method = inputs, inputs.choice, method
        self._history = history_of(shell.viewer)
        self.estimates = Estimates()
        self.trial: Findings | None = None
        """From a preview or a search, which leave no layer."""
        self.channels = ChannelRows(self._choice, method.strength)
        self.view = ResultView(shell, self._choice)
        self._actions = ResultActions(shell, self._choice, self._with_report)
        self._remedies = Remedies(shell, method, self.channels, self._run)
        self.previewing = self._status.new_runner(self._preview_failed)
        self.live = Preview(
            self._viewer,
            self.estimates,
            self._jobs_on_screen,
            self.previewing,
            self._previewed,
            self._status.say,
        )
        self._make_controls()
        self._choice.changed.connect(self._show)
        if method.strength is not None:
            method.strength.changed.connect(self.live.update)
        shell.remembered.append(self.channels)
        shell.on_open.append(self._opened)
        shell.on_close.insert(0, self._end_preview)

    def _make_controls(self) -> None:
        self.preview = CheckBox(
            name="preview", text="Preview", tooltip="Show the result for what is on screen, live."
        )
        self.run = self._status.button(
            "run",
            "Run",
            "Run on the layer that is named above, and show the result.",
            lambda: self._run(self.channels.to_run()),
        )
        self.across = controls.Across()
        self._scope = ComboBox(
            name="scope",
            label="Run on",
            choices=viewport.SCOPES,
            tooltip="Noise and weights always come from the whole layer.",
        )
        self._residual = CheckBox(
            name="residual",
            text="residual",
            tooltip="Add what was removed at once, and not only when you first look at it.",
        )
        self._components = CheckBox(
            name="components", text="components", tooltip="The parts of a two-part model."
        )
        self._status.while_idle.append(self.preview)
        self._status.on(self.preview.changed, self._switch_preview)
        self.across.changed.connect(self._across_ticked)
        boxes = self.channels.all_channels, self.channels.selected
        self._shell.expose(self.across, self._residual, self._components, are_arguments=True)
        self._shell.expose(self.preview, self.run, self._scope, *boxes)

    def form(
        self,
        rows: Sequence[Widget],
        *,
        options: Sequence[Widget] = (),
        last_options: Sequence[Widget] = (),
        folds: Sequence[Widget] = (),
        buttons: Sequence[Widget] = (),
        outcome: Sequence[Widget] = (),
    ) -> Form:
        """A widget's own controls, among the shared ones."""
        inputs, actions = self._inputs, self._actions
        first = [self._choice.box, self.channels.boxes, inputs.geometry.stack, *rows]
        also = controls.group([self._residual, self._components], across=True, label="Also add")
        shared = [*inputs.options, self._scope, actions.dtype, also]
        folded = controls.folded("Options", [*options, *shared, *last_options])
        return Form(
            [controls.group(first, labels=True), self.across, self.channels.fold, folded, *folds],
            [self.preview, *buttons, self.run],
            [*outcome, self.view.rows, inputs.found, actions.copying, self.view.calibration],
            [actions.saving],
        )

    def job(self, layer: Image | None = None) -> tuple[Inputs, Request]:
        """What the controls ask for a layer; by default the named one."""
        inputs = self._inputs.read(layer)
        request = self._method.request(inputs.layer)
        request = replace(
            request,
            strength=self.channels.strength_of(inputs.layer, request.strength),
            across="".join(letter for letter in self.across.value if letter in inputs.layout.axes),
            dtype=self._actions.dtype.value or None,
        )
        if not isinstance(request.model, Recipe):
            request = replace(request, noise=self._inputs.noise_kind(inputs.layer))
        request.check()
        return inputs, request

    def _jobs_on_screen(self) -> list[tuple[Inputs, Request]]:
        named, ticked = self._choice.required(), self.channels.ticked()
        seen = [it for it in ticked if it is named or stack.is_on_screen(self._viewer, it)]
        return [self.job(it) for it in seen or ticked]

    def _opened(self) -> None:
        _open.add(self)
        self._history.changed.connect(self._results_changed)

    def _results_changed(self) -> None:
        if not controls.is_deleted(self.preview) and self._history.has_lost_preview():
            self._end_preview()  # The user has deleted it.
        self._choice.refresh()

    def _across_ticked(self) -> None:
        if "T" in self.across.value and self._inputs.geometry.may_be_time_lapse:
            self._inputs.geometry.axes.value = "TYX"
        self._choice.refresh()

    def _offer_across(self) -> None:
        layer, geometry = self._choice.named, self._inputs.geometry
        shape = () if layer is None else provenance.pixels_of(layer).shape
        sizes = zip(geometry.axes.value.strip().upper(), shape, strict=False)
        long = {letter for letter, size in sizes if size > 1}
        if geometry.may_be_time_lapse:
            long.add("T")
            with self.across.changed.blocked():
                self.across["time"].value = False  # It was ticked for another layer.
        letters = "TC" if self._method.offers_across() else ""
        self.across.offer("".join(letter for letter in letters if letter in long))

    def _current_trial(self) -> Findings | None:
        trial = self.trial
        is_own = trial is not None and trial.inputs.layer in self.channels.ticked()
        return trial if trial and is_own and trial.inputs.still_hold() else None

    def _is_asked(self, findings: Findings | None) -> bool:
        """Whether they still hold, and the controls ask for that noise and model."""
        if findings is None or findings.inputs.layer not in self._viewer.layers:
            return False
        try:
            inputs, request = self.job(findings.inputs.layer)
        except (ValueError, TypeError):
            return False
        is_alike = findings.answers(request) and inputs.known == findings.inputs.known
        return is_alike and findings.inputs.still_hold()

    def _show(self) -> None:
        named = self._choice.named
        record, report = self._history.about(named), Report.about(self._viewer, named)
        is_previewed, trial = record is not None and record.is_preview, self._current_trial()
        self._offer_across()
        self.channels.show(report)
        self.view.show()
        self._actions.show(report, is_previewed, trial is not None)
        if record and is_previewed:
            runs = {its.source: its.findings for its in self._history.of_run(record)}
        else:
            runs = {it.source: it.findings for it in report.done if it.findings} if report else {}
        asked = {layer: its for layer, its in runs.items() if self._is_asked(its)}
        if not asked and trial and self._is_asked(trial):
            asked = {trial.inputs.layer: trial}
        self._method.show_found(asked[named].shown if named in asked else None)
        self._inputs.found.value = "\n".join(
            [
                *self._method.description(bool(asked)),
                *self.channels.description(),
                *noises_of(list(asked.values())),
                *self._inputs.description(),
            ]
        )
        self._status.verdict = PLAIN, "", {}
        if report and not is_previewed:
            self._status.verdict = self._remedies.card(report, record, bool(asked))
        self._status.show()

    def _with_report(self, use: Callable[[Report], None]) -> None:
        """A preview stands for the run that the controls ask for, with its hidden channels too."""
        named = self._choice.required()
        if not self.preview.value and (report := Report.about(self._viewer, named)):
            use(report)
            return
        if self._current_trial() is None:
            raise ValueError(NO_RECIPE)
        jobs = [self.job(layer) for layer in self.channels.ticked()]
        self._choice.working_on = [layer for inputs, _ in jobs for layer in inputs.layers]

        def plan(progress: Progress) -> list[Findings]:
            return [planned(*job, self.estimates, progress) for job in jobs]

        self._status.runner.start(plan, lambda it: use(Report.planned(self._viewer, named, it)))

    def _end_preview(self) -> None:
        self.preview.value = False

    def _end_other_previews(self) -> None:
        """Those of the other widgets, since the canvas has room for one."""
        for other in list(_open):
            if other is not self and not controls.is_deleted(other.preview):
                other.preview.value = False

    def _switch_preview(self) -> None:
        if self.preview.value:
            self._end_other_previews()
            self.view.switch.take_keys()
        (self.live.start if self.preview.value else self.live.stop)()
        self._status.say("")
        self._choice.refresh()

    def _preview_failed(self, error: Exception) -> None:
        self._end_preview()
        self._status.fail(error)

    def _named_among(self, records: list[Record]) -> Record:
        return next((it for it in records if it.source is self._choice.named), records[0])

    def _previewed(self, records: list[Record], is_done: bool) -> None:
        self.trial = findings = self._named_among(records).findings
        sides = viewport.shape_of(findings.window)[: findings.inputs.layer.ndim]
        size = " × ".join(str(n) for n in sides if n > 1)
        self._choice.refresh()
        if not self._status.is_busy:
            self._status.say(
                f"Preview of {size} pixels{'.' if is_done else ': a draft. Refining…'}"
            )

    def _run(self, layers: Sequence[Image]) -> None:
        if self._status.is_busy:
            return
        # Pixels can be changed in place, unseen. So a run always measures afresh.
        self.estimates.forget()
        self._inputs.forget()
        viewer, scope, maker = self._viewer, self._scope.value, type(self._shell.widget)
        jobs = [
            (inputs, request, viewport.scope_window(viewer, inputs.layer, inputs.layout, scope))
            for inputs, request in map(self.job, layers)
        ]
        own = self._choice.channels()
        images = [own if it in own else provenance.channels_of(viewer, it) for it in layers]
        self._end_preview()
        self._end_other_previews()
        self._choice.working_on = [layer for inputs, _, _ in jobs for layer in inputs.layers]
        extras, start = (self._residual.value, self._components.value), time.perf_counter()

        def work(progress: Progress) -> _Done:
            whole, run, done = settings_for(None, progress), object(), []
            for number, (job, channels) in enumerate(zip(jobs, images, strict=True)):
                part = whole.part(number / len(jobs), (number + 1) / len(jobs))
                result, findings = denoise_and_assess(*job, self.estimates, part)
                record = Record(findings, result, run, maker, channels)
                done.append((record, roles_for(result, *extras)))
            return done

        self._status.runner.start(work, lambda it: self._deliver(it, time.perf_counter() - start))
        self._status.say(f"{self._method.doing}…")

    def _deliver(self, done: _Done, seconds: float) -> Iterator[None]:
        self._choice.working_on, self.trial = [], None
        records = [record for record, _ in done]
        for record, roles in done:
            record.seconds = seconds
            yield from self._history.add(record, roles)
        self._history.show(self._named_among(records), self._history.first_view, records)
        yield
        # Selected, the results are what napari's layer controls and Save act on.
        results = [record.layers[provenance.DENOISED] for record in records]
        if self.view.profile.drawn is None:
            self._viewer.layers.selection = [it for it in results if it in self._viewer.layers]
        self.view.switch.take_keys()
        self._status.say("")
        self._choice.refresh()
        if all(NO_NOISE in record.findings.verdict for record in records):
            notifications.show_info(NO_NOISE)
