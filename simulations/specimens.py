"""Random specimens, free of noise."""

import numpy as np
from scipy import ndimage

SIDE = 256


def smooth_field(rng, shape, width):
    field = ndimage.gaussian_filter(rng.normal(size=shape), width)
    return field / field.std()


def centre_distance(shape):
    """From the middle, in halves of the side."""
    return np.sqrt(sum(np.ix_(*(np.linspace(-1, 1, n) ** 2 for n in shape))))


def cells(rng, shape=(SIDE, SIDE)):
    """Mottled bodies, fibres and puncta, seen through a lens. From 0 to about 1."""
    bodies = (smooth_field(rng, shape, 9) > 0.4) * (0.5 + 0.1 * smooth_field(rng, shape, 3))
    fibres = np.exp(-np.square(smooth_field(rng, shape, 12) / 0.06))
    puncta = (rng.random(shape) < 4e-4) * 3.0 ** len(shape)
    return ndimage.gaussian_filter(bodies.clip(0) + 0.6 * fibres + puncta, 1.3)


def anatomy(rng, side=192):
    """Tissues of several intensities up to 1 inside a disc, and 0 outside."""
    tissue = np.digitize(smooth_field(rng, (side, side), 6), [-0.8, 0.3])
    texture = 1 + 0.04 * smooth_field(rng, (side, side), 3)
    inside = centre_distance((side, side)) < 0.8
    return ndimage.gaussian_filter(inside * texture * np.array([0.3, 0.65, 0.95])[tissue], 0.8)
