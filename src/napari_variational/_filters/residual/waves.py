"""Restores faint periodic structure, such as a lattice or the stripes of structured illumination.

It is lost in each small block, but is one sharp peak in the spectrum of a large one. The residual
is tested in a short-time Fourier transform (Allen and Rabiner 1977).
"""

from collections.abc import Callable
from itertools import chain

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from ..._kernels.threads import parallel_map
from ..._noise.planes import plane_axes, with_plane_axes

_SIDE, _STEP = 64, 32  # Pixels: a block's side, and the distance between blocks.
_RAMP_START, _RAMP_END = 14.0, 20.0  # Variances. Noise passes 14 in one block of 600.
_WIDTH = 5  # Frequencies along each axis: a peak, and its sidebands where a specimen carries it.
_AROUND = 9  # Frequencies along each axis. A peak stands above their mean too.
_TOGETHER = 36  # Blocks in one call of the transform.
_SINE = np.sin(np.pi * (np.arange(_SIDE) + 0.5) / _SIDE)
_WINDOW = np.outer(_SINE, _SINE).astype(np.float32)


def _spectra(blocks: np.ndarray) -> np.ndarray:
    """The real FFT of blocks (..., `_SIDE`, `_SIDE`) under a sine window."""
    return np.asarray(fft.rfft2(blocks * _WINDOW, overwrite_x=True))


def _peak_gains(blocks: np.ndarray, expected: np.ndarray) -> list[dict[int, np.ndarray]]:
    """For each row of ``blocks``, a map from the columns that have a peak to gains by frequency.

    A gain rises from 0 to 1 between `_RAMP_START` and `_RAMP_END`, in power over the noise's
    ``expected`` power, or over the nearby frequencies' if that is more. It is dilated by `_WIDTH`.
    """
    spectra = _spectra(blocks)
    power = np.square(spectra.real) + np.square(spectra.imag)
    power /= expected
    rows: list[dict[int, np.ndarray]] = [{} for _ in blocks]
    if (is_chosen := power.max(axis=(2, 3)) > _RAMP_START).any():
        power, modes = power[is_chosen], ("nearest", "wrap", "mirror")
        background = ndimage.uniform_filter(np.sqrt(power), (1, _AROUND, _AROUND), mode=modes)
        ratios = power / np.maximum(np.square(background), 1)
        gains = np.clip((ratios - _RAMP_START) / (_RAMP_END - _RAMP_START), 0, 1)
        gains = ndimage.maximum_filter(gains, (1, _WIDTH, _WIDTH), mode=modes)
        for (row, at), gain in zip(np.argwhere(is_chosen).tolist(), gains, strict=True):
            if gain.any():
                rows[row][at] = gain
    return rows


def _waves(residual: np.ndarray, expected: np.ndarray, workers: int) -> np.ndarray | None:
    """The periodic part of a 2-D ``residual`` in units of σ, or None if no block has a peak.

    Each block takes the largest of its and its eight neighbours' gains, and they are overlap-added.
    """
    padded = np.zeros([size + 2 * _STEP + -size % _STEP for size in residual.shape], np.float32)
    inner = tuple(slice(_STEP, _STEP + size) for size in residual.shape)
    padded[inner] = residual
    blocks = sliding_window_view(padded, (_SIDE, _SIDE))[::_STEP, ::_STEP]
    count = max(_TOGETHER // blocks.shape[1], 1)
    runs = [blocks[at : at + count] for at in range(0, len(blocks), count)]
    rows = list(chain(*parallel_map(lambda run: _peak_gains(run, expected), runs, workers)))
    if not any(rows):
        return None
    found = np.zeros_like(padded)
    for i, row in enumerate(blocks):
        pooled: dict[int, np.ndarray] = {}
        for at, gain in chain.from_iterable(map(dict.items, rows[max(i - 1, 0) : i + 2])):
            for j in range(max(at - 1, 0), min(at + 2, len(row))):
                pooled[j] = np.maximum(pooled.get(j, gain), gain)
        if pooled:
            kept = fft.irfft2(_spectra(row[list(pooled)]) * np.array(list(pooled.values())))
            for j, block in zip(pooled, kept, strict=True):
                found[i * _STEP :, j * _STEP :][:_SIDE, :_SIDE] += block * _WINDOW
    return found[inner]


def return_waves(
    data: np.ndarray,
    image: np.ndarray,
    variance: np.ndarray,
    spectrum: Callable[[tuple[int, ...]], np.ndarray],
    spacing: tuple[float, ...],
    workers: int,
) -> None:
    """Add the periodic part of ``data − image`` to ``image`` in place, plane by plane.

    ``spectrum`` gives, for a block's shape, the variance of each DCT coefficient of unit noise.
    """
    axes = plane_axes(data.shape, spacing)
    if len(axes) < 2 or min(data.shape[axis] for axis in axes) < _STEP:
        return
    table = spectrum(tuple(_STEP if axis in axes else 1 for axis in range(data.ndim)))
    bins = np.minimum(np.abs(fft.fftfreq(_SIDE, 1 / _SIDE)).astype(int), _STEP - 1)
    # Quiet bands are known less well, and hold little of what the window spreads.
    table = np.maximum(table.reshape(_STEP, _STEP), 0.2) * np.square(_WINDOW).sum()
    expected = table[np.ix_(bins, bins[: _STEP + 1])].astype(np.float32)
    planes = list(zip(*(with_plane_axes(a, axes) for a in (data, image, variance)), strict=True))

    def amend(arrays: tuple[np.ndarray, ...]) -> None:
        noisy, plane, sigma = *arrays[:2], np.sqrt(arrays[2])
        found = _waves((noisy - plane) / sigma, expected, 1 if len(planes) > 1 else workers)
        if found is not None:
            plane += sigma * found

    parallel_map(amend, planes, workers)
