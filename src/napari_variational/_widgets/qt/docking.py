"""How a widget behaves in napari's window: as a tab among ours, and under the mouse wheel."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QEvent, QObject, QSize, Qt, QTimer
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QDockWidget,
    QFrame,
    QMainWindow,
    QScrollArea,
    QSizePolicy,
    QSlider,
    QWidget,
)

_TURNED = (QComboBox, QAbstractSpinBox, QSlider)  # What the wheel would change.


class DockWatcher(QObject):
    """Makes a widget's dock a tab beside our others, and notices when it is closed."""

    def __init__(self, widget: QWidget, on_close: Callable[[], None]) -> None:
        super().__init__(widget)
        self._on_close, self._was_docked = on_close, False
        self._docked = QTimer(self)  # napari gives the dock its place after it has made it.
        self._docked.setSingleShot(True)
        self._docked.timeout.connect(self._join_tabs)
        widget.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        kind = event.type()
        if kind == QEvent.Type.ParentChange and isinstance(watched.parent(), QDockWidget):
            self._was_docked = True
            self._docked.start(0)
        # The dock's own Close is not watched: its eye icon sends that, and only hides it.
        elif kind == QEvent.Type.Close or (
            kind == QEvent.Type.ParentChange and self._was_docked and watched.parent() is None
        ):
            self._on_close()
        return False

    def _join_tabs(self) -> None:
        dock = self.parent().parent()
        window = dock and dock.parent()
        if not isinstance(window, QMainWindow):
            return
        dock.setWindowTitle(dock.windowTitle().partition(" (")[0].strip("— "))  # The tab's text.
        for watcher in window.findChildren(DockWatcher):
            other = watcher.parent().parent()
            is_docked = isinstance(other, QDockWidget) and not other.isFloating()
            if is_docked and other is not dock and not other.isHidden():
                window.tabifyDockWidget(other, dock)
                dock.show()
                dock.raise_()
                return


def opened(viewer: Any, title: str) -> Any:
    """One of our widgets, in front. It is opened if need be."""
    dock, widget = viewer.window.add_plugin_dock_widget("napari-variational", title)
    dock.show()
    dock.raise_()
    return widget


class Scroller(QScrollArea):
    """As tall as its content if there is room. The wheel scrolls it, and changes no control."""

    def __init__(self, content: QWidget, least: int) -> None:
        super().__init__()
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Maximum)
        self._least = least
        for control in content.findChildren(QWidget):
            if isinstance(control, _TURNED):
                control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
                control.installEventFilter(self)

    def sizeHint(self) -> QSize:
        content = self.widget()
        wrapped = content.heightForWidth(self.viewport().width())
        height = max(wrapped, 0) or content.sizeHint().height()
        return QSize(0, max(height, content.minimumSizeHint().height()) + 2 * self.frameWidth())

    def minimumSizeHint(self) -> QSize:
        return QSize(0, min(self._least, self.sizeHint().height()))

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if watched is self.widget():
            if event.type() in (QEvent.Type.LayoutRequest, QEvent.Type.Resize):
                self.updateGeometry()
        elif event.type() == QEvent.Type.Wheel and isinstance(watched, _TURNED):
            event.ignore()  # So that it passes on to this area.
            return True
        return bool(super().eventFilter(watched, event))
