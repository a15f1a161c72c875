"""ITK's MetaImage: lines of text, with the pixels behind them or in other files. Read only."""

import re
from collections.abc import Sequence
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from .._messages import bad_file
from .dataset import CUT_SHORT, Dataset, NotAnImage, origin_of
from .raw import in_files, mapped, numbered, unpacked
from .units import with_interval, with_lengths

_TYPES = {
    **{"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"},
    **{"UCHAR": "u1", "USHORT": "u2", "UINT": "u4", "ULONG": "u4", "ULONG_LONG": "u8"},
    **{"FLOAT": "f4", "DOUBLE": "f8"},
}
_SYNONYMS = {
    **dict.fromkeys(("Position", "Origin"), "Offset"),
    **dict.fromkeys(("Orientation", "Rotation"), "TransformMatrix"),
    "ElementByteOrderMSB": "BinaryDataByteOrderMSB",
}
# The keys that are read, or that say nothing of the image. ITK adds those that start with ITK_.
_PLAIN_KEYS = re.compile(
    r"ObjectType|NDims|DimSize|HeaderSize|(Binary|Compressed)Data\w*|Offset|TransformMatrix"
    r"|Element(Type|Spacing|Size|NumberOfChannels|DataFile|Min|Max)|DistanceUnits"
    r"|CenterOfRotation|AnatomicalOrientation|ITK_\w+|"
)
_LONGEST_LINE = 1 << 16
_TO_RAS = np.diag([-1.0, -1, 1, 1])  # ITK's axes run to the patient's left, back and top.

Header = dict[str, str]


def _parsed(path: Path) -> tuple[Header, list[Path], int]:
    """The fields, the files that hold the pixels, and where in them the text ends."""
    header: Header = {}
    with open(path, "rb") as file:
        while "ElementDataFile" not in header:
            if not (line := file.readline(_LONGEST_LINE)) or b"\0" in line:
                if header.get("ObjectType", "Image") != "Image":
                    raise NotAnImage(f"it holds a {header['ObjectType']} and no image.")
                raise bad_file("its header is not a whole MetaImage's.", CUT_SHORT)
            key, _, value = map(str.strip, line.decode(errors="surrogateescape").partition("="))
            header[_SYNONYMS.get(key, key)] = value
        if value.upper() == "LOCAL":
            return header, [path], file.tell()
        if re.fullmatch(r"LIST(\s+\dD?)?", value):
            names = file.read().decode(errors="surrogateescape").splitlines()
        else:
            names = numbered(value, _shape(header)[0]) or [value]
    return header, [path.parent / name.strip() for name in names if name.strip()], 0


def _numbers(header: Header, key: str, default: np.ndarray) -> np.ndarray:
    """As many numbers as ``default`` has, which stands in for a missing field."""
    try:
        numbers = np.array(header[key].split(), float) if key in header else default
        return np.asarray_chkfinite(numbers).reshape(default.shape)
    except ValueError:
        raise bad_file(f"its {key} is not {default.size} numbers.", CUT_SHORT) from None


def _shape(header: Header) -> list[int]:
    sizes = header.get("DimSize", "").split()
    if not sizes or not all(size.isdecimal() and int(size) for size in sizes):
        raise bad_file("its DimSize is missing, or is not a list of sizes.", CUT_SHORT)
    return [int(size) for size in sizes[::-1]]


def _is_set(header: Header, key: str, default: str = "False") -> bool:
    return header.get(key, default)[:1] in ("T", "t", "1")


def _pixels(header: Header, files: list[Path], start: int, shape: list[int]) -> Any:
    kind = _TYPES.get(header.get("ElementType", "").removeprefix("MET_").removesuffix("_ARRAY"))
    if not kind or not _is_set(header, "BinaryData", "True"):
        raise bad_file(
            f"its pixels are text, or of an unknown type ({header.get('ElementType')}).",
            "Save it again from ITK or 3D Slicer.",
        )
    dtype = np.dtype((">" if _is_set(header, "BinaryDataByteOrderMSB") else "<") + kind)
    skipped = int(_numbers(header, "HeaderSize", np.zeros(())))

    def held_by(file: Path, part: Sequence[int]) -> Any:
        if _is_set(header, "CompressedData"):
            return unpacked(file, max(start, skipped), part, dtype)
        last = file.stat().st_size - prod(part) * dtype.itemsize  # -1 says that they end the file.
        return mapped(file, max(start, last if skipped < 0 else skipped), part, dtype)

    return in_files(files, shape, held_by)


def _placed(dataset: Dataset, header: Header, ndim: int) -> Dataset:
    steps = _numbers(header, "ElementSpacing", _numbers(header, "ElementSize", np.ones(ndim)))
    corner = _numbers(header, "Offset", np.zeros(ndim))
    directions = _numbers(header, "TransformMatrix", np.eye(ndim))  # A row for each axis.
    # The format's own unit is the millimetre.
    unit = header.get("DistanceUnits", "mm").replace("?", "mm")
    space = slice(min(ndim, 3))
    affine = np.eye(4)
    affine[space, space], affine[space, 3] = (directions.T * steps)[space, space], corner[space]
    if ndim > 3:
        dataset = with_interval(dataset, steps[3], None)
    lengths = {a: (step, unit) for a, step in zip("XYZ", steps.tolist(), strict=False)}
    origin = {a: at for a, at in origin_of(affine).items() if a in dataset.axes}
    return replace(with_lengths(dataset, lengths), origin=origin, affine=_TO_RAS @ affine)


def members(path: Path) -> list[Path]:
    return [path, *_parsed(path)[1]]


def read(path: Path) -> list[Dataset]:
    header, files, start = _parsed(path)
    shape = _shape(header)
    axes = ("T" * len(shape) + "ZYX")[-len(shape) :]
    channels = int(_numbers(header, "ElementNumberOfChannels", np.ones(())))
    array = _pixels(header, files, start, shape + [channels] * (channels > 1))
    if channels > 1:
        axes += "S" if channels in (3, 4) and array.dtype == np.uint8 else "C"
    native = tuple(key for key in header if not _PLAIN_KEYS.fullmatch(key))
    return [_placed(Dataset(array, axes, native=native), header, len(shape))]
