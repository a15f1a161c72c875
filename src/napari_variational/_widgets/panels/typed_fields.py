"""The fields that show and change what is typed for the named layer: axes, spacing and noise."""

from __future__ import annotations

from functools import partial
from itertools import permutations

from magicgui.widgets import ComboBox, LineEdit
from napari.layers import Image

from ..layer_tools.axes import are_axes_guessed, axes_of, spacing_of
from ..layer_tools.provenance import pixels_of
from ..qt import controls
from ..runs import typed
from ..runs.known_noise import LABELS
from ..runs.typed import spatial_letters, typed_for
from .layer_choice import LayerChoice

_STACKS = {"Z": "slices in depth", "T": "time points", "C": "channels"}
_NOISE_TIPS = {
    "sigma": "The noise's σ in this layer, in the image's units, if you know it.\n"
    "With a camera's gain, it is the read noise.",
    "gain": "Counts for each photon, if you know them. It holds for all the image's channels.",
    "offset": "The value of a pixel that gets no light. It holds for all the image's channels.",
}


def _as_text(spacing: tuple[float, ...]) -> str:
    return ", ".join(f"{step:.4g}" for step in spacing)


def _show(field: LineEdit, text: str) -> None:
    if field.value != text:  # Else the cursor would jump while the user types.
        with field.changed.blocked():
            field.value = text


def _readings(layer: Image | None) -> list[tuple[str, str]]:
    """Each reading of the axes before the plane's, if nothing says which is right."""
    if layer is None or not (2 < layer.ndim <= 5 and are_axes_guessed(layer)):
        return []
    sizes, plane, readings = pixels_of(layer).shape, axes_of(layer)[layer.ndim - 2 :], []
    for letters in permutations(_STACKS, layer.ndim - 2) if plane[:2] == "YX" else ():
        words = (f"{size} {_STACKS[a]}" for size, a in zip(sizes, letters, strict=False))
        readings.append((" × ".join(words), "".join(letters) + plane))
    return readings


class Geometry:
    def __init__(self, choice: LayerChoice) -> None:
        self._choice = choice
        self.axes = LineEdit(
            name="axes",
            label="Axes",
            tooltip="A letter for each axis. Z, Y and X are smoothed together.\n"
            "T is time, C is channels, and S is RGB colour.",
        )
        self.spacing = LineEdit(
            name="spacing",
            label="Spacing",
            tooltip="The pixel size along each of Z, Y and X. Only the ratios count.",
        )
        self.stack = ComboBox(
            name="stack", label="Stack of", tooltip="The file does not say what its axes are."
        )
        self._offered: list[tuple[str, str]] = []
        self.stack.changed.connect(self._axes_typed)
        self.axes.changed.connect(self._axes_typed)
        self.spacing.changed.connect(self._spacing_typed)
        choice.changed.connect(self._fill)

    @property
    def may_be_time_lapse(self) -> bool:
        layer = self._choice.named
        return layer is not None and self.axes.value == "ZYX" and typed.is_guess(layer)

    def _fill(self) -> None:
        """Show the named layer's axes and spacing: those that were typed for it, or its own."""
        axes = spacing = ""
        if (layer := self._choice.named) is not None:
            said = typed_for(layer)
            axes = axes_of(layer) if said.axes is None else said.axes
            own = _as_text(spacing_of(layer, axes.strip().upper()))
            spacing = said.spacings.get(spatial_letters(axes), own)
        _show(self.axes, axes)
        _show(self.spacing, spacing)
        readings = _readings(layer)
        if readings and axes not in dict(readings).values():
            readings.append(("as typed under Options", axes))
        with self.stack.changed.blocked():
            if readings != self._offered:
                self.stack.choices = self._offered = readings
            if readings:
                self.stack.value = axes
        controls.set_shown(self.stack, bool(readings))

    def _axes_typed(self, text: str) -> None:
        if (layer := self._choice.named) is not None:
            is_own = text == axes_of(layer) and not are_axes_guessed(layer)
            typed_for(layer).axes = None if is_own else text  # Typed, a guess is one no longer.
            typed.changed()

    def _spacing_typed(self, text: str) -> None:
        if (layer := self._choice.named) is not None:
            axes, spacings = self.axes.value.strip().upper(), typed_for(layer).spacings
            spacings[spatial_letters(axes)] = text
            if text == _as_text(spacing_of(layer, axes)):
                del spacings[spatial_letters(axes)]
            typed.changed()


class NoiseFields:
    def __init__(self, choice: LayerChoice) -> None:
        self._choice = choice
        self.fields = [
            LineEdit(name=name, label=LABELS[name], tooltip=tip)
            for name, tip in _NOISE_TIPS.items()
        ]
        for field in self.fields:
            field.native.setPlaceholderText("not known")
            field.changed.connect(partial(self._typed, field.name))
        choice.changed.connect(self._fill)

    def _fill(self) -> None:
        layer = self._choice.named
        for field in self.fields:
            _show(field, "" if layer is None else typed_for(layer).noise.get(field.name, ""))

    def _typed(self, name: str, text: str) -> None:
        """A camera is the same for all channels, and their σ is not."""
        for layer in self._choice.channels():
            if name != "sigma" or layer is self._choice.named:
                typed_for(layer).noise[name], typed_for(layer).measured = text, ()
        typed.changed()
