"""Finds the angle of stripes, as a ray of the power spectrum that stands above its neighbours."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from .._frame import Frame

SURE_SCORE = 6.0
"""Among a thousand rays chance gives scores up to 4, and a specimen's grain a little more."""

_DETAIL = 9  # Pixels. Coarser shading is taken away, and contrast is evened out over twice this.
_LOWEST = 0.01  # Cycles per pixel. Lower frequencies tell no angle.
_HIGHEST = (0.45, 0.18, 0.07)  # The upper ends of the bands for fine, middling and broad stripes.
_CLIP = 3.0  # The limit on a log power's departure, so that a lattice's peaks make no ray.
_NEIGHBOURS = 15.0  # Degrees to each side. A specimen's own grain is broader than that.
_MAD_TO_SIGMA = 1.4826


class Direction(NamedTuple):
    angle: float
    """In degrees, anticlockwise from the rows."""
    score: float
    """How far its ray stands out, in standard deviations of all rays."""


def _power(plane: Frame) -> np.ndarray:
    """The power spectrum (`rfft2`) of a plane's tapered detail, divided by its local contrast.

    So one bright fibre counts no more than one stripe.
    """
    image = plane.filled().data.mean(axis=0)
    image = ((image - image.mean()) / (np.ptp(image) or 1)).astype(np.float32)
    detail = image - ndimage.uniform_filter(image, _DETAIL)
    size = ndimage.uniform_filter(np.abs(detail), 2 * _DETAIL + 1)
    detail /= size + 0.1 * size.mean() + np.finfo(np.float32).tiny
    if plane.valid is not None:
        detail *= plane.valid
    detail *= np.outer(*(_taper(n) for n in plane.shape))
    return np.abs(fft.rfft2(detail)) ** 2


def _ray_scores(rays: np.ndarray) -> np.ndarray:
    """For log powers (radii, angles), each angle's mean less the median of nearby angles' means.

    The unit is a robust standard deviation of that difference over all angles.
    """
    means = rays.mean(axis=0, dtype=float)
    means -= ndimage.median_filter(means, int(len(means) * _NEIGHBOURS / 90) | 1, mode="wrap")
    return means / max(_MAD_TO_SIGMA * float(np.median(np.abs(means))), 1e-9)


def _taper(size: int) -> np.ndarray:
    """Tukey's window, over 15 % at each end. SciPy's takes half a second to import."""
    from_end = 0.5 - np.abs(np.linspace(-0.5, 0.5, size))
    return np.square(np.sin(np.pi / 2 * np.minimum(from_end / 0.15, 1)))


def find_direction(planes: list[Frame]) -> Direction:
    """The angle whose ray in the planes' summed spectrum scores best, in any of `_HIGHEST`.

    The planes have one shape. The angle allows for their spacing, and is in [0, 180).
    """
    shape, spacing = planes[0].shape, planes[0].spacing
    power = sum(map(_power, planes), np.zeros((), np.float32))
    logs = np.log(power + 1e-9 * power.mean() + np.finfo(np.float32).tiny)
    count = 4 * (max(shape) // 2)  # A step moves a ray by less than a bin, and both axes are rays.
    angles = np.pi * np.arange(count) / count
    radii = np.arange(_LOWEST, _HIGHEST[0], 1 / max(shape))[:, None]
    places = [radii * np.cos(angles) * shape[0] % shape[0], radii * np.sin(angles) * shape[1]]
    rays = ndimage.map_coordinates(np.vstack([logs, logs[:1]]), places, order=1, mode="nearest")
    rays -= np.median(rays, axis=1, keepdims=True)
    np.clip(rays, -_CLIP, _CLIP, out=rays)
    scores = max((_ray_scores(rays[radii[:, 0] < top]) for top in _HIGHEST), key=np.max)
    best = int(scores.argmax())
    if scores[best] <= 0:
        return Direction(0.0, 0.0)
    # The centroid of the peak's upper half, since short stripes give it a broad and ragged top.
    around = np.roll(scores, count // 2 - best) - scores[best] / 2
    labels, _ = ndimage.label(around > 0)
    (centre,) = ndimage.center_of_mass(around, labels, labels[count // 2])
    turn = np.pi * (best + centre - count // 2) / count
    square = np.pi / 2 * round(turn / (np.pi / 2))
    if abs(turn - square) * max(shape) < 1:  # Less than a pixel over the image: along an axis.
        turn = square
    angle = np.degrees(np.arctan2(np.sin(turn) * spacing[0], np.cos(turn) * spacing[1]))
    return Direction(round(float(angle), 3) % 180, float(scores[best]))
