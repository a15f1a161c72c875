"""Finds areas of loud noise with no signal in them, as a ratio or a phase has where there is none.

Their noise swamps the image's contrast and ends abruptly, so no smooth level can describe it.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from .._frame import Frame
from .._noise.component import Estimate
from .._noise.description import Noise
from .._noise.planes import as_planes
from .base import FrameDefect, Search, Smooth

_LOUDER = 25.0  # In variance. With less, a single pixel cannot be told to be on one side.
_SHARE = 0.08  # The least that the void and the specimen each cover.
_SIDE, _WINDOW = 8, 7
_MEDIAN_SQUARE = 0.455  # Of a Gaussian variable with unit variance.


class Voids(FrameDefect):
    """A void is masked, and denoised by itself."""

    attributes = ("void",)
    changes_values = False

    def find(self, frames: list[Frame], search: Search) -> Estimate:
        sigmas = _sigmas(frames) if search.kind == "auto" else None
        if sigmas is None:
            return search.rest(frames)
        found = search.rest([_parted(frame, *sigmas)[0] for frame in frames])
        return found.with_noise(void=sigmas[1]) if found.noise.sigma else found

    def remove(self, frame: Frame, noise: Noise, smooth: Smooth | None) -> Frame:
        if not (noise.void and noise.sigma):
            return frame
        specimen, void = _parted(frame, noise.sigma, noise.void)
        if smooth is None or void.is_empty:
            return specimen
        smoothed = smooth(void, Noise("gaussian", noise.void))
        return specimen.with_data(void.with_valid_data(smoothed).data)


def _roughness(planes: np.ndarray) -> np.ndarray:
    """Squares of the Laplacian, whose mean is σ² for white noise. The borders are left out."""
    across = planes[:, 2:, 1:-1] + planes[:, :-2, 1:-1] + planes[:, 1:-1, 2:] + planes[:, 1:-1, :-2]
    return np.square(across - 4 * planes[:, 1:-1, 1:-1], dtype=float) / 20


def _sigmas(frames: list[Frame]) -> tuple[float, float] | None:
    """The σ of the specimen and of a void, roughly, if there is one."""
    cells = []
    for frame in frames:
        planes = np.concatenate([as_planes(each, frame.spacing) for each in frame.filled().data])
        if min(planes.shape[1:]) >= 2 * _SIDE:
            cut = sliding_window_view(planes, (_SIDE, _SIDE), (1, 2))[:, :: 2 * _SIDE, :: 2 * _SIDE]
            cells.append(cut.reshape(-1, _SIDE, _SIDE))
    pixels = np.concatenate([np.empty((0, _SIDE, _SIDE)), *cells])
    pixels = pixels[np.ptp(pixels, axis=(1, 2)) > 0]  # Padding is neither.
    if len(pixels) < 2 / _SHARE:
        return None
    variances = (
        np.median(_roughness(pixels), axis=(1, 2)) / _MEDIAN_SQUARE
    )  # Impulses do not count.
    low, high = np.quantile(variances, [_SHARE, 1 - _SHARE])
    is_loud = variances > np.sqrt(low * high)
    if not 0 < _LOUDER * low < high:
        return None
    loud, quiet = pixels[is_loud], pixels[~is_loud]
    sigmas = [float(np.median(variances[which])) ** 0.5 for which in (~is_loud, is_loud)]
    is_void = (
        _LOUDER * sigmas[0] ** 2 < sigmas[1] ** 2
        and loud.std() < 1.15 * sigmas[1]  # Nothing but white noise.
        and np.median(abs(loud - np.median(loud)))
        > sigmas[1] / 2  # In every pixel, unlike impulses.
        and abs(loud.mean() - quiet.mean()) < 1.5 * sigmas[1]  # Not a brighter area's shot noise.
        and np.mean(np.diff(quiet) == 0) < 1 / 3  # Nor are the others a few photons.
    )
    return (sigmas[0], sigmas[1]) if is_void else None


def _parted(frame: Frame, sigma: float, void: float) -> tuple[Frame, Frame]:
    """The frame with only its specimen valid, and with only its void."""
    margins = [(0, 0), (1, 1), (1, 1)]
    samples = (np.pad(as_planes(s, frame.spacing), margins, "reflect") for s in frame.filled().data)
    rough = np.mean([_roughness(planes / void) for planes in samples], axis=0)
    # A pixel is the specimen's if any window that holds it is quiet.
    means = ndimage.uniform_filter(rough, (1, _WINDOW - 2, _WINDOW - 2))
    limit, window = min((sigma / void) ** 1.4, 1 / 10), (1, _WINDOW, _WINDOW)
    quiet = ndimage.maximum_filter(means < limit, window)
    # So is a loud speck, which a later defect may explain.
    is_quiet = np.empty(frame.shape, bool)
    as_planes(is_quiet, frame.spacing)[...] = ndimage.grey_closing(quiet, window)
    valid = True if frame.valid is None else frame.valid
    return replace(frame, valid=is_quiet & valid), replace(frame, valid=~is_quiet & valid)
