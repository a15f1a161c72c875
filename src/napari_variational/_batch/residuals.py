"""Keeps an earlier run's residual from passing for that of a new result."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from .._files import saving, sidecars
from .._messages import Message, Setting
from .._run.recipe import Stamp
from .outputs import Outputs, note_of, residual_path, stamp_of


def retire(
    result: Path, replaced: Stamp | None, outputs: Outputs, overwrite: bool
) -> Iterator[Message]:
    """Remove an outdated residual beside a new ``result``, or warn of it if it must stay.

    It is outdated if it is from the run that was ``replaced``, or from another on the same input.
    """
    path = residual_path(result)
    if not os.path.lexists(path) or note_of(path) == note_of(result):
        return
    old, new = stamp_of(path), stamp_of(result)
    if not (old and new) or (old != replaced and old.input != new.input):
        return
    cause = f"{path} is the residual of an earlier run, and not of this result."
    if overwrite and _removed(path, outputs):
        cause = f"{path} was the residual of an earlier run, and is removed."
        remedy = ("For this result's, ", Setting("residual", True), ".")
        yield Message(cause, remedy, kind="output", place=path)
    else:
        yield Message(cause, "Remove or rename it.", kind="output", place=path)


def _removed(path: Path, outputs: Outputs) -> bool:
    """What could not be overwritten is not removed either."""
    try:
        outputs.check_not_input(path)
        saving.check_replaceable(path)
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()
            sidecars.remove(path)
    except (ValueError, OSError):
        return False
    return True
