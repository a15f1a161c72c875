"""What the widgets that denoise share: Preview, Run, the choice of outputs, and recipes."""

from __future__ import annotations

import re
import time
from abc import abstractmethod
from dataclasses import replace
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, PushButton
from napari.layers import Image
from napari.utils import notifications
from qtpy.QtWidgets import QApplication, QFileDialog

from .._pipeline.assessment import assess
from .._pipeline.plan import Progress, Request, settings_for
from .._pipeline.recipe import Recipe
from .._pipeline.run import Result
from .._tiling.tiles import Box
from .._tiling.window import denoise_window, narrowed
from . import controls, geometry, layers
from .preview import Estimates, Preview
from .source import Chosen, SourcePanel, in_words
from .tasks import Runner

_RECIPE_FILES = "Recipes (*.json);;Denoised images (*.tif *.tiff *.nii *.nii.gz *.png)"


def as_python(recipe: Recipe, layer_name: str, mask_name: str | None) -> str:
    """A script that repeats a run."""

    def listed(items: tuple) -> str:
        return "".join(f"\n        {'nv.' * (item is not None)}{item!r}," for item in items)

    settings = "".join(
        f"    {name}={getattr(recipe, name)!r},\n"
        for name in ("axes", "spacing", "solver", "tol", "max_iter")
    )
    mask = f", mask=viewer.layers[{mask_name!r}]" if mask_name else ""
    return (
        "import napari_variational as nv\n\n"
        f"recipe = nv.Recipe(\n    models=({listed(recipe.models)}\n    ),\n"
        f"    noises=({listed(recipe.noises)}\n    ),\n{settings})\n"
        f"result = nv.add_denoised(viewer, {layer_name!r}, recipe, spacing=recipe.spacing{mask})\n"
        "# Without napari: result = nv.denoise(array, recipe)\n"
    )


