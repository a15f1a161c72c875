"""Runs a recipe as a dask graph with one task for each tile."""

from __future__ import annotations

import sys
import threading
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np

from .._pipeline.layout import SPATIAL, Array, Layout, Source
from .._pipeline.recipe import Recipe
from .._pipeline.run import Collector, output_type, solve_frame
from .._solvers.job import Settings
from .tiles import Box, Tiling, grown, memory_budget, plan_tiles

CHUNK_MULTIPLE = 16
"""Tiles are multiples of this, so that a file's own tiles or chunks can divide them."""

_LARGEST_DEFAULT = 1 << 30

# Outside a cluster one tile is solved at a time, on all cores. Dask's threads would otherwise
# multiply the memory, and a budget split among them would waste more on overlaps.
_one_at_a_time = threading.Lock()


def _client() -> Any:
    """The active ``dask.distributed`` client, if any."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].get_client()
    except ValueError:
        return None


def _is_on_worker() -> bool:
    worker = sys.modules.get("distributed.worker")
    return worker is not None and hasattr(worker.thread_state, "execution_state")


def task_budget(memory: int | str | None) -> int:
    """The bytes for one tile: as given, or what suits the cluster's workers or this machine."""
    if memory is not None:
        return memory_budget(memory)
    client = _client()
    workers = client.scheduler_info()["workers"].values() if client else []
    shares = [w["memory_limit"] // (2 * w["nthreads"]) for w in workers if w["memory_limit"]]
    return min(_LARGEST_DEFAULT, *(shares or [memory_budget(None)]))


@dataclass(frozen=True)
class _Tile:
    """The task for one block of the result."""

    recipe: Recipe
    layout: Layout
    tiling: Tiling
    workers: int
    array: Array | None
    mask: Array | None
    """The image and mask where a task reads them itself, and None where dask hands them over."""

    def __call__(self, *handed: np.ndarray, block_info: dict[Any, Any]) -> np.ndarray:
        place = [slice(*ends) for ends in block_info[None]["array-location"]]
        # A cluster's worker already runs as many tasks as it has cores.
        on_worker = _is_on_worker()
        with nullcontext() if on_worker else _one_at_a_time:
            return self._solve(place, list(handed), 1 if on_worker else self.workers)

    def _solve(self, place: list[slice], handed: list[np.ndarray], workers: int) -> np.ndarray:
        layout = self.layout
        core = tuple(place[axis] for axis in layout.spatial)
        outer, inner = grown(core, self.tiling.overlap, self.tiling.shape, 1)
        window = layout.within(tuple(place), outer)
        array = handed.pop(0) if self.array is None else np.asarray(self.array[window])
        mask = handed.pop(0) if handed else None if self.mask is None else np.asarray(self.mask[window])
        part = replace(layout, shape=array.shape)
        kept = array[layout.within((slice(None),) * array.ndim, inner)]
        collector = Collector(Source(kept, replace(layout, shape=kept.shape), None), self.recipe, False)
        index = next(part.indices(0))
        frame = Source(array, part, mask).frame(index)
        if frame is not None:
            channel = place[layout.axes.index("C")].start if "C" in layout.axes else 0
            solution = solve_frame(frame, self.recipe, channel, Settings(workers=workers))
            collector.add(index, frame, solution, inner)
            collector.warn_unless_converged()
        return np.ascontiguousarray(collector.output())


def _with_overlaps(array: da.Array, layout: Layout, tiling: Tiling, chunks: tuple) -> da.Array:
    """A dask array whose blocks are the tiles, overlap included."""
    for axis, size, step, extra in zip(layout.spatial, tiling.shape, tiling.core, tiling.overlap, strict=True):
        boxes: list[Box] = [grown((slice(at, at + step),), [extra], [size], 1)[0] for at in range(0, size, step)]
        array = da.concatenate([array[(slice(None),) * axis + box] for box in boxes], axis)
        chunks = (*chunks[:axis], tuple(box.stop - box.start for (box,) in boxes), *chunks[axis + 1 :])
    return array.rechunk(chunks, method="tasks")


def denoised(source: Source, recipe: Recipe, memory: int | str | None, settings: Settings) -> da.Array:
    """The result as a dask array whose chunks are the tiles' cores."""
    layout = source.layout
    tiling = plan_tiles(source, recipe, task_budget(memory), settings, CHUNK_MULTIPLE)
    cores = iter(tiling.core)
    sizes = [next(cores) if a in SPATIAL else -1 if a == "S" else 1 for a in layout.axes]
    chunks = da.core.normalize_chunks(tuple(sizes), layout.shape)
    array, mask = source.array, source.mask
    if isinstance(array, np.ndarray) and _client():  # Else every task would carry all of it.
        array = da.from_array(array, chunks=chunks, name=False)
    # Any other array is read by the task itself, so that dask holds no neighbours in memory.
    handed = [_with_overlaps(a, layout, tiling, chunks) for a in (array, mask) if isinstance(a, da.Array)]
    own = [None if isinstance(a, da.Array) else a for a in (array, mask)]
    dtype = output_type(array.dtype, recipe)
    return da.map_blocks(
        _Tile(recipe, layout, tiling, settings.workers, *own),
        *handed,
        chunks=chunks,
        dtype=dtype,
        meta=np.empty((0,) * array.ndim, dtype),
        name=f"denoise-{uuid4().hex}",
    )
