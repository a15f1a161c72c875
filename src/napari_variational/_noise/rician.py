"""The magnitude of a complex signal with Gaussian noise, as in MRI (Koay and Basser 2006).

Intensities are in units of that noise's σ.
"""

from functools import cache

import numpy as np
from scipy import special

from .._frame import Frame
from .law import Curve

RAYLEIGH_MEAN = (np.pi / 2) ** 0.5
"""The mean magnitude where there is no signal."""
_BACKGROUND = 0.05  # The least share of the image that a background covers.
_TOLERANCE = 0.3  # The error in the logarithm of a background's measured variance.
_LAST = 40.0  # The largest signal in the table.
_FAINTEST = 0.9  # Below this signal, a mean magnitude cannot be told from the floor's.


@cache
def _table() -> tuple[np.ndarray, np.ndarray]:
    """Signals A, and their mean magnitudes ``√(π/2) e⁻ˣ ((1 + 2x) I₀(x) + 2x I₁(x))``, x = A²/4."""
    signal = _LAST * np.linspace(0, 1, 400) ** 2
    x = signal**2 / 4
    return signal, RAYLEIGH_MEAN * ((1 + 2 * x) * special.i0e(x) + 2 * x * special.i1e(x))


def _interpolated(mean: np.ndarray, values: np.ndarray) -> np.ndarray:
    """``values``, given at the means of `_table`, at each ``mean``. Equal steps avoid a search."""
    steps = 50
    even = np.interp(np.arange(_LAST * steps) / steps, _table()[1], values).astype(mean.dtype)
    place = np.clip(mean * steps, 0, len(even) - 1.001)
    index = place.astype(np.int32)
    return even[index] + (place - index).astype(mean.dtype) * np.diff(even)[index]


def variance(mean: np.ndarray) -> np.ndarray:
    """``2 + A² − mean²`` for the signal A with that mean: 2 − π/2 below A = 0.6, rising to 1."""
    signal, means = _table()
    exact = 2 + signal**2 - means**2
    return _interpolated(mean, np.where(signal < _FAINTEST / 1.5, exact[0], exact))


def bias(mean: np.ndarray) -> np.ndarray:
    """``mean − A`` for the signal A with that mean magnitude. Below the floor, A is 0.

    The exact inverse is vertical at the floor, and would turn the little noise that is left in an
    empty background into a haze. So below `_FAINTEST`, A is faded by ``(A / _FAINTEST)³``.
    """
    signal, means = _table()
    shown = signal * np.minimum(signal / _FAINTEST, 1) ** 3
    return np.where(mean < RAYLEIGH_MEAN, mean, _interpolated(mean, means - shown))


def fit(mean: np.ndarray, variances: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
    """Solves ``σ² = average(variances / variance(mean / σ))`` by fixed-point iteration.

    The arrays are (cells,), in any one unit. Returns σ², and each variance over what σ² predicts.
    """
    square = float(np.average(variances, weights=weights))
    for _ in range(12):
        square = float(np.average(variances / variance(mean / square**0.5), weights=weights))
    return square, variances / (square * variance(mean / square**0.5))


def has_rayleigh_background(frames: list[Frame], curve: Curve) -> bool:
    """Whether the darkest bins of ``curve`` are the magnitude of noise alone.

    Their ``mean² / variance`` must be near Rayleigh's ``π / (4 − π)``, the variance must level off
    in bright bins, and the darkest pixels of ``frames`` must have Rayleigh's distribution.
    """
    floor = float(curve.intensity[0])
    near = np.abs(curve.intensity - floor) < 0.15 * abs(floor)
    # Counts of about four photons have the same ratio, but their noise goes on rising.
    brighter = curve.variance[curve.intensity > 4 * floor]
    if floor <= 0 or curve.share[near].sum() < _BACKGROUND or not brighter.size:
        return False
    floor, variance = (float(np.average(a[near], weights=curve.share[near])) for a in curve[:2])
    ratio = floor**2 / variance / (RAYLEIGH_MEAN**2 / (2 - RAYLEIGH_MEAN**2))
    if abs(np.log(ratio)) > _TOLERANCE or np.median(brighter) > 3.5 * variance:
        return False
    # Of the magnitudes below their mean, 0.17 lie under 0.35 of it, and hardly any at zero.
    samples = (frame.values()[0] for frame in frames)
    low = np.concatenate([values[values < floor] for values in samples]) / floor
    return bool(
        low.min() > -1e-3 and np.mean(low < 0.05) < 0.03 and 0.11 < np.mean(low < 0.35) < 0.23
    )
