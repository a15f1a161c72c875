"""Convolution of an image whose edges are mirrored or wrap around, by fast transforms.

Arrays have three axes. A PSF has odd sides, and its centre in the middle.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from .._kernels.boxes import mirrored
from .fourier import Basis

_LOPSIDED = 1e-6  # The share of the light by which a PSF may differ from its mirror images.


def is_symmetric(psf: np.ndarray) -> bool:
    """Whether mirroring along any one axis leaves the PSF as it is."""
    return all(np.abs(psf - np.flip(psf, axis)).sum() <= _LOPSIDED for axis in range(psf.ndim))


def transfer(psf: np.ndarray, omega: Sequence[np.ndarray], wave: Callable = np.cos) -> np.ndarray:
    """``Σₓ psf(x) Πₐ wave(ωₐ xₐ)`` on the grid of the frequencies ``omega`` along each axis."""
    for axis, along in enumerate(omega):
        offsets = np.arange(psf.shape[axis]) - psf.shape[axis] // 2
        table = wave(np.outer(along, offsets))
        table = table.astype(
            np.result_type(psf.dtype, np.complex64 if table.dtype.kind == "c" else "f4")
        )
        psf = np.moveaxis(np.tensordot(table, psf, (1, axis)), 0, axis)
    return np.ascontiguousarray(psf)


def delayed(phases: np.ndarray) -> np.ndarray:
    """The `transfer` wave of the Fourier transform."""
    return np.exp(-1j * phases)


class Convolution:
    """The operator H for one PSF and one shape of image.

    A symmetric PSF with mirrored edges is diagonal in the cosine transform (Martucci 1994). Any
    other takes a Fourier transform of the image with mirrored margins.
    """

    def __init__(
        self, psf: np.ndarray, shape: tuple[int, ...], workers: int, periodic: bool = False
    ) -> None:
        self._shape, self._is_cosine = shape, not periodic and is_symmetric(psf)
        is_padded = not (periodic or self._is_cosine)
        self._margins = [
            side // 2 if is_padded and n > 1 else 0
            for side, n in zip(psf.shape, shape, strict=True)
        ]
        self._whole = tuple(
            fft.next_fast_len(size + 2 * margin, real=True) if margin else size
            for size, margin in zip(shape, self._margins, strict=True)
        )
        self._inside = tuple(
            slice(m, m + size) for m, size in zip(self._margins, shape, strict=True)
        )
        self._basis = Basis(self._whole, not self._is_cosine, workers)
        self.gains = self.gains_of(psf)
        """H's factor on each coefficient."""

    def gains_of(self, psf: np.ndarray) -> np.ndarray:
        """The factors of another PSF, which is symmetric if this one is."""
        return transfer(psf, self._basis.omega, np.cos if self._is_cosine else delayed)

    def transformed(self, image: np.ndarray) -> np.ndarray:
        """The coefficients, which may take the place of ``image``."""
        if self._whole != self._shape:
            ends = zip(self._margins, self._whole, self._shape, strict=True)
            image = np.pad(image, [(m, whole - size - m) for m, whole, size in ends], "symmetric")
        return self._basis.forward(image)

    def restored(self, coefficients: np.ndarray) -> np.ndarray:
        """The image, which may take the place of ``coefficients``."""
        return np.ascontiguousarray(self._whole_image(coefficients)[self._inside])

    def _whole_image(self, coefficients: np.ndarray) -> np.ndarray:
        image = coefficients if self._is_cosine else np.empty(self._whole, coefficients.real.dtype)
        self._basis.inverse(coefficients, image)
        return image

    def __call__(self, image: np.ndarray) -> np.ndarray:
        """H times a float image."""
        coefficients = self.transformed(image.copy())
        coefficients *= self.gains
        return self.restored(coefficients)

    def adjoint(self, image: np.ndarray) -> np.ndarray:
        """Hᵀ times a float image: a correlation, whose margins are folded back in."""
        padded = np.zeros(self._whole, image.dtype)
        padded[self._inside] = image
        result = self._whole_image(self._basis.forward(padded) * self.gains.conj())
        for axis, (margin, size) in enumerate(zip(self._margins, self._shape, strict=True)):
            lines = np.moveaxis(result, axis, 0)
            sources = mirrored(-margin, size + margin, size)
            for at in (*range(margin), *range(margin + size, size + 2 * margin)):
                lines[margin + sources[at]] += lines[at]
        return np.ascontiguousarray(result[self._inside])


def with_three_axes(array: np.ndarray) -> np.ndarray:
    """A view of one to three spatial axes, where `STORED_AXES` has them."""
    return np.expand_dims(array, {1: (0, 1), 2: (1,), 3: ()}[array.ndim])


def convolved(
    image: np.ndarray, psf: np.ndarray, workers: int = 1, periodic: bool = False
) -> np.ndarray:
    """Each colour of a float (colours, *space), convolved with the PSF."""
    samples = [with_three_axes(sample) for sample in image]
    blur = Convolution(
        with_three_axes(psf).astype(image.dtype), samples[0].shape, workers, periodic
    )
    # Around their means, so that float32 resolves the noise beside any baseline.
    blurred = [blur(sample - (mean := sample.mean())) + mean for sample in samples]
    return np.reshape(blurred, image.shape)
