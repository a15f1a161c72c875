"""Measures the noise of one channel, from frames that are free of defects."""

from dataclasses import replace

import numpy as np

from .._frame import Frame
from . import colours, component
from .component import Estimate, Known
from .description import Noise

_STRAY = 300  # Times the range of all but a thousandth of the pixels.


def _in_units(frame: Frame, origin: float, unit: float) -> Frame:
    """A stray pixel far beyond the range would be all that the samples show, and is masked."""
    data = np.clip(frame.data - origin, -_STRAY * unit, _STRAY * unit) / unit
    is_near = (np.abs(data) < 0.99 * _STRAY).all(axis=0)
    if not is_near.all() and frame.values(is_near[None]).any():
        frame = replace(frame, valid=is_near if frame.valid is None else is_near & frame.valid)
    return frame.with_data(data.astype(np.float32, copy=False))


def estimate(frames: list[Frame], kind: str) -> Estimate:
    """Each colour component's noise, measured in float32 on intensities of about unit size."""
    some = np.concatenate([frame.values().ravel()[::7] for frame in frames], dtype=float)
    low, origin, high = np.quantile(some, [0.001, 0.5, 0.999]).tolist()
    unit = high - low or max(float(np.ptp(frame.values())) for frame in frames) or 1.0
    frames = [_in_units(frame, origin, unit) for frame in frames]
    if len(frames[0].data) == 1:
        return component.estimate(frames, Known(kind, origin, unit))
    axes = colours.principal_axes(frames)
    found: list[Estimate] = []
    for axis in axes:
        mixtures = np.stack([axis, axis**2])
        parts = [frame.with_data(colours.mixed(mixtures, frame.data)) for frame in frames]
        if max(np.ptp(part.values()[0]) for part in parts) < 1e-5:  # Rounding errors alone.
            found.append(Estimate(Noise("gaussian", 0)))
            continue
        found.append(component.estimate(parts, Known(kind, origin, unit, tuple(axis))))
    return found[0]._replace(noise=colours.summary(axes, [each.noise for each in found]))
