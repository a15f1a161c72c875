"""A NRRD's header as text: its fields, its key/value pairs and its comments."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ..._messages import bad_file
from ..dataset import CUT_SHORT, library
from ..raw import numbered

LPS = (-1, -1, 1)  # ITK takes a space with no name as this.
# The signs that turn each anatomical space into right, front and top.
_SPACES = {
    **dict.fromkeys(("right-anterior-superior", "ras"), (1, 1, 1)),
    **dict.fromkeys(("left-anterior-superior", "las"), (-1, 1, 1)),
    **dict.fromkeys(("left-posterior-superior", "lps"), LPS),
}
_SPELT_APART = (
    *("data file", "line skip", "byte skip", "axis mins", "axis maxs"),
    *("old min", "old max", "block size", "sample units"),
)
_SYNONYMS = {name.replace(" ", ""): name for name in _SPELT_APART} | {"centers": "centerings"}
_REQUIRED = ("type", "dimension", "sizes", "encoding")
_LONGEST_LINE = 1 << 26

# The first of each type's names is the one that is written.
TYPE_NAMES = {
    "i1": ("int8", "int8_t", "signed char"),
    "u1": ("uint8", "uint8_t", "uchar", "unsigned char"),
    "i2": ("int16", "int16_t", "short", "short int", "signed short", "signed short int"),
    "u2": ("uint16", "uint16_t", "ushort", "unsigned short", "unsigned short int"),
    "i4": ("int32", "int32_t", "int", "signed int"),
    "u4": ("uint32", "uint32_t", "uint", "unsigned int"),
    "i8": (
        *("int64", "int64_t", "longlong", "long long", "long long int"),
        *("signed long long", "signed long long int"),
    ),
    "u8": ("uint64", "uint64_t", "ulonglong", "unsigned long long", "unsigned long long int"),
    "f4": ("float",),
    "f8": ("double",),
}


def pynrrd() -> Any:
    return library("nrrd", "NRRD", "pynrrd")


def vector(numbers: Any) -> str:
    return f"({','.join(repr(float(number) + 0.0) for number in numbers)})"


@dataclass(frozen=True)
class Header:
    fields: dict[str, str]
    pairs: dict[str, str] = field(default_factory=dict)
    comments: tuple[str, ...] = ()

    @cached_property
    def values(self) -> dict[str, Any]:
        """The fields as numbers, vectors and lists. Those of axes start with the fastest."""
        lines = (f"{name}: {text}" for name, text in self.fields.items())
        return pynrrd().read_header(["NRRD0005", *lines])

    @property
    def shape(self) -> list[int]:
        return [int(size) for size in self.values["sizes"][::-1]]

    @property
    def kinds(self) -> list[str]:
        return self.fields.get("kinds", "domain " * len(self.shape)).lower().split()

    @property
    def signs(self) -> tuple[int, int, int] | None:
        """What turns the space into right, front and top, if it is an anatomical one."""
        return _SPACES.get(self.fields.get("space", "").lower().removesuffix("-time"))

    @property
    def frame(self) -> np.ndarray | None:
        """From the coordinates that vectors are measured in to those of the space."""
        vectors = self.values.get("measurement frame")
        return None if vectors is None or np.isnan(vectors).any() else vectors.T

    def encoded(self) -> bytes:
        lines = [
            "NRRD0005",
            *self.comments,
            *(f"{name}: {text}" for name, text in self.fields.items()),
            *(f"{key}:={text}" for key, text in self.pairs.items()),
        ]
        return "\n".join([*lines, "", ""]).encode(errors="surrogateescape")


def _decoded(line: bytes) -> str:
    return line.decode(errors="surrogateescape").rstrip("\r\n")


def parsed(path: Path) -> tuple[Header, list[Path], int]:
    """The header, the files that hold the pixels, and where in them the header ends."""
    pynrrd()
    fields: dict[str, str] = {}
    pairs, comments, names = {}, [], None
    fault = bad_file("its header is not a whole NRRD's.", CUT_SHORT)
    with open(path, "rb") as file:
        if not file.readline(16).startswith(b"NRRD000"):
            raise fault
        while (line := _decoded(file.readline(_LONGEST_LINE))).strip():
            key, is_pair, text = line.partition(":=")
            if line.startswith("#"):
                comments.append(line)
            elif is_pair and ": " not in key:
                pairs[key] = text
            elif ":" in line:
                name, _, text = map(str.strip, line.partition(":"))
                fields[_SYNONYMS.get(name.lower(), name.lower())] = text
            else:
                raise fault
            if fields.get("data file", "").split()[:1] == ["LIST"]:  # The names end the header.
                names = [name for its in file if (name := _decoded(its).strip())]
        end = file.tell()
    header = Header(fields, pairs, tuple(comments))
    if not all(map(fields.get, _REQUIRED)) or header.values["dimension"] != len(header.shape):
        raise fault
    if not (detached := fields.get("data file")):
        return header, [path], end
    if names is None:
        names = numbered(detached, prod(header.shape[:-1])) or [detached]
    return header, [path.parent / name for name in names], 0
