"""The "Denoise folder" widget: the command's batch, started from napari."""

import re
from collections import Counter, deque
from collections.abc import Sequence
from pathlib import Path

import napari.viewer
from magicgui.widgets import CheckBox, ComboBox, FileEdit, LineEdit, PushButton, Table, TextEdit
from napari.utils import notifications
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidgetItem

from ..._batch.account import Outcome
from ..._batch.inputs import Input
from ..._batch.methods_file import is_methods_file
from ..._batch.outputs import FORMATS
from ..._batch.run import Batch
from ..._files import dicom, format_of, suffix_of
from ..._messages import capitalised
from ..._run.progress import Progress
from ..._run.recipe import Recipe
from ..._run.request import Request
from ..files import dialogs
from ..panels.base import Form, Panel
from ..qt import controls
from ..qt.manual import Manual
from ..spelling import for_widgets

_COLUMNS = ("File", "Outcome")


def _details(outcome: Outcome) -> str:
    sentences = (capitalised(for_widgets(words)) for words in (outcome.message, *outcome.warnings))
    return "\n".join([f"{outcome.status}: {outcome.inputs[0].name}", *sentences])


def _path(control: FileEdit) -> Path | None:
    typed = control.line_edit.value.strip()
    return Path(typed).expanduser() if typed else None


