"""Gives brief events their light back, and keeps it out of the other frames.

Shrinkage is biased towards what the frames share, so by itself it would dim a flash or the onset
of a transient, and spread the rest over the neighbours. In the residual, a lost event is
the only thing that is not noise.

Refitting a biased estimate to the data follows Deledalle et al. (2017).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._kernels.blur import blurred
from .stack import Stack

_SPOT_WIDTHS = (4.0, 2.0, 1.0)  # An octave apart, a matched filter loses at most 6 % of its SNR.
_MAYBE, _SURELY = 4.0, 5.5  # Standard errors. Noise passes the first at one spot in 16,000.
_EXTENT = 1.6  # In spot widths, how far around a detection the residual is taken back.

_REFIT_WIDTH = 2.5  # Of the neighbourhood that shares one amplitude: about a spot's.
_FRAMES = 2.0  # The standard deviation of the running mean that a frame stands out from.
_SIGNIFICANT = 2.2  # Standard errors, at which half of a correction is made.
_FAINT = 6.0  # Noise variances. What stands out by less energy is mostly noise that was let in.

_CELL = 1.6  # Times `_REFIT_WIDTH`. A transient shares one height over about a cell's body.
_FAINT_TRANSIENT = 18.0  # As `_FAINT`, for that wider neighbourhood over several frames.
_HEIGHT = 0.5  # Of the fit. All of it would overshoot, since it also fits the noise that is left.

_BODY, _SURROUNDINGS = 5.0, 10.0  # Pixels. The σ of a window around a cell, and of its background.
_SPIKE = (2.4, 3.4)  # Standard errors. Bodies are few, so this takes less than a spot anywhere.
_DIMMEST = 0.1  # In σ. A shape that is fainter on average is the noise of the median.

_FLICKER = 3.0  # Noise variances. A spot that differs from the median by less is mostly noise.
_UNREST = 1.5  # How much it counts against that if the neighbours differ among themselves.


def _neighbourhood(stack: Stack, channel: int) -> float:
    """The pixels under a Gaussian of `_REFIT_WIDTH` with a peak of 1, in specks of noise."""
    white = stack.noise_left(channel, _REFIT_WIDTH / 2, white=True)
    grain = stack.noise_left(channel, _REFIT_WIDTH / 2) / white
    return 2 ** (-stack.ndim / 2) / stack.noise_left(channel, _REFIT_WIDTH, white=True) / grain


def _around(at: int, length: int) -> list[tuple[int, np.float32]]:
    """The frames near one, with Gaussian weights that add up to 1."""
    near = range(max(at - int(2 * _FRAMES), 0), min(at + int(2 * _FRAMES) + 1, length))
    weights = np.exp(-0.5 * ((np.array(near) - at) / _FRAMES) ** 2)
    return list(zip(near, (weights / weights.sum()).astype(np.float32), strict=True))


def flicker(stack: Stack, pilot: np.ndarray, channel: int, time: int) -> np.ndarray:
    """A frame's faint departures from the median of five, where the scene is at rest.

    A component that follows an event in one frame also picks up the noise of that shape in all the
    others. Left in the pilot, that would show as faint copies of the event.
    """
    series, last = pilot[channel], pilot.shape[1] - 1
    if last < 2:
        return np.zeros_like(series[time])
    ranked = [series[last - abs(last - abs(time + lag))] for lag in range(-2, 3)]
    for turn in range(5):  # An odd-even sort, which is many times faster than numpy's on five.
        for i in range(turn % 2, 4, 2):
            ranked[i : i + 2] = np.minimum(*ranked[i : i + 2]), np.maximum(*ranked[i : i + 2])
    own = series[time] - ranked[2]
    power = (own**2 + _UNREST * (ranked[3] - ranked[1]) ** 2) / stack.variance[channel, time]
    energy = blurred(power, stack.widths(_REFIT_WIDTH)) * (
        _neighbourhood(stack, channel) / _FLICKER
    )
    return own / (1 + np.square(np.minimum(energy, 1e6)))


def lost_spots(stack: Stack, estimate: np.ndarray, channel: int, time: int) -> np.ndarray:
    """The spots of any size that matched filters find in one frame's residual."""
    residual = stack.data[channel, time] - estimate[channel, time]
    found = np.zeros_like(residual)
    for width in _SPOT_WIDTHS:
        noise = stack.blurred(stack.variance[channel, time], width)
        noise *= stack.noise_left(channel, width)
        score = np.abs(stack.blurred(residual, width))
        score /= np.sqrt(noise)
        if score.max() > _MAYBE:
            confidence = np.clip((score - _MAYBE) / (_SURELY - _MAYBE), 0, 1)
            sides = [2 * round(extent) + 1 for extent in stack.widths(_EXTENT * width)]
            confidence = stack.blurred(ndimage.maximum_filter(confidence, sides), 0.6 * width)
            spots = confidence * stack.blurred(residual, 0.75 * width)
            found += spots
            residual -= spots
    return found


