"""Tells a texture that covers an image from noise that has the same spectrum, by its phases."""

import numpy as np
from scipy import ndimage

from .._frame import Frame
from .law import SURE
from .patches import windows
from .planes import as_planes

_QUIET = 0.4  # The share of the cells that are tested. The noise was read in the quietest.
_FEWEST = 8
_BIAS = 0.25  # A kurtosis reads low by up to this in a cell, which holds some tens of grains.
_COHERENT = 0.22  # By chance, the coarsest noise that is allowed for reaches 0.2.


def _details(frames: list[Frame]) -> list[np.ndarray]:
    """The finest scale that interpolation leaves, in a few planes. It is NaN under a mask."""
    details = []
    for frame in frames:
        planes = as_planes(frame.data[0], frame.spacing)
        some = slice(None, None, len(planes) // 3 + 1)
        fine, coarse = (ndimage.gaussian_filter(planes[some], (0, w, w)) for w in (0.5, 1))
        valid = True if frame.valid is None else as_planes(frame.valid, frame.spacing)[some]
        details.append(np.where(valid, fine - coarse, np.nan))
    return details


def _quiet_cells(stacks: list[np.ndarray], side: int) -> np.ndarray:
    """A row for each. There are none if they would be too few to judge by."""
    large = (stack for stack in stacks if min(stack.shape[1:]) >= side)
    cut = (windows(stack, (side, side), side).reshape(-1, side**2) for stack in large)
    cells = np.concatenate([np.empty((0, side**2), np.float32), *cut])
    cells = cells[np.abs(cells).mean(axis=1) > 1e-10]
    count = int(_QUIET * len(cells))
    return cells[np.argsort(np.abs(cells).mean(axis=1))[: count * (count >= _FEWEST)]]


def is_too_regular(frames: list[Frame]) -> bool:
    """As walls and ridges of one height are, such as a sheet of cells.

    Gaussian, Poisson and gamma noise are infinitely divisible, and stay so under a linear filter.
    Their excess kurtosis is then at least their squared skewness.
    """
    cells = _quiet_cells(_details(frames), 24)
    if not len(cells):
        return False
    cells = cells - cells.mean(axis=1, keepdims=True)
    cells /= cells.std(axis=1, keepdims=True) + 1e-30
    squares = np.square(cells)
    slack = np.square(squares).mean(axis=1) - 3 - np.square((squares * cells).mean(axis=1))
    typical = np.median(slack)
    error = 1.86 * np.median(np.abs(slack - typical)) / len(slack) ** 0.5  # That of a median.
    return bool(typical + SURE * error < -_BIAS)


def is_oriented(frames: list[Frame]) -> bool:
    """Whether the detail has a direction that changes from cell to cell, as edges and fibres do.

    The measure is the structure tensor's coherence (Bigün and Granlund 1987), less its mean.
    """
    planes = (detail for detail in _details(frames) if min(detail.shape[1:]) > 1)
    slopes = (np.gradient(detail, axis=(1, 2)) for detail in planes)
    cells = _quiet_cells([np.square(dx + 1j * dy) for dy, dx in slopes], 16)
    if not len(cells):
        return False
    coherence = cells.mean(axis=1) / np.abs(cells).mean(axis=1)
    return bool(np.median(np.abs(coherence - coherence.mean())) > _COHERENT)
