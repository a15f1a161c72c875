"""How the variance of the noise depends on the intensity."""

from typing import Any, NamedTuple

import numpy as np

from .patches import ROUNDING

_SMALLEST_BIN = 24
_MOST_BINS = 16
_SLACK = 1.15  # Patches that are this much rougher than their noise still count as flat.
_DETECTOR = 0.03  # No detector is linear to better than this, however many pixels are read.
SURE = 2.33  # Standard errors. Chance passes it in one image of a hundred.
_MATTERS = 1.4  # Filters lose under 0.1 dB when a variance is wrong by less than this factor.


class Curve(NamedTuple):
    """The noise in bins of similar intensity."""

    intensity: np.ndarray
    variance: np.ndarray
    support: np.ndarray
    """The degrees of freedom behind each variance."""
    share: np.ndarray
    """The fraction of the image in each bin."""
    flatness: np.ndarray
    """1 where the patches that were read look like noise alone, and less where none does."""

    @property
    def error(self) -> np.ndarray:
        """The relative standard error of each variance."""
        return np.sqrt(2 / np.maximum(self.support, 1e-9) + _DETECTOR**2)


class Law(NamedTuple):
    """A line, and the points of a curve that replaces it where the data bends away."""

    gain: float
    offset: float
    points: tuple[tuple[float, ...], ...] = ()

    def at(self, intensity: Any) -> Any:
        """Beyond the last point, the variance goes on as between the last two, or stays."""
        if not self.points:
            return self.gain * intensity + self.offset
        at, variance = np.array(self.points).T
        slope = max((variance[-1] - variance[-2]) / (at[-1] - at[-2]), 0)
        values = np.interp(intensity, at, variance) + slope * np.maximum(intensity - at[-1], 0)
        return values.astype(np.result_type(intensity, np.float32))

    def converted(self, origin: float, unit: float, factor: float = 1.0) -> "Law":
        """For the intensities ``origin + unit × x``, and ``factor`` times the variance."""
        gain, square = factor * self.gain * unit, factor * unit**2
        points = tuple((origin + unit * x, square * variance) for x, variance in self.points)
        return Law(gain, square * self.offset - gain * origin, points)


