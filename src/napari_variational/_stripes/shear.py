"""Resamples an image so that its stripes run along rows, in segments of several pixels."""

from math import ceil, cos, radians, sin

import numpy as np
from scipy import fft

_MARGIN = 8  # Mirrored lines at each end, in which the ringing of a wrapped shift dies down.


class Shear:
    """Maps images (..., Y, X) with stripes at ``angle`` degrees to (..., lines, segments).

    Each column is shifted by a phase ramp, which unlike interpolation does not blur a stripe
    that is one pixel wide. Runs of about ``segment`` columns are then averaged. Steep stripes are
    handled on the transposed image.
    """

    def __init__(
        self, shape: tuple[int, ...], spacing: tuple[float, ...], angle: float, segment: int
    ) -> None:
        down, right = -sin(radians(angle)) / spacing[-2], cos(radians(angle)) / spacing[-1]
        self._is_steep = abs(down) > abs(right)
        slope = round(right / down if self._is_steep else down / right, 12)
        self._height, self.width = shape[-2:][:: -1 if self._is_steep else 1]
        count = min(fft.next_fast_len(ceil(self.width / segment), real=True), self.width)
        self._edges = np.linspace(0, self.width, count + 1).round().astype(int)
        self.segment = self.width / (len(self._edges) - 1)
        self._shifts = slope * (np.arange(self.width) - (self.width - 1) / 2)
        self._pad = ceil(abs(self._shifts[0])) + _MARGIN if slope else 0
        self._lines = self._height + 2 * self._pad
        if slope:
            self._lines = fft.next_fast_len(self._lines, real=True)

    def _turned(self, image: np.ndarray) -> np.ndarray:
        return image.swapaxes(-1, -2) if self._is_steep else image

    def _padded(self, image: np.ndarray, mode: str) -> np.ndarray:
        ends = (self._pad, self._lines - self._height - self._pad)
        return np.pad(image, [*[(0, 0)] * (image.ndim - 2), ends, (0, 0)], mode)  # type: ignore[call-overload]

    def _shifted(self, lines: np.ndarray, sign: int) -> np.ndarray:
        """Shift each column by its offset: ``sign`` 1 straightens the stripes, −1 undoes that."""
        turns = np.float32(2 * np.pi * sign * np.outer(fft.rfftfreq(self._lines), self._shifts))
        spectrum = fft.rfft(lines, axis=-2)
        spectrum *= np.cos(turns) + 1j * np.sin(turns)
        return fft.irfft(spectrum, self._lines, axis=-2, overwrite_x=True)

    def _averaged(self, lines: np.ndarray) -> np.ndarray:
        sums = np.add.reduceat(lines, self._edges[:-1], axis=-1, dtype=np.float32)
        return sums / np.diff(self._edges).astype(np.float32)

    def cells(self, image: np.ndarray) -> np.ndarray:
        """The mean of each segment, as (..., lines, segments)."""
        lines = self._turned(image)
        if self._pad:
            lines = self._shifted(self._padded(lines, "symmetric"), 1)
        return self._averaged(lines)

    def coverage(self, valid: np.ndarray) -> np.ndarray:
        """The share of each segment that lies on valid pixels."""
        lines = self._turned(valid)
        if self._pad:
            rows = (
                np.arange(self._lines)[:, None] + self._shifts.round().astype(int)
            ) % self._lines
            lines = self._padded(lines, "constant")[..., rows, np.arange(self.width)]
        return self._averaged(lines)

    def pixels(self, segments: np.ndarray) -> np.ndarray:
        """Back to (..., Y, X), by linear interpolation between the segments' centres."""
        centres = (self._edges[:-1] + self._edges[1:] - 1) / 2
        places = np.interp(np.arange(self.width), centres, np.arange(len(centres)))
        before = places.astype(int)
        lines = segments.take(before, -1)
        slopes = np.diff(segments, append=segments[..., -1:])
        lines += slopes.take(before, -1) * np.float32(places - before)
        if self._pad:
            lines = self._shifted(lines, -1)[..., self._pad : self._pad + self._height, :]
        return self._turned(lines)
