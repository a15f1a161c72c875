"""What every widget has: a form, background work with Cancel, a status, help, and its values."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

from magicgui.widgets import Container, ProgressBar, PushButton, Widget
from napari.utils import notifications
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QSizePolicy

from ..._kernels.jit import is_compiling
from ..qt import controls, notice
from ..qt.background import Runner
from ..qt.docking import DockWatcher, Scroller
from ..qt.manual import Manual
from ..runs import warm_up
from ..spelling import for_widgets

Actions = dict[str, Callable[[], None]]

_EXPECTED = (ValueError, TypeError, OSError, MemoryError, ImportError)


class Panel(Container):
    _page: ClassVar[str]
    """Its place in the manual."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(labels=False)
        # Through napari's proxy, no two layers would be identical.
        self._viewer = getattr(viewer, "__wrapped__", viewer)
        self._runner = Runner(self._show_state, self._fail)
        self._runners = [self._runner]
        self._while_idle: list[Widget] = []
        self._arguments: list[Widget] = []
        """The controls that `asdict` lists."""
        self._message = self._error = ""
        self._verdict: tuple[str, str, Actions] = (notice.PLAIN, "", {})
        self._notice = self._new_notice()
        self.status = self._notice.words
        self.progress = ProgressBar(name="progress", min=0, max=100, tooltip="How much is done.")
        self.cancel = PushButton(name="cancel", text="Cancel", tooltip="Stop, and add nothing.")
        self.cancel.clicked.connect(self._cancel)
        self.help = controls.link("Help", "Open this widget's page of the manual.")
        self.help.clicked.connect(self._open_help)
        self._busy = controls.group([self.progress, self.cancel], across=True)
        self._timer = QTimer(self.native)
        self._timer.setInterval(100)
        self._timer.timeout.connect(self._show_state)
        DockWatcher(self.native, self._closed)
        warm_up.start()

    def asdict(self) -> dict[str, Any]:
        """The settings, under the names that `denoise` and the model give them."""
        return {it.name: controls.argument_of(it) for it in self._arguments}

    def update(
        self, mapping: Mapping[str, Any] | Iterable[tuple[str, Any]] = (), **values: Any
    ) -> None:
        """Set any controls by name, to values such as `asdict` gives."""
        values, known = dict(mapping, **values), self._settings()
        if unknown := sorted(values.keys() - known.keys()):
            raise ValueError(f"There is no setting {unknown[0]!r}. There are: {', '.join(known)}.")
        for name, control in known.items():  # In this order, since the layer resets its axes.
            if name in values:
                controls.set_argument(control, values[name])

    def _settings(self) -> dict[str, Widget]:
        others = {name: it for name, it in vars(self).items() if controls.is_setting(name, it)}
        return {it.name: it for it in self._arguments} | others

    def _new_notice(self) -> notice.Notice:
        card = notice.Notice()
        for button in card.buttons:
            self._on(button.clicked, partial(lambda its: card.actions[its](), button))
        return card

    def _lay_out(
        self, form: Sequence[Widget], actions: Sequence[Widget], outcome: Sequence[Widget]
    ) -> None:
        """The settings, the buttons, and what came of them. The buttons never scroll away."""
        self._form, below = controls.group(form), controls.group([self._notice, *outcome])
        self._form.changed.connect(self._forget_error)
        for part in (self._form, below):
            part.native.layout().setSpacing(6)
            part.native.layout().addStretch()
        self._parts = self._form, below
        self._scrollers = Scroller(self._form.native, 120), Scroller(below.native, 150)
        row = controls.group(actions, across=True)
        row.native.layout().setStretch(len(actions) - 1, 1)
        self.extend([row, self._busy, self.help])
        layout = self.native.layout()
        layout.insertWidget(0, self._scrollers[0])
        layout.insertWidget(3, self._scrollers[1])
        layout.insertStretch(4)
        layout.setAlignment(self.help.native, Qt.AlignmentFlag.AlignRight)
        layout.setSpacing(6)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.native.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.margins = (8, 6, 8, 0)
        # Until it has become a tab, a tall widget would make the window grow.
        self.min_width, self.min_height = 356, 100
        self._show_state()

    def _open_help(self) -> None:
        manual = self.native.findChild(Manual)
        if manual is None:
            manual = Manual(self.native)
            manual.setWindowFlags(Qt.WindowType.Tool)
            manual.resize(720, 600)
        manual.show()
        manual.open(self._page)

    def _on(self, signal: Any, action: Callable[[], object]) -> None:
        """Connect an action, whose errors become notifications."""

        def guarded(*_: object) -> None:
            try:
                action()
            except Exception as error:
                self._fail(error)

        signal.connect(guarded)

    def _say(self, message: str) -> None:
        self._message, self._error = message, ""
        self._show_state()

    def _fail(self, error: Exception) -> None:
        said = error if isinstance(error, _EXPECTED) else f"Denoising failed. {error!r}"
        self._message, self._error = "", for_widgets(said)
        self._show_state()
        notifications.show_error(self._error)

    def _forget_error(self) -> None:
        if self._error:
            self._say("")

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
        buttons = (*self._while_idle, *self._notice.buttons)
        if fraction is not None and any(it.native.hasFocus() for it in buttons):
            self.native.setFocus()  # Else it would pass to a text box, which takes every key.
        self._busy.native.setHidden(fraction is None)
        self.cancel.enabled = fraction is not None
        self.progress.value = int(100 * (fraction or 0))
        for widget in self._while_idle:
            widget.enabled = fraction is None
        tone, verdict, actions = self._verdict if fraction is None else (notice.PLAIN, "", {})
        if is_working and is_compiling():
            self._notice.display(
                notice.PLAIN, "Compiling for this computer. That is needed only once.", {}
            )
        elif self._error:
            self._notice.display(notice.FAILED, self._error, {})
        else:
            self._notice.display(tone, "\n".join(filter(None, [verdict, self._message])), actions)
        if is_working != self._timer.isActive():
            (self._timer.start if is_working else self._timer.stop)()
