"""Copies a header for a file with explicit VRs in little-endian order, with the same content."""

from typing import Any

import numpy as np

from ..dataset import library

_TEXT = ("SH", "LO", "ST", "LT", "UT", "UC", "PN")
_WORD_SIZES = {"OW": 2, "OF": 4, "OL": 4, "OD": 8, "OV": 8}


def copied(holder: Any, is_little_endian: bool) -> Any:
    """Text beyond ASCII keeps its bytes, as pydicom cannot encode all that it decodes."""
    pydicom, elements = library("pydicom", "Writing DICOM"), {}
    for tag in sorted(holder.keys()):
        raw, element = holder.get_item(tag).value, holder[tag]
        if element.VR == "SQ":
            items = [copied(item, is_little_endian) for item in element.value]
            element = pydicom.DataElement(tag, "SQ", items)
        elif element.VR in _TEXT and isinstance(raw, bytes) and not raw.isascii():
            element = pydicom.DataElement(tag, element.VR, raw)
        elif element.VR in _WORD_SIZES and element.value and not is_little_endian:
            words = np.frombuffer(element.value, f"u{_WORD_SIZES[element.VR]}")
            element = pydicom.DataElement(tag, element.VR, words.byteswap().tobytes())
        elements[tag] = element
    return pydicom.Dataset(elements)


def _codecs(header: Any) -> list[str]:
    charset = library("pydicom.charset", "Writing DICOM", "pydicom")
    return charset.convert_encodings(header.get("SpecificCharacterSet"))


def text_of(header: Any, keyword: str) -> str:
    """The value of an element of text, which `copied` may have left as bytes."""
    value = header.get(keyword) or ""
    parts: list[Any] = [value] if isinstance(value, str | bytes) else list(value)
    if isinstance(parts[0], str):
        return "\\".join(parts)
    charset = library("pydicom.charset", "Writing DICOM", "pydicom")
    return charset.decode_bytes(b"\\".join(parts), _codecs(header), set()).rstrip("\0 ")


def set_text(header: Any, keyword: str, text: str) -> None:
    """With Python's codec, since pydicom's for ISO_IR 13 refuses Latin beside katakana."""
    codec, *extensions = _codecs(header)
    setattr(
        header, keyword, text if extensions or text.isascii() else text.encode(codec, "replace")
    )
