"""The part of a widget that picks a layer, and says how to read it."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import permutations
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
from magicgui.widgets import ComboBox, LineEdit
from napari.layers import Image, Labels, Layer, Shapes
from qtpy.QtCore import QTimer

from ..._run.layout import SPATIAL, Layout, as_array
from ..._run.request import ModelLike, Request
from ..layer_tools import provenance, stack
from ..layer_tools.axes import are_axes_guessed, axes_of, spacing_of
from ..layer_tools.provenance import is_derived, pixels_of
from ..qt import controls
from ..qt.controls import NO_LAYER
from ..runs.inputs import Inputs, edits_of, in_words
from ..spelling import for_widgets
from .base import Panel

_STACKS = {"Z": "slices in depth", "T": "time points", "C": "channels"}


@dataclass
class _Typed:
    """What the user typed for a layer, where that differs from what the layer says."""

    ndim: int
    axes: str | None = None
    spacings: dict[str, str] = field(default_factory=dict)
    """By the spatial letters that each is for."""


# Shared, so that all the widgets read a layer alike.
_typed: WeakKeyDictionary[Image, _Typed] = WeakKeyDictionary()
_panels: WeakSet[LayerPanel] = WeakSet()


def _typed_for(layer: Image) -> _Typed:
    ndim = len(pixels_of(layer).shape)
    if layer not in _typed or _typed[layer].ndim != ndim:
        _typed[layer] = _Typed(ndim)
    return _typed[layer]


def _spatial(axes: str) -> str:
    return "".join(letter for letter in axes.upper() if letter in SPATIAL)


def _as_text(spacing: tuple[float, ...]) -> str:
    return ", ".join(f"{step:.4g}" for step in spacing)


def open_panels() -> list[LayerPanel]:
    return [panel for panel in _panels if not panel._is_deleted()]


def chosen_in(control: ComboBox) -> Any:
    return None if control.value == NO_LAYER else control.value


class LayerPanel(Panel):
    """A subclass calls `_follow_viewer` once it has made its controls."""

    __hash__ = object.__hash__

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self._working_on: list[Layer] = []
        self._last_inputs: dict[Image, Inputs] = {}
        self._named: Image | None = None
        self._is_filling = False
        self.layer = ComboBox(
            name="layer",
            label="Layer",
            choices=self._images,
            tooltip="The image to work on. It follows your selection in the layer list.",
        )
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
        self._stack = ComboBox(
            name="stack", label="Stack of", tooltip="The file does not say what its axes are."
        )
        self.mask = ComboBox(
            name="mask",
            label="Mask",
            choices=self._regions,
            tooltip="Use only the pixels that a Shapes or Labels layer covers.",
        )
        self.noise = controls.noise_choice()
        self.found = controls.text()
        self._layer_rows = [self.layer, self._stack]
        self._option_rows = [self.axes, self.spacing, self.noise, self.mask]
        self._arguments += [self.layer, *self._option_rows]
        self._layer_lists = [self.layer, self.mask]
        # napari selects a layer by itself when one is added or deleted. This runs just after.
        self._rearranging = QTimer(self.native)
        self._rearranging.setSingleShot(True)

    def _follow_viewer(self) -> None:
        layers = self._viewer.layers
        _panels.add(self)
        self._name(self._input_near(layers.selection.active))
        self._stack.changed.connect(self._stack_chosen)
        self.layer.changed.connect(self._layer_changed)
        self.axes.changed.connect(self._axes_typed)
        self.spacing.changed.connect(self._spacing_typed)
        for control in (self.mask, self.noise):
            control.changed.connect(self._refresh)
        for event in ("inserting", "inserted", "removing", "removed", "moving"):
            getattr(layers.events, event).connect(self._rearranged)
        for event in ("inserted", "removed", "moved", "renamed"):
            getattr(layers.events, event).connect(self._layers_changed)
        layers.selection.events.changed.connect(self._selection_changed)
        self._layers_changed()

    def _images(self, _: object = None) -> list[tuple[str, Image]]:
        return [
            (it.name, it)
            for it in self._viewer.layers
            if isinstance(it, Image) and provenance.provenance_of(it).role != provenance.PREVIEW
        ]

    def _regions(self, _: object = None) -> list[tuple[str, Any]]:
        drawn = [it for it in self._viewer.layers if isinstance(it, Labels | Shapes)]
        drawn = [it for it in drawn if not is_derived(it)]
        return [(NO_LAYER, NO_LAYER), *((it.name, it) for it in drawn)]

    def _input_for(self, layer: Layer | None) -> Image | None:
        """A result stands for its source, so that only the Layer box leads to denoising twice."""
        if layer is not None and is_derived(layer):
            layer = provenance.source_of(self._viewer, layer)
        return layer if isinstance(layer, Image) else None

    def _input_near(self, layer: Layer | None) -> Image | None:
        """The layer's input if it is on screen, or else the topmost that is."""
        inputs = [it for _, it in self._images() if not is_derived(it)]
        inputs += [own] if (own := self._input_for(layer)) is not None else []
        seen = [it for it in inputs if stack.is_on_screen(self._viewer, it)]
        return next(reversed(seen or inputs), None)

    def _name(self, layer: Layer | None) -> None:
        if layer is not None and layer in self.layer.choices:
            self.layer.value = layer

    def _is_deleted(self) -> bool:
        try:
            self.native.objectName()
        except RuntimeError:
            return True
        return False

    def _rearranged(self) -> None:
        if not self._is_deleted():
            self._rearranging.start(0)

    def _selection_changed(self) -> None:
        """Follow the user to any image, and napari only to one that is on screen."""
        if self._is_deleted() or stack.is_arranging():
            return
        selection = self._viewer.layers.selection
        inputs = [self._input_for(it) for it in self._viewer.layers if it in selection]
        selected = [it for it in inputs if it is not None]
        if self._rearranging.isActive():
            selected = [it for it in selected if stack.is_on_screen(self._viewer, it)]
        if selected and self.layer.value not in selected:
            self._name(selected[-1])
        self._refresh()

    def _eye_clicked(self, event: Any) -> None:
        """Follow the user to another image on screen, as from one scene of a file to the next."""
        layer, named = event.source, self.layer.value
        if self._is_deleted() or stack.is_arranging() or named is None or is_derived(layer):
            return
        if not layer.visible:
            wanted = self._input_near(named)
        else:
            is_map = any(control.value is layer for control in self._layer_lists)
            is_own = layer in provenance.channels_of(self._viewer, named)
            is_seen = stack.is_on_screen(self._viewer, named)
            is_over = self._viewer.layers.index(layer) > self._viewer.layers.index(named)
            wanted = named if is_map or (is_seen and (is_own or not is_over)) else layer
        if wanted is not None and stack.is_on_screen(self._viewer, wanted):
            self._name(wanted)

    def _layers_changed(self) -> None:
        if self._is_deleted():
            return
        layers = self._viewer.layers
        if any(layer not in layers for layer in self._working_on):
            self._working_on = []
            self._cancel()
        for layer in layers:
            self._watch(layer)
        named = self.layer.value
        with self.layer.changed.blocked():
            for control in self._layer_lists:
                control.reset_choices()
            self._name(named if named is not None and named in layers else self._input_near(None))
        self._layer_changed()

    def _watch(self, layer: Layer) -> None:
        edits_of(layer)
        layer.events.data.connect(self._edited)
        if isinstance(layer, Labels):
            layer.events.paint.connect(self._edited)
        if isinstance(layer, Image):
            layer.events.visible.connect(self._eye_clicked)
            for event in ("scale", "affine", "axis_labels", "units"):
                getattr(layer.events, event).connect(self._recalibrated)

    def _edited(self, event: Any) -> None:
        layer = event.source
        if self._is_deleted() or provenance.provenance_of(layer).role == provenance.PREVIEW:
            return
        self._recalibrated(event)
        self._refresh()
        if layer in self._working_on and self._runner.fraction is not None:
            self._runner.cancel()
            self._say(f"Stopped, because “{layer.name}” was changed meanwhile. Start again.")

    def _recalibrated(self, event: Any) -> None:
        if not self._is_deleted() and event.source is self._named:
            self._fill_geometry()

    def _layer_changed(self) -> None:
        if self.layer.value is self._named:
            self._refresh()
        else:
            self._named, self._last_inputs = self.layer.value, {}
            if self._runner.fraction is None:
                self._say("")
            self._fill_geometry()

    def _fill_geometry(self) -> None:
        """Show the named layer's axes and spacing: those that were typed for it, or its own."""
        axes = spacing = ""
        if (layer := self._named) is not None:
            typed = _typed_for(layer)
            axes = axes_of(layer) if typed.axes is None else typed.axes
            own = _as_text(spacing_of(layer, axes.strip().upper()))
            spacing = typed.spacings.get(_spatial(axes), own)
        self._is_filling = True
        for control, text in ((self.axes, axes), (self.spacing, spacing)):
            if control.value != text:  # Else the cursor would jump while the user types.
                control.value = text
        self._ask_about_stack()
        self._is_filling = False
        self._refresh()

    def _ask_about_stack(self) -> None:
        """Offer each reading of the axes before the plane's, if nothing says which is right."""
        layer, choices = self._named, []
        if layer is not None and 2 < layer.ndim <= 5 and are_axes_guessed(layer):
            sizes, plane = pixels_of(layer).shape, axes_of(layer)[layer.ndim - 2 :]
            for letters in permutations(_STACKS, layer.ndim - 2) if plane[:2] == "YX" else ():
                words = (f"{size} {_STACKS[a]}" for size, a in zip(sizes, letters, strict=False))
                choices.append((" × ".join(words), "".join(letters) + plane))
        if choices and self.axes.value not in dict(choices).values():
            choices.append(("as typed under Options", self.axes.value))
        self._stack.choices = choices
        controls.set_shown(self._stack, bool(choices))
        if choices:
            self._stack.value = self.axes.value

    def _stack_chosen(self, axes: str) -> None:
        if not self._is_filling:
            self.axes.value = axes

    def _axes_typed(self, text: str) -> None:
        if not self._is_filling and (layer := self._named) is not None:
            is_own = text == axes_of(layer) and not are_axes_guessed(layer)
            _typed_for(layer).axes = None if is_own else text  # Typed, a guess is one no longer.
            self._share_typed()

    def _spacing_typed(self, text: str) -> None:
        if not self._is_filling and (layer := self._named) is not None:
            axes, spacings = self.axes.value.strip().upper(), _typed_for(layer).spacings
            spacings[_spatial(axes)] = text
            if text == _as_text(spacing_of(layer, axes)):
                del spacings[_spatial(axes)]
            self._share_typed()

    def _share_typed(self) -> None:
        for panel in open_panels():
            if panel._named is self._named:
                panel._fill_geometry()

    def _refresh(self) -> None:
        """Show what holds for the layer as the controls describe it now, and nothing older."""
        self.found.value = "\n".join(self._description())
        if not stack.is_arranging():
            self._forget_error()

    def _description(self) -> list[str]:
        try:
            inputs = self._inputs()
            kind = self._noise_kind(inputs.layer)
        except (ValueError, TypeError) as error:
            return [for_widgets(error)]
        lines = [words] if (words := in_words(inputs.layout)) != "2-D" else []
        if kind != self.noise.value:
            lines.append("A DICOM MR magnitude image, so its noise is taken as Rician.")
        if is_derived(inputs.layer) or provenance.recipe_of(inputs.layer):
            source = provenance.source_of(self._viewer, inputs.layer)
            remedy = "" if source is None else f" To start again, pick “{source.name}”."
            lines.append(f"This layer is itself a result.{remedy}")
        return lines

    def _are_axes_guessed(self, layer: Image) -> bool:
        return are_axes_guessed(layer) and _typed_for(layer).axes is None

    def _may_be_time_lapse(self) -> bool:
        layer = self.layer.value
        return layer is not None and self.axes.value == "ZYX" and self._are_axes_guessed(layer)

    def _model_asked(self) -> ModelLike:
        return "auto"

    def _noise_kind(self, layer: Image) -> str:
        request = Request(self._model_asked(), self.noise.value)
        is_magnitude = provenance.is_mr_magnitude(layer)
        return str((request.for_magnitude_image() if is_magnitude else request).noise)

    def _layer(self) -> Image:
        if self.layer.value is None:
            raise ValueError("There is no image yet. Open one, or try File > Open Sample.")
        return self.layer.value

    def _layout_of(self, layer: Image) -> Layout:
        """What was typed for the named layer also serves others of its shape that have none."""
        shape = as_array(pixels_of(layer)).shape
        is_alike = shape == pixels_of(self._layer()).shape
        typed = [_typed_for(it) for it in (layer, *[self._layer()] * is_alike)]
        axes = next((it.axes for it in typed if it.axes is not None), None)
        axes = (axes_of(layer) if axes is None else axes).strip()
        texts = [it.spacings[_spatial(axes)] for it in typed if _spatial(axes) in it.spacings]
        if not texts:
            return Layout.of(shape, axes, spacing_of(layer, axes.upper()))
        return Layout.of(shape, axes, controls.typed_numbers("Spacing", texts[0]))

    def _weighting(self) -> dict[str, Any]:
        """The fields of `Inputs` for a weight map and a noise map, in a widget that offers them."""
        return {}

    def _inputs(self, layer: Image | None = None) -> Inputs:
        """A layer as the controls describe it; by default the named one."""
        layer, mask = self._layer() if layer is None else layer, chosen_in(self.mask)
        layout = self._layout_of(layer)
        is_guess = self._are_axes_guessed(layer) and layout.axes == axes_of(layer)
        inputs = Inputs(layer, layout, pixels_of(layer), is_guess, mask, **self._weighting())
        if inputs.as_now() != self._last_inputs.get(layer):  # That has its mask worked out already.
            self._last_inputs[layer] = inputs.as_now()
        return self._last_inputs[layer]

    def _are_current(self, inputs: Inputs) -> bool:
        """Whether the controls still describe that layer in that way, and it is unchanged."""
        try:
            return inputs.layer in self._viewer.layers and inputs == self._inputs(inputs.layer)
        except (ValueError, TypeError):
            return False

    def _still_holds(self, inputs: Inputs) -> bool:
        """Whether those layers are unchanged, whichever the controls name now."""
        try:
            old, new = inputs.layout, self._layout_of(inputs.layer)
        except (ValueError, TypeError):
            return False
        is_alike = old.axes == new.axes and np.allclose(old.spacing, new.spacing)
        return is_alike and inputs == inputs.as_now()
