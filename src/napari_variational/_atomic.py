"""Writes a file or folder so that it appears whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

_SUFFIX = ".partial"

Drafts = dict[Path, list[Path]]
"""The drafts that were in each folder when it was first written to."""


@contextmanager
def whole_or_nothing(
    target: Path, *, overwrite: bool, drafts: Drafts | None = None
) -> Iterator[Path]:
    """Give a hidden path with the target's name to write to, and move it into place at the end.

    Whoever writes many files passes the same ``drafts`` for all, so that a folder is listed once.
    """
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    prefix = f".{target.name[:80]}."
    _remove_abandoned(target.parent, prefix, {} if drafts is None else drafts)
    folder = Path(tempfile.mkdtemp(_SUFFIX, f"{prefix}{os.getpid()}-", target.parent))
    draft, replaced = folder / target.name, folder / f"replaced{_SUFFIX}"
    try:
        yield draft
        for path in [draft] if draft.is_file() else draft.rglob("*"):
            if path.is_file():
                with open(path, "rb+") as file:
                    os.fsync(file.fileno())
        if os.path.lexists(target) and not overwrite:
            raise FileExistsError(f"{target} exists. Choose another name, or allow overwriting.")
        if draft.is_dir() and target.is_dir():  # A folder cannot replace another in one step.
            target.rename(replaced)
        os.replace(draft, target)
    finally:
        if os.path.lexists(replaced) and not os.path.lexists(target):
            replaced.rename(target)
        shutil.rmtree(folder, ignore_errors=True)


def _remove_abandoned(parent: Path, prefix: str, drafts: Drafts) -> None:
    """Remove the drafts of this target that a killed process left."""
    if parent not in drafts:
        drafts[parent] = list(parent.glob(f".*{_SUFFIX}"))
    for folder in drafts[parent]:
        owner = folder.name.removeprefix(prefix).partition("-")[0]
        if folder.name.startswith(prefix) and owner.isdigit() and not psutil.pid_exists(int(owner)):
            shutil.rmtree(folder, ignore_errors=True)
