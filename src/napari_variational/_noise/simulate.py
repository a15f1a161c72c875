"""Draws noise like an image's own, as a probe for what a filter does to it."""

from math import sqrt

import numpy as np
from scipy import fft

from .description import Noise


def simulate(noise: Noise, shape: tuple[int, ...], seed: int) -> np.ndarray:
    """Gaussian noise of variance 1 and shape (colours, *space), correlated as ``noise`` is.

    Each axis has the power spectrum ``1 + 2 Σ ρₖ cos(2π f k)``, for its correlations ρ at lags k.
    """
    values = np.random.default_rng(seed).standard_normal(shape, np.float32)
    for axis, correlation in enumerate(noise.correlation, 1):
        if correlation and shape[axis] > 1:
            phases = 2 * np.pi * np.outer(fft.fftfreq(shape[axis]), range(1, len(correlation) + 1))
            power = np.maximum(1 + 2 * np.cos(phases) @ correlation, 0)
            gains = np.sqrt(power / power.mean()).reshape(-1, *[1] * (len(shape) - 1 - axis))
            values = fft.ifft(fft.fft(values, axis=axis) * gains, axis=axis).real.astype(np.float32)
    shared, mean = noise.sample_correlation, values.mean(axis=0)
    return sqrt(1 - shared) * (values - mean) + sqrt(1 + (shape[0] - 1) * shared) * mean
