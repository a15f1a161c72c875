"""Each region's mean in each time point and channel of an array."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._run.layout import Array, Layout
from ..._run.progress import Progress
from ..._tiling.tiles import Box
from . import boxes
from .regions import Region


class Means(NamedTuple):
    """Both are (regions, channels, time points)."""

    values: np.ndarray
    """NaN where no pixel counts."""
    pixels: np.ndarray
    """How many counted. NaN and infinity do not."""


def means_of(
    array: Array, window: Box, regions: Sequence[Region], layout: Layout, progress: Progress
) -> Means:
    """For an array that holds a ``window`` of the image. It is read once, a piece at a time.

    A region that the window cuts through has no mean, since that of a part would mislead.
    """
    apart = [axis for axis, letter in enumerate(layout.axes) if letter in "TC"]
    summed = tuple(axis for axis in range(len(layout.axes)) if axis not in apart)
    shape = [size if axis in apart else 1 for axis, size in enumerate(layout.shape)]
    sums, counts = np.zeros((len(regions), *shape)), np.zeros((len(regions), *shape), int)
    patches = [
        (number, patch)
        for number, region in enumerate(regions)
        if all(_holds(window, patch.box, summed) for patch in region.patches)
        for patch in region.patches
    ]
    needed = patches and boxes.overlap(boxes.hull([patch.box for _, patch in patches]), window)
    pieces = list(boxes.pieces(needed)) if needed else []
    for done, piece in enumerate(pieces):
        block = np.asarray(array[boxes.within(piece, window)])
        for rank, (number, patch) in enumerate(patches):
            progress((done + rank / len(patches)) / len(pieces))
            if common := boxes.overlap(patch.box, piece):
                values = block[boxes.within(common, piece)]
                valid = patch.inside[boxes.within(common, patch.box)] & np.isfinite(values)
                at = [part if axis in apart else slice(1) for axis, part in enumerate(common)]
                sums[number, *at] += values.sum(summed, float, keepdims=True, where=valid)
                counts[number, *at] += valid.sum(summed, keepdims=True)
    means = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
    return Means(_by_channel(means, layout), _by_channel(counts // layout.samples, layout))


def _holds(window: Box, box: Box, axes: Sequence[int]) -> bool:
    return all(window[a].start <= box[a].start and box[a].stop <= window[a].stop for a in axes)


def _by_channel(values: np.ndarray, layout: Layout) -> np.ndarray:
    """From (regions, *the image's axes) to (regions, channels, time points)."""
    if "C" in layout.axes:
        values = np.moveaxis(values, 1 + layout.axes.index("C"), 1)
    return values.reshape(len(values), layout.size("C"), -1)
