"""Pixels that lie one after another behind a header, in plain or compressed files."""

import os
import re
from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from .._messages import bad_file
from .dataset import CUT_SHORT, check_size, missing_files
from .handles import opened
from .lazy import Deferred, Window, from_planes, indexed, shape_of, stacked
from .packed import Codec, Stream

_PATTERN = re.compile(r"([^%]*%\d*d[^%]*?)\s+(-?\d+)\s+(-?\d+)(?:\s+(-?[1-9]\d*)(?:\s+\d+)?)?")


def _read(
    path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype, window: Window
) -> np.ndarray:
    with open(path, "rb") as file:
        if os.fstat(file.fileno()).st_size < offset + prod(shape) * dtype.itemsize:
            raise bad_file("it ends before its last pixel.", CUT_SHORT)
        return np.array(np.memmap(file, dtype, "r", offset, shape)[window])


def mapped(path: Path, offset: int, shape: Sequence[int], dtype: np.dtype) -> Deferred:
    """The array, in C's order, that starts at that byte of the file, unpacked if it is a .gz."""
    if path.suffix.lower() == ".gz":
        return unpacked(path, 0, shape, dtype, skip=offset, is_exact=False)
    sizes = tuple(map(int, shape))
    check_size(sizes, dtype, path.stat().st_size - offset, compressed=False)
    return Deferred(sizes, dtype.newbyteorder("="), partial(_read, path, offset, sizes, dtype))


def _unpack(
    path: Path, stream: Stream, skip: int, shape: tuple[int, ...], dtype: np.dtype, window: Window
) -> np.ndarray:
    if shape_of(window) == shape:
        return np.frombuffer(bytearray().join(stream.pieces(path)), dtype, offset=skip)
    with opened(stream, path) as copy:
        return np.array(np.memmap(copy, dtype, "r", skip, shape)[window])


def unpacked(
    path: Path,
    start: int,
    shape: Sequence[int],
    dtype: np.dtype,
    codec: Codec = "deflate",
    *,
    skip: int = 0,
    is_exact: bool = True,
) -> Deferred:
    """The array, in C's order, that follows ``skip`` bytes of the stream at the byte ``start``."""
    sizes = tuple(map(int, shape))
    check_size(sizes, dtype, path.stat().st_size - start)
    stream = Stream(codec, start, skip + prod(sizes) * dtype.itemsize, is_exact)
    read = partial(_unpack, path, stream, skip, sizes, dtype)
    return Deferred(sizes, dtype.newbyteorder("="), read)


def numbered(value: str, count: int) -> list[str] | None:
    """The names that ``slice%03d.raw 1 40 1`` stands for, but never more than ``count + 1``."""
    if not (found := _PATTERN.fullmatch(value)):
        return None
    first, last, step = int(found[2]), int(found[3]), int(found[4] or 1)
    numbers = range(first, last + (1 if step > 0 else -1), step)
    return [found[1] % number for number in numbers[: count + 1]]


def _plane_of_slabs(slabs: Sequence[Any], index: tuple[int, ...]) -> Deferred:
    slab, within = divmod(index[0], slabs[0].shape[0])
    return indexed(slabs[slab], {0: within})


def in_files(
    files: Sequence[Path], shape: Sequence[int], held_by: Callable[[Path, Sequence[int]], Any]
) -> Any:
    """An array of which each file holds an equal part, which ``held_by(file, shape)`` gives."""
    if missing := [file for file in files if not file.is_file()]:
        raise ValueError(missing_files(missing))
    lead = next((n for n in range(len(shape)) if prod(shape[:n]) == len(files)), None)
    if lead is not None:
        parts = [held_by(file, shape[lead:]) for file in files]
        return stacked(parts, tuple(shape[:lead])) if lead else parts[0]
    if not files or shape[0] % len(files):
        raise bad_file(f"it names {len(files)} files, which do not fit its size.", CUT_SHORT)
    slabs = [held_by(file, [shape[0] // len(files), *shape[1:]]) for file in files]
    return from_planes(shape, slabs[0].dtype, 1, partial(_plane_of_slabs, slabs))
