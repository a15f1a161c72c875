"""The list of defects, and the walks along it. The rest of the package knows defects from here."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._frame import Frame
from .._messages import Message
from .._noise import estimate as noise_alone
from .._noise import in_time
from .._noise.component import Estimate
from .._noise.description import Noise
from .._noise.in_time import Movie
from .bands import Bands
from .base import Defect, FrameDefect, MovieDefect, MovieSearch, Search, Smooth
from .fixed_pattern import FixedPattern
from .hum import Hum
from .impulses import Impulses
from .loud_pixels import LoudPixels
from .plateaus import Plateaus
from .sensor_lines import SensorLines
from .speckle_tail import SpeckleTail
from .voids import Voids

DEFECTS: tuple[Defect, ...] = (
    Voids(),
    Impulses(),
    Plateaus(),
    SpeckleTail(),
    LoudPixels(),
    SensorLines(),
    Hum(),
    Bands(),
    FixedPattern(),
)
"""Each is found and removed in frames that are free of those before it."""


def _in_frames() -> list[FrameDefect]:
    return [defect for defect in DEFECTS if isinstance(defect, FrameDefect)]


def _in_movies() -> list[MovieDefect]:
    return [defect for defect in DEFECTS if isinstance(defect, MovieDefect)]


def defects_in(noise: Noise | None) -> list[Defect]:
    """Those that the description has."""
    return [defect for defect in DEFECTS if noise and defect.is_in(noise)]


def notices(frames: list[Frame], noise: Noise, pixels: int) -> list[Message]:
    """Each defect's `Defect.notice`."""
    return [said for each in defects_in(noise) if (said := each.notice(frames, noise, pixels))]


def unmeasured_masked(frame: Frame) -> Frame:
    """The frame with those areas masked that can be told without knowing the noise."""
    for defect in _in_frames():
        masked = defect.masked_without_noise(frame)
        frame = frame if masked.is_empty else masked
    return frame


def estimate(frames: list[Frame], kind: str = "auto", workers: int = 1) -> Estimate:
    """The defects and the noise of ``frames``, which are parts of one channel with one shape.

    ``kind`` is ``"auto"`` or a kind of `Noise`. The result is in the frames' units.
    """

    def find(defects: Sequence[FrameDefect], frames: list[Frame]) -> Estimate:
        frames = [frame for frame in frames if not frame.is_empty]
        if not frames:
            return Estimate(Noise("gaussian", 0))
        if not defects:
            return noise_alone.estimate(frames, kind)
        return defects[0].find(frames, Search(kind, workers, partial(find, defects[1:])))

    return find(_in_frames(), frames)


def estimate_in_time(movie: Movie) -> Noise:
    """The defects and the noise of a movie whose frames have been through `repaired`."""

    def find(defects: Sequence[MovieDefect], movie: Movie) -> Noise:
        if not defects:
            return in_time.estimate(movie)
        search = MovieSearch(partial(find, defects[1:]), lambda frame: estimate([frame]).noise)
        return defects[0].find(movie, search)

    known = [name for defect in _in_frames() for name in defect.attributes]
    return replace(find(_in_movies(), movie), **{n: getattr(movie.single, n) for n in known})


def repaired(frame: Frame, noise: Noise, smooth: Smooth | None = None) -> Frame:
    """The frame without the defects that one frame shows. It may have no valid pixel left."""
    for defect in _in_frames():
        if not frame.is_empty:
            frame = defect.remove(frame, noise, smooth)
    return frame


def repaired_in_time(frames: Sequence[Frame], noise: Noise, smooth: Smooth) -> list[Frame]:
    """Successive `repaired` frames, each with a valid pixel, without the defects of a movie."""
    frames = list(frames)
    for defect in _in_movies():
        if frames and defect.is_in(noise):
            frames = list(map(_moved_towards, frames, defect.remove(frames, noise, smooth)))
    return frames


def _moved_towards(frame: Frame, data: np.ndarray) -> Frame:
    """The frame with that data, except where it is masked, and only in part under a low weight."""
    if frame.weights is not None:
        own = frame.filled().data
        data = own + np.minimum(frame.weights, 1) * (data - own)
    return frame.with_valid_data(data.astype(frame.real_type, copy=False))
