"""Single pixels that a given noise map shows to be far noisier than their neighbours.

The filters allow for one variance in each block, and would keep such pixels as spots.
"""

from dataclasses import replace

import numpy as np

from .._frame import Frame
from .._kernels.blur import blurred
from .._noise.component import Estimate
from .._noise.description import Noise
from .base import FrameDefect, Search, Smooth

_NEIGHBOURS = 1.2  # Pixels. The σ of the neighbourhood that a loud pixel is compared with.
_LOUD = 1.3  # Times the neighbours' variance. A smooth map stays under it.
_DETAIL = 8.0  # The top of a spot departs by about this many times the variance of its flanks.


class LoudPixels(FrameDefect):
    """The user's map says where they are, so there is nothing to find or to store."""

    def find(self, frames: list[Frame], search: Search) -> Estimate:
        return search.rest(frames)

    def remove(self, frame: Frame, noise: Noise, smooth: Smooth | None) -> Frame:
        return _shrunk(frame, noise.sigma) if frame.sigmas is not None and noise.sigma else frame


def _shrunk(frame: Frame, unit: float) -> Frame:
    """Moves each pixel the fraction ``s = max(v − 1.3 u, 0) / (v + 8 d)`` towards its local mean.

    That mean is weighted by inverse variances. v is the pixel's variance, which becomes
    ``(1 − s) v``. u is the local harmonic mean of v, and d is the local mean square of the
    departures from the mean beyond 2u. ``unit`` is the noise's RMS, in which the work is done.
    """
    full = frame.filled()
    assert full.sigmas is not None
    widths = [0, *(_NEIGHBOURS / step for step in frame.spacing)]
    variance = np.square(full.sigmas / unit, dtype=np.float32).clip(max=1e12)
    precision = (variance > 0) / np.maximum(variance, 1e-6)
    total = blurred(precision, widths) + np.float32(1e-20)
    origin = np.median(full.data.flat[:: full.data.size // 999 + 1])
    values = ((full.data - origin) / unit).clip(-1e6, 1e6)
    departure = values - blurred(precision * values, widths) / total
    usual = blurred(variance > 0, widths) / total
    # With shot noise a bright spot is loud too, but its neighbours depart by more than their noise.
    detail = np.maximum(blurred(precision * np.square(departure), widths) / total - 2 * usual, 0)
    shrinkage = np.maximum(variance - _LOUD * usual, 0) / (variance + _DETAIL * detail + 1e-20)
    data = full.data - unit * (shrinkage * departure).astype(full.data.dtype)
    if frame.valid is not None:
        data = np.where(frame.valid, data, frame.data)
    return replace(frame, data=data, sigmas=unit * np.sqrt(variance * (1 - shrinkage), dtype=float))
