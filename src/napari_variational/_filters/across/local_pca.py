"""Shrinks blocks in their own principal components along time and channels, and cosines in space.

Frames that show the same structure, however its brightness changes, share a few components, and
the rest hold noise alone, as in MP-PCA (Veraart et al. 2016). Structure that only one frame shows
gets a separate component, so the amount of averaging adapts to each block.
"""

from functools import cache

import numpy as np

from ..._wavelets.cosines import cosines
from .aggregation import Batch, Sweep
from .linear_algebra import eigenvectors, gram, product
from .shrinkage_kernel import shrink_blindly, shrink_by_pilot

# Both are in noise variances, without a pilot and with one. Without, the components are
# fitted to the noise that they filter, which makes the strongest of it look like signal.
_EVIDENCE = (50.0, 3.0)  # The energy at which half of a component is kept.
_SMOOTHNESS = (60.0, 20.0)  # The weight of `_smooth_prior`, which favours cosines.


@cache
def _smooth_prior(size: int) -> np.ndarray:
    """``Dᵀ diag(1 / (1 + k)²) D`` for the DCT matrix D: about a random walk's covariance."""
    return (cosines(size).T / (1 + np.arange(size)) ** 2 @ cosines(size)).astype(np.float32)


def _components(values: np.ndarray, smoothness: float) -> np.ndarray:
    """The eigenvectors of ``Σ X Xᵀ + smoothness × _smooth_prior``, as rows of (blocks, n, n).

    ``values`` is (blocks, groups, n, samples), and the sum is over the groups' matrices X.
    """
    count, _, size, _ = values.shape
    if size == 1:
        return np.ones((count, 1, 1), np.float32)
    return eigenvectors(gram(values).sum(axis=1) + np.float32(smoothness) * _smooth_prior(size))


def _mixed(matrices: list[np.ndarray], values: np.ndarray) -> np.ndarray:
    """Multiply (blocks, channels, frames, k) by a matrix per block along channels, and in time."""
    channels, times = matrices
    if values.shape[2] > 1:
        values = product(times[:, None], values)
    if values.shape[1] > 1:
        values = product(channels, values.reshape(*values.shape[:2], -1)).reshape(values.shape)
    return values


class LocalPCA:
    """The filter at one scale: empirical Wiener with a ``pilot``, blind shrinkage without."""

    def __init__(self, sweep: Sweep, pilot: np.ndarray | None) -> None:
        self._sweep, self._pilot = sweep, pilot
        # Each frequency's half octave, and their sizes. Within one, a specimen's power is level.
        octaves = np.floor(2 * np.log2(np.maximum(sweep.blocks.radii, 1.5)) + 1e-9)
        _, self._bands, self._counts = np.unique(octaves, return_inverse=True, return_counts=True)

    def noise_in(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """The estimated noise (blocks, channels, frames, pixels), and weights for `Sweep.add`.

        The weight of a block's frame is 1 / (the noise variance left in each of its pixels).
        """
        variance, deviation = self._sweep.deviations(batch)
        noisy = batch.coefficients(self._sweep.stack.data)
        pilot = None if self._pilot is None else batch.coefficients(self._pilot)
        # Each channel's mean stays out of it, so that no baseline matters.
        mean = (noisy if pilot is None else pilot)[..., 0].mean(axis=2, keepdims=True)
        for values in [noisy] if pilot is None else [noisy, pilot]:
            values[..., 0] -= mean
            values /= deviation
        removed, left = self._shrunk(noisy, pilot)
        removed *= deviation
        return batch.blocks.restored(removed), batch.blocks.pixels / (left * variance)

    def _shrunk(self, noisy: np.ndarray, pilot: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Shrink whitened DCT coefficients (blocks, channels, frames, bands) in their PCA basis.

        A band is one frequency here. Returns the part to remove, in that shape and in σ, and the
        variance left in each (block, channel, frame) in σ², summed over the bands. That includes
        1 / frames for the channel's mean, which was taken out beforehand and is not shrunk.
        """
        stage, shape = 0 if pilot is None else 1, noisy.shape
        signal = pilot
        if signal is None:  # Frequencies that hold only noise would randomise the components.
            power = np.einsum("bctk,bctk->bk", noisy, noisy) / (shape[1] * shape[2])
            signal = noisy * np.sqrt(1 - 1 / np.maximum(power, 1))[:, None, None]
        by_channel = signal.reshape(shape[0], 1, shape[1], -1)
        forward = [_components(values, _SMOOTHNESS[stage]) for values in (by_channel, signal)]
        bases = [basis.mT for basis in forward]
        rows = _mixed(forward, noisy).reshape(-1, shape[3])
        kept = np.empty(len(rows), np.float32)
        if pilot is None:  # Both leave what they remove in ``rows``, and Σ gain² in ``kept``.
            shrink_blindly(rows, self._bands, self._counts, _EVIDENCE[stage], kept)
        else:
            guide = _mixed(forward, pilot).reshape(rows.shape)
            shrink_by_pilot(rows, guide, _EVIDENCE[stage], kept)
        left = _mixed([basis * basis for basis in bases], kept.reshape(*shape[:3], 1))
        return _mixed(bases, rows.reshape(shape)), left[..., 0] + np.float32(1 / shape[2])