class BatchWidget(Panel):
    _page = "napari.md#denoise-folder"

    def __init__(self, viewer: napari.viewer.Viewer) -> None:
        super().__init__(viewer)
        self._folder = self._results = Path()
        self._tuned: Recipe | None = None
        """From another widget. It serves while no recipe's file is named."""
        self._outcomes: list[Outcome] = []
        self._arrived: deque[Outcome] = deque()  # From the batch's thread, not yet in the table.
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
            control.choose_btn.text, control.choose_btn.tooltip = "…", "Browse."
            control.line_edit.tooltip = control.tooltip
        self.pattern = LineEdit(
            name="pattern",
            label="Only files",
            tooltip="Such as *.czi, or *_gfp.tif; *.nd2. Capitals do not count.",
        )
        self.pattern.native.setPlaceholderText("all images")
        self.forget = self._status.button(
            "forget", "Forget the tuned recipe", "Fit each image by itself.", self._forget
        )
        self._forget()
        self.strength = controls.Strength()
        self.axes = LineEdit(
            name="axes", label="Axes", tooltip="Such as TYX, for files that do not say."
        )
        self.axes.native.setPlaceholderText("from each file")
        self.noise, self.dtype = controls.noise_choice(), controls.type_choice()
        self.across = controls.Across()
        self.format = ComboBox(
            name="format",
            label="Format",
            choices=["as the input", *FORMATS],
            tooltip="The results' format. One that is only read, such as CZI, becomes TIFF.",
        )
        self.residual = CheckBox(
            name="residual",
            text="write residuals too",
            tooltip="What was removed, as a second file.",
        )
        self.overwrite = CheckBox(
            name="overwrite",
            text="replace existing results",
            tooltip="Otherwise a file that is there already is never replaced.",
        )
        self.run = self._status.button(
            "run", "Run", "Finished images are skipped, so it is safe to run again.", self._run
        )
        self.open_result = PushButton(
            name="open_result", text="Open result", tooltip="Or double-click its row."
        )
        self.show_methods = self._status.button(
            "show_methods", "Methods text", "Read how these results were made.", self._show_methods
        )
        self._taking = controls.group([self.open_result, self.show_methods], across=True)
        self._taking.native.setHidden(True)
        self.table = Table(
            {column: [] for column in _COLUMNS}, name="table", tooltip="Click a file for details."
        )
        table = self.table.native
        table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        table.verticalHeader().hide()
        table.verticalHeader().setDefaultSectionSize(table.fontMetrics().height() + 6)
        table.setFixedHeight(150)
        table.itemSelectionChanged.connect(self._show_details)
        self.log = TextEdit(name="log", tooltip="What became of the file that is picked above.")
        self.log.read_only = True
        self.log.native.setFixedHeight(96)
        for signal in (self.open_result.clicked, table.cellDoubleClicked):
            self._status.on(signal, self._open_result)
        self._status.timer.timeout.connect(self._add_rows)
        self.cancel.clicked.connect(self._add_rows)
        paths = [self.input, self.pattern, self.output, self.recipe, self.strength, self.format]
        options = [self.axes, self.noise, self.dtype]
        self._shell.arguments += [*paths, *options, self.across, self.residual, self.overwrite]
        settings = [
            controls.group(paths, labels=True),
            controls.group([self.forget, self.residual, self.overwrite]),
            controls.folded("Options", [controls.group(options, labels=True), self.across], False),
        ]
        self._lay_out(Form(settings, [self.run], [self.table, self.log], [self._taking]))

    def take(self, recipe: Recipe, name: str, path: Path | None, remarks: Sequence[str]) -> None:
        """Get ready to apply a recipe that was tuned on ``name`` to the files beside ``path``."""
        if self._status.is_busy:
            raise ValueError("Denoise folder is at work. Wait for it, or cancel it.")
        self._tuned = recipe
        self.update(recipe=None, strength=1.0, across=None, dtype=None, axes=None)
        self.recipe.line_edit.native.setPlaceholderText(f"as tuned on {name}")
        self.forget.native.setHidden(False)
        if path is not None:
            folder, ending = path.parent, suffix_of(path)
            pattern = f"*{ending}" if ending and format_of(path) is not dicom else None
            self.update(input=folder, output=f"{folder} denoised", pattern=pattern)
        self._status.say("\n".join(["Check the folders, and press Run.", *remarks]))

    def _forget(self) -> None:
        self._tuned = None
        self.recipe.line_edit.native.setPlaceholderText("none: automatic")
        self.forget.native.setHidden(True)

    def _run(self) -> None:
        source, output, file = map(_path, (self.input, self.output, self.recipe))
        if source is None or output is None:
            raise ValueError("Choose the folder of images, and a folder for the results.")
        recipe = Recipe.load(file) if file else self._tuned
        batch = Batch(
            output=output,
            request=Request(
                model=recipe or "auto",
                noise="auto" if recipe else self.noise.value,
                strength=self.strength.value,
                across=self.across.value or None,
                dtype=self.dtype.value or None,
            ),
            axes=self.axes.value.strip() or None,
            format=self.format.value if self.format.value in FORMATS else None,
            residual=self.residual.value,
            overwrite=self.overwrite.value,
            patterns=[it for it in re.split(r"\s*[;,]\s*", self.pattern.value.strip()) if it],
            leaves_results=True,
        )

        self._folder, self._results, self._outcomes, self._arrived = source, output, [], deque()
        self.table.native.setRowCount(0)
        self.log.value, arrived = "", self._arrived

        def work(progress: Progress) -> None:
            inputs = batch.inputs([source])
            numbers = {its.paths[0]: n for n, its in enumerate(inputs, 1) if not its.is_left_out}

            def report(item: Input, fraction: float) -> None:
                self._status.message = (
                    f"{numbers[item.paths[0]]} of {len(numbers)}: {item.paths[0].name}"
                )
                progress(fraction)

            for _, outcome in batch.run(inputs, report, notifications.show_info):
                arrived.append(outcome)

        self._status.runner.start(work, self._conclude)

    def _add_rows(self) -> None:
        table = self.table.native
        while self._arrived:
            outcome, row = self._arrived.popleft(), len(self._outcomes)
            self._outcomes.append(outcome)
            path = outcome.inputs[0]
            name = path.relative_to(self._folder) if self._folder in path.parents else path.name
            status = outcome.status + ", see notes" * bool(outcome.warnings)
            table.insertRow(row)
            self._taking.native.setHidden(False)
            for column, words in enumerate((str(name), status)):
                item = QTableWidgetItem(words)
                item.setData(Qt.ItemDataRole.UserRole, words)  # Where magicgui reads a cell.
                item.setToolTip(_details(outcome))
                table.setItem(row, column, item)

    def _picked(self) -> Outcome | None:
        row = self.table.native.currentRow()
        return self._outcomes[row] if 0 <= row < len(self._outcomes) else None

    def _show_details(self) -> None:
        outcome = self._picked()
        self.log.value = _details(outcome) if outcome else ""

    def _open_result(self) -> None:
        outcome = self._picked()
        if outcome is None or not outcome.outputs:
            raise ValueError("That has no result. Pick a row that is done or skipped.")
        dialogs.open_in(self._viewer, [[str(outcome.outputs[0])]])

    def _show_methods(self) -> None:
        texts = sorted(filter(is_methods_file, self._results.glob("methods*.txt")))
        if not texts:
            raise ValueError(f"{self._results} holds no methods text. It comes with a result.")
        Manual.window_of(self.native).setPlainText(texts[0].read_text("utf-8"))

    def _conclude(self, _: None) -> None:
        self._add_rows()
        statuses = [outcome.status for outcome in self._outcomes]
        counts = Counter(statuses)
        self._status.say(", ".join(f"{count} {status}" for status, count in counts.items()) + ".")
        self.table.native.selectRow(statuses.index("failed") if counts["failed"] else 0)
        if counts["failed"]:
            notifications.show_warning(
                f"{counts['failed']} of {len(statuses)} images failed. See the table."
            )
