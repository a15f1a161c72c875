"""Takes a lattice out of the samples. Peaks in a spectrum are signal: noise's is smooth."""

import numpy as np
from scipy import fft, ndimage

from .._frame import Frame
from .planes import as_planes

_CELL = 8  # Frequencies along each axis, over which the spectrum's floor is taken.
_PEAK = 200.0  # Times the floor. A weaker peak holds too little power to mislead the estimate.
_SKIRT = 9.0  # Noise passes this once in 8000 frequencies.
_LONGEST = 16  # Pixels. A longer period does not reach the bands in which noise is read.
_GLANCE = 128  # The side of the crop that tells whether to look at the whole frame.


def _floor(logarithms: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """The geometric mean of the power, over a cell's width along these axes."""
    return np.exp(ndimage.uniform_filter(logarithms, _CELL + 1, mode="wrap", axes=axes))


def _peaks(planes: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The spectrum and the gains that level its peaks, if those rival all other fine detail."""
    spectrum = fft.fft2(planes - planes.mean(axis=(1, 2), keepdims=True))
    power = np.mean(spectrum.real**2 + spectrum.imag**2, axis=0) + np.float32(1e-30)
    fine = np.hypot(*np.ix_(*map(fft.fftfreq, power.shape))) > 1 / _LONGEST
    logarithms = np.log(power)
    floor = _floor(logarithms, (0, 1)) * np.exp(np.euler_gamma / len(planes))
    # A straight edge fills a whole line of the spectrum, and is no lattice.
    line = np.maximum(_floor(logarithms, (0,)), _floor(logarithms, (1,)))
    peaks = fine & (power > _PEAK * floor) & (power > _SKIRT * line)
    if power[peaks].sum() < power[fine].sum() / 4:
        return None
    # The borders leak each peak along its row and its column.
    near = ndimage.maximum_filter(peaks, 2 * _CELL + 1, mode="wrap")
    near |= peaks.any(axis=0) | peaks.any(axis=1)[:, None]
    floor = ndimage.minimum_filter(floor, 3 * _CELL, mode="wrap")
    return spectrum, np.where(fine & near & (power > _SKIRT * floor), np.sqrt(floor / power), 1)


def shows_lattice(frame: Frame) -> bool:
    planes = as_planes(frame.data[0], frame.spacing)
    middle = [slice(max((n - _GLANCE) // 2, 0), (n + _GLANCE) // 2) for n in planes.shape[1:]]
    return min(planes.shape[1:]) >= 6 * _CELL and _peaks(planes[:1, *middle]) is not None


def without_lattice(frame: Frame) -> Frame:
    """The frame with its sharp spectral peaks lowered to the floor around them."""
    planes = as_planes(frame.filled().data[0], frame.spacing)
    if (found := _peaks(planes)) is None:
        return frame
    data = frame.data[[0, -1]]  # The noise still depends on the intensity with the lattice in it.
    as_planes(data[0], frame.spacing)[...] += fft.ifft2(found[0] * (found[1] - 1)).real
    return frame.with_data(data)
