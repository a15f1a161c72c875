"""How the noise of neighbouring pixels correlates."""

from functools import cache

import numpy as np

from .._wavelets.sliding import cosine_variances
from .level import RADIUS, SYMMETRY
from .patches import SIZE

Lags = tuple[float, ...]

_LAGS = 6
_WEAKEST = 0.15  # Less correlation than this is as likely the specimen's, and matters little.


def spectrum_of(rows: Lags, columns: Lags) -> np.ndarray:
    """The variance of each coefficient of a patch of unit noise."""
    spectrum = np.outer(cosine_variances(SIZE, rows), cosine_variances(SIZE, columns))
    return np.maximum(spectrum, 1e-3).ravel()


def _flat_spectrum(power: np.ndarray, expected: np.ndarray, quantiles: tuple[float, float]) -> np.ndarray:
    """The mean power of each coefficient, in the patches that independent ones rank there."""
    ratios = power / expected
    telling = (expected > 0.15) & (RADIUS > 1) & (RADIUS < 6)
    spectrum = np.empty(SIZE * SIZE)
    for symmetry in range(4):
        own = symmetry == SYMMETRY
        rank = ratios[:, telling & ~own].sum(axis=1)
        low, high = np.quantile(rank, quantiles)
        spectrum[own] = power[(rank >= low) & (rank <= high)][:, own].mean(axis=0)
    return spectrum


def _factors(spectrum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A spectrum for the rows and one for the columns whose product fits the finer coefficients.

    The product then supplies the coarse ones, where the specimen hides the noise.
    """
    seen = (RADIUS > 2.5).reshape(SIZE, SIZE)
    known = spectrum.reshape(SIZE, SIZE) * seen
    columns = np.ones(SIZE)
    for _ in range(60):
        rows = known.sum(axis=1) / (seen @ columns + 1e-12) + 1e-12
        columns = known.sum(axis=0) / (rows @ seen + 1e-12) + 1e-12
    return rows / rows.mean(), columns / columns.mean()


@cache
def _lag_responses() -> np.ndarray:
    return np.stack([cosine_variances(SIZE, unit) - 1 for unit in np.eye(_LAGS)], axis=1)


def _lags(variances: np.ndarray) -> Lags:
    weights = 1 / np.sqrt(variances + 0.02)
    responses = _lag_responses() * weights[:, None]
    ridge = np.diag(2e-4 * np.arange(_LAGS) ** 2)
    lags = np.linalg.solve(responses.T @ responses + ridge, responses.T @ ((variances - 1) * weights))
    return tuple(np.clip(lags, -1, 1).round(3).tolist()) if abs(lags[0]) > _WEAKEST else ()


def within_planes(power: np.ndarray) -> tuple[Lags, Lags]:
    """The correlation along rows and columns, from patches' powers over their noise level."""
    spectrum = np.ones(SIZE * SIZE)
    for _ in range(2):
        flattest = _flat_spectrum(power, spectrum, (0, 0.3))
        rows, columns = (_lags(factor) for factor in _factors(flattest))
        if not rows and not columns:
            return (), ()
        spectrum = spectrum_of(rows, columns)
    return rows, columns


def is_stationary(power: np.ndarray, spectrum: np.ndarray) -> bool:
    """Whether middling patches have little more power than the flattest.

    Correlated noise is alike in all patches, while texture comes and goes.
    """
    band = (spectrum > 0.5) & (RADIUS > 2.5)
    low, middle = (
        float((_flat_spectrum(power, spectrum, quantiles) / spectrum)[band].mean())
        for quantiles in ((0, 0.1), (0.2, 0.5))
    )
    # Texture under white noise leaves the finest frequencies level. Blurred noise falls on.
    flattest = _flat_spectrum(power, spectrum, (0, 0.3))
    fall = flattest[(RADIUS > 4.5) & (RADIUS < 6.5)].mean() / flattest[RADIUS > 7.5].mean()
    return bool(middle / low < np.interp(fall, [1.5, 3], [1.2, 1.7]))


def between(first: np.ndarray, second: np.ndarray) -> float:
    """The correlation of two sets of fine coefficients, or zero if it is weak."""
    scale = np.sqrt(np.sum(first**2) * np.sum(second**2))
    value = float(np.sum(first * second) / scale) if len(first) >= 30 and scale > 0 else 0.0
    return round(value, 3) if value > _WEAKEST else 0.0
