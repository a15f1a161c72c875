"""Keeps the last few files open, so that reading one in parts parses or unpacks it only once."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_MOST = 4

_lock = threading.RLock()  # The libraries' objects have a position in their file.
_open: dict[tuple[object, ...], Any] = {}


def _close(handle: Any) -> None:
    if hasattr(handle, "close"):
        handle.close()


@contextmanager
def opened(opener: Callable[[Path], Any], path: Path) -> Iterator[Any]:
    """What ``opener(path)`` gives, for this thread alone. A file that changed is opened anew."""
    stat = path.stat()
    key = (opener, path, stat.st_ino, stat.st_size, stat.st_mtime_ns)
    with _lock:
        handle = _open.pop(key) if key in _open else opener(path)
        try:
            yield handle
        except BaseException:
            _close(handle)
            raise
        _open[key] = handle
        while len(_open) > _MOST:
            _close(_open.pop(next(iter(_open))))


def close_all() -> None:
    """Let go of the files. An array that is read later opens its own again."""
    with _lock:
        while _open:
            _close(_open.popitem()[1])
