"""Cuts a long series into windows that overlap, and fades from each into the next.

Windows start at fixed indices. So a frame's result is the same whichever part of the series is
asked for, and does not change when more frames are recorded long after it.
"""

from typing import NamedTuple

import numpy as np

STEP = 24
OVERLAP = 8  # Frames over which one window's errors give way to the next one's, without a step.
LONGEST = STEP + 2 * OVERLAP


class Window(NamedTuple):
    read: slice
    """The frames that are filtered together."""
    given: slice
    """Those of them whose result it has a share in."""
    fades: tuple[bool, bool] = (False, False)
    """Whether another window overlaps its start, and its end."""

    def shares(self) -> np.ndarray:
        """For each frame that is given. Those of all windows add up to 1."""
        shares = np.ones(self.given.stop - self.given.start)
        rising = np.arange(1, OVERLAP + 1) / (OVERLAP + 1)
        if self.fades[0]:
            shares[:OVERLAP] = rising
        if self.fades[1]:
            shares[-OVERLAP:] = rising[::-1]
        return shares


def windows(length: int) -> list[Window]:
    """The last takes in a short remainder, and reads further back if it is short itself."""
    starts = range(0, max(length - 2 * OVERLAP, 1), STEP)
    found = []
    for start in starts:
        stop = length if start == starts[-1] else start + STEP + OVERLAP
        read = slice(max(min(start, stop - STEP - OVERLAP), 0), stop)
        found.append(Window(read, slice(start, stop), (start > 0, stop < length)))
    return found
