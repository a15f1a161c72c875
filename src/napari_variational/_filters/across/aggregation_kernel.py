"""Copies blocks (blocks, channels, times, pixels) out of frames, and adds them back.

Frames are (channels, times, flattened pixels). ``origins`` is (blocks, times), the flat index of
each block's corner, and ``lines`` the offset of each of its rows from there.
Unsigned indices spare the test for a negative one, which would stop vectorisation.
"""

import numpy as np

from ..._kernels.jit import kernel


@kernel
def gather(
    frames: np.ndarray, first: int, origins: np.ndarray, lines: np.ndarray, blocks: np.ndarray
) -> None:
    """Fill ``blocks`` from the frames that start at time point ``first``."""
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
    block_weights: np.ndarray,
    taper: np.ndarray,
    first: int,
    origins: np.ndarray,
    lines: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
    part: int,
    parts: int,
) -> None:
    """``sums += w × blocks`` and ``weights += w``, where ``w = block_weights × taper``.

    Only frames with ``(channel + time) % parts == part`` are written, so threads share none.
    """
    width = np.uint64(blocks.shape[3] // lines.size)
    for c in range(blocks.shape[1]):
        for t in range(blocks.shape[2]):
            if (c + first + t) % parts != part:
                continue
            for b in range(blocks.shape[0]):
                block_weight = block_weights[b, c, t]
                for i in range(lines.size):
                    source, target = np.uint64(i) * width, np.uint64(origins[b, t] + lines[i])
                    for x in range(width):
                        weight = block_weight * taper[source + x]
                        sums[c, first + t, target + x] += weight * blocks[b, c, t, source + x]
                        weights[c, first + t, target + x] += weight
