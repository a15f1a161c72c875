"""Gives brief events their light back.

Shrinkage is biased towards what the frames share, so by itself it would dim a flash or the onset
of a transient, and spread the rest over the neighbours. Both remedies read the residual, in which
a lost event is the only thing that is not noise.
"""

import numpy as np
from scipy import ndimage

from .stack import Stack

_SPOT_WIDTHS = (4.0, 2.0, 1.0)  # An octave apart, a matched filter loses at most 6 % of its SNR.
_MAYBE, _SURELY = 4.0, 5.5  # Standard errors. Noise passes the first at one spot in 16,000.
_EXTENT = 1.6  # In spot widths, how far around a detection the residual is taken back.

_REFIT_WIDTH = 2.5  # Of the neighbourhood that shares one amplitude: about a spot's.
_FRAMES = 2.0  # The standard deviation of the running mean that a frame stands out from.
_SIGNIFICANT = 2.2  # Standard errors, at which half of a correction is made.
_FAINT = 6.0  # Noise variances. What stands out by less energy is mostly noise that was let in.


def lost_spots(stack: Stack, estimate: np.ndarray, channel: int, time: int) -> np.ndarray:
    """The spots of any size that matched filters find in one frame's residual."""
    residual = stack.data[channel, time] - estimate[channel, time]
    found = np.zeros_like(residual)
    for width in _SPOT_WIDTHS:
        noise = stack.blurred(stack.variance[channel, time], width)
        noise *= stack.noise_left(channel, width)
        score = np.abs(stack.blurred(residual, width)) / np.sqrt(noise)
        if score.max() > _MAYBE:
            belief = np.clip((score - _MAYBE) / (_SURELY - _MAYBE), 0, 1)
            sides = [2 * round(extent) + 1 for extent in stack.widths(_EXTENT * width)]
            belief = stack.blurred(ndimage.maximum_filter(belief, sides), 0.6 * width)
            spots = belief * stack.blurred(residual, 0.75 * width)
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
    near = range(max(at - int(2 * _FRAMES), 0), min(at + int(2 * _FRAMES) + 1, len(series)))
    weights = np.exp(-0.5 * ((np.array(near) - at) / _FRAMES) ** 2)
    for other, weight in zip(near, weights / weights.sum(), strict=True):
        own += np.float32(weight) * (series[at] - series[other])
    # Sums over the neighbourhood, in units of the noise that a spot's band of frequencies has.
    white = stack.noise_left(channel, _REFIT_WIDTH / 2, white=True)
    grain = stack.noise_left(channel, _REFIT_WIDTH / 2) / white
    pixels = 2 ** (-stack.ndim / 2) / stack.noise_left(channel, _REFIT_WIDTH, white=True)
    weighted = own * (pixels / grain) / stack.variance[channel, time]
    energy = stack.blurred(weighted * own, _REFIT_WIDTH).astype(float) + 1e-9
    residual = stack.data[channel, time] - series[at]
    missing = np.maximum(stack.blurred(weighted * residual, _REFIT_WIDTH), 0) / energy
    # A Gaussian window leaves 2^(-ndim/2) to 1 times the variance that a box would.
    score = np.square(missing * missing * energy / (0.7 * _SIGNIFICANT**2))
    belief = score / (score + 1) / (1 + np.square(_FAINT / energy))
    return (belief * missing).astype(np.float32) * own
