"""Row and column offsets, as part of a channel's noise."""

from .._frame import Frame
from .._stripes.sensor_lines import measure_lines, remove_lines
from .planes import plane_axes


def measure(frames: list[Frame]) -> tuple[float, ...]:
    """For each axis, the σ of the offsets that change along it and no other within a plane."""
    ndim = len(frames[0].shape)
    if ndim < 2:
        return ()
    axes = plane_axes(frames[0].shape, frames[0].spacing)
    found = dict(zip(axes, measure_lines(frames, (3 - sum(axes)) % 3 * (ndim == 3)), strict=True))
    return tuple(found.get(axis, 0.0) for axis in range(ndim)) if any(found.values()) else ()


def remove(frame: Frame, lines: tuple[float, ...]) -> Frame:
    if len(lines) != len(frame.shape) or len(lines) < 2:
        return frame
    usual = plane_axes(frame.shape, frame.spacing)
    *across, first, second = sorted(range(len(lines)), key=lambda a: (lines[a] > 0, a in usual))
    rows, columns = (lines[axis] for axis in sorted((first, second)))
    return remove_lines(frame, rows, columns, *across)
