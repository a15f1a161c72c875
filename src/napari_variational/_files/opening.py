"""From paths to datasets: which files belong together, and the reader for each such set."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from . import FORMAT_NAMES, WRITABLE, dicom, format_of, is_store, planes, sidecars, suffix_of
from .dataset import Dataset, NotAnImage

_LARGEST_DIGESTED = 1 << 28


@dataclass(frozen=True)
class FileSet:
    """All the files that one image, or the images of one container, are read from."""

    paths: tuple[Path, ...]
    """The first is the one that is opened, and that stands for the set."""
    kind: Literal["file", "series", "planes"] = "file"
    fault: Exception | None = None
    """Why it cannot be read, where that is known already."""

    def __str__(self) -> str:
        count = len(self.paths) - 1
        noun = {"file": "file", "series": "slice", "planes": "plane"}[self.kind]
        return f"{self.paths[0]}" + f" and {count} more {noun}{'s' * (count > 1)}" * bool(count)

    @property
    def is_one_file(self) -> bool:
        """Whether it is a single file, apart from any sidecars."""
        return all(path.suffix in sidecars.ENDINGS for path in self.paths[1:])

    def read(self) -> list[Dataset]:
        """The images, whose pixels are left in the files where the format allows."""
        if self.fault:
            raise self.fault
        paths = [path.absolute() for path in self.paths]
        if self.kind == "series":
            return dicom.read_series(paths)
        if self.kind == "planes":
            return [planes.joined(paths, [_reader(path).read(path) for path in paths])]
        return _reader(paths[0]).read(paths[0])

    def fingerprint(self) -> bytes:
        """A digest of the content, or where that is too much to read, of its sizes and times."""
        found = (sorted(p.rglob("*")) if p.is_dir() else [p] for p in sorted(self.paths))
        files = [file for group in found for file in group if file.is_file()]
        stats = [file.stat() for file in files]
        if sum(stat.st_size for stat in stats) > _LARGEST_DIGESTED:
            return repr([(stat.st_size, stat.st_mtime_ns) for stat in stats]).encode()
        digests = []
        for file in files:
            with open(file, "rb") as opened:
                digests.append(hashlib.file_digest(opened, "sha256").digest())
        return b"".join(digests)


def _reader(path: Path) -> Any:
    if not path.exists():
        raise FileNotFoundError("there is no such file or folder. Check the name.")
    if not (is_store(path) if path.is_dir() else path.is_file()):
        raise NotAnImage("it is not a file.")
    # Scanners give DICOM files any ending, such as .img, or none.
    if path.is_file() and suffix_of(path) not in WRITABLE and dicom.is_dicom(path):
        return dicom
    if reader := format_of(path):
        return reader
    raise NotAnImage(f"its format is unknown. Give {FORMAT_NAMES}.")


def _members(reader: Any, path: Path) -> list[Path]:
    """Spelt as ``path`` is. The library gets an absolute path, which it cannot take for a URL."""
    whole = path.absolute()
    return [
        path.parent / its.relative_to(whole.parent) if its.is_relative_to(whole.parent) else its
        for its in (reader.members(whole) if hasattr(reader, "members") else ())
    ]


def _key(path: Path) -> str:
    return os.path.abspath(path)


def file_sets(paths: Sequence[Path]) -> list[FileSet]:
    """The sets that these files and stores belong to, each once, in the order of their first file.

    A set takes in the files that its metadata names. DICOM series are made of the given ones only.
    """
    sets: dict[Path, FileSet] = {}
    taken: set[str] = set()
    slices = []
    for path in paths:
        if _key(path) in taken:
            continue
        try:
            reader = _reader(path)
            if reader is dicom:
                slices.append(path)
                continue
            named = _members(reader, path)
        except Exception as error:
            sets[path] = FileSet((path,), fault=error)
            continue
        others = {_key(p): p for p in dict.fromkeys(named) if _key(p) != _key(path) and p.exists()}
        sets[path] = FileSet((path, *others.values()))
        taken.update(others)
    series, imageless = dicom.series(slices)
    sets |= {group[0]: FileSet(tuple(group), "series") for group in series}
    sets |= {path: FileSet((path,), fault=error) for path, error in imageless.items()}
    # A file may have come before the one that names it, as raw pixels do before their header.
    return [
        sets[path]
        for path in paths
        if path in sets and (len(sets[path].paths) > 1 or _key(path) not in taken)
    ]


def with_stacks(sets: Sequence[FileSet], ndim: int | None = None) -> list[FileSet]:
    """With each sequence of numbered files as one set, if a file has fewer than ``ndim`` axes."""
    single = {its.paths[0]: its for its in sets if its.is_one_file}
    single = {path: its for path, its in single.items() if not isinstance(its.fault, NotAnImage)}
    stacks: dict[Path, FileSet | None] = {}
    for group in planes.sequences(list(single)):
        try:
            is_plane = ndim is None or len(single[group[0]].read()[0].shape) < ndim
        except Exception:  # Reading it alone will report what is wrong.
            is_plane = False
        if is_plane:
            stacks |= dict.fromkeys(group) | {group[0]: FileSet(tuple(group), "planes")}
    return [found for its in sets if (found := stacks.get(its.paths[0], its))]


def open_path(path: str | os.PathLike[str]) -> list[Dataset]:
    """The images in a file or store, or in the files directly inside a folder.

    In a folder, a DICOM series and numbered planes are each one image. The arrays open their files
    when they are taken; `handles.close_all` lets go of those.
    """
    path = Path(path)
    if not path.is_dir() or is_store(path):
        return FileSet((path,)).read()
    inside = sorted(child for child in path.iterdir() if not child.name.startswith("."))
    sets = [its for its in file_sets(inside) if not isinstance(its.fault, NotAnImage)]
    if not sets:
        raise NotAnImage(f"the folder holds no image. Give {FORMAT_NAMES}.")
    return [dataset for its in with_stacks(sets) for dataset in its.read()]
