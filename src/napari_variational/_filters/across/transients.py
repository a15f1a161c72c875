"""Restores the amplitude of brief events, and keeps them from leaking into other frames.

Shrinkage is biased towards what the frames share, so by itself it would dim a flash or the onset
of a transient, and spread the rest over the neighbours. In the residual, a lost event is
the only thing that is not noise.

Refitting a biased estimate to the data follows Deledalle et al. (2017).

The functions of ``(stack, estimate, channel, time)`` return one frame, in the stack's units unless
they say otherwise. ``r`` is the residual, data − estimate, and σ² the noise's variance.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._kernels.blur import blurred
from .stack import Stack

_SPOT_WIDTHS = (4.0, 2.0, 1.0)  # Gaussian σ in pixels. An octave apart, at most 6 % of SNR is lost.
_RAMP_START, _RAMP_END = 4.0, 5.5  # Standard errors. Noise passes 4 at one spot in 16,000.
_EXTENT = 1.6  # In spot widths, how far around a detection the residual is taken back.

_REFIT_WIDTH = 2.5  # Pixels. The σ of the window that shares one amplitude: about a spot's.
_FRAMES = 2.0  # The σ, in frames, of the running mean that a frame is compared with.
_SIGNIFICANT = 2.2  # Standard errors, at which half of a correction is made.
_FAINT = 6.0  # Noise variances. A departure with less energy is mostly noise left in the estimate.

_WIDENING = 1.6  # Times `_REFIT_WIDTH`. A transient has one amplitude over about a soma.
_FAINT_TRANSIENT = 18.0  # As `_FAINT`, for that wider neighbourhood over several frames.
_HEIGHT = 0.5  # Of the fit. All of it would overshoot, since it also fits the noise that is left.

_BODY, _SURROUNDINGS = 5.0, 10.0  # Pixels. The σ of a body's window, and of its background.
_SPIKE = (2.4, 3.4)  # Standard errors. Bodies are few, so this takes less than a spot anywhere.
_DIMMEST = 0.1  # In σ. A shape that is fainter on average is the noise of the median.

_FLICKER = 3.0  # Noise variances. A spot that differs from the median by less is mostly noise.
_SPREAD_WEIGHT = 1.5  # On the neighbours' squared spread, which shows that the scene is moving.


def _neighbourhood(stack: Stack, channel: int) -> float:
    """The independent noise samples under a Gaussian of peak 1 and width w = `_REFIT_WIDTH`.

    That is ``(2π w²)^(axes / 2)`` pixels, over the area of the noise's grain.
    """
    white = stack.noise_left(channel, _REFIT_WIDTH / 2, white=True)
    grain = stack.noise_left(channel, _REFIT_WIDTH / 2) / white
    return 2 ** (-stack.ndim / 2) / stack.noise_left(channel, _REFIT_WIDTH, white=True) / grain


def _around(at: int, length: int) -> list[tuple[int, np.float32]]:
    """The frames near one, with Gaussian weights that add up to 1."""
    near = range(max(at - int(2 * _FRAMES), 0), min(at + int(2 * _FRAMES) + 1, length))
    weights = np.exp(-0.5 * ((np.array(near) - at) / _FRAMES) ** 2)
    return list(zip(near, (weights / weights.sum()).astype(np.float32), strict=True))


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
    energy = blurred(power, stack.widths(_REFIT_WIDTH)) * (
        _neighbourhood(stack, channel) / _FLICKER
    )
    return departure / (1 + np.square(np.minimum(energy, 1e6)))


def lost_spots(stack: Stack, estimate: np.ndarray, channel: int, time: int) -> np.ndarray:
    """The smoothed residual around the spots that Gaussian matched filters detect in it.

    Widths go from large to small. The share taken rises from `_RAMP_START` to `_RAMP_END`.
    """
    residual = stack.data[channel, time] - estimate[channel, time]
    found = np.zeros_like(residual)
    for width in _SPOT_WIDTHS:
        noise = stack.blurred(stack.variance[channel, time], width)
        noise *= stack.noise_left(channel, width)
        score = np.abs(stack.blurred(residual, width))
        score /= np.sqrt(noise)
        if score.max() > _RAMP_START:
            confidence = np.clip((score - _RAMP_START) / (_RAMP_END - _RAMP_START), 0, 1)
            sides = [2 * round(extent) + 1 for extent in stack.widths(_EXTENT * width)]
            confidence = stack.blurred(ndimage.maximum_filter(confidence, sides), 0.6 * width)
            spots = confidence * stack.blurred(residual, 0.75 * width)
            found += spots
            residual -= spots
    return found


def lost_amplitude(stack: Stack, estimate: np.ndarray, channel: int, time: int) -> np.ndarray:
    """The local least-squares correction ``a × d``, with ``a = max(Σ d r / σ², 0) / (Σ d² / σ²)``.

    ``d`` is the frame less its running mean in time, or over channels if there is one time point.
    Sums are over `_REFIT_WIDTH`. ``a`` is damped where it is insignificant or ``d`` is faint.
    """
    series, at = (estimate[channel], time) if estimate.shape[1] > 1 else (estimate[:, 0], channel)
    departure = np.zeros_like(series[at])
    for other, weight in _around(at, len(series)):
        departure += weight * (series[at] - series[other])
    widths = stack.widths(_REFIT_WIDTH)
    weighted = departure * _neighbourhood(stack, channel) / stack.variance[channel, time]
    energy = blurred(weighted * departure, widths).astype(float) + 1e-9
    residual = stack.data[channel, time] - series[at]
    missing = np.maximum(blurred(weighted * residual, widths), 0) / energy
    # Under a Gaussian window a sum has about 0.7 of the variance that it would have under a box.
    score = np.square(missing * missing * energy / (0.7 * _SIGNIFICANT**2))
    confidence = score / (score + 1) / (1 + np.square(_FAINT / energy))
    return (confidence * missing).astype(np.float32) * departure


def lost_height(
    stack: Stack, estimate: np.ndarray, channel: int, time: int, *, rest: np.ndarray
) -> np.ndarray:
    """`lost_amplitude` for slower events: ``d`` is the frame less ``rest``, the median in time.

    The sums are wider and span nearby frames, and ``a`` is clipped to [0, 1] and times `_HEIGHT`.
    Shrinkage takes a tenth off a faint transient. This restores a third of that, for under 0.1 dB.
    """
    series, base = estimate[channel], rest[channel]
    energy, lost = np.zeros_like(base), np.zeros_like(base)
    near = _around(time, len(series))
    for other, weight in near:
        departure = series[other] - base
        weighted = departure * (weight / dict(near)[time]) / stack.variance[channel, other]
        energy += weighted * departure
        lost += weighted * (stack.data[channel, other] - series[other])
    widths = stack.widths(_WIDENING * _REFIT_WIDTH)
    energy, lost = blurred(energy, widths), blurred(lost, widths)
    faint = _FAINT_TRANSIENT / (_neighbourhood(stack, channel) * _WIDENING**stack.ndim)
    return _HEIGHT * np.clip(lost / (energy + faint), 0, 1) * (series[time] - base)


class Bodies(NamedTuple):
    """Objects, such as somata, that are always above their surroundings, as (channels, *shape)."""

    shape: np.ndarray
    """The median in time less its local background, or 0 if that is negative."""
    weighted: np.ndarray
    """The shape over the variance of the noise."""
    energy: np.ndarray
    """The product of those two, under a window."""
    error: np.ndarray
    """The standard error of the weighted noise under that window."""

    @classmethod
    def of(cls, stack: Stack, estimate: np.ndarray, rest: np.ndarray) -> Bodies:
        """From the median ``rest``. Noise is read in the residual: a law misses small bodies."""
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
    """The z-score of the data less the nearby frames' estimates, projected on `Bodies.shape`."""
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
    """`lost_amplitude` for a whole body: ``d`` is `Bodies.shape`, and ``a`` has either sign.

    It finds spikes too faint for any one pixel, and is faded in as ``scores`` crosses `_SPIKE`.
    """
    shape, weighted, energy, _ = (part[channel] for part in bodies)
    lost = stack.blurred(weighted * (stack.data[channel, time] - estimate[channel, time]), _BODY)
    confidence = np.clip((scores[channel, time] - _SPIKE[0]) / (_SPIKE[1] - _SPIKE[0]), 0, 1)
    return confidence * lost / (energy + _DIMMEST**2) * shape


def standing_out(scores: np.ndarray) -> np.ndarray:
    """Divide ``scores`` in place by the square of their clipped mean in time, if that is over 1.

    So a place where every frame departs, such as a pulsating vessel, has no spikes.
    """
    usual = sum(np.minimum(scores[:, t], _SPIKE[0]) for t in range(scores.shape[1]))
    scores /= np.maximum(usual / scores.shape[1], 1)[:, None] ** 2
    return scores
