"""Looking at a result: the switch between it and its source, the plots, and their calibration."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from ..files import placement
from ..layer_tools import provenance
from ..qt import controls, wipe
from ..qt.notice import PLAIN
from ..runs.history import Record, history_of
from .layer_choice import LayerChoice
from .profile_plot import ProfilePlot
from .shell import Shell
from .view_switch import ViewSwitch


class ResultView:
    def __init__(self, shell: Shell, choice: LayerChoice) -> None:
        self._viewer, self._choice = shell.viewer, choice
        self._history = history_of(shell.viewer)
        self._history.draw_wipe = wipe.wipe
        self._switching = shell.status.new_runner()
        self.switch = ViewSwitch(shell.viewer, self._choose)
        self.profile = ProfilePlot(shell.viewer, shell.status.new_runner(), self._record)
        self.calibration = shell.status.new_notice()
        self.rows = controls.group([self.switch, self.profile])
        shell.expose(self.switch, self.profile)
        choice.switched.connect(self._switched)
        shell.on_open.append(self._opened)
        shell.on_close += [self.switch.release_keys, self.profile.stop, self._history.end_wipe]

    def _record(self) -> Record | None:
        return self._history.about(self._choice.named)

    def _opened(self) -> None:
        if self._record():
            self.switch.take_keys()

    def _switched(self) -> None:
        """The buttons that end these may be about to go."""
        self._history.end_wipe(unless=self._record())
        if self._record() is None:
            self.profile.stop()

    def show(self) -> None:
        record = self._record()
        self.rows.native.setHidden(record is None)
        if record:
            self.switch.display(self._history.view_of(record), record.source in self._viewer.layers)
            self.switch[provenance.DENOISED].text = record.findings.role.capitalize()
        self.profile.refresh()
        self._offer_calibration(record is not None and not record.is_preview)

    def _offer_calibration(self, has_result: bool) -> None:
        """A saved result has its file's pixel size, and so misses a source that has lost it."""
        named, sources = self._choice.named, []
        if named is not None and has_result:
            sources = [named]
        elif named is not None and provenance.recipe_of(named):  # It may be such a result.
            plane = set(provenance.pixels_of(named).shape[named.ndim - 2 : named.ndim])
            images = self._choice.images()
            sources = [it for it in images if plane <= {*provenance.pixels_of(it).shape}]
        for layer in (it for it in sources if not provenance.is_derived(it)):
            if file := placement.lost_calibration(layer):
                size = f"{file.steps['X']:.3g} {type(layer.units[-1])(file.unit):~P}"
                words = (
                    f"napari opened “{layer.name}” without its pixel size, {size}. "
                    "A saved result has that size, so it does not lie on this layer."
                )
                restore = partial(placement.restore_calibration, self._viewer, layer)
                self.calibration.display(PLAIN, words, {"Give the layer its pixel size": restore})
                return
        self.calibration.display(PLAIN, "", {})

    def _choose(self, view: str) -> None:
        record = self._record()

        def add_and_show(_: None) -> Iterator[None]:
            assert record is not None
            yield from self._history.add_residuals(record)
            self._choose(view)

        self._switching.cancel()
        self.switch.take_keys()
        if record and self._history.lacks(record, view):
            self._switching.start(lambda _: None, add_and_show)
        elif record and self.switch[view].enabled:
            self._history.show(record, view)
