"""Runs a recipe as a dask graph with one task for each block."""

import sys
import threading
import warnings
from dataclasses import dataclass, replace
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer

from .._files.stores import guarded
from .._pipeline.layout import Array, Source
from .._pipeline.recipe import Recipe
from .._pipeline.run import output_type
from .._settings import Settings
from . import cluster, notices
from .blocks import Job
from .tiles import grown

_USUAL_BUDGET = 1 << 30
_INPUTS = ("array", "mask", "weight_map")

# Outside a cluster one tile is solved at a time, on all cores. Dask's threads would otherwise
# multiply the memory, and a budget split among them would waste more on overlaps.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class _Task:
    job: Job
    workers: int
    array: Array | None
    mask: Array | None
    weight_map: Array | None
    """Each where a task reads it itself, and None where it is absent or dask hands it over."""
    handed: tuple[str, ...]

    def __call__(self, *handed: np.ndarray, block_info: dict[Any, Any]) -> np.ndarray:
        place = tuple(slice(*ends) for ends in block_info[None]["array-location"])
        if cluster.is_on_worker():
            with notices.collected() as caught:
                block = self._solve(place, list(handed), cluster.ALONE)
            for warning in caught:  # Else only the worker's log would have it.
                sys.modules["distributed"].warn(str(warning), type(warning))
            return block
        with _one_at_a_time:
            return self._solve(place, list(handed), Settings(workers=self.workers))

    def _solve(
        self, place: tuple[slice, ...], handed: list[np.ndarray], settings: Settings
    ) -> np.ndarray:
        window = self.job.window(place)
        parts: dict[str, Any] = dict(zip(self.handed, handed, strict=True))
        for name in _INPUTS:
            if (whole := getattr(self, name)) is not None:
                parts[name] = np.asarray(whole[window])
        return np.ascontiguousarray(self.job.solve(place, settings=settings, **parts).output())


def _windows(array: da.Array, job: Job, chunks: tuple) -> da.Array:
    """A dask array whose blocks are the job's windows."""
    tiling, sizes = job.tiling, list(chunks)
    for axis, size, step, extra in zip(
        job.layout.spatial, tiling.shape, tiling.core, tiling.overlap, strict=True
    ):
        spans = [
            grown((slice(at, at + step),), [extra], [size], 1)[0][0] for at in range(0, size, step)
        ]
        array = da.concatenate([array[(*[slice(None)] * axis, span)] for span in spans], axis)
        sizes[axis] = tuple(span.stop - span.start for span in spans)
    return array.rechunk(tuple(sizes), method="tasks")


def _portable(array: Array) -> Array:
    """The array with any zarr store on a disk `guarded`, also where dask reads from one."""
    if not isinstance(array, da.Array):
        return guarded(array)
    graph = array.dask
    layers = {
        name: {name: guarded(layer[name])}
        for name, layer in graph.layers.items()
        if isinstance(layer, MaterializedLayer) and name in layer  # Where from_array keeps it.
    }
    whole = HighLevelGraph({**graph.layers, **layers}, graph.dependencies)
    return da.Array(whole, array.name, array.chunks, meta=array._meta)


def denoised(
    source: Source, recipe: Recipe, memory: int | str | None, settings: Settings
) -> da.Array:
    """The result as a dask array whose chunks are the blocks."""
    source = replace(source, **{name: _portable(getattr(source, name)) for name in _INPUTS})
    array, client = source.array, cluster.active_client()
    if lack := client and cluster.lack_of_workers(client):
        warnings.warn(lack, stacklevel=3)
    budget, own_chunks = cluster.task_budget(memory, client), None
    if memory is None and not any(model._obstacle_to_tiling() for model in recipe.models):
        budget = min(budget, _USUAL_BUDGET)
        if sizes := getattr(array, "chunksize", None) or getattr(array, "chunks", None):
            own_chunks = tuple(sizes[axis] for axis in source.layout.spatial)
    job = Job.of(source, recipe, budget, settings, own_chunks)
    chunks = da.core.normalize_chunks(job.cores, source.layout.shape)
    inputs = {name: getattr(source, name) for name in _INPUTS}
    for name, whole in inputs.items():
        if isinstance(whole, np.ndarray) and client:  # Else every task would carry all of it.
            inputs[name] = da.from_array(whole, chunks=chunks, name=False)
    # Any other array is read by the task itself, so that dask holds no neighbours in memory.
    handed = {n: _windows(a, job, chunks) for n, a in inputs.items() if isinstance(a, da.Array)}
    own = {name: None if name in handed else whole for name, whole in inputs.items()}
    dtype = output_type(array.dtype, recipe)
    return da.map_blocks(
        _Task(job, settings.workers, handed=tuple(handed), **own),
        *handed.values(),
        chunks=chunks,
        dtype=dtype,
        meta=np.empty((0,) * len(chunks), dtype),
        name=f"denoise-{uuid4().hex}",
    )
