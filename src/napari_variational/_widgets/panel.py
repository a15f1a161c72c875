"""What every widget has: background work with progress and Cancel, and readable errors."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

from magicgui.widgets import Container, ProgressBar, PushButton, Widget
from napari.utils import notifications
from qtpy.QtCore import QEvent, QObject, QTimer
from qtpy.QtWidgets import QDockWidget

from .._kernels.jit import is_compiling
from . import controls
from .tasks import Runner

_EXPECTED = (ValueError, TypeError, OSError, MemoryError, ImportError)


class _Watcher(QObject):
    """Notices when a widget is closed, or taken out of its dock."""

    def __init__(self, widget: Any, on_close: Callable[[], None]) -> None:
        super().__init__(widget)
        self._on_close = on_close
        widget.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        kind = event.type()
        if kind == QEvent.Type.ParentChange and isinstance(watched.parent(), QDockWidget):
            watched.parent().installEventFilter(self)
        elif kind == QEvent.Type.Close or (
            kind == QEvent.Type.ParentChange and watched.parent() is None
        ):
            self._on_close()
        return False


class Panel(Container):
    def __init__(self, viewer: Any) -> None:
        super().__init__(labels=False)
        # Through napari's proxy, no two layers would be identical.
        self._viewer = getattr(viewer, "__wrapped__", viewer)
        self._runner = Runner(self._show_state, self._fail)
        self._runners = [self._runner]
        self._while_idle: list[Widget] = []
        self._message = ""
        self.status = controls.text()
        self.progress = ProgressBar(name="progress", min=0, max=100)
        self.cancel = PushButton(name="cancel", text="Cancel")
        self.cancel.clicked.connect(self._cancel)
        self._busy = controls.group([self.progress, self.cancel], across=True)
        self._timer = QTimer(self.native)
        self._timer.setInterval(100)
        self._timer.timeout.connect(self._show_state)
        self._watcher = _Watcher(self.native, self._closed)

    def _lay_out(self, *widgets: Widget) -> None:
        """Fill the panel from the top."""
        self.extend(widgets)
        self.native.layout().setSpacing(6)
        self.native.layout().addStretch()
        self.min_width = 300
        self._show_state()

    def _on(self, signal: Any, action: Callable[[], object]) -> None:
        """Connect an action, whose errors become notifications."""

        @wraps(action)
        def guarded(*_: object) -> None:
            try:
                action()
            except Exception as error:
                self._fail(error)

        signal.connect(guarded)

    def _say(self, message: str) -> None:
        self._message = message
        self._show_state()

    def _fail(self, error: Exception) -> None:
        message = str(error) if isinstance(error, _EXPECTED) else f"Denoising failed. {error!r}"
        self._say(message)
        notifications.show_error(message)

    def _cancel(self) -> None:
        if self._runner.fraction is not None:
            self._runner.cancel()
            self._say("Cancelled.")

    def _closed(self) -> None:
        for runner in self._runners:
            runner.cancel()

    def _show_state(self) -> None:
        fraction = self._runner.fraction
        is_working = any(runner.fraction is not None for runner in self._runners)
        self._busy.native.setHidden(fraction is None)
        self.cancel.enabled = fraction is not None
        self.progress.value = int(100 * (fraction or 0))
        for widget in self._while_idle:
            widget.enabled = fraction is None
        compiling = is_working and is_compiling()
        self.status.value = (
            "Compiling for this computer. That is needed only once." if compiling else self._message
        )
        self.status.native.setHidden(not self.status.value)
        if is_working != self._timer.isActive():
            (self._timer.start if is_working else self._timer.stop)()
