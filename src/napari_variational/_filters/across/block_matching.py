"""Follows blocks from frame to frame by block matching, as V-BM4D does (Maggioni et al. 2012).

Blocks move by whole pixels, so their noise stays as it is and nothing is interpolated. What is
left of a shift is the image's gradient, which takes one principal component for each axis.
"""

from itertools import product

import numpy as np

from ..._kernels.blur import blurred
from ..._kernels.simd import WIDTH
from .block_dct import BlockGrid
from .block_matching_kernel import follow
from .stack import Stack

_FARTHEST = {1: 24, 2: 24, 3: 8}  # Pixels that a block may stray, by the number of axes.
# The least mean log(mismatch at rest / mismatch on the track). Noise alone gives some, and more in
# a volume, which has more candidates. Such false tracks arise in flat areas, and do little harm.
_LEAST_SAVING = {1: 0.15, 2: 0.15, 3: 0.35}


def guide_from(stack: Stack, data: np.ndarray, blur: float) -> np.ndarray:
    """The movie in which blocks are matched: ``Σ channels / √count``, blurred by ``blur`` pixels.

    It is (times, flattened pixels), with `WIDTH` zeros at both ends of each frame.
    """
    movie = blurred(data.sum(axis=0), [0, *stack.widths(blur)])
    return np.pad(movie.reshape(len(movie), -1) * len(data) ** -0.5, [(0, 0), (WIDTH, WIDTH)])


class Tracker:
    """Follows blocks of one size, by up to ``step`` pixels a frame along each axis."""

    def __init__(self, stack: Stack, guide: np.ndarray, blocks: BlockGrid, step: int) -> None:
        self._guide, self._strides = guide, blocks.strides
        self._room = np.subtract(blocks.shape, blocks.size)
        self._farthest = np.ceil(stack.widths(_FARTHEST[stack.ndim])).astype(int)
        reach = np.ceil(stack.widths(step)).astype(int)
        self._least_saving = _LEAST_SAVING[stack.ndim]
        self._sideways = int(reach[-1])
        assert 2 * self._sideways < WIDTH
        self._moves = np.array(list(product(*(range(-r, r + 1) for r in reach[:-1]), [0])))
        # The guide is smooth, so every other pixel of a large block says as much as all.
        compared = (blocks.indices % 2 == 0).all(axis=1) | (blocks.pixels <= 64)
        self._taps = blocks.indices[compared] @ blocks.strides

    def follow(self, corners: np.ndarray, times: slice) -> tuple[np.ndarray, np.ndarray]:
        """Track the blocks at ``corners`` (blocks, axes): flat origins (blocks, times), clarity.

        Clarity is a block's weight: 1, falling to 0 where a rounding error could change its track.
        So the result is continuous in the data, and tiles and rescaled inputs match the plain run.
        """
        guide = self._guide[times]
        origins = np.empty((len(corners), len(guide)), np.int64)
        clarity = np.ones(len(corners), np.float32)
        limits = np.clip([corners - self._farthest, corners + self._farthest], 0, self._room)
        search = (self._strides, self._taps, self._moves, self._sideways, self._least_saving)
        follow(guide, corners, limits, *search, origins, clarity)
        return origins, clarity
