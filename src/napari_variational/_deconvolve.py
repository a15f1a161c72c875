"""The public `deconvolve`."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from ._api import denoise, run_now, sorted_out
from ._keywords import keywords_like
from ._messages import bad_argument
from ._run.recipe import Recipe
from ._run.request import ModelLike
from ._run.result import Result


@keywords_like(denoise)
def deconvolve(
    image: ArrayLike,
    psf: ArrayLike | Sequence[ArrayLike] | None,
    model: ModelLike = "auto",
    **keywords: Any,
) -> Result:
    """Remove the blur and the noise from an image, keeping its units and its light.

    By default the image is denoised, and then sharpened by accelerated Richardson-Lucy steps above
    its baseline, for as long as the noise allows. The image is mirrored at its edges.

    Parameters
    ----------
    image
        As in `denoise`.
    psf
        The image of a point, as from `optical_psf` or `bead_psf`, on the image's grid and at any
        scale, with its centre at ``shape // 2``. It has the image's spatial axes, or Y and X alone
        to go plane by plane. A list gives one for each channel. None takes a recipe's.
    model
        ``"auto"``, a recipe, or a convex model such as ``TV(weight=2)``. That gives the minimiser
        of its energy with ``½‖psf * u - f‖²`` as the data term.
    noise, select
        As in `denoise`.
    strength
        More is smoother, and less is sharper. It acts on the steps, or on a convex model's weights.
    solver, axes, across, spacing, mask, weight_map, noise_map
        As in `denoise`. Only the automatic solver deconvolves.
    tol, max_iter, dtype, workers, progress, memory
        As in `denoise`.

    Returns
    -------
    Result
        Its residual is the input less the blurred result. Its recipe holds the PSF, and so
        deconvolves wherever a recipe is taken, as in `denoise_lazy` and `denoise_files`.

    Raises
    ------
    ValueError, TypeError
        For a bad argument, with the remedy. A PSF that can be mended gives an `InputWarning`.

    Examples
    --------
    >>> import numpy as np, napari_variational as nv
    >>> from scipy import ndimage
    >>> optics = {"na": 1.4, "wavelength": 0.52, "index": 1.515}
    >>> psf = nv.optical_psf("widefield", **optics, spacing=(0.07, 0.07))
    >>> sharp = 20 + 9000.0 * (np.random.default_rng(0).random((96, 96)) < 0.003)
    >>> counts = np.random.default_rng(1).poisson(ndimage.convolve(sharp, psf))
    >>> bool(nv.deconvolve(counts, psf).image.max() > 2 * counts.max())
    True
    """
    if psf is None and not (isinstance(model, Recipe) and model.blurs):
        raise bad_argument("psf", "is None.", "Make one with optical_psf or bead_psf.", TypeError)
    memory = keywords.pop("memory")
    return run_now(*sorted_out(image, model, psf=psf, **keywords), memory)
