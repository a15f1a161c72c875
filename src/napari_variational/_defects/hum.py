"""An amplifier's hum, which a scan lays over the image as one plane wave with a drifting phase.

The light carries a wave that belongs to the specimen, such as the stripes of structured
illumination, so that wave is stronger where the image is brighter. Hum is as strong in the dark.
A lattice has waves in several directions. The test is our own.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from .._frame import Frame
from .._kernels.blur import blurred
from .._messages import Message, Setting
from .._noise.component import Estimate
from .._noise.description import Noise, law_of
from .._noise.planes import as_planes, plane_axes
from .base import FrameDefect, Search, Smooth

_SIDE = 64  # Pixels. The side of the blocks whose spectra are compared.
_MOST_BLOCKS = 48
_TAPER = np.outer(*[np.hanning(_SIDE + 2)[1:-1]] * 2).astype(np.float32)
_FREQUENCIES = np.stack(np.meshgrid(*[fft.fftfreq(_SIDE)] * 2, indexing="ij"))
_LOWEST = 0.07  # Cycles a pixel. A longer wave cannot be told from the specimen's shading.
_LEAST_PEAK = 0.7  # The logarithm of a peak's power over its surroundings', in a typical block.
# It must also be so many times the median size of that logarithm within `_AROUND` frequencies.
# That is measured, since the blocks of a movie or a stack may all show the same specimen.
_CHANCE, _AROUND = 7.0, 7
_COHERENT = 10.0  # Pixels. The σ of the window in which the wave has one phase and amplitude.
_LIGHT = 2.5  # Pixels. The σ of the window in which the light and the specimen's detail are read.
_PRECISION = 0.04  # No two amplitudes are compared better than this, however little noise there is.
_CARRIED = 0.7  # See `_dependence_on_light`. Hum is surely under this.
_MOST_PLANES = 4


class Hum(FrameDefect):
    """The wave is subtracted. `Noise.hum` has its frequency along each axis."""

    attributes = ("hum",)
    spans_planes = True

    def find(self, frames: list[Frame], search: Search) -> Estimate:
        found, axes = search.rest(frames), plane_axes(frames[0].shape, frames[0].spacing)
        follows_light = found.noise.gain or found.noise.law
        if search.kind != "auto" or not follows_light or len(axes) < 2:
            return found
        samples = (sample for frame in frames for sample in frame.filled().data)
        planes = [plane for sample in samples for plane in as_planes(sample, frames[0].spacing)]
        frequency = _lone_peak(planes)
        if frequency is None:
            return found
        planes = planes[:: -(-len(planes) // _MOST_PLANES)]
        frequency = frequency + np.mean([_detuning(plane, frequency) for plane in planes], axis=0)
        slope, error = _dependence_on_light(planes, frequency, found.noise)
        if abs(slope) + 2 * error > _CARRIED:
            return found
        along = dict(zip(axes, frequency.round(5).tolist(), strict=True))
        hum = tuple(along.get(axis, 0.0) for axis in range(len(frames[0].shape)))
        return search.rest([_subtracted(frame, hum) for frame in frames]).with_noise(hum=hum)

    def remove(self, frame: Frame, noise: Noise, smooth: Smooth | None) -> Frame:
        return _subtracted(frame, noise.hum) if self.is_in(noise) else frame

    def notice(self, frames: list[Frame], noise: Noise, pixels: int) -> Message | None:
        keep = Setting("noise", "poisson-gaussian", 'set the noise to "poisson-gaussian"')
        return Message(
            f"Stripes {1 / np.linalg.norm(noise.hum):.2g} pixels apart were removed as a scanner's "
            "hum, since they are as strong in the dark as in the light.",
            ("If they are real, ", keep, ", which keeps them."),
            kind="subtracted",
        )


def _lone_peak(planes: list[np.ndarray]) -> np.ndarray | None:
    """The frequency (Y, X) of a wave that most blocks have, unless they have another across it.

    A peak stands above the mean of the blocks' log periodograms at the frequencies around it.
    """
    if min(planes[0].shape) < _SIDE:
        return None
    grids = (sliding_window_view(plane, (_SIDE, _SIDE))[::_SIDE, ::_SIDE] for plane in planes)
    blocks = [block for grid in grids for row in grid for block in row]
    values = np.array(blocks[:: -(-len(blocks) // _MOST_BLOCKS)], float)
    values -= values.mean(axis=(1, 2), keepdims=True)
    values /= np.abs(values).max(axis=(1, 2), keepdims=True) + 1e-300
    level = 2 * np.log(np.abs(fft.fft2(values.astype(np.float32) * _TAPER)) + 1e-6).mean(axis=0)
    peaks = level - ndimage.uniform_filter(level, 9, mode="wrap")
    peaks[np.hypot(*_FREQUENCIES) < _LOWEST] = 0
    at = np.unravel_index(peaks.argmax(), peaks.shape)
    around = np.roll(peaks, np.subtract(_AROUND, at), (0, 1))[: 2 * _AROUND + 1, : 2 * _AROUND + 1]
    least = max(
        _LEAST_PEAK, _CHANCE * float(np.median(np.abs(around[around != 0]) if around.any() else 0))
    )
    if peaks.max() < least:
        return None
    down, across = _FREQUENCIES[:, *at]
    off_line = np.abs(_FREQUENCIES[0] * across - _FREQUENCIES[1] * down) / np.hypot(down, across)
    is_lattice = peaks[off_line > _LOWEST].max() > max(least, peaks.max() / 2)
    return None if is_lattice else np.array([down, across])


def _demodulated(plane: np.ndarray, frequency: np.ndarray) -> tuple[np.ndarray, ...]:
    """The wave's complex amplitude A at each pixel, with the carrier c, detail d and weights w.

    ``A = 2 G(w d c̄) / G(w)``, where G is a Gaussian blur, and the wave is ``Re(A c)``. d is the
    plane less its shading, and w the inverse of d's local power, so that plain places decide.
    """
    rows, columns = (
        np.exp(2j * np.pi * f * np.arange(n)) for f, n in zip(frequency, plane.shape, strict=True)
    )
    carrier = np.outer(rows, columns).astype(np.complex64)
    centred = plane - np.median(plane.flat[:: plane.size // 999 + 1])
    detail = centred - blurred(centred, [0.6 / np.hypot(*frequency)] * 2)
    power = blurred(np.square(detail / (np.abs(detail).max() or 1)), (_LIGHT, _LIGHT))
    weights = 1 / (power + np.median(power) / 4 + np.float32(1e-12))
    mixed, widths = weights * detail * carrier.conj(), (_COHERENT, _COHERENT)
    amplitude = 2 * (blurred(mixed.real, widths) + 1j * blurred(mixed.imag, widths))
    return amplitude / blurred(weights, widths), carrier, detail, weights


def _detuning(plane: np.ndarray, frequency: np.ndarray) -> list[float]:
    """The true frequency less the given one along (Y, X), from the mean slope of the phase."""
    amplitude = _demodulated(plane, frequency)[0].astype(complex)
    turns = (np.vdot(a[:-1], a[1:]) for a in (amplitude, amplitude.T))
    return [float(np.angle(turn)) / (2 * np.pi) for turn in turns]


def _dependence_on_light(
    planes: list[np.ndarray], frequency: np.ndarray, noise: Noise
) -> tuple[float, float]:
    """The slope β of ``amplitude = a (1 + β (g − 1))`` by weighted least squares, and its error.

    g is the noise's variance by its law, over the mean of that. It rises no faster than the light
    does, so a wave that the light carries has β ≥ 1. Hum has β = 0. The error adds `_PRECISION`,
    over the spread of g, to White's (1980). ``frequency`` is (Y, X), in cycles a pixel.
    """
    parts = []
    for plane in planes:
        amplitude, carrier, detail, weights = _demodulated(plane, frequency)
        wave = (amplitude * carrier).real
        light = blurred((plane - wave - plane.mean()) / noise.sigma, (_LIGHT, _LIGHT))
        variance = law_of(noise).at(plane.mean() + noise.sigma * light.astype(float))
        parts.append([np.cos(np.angle(amplitude * carrier)), detail, weights, variance.clip(0)])
    cosine, detail, weights, variance = (
        np.concatenate(each, axis=None, dtype=float) for each in zip(*parts, strict=True)
    )
    leverage = weights * cosine**2 / np.sum(weights * cosine**2)
    rise = variance / (leverage @ variance + 1e-300) - 1
    products = weights * cosine * detail / np.sum(weights * cosine * detail)
    spread = leverage @ rise**2 + 1e-12
    sampling_variance = np.sum(np.square((products - leverage) * rise)) / spread**2
    return float(products @ rise / spread), float(sampling_variance + _PRECISION**2 / spread) ** 0.5


def _subtracted(frame: Frame, hum: tuple[float, ...]) -> Frame:
    """The frame without the wave, which has its own phase in each plane and colour."""
    axes = plane_axes(frame.shape, frame.spacing)
    if len(axes) < 2 or not (frequency := np.take(hum, axes)).any():
        return frame
    data = np.array(frame.filled().data)
    for sample in data:
        for plane in as_planes(sample, frame.spacing):
            amplitude, carrier, _, _ = _demodulated(plane, frequency)
            plane -= (amplitude * carrier).real
    return frame.with_valid_data(data)
