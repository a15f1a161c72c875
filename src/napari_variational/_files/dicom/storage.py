"""How real values become the whole numbers that a DICOM file stores."""

from dataclasses import dataclass

import numpy as np

from .slices import Slice

_RESCALED = ("CT", "MR", "PT")


@dataclass(frozen=True)
class Storage:
    dtype: np.dtype
    bits: int
    slope: float | None
    """Of a new rescale, whose intercept is zero as PET requires. None keeps the source's values."""

    @property
    def limits(self) -> tuple[int, int]:
        lowest = -(1 << self.bits - 1) if self.dtype.kind == "i" else 0
        return lowest, lowest + (1 << self.bits) - 1

    @property
    def vr(self) -> str:
        """Of an attribute that holds a stored value."""
        return "SS" if self.dtype.kind == "i" else "US"

    def stored(self, values: np.ndarray, rescale: tuple[float, float] | None) -> np.ndarray:
        """``rescale`` is the source's slope and intercept."""
        slope, intercept = (self.slope, 0) if self.slope else rescale or (1, 0)
        steps = np.rint(np.subtract(values, intercept, dtype=np.float64) / slope)
        return np.clip(steps, *self.limits).astype(self.dtype)


def has_no_rescale(slices: tuple[Slice, ...]) -> bool:
    """Whether viewers expect none, as for colour, ultrasound or a radiograph."""
    first = slices[0]
    is_plain = all(its.rescale == (1, 0) for its in slices)
    return len(first.shape) > 2 or (is_plain and first.traits["modality"] not in _RESCALED)


def tie_of(slices: tuple[Slice, ...]) -> str | None:
    """`Quantities.tie`, of any slice."""
    return next((its.quantities.tie for its in slices if its.quantities.tie and its.rescale), None)


def own_storage(slices: tuple[Slice, ...], is_residual: bool) -> Storage | None:
    """The source's, if it has no rescale, or real-world values that are tied to it."""
    if has_no_rescale(slices) or (tie_of(slices) and not is_residual):
        bits = max(its.bits for its in slices)
        return Storage(np.result_type(*{its.stored for its in slices}), bits, None)
    return None


def fitted_storage(lowest: float, highest: float, is_whole: bool) -> Storage:
    """Sixteen bits, with the finest slope of 1, 2 or 5 times a power of ten that holds all."""
    dtype = np.dtype(np.int16 if lowest < 0 else np.uint16)
    needed = max(-lowest, highest) / np.iinfo(dtype).max or 1
    needed = max(needed, 1) if is_whole else needed
    power = int(np.floor(np.log10(needed)))
    slopes = (float(f"{digit}e{power}") for digit in (1, 2, 5, 10))
    return Storage(dtype, 16, next(slope for slope in slopes if slope >= needed))
