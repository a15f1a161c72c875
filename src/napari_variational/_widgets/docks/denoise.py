"""The "Denoise" widget: a layer, one slider, Preview and Run."""

import napari.viewer

from ..panels.base import Panel
from ..panels.denoiser import Denoiser
from ..panels.model_choice import ModelChoice


class DenoiseWidget(Panel):
    _page = "napari.md#denoise"

    def __init__(self, viewer: napari.viewer.Viewer) -> None:
        super().__init__(viewer)
        own = self._own = ModelChoice(self._shell)
        self._denoiser = Denoiser(self._shell, own.inputs, own.method)
        self._lay_out(
            self._denoiser.form([own.strength], options=[own.model], last_options=[own.load_recipe])
        )
