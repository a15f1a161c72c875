"""The "Denoise folder" widget: the command's batch, started from napari."""

from collections import Counter
from pathlib import Path

import napari.viewer
from magicgui.widgets import CheckBox, ComboBox, FileEdit, LineEdit, PushButton, TextEdit
from napari.utils import notifications

from .._batch.account import Outcome
from .._batch.inputs import Input
from .._batch.outputs import FORMATS
from .._batch.run import Batch
from .._pipeline.plan import Progress, Request
from .._pipeline.recipe import Recipe
from . import controls
from .panel import Panel


def _path(control: FileEdit) -> Path | None:
    typed = control.line_edit.value.strip()
    return Path(typed).expanduser() if typed else None


class BatchWidget(Panel):
    def __init__(self, viewer: napari.viewer.Viewer) -> None:
        super().__init__(viewer)
        self.input = FileEdit(
            name="input",
            label="Images",
            mode="d",
            tooltip="A folder of images, searched at any depth.",
        )
        self.output = FileEdit(
            name="output", label="Results", mode="d", tooltip="The folder to write to."
        )
        self.recipe = FileEdit(
            name="recipe",
            label="Recipe",
            filter="*.json",
            tooltip="Leave empty to fit each image by itself.",
        )
        for control in (self.input, self.output, self.recipe):
            control.choose_btn.text = "…"
        self.recipe.line_edit.native.setPlaceholderText("none: automatic")
        self.strength = controls.Strength()
        self.axes = LineEdit(
            name="axes", label="Axes", tooltip="Such as TYX, for files that do not say."
        )
        self.axes.native.setPlaceholderText("from each file")
        self.format = ComboBox(name="format", label="Format", choices=["as the input", *FORMATS])
        self.residual = CheckBox(name="residual", text="write residuals too")
        self.overwrite = CheckBox(name="overwrite", text="replace existing results")
        self.run = PushButton(
            name="run",
            text="Run",
            tooltip="Finished images are skipped, so it is safe to run again.",
        )
        self.log = TextEdit(name="log")
        self.log.read_only = True
        self._while_idle.append(self.run)
        self._on(self.run.clicked, self._run)
        form = [
            self.input,
            self.output,
            self.recipe,
            self.strength,
            self.axes,
            self.format,
            self.residual,
            self.overwrite,
        ]
        self._lay_out(
            controls.group(form, labels=True), self.run, self._busy, self.status, self.log
        )

    def _run(self) -> None:
        source, output, recipe = (
            _path(control) for control in (self.input, self.output, self.recipe)
        )
        if source is None or output is None:
            raise ValueError("Choose the folder of images, and a folder for the results.")
        batch = Batch(
            output=output,
            request=Request(
                model=Recipe.load(recipe) if recipe else "auto", strength=self.strength.value
            ),
            axes=self.axes.value.strip() or None,
            format=self.format.value if self.format.value in FORMATS else None,
            residual=self.residual.value,
            overwrite=self.overwrite.value,
        )

        def work(progress: Progress) -> list[Outcome]:
            inputs = batch.inputs([source])
            numbers = {its.paths[0]: n for n, its in enumerate(inputs, 1) if not its.is_left_out}

            def report(item: Input, fraction: float) -> None:
                self._message = f"{numbers[item.paths[0]]} of {len(numbers)}: {item.paths[0].name}"
                progress(fraction)

            return [outcome for _, outcome in batch.run(inputs, report, notifications.show_info)]

        self._runner.start(work, self._show)

    def _show(self, outcomes: list[Outcome]) -> None:
        lines = [
            f"{outcome.status}: {outcome.inputs[0].name}: {words}"
            for outcome in outcomes
            for words in (outcome.message, *outcome.warnings)
        ]
        self.log.value = "\n".join(lines)
        counts = Counter(outcome.status for outcome in outcomes)
        self._say(", ".join(f"{count} {status}" for status, count in counts.items()) + ".")
        if counts["failed"]:
            notifications.show_warning(
                f"{counts['failed']} of {len(outcomes)} images failed. See the list."
            )
