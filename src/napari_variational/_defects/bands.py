"""Bands that lie elsewhere in each frame, as ripple on a sensor's supply makes them.

In the spectrum of a movie less its mean, they are a ridge at zero frequency along the lines.
Whatever the specimen does spreads to the neighbouring frequencies too.

The test is our own.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from .._frame import Frame, rms
from .._kernels.blur import blurred
from .._noise.description import Noise
from .._noise.in_time import Movie
from .._noise.planes import plane_axes
from .base import MovieDefect, MovieSearch, Smooth

_FEWEST_FRAMES = 6
_BESIDE = 4  # Frequencies along the lines that the ridge is compared with.
_RIDGE = (2.5, 5.0)  # Ratios of power. Chance stays under the first, and bands pass the second.
_SURE = 9.0  # That ratio over the whole ridge. A drifting specimen can make a low one.
_LEEWAY = 3.0  # How much more distinct than a layered specimen's ridge that of its motion can be.
_FINEST = 0.4  # Of Nyquist. Finer stripes may be structured illumination, or are `lines`.
_SHORTEST = 32  # Pixels. In a smaller frame, a cell can fill a line.
_NOTICEABLE = 0.1  # In σ of the noise.


class Bands(MovieDefect):
    """The bands are subtracted. `Noise.bands` has their RMS under the axis across them."""

    attributes = ("bands",)
    spans_planes = True

    def find(self, movie: Movie, search: MovieSearch) -> Noise:
        bands = _measure(movie.run, movie.single.sigma) if movie.kind != "gaussian" else ()
        if not bands:
            return search.rest(movie)
        found = search.rest(movie._replace(run=_subtracted(movie.run, bands)))
        return replace(found, bands=bands)

    def remove(self, frames: Sequence[Frame], noise: Noise, smooth: Smooth) -> list[np.ndarray]:
        return [frame.filled().data for frame in _subtracted(frames, noise.bands)]

    def discounted(self, frame: Frame, result: np.ndarray, noise: Noise) -> Frame:
        axes = plane_axes(frame.shape, frame.spacing)
        for axis, along in zip(axes, axes[::-1], strict=True):
            if noise.bands[axis]:
                offsets = (frame.data - result).mean(axis=along + 1, keepdims=True)
                frame = frame.with_data(frame.data - offsets)
        return frame


def _lines_last(frames: Sequence[Frame], axis: int) -> tuple[np.ndarray, tuple[int, int]]:
    """The frames as one array that ends in ``axis`` and the axis along the lines, and those two."""
    (along,) = set(plane_axes(frames[0].shape, frames[0].spacing)) - {axis}
    axes = (axis + 2, along + 2)
    return np.moveaxis(np.array([frame.filled().data for frame in frames]), axes, (-2, -1)), axes


def _ridge(images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each frequency across the lines, the power at zero frequency along them, and beside it."""
    along = fft.dct(images, norm="ortho")[..., : 1 + _BESIDE]
    power = np.square(fft.dct(along, axis=-2, norm="ortho"), dtype=float)
    power[..., 0, :] = power[..., 1, :]  # A flicker of the whole frame is the specimen's.
    power = ndimage.uniform_filter1d(power.reshape(-1, *power.shape[-2:]).mean(axis=0), 3, axis=0)
    return power[:, 0], np.maximum(power[:, 1:].mean(axis=1), 1e-300)


def _gains(changes: np.ndarray) -> np.ndarray:
    on, beside = _ridge(changes)
    gains = np.interp(on / beside, _RIDGE, (0, 1)) * (1 - beside / np.maximum(on, beside))
    gains[0] = gains[int(_FINEST * len(gains)) :] = 0
    return gains


def _offsets(changes: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Of each line. The places where the specimen changes least have the most say."""
    rest = changes - changes.mean(axis=-1, keepdims=True)
    rest = blurred(rest / (rms(rest) or 1), [0] * (rest.ndim - 2) + [1.5, 1.5])
    activity = np.square(rest).mean(axis=0)
    weights = 1 / (activity + np.median(activity) + 1e-12) ** 2
    means = (changes * weights).sum(axis=-1) / weights.sum(axis=-1)
    return np.asarray(fft.idct(fft.dct(means) * gains)[..., None], changes.dtype)


def _measure(run: Sequence[Frame], sigma: float) -> tuple[float, ...]:
    """For each axis, the RMS of the bands that change along it. Empty if there are none."""
    if len(run) < _FEWEST_FRAMES:
        return ()
    shape = run[0].shape
    found, axes = [0.0] * len(shape), plane_axes(shape, run[0].spacing)
    if len(axes) < 2 or min(shape[axis] for axis in axes) < _SHORTEST:
        return ()
    for axis in axes:
        movie = _lines_last(run, axis)[0]
        mean = movie.mean(axis=0)
        gains, (on, beside) = _gains(movie - mean), _ridge(movie - mean)
        # A specimen that lies in layers has such a ridge, and so has its motion: one that is no
        # stronger than the specimen's, and not much more distinct.
        still_on, still_beside = _ridge(mean)
        layers = gains @ np.maximum(still_on - _RIDGE[0] * still_beside, 0)
        distinctness = (gains @ still_on) / max(gains @ still_beside, 1e-300)
        explained = min(layers, _LEEWAY * distinctness * (gains @ beside))
        if gains @ on > max(explained, _SURE * gains @ beside):
            size = rms(_offsets(movie - mean, gains))
            found[axis] = size if size > _NOTICEABLE * sigma else 0.0
    return tuple(found) if any(found) else ()


def _subtracted(frames: Sequence[Frame], bands: tuple[float, ...]) -> list[Frame]:
    """Successive frames without their bands. Each keeps its mean."""
    frames, axes = list(frames), plane_axes(frames[0].shape, frames[0].spacing)
    for axis in axes if bands and len(axes) == 2 and len(frames) > 1 else ():
        if bands[axis] and min(frames[0].shape[a] for a in axes) > _BESIDE:
            movie, places = _lines_last(frames, axis)
            changes = movie - movie.mean(axis=0)
            movie -= _offsets(changes, _gains(changes))
            frames = list(map(Frame.with_data, frames, np.moveaxis(movie, (-2, -1), places)))
    return frames
