"""What a defect declares, and the two kinds: those in single frames, and those in movies."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from .._frame import Frame
from .._messages import Message
from .._noise.component import Estimate
from .._noise.description import Noise
from .._noise.in_time import Movie

Smooth = Callable[[Frame, Noise], np.ndarray]
"""Denoises a frame that has the given noise, as the run would. The result has the frame's shape."""


class Search(NamedTuple):
    """What `FrameDefect.find` is told."""

    kind: str
    """The kind of noise that the user named, or ``"auto"``."""
    workers: int
    rest: Callable[[list[Frame]], Estimate]
    """Finds the later defects and the noise, in frames that are free of this defect."""


class MovieSearch(NamedTuple):
    """What `MovieDefect.find` is told."""

    rest: Callable[[Movie], Noise]
    """Finds the later defects and the noise, in a movie that is free of this defect."""
    in_frame: Callable[[Frame], Noise]
    """Finds the noise and the defects of a single frame."""


class Defect:
    """A fault that is taken out of the frames before their noise is measured or filtered."""

    attributes: ClassVar[tuple[str, ...]] = ()
    """Those of `Noise` that describe it. The first is zero or empty where it is absent."""
    changes_values: ClassVar[bool] = True
    """Whether `remove` changes valid pixels. Otherwise it only masks some."""
    spans_planes: ClassVar[bool] = False
    """Whether `remove` needs whole planes, so that a tile must read beyond its overlap."""

    def is_in(self, noise: Noise) -> bool:
        return bool(self.attributes and np.any(getattr(noise, self.attributes[0])))

    def discounted(self, frame: Frame, result: np.ndarray, noise: Noise) -> Frame:
        """The frame less what a run removed of this defect, if one frame cannot show that.

        A verdict finds defects afresh in single frames, and would take the rest for lost detail.
        """
        return frame

    def notice(self, frames: list[Frame], noise: Noise, pixels: int) -> Message | None:
        """What a verdict says of its removal, if the user may have meant to keep it.

        ``frames`` are samples of a channel that has so many ``pixels``.
        """
        return None


class FrameDefect(Defect, ABC):
    """A defect that one frame shows."""

    @abstractmethod
    def find(self, frames: list[Frame], search: Search) -> Estimate:
        """What ``search.rest`` finds once the defect is removed, with the defect's attributes.

        A defect whose evidence is weak can so be weighed against the noise that is left.
        """

    @abstractmethod
    def remove(self, frame: Frame, noise: Noise, smooth: Smooth | None) -> Frame:
        """The frame with the defect repaired or masked. The frame has a valid pixel.

        What a newly masked pixel holds is its result. ``smooth`` is None if nobody will see that.
        """

    def masked_without_noise(self, frame: Frame) -> Frame:
        """The frame with the defect masked, if that takes no description of the noise."""
        return frame


class MovieDefect(Defect, ABC):
    """A defect that only successive time points show. It is looked for with ``across="T"``."""

    @abstractmethod
    def find(self, movie: Movie, search: MovieSearch) -> Noise:
        """What ``search.rest`` finds once the defect is removed, with the defect's attributes."""

    @abstractmethod
    def remove(self, frames: Sequence[Frame], noise: Noise, smooth: Smooth) -> list[np.ndarray]:
        """The data of successive frames without the defect. Masked pixels may hold anything."""
