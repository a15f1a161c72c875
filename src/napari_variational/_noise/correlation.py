"""How the noise of neighbouring pixels correlates."""

from functools import cache

import numpy as np

from .._wavelets.cosines import cosine_variances
from .level import RADIUS, SYMMETRY
from .patches import SIZE, Patches

Lags = tuple[float, ...]

_LAGS = 6
_WEAKEST = 0.15  # Less correlation than this is as likely the specimen's, and matters little.
_STRONGEST = 0.92  # Anything smoother is taken for the specimen.


def spectrum_of(rows: Lags, columns: Lags) -> np.ndarray:
    """The variance of each coefficient of a patch of unit noise."""
    spectrum = np.outer(cosine_variances(SIZE, rows), cosine_variances(SIZE, columns))
    return np.maximum(spectrum, 1e-3).ravel()


def _flat_spectrum(
    power: np.ndarray, expected: np.ndarray, quantiles: tuple[float, float]
) -> np.ndarray:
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
    return np.stack([cosine_variances(SIZE, unit.tolist()) - 1 for unit in np.eye(_LAGS)], axis=1)


def _lags(variances: np.ndarray) -> Lags:
    weights = 1 / np.sqrt(variances + 0.02)
    responses = _lag_responses() * weights[:, None]
    ridge = np.diag(2e-4 * np.arange(_LAGS) ** 2)
    lags = np.linalg.solve(
        responses.T @ responses + ridge, responses.T @ ((variances - 1) * weights)
    )
    return tuple(np.clip(lags, -1, 1).round(3).tolist()) if abs(lags[0]) > _WEAKEST else ()


def _within_planes(power: np.ndarray) -> tuple[Lags, Lags]:
    """The correlation along rows and columns, from patches' powers over their noise level."""
    spectrum = np.ones(SIZE * SIZE)
    for _ in range(2):
        rows, columns = map(_lags, _factors(_flat_spectrum(power, spectrum, (0, 0.3))))
        if not rows and not columns:
            break
        spectrum = spectrum_of(rows, columns)
    return rows, columns


def _as_noise(power: np.ndarray) -> float | None:
    """The variance of these patches' correlated noise, or None if only the specimen correlates."""
    lags = _within_planes(power)
    if not any(lags) or max(along[0] for along in lags if along) > _STRONGEST:
        return None
    spectrum = spectrum_of(*lags)
    band = (spectrum > 0.5) & (1.9 + 0.6 * (spectrum[RADIUS > 2.5].max() > 2) < RADIUS)
    lowest, middle = (
        float((_flat_spectrum(power, spectrum, quantiles) / spectrum)[band].mean())
        for quantiles in ((0, 0.1), (0.2, 0.5))
    )
    flattest = _flat_spectrum(power, spectrum, (0, 0.3))
    floor = max(flattest[RADIUS > 7.5].mean(), 1e-300)
    # Noise is alike in all patches, while texture comes and goes. The less white noise there can
    # be, the less it takes to believe in the other kind.
    fall = flattest[(RADIUS > 2.5) & (RADIUS < 5)].mean() / floor
    is_even = middle < np.interp(fall, [3, 12], [1.2, 1.5]) * lowest
    # White noise on a smooth specimen leaves the finer half of the spectrum level.
    is_level = (
        flattest[(RADIUS > 4) & (RADIUS < 6.5)].mean() < 1.3 * floor and floor > 0.015 * lowest
    )
    return lowest if is_even and not is_level else None


def within_planes(
    patches: Patches, rows: np.ndarray, variance: np.ndarray
) -> tuple[tuple[Lags, Lags], np.ndarray]:
    """The correlation along rows and columns, and the patches that turned out to be all specimen.

    ``variance`` is a first guess of how the noise varies among ``rows``. The patches are judged
    in up to four groups of like intensity, and half of the groups must show correlated noise.
    """
    order = np.argsort(patches.mean[rows], kind="stable")
    groups = np.array_split(order, int(np.clip(len(rows) // (100 * patches.overlap**0.5), 1, 4)))
    found, sizes = {}, []
    for i, group in enumerate(groups):
        power = patches.coefficients[rows[group]] ** 2
        sizes.append(float(np.quantile(power[:, RADIUS > 2.5].mean(axis=1), 0.2)))
        for scaled in (power / variance[group, None], power):
            if noise := _as_noise(scaled):
                found[i] = scaled / noise
                break
    if 2 * len(found) < len(groups):
        return ((), ()), rows[:0]
    # Noise does not fall steeply as the image brightens. A grainy dark specimen on white does.
    grainy = [i for i in range(len(groups)) if any(sizes[i] > 6 * sizes[j] for j in found if j > i)]
    lags = _within_planes(np.concatenate([power for i, power in found.items() if i not in grainy]))
    return lags, rows[np.concatenate([order[:0], *(groups[i] for i in grainy)])]


def between(first: np.ndarray, second: np.ndarray) -> float:
    """The typical correlation of two sets of patches' fine coefficients, or zero if it is weak."""
    scales = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    each = np.sum(first * second, axis=1)[scales > 0] / scales[scales > 0]
    value = float(np.median(each)) if len(each) >= 30 else 0.0
    return round(value, 3) if value > _WEAKEST else 0.0
