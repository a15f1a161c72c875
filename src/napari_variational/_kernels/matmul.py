"""Matrix products that stay on the calling thread.

Above a modest size BLAS starts threads of its own, which spin while they wait. Beside our threads,
or on a busy machine, that makes a small product many times slower.
"""

import numpy as np

SERIAL = 1 << 18
"""Multiplications, up to which OpenBLAS keeps a product on one thread."""


def serial_product(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """``rows @ matrix``, for many rows and a small matrix or a vector."""
    if matrix.ndim == 1:
        return np.einsum("ij,j->i", rows, matrix)
    step = max(SERIAL // matrix.size, 1)
    whole = len(rows) // step * step
    result = np.empty((len(rows), matrix.shape[1]), np.result_type(rows, matrix))
    runs = result[:whole].reshape(-1, step, matrix.shape[1])
    np.matmul(rows[:whole].reshape(-1, step, len(matrix)), matrix, out=runs)
    np.matmul(rows[whole:], matrix, out=result[whole:])
    return result
