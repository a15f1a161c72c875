"""The means of an image's regions, on the input and on the result, as one table."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from napari.layers import Labels, Shapes

from ..._run.progress import Progress, settings_for
from ..layer_tools.provenance import pixels_of
from ..runs.report import labels_of
from . import boxes
from .means import means_of
from .regions import Region, region_finder
from .subjects import Subject


class Channel(NamedTuple):
    name: str
    subject: Subject
    number: int
    """Along its layer's C axis, or 0."""


@dataclass(frozen=True, eq=False)
class Measurement:
    """The arrays are (regions, channels, time points), with NaN where there is no mean."""

    regions: list[Region]
    channels: list[Channel]
    times: np.ndarray
    time_label: str
    pixels: np.ndarray
    inputs: np.ndarray
    results: np.ndarray

    @property
    def has_results(self) -> bool:
        return any(channel.subject.outcome for channel in self.channels)

    @property
    def channel_labels(self) -> list[str]:
        """Shorter than their names, which all start with the image's."""
        layers = list(dict.fromkeys(channel.subject.layer for channel in self.channels))
        is_split = len(layers) == len(self.channels)
        return labels_of(layers) if is_split else [channel.name for channel in self.channels]

    @property
    def header(self) -> list[str]:
        names = ["region", "channel", self.time_label, "pixels", "input", "result"]
        return names if self.has_results else names[:-1]

    def row(self, number: int) -> list[object]:
        """Time runs fastest, and then the channels."""
        at = region, channel, time = np.unravel_index(number, self.inputs.shape)
        names = [self.regions[region].name, self.channels[channel].name]
        means = [self.inputs[at], self.results[at]] if self.has_results else [self.inputs[at]]
        return [*names, self.times[time], self.pixels[at], *means]

    def rows(self) -> Iterator[list[object]]:
        return map(self.row, range(self.inputs.size))

    def remarks(self) -> list[str]:
        """Why cells are empty, and what else the numbers do not show."""
        lines = []
        if outside := [it for it in self.regions if not it.patches]:
            lines.append(f"Outside the image: {_listed(outside)}.")
        if tracked := [it for it in self.regions if it.is_tracked]:
            lines.append(
                "Drawn in several time points or channels, and measured only where drawn: "
                f"{_listed(tracked)}."
            )
        if not self.has_results:
            lines.append("This layer has no result that is up to date, so it alone is measured.")
        elif (np.isnan(self.results) & ~np.isnan(self.inputs)).any():
            lines.append("A mean is left out where no result covers the whole region.")
        if "S" in self.channels[0].subject.layout.axes:
            lines.append("The colours are averaged.")
        return lines


def _listed(regions: Sequence[Region]) -> str:
    names = ", ".join(region.name for region in regions[:3])
    return f"{names} and {len(regions) - 3} more" if regions[3:] else names


def _times(subject: Subject) -> tuple[np.ndarray, str]:
    """In the layer's unit of time, or else as indices."""
    layer, layout = subject.layer, subject.layout
    axes = [axis for axis, letter in enumerate(layout.axes) if letter == "T"]
    indices = np.arange(np.prod([layout.shape[axis] for axis in axes], dtype=int))
    if len(axes) != 1 or not layer.units[axes[0]].is_compatible_with("s"):
        return indices, "time point"
    times = layer.translate[axes[0]] + layer.scale[axes[0]] * indices
    return np.array([float(f"{time:.12g}") for time in times]), f"time ({layer.units[axes[0]]:~P})"


def _channels(subject: Subject) -> list[Channel]:
    return [Channel(name, subject, number) for number, name in enumerate(subject.channel_names)]


def measurer(
    subjects: Sequence[Subject], drawn: Labels | Shapes
) -> Callable[[Progress], Measurement]:
    """For the layers of one image. What it returns may run in the background."""
    layout = subjects[0].layout
    find_regions = region_finder(drawn, subjects[0].layer, layout)
    channels = [channel for subject in subjects for channel in _channels(subject)]
    arrays = [pixels_of(subject.layer) for subject in subjects]
    times, nothing = _times(subjects[0]), f"“{drawn.name}” is empty. Draw a region in it first."
    missed = f"Nothing in “{drawn.name}” lies on “{subjects[0].layer.name}”. Draw on that image."

    def measure(progress: Progress) -> Measurement:
        whole = settings_for(1, progress)
        regions = find_regions(whole.part(0, 0.1).progress)
        if not any(region.patches for region in regions):
            raise ValueError(missed if regions else nothing)
        pixels, inputs, results = [], [], []
        for number, (subject, array) in enumerate(zip(subjects, arrays, strict=True)):
            part = whole.part(0.1, 1).part(number / len(subjects), (number + 1) / len(subjects))
            window, report = boxes.whole(layout.shape), part.part(0, 0.7).progress
            before = means_of(array, window, regions, layout, report)
            after = np.full_like(before.values, np.nan)
            if outcome := subject.outcome:
                report = part.part(0.7, 1).progress
                after = means_of(outcome.image, outcome.window, regions, layout, report).values
            pixels.append(before.pixels)
            inputs.append(before.values)
            results.append(after)
        joined = (np.concatenate(its, axis=1) for its in (pixels, inputs, results))
        return Measurement(regions, channels, *times, *joined)

    return measure
