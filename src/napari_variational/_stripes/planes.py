"""Picks the planes on which stripes are measured."""

from collections.abc import Iterable
from itertools import product
from math import ceil, prod

import numpy as np

from .._frame import Frame

SMALLEST_SIDE = 48  # Pixels. In less, a stripe cannot be told from a specimen's own lines.

_LARGEST_SIDE = 768  # Pixels. Larger planes are cut into boxes.
_PIXELS = 1_200_000  # About the most that are measured.
_MOST_PLANES = 16


def first_frames(frames: Iterable[Frame]) -> list[Frame]:
    """The leading frames, until there are `_MOST_PLANES` of them or `_PIXELS` values."""
    kept: list[Frame] = []
    for frame in frames:
        kept.append(frame)
        if len(kept) == _MOST_PLANES or len(kept) * frame.data.size >= _PIXELS:
            break
    return kept


def with_axis_first(frame: Frame, axis: int) -> Frame:
    """A view of the frame's data and mask with one spatial axis moved to the front."""
    order = [axis, *(other for other in range(len(frame.shape)) if other != axis)]
    valid = None if frame.valid is None else frame.valid.transpose(order)
    spacing = tuple(frame.spacing[a] for a in order)
    return Frame(np.moveaxis(frame.data, axis + 1, 1), spacing, valid)


def planes_of(frame: Frame, normal: int) -> list[Frame]:
    """Views of a volume's planes normal to an axis. An image gives itself, and a signal none."""
    if len(frame.shape) < 3:
        return [frame] if len(frame.shape) == 2 else []
    stack = with_axis_first(frame, normal)
    return [
        Frame(stack.data[:, z], stack.spacing[1:], None if stack.valid is None else stack.valid[z])
        for z in range(stack.shape[0])
    ]


def sample_planes(frames: list[Frame], normal: int) -> list[Frame]:
    """2-D boxes of one shape, spread evenly over `planes_of` the frames, less the constant ones."""
    planes = [plane for frame in frames for plane in planes_of(frame, normal)]
    if not planes or min(planes[0].shape) < SMALLEST_SIDE:
        return []
    shape = planes[0].shape
    sides = [n // ceil(n / _LARGEST_SIDE) for n in shape]
    spans = [
        [slice(start, start + side) for start in range(0, n - side + 1, side)]
        for n, side in zip(shape, sides, strict=True)
    ]
    crops = (plane.crop(box) for plane in planes for box in product(*spans))
    boxes = [crop for crop in crops if crop.valid is None or crop.valid.any()]
    count = min(len(boxes), _MOST_PLANES, _PIXELS // prod(sides))
    chosen = (boxes[int((i + 0.5) * len(boxes) / count)] for i in range(count))
    return [box for box in chosen if box.values().min() < box.values().max()]
