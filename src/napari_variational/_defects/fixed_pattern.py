"""A sensor's fixed pattern: noise that is the same in every frame, and so survives in their mean.

It can be told from a specimen's fine detail only if the specimen moves on.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._frame import Frame
from .._kernels.blur import blurred
from .._noise.description import Noise
from .._noise.differences import shapes_in
from .._noise.in_time import Movie, in_sigmas, is_quieter
from .base import MovieDefect, MovieSearch, Smooth

FEWEST_FRAMES = 12
"""In fewer, a specimen does not travel far enough to leave a pattern behind."""
_LEFT_BEHIND = 0.5  # The correlation of distant frames over that of near ones, if all has moved.
_SURPLUS = 2.0  # Times the variance that changing noise leaves in a mean.
_SHIFT = 3.0  # Pixels: the least shift that counts, and the σ of the blur before it is fitted.
_EXPLAINED = 0.12  # The share of the change that this shift explains. Chance gives a fifth of it.


class FixedPattern(MovieDefect):
    """The mean frame is denoised, and what that removes is subtracted from every frame."""

    attributes = ("pattern",)

    def find(self, movie: Movie, search: MovieSearch) -> Noise:
        """Stores the mean frame's noise as `Noise.pattern`, if the specimen moves over it.

        Its variance must be over twice the ``σ² (1 + 2 Σρ) / T`` that changing noise leaves in the
        mean of T frames with the correlations ρ.
        """
        found, run = search.rest(movie), movie.run
        is_shared = found.time_correlation or is_quieter(found, movie.single)
        if movie.kind == "gaussian" or not is_shared or len(run) < FEWEST_FRAMES:
            return found
        if not (_travels(run, found) or _crosses_an_empty_field(run, found)):
            return found
        in_mean = search.in_frame(_mean(run))
        left = found.sigma**2 * (1 + 2 * sum(found.time_correlation)) / len(run)
        return replace(found, pattern=in_mean) if in_mean.sigma**2 > _SURPLUS * left else found

    def remove(self, frames: Sequence[Frame], noise: Noise, smooth: Smooth) -> list[np.ndarray]:
        pattern = np.zeros(1, np.float32)
        if noise.pattern and noise.pattern.sigma and len(frames) >= FEWEST_FRAMES:
            mean = _mean(frames)
            pattern = mean.data - smooth(mean, noise.pattern)
        return [frame.filled().data - pattern for frame in frames]


def _travels(run: Sequence[Frame], noise: Noise) -> bool:
    """Whether frames 3/4 of the run apart correlate under half as much as near ones do.

    They are band-passed and softly clipped, so that faint shapes count as much as bright ones.
    """
    shapes = np.array([shapes_in(run[0], data) for data in in_sigmas(run, noise.sigma)])
    shapes /= np.hypot(shapes, np.median(abs(shapes)) + 1e-12)
    near, far = (
        np.mean(shapes[lag:] * shapes[:-lag])
        for lag in (min(len(noise.time_correlation) + 1, len(run) // 2), 3 * len(run) // 4)
    )
    return bool(far < _LEFT_BEHIND * near)


def _crosses_an_empty_field(run: Sequence[Frame], noise: Noise) -> bool:
    """Whether a sparse specimen moves as a whole, over a background of white noise.

    The band-passed mean frame must hold at most twice the median energy of white noise. And one
    least-squares shift of over `_SHIFT` must explain `_EXPLAINED` of the change from the run's
    first third to its last.
    """
    frame, movie = run[0], in_sigmas(run, noise.sigma)
    mean, spacing = movie.mean(axis=0), frame.spacing
    impulse = np.zeros_like(mean)
    impulse[:, *(size // 2 for size in frame.shape)] = 1
    pixel_variance = np.median(np.square(np.diff(mean.ravel()))) / 2
    white = pixel_variance * np.square(shapes_in(frame, impulse)[0]).sum()
    if np.median(np.square(shapes_in(frame, mean))) > _SURPLUS * white:
        return False
    first, middle, last = (
        blurred(third.mean(axis=(0, 1)), [_SHIFT / step for step in spacing])
        for third in np.array_split(movie, 3)
    )
    axes = [axis for axis, size in enumerate(frame.shape) if size > 1]
    slopes = np.array([np.gradient(middle, axis=axis).ravel() for axis in axes], float)
    change = np.ravel(last - first).astype(float)
    projections = np.einsum("ik,k->i", slopes, change)
    shift = np.linalg.lstsq(np.einsum("ik,jk->ij", slopes, slopes), projections, rcond=None)[0]
    return bool(
        shift @ projections > _EXPLAINED * np.square(change).sum() and shift @ shift > _SHIFT**2
    )


def _mean(frames: Sequence[Frame]) -> Frame:
    """The mean frame, which is valid where any of them is."""
    masks = [frame.valid for frame in frames if frame.valid is not None]
    valid = np.any(masks, axis=0) if len(masks) == len(frames) else None
    total = sum(frame.filled().data.astype(float) for frame in frames)
    return Frame(np.asarray(total / len(frames), frames[0].real_type), frames[0].spacing, valid)
