"""A measurement as a table and as a plot."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from magicgui.widgets import Container
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from ..qt.plots import BLUE, ORANGE
from .table import Measurement

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_IN_SIGHT = 6
_MOST_TICKS = 8  # Beyond this, channels and regions are numbered and not named.
_MOST_MARKERS = 40


def _shortened(name: str, most: int) -> str:
    """Its end, since the channels of an image start alike."""
    return name if len(name) <= most else f"…{name[1 - most :]}"


class _Cells(QAbstractTableModel):
    """It words only the cells on screen, since a movie with many regions has millions."""

    def __init__(self, measurement: Measurement, parent: QTableView) -> None:
        super().__init__(parent)
        self._measurement = measurement

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return self._measurement.inputs.size

    def columnCount(self, parent: QModelIndex | None = None) -> int:
        return len(self._measurement.header)

    def headerData(self, section: int, orientation: Any, role: int = 0) -> str | None:
        is_title = role == Qt.ItemDataRole.DisplayRole and orientation == Qt.Orientation.Horizontal
        return self._measurement.header[section] if is_title else None

    def data(self, index: Any, role: int = 0) -> str | None:
        if role not in (Qt.ItemDataRole.DisplayRole, Qt.ItemDataRole.ToolTipRole):
            return None
        value = self._measurement.row(index.row())[index.column()]
        if isinstance(value, float):
            return "" if np.isnan(value) else f"{value:.5g}"
        return str(value)


class MeansTable(Container):
    """A click calls ``on_pick`` with the row's region and channel."""

    def __init__(self, on_pick: Callable[[int, int], None]) -> None:
        super().__init__(labels=False, name="table")
        self.margins = (0, 0, 0, 0)
        self._on_pick, self._shape = on_pick, (0, 0, 0)
        self.view = view = QTableView()
        view.setToolTip("Each region's mean, in the image's units. Click a row to plot its region.")
        view.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        view.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        view.setTextElideMode(Qt.TextElideMode.ElideLeft)
        view.setWordWrap(False)
        view.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        view.horizontalHeader().setMinimumSectionSize(30)
        view.horizontalHeader().setResizeContentsPrecision(0)  # By the rows in sight.
        view.verticalHeader().setHidden(True)
        view.verticalHeader().setMinimumSectionSize(16)
        view.clicked.connect(self._clicked)
        self.native.layout().addWidget(view)

    def display(self, measurement: Measurement | None) -> None:
        view, old = self.view, self.view.model()
        view.setModel(measurement and _Cells(measurement, view))
        if old is not None:
            old.setParent(None)  # It holds the layers.
        if measurement is None:
            return
        _, channels, times = self._shape = measurement.inputs.shape
        view.setColumnHidden(1, channels == 1)
        view.setColumnHidden(2, times == 1)
        view.horizontalHeader().setSectionResizeMode(2, QHeaderView.ResizeMode.ResizeToContents)
        height = view.fontMetrics().height() + 6
        view.verticalHeader().setDefaultSectionSize(height)
        rows = min(measurement.inputs.size, _ROWS_IN_SIGHT)
        view.setFixedHeight(view.horizontalHeader().sizeHint().height() + rows * height + 4)

    def scroll_to(self, region: int, channel: int) -> None:
        """Unless a row of theirs is selected already."""
        first = int(np.ravel_multi_index((region, channel, 0), self._shape))
        if not first <= self.view.currentIndex().row() < first + self._shape[2]:
            self.view.selectRow(first)
            place = self.view.model().index(first, 0)
            self.view.scrollTo(place, QAbstractItemView.ScrollHint.PositionAtTop)

    def _clicked(self, index: Any) -> None:
        region, channel, _ = np.unravel_index(index.row(), self._shape)
        self._on_pick(int(region), int(channel))


def paint(measurement: Measurement, region: int, channel: int, figure: Figure) -> None:
    """A region through time, or else through the channels. Without either, all the regions."""
    axes, (_, channels, times) = figure.subplots(), measurement.inputs.shape
    at: tuple[int | slice, ...]
    if times > 1:
        at, places, names = np.s_[region, channel, :], measurement.times, []
        axes.set_xlabel(measurement.time_label)
    else:
        at = np.s_[region, :, 0] if channels > 1 else np.s_[:, 0, 0]
        names = (
            measurement.channel_labels if channels > 1 else [it.name for it in measurement.regions]
        )
        places = np.arange(len(names))
        axes.set_xlabel("channel" if channels > 1 else "region")
    if 0 < len(names) <= _MOST_TICKS:
        labels = [_shortened(name, 44 // len(names)) for name in names]
        axes.set_xticks(places, labels, parse_math=False)
        axes.set_xlim(-0.5, len(names) - 0.5)
    is_curve = times > 1 or channels > _MOST_TICKS
    curves = [("input", measurement.inputs, BLUE, 0.8), ("result", measurement.results, ORANGE, 2)]
    for label, means, colour, width in curves if measurement.has_results else curves[:1]:
        has_markers = not is_curve or np.isfinite(means[at]).sum() <= _MOST_MARKERS
        look: Any = {"linestyle": "-" if is_curve else "", "marker": "o" if has_markers else ""}
        size = width + 1 if is_curve else 4 * width
        style: Any = {"color": colour, "linewidth": width, "markersize": size, "zorder": 5 - width}
        axes.plot(places, means[at], label=label, **look, **style)
    axes.set_ylabel("mean")
    axes.yaxis.set_major_formatter("{x:.6g}")
    figure.legend(loc="outside upper right", ncols=2, borderaxespad=0, borderpad=0.2)
