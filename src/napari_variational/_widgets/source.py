"""The part of a widget that picks a layer, and says how to read it."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

from magicgui.widgets import ComboBox, LineEdit
from napari.layers import Image, Labels, Shapes

from .._pipeline.layout import SPATIAL, Layout, Source
from .._pipeline.plan import ModelLike, open_source
from . import controls, geometry
from .layers import layer_options
from .panel import Panel

PREVIEW_MARK = "napari-variational preview"
_NO_MASK = "none"


@dataclass(frozen=True)
class Chosen:
    """A layer as the controls described it. Two are equal if the same estimates hold for both."""

    layer: Image
    layout: Layout
    version: object
    source: Source = field(compare=False)


def in_words(layout: Layout) -> str:
    """Such as "3-D, spacing 2 : 1 : 1, 5 time points"."""
    words = f"{len(layout.spatial)}-D{' colour' * (layout.samples > 1)}"
    if len(layout.spatial) == 3 or max(layout.spacing) > 1:
        words += ", spacing " + " : ".join(f"{step:.3g}" for step in layout.spacing)
    counts = {"time points": layout.size("T"), "channels": layout.size("C")}
    return ", ".join([words, *(f"{count} {what}" for what, count in counts.items() if count > 1)])


class SourcePanel(Panel):
    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self._edits = 0
        self._working_on: list[Image] = []
        self._cached: tuple[object, Chosen] | None = None
        self._watched: list[Any] = []
        self.layer = ComboBox(
            name="layer", label="Layer", choices=self._images, tooltip="The image to work on."
        )
        self.axes = LineEdit(
            name="axes",
            label="Axes",
            tooltip="A letter for each axis. Z, Y and X are smoothed together.\n"
            "T (time) and C (channels) are kept apart. S is RGB colour.",
        )
        self.spacing = LineEdit(
            name="spacing",
            label="Spacing",
            tooltip="The pixel size along each of Z, Y and X. Only the ratios count.",
        )
        self.mask = ComboBox(
            name="mask",
            label="Mask",
            choices=self._regions,
            tooltip="Use only the pixels that a Shapes or Labels layer covers.",
        )
        self.found = controls.text()
        self.axes.max_width = 64
        self._geometry = controls.group(
            [self.axes, self.spacing], across=True, labels=False, label="Axes, spacing"
        )
        if (active := self._viewer.layers.selection.active) in self.layer.choices:
            self.layer.value = active
        self._shown_for: Image | None = None
        self.layer.changed.connect(self._layer_changed)
        self.mask.changed.connect(self._watch)
        self.axes.changed.connect(self._axes_changed)
        self.spacing.changed.connect(self._describe)
        for event in ("inserted", "removed", "moved", "renamed"):
            getattr(self._viewer.layers.events, event).connect(self._layers_changed)
        self._layer_changed()

    def _images(self, _: object = None) -> list[tuple[str, Image]]:
        layers = self._viewer.layers
        return [
            (it.name, it)
            for it in layers
            if isinstance(it, Image) and PREVIEW_MARK not in it.metadata
        ]

    def _regions(self, _: object = None) -> list[tuple[str, Any]]:
        layers = self._viewer.layers
        return [
            (_NO_MASK, _NO_MASK),
            *((it.name, it) for it in layers if isinstance(it, Labels | Shapes)),
        ]

    def _layers_changed(self) -> None:
        if any(layer not in self._viewer.layers for layer in self._working_on):
            self._working_on = []
            self._cancel()
        try:
            self.layer.reset_choices()
            self.mask.reset_choices()
        except RuntimeError:  # Qt has deleted the widget.
            self._viewer.layers.events.disconnect(self)
            return
        self._layer_changed()

    def _layer_changed(self) -> None:
        layer = self.layer.value
        if layer is not self._shown_for:
            self._shown_for, self._cached = layer, None
            self._watch()
            self._read_geometry()

    def _watch(self) -> None:
        """Follow the chosen layers, so that estimates are not kept for pixels that have changed."""
        for layer in self._watched:
            layer.events.disconnect(self)
        self._watched = [
            it for it in (self.layer.value, self.mask.value) if it not in (None, _NO_MASK)
        ]
        for layer in self._watched:
            layer.events.data.connect(self._edited)
            if isinstance(layer, Labels):
                layer.events.paint.connect(self._edited)
            if isinstance(layer, Image):
                for event in (layer.events.scale, layer.events.axis_labels, layer.events.units):
                    event.connect(self._read_geometry)

    def _edited(self) -> None:
        self._edits += 1
        if self.layer.value and len(self.axes.value) != len(
            geometry.pixels_of(self.layer.value).shape
        ):
            self._read_geometry()

    def _read_geometry(self) -> None:
        layer = self.layer.value
        with self.axes.changed.blocked():
            self.axes.value = geometry.axes_of(layer) if layer else ""
        self._axes_changed()

    def _axes_changed(self) -> None:
        layer, axes = self.layer.value, self.axes.value.strip().upper()
        self._own_spacing = geometry.spacing_of(layer, axes) if layer else ()
        self._own_text = self.spacing.value = ", ".join(f"{step:.4g}" for step in self._own_spacing)
        self._describe()

    def _typed_spacing(self) -> Any:
        if self.spacing.value == self._own_text:  # It is shown rounded.
            return self._own_spacing
        parts = re.split(r"[,;:\s]+", self.spacing.value.strip())
        return [controls.typed_number("Spacing", part) for part in parts if part]

    def _describe(self) -> None:
        """Say how the layer will be read, until more is known."""
        try:
            shape = geometry.pixels_of(self._layer()).shape
            self.found.value = in_words(
                Layout.of(shape, self.axes.value.strip(), self._typed_spacing())
            )
        except (ValueError, TypeError) as error:
            self.found.value = str(error)

    def _layer(self) -> Image:
        if self.layer.value is None:
            raise ValueError("There is no image yet. Open one, or try File > Open Sample.")
        return self.layer.value

    def _chosen(self, layer: Image | None = None, model: ModelLike = "auto") -> Chosen:
        """A layer, by default the chosen one. The typed geometry serves all layers of its shape."""
        own = self._layer()
        layer = layer or own
        is_alike = geometry.pixels_of(layer).shape == geometry.pixels_of(own).shape
        axes, spacing = (
            (self.axes.value.strip(), self._typed_spacing()) if is_alike else (None, None)
        )
        if (
            layer is not own
            and self.spacing.value == self._own_text
            and any(a in SPATIAL for a in axes or "")
        ):
            spacing = None
        mask = None if self.mask.value in (None, _NO_MASK) else self.mask.value
        version = (id(mask), self._edits)
        key = (layer, axes, spacing, version)
        if self._cached is None or self._cached[0] != key:
            options = layer_options(layer, model, axes, spacing, mask)
            source = open_source(geometry.pixels_of(layer), model, **options)
            self._cached = key, Chosen(layer, source.layout, version, source)
        return self._cached[1]
