"""The live preview, which follows the view and the controls."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from qtpy.QtCore import QObject, QTimer

from ... import _notices
from ..._run.progress import Progress, settings_for
from ..._run.request import Request
from ..._tiling.tiles import Box
from ..._tiling.window import denoise_window
from ..layer_tools import provenance, stack, viewport
from ..layer_tools.provenance import DENOISED, PREVIEW
from ..qt.background import Runner
from ..runs.estimates import Estimates, is_cropped, widened
from ..runs.findings import Findings
from ..runs.history import ORIGINAL, Record, history_of
from ..runs.inputs import Inputs, key_of
from ..spelling import for_widgets

_Job = tuple[Inputs, Request, Box]


class Preview(QObject):
    """While it is on, it compares what is wanted with what is shown, and catches up.

    It first shows a draft, from the slice on screen alone, which is quick. If the full run would
    differ, because it uses other slices, other frames or the whole frame, that result follows.
    """

    def __init__(
        self,
        viewer: Any,
        estimates: Estimates,
        read_controls: Callable[[], list[tuple[Inputs, Request]]],
        runner: Runner,
        on_result: Callable[[list[Record], bool], None],
        on_problem: Callable[[str], None],
    ) -> None:
        super().__init__()
        self._viewer, self._history = viewer, history_of(viewer)
        self._estimates, self._runner, self._read_controls = estimates, runner, read_controls
        self._on_result, self._on_problem = on_result, on_problem
        self._wanted: list[object] = []
        self._settings: list[object] = []
        self._timer = QTimer(self)
        self._timer.setInterval(60)
        self._timer.timeout.connect(self.update)

    def start(self) -> None:
        self._timer.start()
        self.update()

    def stop(self) -> None:
        self._timer.stop()
        self._clear()

    def _clear(self) -> None:
        self._runner.cancel()
        self._wanted, self._settings = [], []
        self._history.end_previews()

    def update(self) -> None:
        if not self._timer.isActive():
            return
        try:
            jobs = [
                (inputs, request, window)
                for inputs, request in self._read_controls()
                if (window := viewport.visible_window(self._viewer, inputs.layer, inputs.layout))
            ]
        except (ValueError, TypeError) as error:  # Perhaps half typed, so no notification.
            self._clear()
            self._on_problem(for_widgets(error))
            return
        wanted: list[object] = [(inputs, key_of(request), box) for inputs, request, box in jobs]
        if jobs and wanted != self._wanted:
            self._wanted = wanted
            self._solve(jobs, is_final=False)

    def _record(self, job: _Job, is_final: bool, progress: Progress) -> tuple[Record, bool]:
        """And whether it is what Run will give."""
        inputs, request, window = job
        layout, sides = inputs.layout, viewport.shape_of(window)
        is_sliced = [sides[axis] == 1 < layout.shape[axis] for axis in layout.spatial]
        with _notices.ignored():  # Run reports them, once and not at every move.
            source, recipe = inputs.source, self._estimates.recipe(inputs, request, progress)
            near = self._estimates.overlap(inputs, recipe, progress)
            full = widened(near, source, recipe) if is_cropped(source, window) else near
            draft = [0 if cut else n for n, cut in zip(near, is_sliced, strict=True)]
            used, overlap = (recipe, full) if is_final else (replace(recipe, across=None), draft)
            result = denoise_window(source, used, window, overlap, settings_for(None, progress))
        record = Record(Findings(inputs, request, recipe, window), result, PREVIEW, PREVIEW, ())
        return record, (used, overlap) == (recipe, full)

    def _solve(self, jobs: list[_Job], is_final: bool) -> None:
        def then(found: list[tuple[Record, bool]]) -> Iterator[None]:
            records, is_done = [record for record, _ in found], all(done for _, done in found)
            if any(record.source not in self._viewer.layers for record in records):
                return
            self._history.end_previews(but=[record.source for record in records])
            for record in records:
                record.channels = provenance.channels_of(self._viewer, record.source)
                yield from self._history.add(record, [DENOISED])
            view = self._history.view
            settings: list[object] = [(inputs, key_of(request)) for inputs, request, _ in jobs]
            # Whoever has flipped to the original may pan in it, but not change a setting unseen.
            is_new = not self._settings or (view == ORIGINAL and settings != self._settings)
            self._settings = settings
            on_screen = (it for it in records if stack.is_on_screen(self._viewer, it.source))
            self._history.show(
                next(on_screen, records[0]), self._history.first_view if is_new else view
            )
            self._on_result(records, is_done)
            if not is_done:
                self._solve(jobs, is_final=True)

        self._runner.start(
            lambda progress: [self._record(job, is_final, progress) for job in jobs], then
        )
