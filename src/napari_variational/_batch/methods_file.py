"""The methods text in a batch's output folder: paragraphs, each with the files it describes."""

import hashlib
import os
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from .._atomic import DRAFT_SUFFIX, whole_or_nothing
from .._run.methods import methods
from .._run.recipe import Recipe

Asked = Mapping[str, object]

_NAME = re.compile(r"methods(_\d+)?\.txt")
_LAST_LINE = "Written by napari-variational, which updates this file unless it is edited. Checksum "
_LARGEST = 1 << 26
_LOCK = f".methods.lock{DRAFT_SUFFIX}"
_LONGEST_TURN = 20.0  # Seconds, after which the lock's holder is taken for dead.


def _signed(body: str) -> str:
    digest = hashlib.sha256(body.encode(errors="replace")).hexdigest()[:12]
    return f"{body}{_LAST_LINE}{digest}\n"


def _read(path: Path) -> dict[str, str] | None:
    """The paragraph for each file's name, or None if someone else wrote or edited the text."""
    try:
        if path.is_symlink() or not path.is_file() or path.stat().st_size > _LARGEST:
            return None
        text = path.read_text("utf-8")
    except (OSError, UnicodeError):
        return None
    body = text.rpartition(_LAST_LINE)[0]
    if text != _signed(body):
        return None
    sections = (section.split("\n- ") for section in body.split("\n\n"))
    return {name: paragraph for paragraph, *names in sections for name in names}


def is_methods_file(path: Path) -> bool:
    return bool(_NAME.fullmatch(path.name)) and _read(path) is not None


@contextmanager
def _taking_turns(folder: Path) -> Iterator[None]:
    """Keep other threads, processes and machines out. Making a folder is atomic on any disk."""
    lock, holder, since = folder / _LOCK, None, time.monotonic()
    while True:
        with suppress(FileExistsError):
            lock.mkdir()
            break
        with suppress(FileNotFoundError):
            stat = lock.lstat()
            if holder != (stat.st_ino, stat.st_mtime_ns):
                holder, since = (stat.st_ino, stat.st_mtime_ns), time.monotonic()
            elif time.monotonic() - since > _LONGEST_TURN:  # By our clock, and not the disk's.
                lock.rmdir()
        time.sleep(0.01)
    try:
        yield
    finally:
        with suppress(FileNotFoundError):
            lock.rmdir()


def write(folder: Path, results: Mapping[Path, tuple[Recipe, Asked]]) -> None:
    """Describe ``results``, and keep what was said of the folder's other results.

    A ``methods.txt`` that is the user's stays as it is, and ``methods_2.txt`` serves instead.
    """
    alike: dict[str, list[Path]] = {}
    for result, (recipe, asked) in results.items():
        origins = [blur.origin for blur in recipe.blurs]
        key = repr((recipe.package_version, recipe.across, asked, origins))
        alike.setdefault(key, []).append(result)
    paragraphs: dict[str, str] = {}
    for group in alike.values():
        (first, asked), *others = (results[result] for result in group)
        names = (_printable(result.relative_to(folder).as_posix()) for result in group)
        paragraphs |= dict.fromkeys(names, methods(first, asked, [pair[0] for pair in others]))
    if _updated(folder, paragraphs) is None:  # A rerun needs no right to write.
        return
    with _taking_turns(folder):
        if update := _updated(folder, paragraphs):
            path, text = update
            with whole_or_nothing(path, overwrite=_read(path) is not None) as draft:
                draft.write_text(text, "utf-8")


def _updated(folder: Path, new: Mapping[str, str]) -> tuple[Path, str] | None:
    """The text's path and its content with the ``new`` paragraphs, unless it has them already."""
    for number in count(1):
        path = folder / ("methods.txt" if number == 1 else f"methods_{number}.txt")
        if (before := _read(path)) is not None or not os.path.lexists(path):
            break
    paragraphs = {name: text for name, text in (before or {}).items() if (folder / name).exists()}
    paragraphs |= new
    if paragraphs == before:
        return None
    lists = dict.fromkeys(paragraphs.values(), "")
    for name, text in paragraphs.items():
        lists[text] += f"\n- {name}"
    return path, _signed("".join(f"{text}{names}\n\n" for text, names in lists.items()))


def _printable(name: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in name)
