"""What the noise of a movie shares between frames: its spectrum along time.

Averaged, filtered or interpolated frames correlate for a while. That is read from a variogram
(Matheron 1963).
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._frame import Frame
from .._kernels.blur import blurred
from .description import Noise
from .differences import between_frames
from .learned import features
from .learned.features import SIZES, WINDOW
from .planes import as_planes
from .spectrum import WEAKEST, Lags

_AGREEMENT = 0.85  # Two measures of one noise's variance agree within this factor.
_LONGEST_LAG = 12
_QUIET = 0.3  # The quantile of the cells and bands that is read. A specimen only adds change.
_RISEN = 0.95  # The share of its last value at which a variogram has levelled off.
_GRAIN = (0.5, 1.2)  # Pixels. Between these two blurs lies a fine grain.
_FLOWING = 0.04  # The share of its change that a shift explains. Chance gives about 0.01.


class Movie(NamedTuple):
    """Samples of one channel of a time series."""

    run: list[Frame]
    """Successive time points of one box. There may be none."""
    pairs: Callable[[int], Iterable[Sequence[Frame]]]
    """For a lag, boxes from all over the series, each with the same box that much later."""
    kind: str
    """The kind of noise that the user named, or ``"auto"``."""
    single: Noise
    """What single frames showed."""


def is_quieter(noise: Noise, other: Noise) -> bool:
    """Whether its variance is lower by more than two measures of one noise differ."""
    return noise.sigma**2 < _AGREEMENT * other.sigma**2


def estimate(movie: Movie) -> Noise:
    """The noise that changes from frame to frame, with its correlation in time."""
    found = between_frames(movie.pairs(1), movie.kind, movie.single)
    # Neighbouring frames share some noise only if their difference has less than each one.
    if not (movie.run and is_quieter(found, movie.single)):
        return found
    lags = _correlation(movie.run, movie.single.sigma)
    if not lags:
        return found
    apart = between_frames(movie.pairs(len(lags) + 1), movie.kind, movie.single)
    # What changes slowly and is no noise in a single frame either, is the specimen.
    is_noise = is_quieter(found, apart) and not is_quieter(movie.single, apart)
    return replace(apart, time_correlation=lags) if is_noise else found


def in_sigmas(run: Sequence[Frame], sigma: float) -> np.ndarray:
    """The frames as one array, (T, colours, *space), about the first one's median in units of σ."""
    movie = np.array([frame.filled().data for frame in run])
    return np.float32(np.clip((movie - np.median(movie[0])) / sigma, -1e6, 1e6))  # type: ignore[return-value]


def _correlation(run: Sequence[Frame], sigma: float) -> Lags:
    """That of the changing noise in frames 1, 2, … apart, from the variogram of its fine bands."""
    planes = np.array([as_planes(f[0], run[0].spacing) for f in in_sigmas(run, sigma)])
    lags = range(1, min(len(run) // 2, _LONGEST_LAG) + 1)
    if len(lags) < 2 or min(planes.shape[2:]) < WINDOW:
        return ()
    cells = features.coefficients(planes.reshape(-1, *planes.shape[2:]))[:, ::2, ::2]
    cells = cells.reshape(len(run), -1, *cells.shape[1:])
    energies = np.array(
        [features.in_bands(np.square(cells[lag:] - cells[:-lag]).mean(axis=0)) for lag in lags]
    ).reshape(len(lags), -1, len(SIZES))
    # A band counts by its share of the noise, and a cell only if it has noise.
    usual = np.median(energies[0], axis=0)
    weights = SIZES * (SIZES > 4) * np.minimum(usual, np.average(usual, weights=SIZES))
    weights = weights * (energies[0].mean(axis=1, keepdims=True) > 1e-3)
    if not weights.any():
        return ()
    growth = energies / (energies[0] + 1e-12)
    overall = np.average(growth[1:].mean(axis=0), axis=1, weights=weights + 1e-20)
    weights *= (overall <= np.quantile(overall[weights.any(axis=1)], _QUIET))[:, None]
    variogram = np.maximum.accumulate(
        np.exp(np.sum(np.log(growth + 1e-12) * weights, (1, 2)) / weights.sum())
    )
    found = 1 - variogram[variogram < _RISEN * variogram[-1]] / variogram[-1]
    if not found.size or found[0] < WEAKEST or _flows(planes, (len(found) + 1) // 2):
        return ()
    return tuple(found.round(3).tolist())


def _flows(planes: np.ndarray, lag: int) -> bool:
    """Whether the fine grain changes by moving, as a specimen's does (Lucas and Kanade 1981)."""
    grain = np.subtract(*(blurred(planes, (0, 0, width, width)) for width in _GRAIN))
    change, middle = grain[lag:] - grain[:-lag], grain[lag:] + grain[:-lag]

    def means(values: np.ndarray) -> np.ndarray:
        return features.cell_means(values.reshape(-1, *values.shape[2:]))

    explained = sum(
        means(change * slope) ** 2 / (means(slope * slope) + 1e-12)
        for slope in np.gradient(middle, axis=(2, 3))
    )
    return bool(np.median(explained / (means(change * change) + 1e-12)) > _FLOWING)
