"""Taking a result away: its file, its methods text, its script and its recipe."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from magicgui.widgets import CheckBox, PushButton
from qtpy.QtWidgets import QApplication, QFileDialog

from ..._assess.findings import Finding
from ..files import dialogs
from ..layer_tools import provenance
from ..qt import controls, docking
from ..runs.history import history_of
from ..runs.report import Report
from ..scripting import as_python
from ..spelling import for_widgets
from .layer_choice import LayerChoice
from .shell import Shell

NO_RECIPE = "There is no recipe for this layer as it is now. Preview or run first."


class ResultActions:
    """``with_report(use)`` calls ``use`` with the report on what is shown, now or soon."""

    def __init__(
        self,
        shell: Shell,
        choice: LayerChoice,
        with_report: Callable[[Callable[[Report], None]], None],
    ) -> None:
        self._viewer, self._status, self._choice = shell.viewer, shell.status, choice
        self._history = history_of(shell.viewer)

        def button(name: str, words: str, tip: str, use: Callable[[Report], None]) -> PushButton:
            return self._status.button(name, words, tip, partial(with_report, use))

        self.dtype = controls.type_choice()
        self._keep = CheckBox(
            name="keep",
            text="keep this result",
            tooltip="The next run replaces this result, unless you tick this or rename its layer.",
        )
        self._save = self._status.button(
            "save_result",
            "Save result…",
            "Write all the channels to one file, with calibration and recipe.\n"
            "Options > Output type sets the type.",
            self._save_result,
        )
        self._python = button(
            "copy_python", "Copy Python", "Copy a script that repeats the run.", self._copy_python
        )
        copiers = [
            button(
                "copy_methods", "Copy methods", "Copy a paragraph for a paper.", self._copy_methods
            ),
            self._python,
        ]
        users = [
            button(
                "save_recipe", "Save recipe", "Keep these settings, for a batch.", self._save_recipe
            ),
            button(
                "to_folder",
                "Apply to folder…",
                "Open Denoise folder with this recipe, for the other files in this one's folder.",
                self._to_folder,
            ),
        ]
        self.saving = controls.group([self._keep, self._save], across=True)
        self.copying = controls.group([controls.group(it, across=True) for it in (copiers, users)])
        self._keep.changed.connect(self._keep_ticked)
        shell.expose(self.dtype, are_arguments=True)
        shell.expose(self._keep, self._save, *copiers, *users)

    def show(self, report: Report | None, is_previewed: bool, is_planned: bool) -> None:
        record = self._history.last_run(self._choice.named)
        self.saving.native.setHidden(report is None or is_previewed)
        self.copying.native.setHidden(report is None and not is_planned)
        self._keep.native.setHidden(record is None)
        self._python.native.setHidden(record is None and not is_planned)
        with self._keep.changed.blocked():
            self._keep.value = record is not None and record.is_kept

    def _keep_ticked(self, is_kept: bool) -> None:
        if record := self._history.last_run(self._choice.named):
            for its in (*self._history.of_run(record), *self._history.with_channels(record)):
                its.keep = is_kept
            self._history.changed()

    def _save_result(self) -> None:
        report = Report.about(self._viewer, self._choice.named)
        if report is None:
            raise ValueError("There is no result yet. Press Run first.")
        export, first = report.export(), report.done[0]
        if wanted := self.dtype.value:
            own = provenance.pixels_of(first.source).dtype
            export = export.as_type(np.dtype(own if wanted == "same" else wanted))
        words = [first.findings.role if first.findings else "copy", report.extent.replace(",", "")]
        ending = "".join(f" {word}" for word in words if word)
        path = dialogs.ask_where_to_save(self._save.native, first.source, ending)
        if path is None:
            return
        count, dtype = len(report.channels), export.dtype or export.dataset.array.dtype
        which = f" with {count} channels" if count > 1 else ""
        kind = f", as {dtype.name}" if path.suffix != ".dicom" else ""
        part = f"It holds only {report.extent}." if report.extent else ""

        def tell(losses: list[str]) -> None:
            lines = [f"Saved {path.name}{which}{kind}.", part, report.about_raw(), *losses]
            is_clipped = any(isinstance(loss, Finding) for loss in losses)
            self._status.say(
                "\n".join(map(for_widgets, filter(None, lines))), is_warning=is_clipped
            )

        self._choice.working_on = []
        self._status.runner.start(lambda it: export.write(path, overwrite=True, progress=it), tell)
        self._status.say("Saving…")

    def _save_recipe(self, report: Report) -> None:
        recipe, suggestion = report.recipe(), dialogs.beside(report.done[0].source, ".json", True)
        path, _ = QFileDialog.getSaveFileName(
            self._save.native, "Save recipe", suggestion, "Recipes (*.json)"
        )
        if path:
            recipe.save(path, overwrite=True)  # The dialog has asked.
            lines = [f"Saved {Path(path).name}.", *_limits_of_recipe(report)]
            self._status.say("\n".join(lines))

    def _to_folder(self, report: Report) -> None:
        recipe, source = report.recipe(), report.done[0].source
        batch = docking.opened(self._viewer, "Denoise folder")
        batch.take(recipe, source.name, provenance.path_of(source), _limits_of_recipe(report))

    def _copy(self, words: str, what: str) -> None:
        QApplication.clipboard().setText(words)
        self._status.say(f"The {what} is on the clipboard.")

    def _copy_python(self, report: Report) -> None:
        runs = [its.findings for its in report.done if its.findings and not its.is_outdated]
        if len(runs) < len(report.done):
            raise ValueError(NO_RECIPE)
        self._copy(as_python(runs), "script")

    def _copy_methods(self, report: Report) -> None:
        self._copy(report.methods(), "paragraph")


def _limits_of_recipe(report: Report) -> list[str]:
    """What someone who applies it to other files should know."""
    asked = {name for its in report.done for name in its.account.asked or ()}
    maps = [name.replace("_", " ") for name in ("mask", "weight_map", "noise_map") if name in asked]
    lines = [f"The {' and the '.join(maps)} cannot be part of a recipe."] if maps else []
    return lines + ([f"{report.about_raw()} The recipe does so too."] if report.about_raw() else [])
