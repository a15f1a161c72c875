"""A divider across the canvas, with some layers on its left and others on its right.

napari cannot clip a 2-D image. So a line of shader does, on the layers' visuals, and dragging
copies no data.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from napari.layers import Image
from qtpy.QtCore import QEvent, QRect, Qt
from qtpy.QtGui import QColor, QPainter, QRegion
from qtpy.QtWidgets import QWidget
from vispy.visuals.filters import Filter

_CUT = "void cut() { if ((gl_FragCoord.x - $edge) * $side < 0.0) { %s; } }"
# The lowest channel is what turns a light canvas black, for the others to be added to.
_HIDDEN = {True: "gl_FragColor.rgb = vec3(0.0)", False: "discard"}
_WIDTH, _GRIP, _LABEL = 200, 9, QRect(0, 8, 200, 24)


class Divider(QWidget):
    def __init__(self, canvas: QWidget) -> None:
        super().__init__(canvas)
        self.setCursor(Qt.CursorShape.SplitHCursor)
        self.setToolTip("Drag to compare.")
        self._share = 0.5
        self._cuts: list[tuple[Any, Filter]] = []
        canvas.installEventFilter(self)

    def cut(self, visuals: Mapping[Image, Any], sides: Mapping[Image, float]) -> None:
        for node, old in self._cuts:
            node.detach(old)
        self._cuts = []
        for layer, side in sides.items():
            new = Filter(fcode=_CUT % _HIDDEN[layer.blending == "additive"], fpos=9)
            new.fshader["side"] = side
            self._cuts.append((visuals[layer].node, new))
            visuals[layer].node.attach(new)
        self._place()
        self.setVisible(bool(sides))

    def _place(self) -> None:
        canvas = self.parentWidget()
        edge = round(self._share * canvas.width())
        self.setGeometry(edge - _WIDTH // 2, 0, _WIDTH, canvas.height())
        self.setMask(QRegion((_WIDTH - _GRIP) // 2, 0, _GRIP, self.height()).united(_LABEL))
        for _, cut in self._cuts:
            cut.fshader["edge"] = float(edge * canvas.devicePixelRatioF())
        canvas.update()

    def eventFilter(self, canvas: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Resize:
            self._place()
        return False

    def mousePressEvent(self, event: Any) -> None:
        self._grabbed = event.position().x()

    def mouseMoveEvent(self, event: Any) -> None:
        edge = self.x() + _WIDTH / 2 + event.position().x() - self._grabbed
        self._share = min(max(edge / self.parentWidget().width(), 0.01), 0.99)
        self._place()

    def mouseReleaseEvent(self, event: Any) -> None:
        event.accept()  # Else the canvas would see a release without a press.

    def paintEvent(self, event: Any) -> None:
        painter, middle = QPainter(self), _WIDTH // 2
        painter.fillRect(middle - 2, 0, 4, self.height(), QColor("black"))
        painter.fillRect(middle - 1, 0, 2, self.height(), QColor("white"))
        painter.fillRect(_LABEL, QColor("white"))
        painter.setPen(QColor("black"))
        for left, words in ((0, "◂ Original"), (middle, "Result ▸")):
            half = QRect(left, _LABEL.top(), middle, _LABEL.height())
            painter.drawText(half, int(Qt.AlignmentFlag.AlignCenter), words)
        painter.end()


def wipe(viewer: Any, sides: Mapping[Image, float]) -> None:
    """Show each layer on its side only: -1 is left and 1 right. With none, the divider goes."""
    if not hasattr(viewer, "window"):
        return
    shown = viewer.window._qt_viewer  # noqa: SLF001  # No public path leads to the canvas.
    canvas = shown.canvas.native
    if divider := canvas.findChild(Divider) or (sides and Divider(canvas)):
        divider.cut(shown.layer_to_visual, sides)
