"""Variance-stabilising transforms, which give noise the same variance at every intensity.

For shot noise that is the generalised Anscombe transform (Murtagh, Starck and Bijaoui 1995). For
any other law it is the integral of 1/σ.
"""

from functools import cache

import numpy as np
from scipy import ndimage, special

from .._frame import Frame
from .description import Noise, law_of

FLUX_WINDOW = 25
"""The width in pixels of the box within which `restore` conserves the brightness."""
_LAST_TABULATED = 60.0  # Photons.
_SLOPE_AT_ZERO = (3 / 8) ** -0.5  # Of 2 √(p + 3/8).


def _photons(data: np.ndarray, noise: Noise) -> np.ndarray:
    """``p = (data + offset / gain) / gain``, whose variance equals its mean."""
    return (data + noise.offset / noise.gain) / noise.gain


def _table(noise: Noise) -> tuple[np.ndarray, np.ndarray]:
    """Intensities x, and ``∫ σ / √law(x) dx`` from the law's first point to each."""
    first, last = noise.law[0][0], noise.law[-1][0]
    beyond = (last - first) * np.geomspace(0.01, 1e6, 64)
    at = np.r_[first - beyond[-1], np.linspace(first, last, 512), last + beyond]
    slopes = noise.sigma / np.sqrt(law_of(noise).at((at[1:] + at[:-1]) / 2))
    roots = np.r_[0, np.cumsum(slopes * np.diff(at))]
    return at, roots - roots[1]


def stabilise(frame: Frame, noise: Noise) -> Frame:
    """``2σ √(p + 3/8)`` of the `_photons`, or `_table` for a curve. The noise is σ everywhere."""
    data = frame.data.astype(frame.real_type)
    if frame.valid is not None:
        data[:, ~frame.valid] = 0
    if noise.law:
        return frame.with_data(np.interp(data, *_table(noise)).astype(data.dtype))
    photons = _photons(data, noise)
    # Below zero photons the root gives way to its tangent, so that no dark detail is clipped.
    roots = 2 * np.sqrt(np.maximum(photons, 0) + 3 / 8) + _SLOPE_AT_ZERO * np.minimum(photons, 0)
    return frame.with_data(noise.sigma * roots)


@cache
def _expectations() -> tuple[np.ndarray, np.ndarray]:
    """For Poisson counts k of means λ up to 60: ``z = E[2 √(k + 3/8)]``, and ``λ − (z/2)²``."""
    means = np.linspace(0, _LAST_TABULATED**0.5, 400)[:, None] ** 2
    counts = np.arange(int(3 * _LAST_TABULATED))
    chances = np.exp(special.xlogy(counts, means) - means - special.gammaln(counts + 1))
    expected = chances @ (2 * np.sqrt(counts + 3 / 8))
    return expected, means[:, 0] - (expected / 2) ** 2


def unbiased_inverse(stabilised: np.ndarray) -> np.ndarray:
    """The Poisson mean λ with ``E[2 √(k + 3/8)] = stabilised`` (Mäkitalo and Foi 2011, 2013).

    The algebraic inverse would come out too dark, by about a quarter of a photon.
    """
    expected, excess = _expectations()
    above = np.maximum(stabilised, float(expected[0]))
    photons = (above / 2) ** 2 + np.interp(above, expected, excess).astype(above.dtype)
    return photons + (stabilised - above) / _SLOPE_AT_ZERO


def restore(smoothed: np.ndarray, frame: Frame, noise: Noise) -> np.ndarray:
    """Inverts `stabilise` on a smoothed image, (colours, *space), to the units of ``frame``.

    Smoothing a square root loses light wherever it flattens a peak, and real detectors are not
    quite Poisson. So the inverse u becomes ``u + w B(B(data − u) / B(w))``, which has the input's
    total. B is a wide box filter, and w is the photon count, which makes this a Richardson-Lucy
    step, or under a curve the noise's relative σ.
    """
    if noise.law:
        image = np.interp(smoothed, *_table(noise)[::-1]).astype(smoothed.dtype)
        weights = np.sqrt(law_of(noise).at(image)) / noise.sigma
    else:
        photons = unbiased_inverse(smoothed / noise.sigma)
        image, weights = (
            photons * noise.gain - noise.offset / noise.gain,
            np.maximum(photons, 0) + 0.02,
        )
    residual = frame.data.astype(image.dtype) - image
    if frame.valid is not None:
        residual[:, ~frame.valid] = weights[:, ~frame.valid] = 0
    sizes = [1, *(2 * round(FLUX_WINDOW // 2 / step) + 1 for step in frame.spacing)]

    def blurred(values: np.ndarray) -> np.ndarray:
        return ndimage.uniform_filter(values, sizes)

    return image + weights * blurred(blurred(residual) / np.maximum(blurred(weights), 1e-6))
