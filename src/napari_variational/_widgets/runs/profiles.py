"""The original and the result along a line, or through time in a region."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Shapes

from ..._tiling.tiles import Box
from ..layer_tools import regions, viewport
from ..layer_tools.axes import to_world
from .history import Record


class Profile(NamedTuple):
    label: str
    places: np.ndarray
    original: np.ndarray
    denoised: np.ndarray


def _pair(record: Record, box: list[slice]) -> tuple[np.ndarray, np.ndarray]:
    """Both arrays in a box of the source that the result covers, as means over any colours."""
    window = record.findings.window
    inner = (slice(b.start - w.start, b.stop - w.start) for b, w in zip(box, window, strict=True))
    original = np.asarray(record.findings.inputs.pixels[tuple(box)], float)
    denoised = np.asarray(record.result.image[tuple(inner)], float)
    return (original.mean(-1), denoised.mean(-1)) if record.source.rgb else (original, denoised)


def _overlap(box: list[slice], window: Box) -> list[slice] | None:
    parts = [
        slice(max(b.start, w.start), min(b.stop, w.stop)) for b, w in zip(box, window, strict=True)
    ]
    return parts if all(part.start < part.stop for part in parts) else None


def _unit(record: Record, axis: int, fallback: str) -> str:
    unit = record.source.units[axis]
    return fallback if unit == "pixel" else f"{unit:~P}"


def along_line(viewer: Any, record: Record, drawn: Shapes) -> Callable[[], Profile | None]:
    """For the last shape, in the slice on screen. What it returns may run in the background."""
    source, layout, window = record.source, record.findings.inputs.layout, record.findings.window
    box = list(viewport.scope_window(viewer, source, layout, "current slice"))
    corners, plane = (
        regions.outlines_on(drawn, source)[-1],
        slice(source.ndim - drawn.ndim, source.ndim),
    )
    walked = np.r_[0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum()]
    steps = np.linspace(0, walked[-1], min(round(walked[-1]), 20_000) + 1)
    path = np.transpose([np.interp(steps, walked, along) for along in corners.T])
    moves = np.diff(path, axis=0) @ to_world(source)[plane, plane].T
    distances = np.r_[0, np.linalg.norm(moves, axis=1).cumsum()]
    pixels = np.rint(path).astype(int)  # The nearest, since interpolation would hide noise.
    box[plane] = map(slice, pixels.min(axis=0), pixels.max(axis=0) + 1)
    unit = _unit(record, viewport.displayed_axes(viewer, source)[-1], "pixels")
    label = f"distance along the line ({unit})"

    def measure() -> Profile | None:
        if (part := _overlap(box, window)) is None:
            return None
        at = pixels - [side.start for side in part[plane]]
        is_inside = ((at >= 0) & (at < viewport.shape_of(tuple(part[plane])))).all(axis=1)
        planes = (it.reshape(-1, *it.shape[-corners.shape[1] :])[0] for it in _pair(record, part))
        return Profile(label, distances[is_inside], *(it[*at[is_inside].T] for it in planes))

    return measure


def through_time(viewer: Any, record: Record, drawn: Shapes) -> Callable[[], Profile | None]:
    """The mean under the last shape in each frame, at the depth and channel on screen."""
    source, layout, window = record.source, record.findings.inputs.layout, record.findings.window
    box = list(viewport.scope_window(viewer, source, layout, "current slice"))
    outline, plane = (
        regions.outlines_on(drawn, source)[-1],
        slice(source.ndim - drawn.ndim, source.ndim),
    )
    time, kind = layout.axes.index("T"), drawn.shape_type[-1]
    low, high = np.rint([outline.min(axis=0), outline.max(axis=0)]).astype(int)
    box[plane] = map(slice, low, high + 1)
    box[time], shown = window[time], sorted(viewport.displayed_axes(viewer, source)[-2:])
    part, step, unit = _overlap(box, window), source.scale[time], _unit(record, time, "frames")
    if part is None or time in shown:
        return lambda: None
    flat = (outline - [side.start for side in part[plane]])[:, np.subtract(shown, plane.start)]
    sides = viewport.shape_of(tuple(part[axis] for axis in shown))
    inside = Shapes([flat], shape_type=kind).to_masks(sides)[0]

    def measure() -> Profile | None:
        if not inside.any():
            return None
        frames, means = range(part[time].start, part[time].stop), []
        for frame in frames:  # One at a time, since the movie may not fit in memory.
            part[time] = slice(frame, frame + 1)
            means.append([it.reshape(sides)[inside].mean() for it in _pair(record, part)])
        places = np.array(frames) * (1 if unit == "frames" else step)
        return Profile(f"time ({unit})", places, *np.transpose(means))

    return measure
