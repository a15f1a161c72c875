"""Where blocks of a result are written as they finish."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from .._messages import bad_format
from .dataset import Dataset
from .lazy import Window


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


@dataclass(frozen=True)
class Merged:
    """A target whose axis ``axis`` takes two of the image's: channels, and the samples of each."""

    target: Any
    axis: int
    samples: int

    def __setitem__(self, window: Window, block: np.ndarray) -> None:
        before, after = slice(self.axis), slice(self.axis + 2, None)
        count = block.shape[self.axis] * self.samples
        start = (window[self.axis].start or 0) * self.samples
        place = (*window[before], slice(start, start + count), *window[after])
        self.target[place] = block.reshape(*block.shape[before], count, *block.shape[after])


@dataclass(frozen=True)
class Arrangement:
    """How an image fits a format that has each of its axes once, and no colour samples."""

    axes: str
    shape: tuple[int, ...]
    order: list[int | None]
    samples: int
    """How many of the format's channels one of the image's becomes, if it has both C and S."""

    @classmethod
    def of(cls, like: Dataset, wanted: str, format_name: str) -> "Arrangement":
        """With the axes ``wanted``. Samples stand as channels."""
        if len(set(like.axes)) < len(like.axes):
            raise bad_format(
                f"{format_name} has no room for the axes {like.axes}.", "Write a TIFF instead."
            )
        has_both = "C" in like.axes and "S" in like.axes
        own = wanted.replace("C", "CS" if has_both else "S" if "S" in like.axes else "C")
        order = [like.axes.index(a) if a in like.axes else None for a in own]
        shape = tuple(like.size(a) * (like.size("S") if a == "C" else 1) for a in wanted)
        return cls(wanted, shape, order, like.size("S") if has_both else 0)

    def over(self, target: Any) -> Target:
        """A target for the image's blocks, given one in the format's own axes."""
        if self.samples:
            target = Merged(target, self.axes.index("C"), self.samples)
        return Reordered(target, self.order)


def storage_type(dtype: np.dtype) -> np.dtype:
    """The type in which ``dtype`` is stored: few programs read bits or half floats."""
    return np.dtype({"bool": "uint8", "float16": "float32"}.get(dtype.name, dtype.name))
