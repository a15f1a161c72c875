"""Keeps PixelPaddingValue true: it marks the pixels that were not measured, and no others."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .attributes import scalar
from .restating import PADDING, signed
from .storage import Storage


@dataclass(frozen=True)
class Padding:
    """The range of a slice's padding, in rescaled values."""

    lowest: float
    highest: float

    @classmethod
    def of(cls, header: Any, rescale: tuple[float, float] | None) -> "Padding | None":
        ends = [scalar(header.get(name)) for name in PADDING]
        if ends[0] is None or rescale is None or header.get("SamplesPerPixel", 1) > 1:
            return None
        is_signed, (slope, intercept) = bool(header.get("PixelRepresentation")), rescale
        values = [
            signed(end, is_signed) * np.float64(slope) + intercept
            for end in ends
            if end is not None
        ]
        return cls(min(values), max(values))

    def restored(self, values: np.ndarray, source: np.ndarray, is_residual: bool) -> np.ndarray:
        """A plane with the source's padding, which is that connected to the border.

        A measured pixel may have the value by chance, as where it is zero in MR.
        """
        from scipy import ndimage

        marked = self._marks(source)
        border = marked.copy()
        border[1:-1, 1:-1] = False
        is_padding = ndimage.binary_propagation(border, mask=marked)
        return np.where(is_padding, 0 if is_residual else source, values)

    def avoided(
        self,
        stored: np.ndarray,
        source: np.ndarray,
        storage: Storage,
        rescale: tuple[float, float] | None,
    ) -> np.ndarray:
        """Stored values, where measured ones that fell in the range are moved just out of it."""
        ends = storage.stored(np.array([self.lowest, self.highest]), rescale)
        low, high = int(ends.min()), int(ends.max())
        is_astray = (low <= stored) & (stored <= high) & ~self._marks(source)
        beside = high + 1 if high < storage.limits[1] else max(low - 1, storage.limits[0])
        return np.where(is_astray, beside, stored)

    def _marks(self, source: np.ndarray) -> np.ndarray:
        return (self.lowest <= source) & (source <= self.highest)
