"""Sends each warning to the run that caused it, while other threads warn as they did.

The package's own warnings are given with `warn`, which hands them straight to the collector.
A library's go through Python's filters first, since it may set filters for its own warnings.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any


@dataclass
class _Collector:
    repeated: tuple[type[Warning], ...]
    """The categories that it takes from libraries every time, and not once for each place."""
    caught: list[Warning] = field(default_factory=list)
    is_open: bool = True
    """A library's event loop may keep a copy of the context after the block has ended."""


_innermost: ContextVar[_Collector | None] = ContextVar("collector", default=None)


def _collector() -> _Collector | None:
    collector = _innermost.get()
    return collector if collector and collector.is_open else None


def warn(
    message: str | Warning, category: type[Warning] = UserWarning, stacklevel: int = 1
) -> None:
    """Give a warning to the collector of this context, or else to ``warnings.warn``."""
    warning = message if isinstance(message, Warning) else category(message)
    if collector := _collector():
        collector.caught.append(warning)
    else:
        warnings.warn(warning, stacklevel=stacklevel + 1)


def collected() -> AbstractContextManager[list[Warning]]:
    """A list that takes the warnings of this context, and of threads that run in a copy of it."""
    return _collecting(_Collector((UserWarning, RuntimeWarning)))


def ignored() -> AbstractContextManager[object]:
    """Drop the warnings of this context, even those that a filter would turn into errors."""
    return _collecting(_Collector((Warning,)))


@contextmanager
def _collecting(collector: _Collector) -> Iterator[list[Warning]]:
    token = _innermost.set(collector)
    try:
        with _diversion:
            yield collector.caught
    finally:
        collector.is_open = False
        _innermost.reset(token)


class _MatchesByContext(type):
    def __subclasscheck__(cls, category: type) -> bool:
        collector = _collector()
        return collector is not None and issubclass(category, collector.repeated)


class _Collected(Warning, metaclass=_MatchesByContext):
    """As a filter's category, it matches only in a context that has a collector."""


class _Diversion:
    """Diverts libraries' warnings for as long as any thread collects.

    ``catch_warnings`` saves and restores the filters and ``showwarning`` for the whole process.
    So the hook is ``_showwarnmsg``, which it leaves alone, and the filter has no effect outside a
    collector, in case a saved copy of it comes back.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._usual: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._usual = vars(warnings)["_showwarnmsg"]
                vars(warnings)["_showwarnmsg"] = self._show
            self._users += 1
            warnings.simplefilter("always", _Collected)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                vars(warnings)["_showwarnmsg"] = self._usual
                with suppress(ValueError):
                    vars(warnings)["filters"].remove(("always", None, _Collected, None, 0))

    def _show(self, record: Any) -> None:
        if collector := _collector():
            collector.caught.append(record.message)
        else:
            self._usual(record)


_diversion = _Diversion()
