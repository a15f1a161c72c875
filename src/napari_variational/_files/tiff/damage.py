"""Notices a TIFF whose end is missing or has become zeros, as an interrupted copy leaves it.

A TIFF is a chain of directories, one for each plane, and an offset of zero ends the chain. So a
file with a zeroed end is nearly a valid file of fewer planes, and tifffile reads it as that.
"""

import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import tifffile

from ..._messages import bad_file
from ..dataset import CUT_SHORT

_DESCRIPTION = 270
_OFFSETS_AND_COUNTS = ((273, 279), (324, 325))  # Of strips, and of tiles.
_SHORTEST_XML = 256  # Bytes. A blank description that is shorter never held OME-XML.
_BLOCK = 1 << 16


@dataclass(frozen=True)
class _Directory:
    entries: bytes
    end: int
    """The offset after its link to the next one."""


def _zeros_from(stream: BinaryIO, size: int) -> int:
    """The offset from which the file holds only zeros."""
    for end in range(size, 0, -_BLOCK):
        start = stream.seek(max(end - _BLOCK, 0))
        if content := stream.read(end - start).rstrip(b"\0"):
            return start + len(content)
    return 0


def _directories(stream: BinaryIO, size: int, form: tifffile.TiffFormat) -> Iterator[_Directory]:
    """Each one of the chain. Raises at one that lies beyond the end, or has a blank entry."""
    stream.seek(form.offsetsize)
    (offset,) = struct.unpack(form.offsetformat, stream.read(form.offsetsize))
    seen: set[int] = set()
    while offset and offset not in seen:
        seen.add(offset)
        count = 0
        if offset + form.tagnosize <= size:
            stream.seek(offset)
            (count,) = struct.unpack(form.tagnoformat, stream.read(form.tagnosize))
        end = offset + form.tagnosize + count * form.tagsize + form.offsetsize
        entries = stream.read(count * form.tagsize) if end <= size else b""
        if not any(entries[-form.tagsize :]):
            fault = "blank" if end <= size else "beyond its end"
            raise bad_file(
                f"planes are missing (the directory of page {len(seen)} is {fault}).", CUT_SHORT
            )
        (offset,) = struct.unpack(form.offsetformat, stream.read(form.offsetsize))
        yield _Directory(entries, end)


def _values(directory: _Directory, form: tifffile.TiffFormat) -> dict[int, range]:
    """By tag, the bytes of each value that is too long to lie in its entry."""
    spans = {}
    layout = form.byteorder + "HH" + 2 * form.offsetformat[-1]
    for code, kind, count, offset in struct.iter_unpack(layout, directory.entries):
        length = count * struct.calcsize("<" + tifffile.TIFF.DATA_FORMATS.get(kind, "0B"))
        if length > form.offsetsize:
            spans[code] = range(offset, offset + length)
    return spans


def _check_description(stream: BinaryIO, span: range, size: int, zeros: int) -> None:
    """Many writers put OME-XML last. Without it, a stack would lose its axes and its scale."""
    if span.stop <= zeros + 1 or len(span) < _SHORTEST_XML:
        return
    stream.seek(span.start)
    text = stream.read(len(span)).rstrip(b"\0 \r\n")
    is_ome = b"<OME" in text or (len(text) < _SHORTEST_XML and b"<?xml".startswith(text[:5]))
    if span.stop > size or (is_ome and not text.endswith(b"OME>")):
        raise bad_file("its description breaks off.", CUT_SHORT)


def _pixels_end(file: tifffile.TiffFile, number: int) -> int:
    page = file.pages[number]
    return max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False)), default=0)


def check_end(path: Path) -> list[str]:
    """Raise if the file stops early. Returns a remark if it may do so."""
    with tifffile.TiffFile(path) as file, open(path, "rb") as stream:
        # These have an index of their own, or offsets that wrap around at 4 GiB.
        if file.is_ndtiff or file.is_ndpi or file.is_scanimage:
            return []
        form, size = file.tiff, os.fstat(stream.fileno()).st_size
        first = last = None
        count = 0
        for last in _directories(stream, size, form):
            first, count = first or last, count + 1
        if first is None or last is None:
            return []
        zeros, spans = _zeros_from(stream, size), _values(last, form)
        _check_description(stream, _values(first, form).get(_DESCRIPTION, range(0)), size, zeros)
        lists = [spans[code] for pair in _OFFSETS_AND_COUNTS for code in pair if code in spans]
        if any(span.start >= zeros or span.stop > size for span in lists):
            raise bad_file("its last page does not say where its pixels are.", CUT_SHORT)
        if zeros > last.end and not any(span.start < zeros < span.stop for span in lists):
            return []
        used = max(last.end, _pixels_end(file, count - 1), *(its.stop for its in spans.values()))
        is_followed = size - used >= len(last.entries)  # By room for another directory.
        if not is_followed or file.is_imagej or file.is_ome:  # These two count their planes.
            return []
    return [
        f"it ends in {size - used} zero bytes that belong to no page, as an interrupted copy does. "
        f"Check that it should have no more pages than the {count} that were read."
    ]
