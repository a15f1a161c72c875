"""Keeps a brief event from leaking into the pilot's other frames."""

import numpy as np

from ..._kernels.blur import blurred
from .stack import Stack

_WIDTH = 2.5  # Pixels. The σ of the window in which departures are summed: about a spot's.
_FLICKER = 3.0  # Noise variances. A spot that differs from the median by less is mostly noise.
_SPREAD_WEIGHT = 1.5  # On the neighbours' squared spread, which shows that the scene is moving.


def _neighbourhood(stack: Stack, channel: int) -> float:
    """The independent noise samples under a Gaussian of peak 1 and width w = `_WIDTH`.

    That is ``(2π w²)^(axes / 2)`` pixels, over the area of the noise's grain.
    """
    white = stack.noise_left(channel, _WIDTH / 2, white=True)
    grain = stack.noise_left(channel, _WIDTH / 2) / white
    return 2 ** (-stack.ndim / 2) / stack.noise_left(channel, _WIDTH, white=True) / grain


def flicker(stack: Stack, pilot: np.ndarray, channel: int, time: int) -> np.ndarray:
    """What to subtract from a pilot's frame: ``d / (1 + (E / _FLICKER)²)``.

    ``d`` is its departure from the median of five frames, and ``E`` the local sum of
    ``(d² + _SPREAD_WEIGHT × IQR²) / σ²``. A component that follows an event in one frame also picks
    up the noise of that shape in the others, where it would show as faint copies of the event.
    """
    series, last = pilot[channel], pilot.shape[1] - 1
    if last < 2:
        return np.zeros_like(series[time])
    ranked = [series[last - abs(last - abs(time + lag))] for lag in range(-2, 3)]
    for turn in range(5):  # An odd-even sort, which is many times faster than numpy's on five.
        for i in range(turn % 2, 4, 2):
            ranked[i : i + 2] = np.minimum(*ranked[i : i + 2]), np.maximum(*ranked[i : i + 2])
    departure = series[time] - ranked[2]
    spread = ranked[3] - ranked[1]
    power = (departure**2 + _SPREAD_WEIGHT * spread**2) / stack.variance[channel, time]
    energy = blurred(power, stack.widths(_WIDTH)) * (_neighbourhood(stack, channel) / _FLICKER)
    return departure / (1 + np.square(np.minimum(energy, 1e6)))
