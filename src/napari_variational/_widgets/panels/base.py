"""What every widget is: a form, buttons, a status and help, around the parts that it holds."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from magicgui.widgets import Container, Widget
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSizePolicy

from ..qt import controls
from ..qt.docking import DockWatcher, Scroller
from ..qt.manual import Manual
from . import warm_up
from .shell import Shell


class Form(NamedTuple):
    """A widget's controls from top to bottom. The buttons and the footer never scroll away."""

    settings: Sequence[Widget]
    buttons: Sequence[Widget]
    outcome: Sequence[Widget]
    footer: Sequence[Widget] = ()


class Panel(Container):
    """A widget hands `_shell` to its parts, and ends its ``__init__`` with `_lay_out`."""

    _page: ClassVar[str]
    """Its place in the manual."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(labels=False)
        self._shell = Shell(self, viewer)
        self._viewer, self._status = self._shell.viewer, self._shell.status
        self.status = self._status.notice.words
        self.help = controls.link("Help", "Open this widget's page of the manual.")
        self.help.clicked.connect(self._open_help)
        self._shell.expose(self._status.progress, self._status.cancel)
        DockWatcher(self.native, self._shell.close)
        warm_up.start()

    def asdict(self) -> dict[str, Any]:
        """The settings, under the names that `denoise` and the model give them."""
        return self._shell.asdict()

    def update(
        self, mapping: Mapping[str, Any] | Iterable[tuple[str, Any]] = (), **values: Any
    ) -> None:
        """Set any controls by name, to values such as `asdict` gives."""
        self._shell.update(dict(mapping, **values))

    def _lay_out(self, form: Form) -> None:
        self._form = controls.group(form.settings)
        below = controls.group([self._status.notice, *form.outcome])
        self._form.changed.connect(self._status.forget_error)
        for part in (self._form, below):
            part.native.layout().setSpacing(6)
            part.native.layout().addStretch()
        self._parts = self._form, below
        self._scrollers = Scroller(self._form.native, 120), Scroller(below.native, 150)
        row = controls.group(form.buttons, across=True)
        row.native.layout().setStretch(len(form.buttons) - 1, 1)
        footer = controls.group([*form.footer, self.help], across=True)
        footer.native.layout().setStretch(0, 1)
        footer.native.layout().setAlignment(self.help.native, Qt.AlignmentFlag.AlignRight)
        self.extend([row, self._status.busy, footer])
        layout = self.native.layout()
        layout.insertWidget(0, self._scrollers[0])
        layout.insertWidget(3, self._scrollers[1])
        layout.insertStretch(4)
        layout.setSpacing(6)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.native.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.margins = (8, 6, 8, 0)
        # Until it has become a tab, a tall widget would make the window grow.
        self.min_width, self.min_height = 356, 100
        self._shell.open()

    def _open_help(self) -> None:
        Manual.window_of(self.native).open(self._page)
