"""The variance of the noise at each intensity, and the line through it."""

from typing import Any, NamedTuple

import numpy as np

from .patches import SIZE, Patches

_ROW, _COLUMN = np.divmod(np.arange(SIZE * SIZE), SIZE)
RADIUS = np.hypot(_ROW, _COLUMN)
"""The frequency of each coefficient, in half periods per patch."""
SYMMETRY = 2 * (_ROW % 2) + _COLUMN % 2
"""Coefficients of different symmetry are independent, however the noise is correlated."""

_SMALLEST_BIN = 24
_MOST_BINS = 16


class Curve(NamedTuple):
    """The noise in bins of similar intensity."""

    intensity: np.ndarray
    variance: np.ndarray
    support: np.ndarray
    """The coefficients behind each variance."""
    share: np.ndarray
    """The fraction of the image in each bin."""


class Line(NamedTuple):
    gain: float
    offset: float

    def at(self, intensity: Any) -> Any:
        return self.gain * intensity + self.offset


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


class _Bands(NamedTuple):
    """Weights on the coefficients: to tell a flat patch, and to read its noise in two ways."""

    structure: np.ndarray
    noise: np.ndarray
    finest: np.ndarray


def _bands(spectrum: np.ndarray) -> list[_Bands]:
    if np.ptp(spectrum) < 1e-6:
        return [_Bands((RADIUS > 1) & (RADIUS < 6), RADIUS >= 6, RADIUS > 7.2)]
    # Correlated noise has no fine band of its own, so the two checkerboard halves take turns.
    even = np.isin(SYMMETRY, (0, 3))
    has_enough = spectrum[RADIUS > 2.9].sum() > 0.2 * spectrum.sum()
    loud = spectrum * ((2.9 if has_enough else 1.9) < RADIUS)
    return [
        _Bands(~half & (RADIUS > 1) & (spectrum > 0.15), loud * half, loud * half)
        for half in (even, ~even)
    ]


def measure(patches: Patches, rows: np.ndarray, spectrum: np.ndarray) -> tuple[Curve, np.ndarray]:
    """The variance in each bin, and the flat patches that it was read from.

    Some coefficients tell whether a patch is flat, and others give the variance. Since the two
    are independent, choosing the flattest patches does not choose the weakest noise.
    """
    power, mean = patches.coefficients[rows] ** 2 / spectrum, patches.mean[rows]
    bins, curves, flat = _bins(mean), [], []
    turns = _bands(spectrum)
    leeway = 1.15 if len(turns) == 1 else 0.9
    for bands in turns:
        structure, noise, finest = (power @ (band / band.sum()) for band in bands)
        points = []
        for members in bins:
            members = members[np.argsort(structure[members], kind="stable")]
            chosen = members[: max(len(members) // 12, 8)]
            for _ in range(2):  # Admit every patch that is no rougher than noise of that level.
                limit = leeway * noise[chosen].mean()
                chosen = members[: max(len(chosen), np.searchsorted(structure[members], limit))]
            variance = noise[chosen].mean()
            support = len(chosen) * bands.noise.sum() ** 2 / np.sum(bands.noise**2)
            # Noise is as strong in the finest coefficients as in fine ones, and structure is not.
            purity = finest[chosen].mean() / max(variance, 1e-300)
            if purity < 1 - 2 * np.sqrt(2 * patches.overlap / support):
                variance, support = finest[chosen].mean(), support * purity**6 / 2
            # Where even the flattest patches are rough, the reading counts for less.
            support *= min(1.0, 1.5 * variance / max(structure[chosen].mean(), 1e-300)) ** 0.5
            points.append((mean[chosen].mean(), variance, support, len(members) / len(rows)))
            flat.append(rows[chosen])
        curves.append(np.array(points).T)
    return Curve(*np.mean(curves, axis=0)), np.concatenate(flat)


def fit(curve: Curve, overlap: float, sloped: bool) -> tuple[Line, float]:
    """A robust fit with errors in proportion to the variance, and the error of its gain."""
    centre = float(curve.intensity @ curve.share)
    width = float(np.ptp(curve.intensity)) or 1.0
    design = np.stack([np.ones_like(curve.intensity), (curve.intensity - centre) / width], axis=1)
    design = design[:, : 1 + sloped]
    typical = float(curve.variance @ curve.share)
    # Even a full bin is only so reliable: no detector is exactly linear.
    relative = np.sqrt(2 * overlap / np.maximum(curve.support, 1e-9) + 0.03**2)
    expected, trust = curve.variance, np.ones_like(relative)
    for _ in range(12):
        error = relative * (np.maximum(expected, 0) + 0.03 * typical)
        scaled = design * (trust / error)[:, None]
        solution = np.linalg.lstsq(scaled, curve.variance * trust / error, rcond=None)[0]
        expected = design @ solution
        trust = (1 + ((curve.variance - expected) / (2.5 * error)) ** 2) ** -0.5
    if not sloped:
        return Line(0.0, float(solution[0])), 0.0
    gain = float(solution[1]) / width
    uncertainty = float(np.sqrt(np.linalg.pinv(scaled.T @ scaled)[1, 1])) / width
    line = Line(gain, float(solution[0]) - gain * centre)
    # A curve that bends upwards would leave the line no noise at all for the darkest parts.
    dark = int(np.argmax(curve.support >= 0.2 * np.median(curve.support)))
    at, variance = float(curve.intensity[dark]), float(curve.variance[dark])
    if line.at(at) < 0.5 * variance and at < centre:
        gain = min(gain, (float(solution[0]) - variance) / (centre - at))
        line = Line(gain, variance - gain * at)
    return line, uncertainty


def is_shot_noise(curve: Curve, line: Line, uncertainty: float, correlated: bool) -> bool:
    """Whether the variance rises with intensity, beyond doubt and by enough to matter.

    Texture often follows brightness, and is harder to tell from noise that is correlated.
    """
    dark, bright = line.at(curve.intensity[[0, -1]])
    return bool(line.gain > 4 * uncertainty and bright > (2.5 if correlated else 1.4) * dark)
