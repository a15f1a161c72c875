"""Writes a dataset whole or not at all, and replaces nothing but a single image."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from .._atomic import Drafts, whole_or_nothing
from . import WRITABLE, format_of, is_store, suffix_of, tiff
from .dataset import UNKNOWN, Dataset
from .handles import close_all
from .opening import file_sets
from .stores import beyond_one_image
from .targets import Target


def check_format(path: Path) -> None:
    if suffix_of(path) not in WRITABLE:
        what = "is read only" if suffix_of(path) else "cannot be written"
        raise ValueError(
            f"{path}: that format {what}. Write .tif, .ome.tif, .ome.zarr, .nii.gz or .png."
        )


def _more_than_one_image(path: Path) -> str | None:
    if path.is_dir():
        if not suffix_of(path).endswith(".zarr"):
            return "is a folder"
        more = beyond_one_image(path)
        return f"holds more than one image, such as {more}" if more else None
    if is_store(path):
        return "is a file and not a store"
    (found,) = file_sets([path])
    if len(found.paths) > 1:
        return f"is one of a set of files, with {found.paths[1]}"
    with suppress(Exception):  # What cannot be read is damaged, and may go.
        try:
            if format_of(path) is tiff and (count := len(found.read())) > 1:
                return f"holds {count} images"
        finally:
            close_all()
    return None


def check_replaceable(path: Path) -> None:
    """Refuse a path where there is anything but one image."""
    if path.exists() and (reason := _more_than_one_image(path)):
        raise FileExistsError(
            f"{path} {reason}, and is never replaced. Choose another output, or remove it yourself."
        )


def losses(path: Path, like: Dataset, dtype: np.dtype) -> list[str]:
    """Sentences on what the format of ``path`` has no room for."""
    return list(format_of(path).losses(path, like, dtype))


@contextmanager
def writing(
    path: Path,
    like: Dataset,
    dtype: np.dtype,
    note: str,
    cores: Sequence[int],
    *,
    overwrite: bool,
    drafts: Drafts | None = None,
) -> Iterator[Target]:
    """A target for blocks of the size ``cores``, which becomes the file if nothing raises."""
    check_format(path)
    if UNKNOWN in like.axes:
        raise ValueError(f"The axes are {like.axes}. Name each of them before writing.")
    with whole_or_nothing(path, overwrite=overwrite, drafts=drafts) as draft:
        with ExitStack() as stack:
            try:
                target = stack.enter_context(
                    format_of(path).create(draft, like, dtype, note, cores)
                )
            except (ValueError, OSError, ImportError):
                raise
            except Exception as error:  # A library's own refusal, which is no fault of the input.
                raise ValueError(
                    f"{path} cannot hold {dtype.name} with the axes {like.axes} ({error}). "
                    "Write another format."
                ) from error
            yield target
        check_replaceable(path)


def save(
    path: str | os.PathLike[str], dataset: Dataset, note: str = "", *, overwrite: bool = False
) -> list[str]:
    """Write a dataset in the format that the name asks for, and return the `losses`.

    ``note`` is a recipe's JSON, or empty. A lazy array is read a frame at a time, or where it has
    chunks, a layer of them at a time.
    """
    path, array = Path(path), dataset.array
    chunks = getattr(array, "chunksize", None) or getattr(array, "chunks", None) or dataset.shape
    cores = [
        1 if letter in "TC" else min(chunk, size) if letter == "Z" else size
        for letter, size, chunk in zip(dataset.axes, dataset.shape, chunks, strict=True)
    ]
    counts = [-(-size // core) for size, core in zip(dataset.shape, cores, strict=True)]
    with writing(path, dataset, array.dtype, note, cores, overwrite=overwrite) as target:
        for index in np.ndindex(*counts):
            window = tuple(
                slice(i * core, min((i + 1) * core, size))
                for i, core, size in zip(index, cores, dataset.shape, strict=True)
            )
            target[window] = np.asarray(array[window])
    return losses(path, dataset, array.dtype)
