"""Picks the parts of an image on which noise and weights are estimated."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from .._frame import Frame
from .layout import Index, Layout, Source

NOISE_PIXELS = 600_000
"""About how many values of a channel its noise is estimated from."""

_SIDES = {1: (1 << 15,), 2: (192, 192), 3: (12, 72, 72)}  # Of a box, by the number of axes.
_MOST_TRIES = 400
_SURVEYED_PIXELS = 1 << 25  # A larger frame is not read just to find its bright parts.
_BRIGHT_BOXES = 4  # The most that are added for bright places.
_BLOCK = 16  # Pixels. The side of the blocks whose brightness is compared.
_RUN = 32  # Frames, as in a window of `across`.
_RUN_SHARE = 0.5  # Their pixels, as a fraction of those of a box of `_SIDES`.


def _spread_points(ndim: int) -> Iterator[np.ndarray]:
    """Points that cover the unit cube evenly however few are taken (the R sequence).

    Coordinate k of point i is ``(1/2 + i / φᵏ) mod 1``, where ``φ^(ndim + 1) = φ + 1``.
    """
    root = max(np.roots([1, *[0] * (ndim - 1), -1, -1]).real)
    steps = root ** -np.arange(1.0, ndim + 1)
    return ((0.5 + i * steps) % 1 for i in range(_MOST_TRIES))


def _box_sides(shape: Sequence[int], spacing: Sequence[float], share: float = 1) -> list[int]:
    """A box in ``shape`` of ``share`` times the pixels of `_SIDES`, thin along a volume's depth."""
    order = sorted(range(len(shape)), key=lambda a: (min(shape[a], 12), -spacing[a], shape[a]))
    sides, wanted = [0] * len(shape), list(_SIDES[len(shape)])
    budget = prod(wanted) * share
    for i, axis in enumerate(order):
        side = wanted[i] if i == 0 and len(shape) == 3 else budget ** (1 / (len(shape) - i))
        sides[axis] = min(shape[axis], max(round(side), 8))
        budget /= sides[axis]
    return sides


def _box(point: np.ndarray, extent: Sequence[range], sides: Sequence[int]) -> tuple[slice, ...]:
    """The box around a point of the unit cube that spans ``extent``, shifted to lie within it."""
    starts = (
        span.start + int(np.clip(at * len(span) - side / 2, 0, len(span) - side))
        for at, span, side in zip(point, extent, sides, strict=True)
    )
    return tuple(slice(start, start + side) for start, side in zip(starts, sides, strict=True))


