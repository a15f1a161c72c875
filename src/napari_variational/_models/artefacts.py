"""Models that take a pattern of the instrument off the image, and then denoise as the default."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from .._defects.order import unmeasured_masked
from .._frame import Frame
from .._noise.description import Noise
from .._settings import Settings
from .._solvers.solution import Solution, WarmStart
from .._stripes.vsnr import Removal
from .hybrid import Hybrid

_SHARE_OF_TIME = 0.2


@dataclass(frozen=True)
class WithArtefact(Hybrid):
    """Its components are the specimen, which is the result, and its `_artefact`."""

    _deconvolves = False

    @abstractmethod
    def _removal(self, frame: Frame, settings: Settings) -> Removal: ...

    def _bytes_per_pixel(self, ndim: int) -> int:
        return super()._bytes_per_pixel(ndim) + 12

    def _corrected(self, frame: Frame) -> Frame:
        unpadded = unmeasured_masked(frame)
        image = self._removal(unpadded, Settings()).image
        is_valid = True if unpadded.valid is None else unpadded.valid
        return frame.with_data(np.where(is_valid, image, frame.data))

    def _solve(
        self, frame: Frame, noise: Noise | None, settings: Settings, warm: WarmStart | None = None
    ) -> Solution:
        removal = self._fitted([frame])._removal(frame, settings.part(0, _SHARE_OF_TIME))
        even = frame.with_data(np.ascontiguousarray(removal.image))
        solution = super()._solve(even, noise, settings.part(_SHARE_OF_TIME, 1))
        parts = solution.image, frame.filled().data - even.data
        solution.components = dict(zip(self._parts or (), parts, strict=True))
        solution.converged &= removal.converged
        solution.iterations += removal.iterations
        return solution
