"""Copies blocks out of frames, and adds them back.

Frames are flat, with channels and time points as their first two axes. ``origins`` holds the place
of each block's corner at each time point, and ``lines`` the start of each of its lines from there.
Unsigned indices spare the test for a negative one, which would stop vectorisation.
"""

import numpy as np

from ..._kernels.jit import kernel


@kernel
def gather(
    frames: np.ndarray, first: int, origins: np.ndarray, lines: np.ndarray, blocks: np.ndarray
) -> None:
    """Fill ``blocks``, whose axes are block, channel, time from ``first``, and pixel."""
    width = np.uint64(blocks.shape[3] // lines.size)
    for c in range(blocks.shape[1]):
        for t in range(blocks.shape[2]):
            for b in range(blocks.shape[0]):
                for i in range(lines.size):
                    source, target = np.uint64(origins[b, t] + lines[i]), np.uint64(i) * width
                    for x in range(width):
                        blocks[b, c, t, target + x] = frames[c, first + t, source + x]


@kernel
def scatter(
    blocks: np.ndarray,
    votes: np.ndarray,
    taper: np.ndarray,
    first: int,
    origins: np.ndarray,
    lines: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
    part: int,
    parts: int,
) -> None:
    """Add ``blocks``, each by its vote, to one of ``parts`` disjoint sets of the frames."""
    width = np.uint64(blocks.shape[3] // lines.size)
    for c in range(blocks.shape[1]):
        for t in range(blocks.shape[2]):
            if (c + first + t) % parts != part:
                continue
            for b in range(blocks.shape[0]):
                vote = votes[b, c, t]
                for i in range(lines.size):
                    source, target = np.uint64(i) * width, np.uint64(origins[b, t] + lines[i])
                    for x in range(width):
                        weight = vote * taper[source + x]
                        sums[c, first + t, target + x] += weight * blocks[b, c, t, source + x]
                        weights[c, first + t, target + x] += weight
