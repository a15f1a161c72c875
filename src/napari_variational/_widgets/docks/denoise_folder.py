"""The "Denoise folder" widget: the command's batch, started from napari."""

from collections import Counter, deque
from pathlib import Path

import napari.viewer
from magicgui.widgets import CheckBox, ComboBox, FileEdit, LineEdit, PushButton, Table, TextEdit
from napari.utils import notifications
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidgetItem

from ..._batch.account import Outcome
from ..._batch.inputs import Input
from ..._batch.outputs import FORMATS
from ..._batch.run import Batch
from ..._messages import capitalised
from ..._run.progress import Progress
from ..._run.recipe import Recipe
from ..._run.request import Request
from ..panels.base import Panel
from ..qt import controls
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
        self._folder = Path()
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
        self.recipe.line_edit.native.setPlaceholderText("none: automatic")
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
        self.run = PushButton(
            name="run",
            text="Run",
            tooltip="Finished images are skipped, so it is safe to run again.",
        )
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
        self._while_idle.append(self.run)
        self._on(self.run.clicked, self._run)
        paths = [self.input, self.output, self.recipe, self.strength, self.format]
        options = [self.axes, self.noise, self.dtype]
        self._arguments += [*paths, *options, self.across, self.residual, self.overwrite]
        self._lay_out(
            [
                controls.group(paths, labels=True),
                controls.group([self.residual, self.overwrite]),
                controls.folded(
                    "Options", [controls.group(options, labels=True), self.across], False
                ),
            ],
            [self.run],
            [self.table, self.log],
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
                model=Recipe.load(recipe) if recipe else "auto",
                noise="auto" if recipe else self.noise.value,
                strength=self.strength.value,
                across=self.across.value or None,
                dtype=self.dtype.value or None,
            ),
            axes=self.axes.value.strip() or None,
            format=self.format.value if self.format.value in FORMATS else None,
            residual=self.residual.value,
            overwrite=self.overwrite.value,
        )

        self._folder, self._outcomes, self._arrived = source, [], deque()
        self.table.native.setRowCount(0)
        self.log.value, arrived = "", self._arrived

        def work(progress: Progress) -> None:
            inputs = batch.inputs([source])
            numbers = {its.paths[0]: n for n, its in enumerate(inputs, 1) if not its.is_left_out}

            def report(item: Input, fraction: float) -> None:
                self._message = f"{numbers[item.paths[0]]} of {len(numbers)}: {item.paths[0].name}"
                progress(fraction)

            for _, outcome in batch.run(inputs, report, notifications.show_info):
                arrived.append(outcome)

        self._runner.start(work, self._conclude)

    def _show_state(self) -> None:
        super()._show_state()
        table = self.table.native
        while self._arrived:
            outcome, row = self._arrived.popleft(), len(self._outcomes)
            self._outcomes.append(outcome)
            path = outcome.inputs[0]
            name = path.relative_to(self._folder) if self._folder in path.parents else path.name
            status = outcome.status + ", see notes" * bool(outcome.warnings)
            table.insertRow(row)
            for column, words in enumerate((str(name), status)):
                item = QTableWidgetItem(words)
                item.setData(Qt.ItemDataRole.UserRole, words)  # Where magicgui reads a cell.
                item.setToolTip(_details(outcome))
                table.setItem(row, column, item)

    def _show_details(self) -> None:
        row = self.table.native.currentRow()
        self.log.value = _details(self._outcomes[row]) if 0 <= row < len(self._outcomes) else ""

    def _conclude(self, _: None) -> None:
        self._show_state()
        statuses = [outcome.status for outcome in self._outcomes]
        counts = Counter(statuses)
        self._say(", ".join(f"{count} {status}" for status, count in counts.items()) + ".")
        self.table.native.selectRow(statuses.index("failed") if counts["failed"] else 0)
        if counts["failed"]:
            notifications.show_warning(
                f"{counts['failed']} of {len(statuses)} images failed. See the table."
            )
