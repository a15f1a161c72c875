"""The brightest grains of linear speckle, which a filter for Gaussian noise would keep as spots."""

import numpy as np

from .._frame import Frame
from .._kernels.blur import blurred
from .._noise.component import Estimate
from .._noise.description import Noise, speckle_linearity
from .._noise.field import Field
from .base import FrameDefect, Search, Smooth

_START = 0.5  # In σ above the local mean, where the tail starts.
_NEAR, _FAR = 1.5, 5.0  # Pixels: the σ of that mean, and of the area that gets the tail's light.


class SpeckleTail(FrameDefect):
    """An excess of x σ over the tail's start is compressed to log(1 + x), and its light is spread.

    The description of the noise says whether there is such a tail, so there is nothing to find.
    """

    def find(self, frames: list[Frame], search: Search) -> Estimate:
        return search.rest(frames)

    def remove(self, frame: Frame, noise: Noise, smooth: Smooth | None) -> Frame:
        share = speckle_linearity(noise)
        if not share:
            return frame
        full = frame.filled()
        sigmas = Field(full, noise).sigmas().astype(full.data.dtype)
        near, far = ([0, *(width / step for step in frame.spacing)] for width in (_NEAR, _FAR))
        excess = np.maximum((full.data - blurred(full.data, near)) / sigmas - _START, 0)
        taken = share * sigmas * (excess - np.log1p(excess))
        # Each pixel gets light back in proportion to its σ, and the total is kept.
        returned = sigmas * blurred(blurred(taken, far) / blurred(sigmas, far), far)
        return frame.with_valid_data(full.data - taken + returned)
