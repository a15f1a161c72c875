"""What the parts of one widget share: the viewer, the status, and the settings by their names."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from magicgui.widgets import Container, Widget

from ..qt import controls
from ..runs.typed import last_settings
from .status import Status

# These show the state of a layer or of a result, and so are not the widget's to remember.
_NOT_REMEMBERED = ("layer", "axes", "spacing", "sigma", "gain", "offset", "preview", "keep")


class Translation(NamedTuple):
    read: Callable[[], Any]
    write: Callable[[Any], None]


class Shell:
    def __init__(self, widget: Container, viewer: Any) -> None:
        self.widget = widget
        # Through napari's proxy, no two layers would be identical.
        self.viewer = getattr(viewer, "__wrapped__", viewer)
        self.status = Status(widget.native)
        self.arguments: list[Widget] = []
        """The controls that `asdict` lists."""
        self.remembered: list[Any] = []
        """Parts with a ``name`` and a ``value``, which outlive the widget as its settings do."""
        self.translations: dict[str, Translation] = {}
        """For an argument that several controls give together."""
        self.on_open: list[Callable[[], None]] = []
        self.on_close: list[Callable[[], None]] = []

    def expose(self, *parts: Widget, are_arguments: bool = False) -> None:
        """Make controls attributes of the widget, under their names."""
        for part in parts:
            setattr(self.widget, part.name, part)
        if are_arguments:
            self.arguments += parts

    def settings(self) -> dict[str, Widget]:
        attributes = vars(self.widget).items()
        others = {name: it for name, it in attributes if controls.is_setting(name, it)}
        return {it.name: it for it in self.arguments} | others

    def asdict(self) -> dict[str, Any]:
        plain = {it.name: controls.argument_of(it) for it in self.arguments}
        return plain | {name: its.read() for name, its in self.translations.items()}

    def update(self, values: Mapping[str, Any]) -> None:
        known = self.settings()
        if unknown := sorted(values.keys() - known.keys()):
            raise ValueError(f"There is no setting {unknown[0]!r}. There are: {', '.join(known)}.")
        for name, control in known.items():  # In this order, since the layer resets its axes.
            if name in values and name in self.translations:
                self.translations[name].write(values[name])
            elif name in values:
                controls.set_argument(control, values[name])

    def _kept(self) -> dict[str, Any]:
        own = {name: it for name, it in self.settings().items() if name not in _NOT_REMEMBERED}
        return own | {it.name: it for it in self.remembered}

    def open(self) -> None:
        """Start the parts, with the settings that this kind of widget was last closed with."""
        for action in self.on_open:
            action()
        last = last_settings(self.viewer, type(self.widget))
        for name, control in self._kept().items():
            with suppress(KeyError, ValueError):  # A layer may have gone since.
                controls.set_argument(control, last[name])
        self.status.show()

    def close(self) -> None:
        last = last_settings(self.viewer, type(self.widget))
        for name, control in self._kept().items():
            with suppress(ValueError):  # Half typed.
                last[name] = controls.argument_of(control)
        for action in self.on_close:
            action()
        for runner in self.status.runners:
            runner.cancel()
