"""Empirical Wiener filtering in a sliding cosine transform."""

from collections.abc import Callable, Sequence
from functools import reduce
from math import prod
from typing import NamedTuple

import numpy as np

from .._kernels.threads import parallel_map
from .._wavelets.cosines import cosine_variances, cosines
from .wiener_kernel import BATCH, shrink_blocks

_TASK_SIZE = 1 << 18  # Coefficients. Fixed, so that the sums do not depend on the threads.


class BlockAxis(NamedTuple):
    """A block's extent along one axis, the step between blocks, and the noise's correlation."""

    size: int
    stride: int
    correlation: tuple[float, ...] = ()

    @property
    def margin(self) -> int:
        return self.size - self.stride


class _Polyphase:
    """The layout that `shrink_blocks` works on.

    A block that runs off the end of a line continues at the start of the next. With a margin on
    both sides it touches no real pixel, so the kernel need not know where lines end.
    """

    def __init__(self, shape: tuple[int, ...], axes: Sequence[BlockAxis]) -> None:
        self._shape, self._axes = shape, axes
        self._cells = [-(-(n + 2 * a.margin) // a.stride) for n, a in zip(shape, axes, strict=True)]
        # With the longest axis first, a block spans the shortest run of the flat array.
        order = sorted(range(len(shape)), key=lambda axis: -self._cells[axis])
        self._order = [2 * axis + 1 for axis in range(len(shape))] + [2 * axis for axis in order]
        self.blocks = prod(self._cells)
        pixels = np.indices([a.size for a in axes]).reshape(len(axes), -1)
        strides = np.array([a.stride for a in axes])
        cells, phases = np.divmod(pixels, strides[:, None])
        shifts = np.ravel_multi_index(tuple(cells[order]), [self._cells[a] for a in order])
        self.reach = int(shifts.max()) + BATCH
        self._pitch = (self.blocks + self.reach) // BATCH * BATCH + BATCH + BATCH // 2
        self.taps = np.ravel_multi_index(tuple(phases), tuple(strides)) * self._pitch + shifts

    def zeros(self) -> np.ndarray:
        return np.zeros(prod(a.stride for a in self._axes) * self._pitch, np.float32)

    def _view(self, flat: np.ndarray) -> np.ndarray:
        """With the axes (cell, phase) for each axis of the image."""
        split = [n for c, a in zip(self._cells, self._axes, strict=True) for n in (c, a.stride)]
        stored = flat.reshape(-1, self._pitch)[:, : self.blocks]
        return stored.reshape([split[axis] for axis in self._order]).transpose(
            np.argsort(self._order)
        )

    def pack(self, image: np.ndarray) -> np.ndarray:
        margins = [
            (a.margin, cells * a.stride - n - a.margin)
            for n, cells, a in zip(self._shape, self._cells, self._axes, strict=True)
        ]
        flat = self.zeros()
        view = self._view(flat)
        view[...] = np.pad(image, margins, "symmetric").reshape(view.shape)
        return flat

    def unpack(self, flat: np.ndarray) -> np.ndarray:
        padded = self._view(flat).reshape(
            [cells * a.stride for cells, a in zip(self._cells, self._axes, strict=True)]
        )
        inside = (
            slice(a.margin, a.margin + n) for n, a in zip(self._shape, self._axes, strict=True)
        )
        return padded[tuple(inside)]


def wiener(
    noisy: np.ndarray,
    pilot: np.ndarray,
    axes: Sequence[BlockAxis],
    *,
    trust: float,
    workers: int,
    progress: Callable[[float], object],
) -> tuple[np.ndarray, np.ndarray]:
    """Shrink each coefficient of ``noisy`` by ``power / (power + noise)``, with the pilot's power.

    The noise has variance 1. Returns the result, and the inverse of the noise left at each pixel.
    """
    layout = _Polyphase(noisy.shape, axes)
    sizes = np.array([axis.size for axis in axes])
    bases = [cosines(size) for size in sizes if size > 1]
    spectra = [np.maximum(cosine_variances(a.size, a.correlation), 0.02) for a in axes]
    tapers = [np.kaiser(a.size, 2.0) if a.margin else np.ones(a.size) for a in axes]
    tapers = [t * a.stride / t.sum() for t, a in zip(tapers, axes, strict=True)]
    sums, weights = layout.zeros(), layout.zeros()
    shared = [
        layout.pack(noisy),
        layout.pack(pilot),
        sums,
        weights,
        layout.taps,
        sizes[sizes > 1],
        np.array([np.concatenate(way, None) for way in (bases, [b.T for b in bases])], np.float32),
        np.float32(reduce(np.multiply.outer, spectra)).ravel(),
        np.float32(reduce(np.multiply.outer, tapers)).ravel(),
        np.float32(trust),
    ]
    length = -(-max(layout.reach, _TASK_SIZE // prod(sizes)) // BATCH) * BATCH
    starts = range(0, layout.blocks, length)

    def run(start: int) -> None:
        progress((start // length % 2 + start / layout.blocks) / 2)
        shrink_blocks(*shared, start, min(start + length, layout.blocks))

    for parity in (0, 1):  # Neighbouring tasks add to the same pixels, so they take turns.
        parallel_map(run, starts[parity::2], workers)
    shared.clear()  # Frees the padded copies before the result is made.
    confidence = layout.unpack(weights)
    return layout.unpack(sums) / confidence, confidence
