"""Measures uneven noise in the weakest principal components, as MP-PCA does (Veraart et al. 2016).

One frame cannot tell fine texture from noise. Several can, and the filter needs them to: noise
that is a tenth stronger than expected has components of its own, and would be kept as signal.
"""

import numpy as np

from ..._settings import Settings
from .aggregation import Batch, Sweep
from .linear_algebra import eigenvectors, gram, product

_COARSE = 0.25  # Of Nyquist. Below this the specimen is found, and above it the noise is read.
_AUDIBLE = 0.1  # A band with less of the noise than this says little about its strength.
_HALF_KEPT = 2.0  # Standard errors, at which half of a departure from the expected level is kept.
_LIMIT = 16.0  # A level higher than this is more likely the specimen.
_LEAK = 1.5  # Times the fall of the power with frequency, which is taken off the level as specimen.


def level(sweep: Sweep, settings: Settings) -> np.ndarray:
    """The variance at each pixel over the expected one, from two time points or more.

    It is never below 1. Interpolation damps the bands that are read, but not those that matter.
    """
    blocks = sweep.blocks
    # Some bands turn the components and others are read, so that no noise has been fitted.
    turning = (blocks.indices.sum(axis=1) % 2 == 0) | (blocks.radii <= _COARSE * max(blocks.size))
    audible = np.minimum(sweep.spectra / _AUDIBLE, 1) ** 2 * ~turning
    order = np.argsort(blocks.radii, kind="stable")
    rank = np.cumsum(audible[..., order], axis=2)[..., np.argsort(order)]
    is_fine = rank > rank.max(axis=2, keepdims=True) / 2

    def log_mean(power: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The logarithm of the mean power in some bands, and its variance."""
        weights = weights / np.maximum(weights.sum(axis=2, keepdims=True), 1e-9)
        mean = np.mean((power * weights).sum(axis=3), axis=2, keepdims=True)
        mean = np.where(weights.any(axis=2), np.maximum(mean, 1e-9), 1)
        return np.log(mean), 2 * np.sum(weights**2, axis=2) / power.shape[2] + 1e-9

    def measured(batch: Batch) -> np.ndarray:
        values = batch.coefficients(sweep.stack.data) / sweep.deviations(batch)[1]
        values[..., 0] = 0
        components = product(eigenvectors(gram(values * turning)), values)
        power = np.square(components[:, :, : values.shape[2] // 2])
        found, chance = log_mean(power, audible)
        # A bright specimen that changes fast fills every component. Unlike the noise, its whitened
        # power falls with frequency.
        coarse, fine = (log_mean(power, audible * half) for half in (~is_fine, is_fine))
        fall = np.maximum(_shrunk(coarse[0] - fine[0], coarse[1] + fine[1]), 0)
        found = np.clip(_shrunk(found - _LEAK * fall, chance), 0, np.log(_LIMIT))
        return np.exp(found).repeat(values.shape[2], axis=2)

    return sweep.map(measured, settings)


def _shrunk(departure: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return departure**3 / (departure**2 + _HALF_KEPT**2 * variance)
