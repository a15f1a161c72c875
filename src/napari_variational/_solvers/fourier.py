"""Stencils in the frequency domain, for step sizes and for exact linear solves."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from itertools import product
from math import prod

import numpy as np
from scipy import fft

from .._kernels.convex_steps import EnergyForm
from .._kernels.matmul import SERIAL
from .._kernels.stencil import Tap, Vector
from .._kernels.threads import parallel_map

_FEW_PLANES = 64  # Up to so many, a matrix transforms the depth faster than the FFT does.

Matrix = dict[tuple[int, int], np.ndarray]
"""A small matrix at each frequency, entry by entry."""


def _symbol(taps: list[Tap], omega: Sequence[np.ndarray], spacing: Sequence[float]) -> np.ndarray:
    symbol = np.zeros((1, 1, 1), complex)
    for tap in taps:
        waves = [np.exp(1j * omega[a] * step) for a, step in enumerate(tap.offset) if step]
        symbol = symbol + tap.factor / prod(spacing[a] for a in tap.axes) * prod(waves)
    return symbol


def normal_matrix(
    term: Vector, omega: Sequence[np.ndarray], spacing: Sequence[float], masked: bool
) -> Matrix:
    """``KᵀK`` of one term, as a matrix over the unknowns.

    With a mask ``K`` has no symbol. The result is then an upper bound, by Cauchy-Schwarz over
    the groups of taps of each stencil.
    """
    matrix: Matrix = {}
    for stencil in term:
        groups = [list(group.taps) for group in stencil.groups] if masked else [stencil.taps]
        for taps in groups:
            row = {
                j: _symbol([tap for tap in taps if tap.unknown == j], omega, spacing)
                for j in {tap.unknown for tap in taps}
            }
            for i, j in product(row, row):
                matrix[i, j] = matrix.get((i, j), 0) + len(groups) * row[i].conj() * row[j]
    return matrix


def inverted(matrix: Matrix, size: int) -> Matrix:
    """The inverse of a positive definite matrix, by Gauss-Jordan elimination."""
    entries = dict(matrix)
    for k in range(size):
        pivot = 1 / entries[k, k]
        others = [i for i in range(size) if i != k]
        for i, j in product(others, others):
            entries[i, j] = entries[i, j] - entries[i, k] * pivot * entries[k, j]
        for i in others:
            entries[i, k], entries[k, i] = entries[i, k] * pivot, -entries[k, i] * pivot
        entries[k, k] = pivot
    return entries


@lru_cache(256)
def squared_norm(
    form: EnergyForm, spacing: tuple[float, ...], sigmas: tuple[float, ...], taus: tuple[float, ...]
) -> float:
    """The squared norm of ``K`` between a step size for each unknown and one for each term."""
    omega = np.meshgrid(*[np.linspace(-np.pi, np.pi, 9)] * 3, indexing="ij", sparse=True)
    matrix = np.zeros((9, 9, 9, len(taus), len(taus)), complex)
    for term, sigma in zip(form.terms, sigmas, strict=True):
        for (i, j), entry in normal_matrix(term, omega, spacing, False).items():
            matrix[..., i, j] += sigma * np.sqrt(taus[i] * taus[j]) * entry
    return float(np.linalg.eigvalsh(matrix).max())


def _times(matrix: np.ndarray, planes: np.ndarray) -> None:
    """Multiply (Z, Y, X) by a matrix along Z in place, in products that stay on this thread."""
    step = SERIAL // matrix.size
    for start in range(0, planes.shape[2], step):
        rows = planes[..., start : start + step].swapaxes(0, 1)
        rows[...] = matrix @ rows


class Basis:
    """The cosines that diagonalise reflecting differences, or the waves for periodic ones."""

    def __init__(self, shape: tuple[int, ...], periodic: bool, workers: int) -> None:
        self._periodic, self._workers = periodic, workers
        self._axes = [axis for axis in range(3) if shape[axis] > 1] or [2]
        self._sizes = [shape[axis] for axis in self._axes]
        if periodic:
            cycles = [fft.fftfreq(shape[0]), fft.fftfreq(shape[1]), fft.rfftfreq(shape[2])]
        else:
            cycles = [np.arange(size) / (2 * size) for size in shape]
        self.omega = np.meshgrid(*(2 * np.pi * c for c in cycles), indexing="ij", sparse=True)

    def forward(self, image: np.ndarray) -> np.ndarray:
        """The coefficients. They may take the place of ``image``."""
        if self._periodic:
            return fft.rfftn(image, axes=self._axes, workers=self._workers)
        self._in_place(fft.dct, image)
        return image

    def inverse(self, coefficients: np.ndarray, image: np.ndarray) -> None:
        """Write the image of ``coefficients`` to ``image``."""
        if self._periodic:
            image[...] = fft.irfftn(coefficients, self._sizes, self._axes, workers=self._workers)
        else:
            if image is not coefficients:
                image[...] = coefficients
            self._in_place(fft.idct, image)

    def _in_place(self, transform: Callable[..., np.ndarray], image: np.ndarray) -> None:
        """On a grid's padded rows and on our own threads, this is twice as fast as ``dctn``."""

        def along(axis: int, part: np.ndarray) -> None:
            result = transform(part, axis=axis, overwrite_x=True)
            if not np.may_share_memory(result, part):
                part[...] = result

        for axis in self._axes:
            if axis == 0 and len(image) <= _FEW_PLANES and image.shape[1] >= _FEW_PLANES:
                matrix = transform(np.eye(len(image), dtype=image.dtype), axis=0)
                parallel_map(partial(_times, matrix), np.array_split(image, 8, 1), self._workers)
                continue
            across = 2 if axis == 0 else 0
            count = min(self._workers, 1 + image.size // 100_000)
            if count == 1:
                along(axis, image)
                continue
            cuts = [image.shape[across] * i // count // 16 * 16 for i in range(1, count)]
            parallel_map(partial(along, axis), np.split(image, cuts, across), count)

    def powers(self, coefficients: np.ndarray) -> np.ndarray:
        """Each coefficient's share of the image's sum of squares."""
        powers = np.square(np.abs(coefficients), dtype=float) / prod(self._sizes)
        for axis in self._axes if not self._periodic else ():
            powers /= 2
            np.moveaxis(powers, axis, 0)[0] /= 2
        if self._periodic and 2 in self._axes:  # The real transform leaves out the mirror images.
            powers[..., 1 : (self._sizes[-1] + 1) // 2] *= 2
        return powers

    def laplacian(self, spacing: Sequence[float]) -> np.ndarray:
        """The eigenvalues of ``-Δ``."""
        parts = [(2 * np.sin(w / 2) / h) ** 2 for w, h in zip(self.omega, spacing, strict=True)]
        return parts[0] + parts[1] + parts[2]


Metric = Callable[[Basis, Sequence[float]], np.ndarray]
"""Gives a positive weight for each frequency of a basis, given the spacing."""

SPACES = ("H-1", "H", "L2")


def radial_metric(space: str | Sequence[float]) -> Metric | None:
    """The weights of a named space, or of a table from 0 to 1 cycle per pixel. None for L2."""

    def metric(basis: Basis, spacing: Sequence[float]) -> np.ndarray:
        if not isinstance(space, str):
            cycles = [w / (2 * np.pi * h) for w, h in zip(basis.omega, spacing, strict=True)]
            radius = np.sqrt(cycles[0] ** 2 + cycles[1] ** 2 + cycles[2] ** 2)
            return np.interp(radius, np.linspace(0, 1, len(space)), space)
        eigenvalues = basis.laplacian(spacing)
        eigenvalues[0, 0, 0] = 1  # The mean takes no part.
        return eigenvalues if space == "H" else 1 / eigenvalues

    return None if space == "L2" else metric


def frequency_weights(metric: Metric, shape: Sequence[int], spacing: Sequence[float]) -> np.ndarray:
    """A metric's weight on each cosine of an image of up to three axes, and zero on its mean."""
    lead = 3 - len(shape)
    weights = metric(Basis((*[1] * lead, *shape), False, 1), (*[1.0] * lead, *spacing))
    weights[0, 0, 0] = 0
    return weights.reshape(shape)


def weighted(image: np.ndarray, metric: Metric | None, spacing: Sequence[float]) -> np.ndarray:
    """``K`` times an image."""
    if metric is None:
        return image
    return fft.idctn(fft.dctn(image) * frequency_weights(metric, image.shape, spacing))
