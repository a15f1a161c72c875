"""The injection test: how much of a known signal survives a recipe, on the user's own image.

Astronomers test their pipelines in this way, with artificial stars (Stetson and Harris 1988).
"""

from dataclasses import replace

import numpy as np

from .._messages import Option, bad_argument
from .._run.layout import Array, Source, as_array, sliceable, spread_over
from .._run.recipe import Recipe
from .._settings import Settings
from .._tiling import tiles
from .._tiling.window import denoise_window

_FURTHER = 40  # Pixels. A tile's overlap suits the noise, and a signal may be far fainter.


def checked_signal(signal: object, source: Source) -> Array:
    """The signal as floats in the image's shape, without a copy along the axes that it lacks."""
    values = np.asarray(as_array(signal, "image" if source.layout.is_complex else "signal"))
    if not np.isfinite(values).all():
        raise bad_argument("signal", "holds NaN or infinity.", "Give 0 where nothing is added.")
    if not values.any():
        raise bad_argument("signal", "is 0 everywhere.", "Give what is to be added to the image.")
    values = values.astype(np.result_type(values.dtype, np.float32), copy=False)
    return spread_over(values, source.layout, "signal")


def _bounding_box(signal: np.ndarray) -> tiles.Box:
    axes = range(signal.ndim)
    used = (np.flatnonzero(signal.any(axis=tuple(b for b in axes if b != a))) for a in axes)
    return tuple(slice(int(along[0]), int(along[-1]) + 1) for along in used)


def surviving_share(
    source: Source, signal: np.ndarray, recipe: Recipe, settings: Settings
) -> float:
    """``⟨D(f + s) − D(f), s⟩ / ⟨s, s⟩`` over the valid pixels, for the recipe's filter D.

    Only the signal's bounding box is solved, with an overlap around it.
    """
    layout, recipe = source.layout, replace(recipe, dtype=None)  # Rounding would add noise.
    pairs = zip(layout.axes, _bounding_box(signal), layout.shape, strict=True)
    window = tuple(slice(0, size) if letter == "S" else part for letter, part, size in pairs)
    sigmas = tiles.noise_levels(source, recipe, settings.part(0, 0))
    reach = tiles.reach(layout, recipe, sigmas, source.largest_weight)
    overlap = [pixels + _FURTHER for pixels in reach]
    array = sliceable(source.array)
    without, with_it = (
        denoise_window(replace(source, array=values), recipe, window, overlap, part).image
        for values, part in (
            (array, settings.part(0, 0.5)),
            (array + signal, settings.part(0.5, 1)),
        )
    )
    valid = np.isfinite(without) & (
        True if source.mask is None else np.asarray(source.mask[window])
    )
    added = signal[window][valid].astype(np.result_type(signal.dtype, float))
    if not added.any():
        remedy = ("Put it on pixels that are finite and inside ", Option("mask"), ".")
        raise bad_argument("signal", "lies on no valid pixel.", remedy)
    return float(np.vdot(added, with_it[valid] - without[valid]).real / np.vdot(added, added).real)
