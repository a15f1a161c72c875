"""How a frame is solved: accuracy, threads and progress."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

DEFAULT_TOL = 0.01
DEFAULT_MAX_ITER = 100_000


def _no_progress(fraction: float) -> None:
    """The default progress callback."""


@dataclass(frozen=True)
class Settings:
    """How to solve. None of it changes a convex model's minimiser."""

    solver: str = "auto"
    tol: float = DEFAULT_TOL
    max_iter: int = DEFAULT_MAX_ITER
    workers: int = 1
    progress: Callable[[float], object] = _no_progress

    def part(self, start: float, stop: float) -> Settings:
        """The settings for a stage that takes progress from ``start`` to ``stop``."""
        report = self.progress
        return replace(self, progress=lambda fraction: report(start + fraction * (stop - start)))
