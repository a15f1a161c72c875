"""Recognises speckle, the interference grain of OCT and ultrasound (Goodman 1976)."""

import numpy as np
from scipy import ndimage

from .._frame import Frame
from .law import Curve, Law
from .patches import windows
from .planes import as_planes

_WINDOW = (1, 9, 9)
# Fully developed speckle has a skew of 0.63 in amplitude and -1.14 in its logarithm. A display
# range that cuts off the dark tail leaves about half of that.
_SKEWED = 0.3
_TEXTURED = 1.6  # Over this many times the noise's variance, the skew may be the specimen's.
_SLOPED = 0.3  # The same for the local mean, which keeps a tenth of coarse speckle's variance.
_FEWEST = 9


def _skew(frames: list[Frame], curve: Curve) -> float:
    """The median skew of the neighbourhoods that hold little but noise, or 0 if few do."""
    skews = []
    for frame in frames:
        planes = as_planes(frame.data[0], frame.spacing)
        if min(planes.shape[1:]) < 16:
            continue
        smooth = ndimage.uniform_filter(planes, _WINDOW)
        rest = planes - smooth
        if frame.valid is not None:
            rest[~as_planes(frame.valid, frame.spacing)] = np.nan
        cells = windows(rest, (16, 16), 16).reshape(-1, 256)
        squares = np.square(cells)
        variances, means = squares.mean(axis=1), windows(planes, (16, 16), 16).mean(axis=(3, 4))
        expected = np.interp(means.ravel(), curve.intensity, curve.variance)
        skew = (squares * cells).mean(axis=1) / (variances + 1e-20) ** 1.5
        # An edge beside a cell skews it too, and shows in the local mean.
        is_flat = windows(smooth, (16, 16), 16).var(axis=(3, 4)).ravel() < _SLOPED * expected
        is_plain = is_flat & (variances < _TEXTURED * expected)
        skews.append(np.where(is_plain, skew, np.nan)[variances > 0])
    each = np.concatenate([np.empty(0), *skews])
    plain = each[np.isfinite(each)]
    return float(np.median(plain)) if len(plain) >= max(_FEWEST, len(each) / 3) else 0.0


def _power(curve: Curve, floor: float, least: float = 0.0) -> float:
    """The variance goes as this power of the intensity, in the bins from ``least`` of the top.

    It is 0 for added noise, 1 for shot noise and 2 for speckle.
    """
    above = np.maximum(curve.intensity - floor, 1e-20)
    rows = above >= min(least * above[-1], above[-3])
    logarithms = np.log([above[rows], curve.variance[rows]])
    covariance = np.cov(logarithms, aweights=curve.error[rows] ** -2, ddof=0)
    return float(covariance[0, 1] / (covariance[0, 0] + 0.01))


def squared_beyond(law: Law, curve: Curve, zero: float) -> Law:
    """The law of linear speckle, a square that goes on beyond the intensities that were read."""
    if len(curve.intensity) < 3 or _power(curve, zero) < 1.4 or curve.intensity[0] <= zero:
        return law
    ratios = curve.variance / (curve.intensity - zero) ** 2
    contrast = np.exp(np.average(np.log(ratios), weights=curve.error**-2))
    above = np.geomspace(curve.intensity[0] - zero, 8 * (curve.intensity[-1] - zero), 24)
    return law._replace(
        points=tuple(zip((zero + above).tolist(), (contrast * above**2).tolist(), strict=True))
    )


def is_speckle(frames: list[Frame], curve: Curve, zero: float) -> bool:
    """Whether σ is in proportion to the intensity, or is constant with a long dark tail."""
    if len(curve.intensity) < 3:
        return False
    floor = min(float(frame.values()[0].min()) for frame in frames)
    if np.mean(frames[0].values()[0] == floor) > 0.9:  # Those are single photons.
        return False
    if (power := _power(curve, floor)) > 1.5:
        # Over a baseline, shot noise rises as fast at first, but not in the bright parts.
        starts_at_zero = -1e-5 < floor - zero < (curve.intensity[0] - zero) / 4
        return (
            starts_at_zero and _power(curve, floor, 0.15) > 1.4 and _skew(frames, curve) > _SKEWED
        )
    return power < 0.5 and _skew(frames, curve) < -_SKEWED
