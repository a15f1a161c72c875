"""The part of a widget that is about the result on screen: judging it, and saving it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

import napari.viewer
import numpy as np
from magicgui.widgets import CheckBox, PushButton
from qtpy.QtWidgets import QApplication, QFileDialog

from ..._run.methods import methods
from ..._run.recipe import Recipe
from ..files import dialogs, placement, recipes
from ..files.writer import Export
from ..layer_tools import provenance
from ..qt import controls
from ..qt.background import Runner
from ..qt.notice import DOUBTFUL, GOOD, PLAIN
from ..runs.findings import Findings
from ..runs.history import Record, history_of
from ..runs.verdict import sentences_of
from ..runs.view_switch import ViewSwitch
from ..scripting import as_python
from ..spelling import for_widgets
from .base import Actions
from .layer_choice import LayerPanel
from .profile_plot import ProfilePlot

_OUTDATED = "The layer or its description has changed since this result. Run again."


class ResultPanel(LayerPanel):
    def __init__(self, viewer: napari.viewer.Viewer) -> None:
        super().__init__(viewer)
        self._history = history_of(self._viewer)
        self._history.changed.connect(self._results_changed)
        self._trial: Findings | None = None
        """From a preview or a search, which leave no layer."""
        self._switching, plotting = (Runner(self._show_state, self._fail) for _ in range(2))
        self._runners += [self._switching, plotting]
        self.view = ViewSwitch(self._viewer, self._choose_view)
        self.profile = ProfilePlot(self._viewer, plotting, self._record)
        self.dtype = controls.type_choice()
        self.keep = CheckBox(
            name="keep",
            text="keep this result",
            tooltip="The next run replaces this result, unless you tick this or rename its layer.",
        )
        self.save_result = PushButton(
            name="save_result",
            text="Save result…",
            tooltip="Write all denoised channels to one file, with calibration and recipe.\n"
            "Options > Output type sets the type.",
        )
        self.copy_methods = PushButton(
            name="copy_methods", text="Copy methods", tooltip="Copy a paragraph for a paper."
        )
        self.copy_python = PushButton(
            name="copy_python", text="Copy Python", tooltip="Copy a script that repeats the run."
        )
        self.save_recipe = PushButton(
            name="save_recipe", text="Save recipe", tooltip="Keep the last settings, for a batch."
        )
        self._calibration = self._new_notice()
        self._judging = controls.group([self.view, self.profile])
        self._saving = controls.group([self.keep, self.save_result], across=True)
        copiers = [self.copy_methods, self.copy_python, self.save_recipe]
        self._copying = controls.group(copiers, across=True)
        self._result_rows = [self._judging, self._saving, self._copying, self._calibration]
        self._while_idle.append(self.save_result)
        self.keep.changed.connect(self._keep)
        self._on(self.save_result.clicked, self._save_result)
        self._on(self.save_recipe.clicked, self._save_recipe)
        self._on(self.copy_python.clicked, self._copy_python)
        self._on(self.copy_methods.clicked, self._copy_methods)

    def _record(self) -> Record | None:
        return self._history.about(self.layer.value)

    def _current_records(self) -> list[Record]:
        """The named layer's run or preview, unless its inputs have changed."""
        record = self._record()
        run = self._history.of_run(record) if record else []
        current = [its for its in run if self._still_holds(its.findings.inputs)]
        return current if record in current else []

    def _current_trial(self) -> Findings | None:
        trial = self._trial
        is_own = trial is not None and trial.inputs.layer is self.layer.value
        return trial if trial and is_own and self._are_current(trial.inputs) else None

    def _findings(self) -> Findings | None:
        """Those of what is shown for the named layer."""
        record = self._record()
        return record.findings if record and self._current_records() else self._current_trial()

    def _remedies(self, remedy: Mapping[str, object], findings: Findings) -> Actions:
        """A button for a sentence's remedy, if this widget can apply it."""
        return {}

    def _layer_changed(self) -> None:
        if self.layer.value is not self._named:  # The buttons that end these are about to go.
            self._history.end_wipe(unless=self._record())
            if self._record() is None:
                self.profile.stop()
        super()._layer_changed()

    def _results_changed(self) -> None:
        if not self._is_deleted():
            self._refresh()

    def _refresh(self) -> None:
        super()._refresh()
        record, records = self._record(), self._current_records()
        is_run = record is not None and not record.is_preview
        self._verdict = PLAIN, _OUTDATED * (is_run and not records), {}
        if record and is_run and records:
            sentences = sentences_of(records)
            actions: Actions = {}
            for sentence in sentences if record.maker is type(self) else ():
                actions |= self._remedies(sentence.changes, record.findings)
            tone = DOUBTFUL if any(it.is_warning for it in sentences) else GOOD
            has_strength = hasattr(self, "strength")
            words = "\n".join(for_widgets(it, has_strength) for it in sentences)
            if record.maker is not type(self):
                words = f"About “{record.layers[provenance.DENOISED].name}”:\n{words}"
            self._verdict = tone, f"{words}\nDone in {record.seconds:.1f} s.", actions
        self._judging.native.setHidden(record is None)
        self._saving.native.setHidden(not is_run)
        self._copying.native.setHidden(self._findings() is None)
        if record:
            self.view.display(self._history.view_of(record))
            with self.keep.changed.blocked():
                self.keep.value = record.is_kept
        self.profile.refresh()
        self._offer_calibration(is_run)
        self._show_state()

    def _offer_calibration(self, has_result: bool) -> None:
        """A saved result has its file's pixel size, and so misses a source that has lost it."""
        named, sources = self.layer.value, []
        if has_result:
            sources = [named]
        elif named is not None and provenance.recipe_of(named):  # It may be such a result.
            plane = set(provenance.pixels_of(named).shape[named.ndim - 2 : named.ndim])
            sources = [
                it for it in self.layer.choices if plane <= {*provenance.pixels_of(it).shape}
            ]
        for layer in (it for it in sources if not provenance.is_derived(it)):
            if file := placement.lost_calibration(layer):
                size = f"{file.steps['X']:.3g} {type(layer.units[-1])(file.unit):~P}"
                words = (
                    f"napari opened “{layer.name}” without its pixel size, {size}. "
                    "A saved result has that size, so it does not lie on this layer."
                )
                restore = partial(placement.restore_calibration, self._viewer, layer)
                self._calibration.display(PLAIN, words, {"Give the layer its pixel size": restore})
                return
        self._calibration.display(PLAIN, "", {})

    def _choose_view(self, view: str) -> None:
        record = self._record()

        def add_and_show(_: None) -> Iterator[None]:
            assert record is not None
            yield from self._history.add_residuals(record)
            self._choose_view(view)

        self._switching.cancel()
        self.view.take_keys()
        if record and self._history.lacks(record, view):
            self._switching.start(lambda _: None, add_and_show)
        elif record:
            self._history.show(record, view)

    def _keep(self, is_kept: bool) -> None:
        if record := self._record():
            for its in self._history.of_run(record):
                its.keep = is_kept
            self._history.changed()

    def _closed(self) -> None:
        self.view.release_keys()
        self.profile.stop()
        self._history.end_wipe()
        super()._closed()

    def _save_result(self) -> None:
        record = self._record()
        if record is None or record.is_preview:
            raise ValueError("There is no result yet. Press Run first.")
        records = self._history.with_channels(record)
        export = Export.of([its.layers[provenance.DENOISED] for its in records])
        if wanted := self.dtype.value:
            own = provenance.pixels_of(record.source).dtype
            export = export.as_type(np.dtype(own if wanted == "same" else wanted))
        count = len(provenance.channels_of(self._viewer, record.source))
        target = dialogs.ask_where_to_save(self.native, record.source, len(records) == count)
        if target is None:
            return
        path, may_replace = target
        which = f" with {len(records)} of {count} channels" * (count > 1)
        kind = f", as {export.dataset.array.dtype.name}" * (path.suffix != ".dicom")
        saved = f"Saved {path.name}{which}{kind}."
        self._runner.start(
            lambda progress: export.write(path, overwrite=may_replace, progress=progress),
            lambda losses: self._say("\n".join([saved, *losses])),
        )
        self._say("Saving…")

    def _required_findings(self) -> Findings:
        if findings := self._findings():
            return findings
        raise ValueError("There is no recipe for this layer as it is now. Preview or run first.")

    def _recipe_to_save(self) -> Recipe:
        """After a run on all the channels of an image, the recipe for its file."""
        findings, record = self._required_findings(), self._record()
        channels = provenance.channels_of(self._viewer, findings.inputs.layer)
        records = self._history.with_channels(record) if record and self._current_records() else []
        if len(records) < max(len(channels), 2):
            return findings.recipe
        file = provenance.provenance_of(findings.inputs.layer).file
        axes = recipes.with_channel_axis(findings.recipe.axes, file.axes if file else "")
        return recipes.joined([its.findings.recipe for its in records], axes) or findings.recipe

    def _save_recipe(self) -> None:
        recipe = self._recipe_to_save()
        suggestion = dialogs.beside(self._required_findings().inputs.layer, ".json", False)
        path, _ = QFileDialog.getSaveFileName(
            self.native, "Save recipe", suggestion, "Recipes (*.json)"
        )
        if path:
            recipe.save(path, overwrite=True)  # The dialog has asked.
            self._say(f"Saved {Path(path).name}.")

    def _copy(self, words: str, what: str) -> None:
        QApplication.clipboard().setText(words)
        self._say(f"The {what} is on the clipboard.")

    def _copy_python(self) -> None:
        records = self._current_records()
        runs = [record.findings for record in records] or [self._required_findings()]
        self._copy(as_python(runs, is_whole=not records or records[0].is_preview), "script")

    def _copy_methods(self) -> None:
        findings, recipe = self._required_findings(), self._recipe_to_save()
        maps = {
            name: getattr(findings.inputs, name) for name in ("mask", "weight_map", "noise_map")
        }
        others = [its.findings.recipe for its in self._current_records()] * (
            recipe is findings.recipe
        )
        self._copy(
            methods(
                recipe,
                findings.request.departures(**maps),
                [it for it in others if it is not recipe],
            ),
            "paragraph",
        )
