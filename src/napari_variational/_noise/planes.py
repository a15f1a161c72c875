"""Noise is measured within the planes in which an image was most finely sampled."""

import numpy as np

_LONG_ENOUGH = 8


def depth_axis(shape: tuple[int, ...], spacing: tuple[float, ...]) -> int:
    """The axis of a volume that lies across its planes: a short one, or else the coarsest."""
    return max(range(3), key=lambda a: (-min(shape[a], _LONG_ENOUGH), spacing[a], -shape[a], -a))


def as_planes(array: np.ndarray, spacing: tuple[float, ...]) -> np.ndarray:
    """A view of a spatial array as a stack of planes."""
    if array.ndim < 3:
        return array.reshape(1, -1, array.shape[-1])
    return np.moveaxis(array, depth_axis(array.shape, spacing), 0)
