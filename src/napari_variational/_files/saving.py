"""Writes a dataset whole or not at all, and replaces nothing but a single image."""

import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from math import prod
from pathlib import Path

import numpy as np

from .._atomic import Drafts, check_draft, whole_or_nothing
from .._messages import Message, bad_format, names_its_cause
from . import WRITABLE, dicom, format_of, is_store, nifti, ome_zarr, sidecars, suffix_of, tiff
from .completeness import fault_of
from .dataset import READ_AT_ONCE, UNKNOWN, Dataset
from .handles import close_all
from .lazy import Window
from .losses import of_metadata
from .opening import file_sets
from .stores import beyond_one_image
from .targets import Target

_TILE_SIDE = 2048
_FULL = 1 << 20  # A disk with fewer bytes free counts as full.


def check_format(path: Path) -> None:
    if suffix_of(path) not in WRITABLE:
        what = "is read only" if suffix_of(path) else "cannot be written"
        raise bad_format(
            f"{path}: that format {what}.",
            "Write .tif, .ome.tif, .ome.zarr, .nii.gz, .dicom, .nrrd, .mrc or .png.",
        )


def _more_than_one_image(path: Path) -> str | None:
    if format_of(path) is dicom:
        return dicom.obstacle_to_replacing(path.absolute())
    if path.is_dir():
        if not suffix_of(path).endswith(".zarr"):
            return "is a folder"
        more = beyond_one_image(path)
        return f"holds more than one image, such as {more}" if more else None
    if is_store(path):
        return "is a file and not a store"
    (found,) = file_sets([path.absolute()])
    if not found.is_one_file:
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
        cause = f"{path} {reason}, and is never replaced."
        remedy = "Choose another output, or remove it yourself."
        raise FileExistsError(Message(cause, remedy, kind="output", place=path))


def check_fit(path: Path, like: Dataset) -> None:
    """Refuse, before any work is done, an image that the format is known to have no room for."""
    if like.array.dtype.kind == "c" and format_of(path) not in (nifti, ome_zarr, tiff):
        raise bad_format(
            f"{path} cannot hold complex values.", "Write .nii.gz, .ome.tif or .ome.zarr."
        )
    if check := getattr(format_of(path), "check", None):
        check(path, like)


def losses(path: Path, like: Dataset, dtype: np.dtype) -> list[str]:
    """Sentences on what the format of ``path`` has no room for."""
    writer = format_of(path)
    carried = writer.carried(path, like, dtype) if hasattr(writer, "carried") else ()
    return [*writer.losses(path, like, dtype), *of_metadata(like, carried)]


def _remedy(draft: Path) -> str:
    if shutil.disk_usage(draft.parent).free < _FULL:
        return "The disk is full. Make room, or choose another disk."
    return "The disk has room, so try another format."


@contextmanager
def _naming_refusals(draft: Path) -> Iterator[None]:
    """Word what a writer's library raises, which would pass for a fault of the input."""
    try:
        yield
    except Exception as error:
        if names_its_cause(error):
            raise
        raise bad_format(
            f"{draft.name} cannot be written ({type(error).__name__}: {error}).", _remedy(draft)
        ) from error


@dataclass
class _Counted:
    """A target that counts its pixels, and stops a run whose draft is gone."""

    target: Target
    draft: Path
    pixels: int = 0

    def __setitem__(self, window: Window, block: np.ndarray) -> None:
        check_draft(self.draft)
        with _naming_refusals(self.draft):
            self.target[window] = block
        self.pixels += block.size


@contextmanager
def _drafting(
    path: Path, draft: Path, like: Dataset, dtype: np.dtype, note: str, cores: Sequence[int]
) -> Iterator[Target]:
    """A target that raises at the end unless the draft is whole."""
    with ExitStack() as stack:
        with _naming_refusals(draft):
            own = stack.enter_context(format_of(path).create(draft, like, dtype, note, cores))
        target = _Counted(own, draft)
        yield target
        with _naming_refusals(draft):
            stack.close()
    if (lacking := prod(like.shape) - target.pixels) > 0:
        raise OSError(
            f"{path} did not come out whole ({lacking} pixels were never written), and is not "
            "kept. That is a fault of this program; please report it."
        )
    if fault := fault_of(draft, like):
        raise OSError(
            f"{path} did not come out whole, and is not kept: reading it back fails ({fault}). "
            + _remedy(draft)
        )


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
    is_finished: Callable[[Path], bool] = lambda _: False,
) -> Iterator[Target]:
    """A target for blocks of the size ``cores``, which becomes the file if it is whole.

    If the name was taken meanwhile, ``is_finished`` says whether that is by this very result.
    """
    check_format(path)
    if UNKNOWN in like.axes:
        raise bad_format(f"The axes are {like.axes}.", "Name each of them before writing.")
    contents = sidecars.wanted_by(path, like)
    names = [] if contents is None else sidecars.claimed(path, contents, overwrite=overwrite)
    is_drafted = False
    try:
        with whole_or_nothing(path, overwrite=overwrite, drafts=drafts, sidecars=names) as draft:
            for ending, content in (contents or {}).items():
                sidecars.beside(draft, ending).write_bytes(content)
            with _drafting(path, draft, like, dtype, note, cores) as target:
                yield target
            is_drafted = True
            check_replaceable(path)
    except FileExistsError:
        if not (is_drafted and is_finished(path)):
            raise


def _cores(dataset: Dataset) -> list[int]:
    """A frame, or a layer of its chunks; or tiles of that, if it is large."""
    array = dataset.array
    chunks = getattr(array, "chunksize", None) or getattr(array, "chunks", None) or dataset.shape
    cores = [
        1 if letter in "TC" else min(chunk, size) if letter == "Z" else size
        for letter, size, chunk in zip(dataset.axes, dataset.shape, chunks, strict=True)
    ]
    if prod(cores) * array.dtype.itemsize <= READ_AT_ONCE:
        return cores
    sides = zip(dataset.axes, cores, strict=True)
    return [min(core, _TILE_SIDE) if letter in "YX" else core for letter, core in sides]


def save(
    path: str | os.PathLike[str], dataset: Dataset, note: str = "", *, overwrite: bool = False
) -> list[str]:
    """Write a dataset in the format that the name asks for, and return the `losses`.

    ``note`` is a recipe's JSON, or empty. A lazy array is read in parts.
    """
    path, array, cores = Path(path), dataset.array, _cores(dataset)
    counts = [-(-size // core) for size, core in zip(dataset.shape, cores, strict=True)]
    with writing(path, dataset, array.dtype, note, cores, overwrite=overwrite) as target:
        for index in np.ndindex(*counts):
            window = tuple(
                slice(i * core, min((i + 1) * core, size))
                for i, core, size in zip(index, cores, dataset.shape, strict=True)
            )
            target[window] = np.asarray(array[window])
    return losses(path, dataset, array.dtype)
