"""Loops over each pixel's neighbours, for finding and filling impulses."""

import numpy as np

from .jit import kernel


@kernel
def compare_with_ring(
    plane: np.ndarray, level: np.ndarray, spread: np.ndarray, distance: np.ndarray
) -> None:
    """Describe the eight neighbours of each pixel inside the one-pixel border of ``plane``.

    ``level`` is their median and ``spread`` the range of their middle half. ``distance`` is how
    far the pixel is from the second most similar one, so that a line or an edge counts as near.
    """
    half = np.float32(0.5)
    for y in range(level.shape[0]):
        up, row, down = plane[y], plane[y + 1], plane[y + 2]
        levels, spreads, distances = level[y], spread[y], distance[y]
        for x in range(levels.size):
            a, b, c, d = _sorted(up[x], up[x + 1], up[x + 2], row[x])
            e, f, g, h = _sorted(row[x + 2], down[x], down[x + 1], down[x + 2])
            _, _, third, fourth = _sorted(min(a, h), min(b, g), min(c, f), min(d, e))
            fifth, sixth, _, _ = _sorted(max(a, h), max(b, g), max(c, f), max(d, e))
            levels[x], spreads[x] = half * (fourth + fifth), sixth - third
            own = row[x + 1]
            a, b, _, _ = _sorted(abs(a - own), abs(b - own), abs(c - own), abs(d - own))
            e, f, _, _ = _sorted(abs(e - own), abs(f - own), abs(g - own), abs(h - own))
            distances[x] = min(max(a, e), min(b, f))


@kernel
def _sorted(a: float, b: float, c: float, d: float) -> tuple[float, float, float, float]:
    a, b, c, d = min(a, b), max(a, b), min(c, d), max(c, d)
    a, c, b, d = min(a, c), max(a, c), min(b, d), max(b, d)
    return a, min(b, c), max(b, c), d


@kernel
def relax_holes(
    image: np.ndarray,
    curvature: np.ndarray,
    holes: np.ndarray,
    couplings: np.ndarray,
    tension: float,
    sweeps: int,
) -> None:
    """Gauss-Seidel on ``‖Δu‖² + tension ‖∇u‖²`` over the pixels at ``holes``, of a 3-D image.

    ``curvature`` is ``Δu``, and is kept up to date. ``couplings`` is ``1/h²`` for each axis.
    """
    shape = image.shape
    places, links = np.empty((6, 3), np.int64), np.empty(6)
    for _ in range(sweeps):
        for hole in range(holes.shape[0]):
            i, j, k = holes[hole, 0], holes[hole, 1], holes[hole, 2]
            found, degree, squares, around = 0, 0.0, 0.0, 0.0
            for side in range(6):
                axis, step = side // 2, 2 * (side % 2) - 1
                if 0 <= holes[hole, axis] + step < shape[axis]:
                    a, b, c = i + step * (axis == 0), j + step * (axis == 1), k + step * (axis == 2)
                    link = couplings[axis]
                    places[found, 0], places[found, 1], places[found, 2] = a, b, c
                    links[found], found = link, found + 1
                    degree, squares = degree + link, squares + link * link
                    around += link * curvature[a, b, c]
            slope = around - (degree + tension) * curvature[i, j, k]
            change = -1.3 * slope / (squares + degree * (degree + tension) + 1e-30)
            image[i, j, k] += change
            curvature[i, j, k] -= degree * change
            for n in range(found):
                curvature[places[n, 0], places[n, 1], places[n, 2]] += links[n] * change
