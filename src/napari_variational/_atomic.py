"""Writes a file or folder so that it appears whole or not at all."""

import glob
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

_SUFFIX = ".partial"


@contextmanager
def whole_or_nothing(target: Path, *, overwrite: bool) -> Iterator[Path]:
    """Give a hidden path with the target's name to write to, and move it into place at the end."""
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    prefix = f".{target.name[:80]}."
    _remove_abandoned(target.parent, prefix)
    folder = Path(tempfile.mkdtemp(_SUFFIX, f"{prefix}{os.getpid()}-", target.parent))
    try:
        draft = folder / target.name
        yield draft
        for path in [draft] if draft.is_file() else draft.rglob("*"):
            if path.is_file():
                with open(path, "rb+") as file:
                    os.fsync(file.fileno())
        if os.path.lexists(target) and not overwrite:
            raise FileExistsError(f"{target} exists. Choose another name, or allow overwriting.")
        if draft.is_dir() and target.is_dir():  # A folder cannot replace another in one step.
            target.rename(folder / "replaced")
        os.replace(draft, target)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _remove_abandoned(parent: Path, prefix: str) -> None:
    """Remove the drafts of this target that a killed process left."""
    for folder in parent.glob(f"{glob.escape(prefix)}*{_SUFFIX}"):
        owner = folder.name.removeprefix(prefix).partition("-")[0]
        if owner.isdigit() and not psutil.pid_exists(int(owner)):
            shutil.rmtree(folder, ignore_errors=True)
