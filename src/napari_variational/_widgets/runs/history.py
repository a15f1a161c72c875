"""The results and previews in a viewer, and which of their layers are visible."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary, ref

import numpy as np
from napari.layers import Image, Layer
from napari.utils.events import EventEmitter

from ..._run.result import Result
from ..layer_tools import provenance, results, stack, viewport
from ..layer_tools.provenance import DENOISED, PREVIEW, RESIDUAL
from .findings import Findings

ORIGINAL, WIPE = "original", "wipe"

_LINKED = ("contrast_limits", "gamma", "colormap")
_PLACED = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")
_LEFT, _RIGHT = -1.0, 1.0


@dataclass(eq=False)
class Record:
    """One layer's part of a run or a preview: its findings, and the layers that show it."""

    findings: Findings
    result: Result
    run: object
    maker: object
    """`PREVIEW`, or the kind of widget. Each replaces only what it made itself."""
    channels: Sequence[Image]
    """The layers of its image, also those that are left raw or are deleted later."""
    seconds: float = 0.0
    keep: bool = False
    layers: dict[str, Image] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)

    @property
    def source(self) -> Image:
        return self.findings.inputs.layer

    @property
    def is_preview(self) -> bool:
        return self.maker == PREVIEW

    @property
    def is_seen(self) -> bool:
        return any(layer.visible for layer in self.layers.values())

    @property
    def is_kept(self) -> bool:
        """Whoever gives a result a name of their own wants it too."""
        is_renamed = any(it.name != self.names[role] for role, it in self.layers.items())
        return not self.is_preview and (self.keep or is_renamed)

    def name_for(self, role: str) -> str:
        """Such as "denoised ×2: cells". The list drops the middle of a long name, not its ends."""
        findings = self.findings
        words = [findings.role if role == DENOISED else role, findings.settings]
        words += [f"({findings.extent} only)"] if findings.extent else []
        if self.is_preview:
            words = [PREVIEW, role * (role != DENOISED)]
        return f"{' '.join(filter(None, words))}: {self.source.name}"

    def link_display(self) -> None:
        """Show source and result alike, or flipping between them would mislead."""
        for layer in (self.source, self.layers[DENOISED]):
            for name in _LINKED:
                getattr(layer.events, name).connect(self._copy_display)
        for name in _PLACED:
            getattr(self.source.events, name).connect(self._follow_source)

    def unlink_display(self) -> None:
        for layer in (self.source, *self.layers.values()):
            layer.events.disconnect(self)

    def _follow_source(self) -> None:
        for layer in self.layers.values():
            if layer.ndim == self.source.ndim:
                results.assign(layer, results.place_of(self.source, self.findings.window))

    def _copy_display(self, event: Any) -> None:
        for layer in (self.source, self.layers[DENOISED]):
            results.assign(layer, {event.type: getattr(event.source, event.type)})


