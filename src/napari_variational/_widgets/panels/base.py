"""What every widget has: a form that scrolls, background work with Cancel, and readable errors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

from magicgui.widgets import Container, ProgressBar, PushButton, Widget
from napari.utils import notifications
from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QFrame, QScrollArea, QSizePolicy

from ..._kernels.jit import is_compiling
from ..qt import controls
from ..qt.background import Runner
from ..wording import for_widgets

_EXPECTED = (ValueError, TypeError, OSError, MemoryError, ImportError)


class _CloseWatcher(QObject):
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
        self.progress = ProgressBar(name="progress", min=0, max=100, tooltip="How much is done.")
        self.cancel = PushButton(name="cancel", text="Cancel", tooltip="Stop, and add nothing.")
        self.cancel.clicked.connect(self._cancel)
        self._busy = controls.group([self.progress, self.cancel], across=True)
        self._timer = QTimer(self.native)
        self._timer.setInterval(100)
        self._timer.timeout.connect(self._show_state)
        self._watcher = _CloseWatcher(self.native, self._closed)

    def _lay_out(self, form: Sequence[Widget], actions: Sequence[Widget]) -> None:
        """The form scrolls. The status and the actions stay below it, always in sight."""
        self._form = controls.group(form)
        self._form.native.layout().setSpacing(6)
        self._form.native.layout().addStretch()
        self._scroller = area = QScrollArea()
        area.setWidget(self._form.native)
        area.setWidgetResizable(True)
        area.setFrameShape(QFrame.Shape.NoFrame)
        area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        area.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        area.setMinimumHeight(48)
        self.extend([self.status, self._busy, *actions])
        self.native.layout().insertWidget(0, area, 1)
        self.native.layout().setSpacing(5)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.native.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.margins = (8, 6, 8, 8)
        self.min_width = 340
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
        message = for_widgets(message)
        self._say(message)
        notifications.show_error(message)

    def _cancel(self) -> None:
        if self._runner.fraction is not None and not self._runner.is_delivering:
            self._runner.cancel()
            self._say("Cancelled.")

    def _closed(self) -> None:
        for runner in self._runners:
            runner.cancel()

    def _show_state(self) -> None:
        fraction = self._runner.fraction
        is_working = any(runner.fraction is not None for runner in self._runners)
        if fraction is not None and any(it.native.hasFocus() for it in self._while_idle):
            self.native.setFocus()  # Else it would pass to a text box, which takes every key.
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
