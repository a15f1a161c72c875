"""What differs when tiles are solved by the workers of a ``dask.distributed`` cluster."""

import asyncio
import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from .. import _notices
from .._messages import Message, Option
from .._run.layout import Source, nothing_valid
from .._settings import Settings
from .crossfade import Fader, Piece
from .tasks import Task, TiledRun, part_of, read_by
from .tiles import Box, memory_budget

ALONE = Settings(workers=1)
"""A worker already runs as many tasks as it has cores, so a task takes one thread."""

SCHEDULER_LOST = Message(
    "the cluster's scheduler was lost, or was restarted.",
    "Start it again, and repeat the run: finished outputs are kept.",
    kind="system",
)
CUT_OFF = (CancelledError, asyncio.CancelledError, OSError)
"""What a client raises without its scheduler. That of asyncio is no ``Exception``."""

_PATIENCE = 1.0  # Seconds without a result, after which the workers are counted.


def active_client() -> Any:
    try:
        return sys.modules["distributed"].get_client()
    except (KeyError, ValueError):
        return None


def is_on_worker() -> bool:
    worker = sys.modules.get("distributed.worker")
    return worker is not None and hasattr(worker.thread_state, "execution_state")


@contextmanager
def explaining_faults(client: Any) -> Iterator[None]:
    """Where the cluster fails, say so. Dask's own errors would be taken for the input's."""
    if client is None:
        yield
        return
    distributed = sys.modules["distributed"]
    lost = ConnectionError(SCHEDULER_LOST)
    if client.status != "running":
        raise lost
    try:
        yield
    except distributed.KilledWorker as error:
        cause = "the cluster's workers died on one of its tiles, perhaps for lack of memory."
        remedy = ("See their logs, or give a smaller ", Option("memory"), ".")
        raise OSError(Message(cause, remedy, kind="system")) from error
    except asyncio.CancelledError as error:
        raise lost from error
    except Exception as error:
        is_cut_off = isinstance(error, CancelledError | distributed.comm.CommClosedError)
        if is_cut_off or client.status != "running":
            raise lost from error
        raise


def _workers(client: Any) -> list[dict[str, Any]]:
    if not client:
        return []
    # From 2025.4 to 2026.6 it lists five by default. Earlier releases lack the parameter.
    is_limited = "n_workers" in inspect.signature(client.scheduler_info).parameters
    info = client.scheduler_info(n_workers=-1) if is_limited else client.scheduler_info()
    return list(info["workers"].values())


def task_budget(memory: int | str | None, client: Any) -> int:
    """The bytes for one tile: as given, or half a worker thread's share, or what is free here."""
    shares = [
        w["memory_limit"] // (2 * w["nthreads"]) for w in _workers(client) if w["memory_limit"]
    ]
    return min(shares) if shares and memory is None else memory_budget(memory)


class _TaskResult(NamedTuple):
    blocks: list[tuple[Box, dict[str, np.ndarray]]]
    fading: list[Piece]
    """Those that other tasks have a share in."""
    is_valid: bool
    caught: list[Warning]


def _task(tiled: TiledRun, task: Task, array: Any, sigmas: Any, kinds: list[str]) -> _TaskResult:
    """``array`` is what the task reads, or a whole file to read that from.

    ``sigmas`` is the task's part of the noise map, or None.
    """
    with _notices.collected() as caught:
        part = Source(array, replace(tiled.layout, shape=array.shape), None)
        if not isinstance(array, np.ndarray):
            part = part_of(part, read_by(task))
        pieces = tiled.solve(task, replace(part, noise_map=sigmas), ALONE)
        blocks = [(p.place, tiled.outputs(p, kinds)) for p in pieces if p.share == 1]
    fading = [piece for piece in pieces if piece.share != 1]
    return _TaskResult(blocks, fading, any(piece.frame for piece in pieces), caught)


def _threads(client: Any) -> int:
    return sum(client.nthreads().values())


def lack_of_workers(client: Any) -> str | None:
    """What to tell the user, if the cluster has nobody to do the work."""
    if _threads(client):
        return None
    address = client.scheduler.address
    return (
        f"The cluster at {address} has no workers, so the run is waiting for workers. "
        f"Start one with: dask worker {address}"
    )


def write(
    client: Any,
    tiled: TiledRun,
    source: Source,
    targets: Mapping[str, Any],
    settings: Settings,
    notify: Callable[[str], object],
) -> None:
    """Have the workers solve the tasks, and write the blocks here as they arrive.

    Workers read a large file themselves. They never write, so losing one can damage nothing.
    Their warnings are repeated here, and ``notify`` hears when there are no workers.
    """
    tasks, array, fader = tiled.tasks(), source.array, Fader()
    waiting, running = iter(tasks), set[Any]()
    finished: SimpleQueue[Any] = SimpleQueue()
    done, any_valid = 0, False
    lack: str | None = None
    while done < len(tasks):
        # An empty cluster gets tasks too, since an adaptive one grows only when it has some.
        for task in islice(waiting, max(0, 2 * max(1, _threads(client)) - len(running))):
            sent = array[read_by(task)] if isinstance(array, np.ndarray) else array
            sigmas = None if source.noise_map is None else source.noise_map[read_by(task)]
            future = client.submit(_task, tiled, task, sent, sigmas, list(targets), pure=False)
            running.add(future)
            future.add_done_callback(finished.put)
        try:
            future = finished.get(timeout=_PATIENCE)
        except Empty:
            before, lack = lack, lack_of_workers(client)
            if lack and not before:
                notify(lack)
        else:
            blocks, fading, is_valid, caught = future.result()
            running.remove(future)
            future.release()
            for warning in caught:
                _notices.warn(warning)
            whole = (block for piece in fading for block in fader.add(piece))
            for place, made in [*blocks, *((p.place, tiled.outputs(p, targets)) for p in whole)]:
                for kind, target in targets.items():
                    target[place] = made[kind]
            done, any_valid = done + 1, any_valid or is_valid
        settings.progress(done / len(tasks))
    if not any_valid:
        raise nothing_valid()
