"""Empirical Wiener filtering in a sliding cosine transform (Yaroslavsky 1996; Yu and Sapiro 2011).

The image is cut into boxes, each of which one thread takes from the image to the result.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from math import prod
from typing import NamedTuple

import numpy as np

from ..._frame import dimensions
from ..._kernels.boxes import Box, boxes, mirrored
from ..._wavelets.cosines import cosines
from .dct_kernel import BAND, BATCH
from .wiener_kernel import add_result, pack, pack_means, room_for, shrink_blocks

_MARGIN = 1.6  # Standard errors, added to both powers in the calibration's ratio to damp it.


class BlockSize(NamedTuple):
    """One size of block, and how its coefficients are shrunk."""

    sizes: tuple[int, ...]
    strides: tuple[int, ...]
    stands_out: float = np.inf
    """In noise variances. A noisy coefficient's power above this is added to the pilot's."""
    calibrate: bool = False
    """Whether the pilot's power is scaled to what the data shows in neighbouring frequencies."""
    share: float = 1.0
    """This size's weight in the mean over sizes."""


class WienerArrays(NamedTuple):
    """The inputs and running sums that all block sizes share. Arrays have the image's shape."""

    noisy: np.ndarray
    pilot: np.ndarray
    variance: np.ndarray
    spectrum: Callable[[tuple[int, ...]], np.ndarray]
    """From a block's sizes to (parts, bands), whose sum is each band's variance for unit noise."""
    factors: Callable[[Sequence[np.ndarray]], np.ndarray] | None
    """From block centres along each axis to a factor on each part, (parts, *blocks)."""
    preference: float
    """A size is weighted by (share of the noise's variance left)^−preference, from 1 to 2."""
    sums: np.ndarray
    weights: np.ndarray


def _band_means(size: int) -> np.ndarray:
    """A (size, size) matrix of Gaussian means over bands, wider at the higher frequencies."""
    bands = np.arange(size)
    widths = (size / 8) ** 0.5 * np.minimum(0.5 + bands / 6, 2)
    weights = np.exp(-np.square((bands[:, None] - bands) / widths[:, None]) / 2)
    weights *= np.abs(bands[:, None] - bands) <= BAND
    return weights / weights.sum(axis=1, keepdims=True)


@lru_cache(64)
def _tables(blocks: BlockSize) -> tuple[np.ndarray, ...]:
    """The ``sizes``, ``matrices``, ``chance`` and Kaiser ``window`` that `shrink_blocks` takes."""
    sizes = [size for size in blocks.sizes if size > 1]
    ways = [[cosines(size) for size in sizes], [cosines(size).T for size in sizes]]
    chance = np.zeros(1)
    if blocks.calibrate:
        ways.append([_band_means(size) for size in sizes])
        squares = [np.square(means).sum(axis=1) for means in ways[2]]
        chance = _MARGIN * np.sqrt(2 * reduce(np.multiply.outer, squares))
    tapers = []
    for size, stride in zip(blocks.sizes, blocks.strides, strict=True):
        taper = np.kaiser(size, 4.0 if size == 2 * stride > 16 else 2.0)
        tapers.append(taper * stride / taper.sum())
    return (
        np.array(sizes, np.int64),
        np.array([np.concatenate([np.empty(0), *way], None) for way in ways], np.float32),
        np.float32(chance).ravel(),
        np.float32(reduce(np.multiply.outer, tapers)).ravel(),
    )


