"""The files that describe an image from beside it, under its stem, and which may be replaced."""

import json
import os
from collections.abc import Mapping
from pathlib import Path

from .._messages import Message, Setting
from . import READABLE, format_of, suffix_of
from .dataset import NOTE_KEY, Dataset

ENDINGS = (".json", ".bval", ".bvec")

Contents = Mapping[str, bytes]
"""What each sidecar holds, by its ending."""


def beside(image: Path, ending: str) -> Path:
    return image.with_name(image.name[: len(image.name) - len(suffix_of(image))] + ending)


def _is_recipe(path: Path) -> bool:
    try:
        return json.loads(path.read_bytes())["format"] == f"{NOTE_KEY} recipe"
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return False


def found(image: Path) -> list[Path]:
    """The image's sidecars. A recipe that was saved under its stem is none."""
    paths = (beside(image, ending) for ending in ENDINGS)
    return [path for path in paths if path.is_file() and not _is_recipe(path)]


def wanted_by(image: Path, like: Dataset) -> Contents | None:
    """The sidecars of a result, or None if its format has no use for any."""
    writer = format_of(image)
    return writer.sidecars_for(like) if hasattr(writer, "sidecars_for") else None


def lacking(image: Path, like: Dataset) -> list[Path]:
    paths = (beside(image, ending) for ending in wanted_by(image, like) or ())
    return [path for path in paths if not path.is_file()]


def _is_result_without_sidecars(path: Path) -> bool:
    writer = format_of(path)
    try:
        return not hasattr(writer, "sidecars_for") and bool(writer.note(path.absolute()))
    except Exception:  # Whatever it is, it was not written here.
        return False


def _namesake(image: Path) -> Path | None:
    """Another image with the same stem, which the sidecars may belong to."""
    for ending in (*READABLE, *map(str.upper, READABLE)):
        other = beside(image, ending)
        if not other.exists():
            continue
        if not image.exists():
            return other
        # Where case does not count, the image has two of these names itself.
        is_itself = other.name.lower() == image.name.lower() and other.samefile(image)
        if not is_itself and not _is_result_without_sidecars(other):
            return other
    return None


def _why_kept(sidecar: Path, image: Path) -> str | None:
    if sidecar.is_dir():
        return "is a folder"
    if _is_recipe(sidecar):
        return "is a recipe"
    other = _namesake(image)
    return f"may belong to {other.name}" if other else None


def claimed(image: Path, wanted: Contents, *, overwrite: bool) -> list[str]:
    """The names of the sidecars that are written or removed along with ``image``.

    Raises if a file is in the way. One that is not the image's alone is never changed.
    """
    names = []
    for ending in ENDINGS:
        path = beside(image, ending)
        if not os.path.lexists(path) or (
            path.is_file() and path.read_bytes() == wanted.get(ending)
        ):
            names.append(path.name)
        elif reason := _why_kept(path, image):
            if ending in wanted:
                cause = f"{image.name} needs {path} for its metadata, but that {reason}."
                remedy = "It is never replaced. Choose another output, or remove it yourself."
                raise FileExistsError(Message(cause, remedy, kind="output", place=path))
        elif overwrite:
            names.append(path.name)
        else:
            cause = f"{path} exists, and would be taken for the metadata of {image.name}."
            ways = ("Choose another output, or ", Setting("overwrite", True), ".")
            raise FileExistsError(Message(cause, ways, kind="output", place=path))
    return names


def remove(image: Path) -> None:
    """Remove the sidecars that are the image's alone."""
    if hasattr(format_of(image), "sidecars_for"):
        for name in claimed(image, {}, overwrite=True):
            image.with_name(name).unlink(missing_ok=True)
