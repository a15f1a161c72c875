"""The plot in which the user checks that peaks and transients have survived."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from magicgui.widgets import Container
from napari.layers import Image, Shapes
from qtpy.QtCore import QTimer

from ..csv_files import CsvButton, Rows
from ..files.dialogs import beside
from ..layer_tools import provenance, results, stack, viewport
from ..qt import controls
from ..qt.background import Runner
from ..qt.plots import BLUE, ORANGE, Plot
from ..runs.history import Record
from ..runs.profiles import Profile, along_line, through_time

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = {
    "line": (along_line, "add_line", "Drag a line across the image."),
    "region": (through_time, "add_rectangle", "Drag a box around a cell or a spot."),
}


def _paint(profile: Profile, name: str, figure: Figure) -> None:
    figure.set_layout_engine("none")  # Fitting the margins would double the time to draw.
    axes = figure.add_axes((0.16, 0.22, 0.82, 0.64))
    axes.plot(
        profile.places, profile.original, color=BLUE, linewidth=0.7, label="original", zorder=3
    )
    axes.plot(profile.places, profile.denoised, color=ORANGE, linewidth=2.2, label="result")
    axes.set_xlabel(profile.label, labelpad=1)
    axes.locator_params(nbins=4)
    axes.yaxis.set_major_formatter("{x:.6g}")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0, borderpad=0.2)
    figure.text(0.01, 0.9, name if len(name) < 18 else f"…{name[-16:]}", parse_math=False)


class ProfilePlot(Container):
    """While a button is down, it keeps a Shapes layer to draw in, and plots the last shape."""

    def __init__(
        self, viewer: Any, runner: Runner, read_record: Callable[[], Record | None]
    ) -> None:
        self._viewer, self._runner, self._read_record = viewer, runner, read_record
        self.line = controls.toggle(
            "line", "Plot along a line", "Draw a line, and see both images' values along it."
        )
        self.region = controls.toggle(
            "region", "Plot through time", "Draw a region, and see its mean in each frame."
        )
        self.hint, self.plot = controls.text(), Plot(viewer, 150)
        self._plotted: tuple[Profile, Image] | None = None
        self.save_csv = CsvButton(self._table, self._csv_name)
        row = controls.group([self.line, self.region], across=True)
        super().__init__(
            widgets=[row, self.hint, self.plot, self.save_csv], labels=False, name="profile"
        )
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(4)
        self.drawn: Shapes | None = None
        self._kind = ""
        self._soon = QTimer(self.native)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._measure)
        for button in (self.line, self.region):
            button.native.clicked.connect(partial(self._switch, button.name))
        viewer.dims.events.order.connect(self._rolled)
        self._show(None)

    def _table(self) -> tuple[list[str], Rows]:
        assert self._plotted is not None
        (label, *columns), source = self._plotted
        return [label, source.name, f"result of {source.name}"], zip(*columns, strict=True)

    def _csv_name(self) -> str:
        assert self._plotted is not None
        return beside(self._plotted[1], " profile.csv", False)

    def _rolled(self) -> None:
        """A shape lies in the plane that it was drawn in, so another plane needs a new one."""
        if self._kind and not controls.is_deleted(self):
            self._switch(self._kind)

    def stop(self) -> None:
        self._switch("", False)

    def _switch(self, kind: str, is_on: bool = True) -> None:
        old, self.drawn, self._kind = self.drawn, None, kind * is_on
        self._runner.cancel()
        if old is not None:
            # Not removed: after a drawn Shapes layer has gone, vispy can crash the GL driver.
            old.mode, old.visible = "pan_zoom", False
        for button in (self.line, self.region):
            button.native.setChecked(button.name == self._kind)
        if self._kind and (record := self._read_record()):
            self._runner.start(lambda _: record.source, self._offer_layer)
        self._show(None)

    def _offer_layer(self, source: Image) -> Iterator[None]:
        """The layer to draw in: empty, on top, in the source's units, and selected.

        It has only the axes from the first on display, so a shape serves each slice of the others.
        """
        layers, probe = self._viewer.layers, provenance.Provenance(role=provenance.PROBE)
        ndim = source.ndim - min(viewport.displayed_axes(self._viewer, source)[-2:])
        names = ("scale", "units", "axis_labels", *(["translate"] if ndim > 2 else []))
        place = {name: getattr(source, name)[-ndim:] for name in names}
        probes = (it for it in layers if provenance.provenance_of(it).role == probe.role)
        drawn = next((it for it in probes if it.ndim == ndim), None)
        if drawn is None:
            look = {"edge_color": ORANGE, "face_color": "transparent", **place}
            drawn = Shapes(
                name="where to plot", ndim=ndim, metadata={provenance.KEY: probe}, **look
            )
            yield
            stack.insert(self._viewer, drawn, len(layers))
            yield
            if drawn not in layers:
                return
        drawn.data = []
        results.assign(drawn, place | {"visible": True})
        drawn.current_edge_width = 2 / self._viewer.scene.camera.zoom / abs(source.scale[-1])
        layers.move(layers.index(drawn), len(layers))
        self.drawn = drawn
        drawn.events.data.connect(self._moved)
        self._viewer.dims.events.point.connect(self._moved)
        yield
        layers.selection.active, drawn.mode = drawn, _KINDS[self._kind][1]

    def _moved(self) -> None:
        if self.drawn is not None:
            self._soon.start(80)

    def refresh(self) -> None:
        record = self._read_record()
        has_frames = False
        if record and (time := record.findings.inputs.layout.axes.find("T")) >= 0:
            has_frames = record.result.image.shape[time] > 1 and time < record.source.ndim - 2
        self.region.native.setHidden(not has_frames)
        is_gone = self.drawn is not None and self.drawn not in self._viewer.layers
        if is_gone or (record and self._kind == "region" and not has_frames):
            self.stop()
        self._moved()

    def _measure(self) -> None:
        record, drawn = self._read_record(), self.drawn
        if record and drawn is not None and drawn.nshapes:
            measure = _KINDS[self._kind][0](self._viewer, record, drawn)
            self._runner.start(lambda _: measure(), partial(self._show, source=record.source))
        else:
            self._show(None)

    def _show(self, profile: Profile | None, source: Image | None = None) -> None:
        self._plotted = (profile, source) if profile and source is not None else None
        self.save_csv.native.setHidden(self._plotted is None)
        self.hint.value = _KINDS[self._kind][2] if self._kind and not profile else ""
        self.hint.native.setHidden(not self.hint.value)
        if profile and source is not None:
            self.plot.draw(partial(_paint, profile, source.name))
        else:
            self.plot.clear()
