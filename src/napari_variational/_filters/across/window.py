"""Turns a window of frames into the filter's `Stack`, and its result back into frames."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._frame import Frame
from ..._kernels.blur import blurred
from ..._kernels.threads import parallel_map
from ..._noise import colours
from ..._noise.description import Noise
from ..._noise.field import Field
from ..._noise.spectrum import band_variances
from ..._settings import Settings
from ..._wavelets.cosines import cosine_variances
from ..hybrid.conservation import conserve
from .filter import denoise, remeasure
from .stack import Stack

_ABSENT = 1e6  # The variance of a frame that has no valid pixel, so that it gets no weight.
_LEAST_VARIANCE = 1e-8  # For pixels of weight 0, which are not to be smoothed.
_BLOCK = 3.0  # The σ of a Gaussian about as wide as the smallest blocks.
_WHITE = Noise("gaussian", 1)


class Series(NamedTuple):
    """One channel's time points."""

    frames: Sequence[Frame | None]
    """Free of defects. None where there is no noise to remove."""
    noise: Noise
    level: float
    """The σ to filter for, in the image's units: the noise's, times the strength."""


class Amend(NamedTuple):
    """Blends the joint result of a window into one frame's single-frame result."""

    apply: Callable[[Frame, np.ndarray], np.ndarray]
    """From the frame and its single-frame result to the blend, shaped as `Frame.data`."""
    is_everywhere: bool
    """Whether the single-frame result has no weight anywhere, and need not be computed."""


def _distinct(rows: Sequence[Sequence[Frame | None]]) -> dict[int, int]:
    """Maps each row that has data to its place among the distinct rows.

    A copy of the row before gets the same place, since its noise is not independent.
    """

    def is_same(one: Frame | None, other: Frame | None) -> bool:
        if one is None or other is None:
            return one is other
        return np.array_equal(one.values(), other.values())

    numbers: dict[int, int] = {}
    last = None
    for i, row in enumerate(rows):
        if any(row):
            if last is None:
                numbers[i] = 0
            else:
                is_copy = all(map(is_same, row, rows[last]))
                numbers[i] = numbers[last] if is_copy else numbers[last] + 1
            last = i
    return numbers


class _Channel(NamedTuple):
    """How a channel's colour samples lie in the stack."""

    rows: slice
    axes: np.ndarray
    """The mixture of samples in each of those rows."""
    unit: float
    noises: list[Noise]


class Window:
    """Frames by channel and time, which the constructor denoises together."""

    def __init__(self, channels: Sequence[Series], settings: Settings) -> None:
        frames = [channel.frames for channel in channels]
        self._rows, self._times = _distinct(frames), _distinct(list(zip(*frames, strict=True)))
        self._channels: list[_Channel] = []
        self._is_weighted = any(f and f.weights is not None for row in frames for f in row)
        self._helped = {(c, t) for c in self._rows for t in self._times if frames[c][t]}
        # Of each set of copies, the last stands for all.
        rows, times = ({n: i for i, n in d.items()}.values() for d in (self._rows, self._times))
        if len(rows) * len(times) < 2:
            self._helped.clear()
            return
        distinct = (channels[c]._replace(frames=[frames[c][t] for t in times]) for c in rows)
        parts = [self._scaled(series, settings.part(0, 0)) for series in distinct]
        data, variance, strengths, jitters = map(np.concatenate, zip(*parts, strict=True))
        spacing = next(frame for row in frames for frame in row if frame).spacing
        del parts
        noises = [noise for channel in self._channels for noise in channel.noises]
        self._stack = _stack(data, variance, spacing, noises)
        self._denoised = denoise(self._stack, strengths, jitters, settings)

    def _scaled(self, series: Series, settings: Settings) -> tuple[np.ndarray, ...]:
        """One channel's data, variance to remove, strength and jitter. Appends its `_Channel`.

        The first two are (colour components, times, *shape), in units of its noise.
        """
        frames, noise, level = series
        repaired = {t: frame for t, frame in enumerate(frames) if frame}
        first = Field(repaired[min(repaired)], noise)
        data, variance = np.empty((2, len(first.values), len(frames), *first.shape), np.float32)

        def scale(t: int) -> None:
            settings.progress(0.0)
            field = Field(repaired[t], noise)
            shifts = first.axes.sum(axis=1) * (first.zero - field.zero)
            data[:, t] = field.values + shifts.reshape(-1, *[1] * len(field.shape))
            variance[:, t] = field.variances()
            for row, component in zip(variance[:, t], field.components, strict=True):
                if component.factors:
                    row *= component.coarse_share()

        parallel_map(scale, list(repaired), settings.workers)
        for t in set(range(len(frames))) - set(repaired):
            data[:, t], variance[:, t] = data[:, min(repaired, key=lambda s: abs(s - t))], _ABSENT
        # Resampling damps the fine noise by different amounts in each frame, and a spectrum that
        # fitted them on average would let some through. So all bands get the coarse ones' level.
        noises = [_WHITE if part.factors else part.noise for part in first.components]
        jitter: np.ndarray | float = 1.0
        if len(frames) > 1 and any(part.unevenness for part in noises):
            jitter = remeasure(_stack(data, variance, first.spacing, noises), settings)
        strength = level / noise.sigma
        # Frames that share their noise have most of it in the slow changes, and the specimen too.
        # Giving each component its own variance gains under 0.1 dB over giving all the largest.
        strength *= cosine_variances(len(frames), noise.time_correlation).max() ** 0.5
        for t, frame in repaired.items():
            factors: Any = 1 if frame.weights is None else frame.filled().weights
            to_remove = variance[:, t] * np.square(strength * factors)
            variance[:, t] = np.maximum(to_remove, _LEAST_VARIANCE)
        start = self._channels[-1].rows.stop if self._channels else 0
        rows = slice(start, start + len(noises))
        self._channels.append(_Channel(rows, first.axes, first.unit, noises))
        return data, variance, np.full(len(data), strength), np.full_like(variance[:, :1], jitter)

    def amender(self, c: int, t: int) -> Amend | None:
        """The blend for channel ``c`` at time ``t``, or None if that frame was not filtered."""
        if (c, t) not in self._helped:
            return None
        rows, axes, unit, _ = self._channels[self._rows[c]]
        at = rows, self._times[t]

        def amend(frame: Frame, alone: np.ndarray) -> np.ndarray:
            full, share = frame.filled(), 1 - self._denoised.unhelped[at]
            if full.weights is not None:  # A block has one variance, but each pixel a weight.
                squares = np.square(full.weights, dtype=np.float32)
                around = blurred(squares, self._stack.widths(_BLOCK))
                share *= np.minimum(squares / (around + 1e-30), 1)
            change = self._denoised.image[at] - self._stack.data[at]
            change -= colours.mixed(axes, (alone - full.data) / unit)
            image = alone + unit * colours.mixed(axes.T, share * change).astype(alone.dtype)
            # Blocks that move, and gains that mix frames, conserve light only over many frames.
            sigmas = np.sqrt(colours.mixed(axes.T**2, share * self._stack.variance[at]))
            for sample in zip(image, full.data, sigmas, strict=True):
                conserve(*sample, unit, frame.valid, 1)
            return image

        return Amend(amend, not (self._is_weighted or self._denoised.unhelped[at].any()))


def _stack(
    data: np.ndarray, variance: np.ndarray, spacing: tuple[float, ...], noises: list[Noise]
) -> Stack:
    return Stack(data, variance, spacing, lambda c, size: band_variances(noises[c], size))
