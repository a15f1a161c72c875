"""Counts the jitter of sharp, still structure as noise: pulsation, breathing and vibration.

Such physiological noise grows with the signal (Krüger and Glover 2001), and each small region has
a time course of its own. So it reaches the weak principal components of a large block, where
activation, diffusion contrast and drift do not. It is also there all the time, unlike a flash.
"""

import numpy as np

from ..._kernels.blur import blurred
from ..._settings import Settings
from .aggregation import Batch, Sweep, WeightedMean
from .linear_algebra import eigenvectors, gram, product
from .stack import Stack

FEWEST_FRAMES = 12
"""With fewer, the specimen may need every component."""

_WEAK = 0.8  # The share of the components, from the weakest up, in which jitter is measured.
_WIDTH = 1.2  # Pixels. About a pulsating vessel's.
_MARGIN = 0.5  # Standard errors by which those components' variance must exceed the noise's.
_GAIN = 20.0  # On that excess: they hold a small part of the jitter, which is also coarse.
_SHIFT = 1.0  # Pixels. What a displacement this large cannot explain is the specimen's own change.
_EDGE = 1.5  # Pixels, over which the gradient's energy is averaged.
_REGION = 4.0  # Pixels, over which a specimen is judged to be still.
_STILL = 0.25  # The ratio of change to what `_SHIFT` explains, at which stillness is ½.
_LIMIT = 6.0  # The most jitter, in noise variances.


def jitter(sweep: Sweep, settings: Settings) -> np.ndarray:
    """The factor ``1 + clip(excess, 0, _explicable)`` on the variance, (channels, 1, *shape).

    ``excess = _GAIN × (r − 1 − _MARGIN × standard error)``, where ``r`` is the median in time of
    the local power in the weak principal components, over the noise's.
    """
    stack = sweep.stack
    weak = int(_WEAK * (stack.data.shape[1] - 1))

    def unexplained(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """Each pixel's power in the weak components, scaled to be about 1 for noise alone."""
        values, variance = batch.cut(stack.data), batch.cut(stack.variance)
        deviation = np.sqrt(variance.mean(axis=3, keepdims=True))
        values -= values.mean(axis=3, keepdims=True)
        values /= deviation
        basis = eigenvectors(gram(values))[:, :, :weak]
        leverage = np.sum(basis * basis, axis=2)[..., None] + np.float32(1e-3)
        rest = product(basis.mT @ basis, values)
        rest *= rest
        rest *= deviation * deviation / leverage
        return np.divide(rest, variance, out=rest), np.ones(values.shape[:3], np.float32)

    average = WeightedMean.like(stack.data)
    sweep.add(unexplained, average, settings)
    factors = []
    for channel, ratios in enumerate(average.mean()):
        ratios = blurred(ratios, [0, *stack.widths(_WIDTH)], settings.workers)
        error = 1.25 * np.sqrt(2 * stack.noise_left(channel, _WIDTH) / weak)  # Of a median.
        excess = _GAIN * (np.median(ratios, axis=0, overwrite_input=True) - 1 - _MARGIN * error)
        factors.append(1 + np.maximum(np.minimum(excess, _explicable(stack, channel)), 0))
    return np.array(factors, np.float32)[:, None]


def _explicable(stack: Stack, channel: int) -> np.ndarray:
    """At each pixel, ``_SHIFT² |∇mean|² / (axes × σ²)``: what shifts of the mean image would add.

    It is in noise variances, at most `_LIMIT`, and fades to 0 where the frames change by more.
    """
    movie, noise = stack.data[channel], stack.variance[channel].mean(axis=0)
    mean = movie.mean(axis=0)
    squares = sum(
        np.diff(mean, axis=axis, append=mean.take([-1], axis)) ** 2 for axis in range(mean.ndim)
    )
    shifts = _SHIFT**2 * (squares / noise / stack.ndim - 2 / len(movie))
    change = sum((frame - mean) ** 2 for frame in movie) / (len(movie) - 1) / noise - 1
    found, allowed = (np.maximum(blurred(a, stack.widths(_REGION)), 1e-9) for a in (change, shifts))
    stillness = 1 / (1 + np.minimum(found / allowed / _STILL, 1e3) ** 4)
    return stillness * np.minimum(blurred(shifts, stack.widths(_EDGE)), _LIMIT)
