"""A NRRD's pixels, in any encoding and in one file or several."""

from collections.abc import Sequence
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ..._messages import bad_file
from ..dataset import CUT_SHORT
from ..packed import Codec, unpacked_size
from ..raw import in_files, mapped, unpacked
from .header import TYPE_NAMES, Header

_CODECS: dict[str, Codec] = {"gzip": "deflate", "gz": "deflate", "bzip2": "bzip2", "bz2": "bzip2"}
_TEXT = ("ascii", "text", "txt")
_SAVE_AGAIN = "Save it again from 3D Slicer or Teem."


def _dtype(header: Header) -> np.dtype:
    name, endian = header.fields["type"].lower(), header.fields.get("endian", "").lower()
    code = next((code for code, names in TYPE_NAMES.items() if name in names), None)
    if code is None:
        raise bad_file(f"its pixels are of a type that is not read ({name}).", _SAVE_AGAIN)
    dtype = np.dtype(code)
    if dtype.itemsize == 1 or header.fields["encoding"].lower() in _TEXT:
        return dtype
    if endian not in ("big", "little"):
        raise bad_file("its header does not give the order of the bytes.", _SAVE_AGAIN)
    return dtype.newbyteorder(">" if endian == "big" else "<")


def _after_lines(path: Path, start: int, count: int) -> int:
    with open(path, "rb") as file:
        file.seek(start)
        for _ in range(count):
            if not file.readline():
                break
        return file.tell()


def _from_text(path: Path, start: int, shape: Sequence[int], dtype: np.dtype) -> np.ndarray:
    words = path.read_bytes()[start:].replace(b",", b" ").split()
    try:
        return np.array(words).astype(dtype).reshape(shape)
    except (ValueError, OverflowError):
        raise bad_file(f"its text is not {prod(shape)} numbers.", CUT_SHORT) from None


def _held_by(header: Header, start: int, path: Path, shape: Sequence[int]) -> Any:
    encoding, dtype = header.fields["encoding"].lower(), _dtype(header)
    start = _after_lines(path, start, header.values.get("line skip", 0))
    # A skip of -1 says that the pixels end the file.
    skip, length = header.values.get("byte skip", 0), prod(shape) * dtype.itemsize
    if encoding == "raw":
        offset = max(path.stat().st_size - length, start) if skip < 0 else start + skip
        return mapped(path, offset, shape, dtype)
    if codec := _CODECS.get(encoding):
        skip = max(unpacked_size(path, codec, start) - length, 0) if skip < 0 else skip
        return unpacked(path, start, shape, dtype, codec, skip=skip)
    if encoding in _TEXT:
        return _from_text(path, start + max(skip, 0), shape, dtype)
    raise bad_file(f"its encoding, {encoding}, is not read.", _SAVE_AGAIN)


def pixels(header: Header, files: Sequence[Path], start: int) -> Any:
    return in_files(files, header.shape, partial(_held_by, header, start))
