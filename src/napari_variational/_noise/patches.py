"""Small patches in the cosine domain, where a specimen is sparse and noise is not."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from math import prod

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._frame import Frame
from .._kernels.matmul import serial_product
from .._wavelets.cosines import cosines
from .planes import as_planes

SIDE = 8
ROUNDING = 1e-16
"""A variance below this, in intensities of about unit size, is an error of arithmetic."""
_WANTED = 5000  # Patches. They give each band's variance within 4 %, if a quarter of them is flat.

Shape = tuple[int, int]


def shape_for(plane: tuple[int, ...], side: int = SIDE) -> Shape:
    """A square, or a piece of a line in an image that is too thin for one."""
    rows, columns = plane[-2:]
    if min(rows, columns) >= SIDE:
        return side, side
    return (1, 2 * side) if columns >= rows else (2 * side, 1)


@cache
def frequencies(shape: Shape) -> np.ndarray:
    """Each band's frequency along rows and columns, as a fraction of Nyquist's."""
    return np.indices(shape).reshape(2, -1) / np.array(shape)[:, None]


@cache
def radius(shape: Shape) -> np.ndarray:
    return np.hypot(*frequencies(shape))


@cache
def symmetry(shape: Shape) -> np.ndarray:
    """Bands of different symmetry are independent, however the noise is correlated."""
    row, column = np.indices(shape).reshape(2, -1) % 2
    return 2 * row + (row ^ column) if min(shape) > 1 else row + column


@cache
def _basis(shape: Shape) -> np.ndarray:
    return np.kron(*map(cosines, shape)).T.astype(np.float32)


def windows(planes: np.ndarray, shape: Shape, stride: int) -> np.ndarray:
    """A view with the axes plane, row and column of the grid, and those of a patch."""
    rows, columns = (min(stride, side) for side in shape)
    return sliding_window_view(planes, shape, (1, 2))[:, ::rows, ::columns]


def transform(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of `windows`, one row each with a zero for the mean, and the means."""
    shape = pixels.shape[-2:]
    corner = pixels[..., :1, :1]
    # Relative to a pixel of its own, a constant patch is exactly zero.
    rows = np.subtract(pixels, corner, order="C", dtype=np.float32).reshape(-1, prod(shape))
    coefficients = serial_product(rows, _basis(shape))
    mean = corner.ravel() + coefficients[:, 0] / np.float32(prod(shape) ** 0.5)
    coefficients[:, 0] = 0
    return coefficients, mean


@dataclass(frozen=True)
class Patches:
    """The patches of some frames of one colour, a row for each."""

    shape: Shape
    stride: int
    grids: list[tuple[int, ...]]
    """For each frame, how its rows are laid out in planes, rows and columns."""
    coefficients: np.ndarray
    power: np.ndarray
    mean: np.ndarray
    """The intensity that the noise depends on."""
    usable: np.ndarray
    """Whether all pixels are valid, and not all the same."""
    empty: np.ndarray
    """Whether all are valid and the same, as where no photon has arrived."""

    @property
    def overlap(self) -> float:
        """How many patches share a pixel."""
        return prod(max(side / self.stride, 1) for side in self.shape)

    def on_grids(self, values: np.ndarray) -> Iterator[np.ndarray]:
        """Values for the rows, split by frame and shaped as its grid."""
        ends = np.cumsum([prod(grid) for grid in self.grids])
        for part, grid in zip(np.split(values, ends[:-1]), self.grids, strict=True):
            yield part.reshape(*grid, *values.shape[1:])


def cut(frames: list[Frame], side: int = SIDE) -> Patches | None:
    """The patches of each frame's first sample, or None if no frame has room for one.

    A second sample, if there is one, is the intensity that the noise depends on. The stride is
    odd, so that it does not lock onto doubled pixels or the blocks of a JPEG.
    """
    stacks = [[as_planes(sample, frame.spacing) for sample in frame.data] for frame in frames]
    shape = shape_for(stacks[0][0].shape, side)
    pixels = sum(stack[0].size for stack in stacks)
    spread = (pixels / _WANTED) ** (1 / 2 if min(shape) > 1 else 1)
    stride = int(np.clip(spread, 0.4 * side, 2 * side)) | 1
    grids, parts = [], []
    for frame, stack in zip(frames, stacks, strict=True):
        if np.less(stack[0].shape[1:], shape).any():
            continue
        own, *other = (windows(planes, shape, stride) for planes in stack)
        coefficients, mean = transform(own)
        whole = np.ones(len(mean), bool)
        if frame.valid is not None:
            valid = windows(as_planes(frame.valid, frame.spacing), shape, stride)
            whole = valid.all(axis=(-2, -1)).ravel()
        grids.append(own.shape[:3])
        parts.append((coefficients, other[0].mean(axis=(-2, -1)).ravel() if other else mean, whole))
    if not parts:
        return None
    coefficients, mean, whole = map(np.concatenate, zip(*parts, strict=True))
    power = np.square(coefficients)
    varying = power.max(axis=1) > ROUNDING
    return Patches(
        shape, stride, grids, coefficients, power, mean, whole & varying, whole & ~varying
    )
