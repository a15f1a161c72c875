"""Measures uneven noise in the principal components that hold nothing else.

One frame cannot tell fine texture from noise. Several can, and the filter needs them to: noise
that is a tenth stronger than expected has components of its own, and would be kept as signal.
"""

import numpy as np

from .._settings import Settings
from .aggregation import Batch, Sweep
from .linear_algebra import eigenvectors, gram, product

_COARSE = 0.25  # Of Nyquist. Below this the specimen is found, and above it the noise is read.
_AUDIBLE = 0.1  # A band with less of the noise than this says little about its strength.
_DOUBT = 2.0  # Standard errors, at which half of a departure from the expected level is believed.
_LIMIT = 16.0  # A level further off than this is more likely padding or a copied frame.


def level(sweep: Sweep, settings: Settings) -> np.ndarray:
    """The variance at each pixel over the expected one, from two time points or more."""
    blocks = sweep.blocks
    # Some bands turn the components and others are read, so that no noise has been fitted.
    turning = (blocks.indices.sum(axis=1) % 2 == 0) | (blocks.radii <= _COARSE * max(blocks.size))
    weights = np.minimum(sweep.spectra / _AUDIBLE, 1) ** 2 * ~turning
    weights /= np.maximum(weights.sum(axis=2, keepdims=True), 1e-9)

    def measured(batch: Batch) -> np.ndarray:
        values = batch.coefficients(sweep.stack.data) / sweep.deviations(batch)[1]
        values[..., 0] = 0
        components = product(eigenvectors(gram(values * turning)), values)
        rest = components[:, :, : values.shape[2] // 2]
        found = np.mean((rest * rest * weights).sum(axis=3), axis=2, keepdims=True)
        found = np.where(weights.any(axis=2), found, 1)
        logarithm = np.log(np.clip(found, 1 / _LIMIT, _LIMIT))
        chance = 2 * np.sum(weights**2, axis=2) / rest.shape[2] + 1e-9  # The logarithm's variance.
        logarithm *= logarithm**2 / (logarithm**2 + _DOUBT**2 * chance)
        return np.exp(logarithm).repeat(values.shape[2], axis=2)

    return sweep.map(measured, settings)
