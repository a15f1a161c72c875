"""Compressed bytes, which count as read only once their stream's checksum has been tested."""

import bz2
import errno
import tempfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Literal

from .._messages import Message, bad_file
from .dataset import CUT_SHORT

_PIECE = 1 << 20

Codec = Literal["deflate", "bzip2"]
"""Deflate has the header and the checksum of either gzip or zlib."""


def _decompressor(codec: Codec) -> Any:
    return bz2.BZ2Decompressor() if codec == "bzip2" else zlib.decompressobj(zlib.MAX_WBITS | 32)


def _member(file: IO[bytes], codec: Codec) -> Iterator[bytes]:
    """One stream from where the file stands, which is left at the stream's end."""
    stream = _decompressor(codec)
    while not stream.eof:
        if codec == "bzip2":
            packed = file.read(_PIECE) if stream.needs_input else b""
        else:
            packed = stream.unconsumed_tail or file.read(_PIECE)
        try:
            piece = stream.decompress(packed, _PIECE)
        except (zlib.error, OSError) as error:
            raise bad_file(f"its pixels cannot be unpacked ({error}).", CUT_SHORT) from None
        if not (packed or piece or stream.eof):
            raise bad_file("its pixels cannot be unpacked to their end.", CUT_SHORT)
        yield piece
    file.seek(-len(stream.unused_data), 1)


def unpacked_size(path: Path, codec: Codec = "deflate", start: int = 0) -> int:
    """How many bytes the stream at ``start`` holds. Raises if it is damaged."""
    with open(path, "rb") as file:
        file.seek(start)
        return sum(map(len, _member(file, codec)))


@dataclass(frozen=True)
class Stream:
    """The first ``length`` unpacked bytes of what starts at the byte ``start`` of a file."""

    codec: Codec
    start: int
    length: int
    is_exact: bool
    """Whether more bytes than that are a fault."""

    def pieces(self, path: Path) -> Iterator[bytes]:
        """Goes on to the checksum, since damage can make a stream longer as well as shorter."""
        found, size = 0, path.stat().st_size
        with open(path, "rb") as file:
            file.seek(self.start)
            while found < self.length:  # bgzip and pbzip2 write one stream after another.
                if file.tell() >= size:
                    raise bad_file("it ends before its last pixel.", CUT_SHORT)
                for piece in _member(file, self.codec):
                    yield piece[: max(self.length - found, 0)]
                    found += len(piece)
                    if self.is_exact and found > self.length:
                        raise bad_file("it unpacks to more than its pixels.", CUT_SHORT)

    def __call__(self, path: Path) -> IO[bytes]:
        """A copy that can be read anywhere. A stream starts over for each step backwards."""
        copy = tempfile.TemporaryFile()  # noqa: SIM115  `handles` closes it.
        try:
            copy.writelines(self.pieces(path))
            copy.flush()
        except BaseException as error:
            copy.close()
            if getattr(error, "errno", None) != errno.ENOSPC:
                raise
            cause = f"{tempfile.gettempdir()} has no room to unpack it."
            raise OSError(Message(cause, "Set TMPDIR to a larger disk.", kind="system")) from None
        return copy
