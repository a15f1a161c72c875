"""Runs work off the window's thread.

napari's workers are not used: they can be stopped only between yields, and a ``RuntimeError`` in
one is reported to nobody.
"""

import atexit
import threading
from collections.abc import Callable, Iterator
from typing import Any
from weakref import WeakSet

from numba.core import event
from qtpy.QtCore import QObject, Qt, QTimer, Signal

from ..._batch.run import Cancelled
from ..._run.progress import Progress

Work = Callable[[Progress], Any]
Then = Callable[[Any], Iterator[None] | None]

_PAUSE = 20  # Milliseconds between steps, in which the window draws and answers.


class Task(threading.Thread):
    def __init__(self, work: Work, then: Then, report: Callable[["Task"], None]) -> None:
        super().__init__(daemon=True)
        _started.add(self)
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


_started: WeakSet[Task] = WeakSet()


class _NoMoreKernels(event.Listener):
    """Ends a task at the next function that it would compile."""

    def on_start(self, _: object) -> None:
        if isinstance(threading.current_thread(), Task):
            raise Cancelled

    def on_end(self, _: object) -> None:
        return


@atexit.register
def _stop_all() -> None:
    """A thread that is inside LLVM or a kernel while Python shuts down would crash it."""
    for task in list(_started):
        task.is_cancelled = True
    with event.install_listener("numba:compile", _NoMoreKernels()):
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
        self._task: Task | None = None
        self._steps: Iterator[None] | None = None
        self._ended.connect(self._finish, Qt.ConnectionType.QueuedConnection)
        self._stepper = QTimer(self)
        self._stepper.setSingleShot(True)
        self._stepper.timeout.connect(self._step)

    @property
    def fraction(self) -> float | None:
        """How much is done, or None when idle."""
        return self._task.fraction if self._task else None

    @property
    def is_delivering(self) -> bool:
        """Whether the work is done, and its ``then`` has steps left."""
        return self._steps is not None

    def start(self, work: Work, then: Then) -> None:
        """Call ``work(progress)`` in the background, and ``then(value)`` on this thread.

        If ``then`` is a generator, the window gets a turn at each ``yield``.
        """
        self.cancel()
        self._task = Task(work, then, self._ended.emit)
        self._task.start()
        self._on_change()

    def cancel(self) -> None:
        if self._task:
            self._task.is_cancelled, self._task, self._steps = True, None, None
            self._on_change()

    def _finish(self, task: Task) -> None:
        if task is not self._task:
            return
        value, task.value = task.value, None

        def steps() -> Iterator[None]:
            if task.error:
                raise task.error
            yield from task.then(value) or ()

        self._steps = steps()
        self._step()

    def _step(self) -> None:
        steps, error = self._steps, None
        if steps is None:
            return
        try:
            for _ in steps:
                self._stepper.start(_PAUSE)
                return
        except Exception as raised:
            error = raised
        if self._steps is steps:  # Else the last step has started another task.
            self._task = self._steps = None
        if error:
            self._on_error(error)
        self._on_change()
