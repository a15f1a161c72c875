"""What differs when tiles are solved by the workers of a ``dask.distributed`` cluster."""

import sys
from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np

from .._pipeline.layout import Source, nothing_valid
from .._settings import Settings
from .blocks import Job
from .tiles import Box, memory_budget

ALONE = Settings(workers=1)
"""A worker already runs as many tasks as it has cores, so a task takes one thread."""


def active_client() -> Any:
    try:
        return sys.modules["distributed"].get_client()
    except (KeyError, ValueError):
        return None


def is_on_worker() -> bool:
    worker = sys.modules.get("distributed.worker")
    return worker is not None and hasattr(worker.thread_state, "execution_state")


def _workers(client: Any) -> list[dict[str, Any]]:
    return list(client.scheduler_info()["workers"].values()) if client else []


def task_budget(memory: int | str | None, client: Any) -> int:
    """The bytes for one tile: as given, or half a worker thread's share, or what is free here."""
    shares = [
        w["memory_limit"] // (2 * w["nthreads"]) for w in _workers(client) if w["memory_limit"]
    ]
    return min(shares) if shares and memory is None else memory_budget(memory)


def _task(
    job: Job, place: Box, array: Any, kinds: list[str]
) -> tuple[Box, bool, dict[str, np.ndarray]]:
    window = array if isinstance(array, np.ndarray) else array[job.window(place)]
    return place, *job.outputs(place, window, kinds, ALONE)


def write(
    client: Any, job: Job, source: Source, targets: Mapping[str, Any], settings: Settings
) -> None:
    """Have the workers solve the blocks, and write them here as they arrive.

    Workers read a large file themselves. They never write, so losing one can damage nothing.
    """
    places, array = job.places(), source.array

    def submit(place: Box) -> Any:
        sent = array[job.window(place)] if isinstance(array, np.ndarray) else array
        return client.submit(_task, job, place, sent, list(targets), pure=False)

    futures = map(submit, places)
    at_once = 2 * max(1, sum(client.nthreads().values()))
    running = sys.modules["distributed"].as_completed(
        list(islice(futures, at_once)), loop=client.loop
    )
    any_valid = False
    for done, future in enumerate(running, 1):
        place, is_valid, made = future.result()
        future.release()
        running.update(list(islice(futures, 1)))
        any_valid |= is_valid
        for kind, target in targets.items():
            target[place] = made[kind]
        settings.progress(done / len(places))
    if not any_valid:
        raise nothing_valid()
