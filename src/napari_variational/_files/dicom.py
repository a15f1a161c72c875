"""DICOM files, and series of them that form a volume. Read only."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .dataset import UNKNOWN, Dataset, check_size, library, positive


def is_dicom(path: Path) -> bool:
    if path.suffix.lower() in (".dcm", ".dicom", ".ima"):
        return True
    with open(path, "rb") as file:
        return file.read(132)[128:] == b"DICM" and path.name.upper() != "DICOMDIR"


def _header(path: Path) -> Any:
    return library("pydicom", "Reading DICOM").dcmread(path, stop_before_pixels=True)


def series(paths: Sequence[Path]) -> list[list[Path]]:
    """The files in groups that are slices of one volume. Any other file stands alone."""
    groups = defaultdict(list)
    for path in paths:
        try:
            header = _header(path)
            is_slice = (
                "ImagePositionPatient" in header and int(header.get("NumberOfFrames") or 1) == 1
            )
            facing = tuple(np.round(np.array(header.ImageOrientationPatient, float), 3))
            key = (path.parent, header.SeriesInstanceUID, header.Rows, header.Columns, facing)
        except Exception:  # Reading it alone will report what is wrong.
            is_slice = False
        groups[key if is_slice else path].append(path)
    return list(groups.values())


def _shared(header: Any, macro: str) -> Any:
    """Where a group of attributes is: enhanced multi-frame files keep them in functional groups."""
    for name in ("SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence"):
        if header.get(name) and header[name][0].get(macro):
            return header[name][0][macro][0]
    return header


def _values(path: Path) -> np.ndarray:
    """The pixels in real units, such as Hounsfield's."""
    pydicom = library("pydicom", "Reading DICOM")
    file = pydicom.dcmread(path)
    if "Rows" not in file:
        raise ValueError("it is a DICOM file without an image. Leave it out.")
    shape = int(file.get("NumberOfFrames") or 1), file.Rows, file.Columns, file.SamplesPerPixel
    is_packed = (
        file.file_meta.TransferSyntaxUID.is_compressed or "422" in file.PhotometricInterpretation
    )
    is_packed = is_packed or file.file_meta.TransferSyntaxUID.is_deflated or file.BitsAllocated < 8
    check_size(shape, f"u{max(file.BitsAllocated // 8, 1)}", path.stat().st_size, is_packed)
    stored = file.pixel_array
    if file.PhotometricInterpretation == "PALETTE COLOR":
        return pydicom.pixels.apply_color_lut(stored, file)
    macro, rescale = "PixelValueTransformationSequence", pydicom.pixels.apply_modality_lut
    frames = [
        group[macro][0]
        for group in file.get("PerFrameFunctionalGroupsSequence", [])
        if macro in group
    ]
    if len(frames) > 1:
        values = np.stack([rescale(*pair) for pair in zip(stored, frames, strict=True)])
    else:
        values = rescale(stored, _shared(file, macro))
    if values.dtype == stored.dtype:
        return values
    fits = np.abs(values).max() < 1 << 15 and np.array_equal(values, np.round(values))
    return values.astype(np.int16 if fits else np.float32)


def read(path: Path) -> list[Dataset]:
    return [read_series([path])]


def read_series(paths: Sequence[Path]) -> Dataset:
    """One file, or the slices of a volume in any order."""
    headers = [_header(path) for path in paths]
    first, measures = headers[0], _shared(headers[0], "PixelMeasuresSequence")
    row, column = measures.get("PixelSpacing") or first.get("ImagerPixelSpacing") or (None, None)
    depth = measures.get("SpacingBetweenSlices") or measures.get("SliceThickness")
    seconds = float(first.get("FrameTime") or 0) / 1000
    steps = positive({"Y": row, "X": column, "Z": depth, "T": seconds})
    affine, order = None, [0]
    if "ImagePositionPatient" in first and "ImageOrientationPatient" in first:
        along_x, along_y = np.array(first.ImageOrientationPatient, float).reshape(2, 3)
        normal = np.cross(along_x, along_y)
        places = np.array([header.ImagePositionPatient for header in headers], float)
        order = np.argsort(places @ normal, kind="stable").tolist()
        along_z = normal * steps.get("Z", 1.0)
        if len(paths) > 1:
            along_z = _even_step(places[order], normal)
            steps["Z"] = float(along_z @ normal)
        affine = np.eye(4)
        affine[:3] = np.c_[
            along_x * steps.get("X", 1), along_y * steps.get("Y", 1), along_z, places[order[0]]
        ]
        affine[:2] *= -1  # DICOM counts to the left and back.
    array = np.stack([_values(paths[i]) for i in order]) if len(paths) > 1 else _values(paths[0])
    plane = (
        "YXS" if first.SamplesPerPixel > 1 or "PALETTE" in first.PhotometricInterpretation else "YX"
    )
    stack = "T" if seconds and len(paths) == 1 else "Z" if "Z" in steps else UNKNOWN
    axes = stack * (array.ndim - len(plane)) + plane
    return Dataset(array, axes, steps, "millimeter" if "X" in steps else None, affine=affine)


def _even_step(places: np.ndarray, normal: np.ndarray) -> np.ndarray:
    gaps = np.diff(places @ normal)
    if gaps.min() <= 0 or np.ptp(gaps) > 0.05 * gaps.mean():
        raise ValueError(
            f"the slices of its series are {gaps.min():g} to {gaps.max():g} mm apart, so some are "
            "missing or repeated. Give one whole volume at a time, or the files one by one."
        )
    return (places[-1] - places[0]) / len(gaps)
