"""The result in one window of an image, read from no more of it than that needs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._filters.across.time_windows import windows_for
from .._run.across import joined_axes
from .._run.layout import Source
from .._run.recipe import Recipe, with_channels
from .._run.result import Collector, Result
from .._settings import Settings
from . import eager
from .tasks import part_of
from .tiles import Box, alignment_of, with_overlap


def narrowed(recipe: Recipe, source: Source, window: Box) -> Recipe:
    """The recipe for the channels that lie in the window."""
    if len(recipe.models) == 1:
        return recipe
    channels = window[source.layout.axes.index("C")]
    return with_channels(recipe, range(len(recipe.models))[channels])


def denoise_window(
    source: Source, recipe: Recipe, window: Box, overlap: Sequence[int], settings: Settings
) -> Result:
    """Solve the window with ``overlap`` around it, to agree with the whole image's result.

    With ``across``, the other frames that its own are solved with are read too.
    """
    layout = source.layout
    core = tuple(window[axis] for axis in layout.spatial)
    aligned, _ = with_overlap(core, overlap, layout.frame_shape, alignment_of(recipe, layout))
    outer = [box if extra else own for box, own, extra in zip(aligned, core, overlap, strict=True)]
    boxes: list[Any] = list(layout.within(window, outer))
    chosen = {}
    for axis in joined_axes(layout, recipe):
        boxes[axis], chosen[axis] = windows_for(layout.shape[axis], window[axis])
    read = tuple(boxes)
    part = (
        source
        if all(s == slice(0, n) for s, n in zip(read, layout.shape, strict=True))
        else part_of(source, read)
    )
    collector = Collector(part, narrowed(recipe, source, read))
    eager.run(collector, eager.working_budget(part, recipe, None), settings, chosen)
    result = collector.result()
    inner = tuple(
        slice(w.start - r.start, w.stop - r.start) for w, r in zip(window, read, strict=True)
    )

    def cut(array: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(array[inner])

    parts = {name: cut(array) for name, array in result.components.items()}
    return replace(
        result,
        image=cut(result.image),
        residual=cut(result.residual),
        components=parts,
        recipe=recipe,
    )