class DenoisingPanel(SourcePanel):
    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self._estimates = Estimates()
        self._last: tuple[Recipe, str] | None = None
        previewing = Runner(self._show_state, self._preview_failed)
        self._runners.append(previewing)
        self._preview = Preview(
            self._viewer, self._estimates, self._wanted, previewing, self._previewed, self._say
        )
        self.preview = CheckBox(
            name="preview", text="Preview", tooltip="Show the result for what is on screen, live."
        )
        self.run = PushButton(name="run", text="Run", tooltip="Add the result as a new layer.")
        self.scope = ComboBox(
            name="scope",
            label="Run on",
            choices=geometry.SCOPES,
            tooltip="Noise and weights always come from the whole layer.",
        )
        self.selected = CheckBox(
            name="selected",
            text="all selected layers",
            tooltip="Each gets its own noise and weights.",
        )
        self.residual = CheckBox(
            name="residual", text="residual", value=True, tooltip="What was removed."
        )
        self.components = CheckBox(
            name="components", text="components", tooltip="The parts of a two-part model."
        )
        self.save_recipe = PushButton(
            name="save_recipe", text="Save recipe", tooltip="Keep the last settings, for a batch."
        )
        self.copy_python = PushButton(
            name="copy_python",
            text="Copy Python",
            tooltip="Copy a script that repeats the last run.",
        )
        self._actions = controls.group([self.preview, self.run], across=True)
        self._actions.native.layout().setStretch(1, 1)
        self._output_options = [
            self.mask,
            controls.group([self.scope, self.selected], label="Run on"),
            controls.group([self.residual, self.components], across=True, label="Also add"),
        ]
        self._while_idle += [self.run, self.preview]
        self._on(self.run.clicked, self._run)
        self._on(self.preview.changed, self._switch_preview)
        self._on(self.save_recipe.clicked, self._save_recipe)
        self._on(self.copy_python.clicked, self._copy_python)

    @abstractmethod
    def _request(self) -> Request:
        """What the controls ask for."""

    def _show_recipe(self, recipe: Recipe) -> None:
        """Let the controls show what was chosen for the channel on screen."""

    def _wanted(self) -> tuple[Chosen, Request]:
        request = self._request()
        request.check()
        return self._chosen(model=request.model), request

    def _switch_preview(self) -> None:
        (self._preview.start if self.preview.value else self._preview.stop)()

    def _preview_failed(self, error: Exception) -> None:
        self.preview.value = False
        self._fail(error)

    def _closed(self) -> None:
        self.preview.value = False
        super()._closed()

    def _layers_changed(self) -> None:
        if self._preview.layer is not None and self._preview.layer not in self._viewer.layers:
            self.preview.value = False  # The user has deleted it.
        super()._layers_changed()

    def _report(self, chosen: Chosen, recipe: Recipe, window: Box) -> None:
        self._last = recipe, chosen.layer.name
        shown = narrowed(recipe, chosen.source, window)
        noises = [str(noise) for noise in shown.noises if noise]
        noises = (
            [f"channel {i}: {noise}" for i, noise in enumerate(noises)]
            if len(noises) > 1
            else noises
        )
        parts = [*noises[:4], in_words(chosen.layout)]
        words = ("; " if sum(map(len, parts)) < 40 else ";\n").join(parts)
        self.found.value = words[0].upper() + words[1:]
        self._show_recipe(shown)

    def _previewed(self, chosen: Chosen, result: Result, window: Box, exact: bool) -> None:
        self._report(chosen, result.recipe, window)
        size = " × ".join(str(n) for n in geometry.shape_of(window)[: chosen.layer.ndim] if n > 1)
        self._say(f"Preview of {size} pixels" + ("." if exact else "; adding the slices around…"))

    def _run(self, request: Request | None = None) -> None:
        if self._runner.fraction is not None:
            return
        request = request or self._request()
        request.check()
        selected = [it for it in self.layer.choices if it in self._viewer.layers.selection]
        sources: list[Image] = selected if self.selected.value and selected else [self._layer()]
        self._edits += 1  # Pixels can be changed in place, unseen. A run always measures afresh.
        jobs = [self._chosen(layer, request.model) for layer in sources]
        windows = [
            geometry.scope_window(self._viewer, it.layer, it.layout, self.scope.value)
            for it in jobs
        ]
        self.preview.value = False
        self._working_on, start = sources, time.perf_counter()

        def work(progress: Progress) -> list[tuple[Result, bool]]:
            whole = settings_for(None, progress)
            parts = (whole.part(i / len(jobs), (i + 1) / len(jobs)) for i in range(len(jobs)))
            return [
                self._denoise(job, request, window, part)
                for job, window, part in zip(jobs, windows, parts, strict=True)
            ]

        def then(outcomes: list[tuple[Result, bool]]) -> None:
            options = {"residual": self.residual.value, "components": self.components.value}
            for job, window, (result, _) in zip(jobs, windows, outcomes, strict=True):
                layers.add_result(self._viewer, job.layer, result, window, **options)
                self._report(job, result.recipe, window)
            self._conclude(outcomes, time.perf_counter() - start)

        self._runner.start(work, then)
        self._say("Denoising…")

    def _denoise(
        self, chosen: Chosen, request: Request, window: Box, settings: Any
    ) -> tuple[Result, bool]:
        """The result, and whether its residual holds structure."""
        share, layout = request.share_of_time(chosen.source), chosen.layout
        recipe = self._estimates.recipe(chosen, request, settings.part(0, share).progress)
        sides = geometry.shape_of(window)
        overlap = [0] * len(layout.spatial)
        if any(sides[axis] < layout.shape[axis] for axis in layout.spatial):
            overlap = self._estimates.overlap(chosen, recipe, settings.part(share, share).progress)
        result = denoise_window(chosen.source, recipe, window, overlap, settings.part(share, 1))
        shown = replace(result, recipe=narrowed(recipe, chosen.source, window))
        return result, any("structure" in sentence for sentence in assess(shown))

    def _conclude(self, outcomes: list[tuple[Result, bool]], seconds: float) -> None:
        noises = [noise for result, _ in outcomes for noise in result.recipe.noises]
        if all(noise and not noise.sigma and not noise.impulse_density for noise in noises):
            verdict = "No noise was found, so nothing was removed."
            notifications.show_info(verdict)
        elif any(structured for _, structured in outcomes):
            verdict = "The residual holds structure: detail was removed too. Try less smoothing."
        else:
            verdict = "The residual looks like pure noise."
        unfinished = (
            ""
            if all(result.converged for result, _ in outcomes)
            else " The solver did not converge."
        )
        self._say(f"Done in {seconds:.1f} s. {verdict}{unfinished}")

    def _recipe(self) -> tuple[Recipe, str]:
        if self._last is None:
            raise ValueError("There is no recipe yet. Preview or run first.")
        return self._last

    def _save_recipe(self) -> None:
        recipe, name = self._recipe()
        suggestion = re.sub(r"[^\w .-]", "_", name) + ".json"
        path, _ = QFileDialog.getSaveFileName(
            self.native, "Save recipe", suggestion, "Recipes (*.json)"
        )
        if path:
            recipe.save(path, overwrite=True)  # The dialog has asked.
            self._say(f"Saved {Path(path).name}.")

    def _ask_for_recipe(self) -> tuple[Recipe, str] | None:
        path, _ = QFileDialog.getOpenFileName(self.native, "Load recipe", "", _RECIPE_FILES)
        return (Recipe.load(path), Path(path).name) if path else None

    def _copy_python(self) -> None:
        clipboard = QApplication.clipboard()
        assert clipboard is not None
        clipboard.setText(as_python(*self._recipe(), getattr(self.mask.value, "name", None)))
        self._say("The script is on the clipboard.")
