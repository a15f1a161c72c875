"""Restores the light that shrinkage has spread from faint spots into their surroundings.

An isolated spot is refitted to the data's sum in an aperture around it (aperture photometry,
Stetson 1987). That removes its bias, and adds the noise of one number for each spot.
"""

from functools import lru_cache
from itertools import product

import numpy as np
from scipy import ndimage

from ..._kernels.blur import blurred
from ..._kernels.boxes import Box, boxes
from ..._kernels.jit import lean_kernel, subroutine
from ..._kernels.threads import parallel_map

_WIDTH = 1.4  # Pixels. The σ of a diffraction-limited spot, at the usual sampling.
_RING = 3 * _WIDTH  # The radius at which a peak's background is read.
_HALO = 4 * _WIDTH  # The σ of the Gaussian from which a spot's light is taken back.
# Standard errors, at which a peak begins to count: among clear ones, and in an empty field.
# Noise makes a peak of 3.9 once in 27 000 pixels, and one of 4.8 once in a million.
_LEAST_SCORE, _LEAST_SCORE_ALONE = 3.4, 4.8
# Ramps on a peak's score, and on the count of clear peaks.
_CLEAR, _NEIGHBOURS = (4.0, 5.0), (0.5, 2.0)
_BIN, _WINDOW = 8, 9  # Peaks are counted in bins of 8 pixels, over 9 bins along each axis.
_BOX = 1 << 17  # Pixels in one thread's task.


@subroutine
def _is_highest(image: np.ndarray, z: int, y: int, x: int) -> bool:
    """Whether no pixel of the 3 × 3 × 3 neighbourhood is higher."""
    for i in range(max(z - 1, 0), min(z + 2, image.shape[0])):
        for j in range(max(y - 1, 0), min(y + 2, image.shape[1])):
            for k in range(max(x - 1, 0), min(x + 2, image.shape[2])):
                if image[i, j, k] > image[z, y, x]:
                    return False
    return True


@lean_kernel
def _find(
    smooth: np.ndarray,
    variance: np.ndarray,
    spread: float,
    ring: np.ndarray,
    box: np.ndarray,
    found: np.ndarray,
) -> int:
    """Write a row (z, y, x, roundness, score) to ``found`` for each peak, and return their count.

    ``box`` is (3, 2), the start and stop on each axis. The score is the height over the mean at the
    offsets ``ring``, in standard errors ``√(spread × variance)``. Roundness rises from 0 to 1 as
    the height over the ring's maximum goes from 0.5 to 0.7 of that height.
    """
    count = 0
    for z in range(box[0, 0], box[0, 1]):
        for y in range(box[1, 0], box[1, 1]):
            for x in range(box[2, 0], box[2, 1]):
                centre, at = smooth[z, y, x], (z + ring[0, 0], y + ring[0, 1], x + ring[0, 2])
                rise = centre - smooth[at]
                if 4 * rise * abs(rise) < _LEAST_SCORE**2 * spread * variance[at]:
                    continue  # Nearly every pixel ends here.
                around, highest, background = 0.0, -np.inf, 0.0
                for i in range(len(ring)):
                    at = (z + ring[i, 0], y + ring[i, 1], x + ring[i, 2])
                    around, highest = around + smooth[at] / len(ring), max(highest, smooth[at])
                    background += variance[at] / len(ring)
                # With a third of the variance at the peak, this is close to the Poisson deviance.
                least = _LEAST_SCORE**2 * spread * (2 * background + variance[z, y, x]) / 3
                height = centre - around
                # On a fibre or an edge, some neighbour is nearly as high.
                if height * abs(height) <= least or centre - highest <= height / 2:
                    continue
                if count < len(found) and _is_highest(smooth, z, y, x):
                    found[count, 0], found[count, 1], found[count, 2] = z, y, x
                    found[count, 3] = min(5 * ((centre - highest) / height - 0.5), 1.0)
                    found[count, 4] = _LEAST_SCORE * height / np.sqrt(least)
                    count += 1
    return count


