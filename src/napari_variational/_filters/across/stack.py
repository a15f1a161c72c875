"""The frames that are denoised together, in the form that the filters work on."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._frame import dimensions
from ..._kernels.blur import gaussian_gains

Spectrum = Callable[[int, tuple[int, ...]], np.ndarray]
"""For a channel and a block's shape, the variance of each cosine coefficient of unit noise."""


@dataclass(frozen=True)
class Stack:
    """Noisy frames and their noise. Arrays are contiguous float32, (channels, times, *shape)."""

    data: np.ndarray
    """Scaled so that the noise is about 1."""
    variance: np.ndarray
    """That of each pixel's noise, which is independent between frames. Positive."""
    spacing: tuple[float, ...]
    spectrum: Spectrum

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape[2:]

    @property
    def ndim(self) -> int:
        """The number of axes along which pixels have neighbours."""
        return dimensions(self.shape)

    def frames(self) -> list[tuple[int, ...]]:
        """The channel and the time point of each frame."""
        return list(np.ndindex(self.data.shape[:2]))

    def widths(self, pixels: float) -> list[float]:
        """A length in pixels of the finest axis, in pixels of each axis. 0 if that has only one."""
        axes = zip(self.shape, self.spacing, strict=True)
        return [pixels / step if n > 1 else 0.0 for n, step in axes]

    def noise_left(self, channel: int, width: float, white: bool = False) -> float:
        """The share of the variance that a Gaussian blur leaves: ``mean(|H|² × spectrum)``."""
        size = tuple(min(n, 32) for n in self.shape)
        spectrum = 1.0 if white else self.spectrum(channel, size)
        return float(np.mean(np.square(gaussian_gains(self.widths(width), size)) * spectrum))
