"""Fills single pixels from their neighbours, by a spline under tension.

The energy is that of Smith and Wessel (1990).
"""

import numpy as np
from scipy import ndimage

from .._kernels.neighbours import relax_holes


def fill(image: np.ndarray, holes: np.ndarray, spacing: tuple[float, ...]) -> None:
    """Fills the ``holes`` of a spatial array in place, within the range of its other pixels.

    From the mean of each hole's valid neighbours, 10 or 40 sweeps reduce ``‖Δu‖² + ‖∇u‖²``.
    """
    low, high = image.min(where=~holes, initial=np.inf), image.max(where=~holes, initial=-np.inf)
    image[holes] = low
    weight = ndimage.uniform_filter((~holes).astype(np.float32), 3, mode="mirror")[holes]
    nearby = ndimage.uniform_filter(image - low, 3, mode="mirror")[holes]
    image[holes] = np.where(
        weight > 0.01, low + nearby / np.maximum(weight, 0.01), image[~holes].mean()
    )
    lead = (None,) * (3 - image.ndim)
    couplings = np.r_[[0.0] * len(lead), np.power(spacing, -2.0)]
    volume = np.ascontiguousarray(image[lead])
    curvature = sum(
        ndimage.correlate1d(volume, [c, -2 * c, c], axis, mode="nearest")
        for axis, c in enumerate(couplings)
    )
    sweeps = 40 if holes.mean() > 0.05 else 10
    relax_holes(volume, curvature, np.argwhere(holes[lead]), couplings, 1.0, sweeps)
    image[holes] = np.clip(volume[holes[lead]], low, high)
