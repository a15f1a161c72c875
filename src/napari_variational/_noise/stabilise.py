"""The generalised Anscombe transform, which gives shot noise the same variance everywhere."""

from functools import cache

import numpy as np
from scipy import ndimage, special

from .._solvers.job import Frame
from .description import Noise

FLUX_WINDOW = 25
"""The width of the neighbourhood over which `restore` makes the brightness right."""
_LAST_TABULATED = 60.0


def _photons(data: np.ndarray, noise: Noise) -> np.ndarray:
    """Intensities in the unit in which their variance equals their mean."""
    return (data + noise.offset / noise.gain) / noise.gain


def stabilise(frame: Frame, noise: Noise) -> Frame:
    """A frame whose noise is ``noise.sigma`` at every intensity, so that weights keep their size."""
    data = frame.data.astype(frame.real_type)
    if frame.valid is not None:
        data[:, ~frame.valid] = 0
    roots = np.sqrt(np.maximum(_photons(data, noise) + 3 / 8, 0))
    return frame.with_data(2 * noise.sigma * roots)


@cache
def _expectations() -> tuple[np.ndarray, np.ndarray]:
    """The mean of the transform of a Poisson variable, and its own mean less that one's ``(·/2)²``."""
    means = np.linspace(0, _LAST_TABULATED**0.5, 400)[:, None] ** 2
    counts = np.arange(int(3 * _LAST_TABULATED))
    chances = np.exp(special.xlogy(counts, means) - means - special.gammaln(counts + 1))
    expected = chances @ (2 * np.sqrt(counts + 3 / 8))
    return expected, means[:, 0] - (expected / 2) ** 2


def unbiased_inverse(stabilised: np.ndarray) -> np.ndarray:
    """The photon count whose transform has this expectation (Mäkitalo and Foi 2011, 2013).

    Squaring the expectation would come out too dark, by a quarter of a photon at one photon.
    """
    expected, excess = _expectations()
    stabilised = np.maximum(stabilised, stabilised.dtype.type(expected[0]))
    return (stabilised / 2) ** 2 + np.interp(stabilised, expected, excess).astype(stabilised.dtype)


def restore(smoothed: np.ndarray, frame: Frame, noise: Noise) -> np.ndarray:
    """Bring a smoothed, stabilised image back to the units of ``frame``.

    Smoothing a square root loses light wherever it flattens a peak, and real detectors are not
    quite Poisson. One Richardson-Lucy step under a wide box gives that light back where it was
    lost, and makes the total equal to the input's.
    """
    tiny = 1e-3
    photons = unbiased_inverse(smoothed / noise.sigma) + tiny
    measured = _photons(frame.data.astype(photons.dtype), noise) + tiny
    if frame.valid is not None:
        photons[:, ~frame.valid] = measured[:, ~frame.valid] = 0
    sizes = [1, *(2 * round(FLUX_WINDOW // 2 / step) + 1 for step in frame.spacing)]

    def blurred(values: np.ndarray) -> np.ndarray:
        return ndimage.uniform_filter(values, sizes)

    expected = blurred(photons)
    missing = blurred(measured - photons) / np.maximum(expected, tiny * 1e-3)
    photons *= 1 + blurred(missing)
    return (photons - tiny) * noise.gain - noise.offset / noise.gain
