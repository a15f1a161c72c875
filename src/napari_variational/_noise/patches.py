"""Small patches in the cosine domain, where structure is sparse and noise is not."""

from dataclasses import dataclass
from math import prod

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._frame import Frame
from .._wavelets.cosines import cosines
from .planes import as_planes

SIZE = 8
_WANTED = 6000


@dataclass(frozen=True)
class Patches:
    """One row for each patch."""

    pixels: np.ndarray
    """Flattened."""
    coefficients: np.ndarray
    """Flattened. The first is zero; `mean` stands for it."""
    mean: np.ndarray
    following: np.ndarray
    """The row of the same patch in the next plane (column 0) and next colour sample (1), or -1."""
    overlap: float
    """How many patches share a pixel."""

    def __len__(self) -> int:
        return len(self.mean)

    def contain(self, value: float) -> np.ndarray:
        """How many of each patch's pixels have this value."""
        return np.count_nonzero(self.pixels == value, axis=1)

    def are_scattered(self, value: float) -> np.ndarray:
        """Whether the pixels with this value and those without are mixed, and not side by side."""
        hit = (self.pixels == value).reshape(-1, SIZE, SIZE)
        borders = sum(np.count_nonzero(np.diff(hit, axis=axis), axis=(1, 2)) for axis in (1, 2))
        count = self.contain(value)
        return borders > 1.6 * np.minimum(count, SIZE * SIZE - count) + 1

    def have_extremum(self) -> np.ndarray:
        """Whether a pixel is above, or below, all four of its neighbours. Noise makes many."""
        square = self.pixels.reshape(-1, SIZE, SIZE)
        inner = square[:, 1:-1, 1:-1]
        around = [
            square[:, 2:, 1:-1],
            square[:, :-2, 1:-1],
            square[:, 1:-1, 2:],
            square[:, 1:-1, :-2],
        ]
        return ((inner > np.max(around, axis=0)) | (inner < np.min(around, axis=0))).any(
            axis=(1, 2)
        )


def cut(frames: list[Frame]) -> Patches:
    """The fully valid patches of all planes. They overlap when there would be too few."""
    total = sum(frame.data.size for frame in frames)
    stride = int(np.clip(np.sqrt(total / _WANTED), 2, SIZE))
    pixels, following, rows = [np.empty((0, SIZE * SIZE))], [np.empty((0, 2), int)], 0
    for frame in frames:
        stack = np.stack([as_planes(sample, frame.spacing) for sample in frame.data])
        if min(stack.shape[2:]) < SIZE:
            continue
        valid = np.ones(frame.shape, bool) if frame.valid is None else frame.valid
        windows, whole = (
            sliding_window_view(a, (SIZE, SIZE), (-2, -1))[..., ::stride, ::stride, :, :]
            for a in (stack, as_planes(valid, frame.spacing))
        )
        keep = np.broadcast_to(whole.all(axis=(-2, -1)), windows.shape[:4])
        index = np.where(keep, rows + np.cumsum(keep).reshape(keep.shape) - 1, -1)
        padded = np.pad(index, [(0, 1), (0, 1), (0, 0), (0, 0)], constant_values=-1)
        following.append(np.stack([padded[:-1, 1:][keep], padded[1:, :-1][keep]], axis=1))
        pixels.append(windows[keep].reshape(-1, prod(windows.shape[4:])))
        rows += len(pixels[-1])
    flat = np.concatenate(pixels, dtype=np.float64)
    mean = flat.mean(axis=1)
    centred = (flat - flat[:, :1]).reshape(-1, SIZE, SIZE)  # Exactly zero where it is constant.
    coefficients = (cosines(SIZE) @ centred @ cosines(SIZE).T).reshape(-1, SIZE * SIZE)
    coefficients[:, 0] = 0
    return Patches(flat, coefficients, mean, np.concatenate(following), (SIZE / stride) ** 2)
