"""An image in a file: its pixels, which may not be read yet, and what they mean."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import prod
from types import ModuleType
from typing import Any

import numpy as np
from dask.utils import format_bytes

NOTE_KEY = "napari-variational"
"""Under which name an output file holds its recipe, where the format lets us choose."""

UNKNOWN = "?"
LARGEST_IMAGE = 1 << 44
LARGEST_RATIO = 5000
READ_AT_ONCE = 1 << 26

METRES = {
    "nanometer": 1e-9,
    "micrometer": 1e-6,
    "millimeter": 1e-3,
    "centimeter": 1e-2,
    "meter": 1.0,
    "inch": 0.0254,
    "angstrom": 1e-10,
}
SYMBOLS = {
    "nanometer": "nm",
    "micrometer": "µm",
    "millimeter": "mm",
    "centimeter": "cm",
    "meter": "m",
    "inch": "in",
    "angstrom": "Å",
}
SECONDS = {
    "ms": 1e-3,
    "msec": 1e-3,
    "millisecond": 1e-3,
    "usec": 1e-6,
    "µs": 1e-6,
    "microsecond": 1e-6,
    "min": 60.0,
    "minute": 60.0,
    "h": 3600.0,
    "hour": 3600.0,
}

_ALIASES = {symbol.lower(): name for name, symbol in SYMBOLS.items()}
_ALIASES |= dict.fromkeys(("um", "μm", "micron", "\\u00b5m"), "micrometer")


def length_unit(text: object) -> str | None:
    """A unit of length under OME-Zarr's name for it, or None for pixels and unknown units."""
    name = str(text).strip().lower().replace("metre", "meter").removesuffix("s")
    return name if name in METRES else _ALIASES.get(name)


@dataclass(frozen=True)
class Dataset:
    array: Any
    axes: str
    """A letter of TCZYXS for each axis, or `UNKNOWN` where the file does not say."""
    steps: dict[str, float] = field(default_factory=dict)
    """The distance between pixels along Z, Y and X in ``unit``, and along T in seconds."""
    unit: str | None = None
    channel_names: tuple[str, ...] = ()
    origin: dict[str, float] = field(default_factory=dict)
    affine: np.ndarray | None = None
    """From (X, Y, Z) indices to the patient's right, front and top, in ``unit``."""
    nifti_header: Any = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape)

    def size(self, letter: str) -> int:
        return self.shape[self.axes.index(letter)] if letter in self.axes else 1

    def spacing(self, axes: str) -> list[float]:
        """The spacing along the spatial ones of ``axes``. A missing step is taken to be X's."""
        return [self.steps.get(a, self.steps.get("X", 1.0)) for a in axes if a in "ZYX"]


def completed(axes: str, usual: str) -> str:
    """Name each unknown axis, from the last, by the ``usual`` letters not yet taken, then T."""
    free = [letter for letter in usual if letter not in axes]
    return "".join(a if a != UNKNOWN else free.pop() if free else "T" for a in axes[::-1])[::-1]


def positive(steps: dict[str, Any]) -> dict[str, float]:
    """The steps that a header really gives."""
    numbers = {letter: abs(float(step)) for letter, step in steps.items() if step is not None}
    return {letter: step for letter, step in numbers.items() if 0 < step < np.inf}


@dataclass(frozen=True)
class Deferred:
    """An array that opens its file for each read, and so can be sent to other processes."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[tuple], np.ndarray]
    chunks = None

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: tuple) -> np.ndarray:
        return self.read(index)


def small_or_deferred(shape: Sequence[int], dtype: Any, read: Callable[[tuple], np.ndarray]) -> Any:
    array = Deferred(tuple(shape), np.dtype(dtype), read)
    return read(()) if prod(shape) * array.dtype.itemsize <= READ_AT_ONCE else array


def check_size(
    shape: Sequence[int], dtype: Any, stored: int | None, compressed: bool = True
) -> None:
    """Refuse a header that claims more pixels than ``stored`` bytes can hold."""
    claimed = prod(map(int, shape)) * np.dtype(dtype).itemsize
    if claimed > LARGEST_IMAGE:
        reason = f"the limit is {format_bytes(LARGEST_IMAGE)}"
    elif stored is not None and not compressed and claimed > stored:
        reason = f"the file holds only {format_bytes(stored)}"
    elif stored is not None and claimed > max(LARGEST_RATIO * stored, READ_AT_ONCE):
        reason = f"the limit is {LARGEST_RATIO} times the file's {format_bytes(stored)}"
    else:
        return
    raise ValueError(
        f"its header claims {' × '.join(map(str, shape))} pixels ({claimed / 2**30:.3g} GiB), and "
        f"{reason}. The file is probably damaged or cut short; export it again."
    )


def library(name: str, purpose: str) -> ModuleType:
    """An optional library, or an error that says how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ImportError(f"{purpose} needs {name}. Install it with: pip install {name}") from None