class History:
    """There is one for each viewer, so a result outlives the widget that made it."""

    def __init__(self, viewer: Any) -> None:
        self._viewer_ref = ref(viewer)
        self._records: list[Record] = []
        self._shown: list[Record] = []
        self.view = DENOISED
        """What was last chosen."""
        self.changed = EventEmitter(type_name="changed")
        self.draw_wipe: Callable[[Any, Mapping[Image, float]], None] | None = None
        """Shows each layer on its side of a divider. A widget provides it."""
        viewer.dims.events.point.connect(self._slice_changed, position="last")
        viewer.layers.selection.events.active.connect(self._selected)
        viewer.layers.events.removed.connect(self._prune, position="last")
        viewer.canvas.grid.events.enabled.connect(self._show_again)
        viewer.dims.events.ndisplay.connect(self._cut, position="last")

    @property
    def _viewer(self) -> Any:
        return self._viewer_ref()

    @property
    def first_view(self) -> str:
        """For a new result. Whoever compares by the wipe goes on doing so."""
        return WIPE if self.view == WIPE else DENOISED

    def _forget(self, record: Record) -> None:
        record.unlink_display()
        self._records.remove(record)
        self._shown = [its for its in self._shown if its is not record]

    def _prune(self) -> None:
        """Let go of the layers that were deleted, and show what a deleted result has covered."""
        if stack.is_arranging():
            return
        layers = self._viewer.layers
        for record in list(self._records):
            if record.layers[DENOISED] not in layers:
                if not record.is_preview:  # Its widget ends it.
                    self._forget(record)
                self._uncover(record.source)
            else:
                record.layers = {role: it for role, it in record.layers.items() if it in layers}
                if (
                    record.source not in layers
                    and record in self._shown
                    and self.view in (ORIGINAL, WIPE)
                ):
                    self.show(record, DENOISED)
        self._cut()
        self.changed()

    def _uncover(self, source: Image) -> None:
        """Show its last result, which is what the widgets then speak of, or else the source."""
        last = self.latest(source)
        layer = last.layers[DENOISED] if last else source
        if layer in self._viewer.layers and not stack.is_on_screen(self._viewer, source):
            with stack.arranging(self._viewer):
                layer.visible = True

    def latest(self, source: Layer | None, maker: object = None) -> Record | None:
        """That maker's last record for a layer. By default, the last that is no preview."""
        own = (its for its in reversed(self._records) if its.source is source)
        return next((r for r in own if (r.maker == maker if maker else not r.is_preview)), None)

    def last_run(self, layer: Layer | None) -> Record | None:
        """A layer's selected result, or its last, or the run that made it, or another channel's."""
        selection = self._viewer.layers.selection
        runs = [its for its in reversed(self._records) if not its.is_preview]
        own = [its for its in runs if its.source is layer]
        selected = [its for its in own if selection & set(its.layers.values())]
        seen = [its for its in selected or own if its.is_seen]
        made = [its for its in runs if layer in its.layers.values()]
        beside = [its for its in runs if layer in its.channels]
        return next(iter(seen or selected or own or made or beside), None)

    def about(self, layer: Layer | None) -> Record | None:
        """A layer's preview, or else its `last_run`."""
        return self.latest(layer, PREVIEW) or self.last_run(layer)

    def of_run(self, record: Record) -> list[Record]:
        return [its for its in self._records if its.run is record.run]

    def with_channels(self, record: Record) -> list[Record]:
        """The record, and one for each other channel of its image that has any.

        Beside a result on screen, that is the one on screen. Else it is from the same run if
        there is one. The latest comes last.
        """
        runs = [its for its in self._records if not its.is_preview]
        seen = [its for its in runs if its.is_seen]
        order = (
            (*self.of_run(record), *seen)
            if record.is_seen and not record.is_preview
            else (*seen, *self.of_run(record))
        )
        best = {its.source: its for its in (*runs, *order, record)}
        return [best[it] for it in record.channels if it in best]

    def _together(self, record: Record) -> list[Record]:
        """What is switched along with a record. A channel that the user has hidden stays so."""
        others = [its for its in self.of_run(record) if its.source not in record.channels]
        return [
            its
            for its in (*self.with_channels(record), *others)
            if its is record or stack.is_on_screen(self._viewer, its.source)
        ]

    def add(self, record: Record, roles: Sequence[str]) -> Iterator[None]:
        """Give the record its layers, one at each step. It takes those of the last, unless kept."""
        last = self.latest(record.source, record.maker)
        spare = {} if last is None or last.is_kept else last.layers
        fits = {r: it for r, it in spare.items() if it.ndim == record.source.ndim}
        roles = [RESIDUAL] * (RESIDUAL in fits and RESIDUAL not in roles) + list(roles)
        if last and spare:
            self._forget(last)
        for role in roles:
            self._put(record, role, fits.get(role))
            if role == DENOISED:  # It is the last.
                self._records.append(record)
                record.source.events.visible.connect(self._eye_clicked)
                record.link_display()
            if role not in fits or not record.is_preview:
                yield
        if unused := [layer for layer in spare.values() if layer not in record.layers.values()]:
            stack.remove(self._viewer, unused)

    def _put(self, record: Record, role: str, layer: Image | None = None) -> None:
        viewer, source = self._viewer, record.source
        values, options = results.output(source, record.result, role, record.findings.window)
        options["metadata"][provenance.KEY] = provenance.derived_from(
            source, role, record.findings.account
        )
        if record.is_preview:
            options["metadata"] = {provenance.KEY: provenance.derived_from(source, PREVIEW)}
        if layer is None or layer not in viewer.layers:
            layer = Image(values, name=record.name_for(role), visible=False, **options)
            place = stack.place_above(viewer, source)
            stack.insert(viewer, layer, place, is_brief=record.is_preview)
            layer.events.visible.connect(self._eye_clicked)
        else:
            layer.metadata, layer.data = options.pop("metadata"), values
            if record.is_preview:  # It changes often, and its look is the user's by now.
                options = results.place_of(source, record.findings.window)
            results.assign(layer, options | {"name": record.name_for(role)})
        results.match_range(layer, source)
        record.layers[role], record.names[role] = layer, layer.name

    def lacks(self, record: Record, view: str) -> bool:
        return view == RESIDUAL and any(view not in its.layers for its in self._together(record))

    def add_residuals(self, record: Record) -> Iterator[None]:
        for its in self._together(record):
            if RESIDUAL not in its.layers and its in self._records:
                self._put(its, RESIDUAL)
                yield

    def has_lost_preview(self) -> bool:
        previews = (its for its in self._records if its.is_preview)
        return any(its.layers[DENOISED] not in self._viewer.layers for its in previews)

    def end_previews(self, but: Sequence[Image] = ()) -> None:
        """Take away the previews, but for those of some layers, and show what was there before."""
        ended = [its for its in self._records if its.is_preview and its.source not in but]
        seen = [its.source for its in ended if stack.is_on_screen(self._viewer, its.source)]
        for record in ended:
            self._forget(record)
        if ended:
            self._cut()
            stack.remove(self._viewer, [it for its in ended for it in its.layers.values()])
        with stack.arranging(self._viewer):
            for source in seen:
                last = self.latest(source)
                (last.layers[DENOISED] if last else source).visible = True
        if ended and not but:
            last = next(filter(None, map(self.latest, seen)), None)
            self.show(last, self.first_view) if last else self.changed()

    def view_of(self, record: Record) -> str | None:
        """The role of the layer that is seen, or `ORIGINAL`, or `WIPE`."""
        if self.view == WIPE and record in self._shown:
            return WIPE
        visible = [role for role, layer in record.layers.items() if layer.visible]
        return visible[-1] if visible else ORIGINAL if record.source.visible else None

    def show(self, record: Record, view: str, new: Sequence[Record] = ()) -> None:
        """Show only that one of each source's layers, for all the channels of the image.

        The ``new`` records take the place of those of their channels that are on screen.
        """
        is_grid = self._viewer.canvas.grid.enabled
        fresh = {its.source: its for its in new}
        self._shown = [fresh.get(its.source, its) for its in self._together(record)]
        self.view = DENOISED if view == WIPE and is_grid else view
        channels = self.with_channels(record)
        if channels[1:]:
            results.blend_as_channels(
                [(r.source, r.layers[view]) for r in channels if view in r.layers]
            )
        with stack.arranging(self._viewer):
            for its in self._shown:
                roles = {view, *[ORIGINAL, DENOISED] * (is_grid or view == WIPE)}
                if self._lies_under(its, view):
                    roles.add(ORIGINAL)
                wanted = [its.layers.get(role) for role in roles]
                for layer in provenance.derived_layers(self._viewer, its.source):
                    results.assign(layer, {"visible": layer in wanted})
                results.assign(its.source, {"visible": ORIGINAL in roles})
        self._cut()
        self.changed()

    def end_wipe(self, unless: Record | None = None) -> None:
        if self.view == WIPE and unless not in self._shown:
            self.view = DENOISED
            self._show_again()

    def _show_again(self) -> None:
        """Grid view shows the original beside the result."""
        if self._shown:
            self.show(self._shown[0], self.view)

    def _cut(self) -> None:
        sides: dict[Image, float] = {}
        for its in self._shown if self.view == WIPE else ():
            sides[its.layers[DENOISED]] = _RIGHT
            sides |= {} if self._lies_under(its, DENOISED) else {its.source: _LEFT}
        if self.draw_wipe:
            self.draw_wipe(
                self._viewer, {k: side for k, side in sides.items() if k in self._viewer.layers}
            )

    def _selected(self) -> None:
        """The widgets speak of a selected result, so it takes another's place on screen."""
        active = self._viewer.layers.selection.active
        record = next((its for its in self._records if its.layers[DENOISED] is active), None)
        if record is None or record.is_seen or stack.is_arranging():
            return
        others = (its for its in self._records if its.source is record.source)
        if any(its.is_seen and not its.is_preview for its in others):
            self.show(record, self.first_view)

    def _eye_clicked(self, event: Any) -> None:
        """A residual hides its result, or is hidden by it. So its eye does as the switch would."""
        if stack.is_arranging():
            return
        for record in self._records if not self._viewer.canvas.grid.enabled else ():
            role = next((r for r, it in record.layers.items() if it is event.source), DENOISED)
            if role != DENOISED and (
                event.source.visible or self.view_of(record) not in record.layers
            ):
                self.show(record, role if event.source.visible else DENOISED)
        self.changed()

    def _lies_under(self, record: Record, view: str) -> bool:
        """Whether the source stays on, to show the rest around a result for a part of it.

        It cannot where the two would add up, which they do only in the result's own slice.
        """
        findings = record.findings
        if not (record.is_preview or findings.is_partial):
            return False
        if record.layers.get(view, record.source).blending != "additive":
            return True
        if record.is_preview or not findings.inputs.still_hold():
            return False
        here = viewport.scope_window(
            self._viewer, record.source, findings.inputs.layout, "current slice"
        )
        pairs = zip(here, findings.window, strict=True)
        return any(a.stop <= b.start or b.stop <= a.start for a, b in pairs)

    def _slice_changed(self) -> None:
        for record in self._records if not self._viewer.canvas.grid.enabled else ():
            is_part = record.findings.is_partial and not record.is_preview
            if is_part and record.source in self._viewer.layers and record.layers[DENOISED].visible:
                is_wiped = self.view_of(record) == WIPE
                with stack.arranging(self._viewer):
                    results.assign(
                        record.source, {"visible": is_wiped or self._lies_under(record, DENOISED)}
                    )


_histories: WeakKeyDictionary[Any, History] = WeakKeyDictionary()


def history_of(viewer: Any) -> History:
    if viewer not in _histories:
        _histories[viewer] = History(viewer)
    return _histories[viewer]


def roles_for(result: Result, residual: bool, components: bool) -> list[str]:
    """The layers to add. A component that is the result itself would only double it."""
    outputs = results.outputs_of(result, residual, components)
    return [
        role
        for role, values in outputs.items()
        if role not in result.components or not np.array_equal(values, result.image, equal_nan=True)
    ]
