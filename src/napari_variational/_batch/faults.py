"""Whose fault an error is: the caller's, a file's, the system's, or this package's.

A refusal carries a `Message`. Any other error is put down to the file only if it arose within
`reading`.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .._files.dataset import Dataset, NotAnImage
from .._files.handles import close_all
from .._files.opening import open_path
from .._messages import Message, bad_file, names_its_cause, prefixed, text_of
from .._run.microscope import OPTIONS
from .._run.request import Request

_ARGUMENTS = {item.name for item in fields(Request)}
_ARGUMENTS |= {"axes", "spacing", "noise_map", "memory", "image", "kind", "method", *OPTIONS}
"""Those that can be refused once a file is open."""


def _is_refusal(error: Exception) -> bool:
    message = text_of(error)
    if isinstance(message, Message) and message.kind == "argument":
        # The same checks guard estimated values, such as a noise's, which the caller never gave.
        return str(message.place).partition("[")[0] in _ARGUMENTS
    return isinstance(message, Message) or isinstance(error, NotAnImage)


@contextmanager
def reading() -> Iterator[None]:
    """Around code that only reads a file. What a library raises there becomes a refusal."""
    try:
        yield
    except Exception as error:
        if isinstance(error, NotAnImage) or names_its_cause(error):
            raise
        raise bad_file(
            f"it cannot be read ({type(error).__name__}: {error}).",
            "Check that it is not damaged. If other programs open it, please report this.",
        ) from error


@dataclass(frozen=True, eq=False)
class _Guarded:
    """An array that is left in its file, and is indexed within `reading`."""

    array: Any
    shape: tuple[int, ...]
    dtype: np.dtype
    ndim: int
    chunks: Any

    def __getitem__(self, index: Any) -> np.ndarray:
        with reading():
            return np.asarray(self.array[index])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)


def guarded(dataset: Dataset) -> Dataset:
    """`Dataset.loaded`, with every read of its pixels within `reading`, now or in mid-run."""
    with reading():
        dataset = dataset.loaded()
    array = dataset.array
    if isinstance(array, np.ndarray):
        return dataset
    chunks = getattr(array, "chunks", None)
    return replace(dataset, array=_Guarded(array, dataset.shape, array.dtype, array.ndim, chunks))


def explain(error: Exception, path: object = None) -> Message:
    """An error from the work on one file as a message. Its place is ``path``, if it has none."""
    text = text_of(error)
    if _is_refusal(error):
        message = text if isinstance(text, Message) else Message(text, kind="file")
        return Message(
            message.cause, message.remedy, kind=message.kind, place=message.place or path
        )
    if isinstance(error, OSError | ImportError | MemoryError):
        return Message(text or f"{type(error).__name__}.", kind="system", place=path)
    return Message(
        f"napari-variational failed ({type(error).__name__}: {error}).",
        "This is a bug, and no fault of the file. Please report it.",
        kind="bug",
        place=path,
    )


def read_one(path: str | os.PathLike[str], label: str) -> Dataset:
    """The one image of a file that serves a whole batch, in memory. Errors start with ``label``."""
    try:
        with reading():
            first, *others = open_path(path)
            array = np.array(first.loaded().array[(slice(None),) * len(first.shape)])
    except Exception as error:
        raise ValueError(prefixed(label, explain(error, path))) from None
    finally:
        close_all()
    if others:
        raise bad_file(f"{label}it holds {len(others) + 1} images.", "Give one.")
    return replace(first, array=array)
