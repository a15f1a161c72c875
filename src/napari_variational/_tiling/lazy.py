"""Runs a recipe as a dask graph with one task for each of the run's."""

import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, product
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer

from .. import _notices
from .._files.stores import checked_array
from .._filters.across.time_windows import OVERLAP
from .._models.interface import obstacle_to_tiling
from .._run.layout import PER_PIXEL, Array, Source
from .._run.recipe import Recipe
from .._run.result import output_type
from .._settings import Settings
from . import cluster
from .crossfade import Fader, Piece
from .tasks import Task, TiledRun, read_by
from .tiles import Box

_USUAL_BUDGET = 1 << 30

# Outside a cluster one tile is solved at a time, on all cores. Dask's threads would otherwise
# multiply the memory, and a budget split among them would waste more on overlaps.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class _Task:
    tiled: TiledRun
    workers: int
    array: Array | None
    mask: Array | None
    weight_map: Array | None
    noise_map: Array | None
    """Each where a task reads it itself, and None where it is absent or dask hands it over."""
    handed: tuple[str, ...]

    def __call__(self, *handed: np.ndarray, block_info: dict[Any, Any]) -> Any:
        """A block of the result, or with ``across`` the pieces that blocks are made from."""
        numbers = block_info[None]["chunk-location"]
        task = tuple(along[i] for along, i in zip(self.tiled.windows(), numbers, strict=True))
        if cluster.is_on_worker():
            with _forwarding_warnings():
                return self._solve(task, handed, cluster.ALONE)
        with _one_at_a_time:
            return self._solve(task, handed, Settings(workers=self.workers))

    def _solve(self, task: Task, handed: Sequence[np.ndarray], settings: Settings) -> Any:
        parts: dict[str, Any] = {"mask": None, **dict(zip(self.handed, handed, strict=True))}
        for name in PER_PIXEL:
            if (whole := getattr(self, name)) is not None:
                parts[name] = np.asarray(whole[read_by(task)])
        part = Source(layout=replace(self.tiled.layout, shape=parts["array"].shape), **parts)
        pieces = self.tiled.solve(task, part, settings)
        return pieces if self.tiled.joined else np.ascontiguousarray(_image(self.tiled, pieces[0]))


@contextmanager
def _forwarding_warnings() -> Iterator[None]:
    """Else only a worker's log would have them."""
    with _notices.collected() as caught:
        yield
    for warning in caught:
        sys.modules["distributed"].warn(str(warning), type(warning))


def _image(tiled: TiledRun, piece: Piece) -> np.ndarray:
    return tiled.outputs(piece, ["image"])["image"]


def _chunk(tiled: TiledRun, box: Box, dtype: np.dtype, *solved: list[Piece]) -> np.ndarray:
    """The result in ``box``, from the windows that have a share in it."""
    chunk, fader = np.empty([part.stop - part.start for part in box], dtype), Fader()
    with _forwarding_warnings() if cluster.is_on_worker() else nullcontext():
        for piece in chain(*solved):
            pairs = list(zip(piece.place, box, strict=True))
            if all(b.start <= p.start < b.stop for p, b in pairs):
                for whole in fader.add(piece):
                    within = (slice(p.start - b.start, p.stop - b.start) for p, b in pairs)
                    chunk[*within] = _image(tiled, whole)
    return chunk


def _faded(solved: da.Array, tiled: TiledRun, dtype: np.dtype) -> da.Array:
    """Chunks as long as a fade, so that each waits for as few windows as it can."""
    sizes = [OVERLAP if axis in tiled.joined else core for axis, core in enumerate(tiled.cores)]
    along = []
    for length, size, windows in zip(tiled.layout.shape, sizes, tiled.windows(), strict=True):
        boxes = [slice(at, min(at + size, length)) for at in range(0, length, size)]
        givers: list[list[int]] = [[] for _ in boxes]
        for number, window in enumerate(windows):
            for i in range(window.given.start // size, -(-window.given.stop // size)):
                givers[i].append(number)
        along.append(list(zip(range(len(boxes)), boxes, givers, strict=True)))
    name, layer = f"{solved.name}-faded", {}
    for choice in product(*along):
        numbers, box, needed = zip(*choice, strict=True)
        keys = ((solved.name, *at) for at in product(*needed))
        layer[name, *numbers] = (partial(_chunk, tiled, box, dtype), *keys)
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[solved])
    return da.Array(graph, name, tuple(sizes), shape=tiled.layout.shape, dtype=dtype)


def _windows(array: da.Array, tiled: TiledRun) -> da.Array:
    """A dask array whose blocks are what the run's tasks read."""
    sizes = []
    for axis, windows in enumerate(tiled.windows()):
        sizes.append(tuple(window.read.stop - window.read.start for window in windows))
        if sum(sizes[-1]) > array.shape[axis]:
            array = da.concatenate([array[*[slice(None)] * axis, w.read] for w in windows], axis)
    return array.rechunk(tuple(sizes), method="tasks")


def _portable(array: Array) -> Array:
    """The array with any zarr store on a disk `checked_array`, also where dask reads from one."""
    if not isinstance(array, da.Array):
        return checked_array(array)
    graph = array.dask
    layers = {
        name: {name: checked_array(layer[name])}
        for name, layer in graph.layers.items()
        if isinstance(layer, MaterializedLayer) and name in layer  # Where from_array keeps it.
    }
    whole = HighLevelGraph({**graph.layers, **layers}, graph.dependencies)
    return da.Array(whole, array.name, array.chunks, meta=array._meta)


def denoised(
    source: Source, recipe: Recipe, memory: int | str | None, settings: Settings
) -> da.Array:
    """The result as a dask array whose chunks are the blocks."""
    source = source.with_arrays(_portable)
    array, client = source.array, cluster.active_client()
    if lack := client and cluster.lack_of_workers(client):
        _notices.warn(lack, stacklevel=3)
    budget, own_chunks = cluster.task_budget(memory, client), None
    if memory is None and not any(obstacle_to_tiling(model) for model in recipe.models):
        budget = min(budget, _USUAL_BUDGET)
        if sizes := getattr(array, "chunksize", None) or getattr(array, "chunks", None):
            own_chunks = tuple(sizes[axis] for axis in source.layout.spatial)
    tiled = TiledRun.of(source, recipe, budget, settings, own_chunks)
    chunks = tuple(tuple(w.given.stop - w.given.start for w in along) for along in tiled.windows())
    inputs = {name: getattr(source, name) for name in PER_PIXEL}
    for name, whole in inputs.items():
        if isinstance(whole, np.ndarray) and client:  # Else every task would carry all of it.
            inputs[name] = da.from_array(whole, chunks=tiled.cores, name=False)
    # Any other array is read by the task itself, so that dask holds no neighbours in memory.
    handed = {n: _windows(a, tiled) for n, a in inputs.items() if isinstance(a, da.Array)}
    own = {name: None if name in handed else whole for name, whole in inputs.items()}
    dtype = output_type(array.dtype, recipe)
    solved = da.map_blocks(
        _Task(tiled, settings.workers, handed=tuple(handed), **own),
        *handed.values(),
        chunks=chunks,
        dtype=dtype,
        meta=np.empty((0,) * len(chunks), dtype),
        name=f"denoise-{uuid4().hex}",
    )
    return _faded(solved, tiled, dtype) if tiled.joined else solved
