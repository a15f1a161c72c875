"""Runs a recipe on a whole image now, into memory."""

from collections.abc import Mapping, Sequence
from math import prod

from .._filters.across.time_windows import Window
from .._messages import Message, Setting
from .._models.interface import traits
from .._run.layout import SPATIAL, Source
from .._run.recipe import Recipe
from .._run.result import Collector, float_type, output_type
from .._settings import Settings
from .._sizes import format_bytes
from .tasks import TiledRun
from .tiles import bytes_for, memory_budget


def working_budget(source: Source, recipe: Recipe, memory: int | str | None) -> int:
    """The bytes that solving may take. By default, what is free once the result has its room."""
    if memory is not None:
        return memory_budget(memory)
    layout, dtype = source.layout, source.array.dtype
    parts = 2 * any(traits(model).parts for model in recipe.models)
    parts += bool(recipe.blurs)
    held = prod(layout.shape) * (
        output_type(dtype, recipe).itemsize + (1 + parts) * float_type(dtype).itemsize
    )
    free = memory_budget(None, held + bytes_for(source, recipe) * prod(layout.frame_shape))
    if held > free:
        cause = (
            f"The result and residual of this image need {format_bytes(held)} of memory, and "
            f"{format_bytes(free)} can be spared."
        )
        raise MemoryError(Message(cause, (Setting("lazy"), "."), kind="system"))
    return max(free - held, free // 4)


def run(
    collector: Collector,
    budget: int,
    settings: Settings,
    chosen: Mapping[int, Sequence[Window]] | None = None,
) -> None:
    """Solve the collector's source into it: all, or the ``chosen`` windows of a series."""
    source, layout = collector.source, collector.source.layout
    tiled = TiledRun.of(source, collector.recipe, budget, settings.part(0, 0), multiple=1)
    for piece in tiled.run(source, tiled.tasks(chosen), settings):
        if piece.frame and piece.solution:
            index = (
                part if a in SPATIAL else slice(layout.samples) if a == "S" else part.start
                for a, part in zip(layout.axes, piece.place, strict=True)
            )
            collector.add(tuple(index), piece.frame, piece.solution)
        del piece  # Else it would stay while the next task is solved.
