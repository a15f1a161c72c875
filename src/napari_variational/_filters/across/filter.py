"""The whole filter for one window of frames.

Local PCA at several scales makes a pilot, which steers a second round as a Wiener filter. Large
blocks over many frames suit still and drifting structure, and small ones over few frames suit
things that move by themselves. Blocks are weighted by the inverse of the noise that they leave.

The two rounds follow V-BM4D (Maggioni et al. 2012), and the components MP-PCA (Veraart et al.
2016).
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._kernels.blur import blurred
from ..._kernels.threads import parallel_map
from ..._settings import Settings
from ..residual.blobs import Blob, Null, put_back, refit
from .aggregation import Scale, Sweep, WeightedMean
from .block_matching import guide_from
from .flicker import flicker
from .frame_correlation import unrelatedness
from .jitter import FEWEST_FRAMES, jitter
from .local_pca import LocalPCA
from .noise_level import level
from .stack import Stack

_JITTER_REACH = 2.0  # Pixels.
_FAINT_WEIGHT = np.float32(0.01)  # A scale counts half at this summed weight. A block's is about 1.
# Wide windows hold little noise, so weak evidence will do. The thresholds are from a search for the
# least added noise at which random regions and time courses keep a median of 0.8 of their signal.
_CHANGES = Blob(3.6, 2.3, threshold=0.7)
_LASTING = (
    Blob(6, 3, threshold=1.4, pooling=1.8),
    Blob(3, 3, threshold=2.0, pooling=1.8, outline=0.4),
    Blob(4.5, 1.2, threshold=2.8, pooling=1.8, outline=0.4),
)
_BRIEF = (
    Blob(1.4, 0, threshold=4.5),
    Blob(6, 0, threshold=2.5, pooling=1.8),
    Blob(3, 0, threshold=2.8, pooling=1.8, outline=0.4),
)


class Scales(NamedTuple):
    """The block sizes of each step. One in each round is untracked, and so covers every pixel."""

    pilot: tuple[Scale, ...]
    final: tuple[Scale, ...]
    """The largest comes first."""
    level: Scale
    blur: float
    """In pixels, the σ of the blur for matching noisy blocks. It averages 10 to 20 pixels."""
    reach: int
    """Beyond this many pixels, data moves a result by about a hundredth of the noise."""


_SCALES = {
    1: Scales(
        (Scale(64, step=6), Scale(32, 16, 4), Scale(16, 16)),
        (Scale(64, step=6), Scale(32, 16, 4), Scale(16), Scale(16, 8, 3)),
        Scale(64, 16, 4),
        2.5,
        128,
    ),
    2: Scales(
        (Scale(32, step=6), Scale(16, 16, 4), Scale(8, 16)),
        (Scale(32, step=6), Scale(16, 16, 4), Scale(8), Scale(8, 8, 3)),
        Scale(16, 16, 4),
        1.2,
        48,
    ),
    3: Scales(
        (Scale(8, step=2), Scale(4)), (Scale(8, step=2), Scale(4)), Scale(8, 16, 2), 0.75, 16
    ),
}
# Between channels nothing moves, and a dye's spectrum is constant, so blocks can be larger.
_CHANNEL_SCALES = _SCALES | {
    2: _SCALES[2]._replace(
        pilot=(Scale(64), Scale(32), Scale(16)), final=(Scale(64), Scale(32), Scale(16), Scale(8))
    )
}


def reach(ndim: int) -> int:
    """The margin, in pixels, that a tile needs."""
    return _SCALES[ndim].reach


def alignment(ndim: int) -> int:
    """A part of a frame has the same blocks as the whole if it starts at a multiple of this."""
    return max(scales[ndim].final[0].side for scales in (_SCALES, _CHANNEL_SCALES)) // 2


def remeasure(stack: Stack, settings: Settings) -> np.ndarray | float:
    """Multiply ``stack.variance`` in place by the `level` and the `jitter` that its frames show.

    Returns the jitter's factor, (channels, 1, *shape), blurred over the reach of a small window.
    """
    scales, variance = _SCALES[stack.ndim], stack.variance
    guide = guide_from(stack, stack.data, scales.blur)
    variance *= level(Sweep(stack, scales.level, guide), settings)
    if stack.data.shape[1] < FEWEST_FRAMES:
        return 1.0
    factor = jitter(Sweep(stack, scales.final[0], guide), settings)
    variance *= factor
    return blurred(factor, [0, 0, *stack.widths(_JITTER_REACH)])


class Denoised(NamedTuple):
    image: np.ndarray
    unhelped: np.ndarray
    """From 0 to 1 at each pixel, the weight to give the single-frame filter's result instead."""


