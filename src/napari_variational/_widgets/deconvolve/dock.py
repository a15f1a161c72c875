"""The "Deconvolve" widget: Denoise's parts, and a PSF for each channel."""

from dataclasses import replace

import napari.viewer

from ..._models import MODELS
from ..._models.interface import traits
from ..layer_tools.provenance import DENOISED
from ..panels.base import Panel
from ..panels.denoiser import Denoiser
from ..panels.model_choice import ModelChoice
from .psf_choice import PsfChoice


class DeconvolveWidget(Panel):
    _page = "napari.md#deconvolve"

    def __init__(self, viewer: napari.viewer.Viewer) -> None:
        super().__init__(viewer)
        able = [name for name, model in MODELS.items() if traits(model).deconvolves]
        own = self._own = ModelChoice(self._shell, able)
        psf = self._psf = PsfChoice(self._shell, own)
        method = replace(own.method, request=psf.request, doing="Deconvolving")
        self._denoiser = Denoiser(self._shell, own.inputs, method)
        self._denoiser.view.switch[DENOISED].min_width = 104  # For its longer word, in bold.
        form = self._denoiser.form(
            [own.strength, *psf.rows], options=[own.model], last_options=[own.load_recipe]
        )
        rows, *others = form.settings
        self._lay_out(form._replace(settings=[rows, psf.words, psf.plot, *others]))