def _gather(candidates: Iterator[Frame | None], pixels: int) -> list[Frame]:
    """The first frames that together hold about ``pixels`` valid values.

    Each counts as at least a quarter valid. Constant frames are skipped, unless all are: then the
    last is returned.
    """
    frames: list[Frame] = []
    constant: list[Frame] = []
    for frame in candidates:
        if frame is None:
            continue
        values = frame.values()
        if values.min() == values.max():
            constant = [frame]
            continue
        frames.append(frame)
        pixels -= max(values.size, frame.data.size // 4)
        if pixels < values.size / 2:
            break
    return frames or constant


def _extent(source: Source, channel: int) -> list[range]:
    """The bounding box of the valid pixels, or the whole frame if that is costly to find."""
    layout = source.layout
    first, valid = next(layout.indices(channel)), None
    if layout.size("T") == 1 and prod(layout.frame_shape) <= 2 * NOISE_PIXELS:
        frame = source.frame(first)
        valid = frame.valid if frame else None
    elif layout.size("T") == 1 and isinstance(source.mask, np.ndarray):
        valid = layout.samples_first(source.mask[first])[0]
    if valid is not None and valid.any():
        others = [tuple(b for b in range(valid.ndim) if b != a) for a in range(valid.ndim)]
        used = [np.flatnonzero(valid.any(axis=rest)) for rest in others]
        return [range(along[0], along[-1] + 1) for along in used]
    return [range(size) for size in layout.frame_shape]


@dataclass(frozen=True)
class Crops:
    """Parts of one channel, with their spatial axes in an order that the data decides.

    So a transposed image gets the very same crops, and with them the same noise and weights.
    """

    frames: list[Frame]
    order: list[int]
    """For each spatial axis of the frames, which of the array's it is."""
    places: list[Index]
    """Where each frame was read."""


def _roughness(frame: Frame | None, axis: int) -> float:
    """The mean absolute difference of neighbours along a spatial axis. It breaks ties of order."""
    if frame is None or frame.shape[axis] < 2:
        return 0.0
    return float(np.abs(np.diff(frame.filled().data, axis=axis + 1)).mean(dtype=np.float64))


def block_means(data: np.ndarray, side: int) -> np.ndarray:
    """Means of (colours, *space) over the colours and over whole, disjoint blocks of that side."""
    sides = [min(side, size) for size in data.shape[1:]]
    counts = [size // side for size, side in zip(data.shape[1:], sides, strict=True)]
    whole = data[:, *(slice(n * side) for n, side in zip(counts, sides, strict=True))]
    split = whole.reshape(len(data), *(n for pair in zip(counts, sides, strict=True) for n in pair))
    return split.mean(axis=tuple(range(0, split.ndim, 2)), dtype=float)


def _brighter_places(source: Source, index: Index, drawn: list[Frame]) -> list[np.ndarray]:
    """The pixel coordinates of a few blocks of a frame that are far brighter than ``drawn``.

    They are over twice as far above the median of the drawn blocks as the 16th brightest of those,
    and over five blocks apart. So the few objects in an empty field are sampled too.
    """
    layout, step = source.layout, _BLOCK // 4
    frame = source.frame(layout.within(index, [slice(None, None, step)] * len(layout.spatial)))
    if frame is None:
        return []
    blocks = block_means(frame.filled().data, 4)
    seen = np.concatenate(
        [
            block_means(f.filled().data[:, *[slice(None, None, step)] * blocks.ndim], 4).ravel()
            for f in drawn
        ]
    )
    # Enough bright blocks must have been drawn to measure the noise in, not just an object's edge.
    top = np.sort(seen)[-min(16, len(seen))]
    limit = 2 * top - np.median(seen)
    places: list[np.ndarray] = []
    while len(places) < _BRIGHT_BOXES and blocks.max() > limit:
        at = np.unravel_index(blocks.argmax(), blocks.shape)
        places.append((np.array(at) + 0.5) * _BLOCK)
        blocks[*(slice(max(i - 5, 0), i + 6) for i in at)] = -np.inf
    return places


def spread_boxes(layout: Layout, channel: int) -> Iterator[tuple[Index, tuple[int, ...]]]:
    """The index and corner of up to 16 boxes or small frames, spread over space and time."""
    indices, shape = list(layout.indices(channel)), layout.frame_shape
    is_whole = prod(shape) * layout.samples <= NOISE_PIXELS / min(len(indices), 2)
    sides = list(shape) if is_whole else _box_sides(shape, layout.spacing, 2)
    most = min(len(indices), 16) if is_whole else 16
    places = {}
    for point in _spread_points(len(shape) + 1):
        box = _box(point[1:], [range(size) for size in shape], sides)
        time, corner = int(point[0] * len(indices)), tuple(part.start for part in box)
        places[time, corner] = layout.within(indices[time], box), corner
        is_enough = len(places) * prod(sides) * layout.samples > NOISE_PIXELS - prod(sides)
        if is_enough or len(places) == most:
            break
    return iter(places.values())


def boxes_of(source: Source, channel: int, sides: Sequence[int], most: int = 10) -> Iterator[Frame]:
    """Distinct boxes of up to those sides that have a valid pixel, spread over space and time."""
    layout, extent = source.layout, _extent(source, channel)
    indices, seen = list(layout.indices(channel)), set()
    sides = [min(side, len(span)) for side, span in zip(sides, extent, strict=True)]
    for point in _spread_points(len(extent) + 1):
        time, box = int(point[0] * len(indices)), _box(point[1:], extent, sides)
        key = (
            time,
            *(part.start // max(side // 2, 1) for part, side in zip(box, sides, strict=True)),
        )
        if key not in seen and most:
            seen.add(key)
            if frame := source.frame(layout.within(indices[time], box)):
                most -= 1
                yield frame


def centres(source: Source, channel: int) -> Iterator[Frame]:
    """The frames of a channel, or large boxes from their centres, each read only if asked for."""
    layout, half = source.layout, 192 if source.layout.ndim == 3 else 768
    box = [slice(max(n // 2 - half, 0), n // 2 + half) for n in layout.frame_shape]
    return filter(None, (source.frame(layout.within(i, box)) for i in layout.indices(channel)))


def draw(
    source: Source,
    channel: int,
    progress: Callable[[float], object],
    correct: Callable[[Frame], Frame] | None = None,
) -> Crops:
    """About `NOISE_PIXELS` of a channel: whole frames if they are small, or else boxes.

    They are spread over space and time, and boxes at `_brighter_places` are added. ``correct`` is
    applied to each as it is read. ``progress`` is called with 0, so that it can cancel.
    """
    layout, extent = source.layout, _extent(source, channel)
    indices, shape = list(layout.indices(channel)), [len(span) for span in extent]
    middle = _box(np.full(len(shape), 0.5), extent, [min(size, 32) for size in shape])
    centre = source.frame(layout.within(indices[0], middle))
    order = sorted(
        range(len(shape)), key=lambda a: (-layout.spacing[a], shape[a], _roughness(centre, a))
    )
    spacing = tuple(layout.spacing[axis] for axis in order)
    sides = [shape[axis] for axis in order]
    is_whole = prod(sides) * layout.samples <= NOISE_PIXELS / min(len(indices), 2)
    sides = sides if is_whole else _box_sides(sides, spacing, 1 / layout.samples)

    read_at: dict[int, Index] = {}

    def candidates(points: Iterable[np.ndarray]) -> Iterator[Frame | None]:
        """Reads the box at each point (time, *space) of the unit cube, unless it was read."""
        seen: set[tuple[int, ...]] = set()
        for point in points:
            if is_whole and len(seen) == len(indices):
                return
            progress(0.0)
            time, box = (
                int(point[0] * len(indices)),
                _box(point[1:], [extent[a] for a in order], sides),
            )
            if (key := (time, *(part.start for part in box))) in seen:
                continue
            seen.add(key)
            index = layout.within(indices[time], [box[a] for a in np.argsort(order)])
            if frame := source.frame(index):
                frame = _in_order(correct(frame) if correct else frame, order)
                read_at[id(frame)] = index
                yield frame

    frames = _gather(candidates(_spread_points(len(shape) + 1)), NOISE_PIXELS)
    if frames and not is_whole and prod(layout.frame_shape) <= _SURVEYED_PIXELS:
        places = _brighter_places(source, indices[len(indices) // 2], frames)
        starts, lengths = (np.array([f(extent[a]) for a in order]) for f in (min, len))
        points = (np.r_[0.5, (place[order] - starts) / lengths] for place in places)
        frames += filter(None, candidates(points))
    return Crops(frames, order, [read_at[id(frame)] for frame in frames])


def _in_order(frame: Frame, order: list[int]) -> Frame:
    """A copy in `Frame.real_type`, with the spatial axes in ``order`` and masked pixels at 0."""
    axes = 0, *(axis + 1 for axis in order)
    data, sigmas = frame.data.transpose(axes), frame.sigmas
    valid = None if frame.valid is None else frame.valid.transpose(order)
    data = data.astype(frame.real_type, order="C")
    spacing = tuple(frame.spacing[axis] for axis in order)
    data = data if valid is None else np.where(valid, data, 0)
    return Frame(data, spacing, valid, sigmas=None if sigmas is None else sigmas.transpose(axes))


def _at_time(source: Source, index: Index, time: int, order: list[int]) -> Frame | None:
    """The box of ``index`` at another time point, with its spatial axes in ``order``."""
    axis = source.layout.axes.rindex("T")
    frame = source.frame((*index[:axis], time, *index[axis + 1 :]))
    return frame and _in_order(frame, order)


def _time_of(source: Source, index: Index) -> tuple[int, int]:
    """The time point at ``index``, and how many there are."""
    axis = source.layout.axes.rindex("T")
    time = index[axis]
    assert isinstance(time, int)
    return time, source.layout.shape[axis]


def pairs(
    source: Source, crops: Crops, lag: int, progress: Callable[[float], object]
) -> Iterator[tuple[Frame, Frame]]:
    """Each crop with the same box ``lag`` time points later, or at the end that much earlier."""
    for frame, index in zip(crops.frames, crops.places, strict=True):
        progress(0.0)
        time, count = _time_of(source, index)
        other = time + lag if time + lag < count else max(time - lag, 0)
        if partner := _at_time(source, index, other, crops.order):
            yield frame, partner


def run(source: Source, crops: Crops, progress: Callable[[float], object]) -> list[Frame]:
    """Up to 32 successive time points of the first crop's centre. Repeated frames are left out."""
    layout, index = source.layout, crops.places[0]
    spans: list[Any] = [range(layout.shape[a])[index[a]] for a in layout.spatial]
    sides = _box_sides([len(span) for span in spans], layout.spacing, _RUN_SHARE)
    index = layout.within(index, _box(np.full(len(sides), 0.5), spans, sides))
    time, count = _time_of(source, index)
    start = max(min(time - _RUN // 2, count - _RUN), 0)
    frames: list[Frame] = []
    for time in range(start, min(start + _RUN, count)):
        progress(0.0)
        frame = _at_time(source, index, time, crops.order)
        if frame and not (frames and np.array_equal(frame.data, frames[-1].data)):
            frames.append(frame)
    return frames


def thin(frames: list[Frame], pixels: int) -> list[Frame]:
    """About that many pixels of ``frames``, in small boxes spread over all of them."""
    if sum(frame.data.size for frame in frames) <= 1.1 * pixels:
        return frames
    shape = frames[0].shape
    share = pixels / (12 * len(frames[0].data) * prod(_SIDES[len(shape)]))
    sides = _box_sides(shape, frames[0].spacing, share)

    def candidates() -> Iterator[Frame | None]:
        for i, point in enumerate(_spread_points(len(shape))):
            crop = frames[i % len(frames)].crop(_box(point, [range(n) for n in shape], sides))
            yield crop if crop.values().size else None

    return _gather(candidates(), pixels) or frames
