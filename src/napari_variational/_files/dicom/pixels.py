"""The slices' pixels in real units, such as Hounsfield's, decoded a frame at a time."""

from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._messages import bad_file
from ..dataset import CUT_SHORT, library
from ..handles import opened
from ..lazy import Deferred, from_planes
from . import jpeg
from .slices import Slice, load


@dataclass(frozen=True)
class _Plane:
    """As much of a `Slice` as reading it takes."""

    path: Path
    frame: int
    box: tuple[slice, ...]
    rescale: tuple[float, float] | None

    @classmethod
    def of(cls, its: Slice) -> "_Plane":
        return cls(its.path, its.frame, its.box, its.rescale)

    def values(self) -> np.ndarray:
        pixels = library("pydicom.pixels", "Reading DICOM", "pydicom")
        with opened(load, self.path) as file:
            stored = _decoded(file, self.frame)[self.box]
            if self.rescale is None:
                is_colour = "PALETTE" in file.PhotometricInterpretation
                return (pixels.apply_color_lut if is_colour else pixels.apply_modality_lut)(
                    stored, file
                )
        slope, intercept = self.rescale
        return stored if self.rescale == (1, 0) else stored * np.float64(slope) + intercept


@cache
def _decoder(syntax: Any) -> Any:
    pixels = library("pydicom.pixels", "Reading DICOM", "pydicom")
    if jpeg.is_available(syntax):  # A decoder of our own leaves pydicom as others expect it.
        decoder = pixels.decoders.base.Decoder(syntax)
        decoder.add_plugin("imagecodecs", (jpeg.__name__, "decode"))
        return decoder
    try:
        return pixels.get_decoder(syntax)
    except NotImplementedError:
        raise bad_file(
            f"its compression, {syntax.name}, cannot be read.", "Export it uncompressed."
        ) from None


def _decoded(file: Any, frame: int) -> np.ndarray:
    if not any(name in file for name in ("PixelData", "FloatPixelData", "DoubleFloatPixelData")):
        raise bad_file(f"{Path(file.filename).name} has a header and no pixels.", CUT_SHORT)
    options = library("pydicom.pixels", "Reading DICOM", "pydicom").as_pixel_options(file)
    return _decoder(file.file_meta.TransferSyntaxUID).as_array(file, index=frame, **options)[0]


def _type_of(slices: list[Slice], planes: list[_Plane]) -> np.dtype:
    """The stored type without a rescale, int16 if that holds the values, and else float32."""
    first, rescales = planes[0].values().dtype, {its.rescale for its in slices}
    if rescales <= {None, (1, 0)}:
        return np.result_type(
            first, *{its.stored for its in slices if its.rescale and first.kind != "f"}
        )
    is_whole = all(pair and not np.mod(pair, 1).any() for pair in rescales)
    if not is_whole:
        return np.dtype(np.float32)
    for its, plane in zip(slices, planes, strict=True):
        slope, intercept = its.rescale or (1, 0)
        if abs(slope) * 2**its.bits + abs(intercept) >= 1 << 15:  # Only its pixels can tell.
            values = plane.values().astype(float)
            if np.abs(values).max() >= 1 << 15 or np.mod(values, 1).any():
                return np.dtype(np.float32)
    return np.dtype(np.int16)


def values_of(its: Slice) -> np.ndarray:
    return _Plane.of(its).values()


def has_negatives(slices: list[Slice]) -> bool:
    """Only slices whose type and rescale allow a negative value are read for it."""
    for its in slices:
        slope, intercept = its.rescale or (1, 0)
        is_possible = its.stored.kind == "i" or min(slope, intercept) < 0 or its.is_float
        if is_possible and values_of(its).min() < 0:
            return True
    return False


def _values(planes: list[_Plane], lead: tuple[int, ...], index: tuple[int, ...]) -> np.ndarray:
    return planes[int(np.ravel_multi_index(index, lead)) if lead else 0].values()


def array_of(slices: list[Slice], lead: tuple[int, ...]) -> Deferred:
    """The slices, laid out along first axes of the sizes in ``lead``."""
    planes = [_Plane.of(its) for its in slices]
    shape = lead + planes[0].values().shape
    return from_planes(shape, _type_of(slices, planes), len(lead), partial(_values, planes, lead))
