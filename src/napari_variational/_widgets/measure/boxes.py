"""Arithmetic on boxes, which have a slice for each axis of an array."""

from collections.abc import Iterator, Sequence
from itertools import product

from ..._tiling.tiles import Box

_PIECE = 1 << 23  # Pixels that are read at once.


def whole(shape: Sequence[int]) -> Box:
    return tuple(slice(0, size) for size in shape)


def sides(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def overlap(first: Box, second: Box) -> Box | None:
    common = tuple(
        slice(max(a.start, b.start), min(a.stop, b.stop))
        for a, b in zip(first, second, strict=True)
    )
    return common if min(sides(common)) > 0 else None


def hull(boxes: Sequence[Box]) -> Box:
    """The smallest box that holds them all."""
    return tuple(
        slice(min(part.start for part in along), max(part.stop for part in along))
        for along in zip(*boxes, strict=True)
    )


def within(box: Box, outer: Box) -> Box:
    """The same pixels, counted from the start of ``outer``."""
    return tuple(
        slice(part.start - origin.start, part.stop - origin.start)
        for part, origin in zip(box, outer, strict=True)
    )


def pieces(box: Box) -> Iterator[Box]:
    """The box, cut along its first axes into parts that fit in memory."""
    cuts, room = [], _PIECE
    for part in reversed(box):
        step = min(part.stop - part.start, max(room, 1))
        starts = range(part.start, part.stop, step)
        cuts.append([slice(start, min(start + step, part.stop)) for start in starts])
        room //= part.stop - part.start
    return product(*reversed(cuts))
