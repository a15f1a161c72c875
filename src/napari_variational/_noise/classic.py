"""Classic estimates of white noise.

The wavelet estimate is Donoho and Johnstone's (1994).
"""

import numpy as np
import pywt
from scipy import fft, ndimage

from .._frame import Frame

_QUARTILE = 0.6744897501960817  # The median of |x| for a standard normal x.
_FEW_EXTREMA = 0.02  # A share of the pixels, for each pixel that they lie apart.
_LAPLACIAN_EXTREMA = 0.4  # The Laplacian of white noise has 0.54, and that of blurred edges 0.3.
_SEGMENT, _FEWEST_SEGMENTS = 16, 40


def _with_gaps(frame: Frame) -> np.ndarray:
    """The data, with NaN at masked pixels and at padding: runs of the lowest or highest value."""
    data = frame.data.astype(np.float64)
    if frame.valid is not None:
        data[:, ~frame.valid] = np.nan
    lines = [np.ones(np.where(np.arange(data.ndim) == a, 8, 1), bool) for a in range(1, data.ndim)]
    for extreme in (np.nanmin(data), np.nanmax(data)):
        hit = data == extreme
        for line in lines if np.count_nonzero(hit) >= 8 else ():
            data[ndimage.binary_opening(hit, line)] = np.nan
    return data


def _median_size(parts: list[np.ndarray]) -> float:
    sizes = np.abs(np.concatenate([part[np.isfinite(part)] for part in parts] or [np.empty(0)]))
    return float(np.median(sizes)) if sizes.size else 0.0


def by_differences(frames: list[Frame]) -> float:
    """1.0482 times the median difference between neighbours (Zhao 2010, section 2.7)."""
    images = [_with_gaps(frame) for frame in frames]
    differences = [np.diff(data, axis=axis) for data in images for axis in range(1, data.ndim)]
    return _median_size(differences) / (_QUARTILE * np.sqrt(2))


def by_wavelet(frames: list[Frame]) -> float:
    """The median size of the finest diagonal wavelet coefficients (Donoho and Johnstone 1994)."""
    details = []
    for data in map(_with_gaps, frames):
        axes = [axis for axis in range(1, data.ndim) if data.shape[axis] >= 4]
        for axis in axes:  # The ends see the extension beyond the border, and are left out.
            data = np.moveaxis(
                np.moveaxis(pywt.dwt(data, "db2", axis=axis)[1], axis, 0)[1:-1], 0, axis
            )
        details += [data] if axes else []
    enough = sum(np.count_nonzero(np.isfinite(detail)) for detail in details) >= 50
    return _median_size(details) / _QUARTILE if enough else by_differences(frames)


def by_segments(
    planes: np.ndarray, intensity: np.ndarray, valid: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The variance and the mean intensity in short runs along the longer axis, if there are enough.

    The variance is read in the finer half of the cosine coefficients.
    """

    def segments(values: np.ndarray) -> np.ndarray:
        lines = values if values.shape[2] >= values.shape[1] else values.swapaxes(1, 2)
        return lines[..., : lines.shape[2] // _SEGMENT * _SEGMENT].reshape(-1, _SEGMENT)

    whole = segments(valid).mean(axis=1) > 0.5
    if np.count_nonzero(whole) < _FEWEST_SEGMENTS:
        return None
    runs = segments(planes)[whole].astype(float)
    variances = np.square(fft.dct(runs - runs[:, :1], norm="ortho")[:, _SEGMENT // 2 :]).mean(
        axis=1
    )
    # Noise passes four times the median once in 500 runs. An edge or a peak does so by far.
    usual = ndimage.median_filter(variances, 7, mode="mirror")
    variances = np.where(variances > 4 * usual, usual, variances)
    return variances, segments(intensity)[whole].mean(axis=1, dtype=float)


def has_extrema(planes: np.ndarray) -> bool:
    """Whether (planes, Y, X) has the many local extrema of noise. Drawn shapes have next to none.

    Pixels that are NaN do not count.
    In white noise 0.4 of the pixels are above or below all four neighbours. Coarse noise shows
    that between every few pixels. On a ramp that is steeper than the noise, the Laplacian does.
    """
    some = planes[:: len(planes) // 8 + 1]
    if any(_share_of_extrema(some[:, ::n, ::n]) > _FEW_EXTREMA * n for n in (1, 2, 5)):
        return True
    middle, around = _with_neighbours(some.astype(float))
    return _share_of_extrema(np.sum(around, axis=0) - 4 * middle) > _LAPLACIAN_EXTREMA


def _with_neighbours(planes: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The inner pixels of each plane, and their four neighbours."""
    around = [planes[:, 2:, 1:-1], planes[:, :-2, 1:-1], planes[:, 1:-1, 2:], planes[:, 1:-1, :-2]]
    return planes[:, 1:-1, 1:-1], around


def _share_of_extrema(planes: np.ndarray) -> float:
    """Strict local extrema, over the pixels whose neighbours are not all equal."""
    middle, around = _with_neighbours(planes)
    low, high = np.minimum.reduce(around), np.maximum.reduce(around)
    extrema = np.count_nonzero((middle < low) | (middle > high))
    return int(extrema) / max(int(np.count_nonzero(low < high)), 1)


METHODS = {"differences": by_differences, "wavelet": by_wavelet}
"""The estimates that a user can ask for by name."""
