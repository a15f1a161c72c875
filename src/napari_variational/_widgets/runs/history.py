"""The results that a widget has added to the viewer, and which of their layers are visible."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from ..._pipeline.result import Result
from ..layer_tools import provenance, results
from ..layer_tools.provenance import DENOISED
from .findings import Findings

ORIGINAL = "original"

_LINKED = ("contrast_limits", "gamma", "colormap")


class Record:
    """One layer's part of a run: its findings, and the layers that show it."""

    def __init__(self, findings: Findings, run: object, seconds: float) -> None:
        self.findings, self.run, self.seconds = findings, run, seconds
        self.source: Image = findings.inputs.layer
        self.layers: dict[str, Image] = {}
        self.names: dict[str, str] = {}
        self.keep = False

    @property
    def is_kept(self) -> bool:
        """Whoever gives a result a name of their own wants it too."""
        return self.keep or any(it.name != self.names[role] for role, it in self.layers.items())

    def link_display(self) -> None:
        """Show source and result alike, or flipping between them would mislead."""
        for layer in (self.source, self.layers[DENOISED]):
            for name in _LINKED:
                getattr(layer.events, name).connect(self._copy_display)

    def unlink_display(self) -> None:
        for layer in (self.source, *self.layers.values()):
            layer.events.disconnect(self)

    def _copy_display(self, event: Any) -> None:
        for layer in (self.source, self.layers[DENOISED]):
            results.assign(layer, {event.type: getattr(event.source, event.type)})


class History:
    def __init__(self, viewer: Any, on_view_change: Callable[[], None]) -> None:
        self._viewer, self._on_view_change = viewer, on_view_change
        self._records: list[Record] = []
        self._is_switching = False

    def prune(self) -> None:
        """Let go of the layers that were deleted, and show a source that has lost its result."""
        stack = self._viewer.layers
        for record in list(self._records):
            if record.source not in stack or record.layers[DENOISED] not in stack:
                record.unlink_display()
                self._records.remove(record)
                derived = provenance.derived_layers(self._viewer, record.source)
                if record.source in stack and not any(layer.visible for layer in derived):
                    record.source.visible = True
            else:
                record.layers = {role: it for role, it in record.layers.items() if it in stack}

    def latest(self, source: Layer | None) -> Record | None:
        return next((r for r in reversed(self._records) if r.source is source), None)

    def about(self, layer: Layer | None) -> Record | None:
        """The last run on a layer, or else the run that made it."""
        made = (r for r in self._records if any(it is layer for it in r.layers.values()))
        return self.latest(layer) or next(made, None)

    def with_channels(self, record: Record) -> list[Record]:
        """The record, and one for each other channel of its image: from its run, or the latest."""
        own = {its.source: its for its in self._records if its.run is record.run}
        channels = provenance.channels_of(self._viewer, record.source)
        return [found for it in channels if (found := own.get(it) or self.latest(it))]

    def of_run(self, record: Record) -> list[Record]:
        return [its for its in self._records if its.run is record.run]

    def _together(self, record: Record) -> list[Record]:
        return list(dict.fromkeys(self.of_run(record) + self.with_channels(record)))

    def add(self, record: Record, result: Result, roles: list[str]) -> Iterator[None]:
        """Make the record's layers, one at each step, in those of the last result unless kept."""
        source, findings, last = record.source, record.findings, self.latest(record.source)
        spare: dict[str, Image] = {}
        if last and not last.is_kept:
            last.unlink_display()
            self._records.remove(last)
            spare = last.layers
        for role in roles:
            reused = spare.get(role)
            if reused is None or reused not in self._viewer.layers or reused.ndim != source.ndim:
                reused = None
            layer = results.put_output(
                self._viewer,
                source,
                result,
                role,
                f"{source.name} {findings.settings} {role}",  # A long name loses its middle.
                findings.window,
                reused=reused,
            )
            record.layers[role], record.names[role] = layer, layer.name
            layer.events.visible.connect(self._eye_clicked)
            if role == DENOISED:  # It is the last.
                self._records.append(record)
                source.events.visible.connect(self._eye_clicked)
                record.link_display()
            yield
        for layer in spare.values():
            if layer in self._viewer.layers and layer not in record.layers.values():
                self._viewer.layers.remove(layer)
                yield

    def blend_channels(self, record: Record) -> None:
        """Let the residuals of an image's channels be seen together, and their stripes too."""
        records = self.with_channels(record)
        for role in record.layers if records[1:] else ():
            if record.layers[role].colormap.name == results.DIVERGING.name:
                pairs = [(its.source, its.layers[role]) for its in records if role in its.layers]
                results.blend_as_channels(pairs)

    def view_of(self, record: Record) -> str | None:
        """The role of the layer that is seen, or `ORIGINAL`."""
        visible = [role for role, layer in record.layers.items() if layer.visible]
        return visible[-1] if visible else ORIGINAL if record.source.visible else None

    def show(self, record: Record, view: str) -> None:
        """Show only that one of each source's layers, for all the channels of the run."""
        self._is_switching = True
        try:
            for its in self._together(record):
                wanted = its.source if view == ORIGINAL else its.layers.get(view)
                # Under an opaque result for one slice, the source can stay for the other slices.
                stays = its.findings.is_partial and its.source.blending != "additive"
                for layer in provenance.derived_layers(self._viewer, its.source):
                    results.assign(layer, {"visible": layer is wanted})
                results.assign(its.source, {"visible": its.source is wanted or stays})
        finally:
            self._is_switching = False
        self._on_view_change()

    def _eye_clicked(self, event: Any) -> None:
        """A result covers its residual, so the residual's eye does what the switch would."""
        if self._is_switching:
            return
        for record in self._records if not self._viewer.canvas.grid.enabled else ():
            role = next((r for r, it in record.layers.items() if it is event.source), DENOISED)
            if role != DENOISED and (
                event.source.visible or self.view_of(record) not in record.layers
            ):
                self.show(record, role if event.source.visible else DENOISED)
        self._on_view_change()


def roles_for(result: Result, residual: bool, components: bool) -> list[str]:
    """The layers to add. A component that is the result itself would only double it."""
    outputs = results.outputs_of(result, residual, components)
    return [
        role
        for role, values in outputs.items()
        if role not in result.components or not np.array_equal(values, result.image, equal_nan=True)
    ]
