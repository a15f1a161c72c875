"""Noise is measured within the planes in which an image was most finely sampled."""

import numpy as np

_LONG_ENOUGH = 8  # Pixels. A shorter axis is the depth, whatever its spacing.


def depth_axis(shape: tuple[int, ...], spacing: tuple[float, ...]) -> int:
    """The axis of a volume that lies across its planes: a short one, or else the coarsest."""
    return max(range(3), key=lambda a: (-min(shape[a], _LONG_ENOUGH), spacing[a], -shape[a], -a))


def as_planes(array: np.ndarray, spacing: tuple[float, ...]) -> np.ndarray:
    """A view of an array of one to three spatial axes as (planes, Y, X)."""
    return with_plane_axes(array, plane_axes(array.shape, spacing))


def plane_axes(
    shape: tuple[int, ...], spacing: tuple[float, ...], table: tuple[int, ...] = ()
) -> list[int]:
    """The axes within the planes. A `Noise.spectrum` of shape ``table`` is shortest across them."""
    if len(shape) < 3:
        return list(range(len(shape)))
    is_told = bool(table) and table.count(min(table)) == 1
    depth = table.index(min(table)) if is_told else depth_axis(shape, spacing)
    return [axis for axis in range(3) if axis != depth]


def with_plane_axes(array: np.ndarray, axes: list[int]) -> np.ndarray:
    """A view as (planes, Y, X), where ``axes`` become Y and X. A signal becomes (1, 1, X)."""
    if array.ndim < 3:
        return array.reshape(1, -1, array.shape[-1])
    return np.moveaxis(array, axes, (1, 2))
