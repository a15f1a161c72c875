"""Runs work off the window's thread.

napari's workers are not used: they can be stopped only between yields, and a ``RuntimeError`` in
one is reported to nobody.
"""

import atexit
import threading
from collections.abc import Callable
from typing import Any
from weakref import WeakSet

from qtpy.QtCore import QObject, Qt, Signal

from .._batch.run import Cancelled
from .._pipeline.plan import Progress

Work = Callable[[Progress], Any]


class _Task(threading.Thread):
    def __init__(
        self, work: Work, then: Callable[[Any], None], report: Callable[["_Task"], None]
    ) -> None:
        super().__init__(daemon=True)
        self._work, self.then, self._report = work, then, report
        self.fraction, self.is_cancelled = 0.0, False
        self.value: Any = None
        self.error: Exception | None = None

    def _progress(self, fraction: float) -> None:
        if self.is_cancelled:
            raise Cancelled
        self.fraction = fraction

    def run(self) -> None:
        try:
            self.value = self._work(self._progress)
        except Cancelled:
            return
        except Exception as error:
            self.error = error
        if not self.is_cancelled:
            self._report(self)


_started: WeakSet[_Task] = WeakSet()


@atexit.register
def _stop_all() -> None:
    """A thread that is inside LLVM or a kernel while Python shuts down would crash it."""
    for task in list(_started):
        task.is_cancelled = True
    for task in list(_started):
        task.join(10)


class Runner(QObject):
    """One task at a time. Starting another cancels it, and a cancelled task's value is dropped."""

    _ended = Signal(object)

    def __init__(
        self, on_change: Callable[[], None], on_error: Callable[[Exception], None]
    ) -> None:
        super().__init__()
        self._on_change, self._on_error = on_change, on_error
        self._task: _Task | None = None
        self._ended.connect(self._finish, Qt.ConnectionType.QueuedConnection)

    @property
    def fraction(self) -> float | None:
        """How much is done, or None when idle."""
        return self._task.fraction if self._task else None

    def start(self, work: Work, then: Callable[[Any], None]) -> None:
        """Call ``work(progress)`` in the background, and ``then(value)`` on this thread."""
        self.cancel()
        self._task = _Task(work, then, self._ended.emit)
        _started.add(self._task)
        self._task.start()
        self._on_change()

    def cancel(self) -> None:
        if self._task:
            self._task.is_cancelled, self._task = True, None
            self._on_change()

    def _finish(self, task: _Task) -> None:
        if task is not self._task:
            return
        self._task, value, task.value = None, task.value, None
        try:
            if task.error:
                raise task.error
            task.then(value)
        except Exception as error:
            self._on_error(error)
        finally:
            self._on_change()
