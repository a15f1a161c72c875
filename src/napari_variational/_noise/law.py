"""How the variance of the noise depends on the intensity.

The line is the Poisson-Gaussian model of Foi et al. (2008).
"""

from typing import Any, NamedTuple

import numpy as np

_BINS = 12
_TOLERANCE = 0.1  # A variance whose logarithm is out by this much costs a filter under 0.02 dB.
LEAST_SHARE = 0.02
"""The floor under a law, as a fraction of the mean variance."""


class Curve(NamedTuple):
    """The mean intensity and mean noise variance in up to 12 bins of intensity, darkest first."""

    intensity: np.ndarray
    variance: np.ndarray
    share: np.ndarray
    """The fraction of the image in each bin."""


class Law(NamedTuple):
    """``variance = gain × intensity + offset``, unless there are (intensity, variance) points."""

    gain: float
    offset: float
    points: tuple[tuple[float, ...], ...] = ()

    def at(self, intensity: Any) -> Any:
        """The variance at each intensity. Points are interpolated linearly.

        Below the first it is constant. Beyond the last it keeps its slope if that is positive.
        """
        if not self.points:
            return self.gain * intensity + self.offset
        at, variance = np.array(self.points).T
        slope = max((variance[-1] - variance[-2]) / (at[-1] - at[-2]), 0)
        values = np.interp(intensity, at, variance) + slope * np.maximum(intensity - at[-1], 0)
        return values.astype(np.result_type(intensity, np.float32))

    def converted(self, origin: float, unit: float, factor: float = 1.0) -> "Law":
        """The same law for ``y = origin + unit × x``: ``new.at(y) = factor × unit² × at(x)``."""
        gain, square = factor * self.gain * unit, factor * unit**2
        points = tuple((origin + unit * x, square * variance) for x, variance in self.points)
        return Law(gain, square * self.offset - gain * origin, points)


def ranks_of(intensity: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rank and the share of each of (cells,) intensities, both from 0 to 1.

    The rank is weighted by ``valid``. The share is ``(x − min) / (max − min)``, of valid cells.
    """
    order = np.argsort(intensity, kind="stable")
    ordered, below = intensity[order], np.r_[0, np.cumsum(valid[order], dtype=float)]
    rank = sum(below[np.searchsorted(ordered, intensity, side)] for side in ("left", "right"))
    counted = intensity[valid > valid.max() / 10]
    half = max(float(np.ptp(counted)) / 2, 1e-12)
    share = 0.5 + (intensity - (counted.min() + counted.max()) / 2) / (2 * half)
    return rank / (2 * below[-1]), share.clip(0, 1)


def bins_of(rank: np.ndarray, share: np.ndarray) -> np.ndarray:
    """(cells, 12): triangular memberships in bins of the mean of the two `ranks_of`.

    The rank gives a crowded range many bins, and the share gives a few bright cells their own.
    """
    place = (rank + share)[:, None] * (_BINS - 1) / 2
    return np.asarray(np.maximum(1 - np.abs(place - np.arange(_BINS)), 0))


def measure(intensity: np.ndarray, variance: np.ndarray, valid: np.ndarray) -> Curve:
    """Averages (cells,) arrays in the `bins_of`. Bins with under two cells' weight are dropped."""
    parts = bins_of(*ranks_of(intensity, valid)) * valid[:, None]
    parts = parts[:, parts.sum(axis=0) >= min(2 * valid.max(), parts.sum(axis=0).max())]
    counts = parts.sum(axis=0)
    means = (np.einsum("i,ij->j", values, parts) / counts for values in (intensity, variance))
    return Curve(next(means), next(means), counts / counts.sum())


def _line(curve: Curve) -> Law:
    """A line of any slope through the curve, by iteratively reweighted least squares.

    A bin's weight is about ``√share / variance^1.5``, since its error grows with its variance.
    """
    centre = float(curve.intensity @ curve.share)
    offsets, expected = curve.intensity - centre, curve.variance
    floor = LEAST_SHARE * float(curve.variance @ curve.share)
    for _ in range(4):
        weights = np.sqrt(curve.share) / (np.maximum(expected, curve.variance / 2) + floor) ** 1.5
        middle, mean = (np.average(a, weights=weights) for a in (offsets, curve.variance))
        moment = np.average(np.square(offsets - middle), weights=weights) + 1e-30
        gain = np.average((offsets - middle) * curve.variance, weights=weights) / moment
        expected = mean + gain * (offsets - middle)
    return Law(float(gain), float(mean - gain * (middle + centre)))


def _curve_points(intensity: np.ndarray, variance: np.ndarray) -> tuple[tuple[float, ...], ...]:
    """Sorted `Law.points`, extrapolated to the left if they rise that way; () if under two."""
    at, first = np.unique(intensity, return_index=True)
    points = list(zip(at.tolist(), variance[first].tolist(), strict=True))
    if len(points) < 2:
        return ()
    (left, high), (right, low) = points[:2]
    beyond = 4 * float(np.ptp(at))
    further = [(left - beyond, high + beyond * (high - low) / (right - left))]
    return tuple(further + points if high > low else points)


def spread(ratios: np.ndarray, weights: np.ndarray) -> float:
    """The weighted RMS of ``log(ratios)``, with the ratios clipped to between 0.1 and 10."""
    return float(np.average(np.log(ratios.clip(0.1, 10)) ** 2, weights=weights) ** 0.5)


def fit(
    curve: Curve, intensity: np.ndarray, variance: np.ndarray, weights: np.ndarray, detail: float
) -> tuple[Law, float]:
    """The simplest of a constant, a line and a curve that fits the cells, and the `spread` left.

    The arrays are (cells,), and ``curve`` is their `measure`. ``detail`` is the variance of the
    pixels' intensities over that of the cells' means. A filter reads the law at each pixel, so more
    detail makes a line worth having on less evidence.
    """
    mean, line = float(curve.variance @ curve.share), _line(curve)
    floor, constant = LEAST_SHARE * mean, Law(0.0, mean)
    rising = line if line.gain > 0 else constant
    if line.gain < 0:  # As in a negative. `Noise.gain` is for lines that rise.
        ends = np.array([curve.intensity[0], (floor - line.offset) / line.gain])
        line = rising._replace(points=_curve_points(ends, np.maximum(line.at(ends), floor)))
    curved = rising._replace(points=_curve_points(curve.intensity, curve.variance + floor / 4))
    misfits = {
        law: spread((variance + floor) / (np.maximum(law.at(intensity), 0) + floor), weights)
        for law in (constant, line, curved)
    }
    # An uneven level correlates with the intensity by chance, so more freedom is penalised.
    best = constant
    for law, penalty, least in (
        (line, 1.03, _TOLERANCE**2 / detail),
        (curved, 1.25, _TOLERANCE**2),
    ):
        if misfits[best] ** 2 > penalty * misfits[law] ** 2 + least:
            best = law
    # A curve keeps the line's gain only if the line achieves half its drop in squared misfit.
    is_far_from_line = (
        best is curved and 2 * misfits[line] ** 2 > misfits[constant] ** 2 + misfits[curved] ** 2
    )
    return constant._replace(points=curved.points) if is_far_from_line else best, misfits[best]
