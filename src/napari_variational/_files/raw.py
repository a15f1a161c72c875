"""Pixels that lie one after another behind a header, in a plain or a compressed file."""

import errno
import gzip
import os
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod
from pathlib import Path
from typing import IO

import numpy as np

from .dataset import CUT_SHORT, check_size
from .handles import opened
from .lazy import Deferred, Window, shape_of

_PIECE = 1 << 20


def _spooled(pieces: Iterator[bytes]) -> IO[bytes]:
    """A copy that can be read anywhere. Gzip itself starts over for each step backwards."""
    copy = tempfile.TemporaryFile()  # noqa: SIM115  `handles` closes it.
    try:
        copy.writelines(pieces)
        copy.flush()
    except BaseException as error:
        copy.close()
        if getattr(error, "errno", None) != errno.ENOSPC:
            raise
        raise OSError(
            f"{tempfile.gettempdir()} has no room to unpack it. Set TMPDIR to a larger disk."
        ) from None
    return copy


def _unpacked(path: Path) -> IO[bytes]:
    with gzip.open(path) as packed:
        return _spooled(iter(partial(packed.read, _PIECE), b""))


@dataclass(frozen=True)
class _Stream:
    """Where a zlib stream starts in its file, and how many bytes it should unpack to."""

    offset: int
    length: int

    def pieces(self, path: Path) -> Iterator[bytes]:
        stream, found = zlib.decompressobj(zlib.MAX_WBITS | 32), 0  # With either kind of header.
        with open(path, "rb") as file:
            file.seek(self.offset)
            while not stream.eof and found <= self.length:
                packed = stream.unconsumed_tail or file.read(_PIECE)
                try:
                    piece = stream.decompress(packed, _PIECE)
                except zlib.error:
                    break
                if not packed and not piece:
                    break
                found += len(piece)
                yield piece
        if not stream.eof or found != self.length:
            raise ValueError(f"its pixels cannot be unpacked. {CUT_SHORT}")

    def __call__(self, path: Path) -> IO[bytes]:
        return _spooled(self.pieces(path))


def check_gzip(path: Path) -> None:
    with gzip.open(path) as packed:
        packed.read()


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


def _inflated(
    path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype, window: Window
) -> np.ndarray:
    stream = _Stream(offset, prod(shape) * dtype.itemsize)
    if shape_of(window) == shape:
        return np.frombuffer(bytearray().join(stream.pieces(path)), dtype)
    with opened(stream, path) as copy:
        return np.array(np.memmap(copy, dtype, "r", 0, shape)[window])


def deflated(path: Path, offset: int, shape: Sequence[int], dtype: np.dtype) -> Deferred:
    """The array, in C's order, whose zlib stream starts at that byte of the file."""
    sizes = tuple(shape)
    check_size(sizes, dtype, path.stat().st_size - offset)
    return Deferred(sizes, dtype.newbyteorder("="), partial(_inflated, path, offset, sizes, dtype))