def lost_amplitude(stack: Stack, estimate: np.ndarray, channel: int, time: int) -> np.ndarray:
    """What a local least-squares fit adds to the part of a frame that its neighbours lack.

    The shape of that part is kept and only its amplitude is free, so the bias of shrinkage goes
    for the noise of one number a spot.
    """
    series, at = (estimate[channel], time) if estimate.shape[1] > 1 else (estimate[:, 0], channel)
    own = np.zeros_like(series[at])
    for other, weight in _around(at, len(series)):
        own += weight * (series[at] - series[other])
    widths = stack.widths(_REFIT_WIDTH)
    weighted = own * _neighbourhood(stack, channel) / stack.variance[channel, time]
    energy = blurred(weighted * own, widths).astype(float) + 1e-9
    residual = stack.data[channel, time] - series[at]
    missing = np.maximum(blurred(weighted * residual, widths), 0) / energy
    # Under a Gaussian window a sum has about 0.7 of the variance that it would have under a box.
    score = np.square(missing * missing * energy / (0.7 * _SIGNIFICANT**2))
    confidence = score / (score + 1) / (1 + np.square(_FAINT / energy))
    return (confidence * missing).astype(np.float32) * own


def lost_height(
    stack: Stack, estimate: np.ndarray, channel: int, time: int, *, rest: np.ndarray
) -> np.ndarray:
    """The same fit for slower events, as departures from ``rest``, each pixel's median in time.

    The estimate with the least error takes a tenth off the height of a faint transient. This gives
    a third of that back, and pays with less than a tenth of a decibel.
    """
    series, base = estimate[channel], rest[channel]
    energy, lost = np.zeros_like(base), np.zeros_like(base)
    near = _around(time, len(series))
    for other, weight in near:
        departure = series[other] - base
        weighted = departure * (weight / dict(near)[time]) / stack.variance[channel, other]
        energy += weighted * departure
        lost += weighted * (stack.data[channel, other] - series[other])
    energy, lost = (blurred(sums, stack.widths(_CELL * _REFIT_WIDTH)) for sums in (energy, lost))
    faint = _FAINT_TRANSIENT / (_neighbourhood(stack, channel) * _CELL**stack.ndim)
    return _HEIGHT * np.clip(lost / (energy + faint), 0, 1) * (series[time] - base)


class Bodies(NamedTuple):
    """What stands above its surroundings all the time. Each array is by channel and pixel."""

    shape: np.ndarray
    weighted: np.ndarray
    """The shape over the variance of the noise."""
    energy: np.ndarray
    """The product of those two, under a window."""
    error: np.ndarray
    """The standard error of the weighted noise under that window."""

    @classmethod
    def of(cls, stack: Stack, estimate: np.ndarray, rest: np.ndarray) -> Bodies:
        """The noise is read in the residual, since a law misses a small, bright cell."""
        parts = []
        for c, still in enumerate(rest):
            shape = np.maximum(still - blurred(still, stack.widths(_SURROUNDINGS)), 0)
            squares = np.zeros_like(still)
            for noisy, frame in zip(stack.data[c], estimate[c], strict=True):
                squares += np.square(noisy - frame)
            variance = blurred(squares / len(estimate[c]), stack.widths(1)) + np.float32(1e-6)
            energy, near = (stack.blurred(shape**2 / variance, _BODY / k) for k in (1, 2**0.5))
            error = np.sqrt(np.maximum(near, energy) * stack.noise_left(c, _BODY) + 1e-12)
            parts.append((shape, shape / variance, energy, error))
        return cls(*map(np.array, zip(*parts, strict=True)))


def spike_scores(
    stack: Stack, estimate: np.ndarray, channel: int, time: int, *, bodies: Bodies
) -> np.ndarray:
    """In standard errors, how far the brightness of whole bodies departs from the frames around."""
    series, others = estimate[channel], _around(time, estimate.shape[1])
    others = [(t, weight) for t, weight in others if t != time]
    usual = sum(weight * series[t] for t, weight in others) / sum(weight for _, weight in others)
    change = bodies.weighted[channel] * (stack.data[channel, time] - usual)
    return np.abs(stack.blurred(change, _BODY)) / bodies.error[channel]


def lost_spikes(
    stack: Stack,
    estimate: np.ndarray,
    channel: int,
    time: int,
    *,
    bodies: Bodies,
    scores: np.ndarray,
) -> np.ndarray:
    """The same fit for a spike that a cell shares: faint in every pixel, and plain in their sum."""
    shape, weighted, energy, _ = (part[channel] for part in bodies)
    lost = stack.blurred(weighted * (stack.data[channel, time] - estimate[channel, time]), _BODY)
    confidence = np.clip((scores[channel, time] - _SPIKE[0]) / (_SPIKE[1] - _SPIKE[0]), 0, 1)
    return confidence * lost / (energy + _DIMMEST**2) * shape


def standing_out(scores: np.ndarray) -> np.ndarray:
    """Where every frame departs, as a pulsating vessel does, none is a spike."""
    usual = sum(np.minimum(scores[:, t], _SPIKE[0]) for t in range(scores.shape[1]))
    scores /= np.maximum(usual / scores.shape[1], 1)[:, None] ** 2
    return scores
