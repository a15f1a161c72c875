"""The descriptive and private tags of a TIFF's first page that stay true of a result."""

import json
import struct
from collections.abc import Iterator
from typing import Any

import tifffile

Tag = tuple[int, int, int, Any, bool]
"""As tifffile writes one: code, type, count, value, and whether only the first page has it."""

SOFTWARE, _DATE, _XMP, _EXIF, _GPS = 305, 306, 700, 34665, 34853
# Document, make, model, page name, software, date, artist, computer and XMP.
_DESCRIPTIVE = {269, 271, 272, 285, SOFTWARE, _DATE, 315, 316, _XMP}
_FIRST_PRIVATE = 32768
# White point, primaries and ICC profile; and GDAL's scale and its value for "no data".
OF_VALUES = {318, 319, 34675, 42112, 42113}
_RESTATED = {
    *(32995, 32996, 32997, 32998),  # SGI's layout of the pixels.
    *range(33445, 33453),  # MD Gel's scaling, which is applied.
    *(50838, 50839),  # ImageJ's, which are carried one by one.
}
# These hold offsets into the source, copies of its pixels, or a layout that readers would follow.
_BOUND_TO_SOURCE = {
    *(_EXIF, _GPS, 40965),
    *(33471, 33560),  # Olympus SIS
    *range(33628, 33632),  # MetaMorph
    *(34361, 34362, 34386),  # FluoView
    34412,  # Zeiss LSM
    37724,  # Photoshop's layers
    43314,  # NIH Image
    *range(50706, 50742),  # DNG
    51123,  # Micro-Manager
    *range(65420, 65460),  # Hamamatsu NDPI
}
_PLAIN_EXIF = {"ExifVersion", "ColorSpace", "PixelXDimension", "PixelYDimension", "ImageUniqueID"}
_BYTES, _DIRECTORIES = (1, 2, 7), (13, 18)  # Types of values.


def _is_private(tag: tifffile.TiffTag) -> bool:
    return tag.code >= _FIRST_PRIVATE and tag.code not in _RESTATED


def _is_portable(tag: tifffile.TiffTag) -> bool:
    return tag.code not in _BOUND_TO_SOURCE and tag.dtype not in _DIRECTORIES


def _copied(tag: tifffile.TiffTag) -> Tag:
    """From its bytes, since tifffile turns the values of the tags that it knows into objects."""
    file = tag.parent
    file.filehandle.seek(tag.valueoffset)
    value: Any = file.filehandle.read(tag.valuebytecount)
    if tag.dtype not in _BYTES:
        form = tifffile.TIFF.DATA_FORMATS[tag.dtype]
        value = struct.unpack(f"{file.byteorder}{tag.count * int(form[0])}{form[1]}", value)
    return tag.code, int(tag.dtype), tag.count, value, True


def portable(page: tifffile.TiffPage) -> tuple[Tag, ...]:
    """The tags that another file can hold."""
    wanted = _DESCRIPTIVE | OF_VALUES
    is_turned = page.tags.valueof("Orientation", 1) != 1  # XMP would have it turned again.
    found = {
        tag.code: _copied(tag)
        for tag in page.tags
        if (tag.code in wanted or _is_private(tag))
        and _is_portable(tag)
        and tag.count
        and not (is_turned and tag.code == _XMP)
    }
    return tuple(found.values())


def are_informative(tags: tuple[Tag, ...]) -> bool:
    """Whether they say more than which program wrote the file, and when."""
    return any(tag[0] not in (SOFTWARE, _DATE) for tag in tags)


def unportable(file: tifffile.TiffFile, page: tifffile.TiffPage) -> Iterator[str]:
    """Names for the tags that no result can hold."""
    codes = {tag.code for tag in page.tags if _is_private(tag) and not _is_portable(tag)}
    exif = page.tags.valueof(_EXIF)
    if _GPS in codes or (isinstance(exif, dict) and exif.keys() - _PLAIN_EXIF):
        yield "the EXIF tags"
    if codes - {_EXIF, _GPS}:
        yield "the instrument's own tags"
    if page.index == 0 and len(file.series[0]) > 1 and file.pages.is_multipage:
        second = file.pages.get(1).aspage()
        known = portable(page)
        has_tags = are_informative(tuple(tag for tag in portable(second) if tag not in known))
        if has_tags or description(second) not in ("", description(page)):
            yield "the tags of each further page"


def description(page: tifffile.TiffPage) -> str:
    """The page's text, without what only describes the file's layout."""
    if page.is_ome or page.is_imagej:
        return ""
    if not page.is_shaped:
        return page.description
    try:
        entries = json.loads(page.description)
    except ValueError:
        return ""
    own = {key: entries[key] for key in entries if key not in ("shape", "axes", "truncated")}
    return json.dumps(own) if own else ""
