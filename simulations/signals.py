"""Random signals that stand out in their region's mean, each with the image that it is added to.

A generator returns the arguments of `share_kept`: the image, the signal and the options.
"""

import numpy as np
from scipy import signal

from .specimens import cells

SIDE = 64
TIME = {"axes": "TYX", "across": "T"}


def _light(rng, side=SIDE):
    """A specimen with 3 to 300 photons."""
    return np.exp(rng.uniform(np.log(3), np.log(300))) * (0.3 + cells(rng, (side, side)))


def _distances(rng, side=SIDE):
    y, x = np.indices((side, side)) - rng.uniform(side / 4, 3 * side / 4, (2, 1, 1))
    return np.hypot(y, x)


def spot(rng, scores=(6, 12)):
    """Of σ 1 to 2 pixels, and so many standard errors high under its own matched filter."""
    light = _light(rng, 2 * SIDE)
    shape = np.exp(-np.square(_distances(rng, 2 * SIDE) / rng.uniform(1, 2)) / 2)
    height = rng.uniform(*scores) / np.sqrt(np.sum(shape**2 / light))
    return rng.poisson(light), height * shape, {}


def faint_spot(rng):
    return spot(rng, (3, 6))


def _in_a_region(rng, course, scores):
    """A disc that brightens by so many standard errors of its mean trace. The mean is taken off."""
    light, inside = _light(rng), _distances(rng) < rng.uniform(3, 12)
    height = rng.uniform(*scores) / np.sqrt(light[inside].sum())
    added = height * (course - course.mean())[:, None, None] * inside * light
    return rng.poisson(light, added.shape), added, TIME


def _events(rng, count, frames):
    return 1.0 * np.isin(np.arange(frames), rng.choice(frames, count))


def spikes(rng, frames=64):
    """Single frames, as in voltage imaging."""
    return _in_a_region(rng, _events(rng, 4, frames), (5, 9))


def transients(rng, frames=64):
    """A sudden rise and a decay over 2 to 10 frames, as of calcium."""
    course = signal.lfilter([1], [1, -rng.uniform(0.6, 0.9)], _events(rng, 3, frames))
    return _in_a_region(rng, course, (4, 8))


def decay(rng, frames=64):
    """From the first frame on, over 3 to 15 frames."""
    return _in_a_region(rng, np.exp(-np.arange(frames) / rng.uniform(3, 15)), (5, 12))
