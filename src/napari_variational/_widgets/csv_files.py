"""Tables as CSV files, and the button that saves one."""

import csv
from collections.abc import Callable, Iterable, Sequence
from math import isfinite
from pathlib import Path

import numpy as np
from magicgui.widgets import PushButton
from napari.utils import history, notifications
from qtpy.QtWidgets import QFileDialog, QMessageBox

from .._atomic import whole_or_nothing

Rows = Iterable[Sequence[object]]

_FORMULA_STARTS = ("=", "+", "-", "@")


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float | np.floating):
        return str(value) if isfinite(value) else ""
    if isinstance(value, int | np.integer):
        return str(value)
    text = str(value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def write_csv(path: str | Path, header: Sequence[str], rows: Rows) -> None:
    """Write a table whole or not at all, in place of any file there.

    Numbers keep all their digits, and None, NaN and infinity leave their cell empty. Text that a
    spreadsheet would take for a formula gets an apostrophe before it, so pass numbers as numbers.
    The byte order mark tells Excel that µ and σ are UTF-8.
    """
    with (
        whole_or_nothing(Path(path), overwrite=True) as draft,
        open(draft, "w", encoding="utf-8-sig", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


class CsvButton(PushButton):
    """Asks for a path, and saves there the header and rows that ``table()`` gives.

    ``suggestion()`` gives the path, or only the name, that the dialog starts with.
    """

    def __init__(
        self,
        table: Callable[[], tuple[Sequence[str], Rows]],
        suggestion: Callable[[], str] = lambda: "table.csv",
        name: str = "save_csv",
    ) -> None:
        super().__init__(name=name, text="Save CSV", tooltip="Save these numbers as a table.")
        self._table, self._suggestion = table, suggestion
        self.clicked.connect(self._save)

    def _save(self) -> None:
        try:
            header, rows = self._table()
            if path := self._ask_for_path():
                write_csv(path, header, rows)
                history.update_save_history(str(path))
                notifications.show_info(f"Saved {path.name}.")
        except ValueError as error:
            notifications.show_error(str(error))
        except OSError as error:
            remedy = " Close it in other programs, or choose another place."
            cause = f"{error.strerror}.{remedy}" if error.strerror else error
            notifications.show_error(f"The table was not saved: {cause}")

    def _ask_for_path(self) -> Path | None:
        start = Path(next(iter(history.get_save_history()), ""), self._suggestion())
        typed, _ = QFileDialog.getSaveFileName(self.native, "Save CSV", str(start), "CSV (*.csv)")
        if not typed:
            return None
        if typed.lower().endswith(".csv"):  # The dialog has asked about replacing it.
            return Path(typed)
        path = Path(f"{typed}.csv")
        if path.exists():
            answer = QMessageBox.question(self.native, "Save CSV", f"Replace {path.name}?")
            if answer != QMessageBox.StandardButton.Yes:
                return None
        return path
