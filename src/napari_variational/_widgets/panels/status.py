"""A widget's background work, with its progress, Cancel, and the card that says how it went."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from magicgui.widgets import ProgressBar, PushButton, Widget
from napari.utils import notifications
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QWidget

from ..._kernels.jit import is_compiling
from ..qt import controls, notice
from ..qt.background import Runner
from ..spelling import for_widgets

Actions = dict[str, Callable[[], None]]

_EXPECTED = (ValueError, TypeError, OSError, MemoryError, ImportError)


class Status:
    def __init__(self, parent: QWidget) -> None:
        self._parent = parent
        self.runners: list[Runner] = []
        self.runner = self.new_runner()
        """The one that the progress bar shows, and that Cancel stops."""
        self.while_idle: list[Widget] = []
        """Disabled while that runs."""
        self.verdict: tuple[str, str, Actions] = (notice.PLAIN, "", {})
        self.message = ""
        """Another thread may set it. It is shown within a tick of the timer."""
        self._error, self._is_warning = "", False
        self.notice = self.new_notice()
        self.progress = ProgressBar(name="progress", min=0, max=100, tooltip="How much is done.")
        self.cancel = PushButton(name="cancel", text="Cancel", tooltip="Stop, and add nothing.")
        self.cancel.clicked.connect(self.stop)
        self.busy = controls.group([self.progress, self.cancel], across=True)
        self.timer = QTimer(parent)
        """It ticks while any runner works."""
        self.timer.setInterval(100)
        self.timer.timeout.connect(self.show)

    @property
    def is_busy(self) -> bool:
        return self.runner.fraction is not None

    def new_runner(self, on_error: Callable[[Exception], None] | None = None) -> Runner:
        self.runners.append(Runner(self.show, on_error or self.fail))
        return self.runners[-1]

    def new_notice(self) -> notice.Notice:
        card = notice.Notice()
        for button in card.buttons:
            self.on(button.clicked, partial(lambda its: card.actions[its](), button))
        return card

    def on(self, signal: Any, action: Callable[[], object]) -> None:
        """Connect an action, whose errors become notifications."""

        def guarded(*_: object) -> None:
            try:
                action()
            except Exception as error:
                self.fail(error)

        signal.connect(guarded)

    def button(
        self, name: str, words: str, tooltip: str, action: Callable[[], object]
    ) -> PushButton:
        """A button for an action, which waits its turn while work is under way."""
        button = PushButton(name=name, text=words, tooltip=tooltip)
        self.while_idle.append(button)
        self.on(button.clicked, action)
        return button

    def say(self, message: str, *, is_warning: bool = False) -> None:
        self.message, self._error, self._is_warning = message, "", is_warning
        self.show()

    def fail(self, error: Exception) -> None:
        said = error if isinstance(error, _EXPECTED) else f"Denoising failed. {error!r}"
        self.message, self._error, self._is_warning = "", for_widgets(said), False
        self.show()
        notifications.show_error(self._error)

    def forget_error(self) -> None:
        if self._error:
            self.say("")

    def stop(self) -> None:
        if self.is_busy and not self.runner.is_delivering:
            self.runner.cancel()
            self.say("Cancelled.")

    def show(self) -> None:
        is_working = any(runner.fraction is not None for runner in self.runners)
        buttons = (*self.while_idle, *self.notice.buttons)
        if self.is_busy and any(it.native.hasFocus() for it in buttons):
            self._parent.setFocus()  # Else it would pass to a text box, which takes every key.
        self.busy.native.setHidden(not self.is_busy)
        self.cancel.enabled = self.is_busy
        self.progress.value = int(100 * (self.runner.fraction or 0))
        for widget in self.while_idle:
            widget.enabled = not self.is_busy
        tone, verdict, actions = (notice.PLAIN, "", {}) if self.is_busy else self.verdict
        if is_working and is_compiling():
            words = "Compiling for this computer. That is needed only once."
            self.notice.display(notice.PLAIN, words, {})
        elif self._error:
            self.notice.display(notice.FAILED, self._error, {})
        elif self._is_warning:
            self.notice.display(notice.DOUBTFUL, self.message, {})
        else:
            self.notice.display(tone, "\n".join(filter(None, [verdict, self.message])), actions)
        if is_working != self.timer.isActive():
            (self.timer.start if is_working else self.timer.stop)()
