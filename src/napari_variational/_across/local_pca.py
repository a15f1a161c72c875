"""Shrinks blocks in their own principal components along time and channels, and cosines in space.

Frames that show the same structure, however its brightness changes, share a few components, and
the rest hold noise alone, as in MP-PCA (Veraart et al. 2016). Whatever one frame has to itself
gets a component of its own. So no rule says how much the neighbours help: each block finds out.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from .._kernels.threads import parallel_map
from .._settings import Settings
from .._wavelets.cosines import cosines
from .block_kernel import gather, scatter
from .blocks import Blocks, starts
from .shrinkage_kernel import shrink_blindly, shrink_by_pilot
from .stack import Stack
from .tracking import Tracker
from .windows import LONGEST

_BATCH = 1 << 16  # Values that are filtered together: a few arrays of them stay in cache.
_ROUND = 4  # Batches for each thread, between two additions to the sums.
# The next two are in noise variances, without a pilot and with one. Without, the components are
# fitted to the noise that they filter, which makes the strongest of it look like signal.
_EVIDENCE = (50.0, 3.0)  # The energy at which half of a component is believed.
_SMOOTHNESS = (60.0, 20.0)  # The energy that it takes to turn a component away from a cosine.


class Scale(NamedTuple):
    """A block's extent in pixels and in frames, and how many pixels a frame it may move."""

    side: int
    frames: int = LONGEST
    step: int = 0


@dataclass
class Votes:
    """A weighted mean of overlapping blocks, as it is being summed."""

    sums: np.ndarray
    weights: np.ndarray

    @classmethod
    def like(cls, data: np.ndarray) -> "Votes":
        return cls(np.zeros_like(data), np.zeros_like(data))

    @property
    def flat(self) -> tuple[np.ndarray, np.ndarray]:
        return _flat(self.sums), _flat(self.weights)

    def mean(self) -> np.ndarray:
        """Zero where no block came by. It takes the place of the sums."""
        return np.divide(self.sums, self.weights, out=self.sums, where=self.weights > 0)

    def presence(self) -> np.ndarray:
        """1 wherever blocks came by, and falling to 0 with their votes rather than at a jump."""
        return self.weights / (self.weights + np.float32(0.01))


class _Filtered(NamedTuple):
    first: int
    origins: np.ndarray
    removed: np.ndarray
    votes: np.ndarray
    clarity: np.ndarray
    ratios: np.ndarray | None


def _flat(frames: np.ndarray) -> np.ndarray:
    return frames.reshape(*frames.shape[:2], -1)


@cache
def _smooth_prior(size: int) -> np.ndarray:
    """The covariance of a random walk, whose principal components are cosines."""
    return (cosines(size).T / (1 + np.arange(size)) ** 2 @ cosines(size)).astype(np.float32)


def _components(covariance: np.ndarray, smoothness: float) -> np.ndarray:
    """Eigenvectors as columns. Where the data says little they are cosines, and fit no noise."""
    size = covariance.shape[-1]
    if size == 1:
        return np.ones_like(covariance)
    return np.linalg.eigh(covariance + np.float32(smoothness) * _smooth_prior(size))[1]


def _mixed(matrices: list[np.ndarray], values: np.ndarray) -> np.ndarray:
    """Blocks with a matrix each applied along their channels, and another along time."""
    channels, times = matrices
    if values.shape[2] > 1:
        values = times[:, None] @ values
    if values.shape[1] > 1:
        values = (channels @ values.reshape(*values.shape[:2], -1)).reshape(values.shape)
    return values


