"""The Layer box, which follows the user, and the other boxes that list layers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from magicgui.widgets import ComboBox
from napari.layers import Image, Labels, Layer, Shapes
from napari.utils.events import EventEmitter
from qtpy.QtCore import QTimer

from ..layer_tools import provenance, stack
from ..layer_tools.provenance import is_derived
from ..qt import controls
from ..qt.controls import NO_LAYER
from ..runs.inputs import edits_of
from .shell import Shell


class LayerChoice:
    def __init__(self, shell: Shell) -> None:
        self._viewer, self._status = shell.viewer, shell.status
        self.changed = EventEmitter(type_name="changed")
        """Anything that a widget shows may have changed."""
        self.switched = EventEmitter(type_name="switched")
        """Another layer is named. `changed` follows."""
        self.working_on: list[Layer] = []
        """The work under way stops if one of these is changed or deleted."""
        self.named: Image | None = None
        self.box = ComboBox(
            name="layer",
            label="Layer",
            choices=lambda _: [(it.name, it) for it in self.images()],
            tooltip="The image to work on. It follows your selection in the layer list.",
        )
        self._helpers: list[ComboBox] = []
        # napari selects a layer by itself when one is added or deleted. This runs just after.
        self._rearranging = QTimer(self.box.native)
        self._rearranging.setSingleShot(True)
        shell.expose(self.box, are_arguments=True)
        shell.on_open.append(self._follow_viewer)

    def helper(
        self, name: str, label: str, layers: Callable[[], list[Layer]], tooltip: str
    ) -> ComboBox:
        """A further box, for a layer that serves as a mask, a map or a reference."""
        box = ComboBox(
            name=name,
            label=label,
            choices=lambda _: [(NO_LAYER, NO_LAYER), *((it.name, it) for it in layers())],
            tooltip=tooltip,
        )
        box.changed.connect(self.refresh)
        self._helpers.append(box)
        return box

    def refresh(self) -> None:
        """Show what holds for the layer as the controls describe it now, and nothing older."""
        if not controls.is_deleted(self.box):
            self.changed()
            if not stack.is_arranging():
                self._status.forget_error()

    def images(self) -> list[Image]:
        images = (it for it in self._viewer.layers if isinstance(it, Image))
        return [it for it in images if provenance.provenance_of(it).role != provenance.PREVIEW]

    def regions(self) -> list[Layer]:
        drawn = (it for it in self._viewer.layers if isinstance(it, Labels | Shapes))
        return [it for it in drawn if not is_derived(it)]

    def required(self) -> Image:
        if self.box.value is None:
            raise ValueError("There is no image yet. Open one, or try File > Open Sample.")
        return self.box.value

    def channels(self) -> list[Image]:
        """The named layer's image, without what serves as a map or a reference."""
        named = self.box.value
        channels = [] if named is None else provenance.channels_of(self._viewer, named)
        return [it for it in channels if it is named or not self._is_helper(it)]

    def selected(self) -> list[Image]:
        """The named layer, and the images that the selected layers stand for."""
        selected = list(map(self._input_for, self._viewer.layers.selection))
        return [it for it in self.box.choices if it is self.box.value or it in selected]

    def _is_helper(self, layer: Layer) -> bool:
        return any(box.value is layer for box in self._helpers)

    def _follow_viewer(self) -> None:
        layers = self._viewer.layers
        self._name(self._input_near(layers.selection.active))
        self.box.changed.connect(self._layer_changed)
        for event in ("inserting", "inserted", "removing", "removed", "moving"):
            getattr(layers.events, event).connect(self._rearranged)
        for event in ("inserted", "removed", "moved", "renamed"):
            getattr(layers.events, event).connect(self._layers_changed)
        layers.selection.events.changed.connect(self._selection_changed)
        self._layers_changed()

    def _input_for(self, layer: Layer | None) -> Image | None:
        """A result stands for its source, or for itself once that is deleted."""
        if layer is not None and is_derived(layer):
            is_result = provenance.provenance_of(layer).role == provenance.DENOISED
            source = provenance.source_of(self._viewer, layer)
            layer = layer if source is None and is_result else source
        return layer if isinstance(layer, Image) else None

    def _input_near(self, layer: Layer | None) -> Image | None:
        """The layer's input if it is on screen, or else the topmost that is."""
        inputs = [it for it in self.images() if self._input_for(it) is it]
        inputs += [own] if (own := self._input_for(layer)) is not None else []
        seen = [it for it in inputs if stack.is_on_screen(self._viewer, it)]
        return next(reversed(seen or inputs), None)

    def _name(self, layer: Layer | None) -> None:
        if layer is not None and layer in self.box.choices:
            self.box.value = layer

    def _rearranged(self) -> None:
        if not controls.is_deleted(self.box):
            self._rearranging.start(0)

    def _selection_changed(self) -> None:
        """Follow the user to any image, and napari only to one that is on screen."""
        if controls.is_deleted(self.box) or stack.is_arranging():
            return
        selection = self._viewer.layers.selection
        inputs = [self._input_for(it) for it in self._viewer.layers if it in selection]
        selected = [it for it in inputs if it is not None]
        if self._rearranging.isActive():
            selected = [it for it in selected if stack.is_on_screen(self._viewer, it)]
        if selected and self.box.value not in selected:
            self._name(selected[-1])
        self.refresh()

    def _eye_clicked(self, event: Any) -> None:
        """Follow the user to another image on screen, as from one scene of a file to the next."""
        layer, layers = event.source, self._viewer.layers
        if controls.is_deleted(self.box) or stack.is_arranging() or is_derived(layer):
            return
        if (named := self.box.value) is None or layer not in layers:
            return
        if not layer.visible:
            wanted = self._input_near(named)
        else:
            is_own = layer in provenance.channels_of(self._viewer, named)
            is_over = layers.index(layer) > layers.index(named)
            is_seen = stack.is_on_screen(self._viewer, named) and (is_own or not is_over)
            wanted = named if self._is_helper(layer) or is_seen else layer
        if wanted is not None and stack.is_on_screen(self._viewer, wanted):
            self._name(wanted)

    def _layers_changed(self) -> None:
        if controls.is_deleted(self.box):
            return
        layers = self._viewer.layers
        if any(layer not in layers for layer in self.working_on):
            self.working_on = []
            self._status.stop()
        for layer in layers:
            self._watch(layer)
        named = self.box.value
        with self.box.changed.blocked():
            for control in (self.box, *self._helpers):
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
        if provenance.provenance_of(layer).role == provenance.PREVIEW:
            return
        self.refresh()
        if layer in self.working_on and self._status.is_busy:
            self._status.runner.cancel()
            self._status.say(f"Stopped, because “{layer.name}” was changed meanwhile. Start again.")

    def _recalibrated(self, event: Any) -> None:
        if provenance.provenance_of(event.source).role != provenance.PREVIEW:
            self.refresh()

    def _layer_changed(self) -> None:
        if self.box.value is not self.named:
            self.named = self.box.value
            if not self._status.is_busy:
                self._status.say("")
            self.switched()
        self.refresh()
