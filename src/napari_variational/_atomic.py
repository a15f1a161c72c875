"""Writes a file or folder so that it appears whole or not at all."""

import filecmp
import hashlib
import os
import re
import shutil
import socket
import tempfile
import uuid
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil

from . import _notices
from ._messages import Message

DRAFT_SUFFIX = ".partial"
_CLAIM, _REPLACED = f"claim{DRAFT_SUFFIX}", f"replaced{DRAFT_SUFFIX}"
_OWNER = re.compile(r"(?:(on[0-9a-f]{12})-)?(\d+)-\w+")  # Up to 0.2.0, no machine was named.

Drafts = dict[Path, list[Path]]
"""The drafts that were in each folder when it was first written to."""


@contextmanager
def whole_or_nothing(
    target: Path, *, overwrite: bool, drafts: Drafts | None = None, sidecars: Collection[str] = ()
) -> Iterator[Path]:
    """Give a hidden path with the target's name to write to, and move it into place at the end.

    The path is absolute, so that no library takes its start for a home folder or a protocol.
    Whoever writes many files passes the same ``drafts`` for all, so that a folder is listed once.
    The files named ``sidecars`` move with the target from beside the draft. Those that were not
    drafted are removed from beside the target.
    """
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    parent = target.parent.resolve()
    prefix = f".{os.fsencode(target.name)[:120].decode(errors='ignore')}."
    _remove_abandoned(parent, prefix, {} if drafts is None else drafts)
    folder = Path(tempfile.mkdtemp(DRAFT_SUFFIX, f"{prefix}{_machine()}-{os.getpid()}-", parent))
    draft, place = folder / target.name, parent / target.name
    try:
        (folder / _CLAIM).touch()
        try:
            yield draft
            for path in folder.rglob("*"):
                if path.is_file() and path.name != _CLAIM:
                    with open(path, "rb+") as file:
                        os.fsync(file.fileno())
        except Exception:
            check_draft(draft)  # If it is gone, that is the cause of whatever was raised.
            raise
        check_draft(draft)
        changed = [name for name in sidecars if _differ(folder / name, parent / name)]
        if overwrite:
            _replace(draft, place, changed)
        elif taken := _add(draft, place, changed):
            raise FileExistsError(
                f"{target.with_name(taken)} exists. Choose another name, or allow overwriting."
            )
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _differ(new: Path, old: Path) -> bool:
    if new.is_file() and old.is_file():
        return not filecmp.cmp(new, old, shallow=False)
    return os.path.lexists(new) or os.path.lexists(old)


def _put_back(aside: Path, place: Path) -> None:
    if not os.path.lexists(place):
        aside.rename(place)


def _replace(draft: Path, place: Path, sidecars: Collection[str]) -> None:
    """The old image goes first and the new one comes last, so neither has the other's sidecars."""
    old = [place.with_name(name) for name in sidecars]
    if sidecars or (draft.is_dir() and place.is_dir()):  # No folder replaces another in one step.
        old.insert(0, place)
    with ExitStack() as undo:
        for number, path in enumerate(filter(os.path.lexists, old)):
            undo.callback(_put_back, path.rename(draft.with_name(f"{number}.{_REPLACED}")), path)
        for new in filter(Path.exists, map(draft.with_name, sidecars)):
            undo.callback(new.rename(place.with_name(new.name)).unlink)
        os.replace(draft, place)
        undo.pop_all()


def _add(draft: Path, place: Path, sidecars: Collection[str]) -> str | None:
    """Move in the sidecars and then the image, or return the name that is taken."""
    if os.path.lexists(place):
        return place.name
    with ExitStack() as undo:
        for name in sidecars:
            new, there = draft.with_name(name), place.with_name(name)
            if new.exists() and _moved_if_free(new, there):
                undo.callback(there.unlink)
            elif _differ(new, there):
                return name
        is_moved = _moved_if_free(draft, place)
        undo.pop_all()  # A run that was quicker with the image may count on these sidecars.
    return None if is_moved else place.name


def check_draft(draft: Path) -> None:
    """Raise if the draft's folder was removed, even if a library has since made it again."""
    if not (draft.parent / _CLAIM).exists():
        cause = (
            f"the draft of {draft.name}, {draft.parent}, was removed while it was being written."
        )
        remedy = f"Run again, and leave {DRAFT_SUFFIX} folders alone meanwhile."
        raise OSError(Message(cause, remedy, kind="output", place=draft.parent))


def _moved_if_free(draft: Path, place: Path) -> bool:
    """Of two runs that finish at once, only one succeeds."""
    with suppress(OSError):  # The name is taken, or folders and some disks have no hard links.
        os.link(draft, place)
        return True
    if os.path.lexists(place):
        return False
    try:
        draft.rename(place)  # This never replaces a folder with anything in it.
    except OSError:
        if os.path.lexists(place):
            return False
        raise
    return True


@cache
def _machine() -> str:
    """The same for processes that see each other's PIDs. Containers and clones share host names."""
    try:
        marks = [
            Path("/proc/sys/kernel/random/boot_id").read_text(),
            os.readlink("/proc/self/ns/pid"),
        ]
    except OSError:
        marks = [socket.gethostname(), str(uuid.getnode())]
    return "on" + hashlib.sha256(repr(marks).encode()).hexdigest()[:12]


def _remove_abandoned(parent: Path, prefix: str, drafts: Drafts) -> None:
    """Remove the drafts of this target that a killed process of this machine left.

    Of another machine's nothing is known: its locks may not reach here, and a run may be paused.
    """
    if parent not in drafts:
        drafts[parent] = list(parent.glob(f".*{DRAFT_SUFFIX}"))
    for folder in drafts[parent]:
        owner = folder.name.startswith(prefix) and _OWNER.fullmatch(folder.stem[len(prefix) :])
        if not owner or not folder.is_dir():
            continue
        if owner[1] != _machine():
            _notices.warn(
                f"{folder} is the draft of a run on another machine, or from before a restart, "
                "and is left alone. Remove it once that run has ended.",
                stacklevel=1,
            )
        elif not psutil.pid_exists(int(owner[2])):
            shutil.rmtree(folder, ignore_errors=True)