class LocalPCA:
    """The filter at one scale. With a pilot it is a Wiener filter, and without it makes one."""

    def __init__(
        self, stack: Stack, scale: Scale, pilot: np.ndarray | None, guide: np.ndarray
    ) -> None:
        self._stack, self._pilot = stack, pilot
        self._blocks = blocks = Blocks(stack.shape, stack.spacing, scale.side)
        self._frames = min(scale.frames, stack.data.shape[1])
        self._tracker = (
            Tracker(stack, guide, blocks, scale.step) if scale.step and self._frames > 1 else None
        )
        spectra = [stack.spectrum(c, blocks.size).ravel() for c in range(len(stack.data))]
        self._colouring = np.sqrt(spectra, dtype=np.float32)[:, None]
        # Half octaves, in each of which a specimen's power is about level.
        radius = np.linalg.norm(blocks.indices * max(blocks.size) / blocks.size, axis=1)
        octaves = np.floor(2 * np.log2(np.maximum(radius, 1.5)) + 1e-9)
        _, self._bands, self._counts = np.unique(octaves, return_inverse=True, return_counts=True)

    def add_noise_to(self, votes: Votes, settings: Settings, ratios: Votes | None = None) -> None:
        """Add what each block takes for noise, weighted by how little of it the block leaves.

        ``ratios`` gets how much is left, as a share of what would be without the other frames.
        """
        blocks, (channels, frames) = self._blocks, self._stack.data.shape[:2]
        count = max(_BATCH // (channels * self._frames * blocks.pixels), 1)
        batches = [
            (int(first), blocks.corners[at : at + count])
            for first in starts(frames, self._frames)
            for at in range(0, len(blocks.corners), count)
        ]
        workers = settings.workers
        done: list[_Filtered] = []

        def add(part: int) -> None:
            """Each frame gets its blocks in one order, so the sums do not depend on the threads."""
            for batch in done:
                where = (blocks.taper, batch.first, batch.origins, blocks.lines)
                scatter(batch.removed, batch.votes, *where, *votes.flat, part, workers)
                if ratios is not None:
                    equal = np.ones_like(batch.votes) * batch.clarity[:, None, None]
                    scatter(batch.ratios, equal, *where, *ratios.flat, part, workers)

        for at in range(0, len(batches), _ROUND * workers):
            settings.progress(at / len(batches))
            now = batches[at : at + _ROUND * workers]
            done[:] = parallel_map(
                lambda batch: self._filtered(*batch, ratios is not None), now, workers
            )
            parallel_map(add, range(workers), workers)

    def _filtered(self, first: int, corners: np.ndarray, compare: bool) -> _Filtered:
        stack, blocks = self._stack, self._blocks
        if self._tracker:
            origins, clarity = self._tracker.follow(corners, slice(first, first + self._frames))
        else:
            origins = np.repeat((corners @ blocks.strides)[:, None], self._frames, axis=1)
            clarity = np.ones(len(corners), np.float32)

        def cut(frames: np.ndarray) -> np.ndarray:
            values = np.empty((len(corners), len(frames), self._frames, blocks.pixels), np.float32)
            gather(_flat(frames), first, origins, blocks.lines, values)
            return values

        variance = cut(stack.variance).mean(axis=3, keepdims=True)
        deviation = np.sqrt(variance) * self._colouring
        noisy = blocks.transformed(cut(stack.data))
        pilot = None if self._pilot is None else blocks.transformed(cut(self._pilot))
        # Each channel's mean stays out of it, so that no baseline matters.
        mean = (noisy if pilot is None else pilot)[..., 0].mean(axis=2, keepdims=True)
        for values in [noisy] if pilot is None else [noisy, pilot]:
            values[..., 0] -= mean
            values /= deviation
        removed, left = self._shrunk(noisy, pilot)
        removed *= deviation
        votes = clarity[:, None, None] * blocks.pixels / (left * variance[..., 0])
        ratios = None
        if compare and pilot is not None:
            gains = 1 - 1 / (1 + np.square(pilot[..., 1:]))
            alone = 1 + np.einsum("...k,...k", gains, gains)
            ratios = np.repeat((left / alone)[..., None], blocks.pixels, axis=3)
        return _Filtered(first, origins, blocks.restored(removed), votes, clarity, ratios)

    def _shrunk(self, noisy: np.ndarray, pilot: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The noise in whitened coefficients, and how many coefficients' worth a frame keeps."""
        stage, shape = int(pilot is not None), noisy.shape
        signal = pilot
        if signal is None:  # Frequencies that hold only noise would turn the components at random.
            power = np.einsum("bctk,bctk->bk", noisy, noisy) / (shape[1] * shape[2])
            signal = noisy * np.sqrt(1 - 1 / np.maximum(power, 1))[:, None, None]
        by_channel = signal.reshape(*shape[:2], -1)
        bases = [
            _components(covariance, _SMOOTHNESS[stage])
            for covariance in (
                by_channel @ by_channel.mT,
                (signal @ signal.mT).sum(axis=1),
            )
        ]
        forward = [basis.mT for basis in bases]
        rows = _mixed(forward, noisy).reshape(-1, shape[3])
        kept = np.empty(len(rows), np.float32)
        if pilot is None:
            shrink_blindly(rows, self._bands, self._counts, _EVIDENCE[stage], kept)
        else:
            guide = _mixed(forward, pilot).reshape(rows.shape)
            shrink_by_pilot(rows, guide, _EVIDENCE[stage], kept)
        left = _mixed([basis * basis for basis in bases], kept.reshape(*shape[:3], 1))
        return _mixed(bases, rows.reshape(shape)), left[..., 0] + np.float32(1 / shape[2])
