import csv

import numpy as np
import pytest
from napari.utils import history
from qtpy.QtWidgets import QMessageBox

from napari_variational._widgets.csv_files import CsvButton, write_csv


def read(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_formulas_stay_text_and_numbers_keep_their_digits(tmp_path):
    path = tmp_path / "table.csv"
    texts = ["=1+1", "+a", "-b", "@c", "\t=d", 'e, "f"\ng']
    numbers = [-1 / 3, np.float32(0.1), np.int64(-(2**60)), 1e-300, np.nan, None]
    write_csv(path, ["σ (µm)", "=name"], [texts, numbers])
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")
    assert read(path) == [
        ["σ (µm)", "'=name"],
        ["'=1+1", "'+a", "'-b", "'@c", "'\t=d", 'e, "f"\ng'],
        [repr(-1 / 3), "0.1", str(-(2**60)), "1e-300", "", ""],
    ]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def rows():
        yield [1]
        raise OSError("The disk is full.")

    path = tmp_path / "table.csv"
    path.write_text("old")
    with pytest.raises(OSError, match="full"):
        write_csv(path, ["a"], rows())
    assert [it.read_text() for it in tmp_path.iterdir()] == ["old"]


def test_the_button_asks_before_it_replaces_a_file_whose_ending_it_added(
    session, tmp_path, monkeypatch
):
    monkeypatch.setattr(history, "update_save_history", lambda _: None)
    button, path = CsvButton(lambda: (["a"], [[1]])), tmp_path / "table.csv"
    path.write_text("old")
    session.answer_dialogs(tmp_path / "table")
    for answer, content in (("No", [["old"]]), ("Yes", [["a"], ["1"]])):
        pressed = getattr(QMessageBox.StandardButton, answer)
        monkeypatch.setattr(QMessageBox, "question", lambda *_, pressed=pressed: pressed)
        button.native.click()
        assert read(path) == content
    session.answer_dialogs(tmp_path / "absent" / "table.csv")
    button.native.click()
    assert "does not exist. Create it first." in session.errors.pop()
