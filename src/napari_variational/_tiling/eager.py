"""Runs a recipe on a whole image now, frame by frame and if need be tile by tile."""

from dataclasses import replace
from math import prod

from dask.utils import format_bytes

from .._kernels.threads import parallel_map
from .._pipeline.layout import Index, Source
from .._pipeline.recipe import Recipe
from .._pipeline.run import Collector, float_type, output_type, solve_frame
from .._settings import Settings
from .tiles import Box, alignment_of, bytes_for, grown, memory_budget, plan_tiles

_SMALL_FRAME = 1 << 17  # Pixels. Threads gain more on separate frames than within so small a one.


def working_budget(source: Source, recipe: Recipe, memory: int | str | None) -> int:
    """The bytes that solving may take. By default, what is free once the result has its room."""
    if memory is not None:
        return memory_budget(memory)
    layout, dtype = source.layout, source.array.dtype
    parts = 2 * any(model._parts for model in recipe.models)
    held = prod(layout.shape) * (
        output_type(dtype, recipe).itemsize + (1 + parts) * float_type(dtype).itemsize
    )
    free = memory_budget(None, held + bytes_for(source, recipe) * prod(layout.frame_shape))
    if held > free:
        raise MemoryError(
            f"The result and residual of this image need {format_bytes(held)} of memory, and "
            f"{format_bytes(free)} can be spared. Use denoise_lazy, or the command line."
        )
    return max(free - held, free // 4)


def run(collector: Collector, budget: int, settings: Settings) -> None:
    """Solve every frame of the collector's source into it."""
    source, recipe, layout = collector.source, collector.recipe, collector.source.layout
    tiling = plan_tiles(source, recipe, budget, settings.part(0, 0))
    alignment = alignment_of(recipe, layout)
    jobs = [
        (channel, index, core)
        for channel in range(layout.size("C"))
        for index in layout.indices(channel)
        for core in tiling.cores()
    ]
    together = (
        settings.workers
        if len(jobs) > 1 and tiling.largest < _SMALL_FRAME and tiling.core == tiling.shape
        else 1
    )
    each = replace(settings, workers=1 if together > 1 else settings.workers)

    def solve(number: int, channel: int, index: Index, core: Box) -> tuple | None:
        outer, inner = grown(core, tiling.overlap, tiling.shape, alignment)
        frame = source.frame(layout.within(index, outer))
        if frame is None:
            return None
        part = each.part(number / len(jobs), (number + 1) / len(jobs))
        return layout.within(index, core), frame, solve_frame(frame, recipe, channel, part), inner

    batch = 1 if together == 1 else 4 * together
    for first in range(0, len(jobs), batch):
        numbers = range(first, min(first + batch, len(jobs)))
        for finished in filter(None, parallel_map(lambda n: solve(n, *jobs[n]), numbers, together)):
            collector.add(*finished)
            del finished
