"""The magnitude of a complex signal with Gaussian noise, as in MRI (Koay and Basser 2006).

Everything here is in units of that noise's σ.
"""

from functools import cache

import numpy as np
from scipy import special

RAYLEIGH_MEAN = (np.pi / 2) ** 0.5
"""The mean magnitude where there is no signal."""
_LAST = 40.0
_FAINTEST = 0.9  # Below this signal, a mean magnitude cannot be told from the floor's.


@cache
def _table() -> tuple[np.ndarray, np.ndarray]:
    """Signals, and their mean magnitudes."""
    signal = _LAST * np.linspace(0, 1, 400) ** 2
    x = signal**2 / 4
    return signal, RAYLEIGH_MEAN * ((1 + 2 * x) * special.i0e(x) + 2 * x * special.i1e(x))


def _looked_up(mean: np.ndarray, values: np.ndarray) -> np.ndarray:
    """``values`` belong to the table's means. Steps of equal width make the search needless."""
    steps = 50
    even = np.interp(np.arange(_LAST * steps) / steps, _table()[1], values).astype(mean.dtype)
    place = np.clip(mean * steps, 0, len(even) - 1.001)
    index = place.astype(np.int32)
    return even[index] + (place - index).astype(mean.dtype) * np.diff(even)[index]


def variance(mean: np.ndarray) -> np.ndarray:
    """The variance of a magnitude with that mean: 0.43 at the floor, and 1 far above it."""
    signal, means = _table()
    exact = 2 + signal**2 - means**2
    return _looked_up(mean, np.where(signal < _FAINTEST / 1.5, exact[0], exact))


def bias(mean: np.ndarray) -> np.ndarray:
    """How far a magnitude with that mean lies above the signal.

    The exact inverse is vertical at the floor, and would turn the little noise that is left in
    an empty background into a haze. So it is faded out below the faintest signal that shows.
    """
    signal, means = _table()
    shown = signal * np.minimum(signal / _FAINTEST, 1) ** 3
    return np.where(mean < RAYLEIGH_MEAN, mean, _looked_up(mean, means - shown))
