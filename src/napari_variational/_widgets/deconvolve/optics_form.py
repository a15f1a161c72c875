"""The rows of a form that show an image's optics, one channel at a time, and take corrections."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from magicgui.widgets import ComboBox, LineEdit, Widget

from ..._optics.diffraction import KINDS
from ..._run.layout import SPATIAL
from ..qt import controls
from . import optics
from .optics import Channel

_TOOLTIPS = {
    "na": "The objective's numerical aperture. It holds for all channels.",
    "index": "1 for air, 1.33 for water, 1.47 for glycerol and 1.515 for oil.",
    "wavelength": "The middle of this channel's emitted light.",
    "excitation": "This channel's laser. If empty, it is to the emission as GFP's is.",
    "pinhole": "Its diameter. Where a file states it in µm alone, this is a guess. Check it.",
}
_PLACEHOLDERS = {"excitation": "usual", "pinhole": "1"}
_MISSING = "missing"


class OpticsForm:
    """An emptied field returns to what the file states. ``on_edit`` follows each of the user's."""

    def __init__(self, on_edit: Callable[[], None], on_steps: Callable[[], None]) -> None:
        self._on_edit, self._on_steps = on_edit, on_steps
        self._channels: Sequence[Channel] = ()
        self._shown: Channel | None = None
        self.kind = ComboBox(
            name="microscope",
            label="Microscope",
            choices=[("choose…", ""), *((kind, kind) for kind in KINDS)],
            tooltip="A spinning disk is confocal. Light sheets, STED and SIM need a measured PSF.",
        )
        self.numbers = {
            name: LineEdit(name=name, label=field.label, tooltip=_TOOLTIPS[name])
            for name, field in optics.NUMBERS.items()
        }
        self.steps = LineEdit(
            name="pixel_size",
            label="Pixel size (µm)",
            tooltip="Along each of Z, Y and X. It comes from the layer's scale,\n"
            "which is taken as µm if it has no unit.",
        )
        self.rows: list[Widget] = [self.kind, *self.numbers.values(), self.steps]
        self.kind.changed.connect(partial(self._typed, "microscope"))
        for name, entry in self.numbers.items():
            entry.changed.connect(partial(self._typed, name))
        self.steps.changed.connect(self._steps_typed)

    def display(
        self, channels: Sequence[Channel], shown: Channel | None, axes: str, has_optics: bool
    ) -> None:
        """Show one of an image's channels. Without ``has_optics``, only the pixel size."""
        self._channels, self._shown = channels, shown
        for row in self.rows:
            controls.set_shown(row, shown is not None and (has_optics or row is self.steps))
        if shown is None:
            return
        stated = shown.stated()
        kind = shown.typed("microscope") or stated.microscope
        with self.kind.changed.blocked():
            self.kind.value = kind if kind in KINDS else ""
        for name, entry in self.numbers.items():
            own = optics.as_text(name, stated)
            _fill(entry, shown.typed(name), own, _PLACEHOLDERS.get(name, _MISSING))
        if has_optics:
            controls.set_shown(self.numbers["excitation"], kind in ("confocal", "two-photon"))
            controls.set_shown(self.numbers["pinhole"], kind == "confocal")
        letters = [letter for letter in axes if letter in SPATIAL]
        steps = optics.stated_steps(shown.layer, axes)
        own = ", ".join(f"{steps[a]:.4g}" if a in steps else "?" for a in letters) if steps else ""
        _fill(self.steps, optics.typed_steps(shown.layer), own, f"{_MISSING}: {', '.join(letters)}")

    def _typed(self, field: str, text: str) -> None:
        if self._shown:
            for channel in self._channels if field in optics.SHARED else [self._shown]:
                channel.type(field, text)
            self._on_edit()

    def _steps_typed(self, text: str) -> None:
        for channel in self._channels:
            optics.type_steps(channel.layer, text)
        self._on_steps()
        self._on_edit()


def _fill(entry: LineEdit, typed: str, stated: str, otherwise: str) -> None:
    entry.native.setPlaceholderText(stated or otherwise)
    is_being_typed = entry.native.hasFocus() and entry.value.strip() == typed
    if not is_being_typed and entry.value != (typed or stated):
        with entry.changed.blocked():
            entry.value = typed or stated
