"""The Denoise widget's own controls: a strength, a model by its name, or else a loaded recipe."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from magicgui.widgets import ComboBox
from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog

from ..._batch.replay import about_channels, channel_order
from ..._files import WRITABLE
from ..._messages import capitalised
from ..._models import MODELS, Hybrid
from ..._models.interface import traits
from ..._run.layout import SPATIAL
from ..._run.recipe import Recipe, with_channels
from ..._run.request import ModelLike, Request, as_model
from ..files import recipes
from ..layer_tools.axes import axes_of, axes_under, spacing_of
from ..layer_tools.provenance import channels_of, provenance_of
from ..qt import controls
from ..runs.findings import noise_in_words
from .input_controls import InputControls
from .method import Method
from .shell import Shell

_RECIPE_FILES = f"Recipes (*.json);;Denoised images (*{' *'.join(WRITABLE)})"


def _names_in_file(layer: Image) -> tuple[str, ...]:
    file = provenance_of(layer).file
    return file.channel_names if file else ()


class ModelChoice:
    """It makes the `inputs` too, since they ask it for the model."""

    name = "loaded_recipe"

    def __init__(self, shell: Shell, models: Iterable[str] = MODELS) -> None:
        self._shell = shell
        self.loaded: Recipe | None = None
        self._loaded_name = ""
        self.inputs = InputControls(shell, self._model_asked)
        self.strength = controls.Strength()
        others = [(traits(MODELS[name]).title, name) for name in models if name != Hybrid.name]
        self.model = ComboBox(
            name="model",
            label="Model",
            choices=[("automatic (Hybrid)", "auto"), *others],
            tooltip="The automatic one suits nearly everything. Point at another to see its use.",
        )
        for row, name in enumerate(self.model.choices):
            use = traits(as_model(name)).good_for
            self.model.native.setItemData(row, use, Qt.ItemDataRole.ToolTipRole)
        self.load_recipe = shell.status.button(
            "load_recipe",
            "Load recipe",
            "Use saved settings, and estimate nothing.",
            self._load_or_forget,
        )
        self.method = Method(
            self.request,
            self._model_asked,
            self._offers_across,
            self.strength,
            description=self._description,
        )
        self.model.changed.connect(self.inputs.choice.refresh)
        shell.expose(self.model, self.strength, self.load_recipe)
        shell.arguments[1:1] = [self.model, self.strength]
        shell.remembered.append(self)

    @property
    def value(self) -> tuple[Recipe | None, str]:
        return self.loaded, self._loaded_name

    @value.setter
    def value(self, loaded: tuple[Recipe | None, str]) -> None:
        self.loaded, self._loaded_name = loaded
        self.load_recipe.text = "Forget recipe" if self.loaded else "Load recipe"
        self.inputs.noise.enabled = self.model.enabled = self.loaded is None
        self.inputs.choice.refresh()

    def request(self, layer: Image) -> Request:
        return Request(self._loaded_for(layer) or self.model.value, strength=self.strength.value)

    def _model_asked(self) -> ModelLike:
        return self.loaded or self.model.value

    def _offers_across(self) -> bool:
        model = self.loaded.models[0] if self.loaded else as_model(self.model.value)
        return traits(model).shares_frames

    def _loaded_for(self, layer: Image) -> Recipe | None:
        """The loaded recipe, or its part for a layer that is one channel, by name if it has one."""
        recipe, channel = self.loaded, provenance_of(layer).channel
        if recipe is None or "C" not in recipe.axes:
            return recipe
        if order := channel_order(recipe, _names_in_file(layer)):
            recipe = with_channels(recipe, order)
        if channel is None and len(channels := channels_of(self._shell.viewer, layer)) > 1:
            channel = channels.index(layer)
        if channel is None or "C" in axes_of(layer):  # The channels may have been merged again.
            return recipe
        if channel >= len(recipe.models) > 1:
            raise ValueError(
                f"The recipe has {len(recipe.models)} channels, and none for “{layer.name}”. "
                "Load another recipe, or forget this one."
            )
        return recipes.of_channel(recipe, channel)

    def _description(self, is_found: bool) -> list[str]:
        if self.loaded is None:
            return []
        title, layer = traits(self.loaded.models[0]).title, self.inputs.choice.named
        lines = [f"From {self._loaded_name}: {title}. Nothing is estimated."]
        try:
            names = () if layer is None else _names_in_file(layer)
            lines += map(capitalised, about_channels(self.loaded, names))
        except ValueError as error:
            lines.append(str(error))
        return lines if is_found else lines + noise_in_words(self.loaded)

    def _load_or_forget(self) -> None:
        path, parent, known = "", self.load_recipe.native, self._shell.settings()
        if self.loaded is None:
            path, _ = QFileDialog.getOpenFileName(parent, "Load recipe", "", _RECIPE_FILES)
        self.value = Recipe.load(path) if path else None, Path(path).name
        self._shell.status.say("")
        if (loaded := self.loaded) is None:
            return
        layer, dtype = self.inputs.choice.named, loaded.dtype or ""
        self.strength.value = 1.0
        known["dtype"].value = dtype if dtype in known["dtype"].choices else ""
        if layer is not None and (recipe := self._loaded_for(layer)):
            self._adopt_geometry(recipe, layer)
        known["across"].value = loaded.across
        self._shell.status.say(f"Using {self._loaded_name}.")

    def _adopt_geometry(self, recipe: Recipe, layer: Image) -> None:
        geometry = self.inputs.geometry
        if len(recipe.axes) != len(geometry.axes.value):
            return
        axes = geometry.axes.value = axes_under(recipe, layer)
        if set(spacing_of(layer, axes)) == {1}:
            steps = dict(zip((a for a in recipe.axes if a in SPATIAL), recipe.spacing, strict=True))
            geometry.spacing.value = ", ".join(f"{steps[a]:.10g}" for a in axes if a in SPATIAL)
