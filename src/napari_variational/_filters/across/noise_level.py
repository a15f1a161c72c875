"""Measures uneven noise in the weakest principal components, as MP-PCA does (Veraart et al. 2016).

One frame cannot tell fine texture from noise. Several can, and the filter needs them to: noise
that is a tenth stronger than expected has components of its own, and would be kept as signal.
"""

import numpy as np

from ..._settings import Settings
from .aggregation import Batch, Sweep
from .linear_algebra import eigenvectors, gram, product

_COARSE = 0.25  # Of Nyquist. Below this the specimen is found, and above it the noise is read.
_QUIET = 0.1  # Bands with less than this share of the noise's variance are weighted down.
_HALF_KEPT = 2.0  # Standard errors, at which half of a departure from the expected level is kept.
_LIMIT = 16.0  # A level higher than this is more likely the specimen.
_LEAK = 1.5  # Times log(coarse power / fine power), taken off the log level as leaked specimen.


def level(sweep: Sweep, settings: Settings) -> np.ndarray:
    """The measured noise variance over ``stack.variance``, in its shape. It needs two time points.

    That is the mean whitened power in the weaker half of each block's components, from 1 to
    `_LIMIT`. Below 1 it would mislead: interpolation damps the fine bands, but not the coarse.
    """
    blocks = sweep.blocks
    # The basis is fitted on some bands and the noise read in the others, which avoids a bias.
    for_basis = (blocks.indices.sum(axis=1) % 2 == 0) | (blocks.radii <= _COARSE * max(blocks.size))
    band_weights = np.minimum(sweep.spectra / _QUIET, 1) ** 2 * ~for_basis
    order = np.argsort(blocks.radii, kind="stable")
    rank = np.cumsum(band_weights[..., order], axis=2)[..., np.argsort(order)]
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
        components = product(eigenvectors(gram(values * for_basis)), values)
        power = np.square(components[:, :, : values.shape[2] // 2])
        found, uncertainty = log_mean(power, band_weights)
        # A bright specimen that changes fast fills every component. Unlike the noise, its whitened
        # power falls with frequency.
        coarse, fine = (log_mean(power, band_weights * half) for half in (~is_fine, is_fine))
        fall = np.maximum(_shrunk(coarse[0] - fine[0], coarse[1] + fine[1]), 0)
        found = np.clip(_shrunk(found - _LEAK * fall, uncertainty), 0, np.log(_LIMIT))
        return np.exp(found).repeat(values.shape[2], axis=2)

    return sweep.map(measured, settings)


def _shrunk(departure: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """``d × z² / (z² + _HALF_KEPT²)``, for a departure d of z standard errors."""
    return departure**3 / (departure**2 + _HALF_KEPT**2 * variance)
