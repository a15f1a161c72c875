"""Linear algebra on many small matrices, on the calling thread alone.

BLAS and LAPACK start threads of their own above a modest size. Beside ours those double the time,
and make the last digits depend on how many there are.

Eigenvectors come from Householder's reduction and implicit shifts (Golub and Van Loan 2013).
"""

import numpy as np

from ..._kernels.jit import kernel
from ..._kernels.matmul import SERIAL

_MOST_SWEEPS = 40  # For one eigenvalue. It takes two or three.


def _runs(values: np.ndarray) -> list[slice]:
    """Slices of the last axis, short enough for BLAS to multiply each on one thread."""
    step = max(SERIAL // values.shape[-2] ** 2 // 16, 1) * 16
    return [slice(at, at + step) for at in range(0, values.shape[-1], step)]


def product(squares: np.ndarray, values: np.ndarray) -> np.ndarray:
    """``squares @ values``"""
    result = np.empty(values.shape, values.dtype)
    for run in _runs(values):
        np.matmul(squares, values[..., run], out=result[..., run])
    return result


def gram(values: np.ndarray) -> np.ndarray:
    """``values @ values.mT``"""
    first, *others = (values[..., run] @ values[..., run].mT for run in _runs(values))
    return sum(others, first)


def eigenvectors(matrices: np.ndarray) -> np.ndarray:
    """Of symmetric (..., n, n) matrices, as float32 rows in ascending order of eigenvalue."""
    vectors = np.empty(matrices.shape, np.float32)
    shape = (-1, *matrices.shape[-2:])
    _diagonalise(matrices.astype(float, order="C").reshape(shape), vectors.reshape(shape))
    return vectors


@kernel
def _reflect(rows: np.ndarray, normal: np.ndarray, first: int, along: np.ndarray) -> None:
    """``rows −= n nᵀ rows``, for a ``normal`` n that is 0 before ``first``. ``along = nᵀ rows``."""
    along[:] = 0
    for i in range(first, len(rows)):
        for j in range(len(rows)):
            along[j] += normal[i] * rows[i, j]
    for i in range(first, len(rows)):
        for j in range(len(rows)):
            rows[i, j] -= normal[i] * along[j]


@kernel
def _tridiagonalise(a: np.ndarray, rows: np.ndarray, normal: np.ndarray, along: np.ndarray) -> None:
    """``a ← Q a Qᵀ`` and ``rows ← Q rows``, by Householder reflections. The rest is scratch."""
    size = len(a)
    for k in range(size - 2):
        length = 0.0
        for i in range(k + 1, size):
            length += a[k, i] * a[k, i]
        if length == 0:
            continue
        length = np.copysign(np.sqrt(length), a[k, k + 1])
        scale = 1 / np.sqrt(length * (length + a[k, k + 1]))
        for i in range(size):
            entry = a[k, i] + length if i == k + 1 else a[k, i]
            normal[i] = scale * entry if i > k else 0.0
        _reflect(rows, normal, k + 1, along)
        _reflect(a, normal, k + 1, along)
        both = 0.0
        for i in range(size):
            both += along[i] * normal[i]
        for i in range(k, size):  # The same from the right.
            factor = along[i] - both * normal[i]
            for j in range(size):
                a[i, j] -= factor * normal[j]


@kernel
def _implicit_ql(diagonal: np.ndarray, off_diagonal: np.ndarray, rows: np.ndarray) -> None:
    """Diagonalise a tridiagonal matrix in place, with Wilkinson's shift, rotating ``rows`` too."""
    size, negligible = len(rows), 0.0
    for i in range(size):
        negligible = max(negligible, 1e-12 * (abs(diagonal[i]) + abs(off_diagonal[i])))
    for low in range(size):
        for _ in range(_MOST_SWEEPS):
            high = low
            while high < size - 1 and abs(off_diagonal[high]) > negligible:
                high += 1
            if high == low:
                break
            g = (diagonal[low + 1] - diagonal[low]) / (2 * off_diagonal[low])
            g = (
                diagonal[high]
                - diagonal[low]
                + off_diagonal[low] / (g + np.copysign(np.sqrt(g * g + 1), g))
            )
            sine, cosine, moved = 1.0, 1.0, 0.0
            for i in range(high - 1, low - 1, -1):
                f, b = sine * off_diagonal[i], cosine * off_diagonal[i]
                off_diagonal[i + 1] = radius = np.sqrt(f * f + g * g)
                sine, cosine = (f / radius, g / radius) if radius else (0.0, 1.0)
                g = diagonal[i + 1] - moved
                turn = (diagonal[i] - g) * sine + 2 * cosine * b
                moved = sine * turn
                diagonal[i + 1], g = g + moved, cosine * turn - b
                upper, lower = rows[i], rows[i + 1]
                for j in range(size):
                    one, other = upper[j], lower[j]
                    upper[j], lower[j] = cosine * one - sine * other, sine * one + cosine * other
            diagonal[low] -= moved
            off_diagonal[low], off_diagonal[high] = g, 0


@kernel
def _diagonalise(matrices: np.ndarray, vectors: np.ndarray) -> None:
    """Fill ``vectors`` (count, n, n) as `eigenvectors` says. ``matrices`` is overwritten."""
    size = matrices.shape[1]
    rows, diagonal, off_diagonal = np.empty((size, size)), np.empty(size), np.empty(size)
    for m in range(len(matrices)):
        a = matrices[m]
        rows[:] = 0
        for i in range(size):
            rows[i, i] = 1
        _tridiagonalise(a, rows, diagonal, off_diagonal)
        for i in range(size):
            diagonal[i], off_diagonal[i] = a[i, i], a[i, i + 1] if i < size - 1 else 0.0
        _implicit_ql(diagonal, off_diagonal, rows)
        for i in range(size):
            rank = 0
            for j in range(size):
                rank += diagonal[j] < diagonal[i] or (diagonal[j] == diagonal[i] and j < i)
            for j in range(size):
                vectors[m, rank, j] = rows[i, j]
