"""Finds padding and saturation: areas of one value, which hold no noise and hide the signal."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from .._frame import Frame
from .._noise.component import Estimate
from .._noise.description import Noise
from .._noise.planes import as_planes
from .base import FrameDefect, Search, Smooth

_TOLERANCE = 0.005
"""In σ. Rounding moves padding by less, and no camera's dark areas are this much quieter."""
_SOLID = 5  # Noise that is clipped half of the time fills such a square once in 30 million.
_MOST = 4  # Different values.
_SAMPLED = 1 << 19  # Pixels of each frame that set the tolerance.
_RUN = 13  # Pixels. The edges of a narrow band touch fewer than half of them.


class Plateaus(FrameDefect):
    """A plateau is masked, and so comes back as it was."""

    attributes = ("plateaus",)
    changes_values = False

    def find(self, frames: list[Frame], search: Search) -> Estimate:
        values, masked = _without_plateaus(frames)
        found = search.rest(masked)
        return found.with_noise(plateaus=values) if found.noise.sigma else found

    def remove(self, frame: Frame, noise: Noise, smooth: Smooth | None) -> Frame:
        return _masked(frame, noise.plateaus, _TOLERANCE * noise.sigma) if noise.plateaus else frame

    def masked_without_noise(self, frame: Frame) -> Frame:
        return _without_plateaus([frame])[1][0]


def _without_plateaus(frames: list[Frame]) -> tuple[tuple[float, ...], list[Frame]]:
    """The plateaus' values, and the frames with those areas masked. It needs no noise model."""
    tolerance = _tolerance(frames)
    values = _values(frames, tolerance)
    return values, [_masked(frame, values, tolerance) for frame in frames]


def is_near(values: np.ndarray, value: float, tolerance: float) -> np.ndarray:
    return (values >= value - tolerance) & (values <= value + tolerance)


def _all_around(marks: np.ndarray, side: int) -> np.ndarray:
    """The centres of the squares that are wholly marked, in a stack of planes."""
    for axis in (1, 2):
        before, marks = marks, marks.copy()
        view, source = np.moveaxis(marks, axis, 0), np.moveaxis(before, axis, 0)
        for step in range(1, side // 2 + 1):
            view[step:] &= source[:-step]
            view[:-step] &= source[step:]
    return marks


def _at(frame: Frame, value: float, tolerance: float) -> np.ndarray:
    hit = np.asarray(is_near(frame.data, value, tolerance).all(axis=0))
    return as_planes(hit if frame.valid is None else hit & frame.valid, frame.spacing)


def _is_background(hits: list[np.ndarray]) -> bool:
    """Whether the other pixels lie scattered over a plateau, as photons do, and not beside it."""
    isolated = beside = 0
    for hit in hits:
        share = ndimage.uniform_filter(hit.astype(np.float32), (1, 3, 3), mode="mirror")
        border = ~hit & ~_all_around(~_all_around(hit, 3), _SOLID)
        isolated += int(np.count_nonzero(border & (share > 0.5)))
        beside += int(np.count_nonzero(border & (share > 0.05)))
    return isolated > beside / 3


def _tolerance(frames: list[Frame]) -> float:
    """`_TOLERANCE` times a rough σ, which neither padding, ramps nor far-off values sway.

    Second differences cancel ramps, and their running median drops those at an edge. The rest are
    winsorised, and weighted by their own roots so that padding's rounding errors do not count.
    """
    lines = (frame.filled().data[0].ravel()[:_SAMPLED].astype(float) for frame in frames)
    bends = np.concatenate([np.abs(np.diff(line, 2)) for line in lines])
    runs = bends[: bends.size // _RUN * _RUN].reshape(-1, _RUN)
    roots = np.sqrt(np.median(runs, axis=1) / 3**0.5)  # In noise, about a step between neighbours.
    roots = roots[roots > 0]
    if not roots.size:
        return 0.0
    roots = np.minimum(roots, np.quantile(roots, 0.95, method="lower"))
    return _TOLERANCE * float(np.average(roots, weights=roots)) ** 2


def _values(frames: list[Frame], tolerance: float) -> tuple[float, ...]:
    """The values of the areas that are constant, though not for want of photons."""
    found = []
    for frame in frames:
        planes = as_planes(frame.data[0], frame.spacing)
        coarse = planes[:, ::2, ::2].astype(float)  # Every solid square holds two by two of these.
        same = abs(np.diff(coarse, axis=2)) <= tolerance
        if coarse.shape[1] > 1:
            same = same[:, 1:] & same[:, :-1] & (abs(np.diff(coarse, axis=1))[..., 1:] <= tolerance)
        found.append(coarse[:, -same.shape[1] :, 1:][same])
    values, plateaus = np.sort(np.concatenate(found)), []
    for _ in range(_MOST):
        if not values.size:
            break
        ends = np.searchsorted(values, values + 2 * tolerance, "right")
        first = int(np.argmax(ends - np.arange(len(ends))))
        value = float(values[(first + ends[first]) // 2])
        values = np.delete(values, slice(first, ends[first]))
        hits = [_at(frame, value, tolerance) for frame in frames]
        solid = sum(np.count_nonzero(_all_around(hit, _SOLID)) for hit in hits)
        # Coarse grey levels make small plateaus by chance, which hold few of their value's pixels.
        if solid > sum(map(np.count_nonzero, hits)) / 10 and not _is_background(hits):
            plateaus.append(value)
    return tuple(sorted(plateaus))


def _masked(frame: Frame, plateaus: tuple[float, ...], tolerance: float) -> Frame:
    """The frame with its plateaus no longer valid, and the narrow inlets that lead off them."""
    valid = np.ones(frame.shape, bool) if frame.valid is None else frame.valid.copy()
    for value in plateaus:
        hit = _at(frame, value, tolerance)
        area = _all_around(hit, 3)
        for _ in range(2 * _SOLID if area.any() else 0):
            area = hit & ~_all_around(~area, 3)
        as_planes(valid, frame.spacing)[area] = False
    return frame if valid.all() else replace(frame, valid=valid)