class _Polyphase:
    """The flat layout that `shrink_blocks` works on, for a box and the margin of its blocks.

    A bin is one stride along each axis, and a block starts at each bin. A pixel lies at
    ``pitch × (its index within its bin) + (its bin's index)``, which is the sum of its ``places``.
    ``taps`` and ``shifts`` are the offsets of a block's pixels and of its bins.

    A block that runs off the end of a line continues at the start of the next. With a margin on
    both sides it touches no pixel of the box, so the kernel need not know where lines end.
    """

    def __init__(self, sides: tuple[int, ...], blocks: BlockSize) -> None:
        sizes, strides = np.array(blocks.sizes), np.array(blocks.strides)
        self.margins = sizes - strides
        self.bins = -(-(np.array(sides) + 2 * self.margins) // strides)
        # With the longest axis first, a block spans the shortest run of the flat array.
        self.order = np.argsort(-self.bins, kind="stable")
        steps = np.empty_like(self.bins)
        steps[self.order] = np.cumprod([1, *self.bins[self.order][:0:-1]])[::-1]
        spanned = self.margins // strides
        self.blocks = int(self.bins.prod() - spanned @ steps)
        self.pitch = int(self.bins.prod()) // BATCH * BATCH + 2 * BATCH + BATCH // 2
        self.size = self.pitch * int(strides.prod())
        phases = self.pitch * np.cumprod([1, *strides[:0:-1]])[::-1]
        at = [np.arange(bins * stride) for bins, stride in zip(self.bins, strides, strict=True)]
        self.bin_places = [a // s * step for a, s, step in zip(at, strides, steps, strict=True)]
        self.places = [
            place + a % s * phase
            for place, a, s, phase in zip(self.bin_places, at, strides, phases, strict=True)
        ]
        self.taps = reduce(
            np.add.outer, [p[:n] for p, n in zip(self.places, sizes, strict=True)]
        ).ravel()
        self.shifts = np.unique(self.taps % self.pitch)


_layout = lru_cache(256)(_Polyphase)


def _three_axes(along: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
    """Index tables for one to three axes, with ``[0]`` in front for each missing one."""
    return (*[np.zeros(1, np.int64)] * (3 - len(along)), *along)


def boxes_for(shape: tuple[int, ...], all_blocks: Sequence[BlockSize]) -> list[Box]:
    """Boxes aligned to the strides: large beside their margins, yet enough for several threads."""
    steps = np.max([blocks.strides for blocks in all_blocks], axis=0).tolist()
    most = 1 << (19 if dimensions(shape) == 3 else 18)
    return boxes(shape, int(np.clip(prod(shape) // 4 + 1, most // 4, most)), steps)


def add_wiener(work: WienerArrays, blocks: BlockSize, box: Box) -> None:
    """Wiener-filter ``box`` with one block size, and add it to ``work.sums`` and ``.weights``.

    The image is mirrored at its edges. `shrink_blocks` has the gain, and `add_result` the weight.
    """
    layout = _layout(tuple(part.stop - part.start for part in box), blocks)
    lead = (None,) * (3 - len(box))
    starts = [part.start - margin for part, margin in zip(box, layout.margins, strict=True)]
    sources = _three_axes(
        [
            mirrored(start, start + len(places), size)
            for start, places, size in zip(starts, layout.places, work.noisy.shape, strict=True)
        ]
    )
    noisy, pilot, sums, weights = np.zeros((4, layout.size), np.float32)
    pack(work.noisy[lead], sources, _three_axes(layout.places), noisy)
    pack(work.pilot[lead], sources, _three_axes(layout.places), pilot)
    levels = np.ones((1, layout.blocks + BATCH), np.float32)
    levels[0, : layout.blocks] = 0
    pack_means(
        work.variance[lead],
        sources,
        _three_axes(layout.bin_places),
        layout.shifts,
        layout.taps.size,
        np.zeros(layout.blocks + layout.shifts[-1], np.float32),
        levels[0, : layout.blocks],
    )
    if work.factors:
        centres = [
            start + stride * np.arange(bins) + (size - 1) / 2
            for start, bins, size, stride in zip(starts, layout.bins, *blocks[:2], strict=True)
        ]
        factors = work.factors(centres).transpose(0, *(layout.order + 1))
        levels = np.repeat(levels, len(factors), axis=0)
        levels[:, : layout.blocks] *= factors.reshape(len(factors), -1)[:, : layout.blocks]
    spectra = work.spectrum(blocks.sizes)
    shrink_blocks(
        noisy,
        pilot,
        sums,
        weights,
        layout.taps,
        *_tables(blocks),
        spectra,
        levels,
        np.float32(blocks.stands_out),
        layout.blocks,
        *room_for(layout.taps.size),
    )
    inside = [
        p[m : m + part.stop - part.start]
        for p, m, part in zip(layout.places, layout.margins, box, strict=True)
    ]
    corner = (*[0] * len(lead), *(part.start for part in box))
    outputs = work.variance[lead], work.sums[lead], work.weights[lead]
    share = np.float32(blocks.share)
    add_result(sums, weights, _three_axes(inside), corner, *outputs, share, work.preference)
