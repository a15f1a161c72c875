"""Shrinkage gains for the coefficients of local PCA.

Each row holds the cosine coefficients of one principal component of a block, in units of the noise.
The kernels leave in the row what is to be removed, and in ``kept`` the sum of the squared gains,
which is the noise that stays.

The second kernel is empirical Wiener shrinkage (Ghael, Sayeed and Baraniuk 1997).
"""

import numpy as np

from ..._kernels.jit import kernel

_ONE = np.float32(1)
_STANDS_OUT = np.float32(4**2)  # Variances. Noise passes it in one coefficient of 16,000.
_BAND_MARGIN = 2.0  # Standard errors by which the power of a band must exceed the noise.


@kernel
def _shrink(row: np.ndarray, gains: np.ndarray, evidence: float, needed: float) -> np.float32:
    """Multiply ``row`` by ``1 − g`` and return ``Σ g²``.

    ``g = gains / (1 + (needed / evidence)²)`` drops weak components whole, as most are only noise.
    The callers' ``evidence`` is ``Σ gains × row²``.
    """
    confidence, kept = np.float32(1 / (1 + (needed / (evidence + 1e-20)) ** 2)), np.float32(0)
    for k in range(row.size):
        gain = confidence * gains[k]
        row[k] -= gain * row[k]
        kept += gain * gain
    return kept


@kernel
def shrink_blindly(
    rows: np.ndarray, bands: np.ndarray, counts: np.ndarray, needed: float, kept: np.ndarray
) -> None:
    """Without a pilot, a coefficient c has the gain ``max(e / (e + 1), q⁴ / (q⁴ + 1))``.

    ``q = c² / _STANDS_OUT``, and ``e`` is its band's mean power above the noise and a margin.
    ``bands`` holds each coefficient's band, and ``counts`` each band's size.
    """
    gains, power = np.empty(rows.shape[1], np.float32), np.empty(counts.size, np.float32)
    floor = 1 + _BAND_MARGIN * np.sqrt(2 / counts)
    for r in range(len(rows)):
        row = rows[r]
        power[:] = 0
        for k in range(row.size):
            power[bands[k]] += row[k] * row[k]
            odds = min(row[k] * row[k] / _STANDS_OUT, np.float32(100))
            odds = (odds * odds) * (odds * odds)
            gains[k] = odds / (odds + _ONE)
        for band in range(counts.size):
            excess = max(power[band] / counts[band] - floor[band], 0)
            power[band] = excess / (excess + 1)
        evidence = np.float32(0)
        for k in range(row.size):
            gains[k] = max(gains[k], power[bands[k]])
            evidence += gains[k] * row[k] * row[k]
        kept[r] = _shrink(row, gains, evidence, needed)


@kernel
def shrink_by_pilot(rows: np.ndarray, pilot: np.ndarray, needed: float, kept: np.ndarray) -> None:
    """The empirical Wiener gain ``p² / (p² + 1)``, for the pilot's coefficient p."""
    gains = np.empty(rows.shape[1], np.float32)
    for r in range(len(rows)):
        row, evidence = rows[r], np.float32(0)
        for k in range(row.size):
            power = pilot[r, k] * pilot[r, k]
            gains[k] = power / (power + _ONE)
        for k in range(row.size):
            evidence += gains[k] * row[k] * row[k]
        kept[r] = _shrink(row, gains, evidence, needed)
