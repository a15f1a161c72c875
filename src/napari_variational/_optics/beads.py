"""Measures the point spread function on an image of beads."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .. import _checks
from .._messages import bad_argument, bad_image
from .psf import above_background, background_of, full_widths

_CLEAR = 8.0  # Standard deviations of the blurred noise, by which a bead stands out.
_DIMMEST = 0.15  # Of a bright bead's height. Its rings are lower than this.
_LATERAL, _AXIAL = 3.5, 3.0  # Half the PSF's size, in full widths at half maximum.
_NEAREST_END = 1.0  # In those widths, how near a bead may lie to the end of an axis.
_BRIGHTEST = 1.5  # Times the usual bead's light. Two beads in one place have twice as much.
_UNLIKE = 2.0  # Times the usual distance between a bead's shape and the median shape.
_ALIKE = 0.04  # A distance that is never too much, as a share of the median shape's norm.


def _peaks(smooth: np.ndarray, least: float, widths: np.ndarray) -> np.ndarray:
    """The places (count, axes) of the local maxima above ``least``, the highest first."""
    is_top = smooth == ndimage.maximum_filter(smooth, 2 * (widths // 2).astype(int) + 1)
    tops, count = ndimage.label(is_top & (smooth > least))  # A flat top is one peak.
    places = np.array(ndimage.maximum_position(smooth, tops, range(1, count + 1)), int)
    places = places.reshape(-1, smooth.ndim)
    return np.asarray(places[np.argsort(-smooth[*places.T], kind="stable")])


def _alone(places: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Which places have no other one within the box of that half-size around them."""
    from scipy import spatial  # It is slow to import, and nothing else needs it.

    distances = spatial.KDTree(places / reach).query(places / reach, [2], p=np.inf)[0]
    return np.asarray(distances[:, 0] > 1)


def _cut(values: np.ndarray, place: np.ndarray, half: np.ndarray) -> np.ndarray:
    """The box of ``2 half + 1`` pixels around a place, with NaN where the image ends."""
    start, stop = np.maximum(place - half, 0), np.minimum(place + half + 1, values.shape)
    missing = np.c_[start - (place - half), place + half + 1 - stop]
    return np.pad(values[*map(slice, start, stop)], missing, constant_values=np.nan)


def _centred(
    values: np.ndarray, smooth: np.ndarray, place: np.ndarray, half: np.ndarray
) -> np.ndarray:
    """`_cut`, shifted to the vertex of a parabola through the logarithm of the top."""
    top, offsets = np.log(np.fmax(_cut(smooth, place, np.ones_like(half)), 1e-30)), []
    for axis in range(values.ndim):
        before, here, after = np.moveaxis(top, axis, 0)[:, *[1] * (values.ndim - 1)]
        offsets.append(np.clip((after - before) / (2 * (2 * here - before - after) + 1e-30), -1, 1))
    box = _cut(values, place, half)
    shifted = ndimage.shift(np.nan_to_num(box), np.negative(offsets), mode="nearest")
    return np.where(ndimage.binary_dilation(np.isnan(box)), np.nan, shifted)


def _single(beads: np.ndarray, core: tuple[slice, ...]) -> np.ndarray:
    """Which of the beads have the usual light and the usual shape within ``core``."""
    cores = np.nan_to_num(beads[:, *core]).reshape(len(beads), -1)
    light = cores.sum(axis=1)
    shapes = cores / light[:, None]
    usual = np.median(shapes, axis=0)
    distances = np.linalg.norm(shapes - usual, axis=1) / np.linalg.norm(usual)
    is_alike = distances <= max(_UNLIKE * np.quantile(distances, 0.4), _ALIKE)
    return np.asarray(is_alike & (light <= _BRIGHTEST * np.quantile(light[is_alike], 0.4)))


def bead_psf(image: ArrayLike, spacing: Sequence[float] | None = None) -> np.ndarray:
    """Measure the point spread function on an image of beads that are too small to be resolved.

    The beads are found, centred to a fraction of a pixel, and averaged, and the background is
    subtracted. Those that touch a neighbour or the border are left out, and so are clumps, which
    are brighter than the others or of another shape.

    Parameters
    ----------
    image
        One channel, as (Y, X) or (Z, Y, X). It should not be saturated.
    spacing
        The distance between pixels along each axis, in any one unit. It only helps to find beads.

    Returns
    -------
    numpy.ndarray
        On the image's grid. It sums to 1, and has its centre at ``shape // 2``.

    Examples
    --------
    >>> import numpy as np, napari_variational as nv
    >>> from scipy import ndimage
    >>> beads = np.zeros((128, 128))
    >>> beads[20::40, 20::40] = 9000
    >>> counts = np.random.default_rng(0).poisson(100 + ndimage.gaussian_filter(beads, 1.5))
    >>> round(float(nv.bead_psf(counts).max()), 2)
    0.07
    """
    values = np.asarray(image)
    if values.dtype.kind not in "iuf" or values.ndim not in (2, 3) or not values.size:
        complaint = f"has shape {values.shape} and type {values.dtype}."
        raise bad_argument("image", complaint, "Give one channel of beads, as YX or ZYX.")
    if not np.isfinite(values).all():
        raise bad_argument("image", "holds NaN or infinity.", "Crop those pixels off.")
    given = [1] * values.ndim if spacing is None else spacing
    steps = np.array(_checks.numbers("spacing", given, 0, above=True))
    if len(steps) != values.ndim:
        raise bad_argument("spacing", f"has {len(steps)} numbers.", "Give one for each axis.")
    values = values.astype(np.float32 if values.itemsize < 4 else float)
    smooth = ndimage.gaussian_filter(values, (steps.min() / steps) ** 0.5)
    level, error = background_of(smooth)
    values, smooth = values - level, smooth - level
    places = _peaks(smooth, _CLEAR * error, np.full(values.ndim, 3))
    if not len(places):
        raise bad_image("No bead stands out of the noise.", "Use brighter beads, or more light.")
    bright = places[smooth[*places.T] > 0.4 * np.quantile(smooth[*places[:20].T], 0.75)][:20]
    widths = np.median([full_widths(smooth, place) for place in bright], axis=0)
    places = _peaks(smooth, max(_CLEAR * error, _DIMMEST * np.median(smooth[*bright.T])), widths)
    reach = np.array([_AXIAL, _LATERAL, _LATERAL][-values.ndim :])
    half = np.minimum(np.ceil(reach * widths).astype(int), np.array(values.shape) - 1)
    room = np.minimum(places, np.array(values.shape) - 1 - places)
    places = places[_alone(places, half + widths) & (room >= _NEAREST_END * widths).all(axis=1)]
    if not len(places):
        raise bad_image(
            "Every bead touches another one or the border.",
            "Dilute the beads, and begin and end a stack well out of focus.",
        )
    beads = np.array([_centred(values, smooth, place, half) for place in places])
    core = np.minimum(np.ceil(1.5 * widths).astype(int), half)
    beads = beads[_single(beads, tuple(map(slice, half - core, half + core + 1)))]
    heights = np.isfinite(beads) * beads[:, *half].reshape(-1, *[1] * values.ndim)
    mean = np.nansum(beads, axis=0) / np.maximum(heights.sum(axis=0), 1e-30)
    noise = 1.4826 * np.median(np.abs(np.diff(mean)[np.diff(mean) != 0])) / 2**0.5
    psf = above_background(mean, 0.0, float(noise))
    return np.asarray(psf / psf.sum(), float)
