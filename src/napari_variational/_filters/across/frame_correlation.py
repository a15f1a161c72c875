"""Finds where a frame has nothing in common with its neighbours.

There the principal components have nothing to gather, and a filter that is made for one frame does
better by about a decibel.

The test is our own.
"""

import numpy as np

from ..._settings import Settings
from .aggregation import Batch, Sweep

_LAGS = (1, 2)  # Two dyes or two exposures may take turns.
# The correlations of unrelated and of related frames, by the number of axes. Chance gives about
# 0.1, and a still background under things that move fast gives 0.4 or more. In a volume the filter
# for one frame has little to add.
_CORRELATIONS = {1: (0.2, 0.4), 2: (0.2, 0.4), 3: (0.05, 0.25)}
_FLAT = 0.1  # Added to both parts of each ratio, so that empty blocks count as related.


def _dot(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.einsum("...k,...k", one, other)


def _by_frame(pilot: np.ndarray) -> np.ndarray:
    """Each frame's largest absolute correlation with a frame `_LAGS` away, in the pilot.

    ``pilot`` is DCT coefficients in σ, (blocks, channels, frames, bands). The last axis is summed.
    """
    # Each coefficient that stands out of the noise counts once, however strong it is.
    detail = pilot / np.sqrt(1 + pilot * pilot)
    power = _dot(detail, detail) + _FLAT
    best = np.zeros_like(power)
    for lag in _LAGS:
        early, late = np.s_[:, :, :-lag], np.s_[:, :, lag:]
        shared = np.abs(_dot(detail[early], detail[late])) + _FLAT
        shared /= np.sqrt(power[early] * power[late])
        for side in (early, late):
            np.maximum(best[side], shared, out=best[side])
    return best


def _overall(noisy: np.ndarray, pilot: np.ndarray) -> np.ndarray:
    """The data's covariance between frames over its signal's variance, (blocks, channels, 1).

    The arguments are as in `_by_frame`. The best lag counts, and a band of mean pilot power P has
    the weight ``√P / (1 + P)``. The data is read because the pilot makes faint frames look alike.
    """
    power = np.mean(pilot * pilot, axis=2, keepdims=True)
    # Clipped at three σ of the noise, so that a few bright frames do not outvote the others.
    weighted = np.clip(noisy * (np.sqrt(power) / (1 + power)), -1.5, 1.5)
    signal = _dot(weighted, weighted) - np.sum(power / (1 + power) ** 2, axis=3)
    lags = [lag for lag in _LAGS if lag < noisy.shape[2]]
    shared = [_dot(weighted[:, :, :-lag], weighted[:, :, lag:]).mean(axis=2) for lag in lags]
    best = np.max([np.zeros(noisy.shape[:2]), *shared], axis=0)
    return ((best + _FLAT) / (np.maximum(signal.mean(axis=2), 0) + _FLAT))[..., None]


def unrelatedness(sweep: Sweep, pilot: np.ndarray, settings: Settings) -> np.ndarray:
    """At each pixel, 0 where frames are correlated and 1 where not, linear over `_CORRELATIONS`.

    With a single time point, the channels are compared instead.
    """

    def correlation(batch: Batch) -> np.ndarray:
        deviation = sweep.deviations(batch)[1]
        both = ((batch.coefficients(a) / deviation)[..., 1:] for a in (sweep.stack.data, pilot))
        noisy, clean = (a if a.shape[2] > 1 else a.transpose(0, 2, 1, 3) for a in both)
        return np.minimum(_by_frame(clean), _overall(noisy, clean)).reshape(deviation.shape[:3])

    share = sweep.map(correlation, settings)
    unrelated, related = _CORRELATIONS[sweep.stack.ndim]
    share -= related
    share /= unrelated - related
    return np.clip(share, 0, 1, out=share)
