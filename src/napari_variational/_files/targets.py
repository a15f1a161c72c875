"""Where blocks of a result are written as they finish."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

Window = tuple[slice, ...]


class Target(Protocol):
    def __setitem__(self, window: Window, block: np.ndarray) -> None: ...


@dataclass(frozen=True)
class Raw:
    """Uncompressed pixels at an offset in a file.

    It writes and does not map the file, since a full disk would then kill the process.
    """

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def __setitem__(self, window: Window, block: np.ndarray) -> None:
        block = np.ascontiguousarray(block, self.dtype)
        corner = [part.indices(size)[0] for part, size in zip(window, self.shape, strict=True)]
        partial = [axis for axis, size in enumerate(self.shape) if block.shape[axis] < size]
        lead = max(partial, default=0)  # From this axis on, the block is one run in the file.
        strides = np.cumprod([self.dtype.itemsize, *self.shape[:0:-1]], dtype=np.int64)[::-1]
        start = self.offset + int(strides @ corner)
        with open(self.path, "r+b") as file:
            for index in np.ndindex(block.shape[:lead]):
                file.seek(start + int(strides[:lead] @ np.array(index, np.int64)))
                file.write(block[index].data)


@dataclass(frozen=True)
class Reordered:
    """A target whose axis ``i`` is the image's ``order[i]``, or has length 1 where that is None."""

    target: Any
    order: Sequence[int | None]

    def __setitem__(self, window: Window, block: np.ndarray) -> None:
        moved = block.transpose([axis for axis in self.order if axis is not None])
        place = tuple(slice(0, 1) if axis is None else window[axis] for axis in self.order)
        self.target[place] = moved[tuple(None if a is None else slice(None) for a in self.order)]


def order_for(axes: str, wanted: str, format_name: str) -> list[int | None]:
    """Where each of the ``wanted`` axes is in ``axes``. Colour samples can stand as channels."""
    letters = axes if "S" in wanted else axes.replace("S", "C")
    if len(set(letters)) < len(letters):
        raise ValueError(f"{format_name} has no room for the axes {axes}. Write a TIFF instead.")
    return [letters.index(letter) if letter in letters else None for letter in wanted]
