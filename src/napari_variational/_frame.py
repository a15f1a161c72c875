"""The unit of work: one image that is smoothed as a whole."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage


def rms(values: np.ndarray) -> float:
    """The root of the mean square."""
    return float(np.sqrt(np.mean(np.square(values, dtype=np.float64))))


def dimensions(shape: tuple[int, ...]) -> int:
    """The number of axes along which pixels have neighbours."""
    return max(1, sum(size > 1 for size in shape))


@dataclass(frozen=True)
class Frame:
    """One image that is smoothed as a whole."""

    data: np.ndarray
    """Colour samples first, then one to three spatial axes. Any real type; never written to."""
    spacing: tuple[float, ...]
    """Relative to the smallest."""
    valid: np.ndarray | None = None
    """Over the spatial axes. None when every pixel is valid."""
    weights: np.ndarray | None = None
    """Over the spatial axes, a factor of 0 or more on a model's weights. None for 1 everywhere."""
    sigmas: np.ndarray | None = None
    """In the shape of the data, the noise's σ if that was given."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape[1:]

    @property
    def real_type(self) -> np.dtype:
        """The type of results: float32, unless the data holds more digits than that."""
        wide = self.data.dtype.itemsize >= (8 if self.data.dtype.kind == "f" else 4)
        return np.dtype(np.float64 if wide else np.float32)

    @property
    def is_empty(self) -> bool:
        """Whether no pixel is valid."""
        return self.valid is not None and not self.valid.any()

    def with_data(self, data: np.ndarray) -> Frame:
        return replace(self, data=data)

    def with_valid_data(self, data: np.ndarray) -> Frame:
        """With that data at the valid pixels. The masked ones keep theirs."""
        return self.with_data(data if self.valid is None else np.where(self.valid, data, self.data))

    def values(self, data: np.ndarray | None = None) -> np.ndarray:
        """The valid pixels of ``data``, by default the frame's own."""
        data = self.data if data is None else data
        return data if self.valid is None else data[:, self.valid]

    def crop(self, box: tuple[slice, ...]) -> Frame:
        valid = None if self.valid is None or self.valid[box].all() else self.valid[box]
        weights = None if self.weights is None else self.weights[box]
        sigmas = None if self.sigmas is None else self.sigmas[:, *box]
        return replace(self, data=self.data[:, *box], valid=valid, weights=weights, sigmas=sigmas)

    def cut_out(self, box: tuple[slice, ...]) -> Frame:
        """`crop` with a copy of the data, unless the box is the whole, so the rest can be freed."""
        part = self.crop(box)
        return self if part.shape == self.shape else part.with_data(part.data.copy())

    @property
    def ndim(self) -> int:
        return dimensions(self.shape)

    def filled(self) -> Frame:
        """With valid data mirrored into the holes, for transforms that need a full box."""
        data = self.data.astype(self.real_type, copy=False)
        if self.valid is None:
            return self.with_data(data)
        holes: Any = np.nonzero(~self.valid)
        indices = ndimage.distance_transform_edt(
            ~self.valid, self.spacing, return_distances=False, return_indices=True
        )
        nearest = indices[:, *holes]
        mirrored = 2 * nearest - holes - np.sign(nearest - holes)
        mirrored = np.clip(mirrored, 0, np.array(self.shape)[:, None] - 1)
        donors = np.where(self.valid[*mirrored], mirrored, nearest)

        def patched(array: np.ndarray) -> np.ndarray:
            array = array.copy()
            array[..., *holes] = array[..., *donors]
            return array

        weights, sigmas = (None if a is None else patched(a) for a in (self.weights, self.sigmas))
        return replace(self, data=patched(data), valid=None, weights=weights, sigmas=sigmas)