def denoise(
    stack: Stack, strengths: np.ndarray, jitters: np.ndarray, settings: Settings
) -> Denoised:
    """Make a pilot, Wiener-filter with it, and refit the brief events that shrinkage has dimmed.

    ``strengths`` is each channel's factor on σ, and ``jitters`` is from `remeasure`. Both results
    are in the shape of ``stack.data``.
    """
    scales = (_SCALES if stack.data.shape[1] > 1 else _CHANNEL_SCALES)[stack.ndim]
    pilot = _pilot(stack, scales, settings.part(0, 0.33))
    pilot -= _each_frame(flicker, stack, pilot, settings.part(0.33, 0.35))
    guide, average = guide_from(stack, pilot, 0), WeightedMean.like(pilot)
    for i, scale in enumerate(scales.final):
        part = settings.part(0.4, 0.9).part(i / len(scales.final), (i + 1) / len(scales.final))
        sweep = Sweep(stack, scale, guide)
        sweep.add(LocalPCA(sweep, pilot).noise_in, average, part)
    image = np.subtract(stack.data, average.mean(), out=average.sums)
    del sweep, average
    unhelped = unrelatedness(Sweep(stack, scales.final[0], guide), pilot, settings.part(0.9, 0.93))
    del pilot, guide
    _restore(stack, image, strengths, jitters, settings.part(0.93, 1))
    return Denoised(image, unhelped)


def _restore(
    stack: Stack, image: np.ndarray, strengths: np.ndarray, jitters: np.ndarray, settings: Settings
) -> None:
    """Add to ``image`` in place the events that the test of the residual finds."""
    times, workers = stack.data.shape[1], settings.workers
    changes = image - np.median(image, axis=1 if times > 1 else 0, keepdims=True)
    for c, data in enumerate(stack.data):
        settings.progress(c / len(image))
        null = Null(stack.spacing, partial(stack.spectrum, c), strengths[c])
        # Jitter recurs in every frame, so where there is some, a brief departure is no event.
        doubtful = null._replace(strength=strengths[c] * jitters[c])
        refit(data, image[c], changes[c], doubtful, _CHANGES, workers)
        put_back(data, image[c], null, [b for b in _LASTING if b.duration < times], workers)
        put_back(data, image[c], doubtful, _BRIEF, workers)


def _pilot(stack: Stack, scales: Scales, settings: Settings) -> np.ndarray:
    """The first estimate. Scales count equally: without a pilot, small blocks weigh too much."""
    guide, total = guide_from(stack, stack.data, scales.blur), WeightedMean.like(stack.data)
    for i, scale in enumerate(scales.pilot):
        part = settings.part(i / len(scales.pilot), (i + 1) / len(scales.pilot))
        sweep, average = Sweep(stack, scale, guide), WeightedMean.like(stack.data)
        sweep.add(LocalPCA(sweep, None).noise_in, average, part)
        noise, presence = average.mean(), average.weights
        presence /= presence + _FAINT_WEIGHT  # 1, unless moving blocks have all but left the pixel.
        total.sums += np.multiply(noise, presence, out=noise)
        total.weights += presence
        del average, noise, presence
    return np.subtract(stack.data, total.mean(), out=total.sums)


def _each_frame(
    function: Callable[..., np.ndarray], stack: Stack, estimate: np.ndarray, settings: Settings
) -> np.ndarray:
    """``function(stack, estimate, channel, time)`` for every frame, in the shape of the stack."""
    result, frames = np.empty_like(estimate), stack.frames()

    def run(i: int) -> None:
        settings.progress(i / len(frames))
        result[frames[i]] = function(stack, estimate, *frames[i])

    parallel_map(run, range(len(frames)), settings.workers)
    return result