def _bins(mean: np.ndarray) -> list[np.ndarray]:
    """Bins of equal count, split again at equal widths so that a few bright patches get theirs."""
    order = np.argsort(mean, kind="stable")
    ordered, count = mean[order], int(np.clip(len(mean) // (6 * _SMALLEST_BIN), 3, _MOST_BINS))
    # The odd fractions keep an edge off the means of whole-numbered data, where rounding decides.
    even = ordered[0] + np.ptp(ordered) * (np.arange(1, count) + 1e-3 * np.pi) / count
    cuts = {*np.searchsorted(ordered, even), *(np.arange(1, count) * len(mean) // count)}
    kept = [0]
    for cut in sorted(cuts):
        if min(cut - kept[-1], len(mean) - cut) >= _SMALLEST_BIN:
            kept.append(int(cut))
    return np.split(order, kept[1:])


def measure(
    mean: np.ndarray, noise: np.ndarray, structure: np.ndarray, evenness: np.ndarray, freedom: float
) -> Curve:
    """The variance in each bin, from the patches that are no rougher than noise would be.

    ``structure`` picks them and ``noise`` is read in them. The two are independent, so choosing
    the flattest patches does not choose the weakest noise (Ponomarenko et al. 2007). ``evenness``
    is 1 for Gaussian coefficients, and less where a few hold the power, as at an edge.
    """
    points = []
    for members in _bins(mean):
        order = np.argsort(structure[members], axis=None, kind="stable")
        rough, readings = structure[members].ravel()[order], noise[members].ravel()[order]
        averages = np.cumsum(readings, dtype=float) / np.arange(1, len(order) + 1)
        count = min(max(len(order) // 12, 16), len(order))
        for _ in range(2):
            count = max(count, int(np.searchsorted(rough, _SLACK * averages[count - 1])))
        variance, chosen = max(averages[count - 1], ROUNDING), members[order[:count] // 2]
        # Where even the flattest patches are rough, the reading counts for less.
        flatness = min(1.0, _SLACK**2 * variance / max(structure[chosen].mean(), 1e-30))
        flatness *= min(1.0, _SLACK * evenness[chosen].mean()) ** 2
        intensity = mean[chosen].mean(dtype=float)
        points.append(
            (intensity, variance, count * freedom * flatness**2, len(members) / len(mean), flatness)
        )
    return Curve(*np.array(points).T)


def _line(curve: Curve, sloped: bool) -> tuple[Law, float]:
    """A robust fit with errors in proportion to the variance, and the error of its gain."""
    centre = float(curve.intensity @ curve.share)
    width = float(np.ptp(curve.intensity)) or 1.0
    design = np.stack([np.ones_like(curve.intensity), (curve.intensity - centre) / width], axis=1)
    design = design[:, : 1 + sloped]
    typical = float(np.median(curve.variance))
    expected, trust = curve.variance, np.ones_like(curve.variance)
    for _ in range(12):
        error = curve.error * (np.maximum(expected, 0) + _DETECTOR * typical)
        scaled = design * (trust / error)[:, None]
        solution = np.linalg.lstsq(scaled, curve.variance * trust / error, rcond=None)[0]
        expected = design @ solution
        trust = (1 + ((curve.variance - expected) / (2.4 * error)) ** 2) ** -0.5  # Cauchy's weight.
    if not sloped:
        return Law(0.0, float(solution[0])), 0.0
    gain = float(solution[1]) / width
    uncertainty = float(np.sqrt(np.linalg.pinv(scaled.T @ scaled)[1, 1])) / width
    return Law(gain, float(solution[0]) - gain * centre), uncertainty


def _smoothed(curve: Curve) -> tuple[tuple[float, float], ...]:
    """The curve with its uncertain points drawn towards their neighbours (Whittaker 1923)."""
    trust, steps = (
        (curve.flatness**4 / curve.error) ** 2 + 1e-9,
        np.diff(np.eye(len(curve.error)), axis=0),
    )
    # Neighbouring bins are expected to differ by less than a factor that matters.
    stiffness = steps.T @ steps / np.log(_MATTERS) ** 2
    logarithms = np.linalg.solve(np.diag(trust) + stiffness, trust * np.log(curve.variance))
    at, first = np.unique(curve.intensity, return_index=True)
    return tuple(zip(at.tolist(), np.exp(logarithms[first]).tolist(), strict=True))


def fit(curve: Curve, insist: bool = False) -> Law:
    """The simplest of a constant, a rising line and a free curve that the data allows.

    Each must beat the one before beyond doubt, and by enough to matter. ``insist`` takes the
    line on weaker evidence, for a user who knows that there is shot noise.
    """
    law = _line(curve, sloped=False)[0]
    if np.ptp(curve.intensity) == 0:
        return law
    line, uncertainty = _line(curve, sloped=True)
    dark, bright = line.at(curve.intensity[[0, -1]])
    if line.gain > SURE * uncertainty / (1 + insist) and (insist or bright > _MATTERS * dark):
        law = line
    misfit = np.abs(np.log(np.maximum(law.at(curve.intensity), 1e-30) / curve.variance))
    departs = (misfit > np.log(_MATTERS) / 2 + SURE * curve.error) & (curve.flatness > 1 / _MATTERS)
    is_bent = curve.share[departs].sum() > 1 / _MOST_BINS
    return law._replace(points=_smoothed(curve)) if is_bent else law


def lowered(law: Law, curve: Curve) -> Law:
    """The law's line, through the quieter bins. Where texture is everywhere, it can only add."""
    line = law._replace(points=())
    ratios = curve.variance / np.maximum(line.at(curve.intensity), ROUNDING)
    factor = np.quantile(ratios, 0.2, weights=curve.share, method="inverted_cdf")
    return line.converted(0, 1, min(float(factor), 1.0))


def has_hump(variances: list[float]) -> bool:
    """Whether both ends of a curve lie well below its top."""
    return max(variances) > _MATTERS**2 * max(variances[0], variances[-1])
