"""Variational denoising of 2-D, 3-D and time-lapse images. Start with `denoise`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import metrics, wavelets
from ._api import choose_recipe, denoise, denoise_lazy, estimate_noise, weight_curve
from ._assess.assessment import assess
from ._batch.account import Outcome
from ._deconvolve import deconvolve
from ._models.base import Model
from ._models.bregman import BregmanTV
from ._models.curvature import TotalCurvature
from ._models.destripe import Destripe
from ._models.hybrid import Hybrid
from ._models.rings import Rings
from ._models.second_order import BoundedHessian, HighOrderTV, TotalLaplace, TVHessian, TVLaplace
from ._models.total_variation import L1TV, TV, TVHilbert
from ._models.tv_packets import TVPackets
from ._models.two_part import CEP2, TGV, InfConv
from ._noise.description import Noise
from ._noise_map import noise_map
from ._optics.beads import bead_psf
from ._optics.diffraction import optical_psf
from ._run.blur import Blur
from ._run.input_warnings import InputWarning
from ._run.recipe import Recipe
from ._run.result import ConvergenceWarning, Result
from ._selection.choose import WeightCurve
from ._share_kept import share_kept
from ._version import __version__ as __version__

if TYPE_CHECKING:
    from ._batch.function import denoise_files
    from ._widgets.scripting import add_denoised

__all__ = [
    "CEP2",
    "L1TV",
    "TGV",
    "TV",
    "Blur",
    "BoundedHessian",
    "BregmanTV",
    "ConvergenceWarning",
    "Destripe",
    "HighOrderTV",
    "Hybrid",
    "InfConv",
    "InputWarning",
    "Model",
    "Noise",
    "Outcome",
    "Recipe",
    "Result",
    "Rings",
    "TVHessian",
    "TVHilbert",
    "TVLaplace",
    "TVPackets",
    "TotalCurvature",
    "TotalLaplace",
    "WeightCurve",
    "add_denoised",
    "assess",
    "bead_psf",
    "choose_recipe",
    "deconvolve",
    "denoise",
    "denoise_files",
    "denoise_lazy",
    "estimate_noise",
    "metrics",
    "noise_map",
    "optical_psf",
    "share_kept",
    "wavelets",
    "weight_curve",
]


# These import napari, or every file library, and so are loaded when first asked for.
_LATE = {"add_denoised": "._widgets.scripting", "denoise_files": "._batch.function"}


def __getattr__(name: str) -> Any:
    if name in _LATE:
        return getattr(import_module(_LATE[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*globals(), "denoise_files"]
