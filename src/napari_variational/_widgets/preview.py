"""The live preview: one reused layer that follows the view and the controls."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from napari.layers import Image
from qtpy.QtCore import QObject, QTimer

from .._pipeline.plan import Progress, Request, settings_for
from .._pipeline.recipe import Recipe
from .._pipeline.run import Result
from .._tiling.tiles import Box, noise_levels, reach
from .._tiling.window import denoise_window
from . import geometry, layers
from .source import PREVIEW_MARK, Chosen
from .tasks import Runner

_LARGEST_OVERLAP = 256
_FOLLOWED = ("contrast_limits", "colormap", "gamma")


class Estimates:
    """Remembers what was estimated for a layer, for when the slider or the view moves."""

    def __init__(self) -> None:
        self._recipe: tuple[object, Recipe] | None = None
        self._sigmas: tuple[object, list[float]] | None = None

    def recipe(self, chosen: Chosen, request: Request, progress: Progress) -> Recipe:
        plain = replace(request, strength=1.0)
        known = self._recipe
        if known is None or known[0] != (chosen, plain):
            known = self._recipe = (
                (chosen, plain),
                plain.recipe(chosen.source, settings_for(None, progress)),
            )
        return request.strengthened(known[1])

    def overlap(self, chosen: Chosen, recipe: Recipe, progress: Progress) -> list[int]:
        known = self._sigmas
        if known is None or known[0] != (chosen, recipe.noises):
            sigmas = noise_levels(chosen.source, recipe, settings_for(None, progress))
            known = self._sigmas = (chosen, recipe.noises), sigmas
        return [min(extra, _LARGEST_OVERLAP) for extra in reach(chosen.layout, recipe, known[1])]


class _Wish(NamedTuple):
    chosen: Chosen
    request: Request
    window: Box


class Preview(QObject):
    """While it is on, it compares what is wanted with what is shown, and catches up.

    In a volume it first shows the slice by itself, which is quick, and then the slice as the full
    run will give it, which needs the slices around.
    """

    def __init__(
        self,
        viewer: Any,
        estimates: Estimates,
        wanted: Callable[[], tuple[Chosen, Request]],
        runner: Runner,
        on_result: Callable[[Chosen, Result, Box, bool], None],
        on_problem: Callable[[str], None],
    ) -> None:
        super().__init__()
        self._viewer, self._estimates, self._wanted, self._runner = (
            viewer,
            estimates,
            wanted,
            runner,
        )
        self._on_result, self._on_problem = on_result, on_problem
        self._wish: _Wish | None = None
        self._source: Image | None = None
        self.layer: Image | None = None
        self._followed: list[Any] = []
        self._timer = QTimer(self)
        self._timer.setInterval(60)
        self._timer.timeout.connect(self.update)

    def start(self) -> None:
        self._timer.start()
        self.update()

    def stop(self) -> None:
        self._timer.stop()
        self._runner.cancel()
        self._wish = None
        self._remove()

    def _remove(self) -> None:
        layer, self.layer = self.layer, None
        if layer is not None and layer in self._viewer.layers:
            self._viewer.layers.remove(layer)

    def update(self) -> None:
        if not self._timer.isActive():
            return
        try:
            chosen, request = self._wanted()
            window = geometry.visible_window(self._viewer, chosen.layer, chosen.layout)
        except (ValueError, TypeError) as error:  # Perhaps half typed, so no notification.
            self._runner.cancel()
            self._wish = None
            self._remove()
            self._on_problem(str(error))
            return
        if self.layer is not None and self._source is chosen.layer:
            self._follow(chosen.layer, self.layer)
        if window is not None and (wish := _Wish(chosen, request, window)) != self._wish:
            self._wish = wish
            self._solve(wish, exact=False)

    def _follow(self, source: Image, layer: Image) -> None:
        """Pass on the source's display settings when they change, and else leave the user's."""
        shown = [getattr(source, name) for name in _FOLLOWED]
        if shown != self._followed:
            self._followed, display = shown, layers.display_of(source)
            for name in _FOLLOWED:
                setattr(layer, name, display[name])

    def _solve(self, wish: _Wish, exact: bool) -> None:
        chosen, request, window = wish
        layout, sides = chosen.layout, geometry.shape_of(window)
        across = [sides[axis] == 1 < layout.shape[axis] for axis in layout.spatial]
        exact = exact or not any(across)

        def work(progress: Progress) -> Result:
            recipe = self._estimates.recipe(chosen, request, progress)
            overlap = self._estimates.overlap(chosen, recipe, progress)
            overlap = [
                extra * (exact or not thin) for extra, thin in zip(overlap, across, strict=True)
            ]
            return denoise_window(
                chosen.source, recipe, window, overlap, settings_for(None, progress)
            )

        def then(result: Result) -> None:
            self._show(chosen.layer, result, window)
            self._on_result(chosen, result, window, exact)
            if not exact:
                self._solve(wish, exact=True)

        self._runner.start(work, then)

    def _show(self, source: Image, result: Result, window: Box) -> None:
        place, stack = layers.place_of(source, window), self._viewer.layers
        old = self.layer
        if old is not None and (
            old not in stack or (old.ndim, old.rgb) != (source.ndim, source.rgb)
        ):
            self._remove()
        if self.layer is None:
            selected = list(stack.selection)
            self.layer = self._viewer.add_image(
                result.image,
                rgb=source.rgb,
                multiscale=False,
                metadata={PREVIEW_MARK: True},
                **place,
            )
            layers.keep_channels_visible(self._viewer, source, self.layer)
            stack.selection = selected
            self._source = None
        else:
            self.layer.data = result.image
        changed = {"translate": place["translate"]}
        if self._source is not source:
            self._source, self._followed = source, [getattr(source, name) for name in _FOLLOWED]
            changed = {
                "name": f"{source.name} preview",
                "contrast_limits_range": source.contrast_limits_range,
            }
            changed |= place | layers.display_of(source)
        for name, value in changed.items():
            setattr(self.layer, name, value)