@lean_kernel
def _refit(
    data: np.ndarray, image: np.ndarray, peaks: np.ndarray, shapes: np.ndarray, fits: np.ndarray
) -> None:
    """Add ``a × (spot − b × halo)`` to ``image`` at each row (z, y, x, weight) of ``peaks``.

    ``shapes`` is (spot, halo, aperture). ``b`` makes the addition sum to 0, and ``a`` is the weight
    times what cancels ``Σ aperture × (data − image)``. ``fits`` is scratch, (2, peaks).
    """
    amounts, balances = fits[0], fits[1]
    half = (shapes.shape[1] // 2, shapes.shape[2] // 2, shapes.shape[3] // 2)
    for apply in (False, True):  # All are fitted before any is changed, so order does not matter.
        for i in range(len(peaks)):
            z0 = int(peaks[i, 0]) - half[0]
            y0 = int(peaks[i, 1]) - half[1]
            x0 = int(peaks[i, 2]) - half[2]
            spot = halo = missing = spot_inside = halo_inside = 0.0
            for z in range(max(z0, 0), min(z0 + shapes.shape[1], image.shape[0])):
                for y in range(max(y0, 0), min(y0 + shapes.shape[2], image.shape[1])):
                    for x in range(max(x0, 0), min(x0 + shapes.shape[3], image.shape[2])):
                        core = shapes[0, z - z0, y - y0, x - x0]
                        wide = shapes[1, z - z0, y - y0, x - x0]
                        if apply:
                            image[z, y, x] += amounts[i] * (core - balances[i] * wide)
                            continue
                        inside = shapes[2, z - z0, y - y0, x - x0]
                        spot, halo = spot + core, halo + wide
                        spot_inside += inside * core
                        halo_inside += inside * wide
                        missing += inside * (data[z, y, x] - image[z, y, x])
            if not apply:
                balances[i] = spot / halo
                amounts[i] = peaks[i, 3] * missing / (spot_inside - balances[i] * halo_inside)


@lru_cache(16)
def _geometry(steps: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The ring's offsets (count, 3), and the shapes (3, Z, Y, X) for `_refit`.

    ``steps`` is the pixel's size along each axis, or infinity for an axis that is left out.
    """
    ways = np.array([way for way in product((1, 0, -1), repeat=3) if 0 < np.abs(way).sum() < 3])
    ways = ways[~(ways * np.isinf(steps)).any(axis=1)]
    ring = np.rint(ways / np.linalg.norm(ways, axis=1, keepdims=True) * _RING / steps)
    along = [
        np.square(np.arange(-(n := int(2 * _HALO / step)), n + 1) * min(step, 1e9))
        for step in steps
    ]
    squares = along[0][:, None, None] + along[1][:, None] + along[2]
    spot, halo = (np.exp(-squares / (2 * width**2)) for width in (_WIDTH, _HALO))
    shapes = np.stack([spot / spot.sum(), halo / halo.sum(), np.minimum(8 * spot, 1)])
    return ring.astype(np.int64), shapes.astype(np.float32)


def _significance(peaks: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A weight for each row of `_find`: ``clip(score − threshold, 0, 1)``.

    As with a false discovery rate, the threshold is lower where other peaks nearby are clear.
    """
    bins, scores = tuple(peaks[:, :3].T.astype(int) // _BIN), peaks[:, 4]
    clear, counts = np.interp(scores, _CLEAR, (0, 1)), np.zeros(np.array(shape) // _BIN + 1)
    np.add.at(counts, bins, clear)
    neighbours = ndimage.uniform_filter(counts, _WINDOW, mode="constant")[bins] * _WINDOW**3 - clear
    threshold = np.interp(neighbours, _NEIGHBOURS, (_LEAST_SCORE_ALONE, _LEAST_SCORE))
    return np.clip(scores - threshold, 0, 1)


def refit_peaks(
    data: np.ndarray,
    image: np.ndarray,
    variance: np.ndarray,
    scale: np.ndarray | float,
    spacing: tuple[float, ...],
    workers: int,
) -> None:
    """Find the spots in ``data`` and refit them in ``image``, in place. Both have 1 to 3 axes.

    ``scale × variance`` is the variance of white noise that is as strong at the size of a spot.
    """
    if isinstance(scale, np.ndarray):
        variance, scale = variance * scale, 1.0
    data, image, variance = (a[(None,) * (3 - a.ndim)] for a in (data, image, variance))
    # A lens blurs more along the coarser axis too, so a spot is less flat than the voxels are.
    steps = np.sqrt([1.0] * (3 - len(spacing)) + list(spacing))
    steps[np.less_equal(data.shape, 2 * np.ceil(_RING / steps)) | (steps > _RING)] = np.inf
    if np.isinf(steps).all():
        return
    ring, shapes = _geometry(tuple(steps.tolist()))
    smooth, reach = blurred(data, (_WIDTH / steps).tolist(), workers), np.abs(ring).max(axis=0)
    spread = scale * float(np.square(shapes[0]).sum()) * (1 + 1 / len(ring))

    def find(box: Box) -> np.ndarray:
        ends = np.array([(part.start, part.stop) for part in box])
        inside = np.clip(ends, reach[:, None], (data.shape - reach)[:, None])
        found = np.empty((smooth[box].size // 4 + 1, 5))  # Peaks lie further apart than that.
        return found[: _find(smooth, variance, spread, ring, inside, found)].copy()

    peaks = np.concatenate(parallel_map(find, boxes(data.shape, _BOX), workers))
    if peaks.size:
        peaks[:, 3] *= _significance(peaks, data.shape)
        peaks = peaks[peaks[:, 3] > 0]
    if peaks.size:
        _refit(data, image, peaks, shapes, np.empty((2, len(peaks))))
