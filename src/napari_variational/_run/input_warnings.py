"""Warns of inputs that are probably not what automatic denoising takes them for."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from .. import _notices
from .._frame import Frame
from .._messages import Message, Setting
from .._noise.classic import has_extrema
from .._noise.planes import as_planes

if TYPE_CHECKING:
    from .layout import Source

_SIDE = 256  # Of the crop that is looked at.


class InputWarning(UserWarning):
    """The image looks like something that needs other settings, or no denoising at all.

    Examples
    --------
    >>> import numpy as np, napari_variational as nv
    >>> import warnings
    >>> labels = np.kron(np.arange(16).reshape(4, 4), np.ones((16, 16), int))
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = nv.denoise(labels)
    >>> caught[0].category is nv.InputWarning
    True
    """


def warn(message: str) -> None:
    """As coming from the caller of the package."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("napari_variational."):
        level, frame = level + 1, frame.f_back
    _notices.warn(message, InputWarning, stacklevel=level)


def _plane(frame: Frame) -> np.ndarray:
    planes = as_planes(frame.filled().data[0], frame.spacing)
    rows, columns = (slice(max((n - _SIDE) // 2, 0), (n + _SIDE) // 2) for n in planes.shape[1:])
    return planes[len(planes) // 2, rows, columns]


def _steps(plane: np.ndarray) -> np.ndarray:
    return np.abs(np.concatenate([np.diff(plane, axis=axis).ravel() for axis in (0, 1)]))


def is_drawn(frame: Frame) -> str | None:
    """ "labels" or "a mask", if that is what the frame looks like."""
    plane = _plane(frame)
    if min(plane.shape) < 8 or np.mean(_steps(plane) == 0) < 0.5 or (plane != np.rint(plane)).any():
        return None
    from skimage.measure import label  # Importing it takes longer than most denoising.

    values, numbers = np.unique(plane, return_inverse=True)
    sizes = np.bincount(label(numbers.reshape(plane.shape) + 1, connectivity=2).ravel())[1:]
    if len(values) == 2:  # Photons lie singly or in small groups, and a mask's pixels in shapes.
        return "a mask" if np.median(sizes) >= 8 else None
    # Each label is one region, give or take those that the crop cuts in two.
    return (
        "labels"
        if len(values) > 2 and len(sizes) < 1.5 * len(values) and np.median(sizes) > 4
        else None
    )


def _is_wrapped(plane: np.ndarray) -> bool:
    """Values fill the range up to both ends, and jump from one end to the other."""
    low, high = float(plane.min()), float(plane.max())
    shares, steps = (plane - low) / (high - low), _steps(plane) / (high - low)
    ends = [np.mean((gap > 0) & (gap < 0.02)) for gap in (shares, 1 - shares)]
    jumps, halves = np.mean(steps > 0.75), np.mean(np.abs(steps - 0.5) < 0.125)
    return bool(min(ends) > 0.005 and jumps > max(0.002, 2 * halves))


def _is_clipped(plane: np.ndarray) -> bool:
    """A background sits half on the floor, with no gap above that as photons would leave."""
    on_floor = plane == plane.min()
    if np.mean(on_floor) < 0.1:
        return False
    share = ndimage.uniform_filter(on_floor.astype(np.float32), 7)
    background = (share > 0.3) & (share < 0.7)
    above = (plane - plane.min())[background & ~on_floor]
    if np.mean(background) < 0.15 or above.size < 200:
        return False
    # What is left of a Gaussian has quantiles in these ratios. Single photons are all alike, and
    # the pulses of a photomultiplier have a longer tail.
    low, middle, high = np.quantile(above, [0.15, 0.5, 0.95])
    return bool(low < 0.45 * middle and high < 3.4 * middle)


def about_values(frame: Frame) -> Iterator[str]:
    plane = _plane(frame)
    if plane.size < 1000 or plane.min() == plane.max():
        return
    if _is_wrapped(plane):
        yield (
            "The image looks like wrapped phase, whose jumps are taken for edges. Denoise its sine "
            "and its cosine, and take arctan2 of the results."
        )
    elif _is_clipped(plane):
        yield (
            "The noise of the background looks clipped at the lowest value, so the result is too "
            "bright there. If you can, denoise before subtracting a background or clipping."
        )


def _middle(source: Source) -> np.ndarray:
    """A crop with all colours and all of the first spatial axis, up to a few hundred planes."""
    layout = source.layout
    index = tuple(
        slice(None)
        if a == "S"
        else slice(max((n - side) // 2, 0), (n + side) // 2)
        if a in "ZYX"
        else n // 2
        for a, n in zip(layout.axes, layout.shape, strict=True)
        for side in [_SIDE // 2]
    )
    return np.nan_to_num(np.asarray(source.array[index]).real.astype(float), posinf=0, neginf=0)


def _looks_like_time(stack: np.ndarray) -> bool:
    """The scene is the same from first to last, and yet some plane differs from both beside it."""
    coarse = ndimage.gaussian_filter(stack, (0, 2, 2))[:, ::2, ::2]
    coarse -= coarse.mean(axis=(1, 2), keepdims=True)
    first, _, last = (part.mean(axis=0) for part in np.array_split(coarse, 3))
    is_still = np.sum(first * last) > 0.75 * np.sqrt(np.sum(first**2) * np.sum(last**2))
    events = np.square(np.diff(coarse, 2, axis=0)).mean(axis=(1, 2))
    # Noise alone gives every plane the same energy within a fifth, and anatomy changes it slowly.
    return bool(is_still and (events > 2.5 * ndimage.median_filter(events, 7, mode="mirror")).any())


def about_axes(source: Source) -> Iterator[str]:
    """For an image whose axes were guessed."""
    layout = source.layout
    has_alpha, is_stack = layout.size("S") == 4, layout.axes == "ZYX" and min(layout.shape) >= 8
    if not (has_alpha or is_stack):
        return
    crop = _middle(source)
    if has_alpha and has_extrema(as_planes(crop[..., 3], layout.spacing)):
        yield Message(
            "The last of the four samples is taken as alpha and is not denoised, but it looks "
            "noisy.",
            ("If it is a channel, ", Setting("axes", layout.axes.replace("S", "C")), "."),
            kind="axes",
        )
    if is_stack and _looks_like_time(crop):
        yield Message(
            "The first axis is taken as depth and smoothed, but it looks like time, whose brief "
            "events that would blur.",
            (Setting("axes", "TYX"), ". If it is depth, ", Setting("axes", "ZYX"), "."),
            kind="axes",
        )
