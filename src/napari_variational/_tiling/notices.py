"""Collects one thread's warnings, while other threads warn as they did."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

# The filters and the handler belong to the process. So the first thread to enter changes them,
# and the last to leave puts them back.
_lock = threading.Lock()
_changes = ExitStack()
_lists: dict[int, list[list[Warning]]] = {}


def _divert() -> None:
    _changes.enter_context(warnings.catch_warnings())
    usual = warnings.showwarning

    def show(message: Any, *details: Any, **more: Any) -> None:
        if own := _lists.get(threading.get_ident()):
            own[-1].append(message)
        else:
            usual(message, *details, **more)

    warnings.showwarning = show
    for category in (UserWarning, RuntimeWarning):  # Else only the first file would be told.
        warnings.simplefilter("always", category)


@contextmanager
def collected() -> Iterator[list[Warning]]:
    """A list that takes the warnings which this thread gives meanwhile."""
    caught: list[Warning] = []
    thread = threading.get_ident()
    with _lock:
        if not _lists:
            _divert()
        _lists.setdefault(thread, []).append(caught)
    try:
        yield caught
    finally:
        with _lock:
            _lists[thread].pop()
            if not _lists[thread]:
                del _lists[thread]
            if not _lists:
                _changes.close()
