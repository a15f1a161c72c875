"""The "Denoise" widget: a layer, one slider, Preview and Run."""

import napari.viewer
from magicgui.widgets import PushButton

from .._pipeline.plan import Request
from .._pipeline.recipe import Recipe
from . import controls, geometry
from .denoising import DenoisingPanel


class DenoiseWidget(DenoisingPanel):
    def __init__(self, viewer: napari.viewer.Viewer) -> None:
        super().__init__(viewer)
        self._loaded: Recipe | None = None
        self.strength = controls.Strength()
        self.load_recipe = PushButton(
            name="load_recipe",
            text="Load recipe",
            tooltip="Use saved settings, and estimate nothing.",
        )
        self.strength.changed.connect(self._preview.update)
        self._on(self.load_recipe.clicked, self._load_or_forget)
        recipes = controls.group(
            [self.save_recipe, self.load_recipe, self.copy_python], across=True
        )
        self._lay_out(
            controls.group([self.layer, self._geometry, self.strength], labels=True),
            self.found,
            self._actions,
            self._busy,
            self.status,
            controls.folded("Options", self._output_options),
            recipes,
        )

    def _request(self) -> Request:
        return Request(model=self._loaded or "auto", strength=self.strength.value)

    def _load_or_forget(self) -> None:
        loaded = None if self._loaded else self._ask_for_recipe()
        self._loaded = loaded[0] if loaded else None
        self.load_recipe.text = "Forget recipe" if loaded else "Load recipe"
        self._say(
            f"Using {loaded[1]}: {loaded[0].models[0]._title}. Nothing is estimated."
            if loaded
            else ""
        )
        if loaded and self.layer.value and len(loaded[0].axes) == len(self.axes.value):
            self.strength.value, self.axes.value = 1.0, loaded[0].axes
            if set(geometry.spacing_of(self.layer.value, loaded[0].axes)) == {1}:
                self.spacing.value = ", ".join(f"{step:.10g}" for step in loaded[0].spacing)
