"""Turns the caller's `workers` and `progress` into settings."""

from __future__ import annotations

import threading
from collections.abc import Callable

from .. import _checks
from .._kernels.threads import available_cores
from .._settings import Settings

Progress = Callable[[float], object]


def settings_for(workers: int | None, progress: Progress | None) -> Settings:
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function of the fraction done, but is {progress!r}.")
    threads = available_cores() if workers is None else _checks.count("workers", workers)
    if progress is None:
        return Settings(workers=threads)
    lock, furthest = threading.Lock(), [0.0]

    def report(fraction: float) -> None:
        """Threads finish out of order, but the caller sees one call at a time, never going back."""
        with lock:
            furthest[0] = min(max(furthest[0], float(fraction)), 1.0)
            progress(furthest[0])

    return Settings(workers=threads, progress=report)
