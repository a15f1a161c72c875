"""Cuts a long series into windows that overlap, and fades from each into the next.

Windows start at fixed indices. So a frame's result is the same whichever part of the series is
asked for, and does not change when more frames are recorded long after it.
"""

from math import inf
from typing import NamedTuple

import numpy as np

STEP = 24  # Frames from the start of one window to the next.
OVERLAP = 8  # Frames over which two windows are cross-faded.
LONGEST = STEP + 2 * OVERLAP  # The most frames in a window.


class Window(NamedTuple):
    """A run of frames that is filtered as one, and its part in the result."""

    read: slice
    """The frames that are filtered together."""
    given: slice
    """Those of them to whose result this window contributes."""
    fades: tuple[float, float] = (-inf, inf)
    """Where the fade from the window before starts, and where that into the next one stops."""

    def shares(self) -> np.ndarray:
        """The linear cross-fade's weight for each frame of ``given``. Over windows it sums to 1."""
        frames = np.arange(self.given.start, self.given.stop)
        steps = np.minimum(frames + 1 - self.fades[0], self.fades[1] - frames)
        return np.minimum(steps / (OVERLAP + 1), 1)


def windows(length: int) -> list[Window]:
    """The windows of a series. The last absorbs a short remainder, or reads back if it is short."""
    starts = range(0, max(length - 2 * OVERLAP, 1), STEP)
    found = []
    for start in starts:
        stop = length if start == starts[-1] else start + STEP + OVERLAP
        read = slice(max(min(start, stop - STEP - OVERLAP), 0), stop)
        fades = (start or -inf, stop if stop < length else inf)
        found.append(Window(read, slice(start, stop), fades))
    return found


def windows_for(length: int, wanted: slice) -> tuple[slice, list[Window]]:
    """The frames to read for the ``wanted`` ones, and their windows, indexed within those."""
    found = [
        w for w in windows(length) if w.given.start < wanted.stop and wanted.start < w.given.stop
    ]
    first = min(window.read.start for window in found)
    return slice(first, found[-1].read.stop), [
        Window(
            slice(read.start - first, read.stop - first),
            slice(max(given.start, wanted.start) - first, min(given.stop, wanted.stop) - first),
            (fades[0] - first, fades[1] - first),
        )
        for read, given, fades in found
    ]
