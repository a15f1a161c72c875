"""The networks' inputs: statistics of cells, which are windows of 16 × 16 pixels, 8 apart.

A cell's cosine coefficients are grouped into 7 × 7 bands. Energy and texture do not change when a
cell is mirrored or an offset is added. Transposing only reorders the bands.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._kernels.blur import blurred
from ..._kernels.matmul import serial_product
from ..._wavelets.cosines import cosines

WINDOW, STEP = 16, 8
"""A cell's side in pixels, and the distance between two cells."""
EDGES = np.array([0, 1, 2, 3, 5, 8, 12, 16])
"""Along each axis, the cosine coefficients at which the bands begin and end."""
SIDE = len(EDGES) - 1
"""The number of bands along each axis."""
SIZES = np.outer(np.diff(EDGES), np.diff(EDGES)).ravel().astype(np.float32)
"""(49,): the number of coefficients in each band."""
CENTRES = (EDGES[1:] + EDGES[:-1] - 1) / 2
"""(7,): the mean index of each band's coefficients along one axis."""

_COSINES = cosines(WINDOW).T.astype(np.float32, order="C")
ALONG = np.repeat(np.eye(SIDE) / np.diff(EDGES), np.diff(EDGES), axis=0)
"""(16, 7): averages the coefficients along one axis into bands."""
_BAND_MEANS = np.kron(ALONG, ALONG).astype(np.float32)
RADII = np.hypot.outer(CENTRES, CENTRES).ravel()
"""(49,): each band's radial frequency, in coefficients."""
# (49, 3): averages the bands into rings of low, middle and high frequency.
_RINGS = np.array([SIZES * (np.digitize(RADII, (1, 5, 10, 20), True) == n) for n in (1, 2, 3)])
_RINGS = (_RINGS / _RINGS.sum(axis=1, keepdims=True)).T.copy()
_BLURS = (0.6, 1.2, 2.4)  # Gaussian σ in pixels. Their differences are three octaves of detail.
REACH = 6
"""How many pixels beyond a cell those blurs see."""


class Cells(NamedTuple):
    """The statistics of all cells. The grid, (planes, rows, columns), leads each array's shape."""

    energy: np.ndarray
    """(*grid, 49): the mean square of the cosine coefficients in each band."""
    texture: np.ndarray
    """(*grid, 14): departures from stationary Gaussian noise. `measure` lists them."""
    skew: np.ndarray
    """(*grid, 3): ``asinh(2 × skewness)`` in each octave of detail."""
    mean: np.ndarray
    """The mean of the intensity that the noise depends on."""
    valid: np.ndarray
    """The square of the fraction of a cell's pixels that are valid."""
    least: float
    """A negligible energy, which is added to keep logarithms and ratios finite."""


def coefficients(planes: np.ndarray) -> np.ndarray:
    """The orthonormal DCT of each cell: from (planes, Y, X) to (*grid, 16, 16), Y first."""
    rows = sliding_window_view(planes, WINDOW, axis=2)[:, :, ::STEP]
    half = serial_product(rows.reshape(-1, WINDOW), _COSINES).reshape(rows.shape)
    return _COSINES.T @ sliding_window_view(half, WINDOW, axis=1)[:, ::STEP].swapaxes(3, 4)


def in_bands(values: np.ndarray) -> np.ndarray:
    """Band means, from (*grid, 16, 16) to (*grid, 49). The DC band gets its two neighbours'."""
    means = serial_product(values.reshape(-1, WINDOW**2), _BAND_MEANS)
    means[:, 0] = (means[:, 1] + means[:, SIDE]) / 2
    return means.reshape(*values.shape[:3], -1)


def _quarters(planes: np.ndarray) -> list[np.ndarray]:
    """The means of (planes, Y, X) over the four 8 × 8 quarters of each cell, each as a grid."""
    count, rows, columns = len(planes), *(n // STEP for n in planes.shape[1:])
    whole = planes[:, : rows * STEP, : columns * STEP].reshape(count, rows, STEP, -1)
    means = np.einsum("ij->i", whole.sum(axis=2, dtype=np.float32).reshape(-1, STEP))
    means = means.reshape(count, rows, columns) / STEP**2
    return [means[:, :-1, :-1], means[:, :-1, 1:], means[:, 1:, :-1], means[:, 1:, 1:]]


def cell_means(planes: np.ndarray) -> np.ndarray:
    """The mean over each cell: from (planes, Y, X) to the grid."""
    first, second, third, fourth = _quarters(planes)
    return (first + second + third + fourth) / 4


def _coherence(detail: np.ndarray, least: float) -> np.ndarray:
    """Each cell's ``(λ₁ − λ₂) / (λ₁ + λ₂)``: 1 for stripes, and near 0 for noise.

    The λ are the eigenvalues of the structure tensor (Bigün and Granlund 1987).
    """
    down, across = np.zeros((2, *detail.shape), np.float32)
    np.subtract(detail[:, 2:], detail[:, :-2], out=down[:, 1:-1])
    np.subtract(detail[..., 2:], detail[..., :-2], out=across[..., 1:-1])
    yy, xx, xy = cell_means(down * down), cell_means(across * across), cell_means(down * across)
    return np.hypot(yy - xx, 2 * xy) / (yy + xx + least)


def measure(
    planes: np.ndarray,
    intensity: np.ndarray | None = None,
    valid: np.ndarray | None = None,
    least: float | None = None,
) -> Cells:
    """The cells of float32 (planes, Y, X), with values of about unit size and holes filled.

    The texture is the sparsity ``log(E[c²] / (π/2 E[|c|]²))`` of the coefficients in three rings of
    bands. Then, for each octave of detail: kurtosis, the quietest quarter's relative variance,
    absolute skew and, except in the finest, `_coherence`. By default the ``intensity`` is the
    planes' own, and ``least`` is a millionth of the middle ring's energy.
    """
    magnitudes = np.abs(coefficients(planes))
    absolute, energy = in_bands(magnitudes), in_bands(np.square(magnitudes, out=magnitudes))
    rings = serial_product(energy.reshape(-1, SIDE**2), _RINGS)
    if least is None:
        least = 1e-6 * min(float(np.sqrt(rings[:, 1]).mean(dtype=float)) ** 2, 10) + 1e-16
    if_gaussian = np.pi / 2 * serial_product(np.square(absolute).reshape(-1, SIDE**2), _RINGS)
    sparsity = np.log((rings + least) / (if_gaussian + least)).reshape(*energy.shape[:3], -1)
    texture, skews, finer = list(np.moveaxis(3 * sparsity, 3, 0)), [], planes
    for width in _BLURS:
        coarser = blurred(planes, (0, width, width))
        detail, finer = finer - coarser, coarser
        squares = detail * detail
        quarters = _quarters(squares)
        variance = np.mean(quarters, axis=0) + least
        skews.append(np.arcsinh(2 * cell_means(squares * detail) / variance**1.5))
        texture += [
            np.log(cell_means(squares * squares) / variance / variance / 3 + 0.1),
            np.log((np.min(quarters, axis=0) + least) / variance + 0.02),
            np.abs(skews[-1]),
        ]
        if width > _BLURS[0]:
            texture.append(3 * _coherence(detail, least))
    mean = cell_means(planes if intensity is None else intensity)
    shares = np.ones_like(mean) if valid is None else cell_means(valid) ** 2
    return Cells(energy, np.stack(texture, 3), np.stack(skews, 3), mean, shares, least)
