"""The public `share_kept`."""

from typing import Any

from numpy.typing import ArrayLike

from ._api import denoise, sorted_out
from ._assess.injection import checked_signal, surviving_share
from ._keywords import keywords_like
from ._run.request import ModelLike


@keywords_like(denoise)
def share_kept(
    image: ArrayLike, signal: ArrayLike, model: ModelLike = "auto", **keywords: Any
) -> float:
    """Find out what share of a signal would survive the denoising of this image.

    The signal is added to the image, which is denoised with and without it by one recipe. The
    difference is projected on the signal. Both runs have the same noise, so the answer has little
    of its own. It depends on the signal's size, shape and place, so try those that you measure.

    Parameters
    ----------
    image
        As in `denoise`.
    signal
        What to add, in the image's units and in any shape that ``mask`` may have. Its mean always
        survives, so take that off where you measure a change.
    model
        As in `denoise`. What is automatic is chosen on the image without the signal.
    noise, select, strength, solver, axes, across, spacing, mask, weight_map, noise_map
        As in `denoise`.
    tol, max_iter, dtype, workers, progress, memory
        As in `denoise`, but nothing is rounded, and only the signal's surroundings are solved.

    Returns
    -------
    float
        1 if the signal comes through whole, and 0 if it is removed with the noise.

    Examples
    --------
    >>> import numpy as np, napari_variational as nv
    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64))
    >>> spot = np.exp(-np.square(np.indices((64, 64)) - 32).sum(axis=0) / 4)
    >>> nv.share_kept(noisy, 3 * spot) < 0.3 < 0.9 < nv.share_kept(noisy, 80 * spot)
    True
    """
    del keywords["memory"]
    source, request, settings = sorted_out(image, model, **keywords)
    added = checked_signal(signal, source)
    recipe = request.recipe(source, settings.part(0, 0.2))
    return surviving_share(source, added, recipe, settings.part(0.2, 1))
