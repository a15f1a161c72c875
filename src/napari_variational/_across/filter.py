"""The whole filter for one window of frames.

Local PCA at several scales makes a pilot, which steers a second round as a Wiener filter. Large
blocks over many frames suit still and drifting structure, and small ones over few frames suit
things that move by themselves. Each block counts by how little noise it leaves.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._kernels.threads import parallel_map
from .._settings import Settings
from .events import lost_amplitude, lost_spots
from .local_pca import LocalPCA, Scale, Votes
from .stack import Stack
from .tracking import guide_from


class Scales(NamedTuple):
    """Each round has a scale that stays in place, so that every pixel is in some block."""

    pilot: tuple[Scale, ...]
    final: tuple[Scale, ...]
    """The first of them also measures how much the neighbours help."""
    reach: int
    """Beyond this many pixels, data moves a result by under a hundredth of the noise."""


_SCALES = {
    1: Scales(
        (Scale(128, step=6), Scale(32, 16, 4), Scale(16, 16)),
        (Scale(32, 16, 4), Scale(128, step=6), Scale(16), Scale(16, 8, 3)),
        192,
    ),
    2: Scales(
        (Scale(32, step=6), Scale(16, 16, 4), Scale(8, 16)),
        (Scale(16, 16, 4), Scale(32, step=6), Scale(8), Scale(8, 8, 3)),
        48,
    ),
    3: Scales((Scale(8, step=2), Scale(4)), (Scale(4), Scale(8, step=2)), 16),
}
# Pixels. Noisy blocks are matched under a Gaussian that averages 10 to 20 of them.
_GUIDE_BLUR = {1: 2.5, 2: 1.2, 3: 0.75}
# As the noise that is left goes from the first to the second share of what the same filter would
# leave in one frame, the result gives way to that of the filter which is made for one frame.
_HELPED, _UNHELPED = 0.45, 0.9


def reach(ndim: int) -> int:
    return _SCALES[ndim].reach


def alignment(ndim: int) -> int:
    """A part of a frame has the same blocks as the whole if it starts at a multiple of this."""
    return max(scale.side for scale in _SCALES[ndim].final) // 2


class Denoised(NamedTuple):
    image: np.ndarray
    unhelped: np.ndarray
    """From 0 to 1, how far each pixel should give way to its frame's result by itself."""


def denoise(stack: Stack, settings: Settings) -> Denoised:
    scales = _SCALES[stack.ndim]
    pilot = _pilot(stack, scales.pilot, settings.part(0, 0.35))
    # Spots that the pilot lost go round the second filter, which would spread them in time.
    spots = _each_frame(lost_spots, stack, pilot, settings.part(0.35, 0.4))
    pilot += spots
    rest = replace(stack, data=np.subtract(stack.data, spots, out=spots))
    noise, ratio = _final(rest, pilot, scales.final, settings.part(0.4, 0.95))
    image = np.subtract(stack.data, noise, out=noise)
    image += _each_frame(lost_amplitude, stack, image, settings.part(0.95, 1))
    ratio -= _HELPED
    ratio /= _UNHELPED - _HELPED
    return Denoised(image, np.clip(ratio, 0, 1, out=ratio))


def _pilot(stack: Stack, scales: tuple[Scale, ...], settings: Settings) -> np.ndarray:
    """The plain mean of the scales, as small blocks without a pilot overrate themselves."""
    guide, total = guide_from(stack, stack.data, _GUIDE_BLUR[stack.ndim]), Votes.like(stack.data)
    for i, scale in enumerate(scales):
        votes, part = Votes.like(stack.data), settings.part(i / len(scales), (i + 1) / len(scales))
        LocalPCA(stack, scale, None, guide).add_noise_to(votes, part)
        presence = votes.presence()
        total.sums += np.multiply(votes.mean(), presence, out=votes.sums)
        total.weights += presence
    return np.subtract(stack.data, total.mean(), out=total.sums)


def _final(
    stack: Stack, pilot: np.ndarray, scales: tuple[Scale, ...], settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """The noise, and how much of it is left compared with filtering each frame by itself."""
    guide, votes, ratios = guide_from(stack, pilot, 0), Votes.like(pilot), Votes.like(pilot)
    for i, scale in enumerate(scales):
        part = settings.part(i / len(scales), (i + 1) / len(scales))
        LocalPCA(stack, scale, pilot, guide).add_noise_to(votes, part, None if i else ratios)
    return votes.mean(), ratios.mean() * ratios.presence()


def _each_frame(
    function: Callable[..., np.ndarray], stack: Stack, estimate: np.ndarray, settings: Settings
) -> np.ndarray:
    result, frames = np.empty_like(estimate), stack.frames()

    def run(i: int) -> None:
        settings.progress(i / len(frames))
        result[frames[i]] = function(stack, estimate, *frames[i])

    parallel_map(run, range(len(frames)), settings.workers)
    return result
