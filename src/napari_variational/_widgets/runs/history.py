"""The results and previews in a viewer, and which of their layers are visible."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary, ref

import numpy as np
from napari.layers import Image, Layer
from napari.utils.events import EventEmitter

from ..._run.result import Result
from ..layer_tools import provenance, results, stack
from ..layer_tools.provenance import DENOISED, PREVIEW, RESIDUAL
from ..qt import wipe
from .findings import Findings

ORIGINAL, WIPE = "original", "wipe"

_LINKED = ("contrast_limits", "gamma", "colormap")


@dataclass(eq=False)
class Record:
    """One layer's part of a run or a preview: its findings, and the layers that show it."""

    findings: Findings
    result: Result
    run: object
    maker: object
    """`PREVIEW`, or the kind of widget. Each replaces only what it made itself."""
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
    def is_kept(self) -> bool:
        """Whoever gives a result a name of their own wants it too."""
        is_renamed = any(it.name != self.names[role] for role, it in self.layers.items())
        return not self.is_preview and (self.keep or is_renamed)

    def name_for(self, role: str) -> str:
        """Such as "denoised ×2: cells". The list drops the middle of a long name, not its ends."""
        words = [role, self.findings.settings]
        if self.is_preview:
            words = [PREVIEW, role * (role != DENOISED)]
        return f"{' '.join(filter(None, words))}: {self.source.name}"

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
    """There is one for each viewer, so a result outlives the widget that made it."""

    def __init__(self, viewer: Any) -> None:
        self._viewer_ref = ref(viewer)
        self._records: list[Record] = []
        self._shown: list[Record] = []
        self.view = DENOISED
        """What was last chosen."""
        self.changed = EventEmitter(type_name="changed")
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
        """Let go of the layers that were deleted, and show a source that has lost its result."""
        if stack.is_arranging():
            return
        layers = self._viewer.layers
        for record in list(self._records):
            if record.source not in layers or record.layers[DENOISED] not in layers:
                if not record.is_preview:  # Its widget ends it.
                    self._forget(record)
                if record.source in layers and not stack.is_on_screen(self._viewer, record.source):
                    with stack.arranging(self._viewer):
                        record.source.visible = True
            else:
                record.layers = {role: it for role, it in record.layers.items() if it in layers}
        self._cut()
        self.changed()

    def latest(self, source: Layer | None, maker: object = None) -> Record | None:
        """That maker's last record for a layer. By default, the last that is no preview."""
        own = (its for its in reversed(self._records) if its.source is source)
        return next((r for r in own if (r.maker == maker if maker else not r.is_preview)), None)

    def about(self, layer: Layer | None) -> Record | None:
        """A layer's preview, or its selected result, or its last. Or else the run that made it."""
        selection = self._viewer.layers.selection
        runs = [its for its in reversed(self._records) if not its.is_preview]
        selected = (r for r in runs if r.source is layer and selection & set(r.layers.values()))
        made = (r for r in runs if layer in r.layers.values())
        last = self.latest(layer, PREVIEW) or next(selected, None) or self.latest(layer)
        return last or next(made, None)

    def of_run(self, record: Record) -> list[Record]:
        return [its for its in self._records if its.run is record.run]

    def with_channels(self, record: Record) -> list[Record]:
        """The record, and one for each other channel of its image: from its run, or the latest."""
        own = {its.source: its for its in self.of_run(record)}
        channels = provenance.channels_of(self._viewer, record.source)
        return [found for it in channels if (found := own.get(it) or self.latest(it))]

    def _together(self, record: Record) -> list[Record]:
        """What is switched along with a record. A channel that the user has hidden stays so."""
        return [
            its
            for its in dict.fromkeys(self.of_run(record) + self.with_channels(record))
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

    def show(self, record: Record, view: str) -> None:
        """Show only that one of each source's layers, for all the channels of the run."""
        is_grid = self._viewer.canvas.grid.enabled
        self._shown, self.view = (
            self._together(record),
            DENOISED if view == WIPE and is_grid else view,
        )
        channels = self.with_channels(record)
        if channels[1:]:
            results.blend_as_channels(
                [(r.source, r.layers[view]) for r in channels if view in r.layers]
            )
        with stack.arranging(self._viewer):
            for its in self._shown:
                roles = {view, *[ORIGINAL, DENOISED] * (is_grid or view == WIPE)}
                if _lies_under(its, view):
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
            sides[its.layers[DENOISED]] = wipe.RIGHT
            sides |= {} if _lies_under(its, DENOISED) else {its.source: wipe.LEFT}
        wipe.wipe(self._viewer, {k: side for k, side in sides.items() if k in self._viewer.layers})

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


def _lies_under(record: Record, view: str) -> bool:
    """Whether the source can stay under an opaque result for a part of it, and show the rest."""
    is_part = record.is_preview or record.findings.is_partial
    return is_part and record.layers.get(view, record.source).blending != "additive"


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
