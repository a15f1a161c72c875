"""Compiles the default's kernels while the user is still finding their way."""

from functools import cache
from importlib import import_module

import numpy as np

from ..._api import denoise
from ..._assess.assessment import assess
from ..._run.progress import Progress
from ..qt.background import Task


def _work(progress: Progress) -> None:
    counts = np.random.default_rng(0).poisson(np.tile(np.linspace(5, 80, 96), (96, 1)))
    assess(denoise(counts.astype(np.uint16), workers=1, progress=progress))
    # Else the first plot would stall the window. napari's Shapes layers import pandas.
    for name in ("matplotlib.figure", "matplotlib.backends.backend_agg", "pandas"):
        progress(1)
        import_module(name)


@cache
def start() -> Task:
    """Once in a process. If it fails, so will Run, which reports it."""
    task = Task(_work, lambda _: None, lambda _: None)
    task.start()
    return task
