"""The "Denoise" widget: a layer, one slider, Preview and Run."""

from pathlib import Path
from typing import Any

import napari.viewer
from magicgui.widgets import ComboBox, PushButton
from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog

from ..._files import WRITABLE
from ..._models import MODELS, Hybrid
from ..._models.interface import traits
from ..._run.layout import SPATIAL
from ..._run.recipe import Recipe
from ..._run.request import ModelLike, Request, as_model
from ..files import recipes
from ..layer_tools.axes import axes_of, axes_under, spacing_of
from ..layer_tools.provenance import provenance_of
from ..panels.preview_and_run import RunPanel
from ..qt import controls
from ..runs.findings import Findings, noise_in_words

_RECIPE_FILES = f"Recipes (*.json);;Denoised images (*{' *'.join(WRITABLE)})"


class DenoiseWidget(RunPanel):
    _page = "napari.md#denoise"

    def __init__(self, viewer: napari.viewer.Viewer) -> None:
        super().__init__(viewer)
        self._loaded: Recipe | None = None
        self._loaded_name = ""
        self.strength = controls.Strength()
        others = [(traits(it).title, name) for name, it in MODELS.items() if it is not Hybrid]
        self.model = ComboBox(
            name="model",
            label="Model",
            choices=[("automatic (Hybrid)", "auto"), *others],
            tooltip="The automatic one suits nearly everything. Point at another to see its use.",
        )
        for row, name in enumerate(self.model.choices):
            use = traits(as_model(name)).good_for
            self.model.native.setItemData(row, use, Qt.ItemDataRole.ToolTipRole)
        self.load_recipe = PushButton(
            name="load_recipe",
            text="Load recipe",
            tooltip="Use saved settings, and estimate nothing.",
        )
        self.strength.changed.connect(self._preview.update)
        self._on(self.load_recipe.clicked, self._load_or_forget)
        self.model.changed.connect(self._refresh)
        self._arguments[1:1] = [self.model, self.strength]
        self._option_rows = [self.model, *self._option_rows, self.load_recipe]
        self._finish_layout([self.strength])

    def _loaded_for(self, layer: Image) -> Recipe | None:
        """The loaded recipe, or its part for a layer that is one channel of a file."""
        recipe, known = self._loaded, provenance_of(layer)
        if recipe is None or known.channel is None or "C" not in recipe.axes:
            return recipe
        if "C" in axes_of(layer):  # The channels were merged again.
            return recipe
        if known.channel >= len(recipe.models) > 1:
            raise ValueError(
                f"The recipe has {len(recipe.models)} channels, and none for “{layer.name}”. "
                "Load another recipe, or forget this one."
            )
        return recipes.of_channel(recipe, known.channel)

    def _request(self, layer: Image) -> Request:
        return Request(
            model=self._loaded_for(layer) or self.model.value, strength=self.strength.value
        )

    def _offers_across(self) -> bool:
        model = self._loaded.models[0] if self._loaded else as_model(self.model.value)
        return traits(model).shares_frames

    def _model_asked(self) -> ModelLike:
        return self._loaded or self.model.value

    def _rescaling(self, factor: float, findings: Findings) -> dict[str, Any]:
        return {"strength": float(f"{findings.request.strength * factor:.3g}")}

    def _description(self) -> list[str]:
        lines = super()._description()
        if self._loaded is None:
            return lines
        noises = [] if self._findings_for_controls() else noise_in_words(self._loaded)
        title = traits(self._loaded.models[0]).title
        return [f"From {self._loaded_name}: {title}. Nothing is estimated.", *noises, *lines]

    def _load_or_forget(self) -> None:
        path = ""
        if self._loaded is None:
            path, _ = QFileDialog.getOpenFileName(self.native, "Load recipe", "", _RECIPE_FILES)
        self._loaded, self._loaded_name = Recipe.load(path) if path else None, Path(path).name
        self.load_recipe.text = "Forget recipe" if self._loaded else "Load recipe"
        self.noise.enabled = self.model.enabled = self._loaded is None
        if self._loaded:
            self.strength.value = 1.0
            dtype = self._loaded.dtype or ""
            self.dtype.value = dtype if dtype in self.dtype.choices else ""
        self._refresh()
        self._say(f"Using {self._loaded_name}." if self._loaded else "")
        layer = self.layer.value
        if layer is not None and (recipe := self._loaded_for(layer)):
            self._adopt_geometry(recipe, layer)
        if self._loaded:
            self.across.value = self._loaded.across

    def _adopt_geometry(self, recipe: Recipe, layer: Image) -> None:
        if len(recipe.axes) != len(self.axes.value):
            return
        axes = self.axes.value = axes_under(recipe, layer)
        if set(spacing_of(layer, axes)) == {1}:
            steps = dict(zip((a for a in recipe.axes if a in SPATIAL), recipe.spacing, strict=True))
            self.spacing.value = ", ".join(f"{steps[a]:.10g}" for a in axes if a in SPATIAL)
