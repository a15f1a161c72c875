"""A window of pictures that are zoomed and moved together."""

from collections.abc import Callable
from math import ceil
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QImage, QPainter, QPen
from qtpy.QtWidgets import QWidget

_CAPTION = 22
_GAP = 4
_CLICK = 4  # Pixels that the mouse may move in a click.


def _as_image(picture: np.ndarray) -> QImage:
    levels = np.ascontiguousarray(np.clip(np.nan_to_num(picture), 0, 1) * 255 + 0.5, np.uint8)
    kind = QImage.Format.Format_RGB888 if levels.ndim == 3 else QImage.Format.Format_Grayscale8
    return QImage(levels.tobytes(), *levels.shape[1::-1], levels.strides[0], kind).copy()


class PictureGrid(QWidget):
    def __init__(self, parent: QWidget, title: str, on_click: Callable[[int], None]) -> None:
        super().__init__(parent, Qt.WindowType.Tool)
        self.setWindowTitle(title)
        self.setToolTip("Scroll to zoom and drag to move. Click a picture to pick it.")
        self._on_click = on_click
        self.captions: list[str] = []
        self._images: list[QImage] = []
        self._picked = -1
        self._aspect = 1.0
        self._chosen_scale: float | None = None
        self._centre, self._pressed, self._last = QPointF(), QPointF(), QPointF()

    def display(self, pictures: dict[str, np.ndarray], aspect: float) -> None:
        """Pictures of one shape, from 0 to 1, whose pixels are ``aspect`` times as tall as wide."""
        self.captions, self._images = list(pictures), [_as_image(p) for p in pictures.values()]
        self._aspect, self._chosen_scale = aspect, None
        self._centre = QRectF(self._images[0].rect()).center()
        self.update()

    def mark(self, index: int) -> None:
        self._picked = index
        self.update()

    def _fitting_scales(self) -> list[float]:
        """The scale at which a whole picture fits its place, and that at which it fills it."""
        cell, size = self.cells()[0], self._images[0].size()
        return sorted([cell.width() / size.width(), cell.height() / (size.height() * self._aspect)])

    def cells(self) -> list[QRectF]:
        """Each picture's place, in as many columns as make the places most nearly square."""
        count = len(self._images)

        def sides(columns: int) -> tuple[float, float]:
            return self.width() / columns - _GAP, self.height() / ceil(count / columns) - _CAPTION

        columns = max(range(1, count + 1), key=lambda n: min(sides(n)), default=1)
        width, height = sides(columns) if count else (0, 0)
        return [
            QRectF(column * (width + _GAP), row * (height + _CAPTION) + _CAPTION, width, height)
            for row, column in (divmod(index, columns) for index in range(count))
        ]

    def _scale(self) -> float:
        """At first the pictures fill their places, and are not shrunk, which drops pixels."""
        whole, filling = self._fitting_scales()
        return self._chosen_scale or max(min(filling, 2 * whole), 1.0, 1 / self._aspect)

    def paintEvent(self, event: Any) -> None:
        painter = QPainter(self)
        painter.fillRect(self.rect(), QColor("black"))
        for index, cell in enumerate(self.cells()):
            scale, colour = self._scale(), QColor("#e8862a" if index == self._picked else "white")
            painter.save()
            painter.setClipRect(cell)
            painter.translate(cell.center())
            painter.scale(scale, scale * self._aspect)  # Never smoothed, which would hide noise.
            painter.drawImage(-self._centre, self._images[index])
            painter.restore()
            painter.setPen(QPen(colour, 2))
            caption = QRectF(cell.left(), cell.top() - _CAPTION, cell.width(), _CAPTION)
            painter.drawText(caption, int(Qt.AlignmentFlag.AlignCenter), self.captions[index])
            if index == self._picked:
                painter.drawRect(cell.adjusted(1, 1, -1, -1))
        painter.end()

    def wheelEvent(self, event: Any) -> None:
        if self._images:
            wanted, whole = (
                self._scale() * 1.25 ** (event.angleDelta().y() / 120),
                self._fitting_scales()[0],
            )
            self._chosen_scale = max(min(wanted, 64.0), whole, 0.01)
            self.update()

    def mousePressEvent(self, event: Any) -> None:
        self._pressed = self._last = event.position()

    def mouseMoveEvent(self, event: Any) -> None:
        if self._images:
            moved, self._last = (event.position() - self._last) / self._scale(), event.position()
            self._centre = QPointF(
                np.clip(self._centre.x() - moved.x(), 0, self._images[0].width()),
                np.clip(self._centre.y() - moved.y() / self._aspect, 0, self._images[0].height()),
            )
            self.update()

    def mouseReleaseEvent(self, event: Any) -> None:
        if (event.position() - self._pressed).manhattanLength() < _CLICK:
            for index, cell in enumerate(self.cells()):
                if cell.contains(event.position()):
                    self._on_click(index)
