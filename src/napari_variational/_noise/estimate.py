"""Measures the noise of one channel, from frames that are free of defects."""

from dataclasses import replace

import numpy as np

from .._frame import Frame
from . import colours, component
from .component import Estimate, Known
from .description import Noise
from .trend import steep_trend

_STRAY = 300  # Times the range of all but a thousandth of the pixels.
_GAP = 10  # A value this many times the others' range beyond them marks missing data.
_FEWEST_LEVELS = 5  # That those others must have, lest a few photons pass for such a mark.
_ROUNDING = 1e-5  # Of the range. A colour component that varies by less holds no image.


def _measured_range(values: np.ndarray) -> tuple[float, float]:
    """Bounds that keep out marks for missing data, such as -9999. Infinite if there are none."""
    levels, low, high = np.unique(values), -np.inf, np.inf
    while len(levels) > _FEWEST_LEVELS + 1:
        inner = levels[-2] - levels[1]
        if levels[1] - levels[0] > _GAP * inner:
            low, levels = levels[1] - inner, levels[1:]
        elif levels[-1] - levels[-2] > _GAP * inner:
            high, levels = levels[-2] + inner, levels[:-1]
        else:
            break
    return low, high


def _normalised(frames: list[Frame]) -> tuple[list[Frame], float, float]:
    """The frames as ``(data - origin) / unit`` in float32, and that origin and unit.

    Pixels far beyond the rest would be all that the statistics show, and are masked.
    """
    some = np.concatenate([frame.values().ravel()[::7] for frame in frames], dtype=float)
    low, high = _measured_range(some)
    measured = some[(some >= low) & (some <= high)]
    dark, origin, bright = np.quantile(measured, [0.001, 0.5, 0.999]).tolist()
    unit = bright - dark or max(float(np.ptp(frame.values())) for frame in frames) or 1.0
    low, high = max((low - origin) / unit, -_STRAY), min((high - origin) / unit, _STRAY)

    def normalised(frame: Frame) -> Frame:
        with np.errstate(over="ignore"):
            data = (frame.data - origin) / unit
        is_near = ((data > low) & (data < high)).all(axis=0)
        if not is_near.all() and frame.values(is_near[None]).any():
            frame = replace(frame, valid=is_near if frame.valid is None else is_near & frame.valid)
        return frame.with_data(data.clip(low, high, out=data).astype(np.float32, copy=False))

    return list(map(normalised, frames)), origin, unit


def _flattened(frames: list[Frame]) -> list[Frame]:
    """The frames without a steep trend in their first sample. The last stays as the intensity."""
    trends = [steep_trend(frame) for frame in frames]
    if all(trend is None for trend in trends):
        return frames
    flat = (f.data[0] if t is None else f.data[0] - t for f, t in zip(frames, trends, strict=True))
    return [
        frame.with_data(np.stack([image, frame.data[-1]], dtype=np.float32))
        for frame, image in zip(frames, flat, strict=True)
    ]


def estimate(frames: list[Frame], kind: str) -> Estimate:
    """The noise of float frames of one shape, as that ``kind`` or ``"auto"``.

    Colours are measured one principal component at a time. The curve and the uncertainty are those
    of the first.
    """
    frames, origin, unit = _normalised(frames)
    if len(frames[0].data) == 1:
        return component.estimate(_flattened(frames), Known(kind, origin, unit))
    axes = colours.principal_axes(frames)
    found: list[Estimate] = []
    for axis in axes:
        mixtures = np.stack([axis, axis**2])
        parts = [frame.with_data(colours.mixed(mixtures, frame.data)) for frame in frames]
        if max(np.ptp(part.values()[0]) for part in parts) < _ROUNDING:
            found.append(Estimate(Noise("gaussian", 0)))
            continue
        found.append(component.estimate(_flattened(parts), Known(kind, origin, unit, tuple(axis))))
    return found[0]._replace(noise=colours.summary(axes, [each.noise for each in found]))
