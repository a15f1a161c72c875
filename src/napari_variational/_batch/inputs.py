"""Finds the images that files and folders hold, and opens them."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from .._files import dicom, format_of, is_store, suffix_of
from .._files.dataset import UNKNOWN, Dataset, completed
from .._pipeline.layout import SPATIAL, checked_axes, checked_spacing, default_axes

_LARGEST_DIGESTED = 1 << 28


@dataclass(frozen=True)
class Input:
    """One file or store, or the files of a DICOM series."""

    paths: tuple[Path, ...]
    name: Path
    """Where its result goes within an output folder, without the ending."""

    def __str__(self) -> str:
        more = f" and {len(self.paths) - 1} more slices" if len(self.paths) > 1 else ""
        return f"{self.paths[0]}{more}"

    def read(self) -> list[Dataset]:
        path = self.paths[0]
        if not path.exists():
            raise FileNotFoundError("there is no such file or folder. Check the name.")
        if len(self.paths) > 1:
            return [dicom.read_series(self.paths)]
        reader = format_of(path) or (dicom if path.is_file() and dicom.is_dicom(path) else None)
        if reader is None:
            what = "the folder holds no image" if path.is_dir() else "its format is unknown"
            raise ValueError(f"{what}. Give TIFF, OME-Zarr, NIfTI, DICOM, PNG or JPEG.")
        return reader.read(path.absolute())

    def fingerprint(self) -> bytes:
        """A digest of the content, or where that is too much to read, of its sizes and times."""
        found = (sorted(path.rglob("*")) if path.is_dir() else [path] for path in self.paths)
        files = [file for group in found for file in group if file.is_file()]
        stats = [file.stat() for file in files]
        if sum(stat.st_size for stat in stats) > _LARGEST_DIGESTED:
            return repr([(stat.st_size, stat.st_mtime_ns) for stat in stats]).encode()
        digests = []
        for file in files:
            with open(file, "rb") as opened:
                digests.append(hashlib.file_digest(opened, "sha256").digest())
        return b"".join(digests)


def _is_dicom(path: Path) -> bool:
    try:
        return path.is_file() and format_of(path) in (None, dicom) and dicom.is_dicom(path)
    except OSError:
        return False


def _walk(folder: Path, skip: Path | None) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.resolve() == skip:
            continue
        if path.is_dir() and not is_store(path):
            yield from () if path.is_symlink() else _walk(path, skip)
        elif suffix_of(path) or _is_dicom(path):
            yield path


def find(paths: Sequence[Path], skip: Path | None = None) -> list[Input]:
    """The images in ``paths``, and in their folders at any depth except the folder ``skip``."""
    names: dict[Path, Path] = {}
    for given in paths:
        is_folder = given.is_dir() and not is_store(given)
        inside = list(_walk(given, skip and skip.resolve())) if is_folder else []
        for path in inside or [given]:
            name = (
                path.relative_to(given)
                if inside
                else Path(path.resolve().name if is_folder else path.name)
            )
            names.setdefault(path, name.parent / name.name[: len(name.name) - len(suffix_of(path))])
    slices = [path for path in names if _is_dicom(path)]
    groups = [[path] for path in names.keys() - slices] + dicom.series(slices)
    volumes = [group[0].parent for group in groups if len(group) > 1]

    def name_of(group: list[Path]) -> Path:
        name, folder = names[group[0]], group[0].parent
        if len(group) == 1 or volumes.count(folder) > 1:
            return name
        return name.parent if name.parent.name else Path(folder.resolve().name)

    order = {path: place for place, path in enumerate(names)}
    return [
        Input(tuple(group), name_of(group)) for group in sorted(groups, key=lambda g: order[g[0]])
    ]


def labelled(
    dataset: Dataset, axes: str | None, spacing: Sequence[float] | None, likely: str | None = None
) -> tuple[Dataset, str | None]:
    """The dataset with every axis named, and a remark if that took a guess.

    The user's ``axes`` and ``spacing`` come first, then the file's, then the ``likely`` axes.
    """
    remark = None
    if axes is None and UNKNOWN in dataset.axes:
        guess = likely if likely and len(likely) == len(dataset.axes) else _guess(dataset)
        unnamed = " and ".join(
            str(n) for a, n in zip(dataset.axes, dataset.shape, strict=True) if a == UNKNOWN
        )
        if len(dataset.axes) > 2 and guess != likely:
            remark = (
                f"the file does not say whether its axis of {unnamed} is depth, time or channels. "
                f"It is taken as {guess}; name the axes (--axes) if that is wrong."
            )
        axes = guess
    dataset = replace(dataset, axes=checked_axes(axes or dataset.axes, len(dataset.shape)))
    if spacing is not None:
        checked_spacing(spacing, dataset.axes)
        letters = [letter for letter in dataset.axes if letter in SPATIAL]
        dataset = replace(
            dataset, steps=dataset.steps | dict(zip(letters, map(float, spacing), strict=True))
        )
    return dataset, remark


def _guess(dataset: Dataset) -> str:
    if set(dataset.axes) == {UNKNOWN}:
        return default_axes(dataset.shape)
    return completed(dataset.axes, default_axes((2,) * min(len(dataset.axes.strip("S")), 5)))
