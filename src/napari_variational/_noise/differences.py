"""Reads a movie's noise in the differences between frames, where the specimen cancels.

No texture can then pass for noise, and no coarse noise for texture.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from .._frame import Frame
from .._kernels.blur import blurred
from . import colours, component
from .description import Noise

_BAND_PASS = (1.5, 6.0)  # Gaussian σ in pixels.
_RELATED = 0.15  # A correlation. Noise is independent between frames, so more is a specimen.
# The least unevenness. The level is then measured everywhere, since frames together would keep
# noise that the samples missed as if it were signal.
_LEAST_UNEVENNESS = 0.01


def shapes_in(frame: Frame, data: np.ndarray) -> np.ndarray:
    """A difference of Gaussians of (colours, *space), in which a specimen outweighs its noise."""
    fine, coarse = (blurred(data, [0, *(w / step for step in frame.spacing)]) for w in _BAND_PASS)
    return np.subtract(fine, coarse, dtype=float)


def _are_related(one: np.ndarray, other: np.ndarray, frame: Frame) -> bool:
    """Whether two frames correlate after `shapes_in`, and are not copies of each other."""
    first, second = shapes_in(frame, one), shapes_in(frame, other)
    is_alike = np.sum(first * second) > _RELATED * np.sum(first**2 + second**2) / 2
    return bool(is_alike) and not np.array_equal(one, other)


def between_frames(pairs: Iterable[Sequence[Frame]], kind: str, single: Noise) -> Noise:
    """The noise of ``(a − b) / √2`` at the intensity ``(a + b) / 2``, for the pairs of frames.

    ``single`` is the noise that single frames showed. It gives the colour axes, and is returned if
    under half of the pairs show the same specimen.
    """
    origin, count, related = None, 0, []
    for first, second in pairs:
        count += 1
        masks = [frame.valid for frame in (first, second) if frame.valid is not None]
        valid = np.all(masks, axis=0) if masks else None
        if not single.sigma or (valid is not None and not valid.any()):
            continue
        origin = float(np.median(first.values())) if origin is None else origin
        one, other = (
            np.clip((frame.filled().data - origin) / single.sigma, -1e6, 1e6).astype(np.float32)
            for frame in (replace(first, valid=valid), replace(second, valid=valid))
        )
        if _are_related(one, other, first):
            related.append((replace(first, valid=valid), (one - other) / 2**0.5, (one + other) / 2))
    if origin is None or 2 * len(related) < count:
        return single
    kind = "speckle" if single.kind == "speckle" else kind  # A difference has lost its long tail.

    def along(axis: np.ndarray, fallback: Noise) -> Noise:
        """The noise of the mixture ``axis`` of the colours, or ``fallback`` if either has none.

        Its frames hold the difference, and then the intensity that the noise depends on. Variances
        mix by the squares of ``axis``, so that intensity does too.
        """
        frames = [
            frame.with_data(
                np.concatenate(
                    [colours.mixed(axis[None], step), colours.mixed(axis[None] ** 2, mean)]
                )
            )
            for frame, step, mean in related
        ]
        known = component.Known(kind, origin, single.sigma, tuple(axis), is_difference=True)
        found = component.estimate(frames, known).noise if fallback.sigma else fallback
        if not found.sigma:
            return fallback
        least = 0.0 if kind == "gaussian" else _LEAST_UNEVENNESS
        return replace(found, unevenness=max(found.unevenness, least))

    if single.colours:
        axes = np.array(single.colour_axes)
        noise = colours.summary(axes, list(map(along, axes, single.colours)))
    else:
        noise = along(np.ones(1), single) if len(related[0][1]) == 1 else single
    return replace(noise, kind="impulse") if single.kind == "impulse" else noise
