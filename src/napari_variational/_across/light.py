"""Keeps each frame's light where it was."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

# Half the side of a box, by the number of axes. Applied twice it averages some 2,500 pixels, so
# the noise that comes back with the light is a fiftieth of σ.
_RADIUS = {1: 96, 2: 16, 3: 4}


def lost_light(removed: np.ndarray, claim: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    """What to add to a frame so that the total is the input's, and nearly so in any wide area.

    Blocks that move, and gains that mix frames, keep only the sum over many frames. What was
    ``removed`` goes back in proportion to ``claim``, which is zero where pixels do not count.
    """
    radius = _RADIUS[max(1, sum(size > 1 for size in removed.shape))]
    sides = [2 * round(radius / step) + 1 for step in spacing]

    def mean(values: np.ndarray) -> np.ndarray:
        return ndimage.uniform_filter(values, sides, output=float)

    lost, claims = mean(np.where(claim > 0, removed, 0)), mean(claim)
    return claim * mean(lost / np.maximum(claims, 1e-9))
