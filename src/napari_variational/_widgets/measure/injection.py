"""Adds a step to a region, and says what share of it a result's recipe keeps."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod

import numpy as np

from ... import _notices
from ..._noise.description import law_of
from ..._run.layout import Layout
from ..._run.progress import Progress
from ..._run.recipe import Recipe, channel_of
from ..._share_kept import share_kept
from ..._tiling.tiles import Box
from . import boxes
from .regions import Region
from .table import Measurement

_LARGEST_WHOLE = 1 << 25  # Pixels. Of a larger image, only the step's surroundings are read.
_SURROUNDINGS = {"T": 16, "Z": 32, "Y": 128, "X": 128}


@dataclass(frozen=True)
class Step:
    """The region, the channel and the first time point count as in a `Measurement`."""

    region: int
    channel: int
    start: int = 0
    duration: int = 1
    height: float | None = None
    """In the image's units. None is the noise's σ at the region's brightness."""


def _extent(step: Step, layout: Layout, channel: int) -> Box:
    """The step's time points and channel, and all of space."""
    box = list(boxes.whole(layout.shape))
    times = [axis for axis, letter in enumerate(layout.axes) if letter == "T"]
    starts = np.unravel_index(step.start, [layout.shape[axis] for axis in times]) if times else ()
    for axis, start in zip(times, map(int, starts), strict=True):
        length = step.duration if axis == times[-1] else 1
        box[axis] = slice(start, min(start + length, layout.shape[axis]))
    if "C" in layout.axes:
        box[layout.axes.index("C")] = slice(channel, channel + 1)
    return tuple(box)


def _surroundings(box: Box, layout: Layout) -> Box:
    if prod(layout.shape) <= _LARGEST_WHOLE:
        return boxes.whole(layout.shape)
    margins = (_SURROUNDINGS.get(a, n) for a, n in zip(layout.axes, layout.shape, strict=True))
    return tuple(
        slice(max(part.start - margin, 0), min(part.stop + margin, size))
        for part, margin, size in zip(box, margins, layout.shape, strict=True)
    )


def _signal(region: Region, extent: Box, layout: Layout) -> tuple[np.ndarray, Box]:
    """1 in the region within ``extent``, and the box of the image that this array stands for."""
    parts = [(it, box) for it in region.patches if (box := boxes.overlap(it.box, extent))]
    around = _surroundings(boxes.hull([box for _, box in parts]), layout)
    signal = np.zeros(boxes.sides(around), np.float32)
    for patch, box in parts:
        signal[boxes.within(box, around)] += patch.inside[boxes.within(box, patch.box)]
    return signal, around


def _sigma(recipe: Recipe, channel: int, level: float) -> float:
    noise = channel_of(recipe, channel)[1]
    variance = float(law_of(noise).at(np.array([level]))[0]) if noise else 0.0
    if not variance > 0:
        raise ValueError("This result's recipe has no noise to go by. Type the step's height.")
    return float(f"{variance**0.5:.3g}")


def _when(extent: Box, layout: Layout, start: int) -> str:
    if "T" not in layout.axes:
        return ""
    count = boxes.sides(extent)[layout.axes.rindex("T")]
    if count == 1:
        return f", in time point {start} alone"
    return f", in time points {start} to {start + count - 1}"


def inject(measurement: Measurement, step: Step, progress: Progress) -> str:
    """Run `share_kept` on the input with the result's recipe, and tell the outcome in words."""
    region, channel = measurement.regions[step.region], measurement.channels[step.channel]
    outcome, layout = channel.subject.outcome, channel.subject.layout
    at = step.region, step.channel, step.start
    if outcome is None:
        raise ValueError(f"“{channel.name}” has no result to test. Denoise it first.")
    if not measurement.pixels[at]:
        raise ValueError(
            f"“{region.name}” covers no valid pixel here. Choose another region or time point."
        )
    if step.height is not None and not (step.height and np.isfinite(step.height)):
        raise ValueError(f"The step's height is {step.height:g}. Type another, or leave it empty.")
    height = step.height or _sigma(outcome.recipe, channel.number, measurement.inputs[at])
    extent = _extent(step, layout, channel.number)
    signal, around = _signal(region, extent, layout)
    source = outcome.read_source().with_arrays(lambda array: array[around])
    with _notices.ignored():  # The run has reported them.
        share = share_kept(
            source.array,
            height * signal,
            outcome.recipe,
            axes=layout.axes,
            spacing=layout.spacing,
            mask=source.mask,
            weight_map=source.weight_map,
            noise_map=source.noise_map,
            progress=progress,
        )
    size = f"{height:g}" if step.height else f"{height:g}, the noise's σ there,"
    words = (
        f"{100 * share:.0f} % was kept. A step of {size} was added to the "
        f"{measurement.pixels[at]} pixels of “{region.name}” in “{channel.name}”"
        f"{_when(extent, layout, step.start)}. With the result's own recipe, the region's mean "
        f"changed by {share * height:.3g}."
    )
    if outcome.recipe.blurs:
        words += " The step was not blurred first, so deconvolution can give more than 100 %."
    return words
