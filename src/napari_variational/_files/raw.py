"""Pixels that lie one after another behind a header, in a plain or a gzipped file."""

import errno
import gzip
import os
import shutil
import tempfile
from collections.abc import Sequence
from functools import partial
from math import prod
from pathlib import Path
from typing import IO

import numpy as np

from .dataset import CUT_SHORT, check_size
from .handles import opened
from .lazy import Deferred, Window, shape_of


def _unpacked(path: Path) -> IO[bytes]:
    """A copy that can be read anywhere. Gzip itself starts over for each step backwards."""
    copy = tempfile.TemporaryFile()  # noqa: SIM115  `handles` closes it.
    try:
        with gzip.open(path) as packed:
            shutil.copyfileobj(packed, copy, 1 << 20)
        copy.flush()
    except BaseException as error:
        copy.close()
        if getattr(error, "errno", None) != errno.ENOSPC:
            raise
        raise OSError(
            f"{tempfile.gettempdir()} has no room to unpack it. Set TMPDIR to a larger disk."
        ) from None
    return copy


def _check_length(found: int, needed: int) -> None:
    if found < needed:
        raise ValueError(f"it ends before its last pixel. {CUT_SHORT}")


def _read(
    path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype, window: Window
) -> np.ndarray:
    end = offset + prod(shape) * dtype.itemsize

    def part(file: IO[bytes]) -> np.ndarray:
        _check_length(os.fstat(file.fileno()).st_size, end)
        return np.array(np.memmap(file, dtype, "r", offset, shape)[window])

    if path.suffix.lower() != ".gz":
        with open(path, "rb") as file:
            return part(file)
    if shape_of(window) == shape:
        with gzip.open(path) as packed:
            content = packed.read(end + 1)  # Reaching the end has the checksum tested.
        _check_length(len(content), end)
        return np.frombuffer(content, dtype, prod(shape), offset).reshape(shape).copy()
    with opened(_unpacked, path) as copy:
        return part(copy)


def mapped(path: Path, offset: int, shape: Sequence[int], dtype: np.dtype) -> Deferred:
    """The array, in C's order, that starts at that byte of the unpacked file."""
    sizes, is_packed = tuple(map(int, shape)), path.suffix.lower() == ".gz"
    check_size(sizes, dtype, path.stat().st_size - (0 if is_packed else offset), is_packed)
    return Deferred(sizes, dtype.newbyteorder("="), partial(_read, path, offset, sizes, dtype))
