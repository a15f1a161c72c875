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
_QUIET = 0.3  # The share of cells that is read: those whose variogram rises least.
_SILL = 0.95  # The share of its last value at which a variogram has levelled off.
_GRAIN = (0.5, 1.2)  # Gaussian σ in pixels. The difference of these blurs holds the fine grain.
_MOVING = 0.04  # The share of that grain's change that a shift explains. Chance gives 0.01.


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
    """Whether ``noise`` has less variance than ``other``, by more than the error of estimation."""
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
    # Distant frames must differ by more than neighbours, but not by more than the noise of single
    # frames. Otherwise the slow change is the specimen's.
    is_noise = is_quieter(found, apart) and not is_quieter(movie.single, apart)
    return replace(apart, time_correlation=lags) if is_noise else found


def in_sigmas(run: Sequence[Frame], sigma: float) -> np.ndarray:
    """The frames as one array, (T, colours, *space), about the first one's median in units of σ."""
    movie = np.array([frame.filled().data for frame in run])
    return np.float32(np.clip((movie - np.median(movie[0])) / sigma, -1e6, 1e6))  # type: ignore[return-value]


def _correlation(run: Sequence[Frame], sigma: float) -> Lags:
    """The noise's correlation ``1 − γ(h) / γ(last)`` at lags h = 1, 2, … until γ levels off.

    The variogram γ is the mean squared difference of frames h apart, in the fine bands of the first
    colour. It is read in the cells where it rises least, since a specimen only adds change. The
    result is empty if the correlation is weak, or motion explains it.
    """
    planes = np.array([as_planes(f[0], run[0].spacing) for f in in_sigmas(run, sigma)])
    lags = range(1, min(len(run) // 2, _LONGEST_LAG) + 1)
    if len(lags) < 2 or min(planes.shape[2:]) < WINDOW:
        return ()
    cells = features.coefficients(planes.reshape(-1, *planes.shape[2:]))[:, ::2, ::2]  # Disjoint.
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
    found = 1 - variogram[variogram < _SILL * variogram[-1]] / variogram[-1]
    if not found.size or found[0] < WEAKEST or _is_motion(planes, (len(found) + 1) // 2):
        return ()
    return tuple(found.round(3).tolist())


def _is_motion(planes: np.ndarray, lag: int) -> bool:
    """Whether the fine grain of (T, planes, Y, X) changes over ``lag`` frames by moving.

    The test is the median share of a cell's change that the spatial gradients explain, as in
    optical flow (Lucas and Kanade 1981). A specimen's grain moves, and noise does not.
    """
    grain = np.subtract(*(blurred(planes, (0, 0, width, width)) for width in _GRAIN))
    change, middle = grain[lag:] - grain[:-lag], grain[lag:] + grain[:-lag]

    def means(values: np.ndarray) -> np.ndarray:
        return features.cell_means(values.reshape(-1, *values.shape[2:]))

    explained = sum(
        means(change * slope) ** 2 / (means(slope * slope) + 1e-12)
        for slope in np.gradient(middle, axis=(2, 3))
    )
    return bool(np.median(explained / (means(change * change) + 1e-12)) > _MOVING)
