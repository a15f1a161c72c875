"""The live preview: one reused layer that follows the view and the controls."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from napari.layers import Image
from qtpy.QtCore import QObject, QTimer

from ..._pipeline.progress import Progress, settings_for
from ..._pipeline.recipe import Recipe
from ..._pipeline.request import Request
from ..._pipeline.result import Result
from ..._tiling import notices
from ..._tiling.tiles import Box
from ..._tiling.window import denoise_window
from ..layer_tools import provenance, results, viewport
from ..qt.background import Runner
from ..wording import for_widgets
from .estimates import Estimates, is_cropped, widened
from .findings import Findings
from .inputs import Inputs

_FOLLOWED = ("contrast_limits", "colormap", "gamma")


class _Wanted(NamedTuple):
    inputs: Inputs
    request: Request
    window: Box


class Preview(QObject):
    """While it is on, it compares what is wanted with what is shown, and catches up.

    It first shows a draft, from the slice on screen alone, which is quick. If the full run would
    differ, because it uses other slices, other frames or the whole frame, that result follows.
    """

    def __init__(
        self,
        viewer: Any,
        estimates: Estimates,
        read_controls: Callable[[], tuple[Inputs, Request]],
        runner: Runner,
        on_result: Callable[[Findings, bool], None],
        on_problem: Callable[[str], None],
    ) -> None:
        super().__init__()
        self._viewer, self._estimates, self._runner = viewer, estimates, runner
        self._read_controls = read_controls
        self._on_result, self._on_problem = on_result, on_problem
        self._wanted: _Wanted | None = None
        self._source: Image | None = None
        self.layer: Image | None = None
        self._followed: list[Any] = []
        self._hidden: list[Image] = []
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
        self._wanted = None
        self._remove()

    def _remove(self) -> None:
        layer, self.layer, self._source = self.layer, None, None
        self._hide([])
        if layer is not None and layer in self._viewer.layers:
            self._viewer.layers.remove(layer)

    def _hide(self, layers: list[Image]) -> None:
        """Hide those layers, and show again the ones that were hidden before."""
        for layer in self._hidden:
            layer.visible = True
        self._hidden = [layer for layer in layers if layer.visible]
        for layer in self._hidden:
            layer.visible = False

    def update(self) -> None:
        if not self._timer.isActive():
            return
        try:
            inputs, request = self._read_controls()
            window = viewport.visible_window(self._viewer, inputs.layer, inputs.layout)
        except (ValueError, TypeError) as error:  # Perhaps half typed, so no notification.
            self._clear()
            self._on_problem(for_widgets(str(error)))
            return
        if self.layer is not None and self._source is inputs.layer:
            self._follow(inputs.layer, self.layer)
        if window is not None and (wanted := _Wanted(inputs, request, window)) != self._wanted:
            self._wanted = wanted
            self._solve(wanted, is_final=False)

    def _follow(self, source: Image, layer: Image) -> None:
        """Pass on the source's display settings when they change, and else leave the user's."""
        shown = [getattr(source, name) for name in _FOLLOWED]
        if shown != self._followed:
            self._followed, display = shown, results.display_of(source)
            results.assign(layer, {name: display[name] for name in _FOLLOWED})

    def _solve(self, wanted: _Wanted, is_final: bool) -> None:
        inputs, request, window = wanted
        layout, sides = inputs.layout, viewport.shape_of(window)
        is_sliced = [sides[axis] == 1 < layout.shape[axis] for axis in layout.spatial]

        def work(progress: Progress) -> tuple[Result, Recipe, bool]:
            with notices.collected():  # Run reports them, once and not at every move.
                source, recipe = inputs.source, self._estimates.recipe(inputs, request, progress)
                near = self._estimates.overlap(inputs, recipe, progress)
                full = widened(near, source, recipe) if is_cropped(source, window) else near
                draft = [0 if cut else n for n, cut in zip(near, is_sliced, strict=True)]
                used, overlap = (
                    (recipe, full) if is_final else (replace(recipe, across=None), draft)
                )
                result = denoise_window(source, used, window, overlap, settings_for(None, progress))
            return result, recipe, (used, overlap) == (recipe, full)

        def then(found: tuple[Result, Recipe, bool]) -> None:
            result, recipe, is_done = found
            self._show(inputs.layer, result, window)
            self._on_result(Findings(inputs, request, recipe, window), is_done)
            if not is_done:
                self._solve(wanted, is_final=True)

        self._runner.start(work, then)

    def _show(self, source: Image, result: Result, window: Box) -> None:
        place, stack = results.place_of(source, window), self._viewer.layers
        old = self.layer
        if old is not None and (
            old not in stack or (old.ndim, old.rgb) != (source.ndim, source.rgb)
        ):
            self._remove()
        if self._source is source and self.layer is not None:
            self.layer.data = result.image
            results.assign(self.layer, {"translate": place["translate"]})
            return
        metadata = {provenance.KEY: provenance.derived_from(source, provenance.PREVIEW)}
        settings = {"name": f"{source.name} preview", **place, **results.display_of(source)}
        if self.layer is None:
            selected = list(stack.selection)
            self.layer = self._viewer.add_image(
                result.image, rgb=source.rgb, multiscale=False, metadata=metadata, **settings
            )
            results.keep_channels_visible(self._viewer, source, self.layer)
            images = [it for it in stack if isinstance(it, Image) and it is not self.layer]
            if stack[-1] is self.layer:  # Under the labels and shapes that are being drawn.
                stack.move(len(stack) - 1, stack.index(images[-1]) + 1)
            stack.selection = selected
        else:
            self.layer.data, self.layer.metadata = result.image, metadata
            results.assign(self.layer, settings)
        self.layer.contrast_limits_range = source.contrast_limits_range
        self._source, self._followed = source, [getattr(source, name) for name in _FOLLOWED]
        # An additive preview would be added to the noisy source and to earlier results.
        under = [source, *provenance.derived_layers(self._viewer, source)]
        self._hide([it for it in under if it is not self.layer and source.blending == "additive"])
