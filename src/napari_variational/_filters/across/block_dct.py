"""Overlapping blocks on a grid, and their cosine transform."""

from collections.abc import Sequence
from functools import reduce
from math import prod

import numpy as np

from ..._wavelets.cosines import cosines

_DENSE = 64  # Up to this many pixels, one matrix for several axes is faster than one for each.


def starts(length: int, size: int) -> np.ndarray:
    """Starts of runs of ``size`` that overlap by half. The last run ends where the axis does."""
    return np.unique([*range(0, length - size, max(size // 2, 1)), length - size])


class BlockGrid:
    """Half-overlapping blocks that cover a frame, about ``side / √spacing`` long on each axis."""

    def __init__(self, shape: Sequence[int], spacing: Sequence[float], side: int) -> None:
        self.shape = tuple(shape)
        self.size = tuple(
            min(max(side >> int(np.log2(step) / 2 + 0.25), 2), n)
            for n, step in zip(shape, spacing, strict=True)
        )
        self.pixels = prod(self.size)
        self.strides = np.array([prod(shape[axis + 1 :]) for axis in range(len(shape))])
        along = np.meshgrid(*map(starts, shape, self.size), indexing="ij")
        self.corners = np.stack(along, axis=-1).reshape(-1, len(shape))
        self.indices = np.indices(self.size).reshape(len(shape), -1).T
        """(pixels, axes): each pixel's index in a block, or each coefficient's frequency."""
        self.radii = np.linalg.norm(self.indices * max(self.size) / self.size, axis=1)
        """The magnitude of each coefficient's frequency, in half periods along the longest side."""
        self.lines = self.indices[:: self.size[-1]] @ self.strides
        """Where each line of a block starts in the flat frame, from the block's corner."""
        tapers = [np.kaiser(size, 2.0) * max(size // 2, 1) / size for size in self.size]
        self.taper = reduce(np.multiply.outer, tapers).astype(np.float32).ravel()
        matrices = [cosines(size) for size in self.size]
        while len(matrices) > 1 and len(matrices[-2]) * len(matrices[-1]) <= _DENSE:
            matrices[-2:] = [np.kron(*matrices[-2:])]
        self._forward = [np.ascontiguousarray(m, np.float32) for m in matrices]
        self._inverse = [np.ascontiguousarray(m.T) for m in self._forward]

    def transformed(self, values: np.ndarray) -> np.ndarray:
        """The orthonormal DCT of blocks, given as (..., pixels) with at least two axes."""
        return self._applied(self._forward, self._inverse[-1], values)

    def restored(self, coefficients: np.ndarray) -> np.ndarray:
        """The inverse of `transformed`."""
        return self._applied(self._inverse, self._forward[-1], coefficients)

    def _applied(
        self, matrices: list[np.ndarray], from_right: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        """Apply a square matrix along each axis of flattened blocks (..., blocks, pixels).

        ``from_right`` is the last axis's matrix, transposed.
        """
        # ``rows`` only keeps each product small, so that BLAS does it on the calling thread.
        after = len(from_right)
        rows = values.shape[-2] if after == self.pixels else self.pixels // after
        result = values.reshape(-1, rows, after) @ from_right
        for matrix in matrices[-2::-1]:
            result = matrix @ result.reshape(-1, len(matrix), after)
            after *= len(matrix)
        return result.reshape(values.shape)
