"""Extra smoothing where speckle is as strong as the signal, and its tail misleads the pilot."""

import numpy as np

from ..._kernels.blur import blurred
from ..._noise.description import Noise, grain, speckle_linearity

_WIDTH = 1.5  # The σ of the local mean, in square roots of the grain's width.
_FINE = 0.45  # The share of that width below which the result loses its detail.
_MEAN = 0.4  # The share of the local mean in what the result moves towards.


def smooth_speckle(
    data: np.ndarray,
    image: np.ndarray,
    variance: np.ndarray,
    zero: float,
    noise: Noise,
    spacing: tuple[float, ...],
) -> None:
    """Move ``image`` in place towards a mixture of its own blur and the data's local mean m.

    It moves by the share ``min(2 variance / (m − zero)², 1)``, times `speckle_linearity`. The
    arrays have the frame's spatial shape, and ``zero`` is their value for an intensity of 0.
    """
    if linearity := speckle_linearity(noise):
        widths = np.divide(_WIDTH * grain(noise) ** 0.5, spacing)
        mean, soft = blurred(data, widths.tolist()), blurred(image, (_FINE * widths).tolist())
        contrast = np.minimum(2 * variance / (np.square(mean - zero) + 1e-12), 1)
        image += linearity * contrast * (soft + _MEAN * (mean - soft) - image)
