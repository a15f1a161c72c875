"""Works out the noise of one channel from samples of it."""

from dataclasses import replace
from math import sqrt

import numpy as np
from scipy import ndimage

from .._frame import Frame
from . import classic, colours, component, impulses, lines, plateaus, voids
from .component import Estimate, Question
from .description import Noise, grain, law_of
from .filling import with_filled

METHODS = ("auto", "differences", "wavelet")

_FEW_SPECKS = 0.005  # Fewer masked pixels than this leave three patches in four whole.
_DENSE_IMPULSES = 0.02  # Beyond this, the filled pixels make white noise look correlated.


def estimate(frames: list[Frame], kind: str = "auto", method: str = "auto") -> Estimate:
    """The noise of ``frames``, which are parts of one channel, as the given ``kind`` if any."""
    if method != "auto":
        by_method = classic.by_differences if method == "differences" else classic.by_wavelet
        return Estimate(Noise("gaussian", by_method(frames)))
    if kind == "auto" and (sigmas := voids.find(frames)):
        parts = [voids.parted(frame, *sigmas)[0] for frame in frames]
        noise, curve = _despite_impulses([part for part in parts if part.values().size], kind)
        return Estimate(replace(noise, void=sigmas[1] * bool(noise.sigma)), curve)
    return _despite_impulses(frames, kind)


def _despite_impulses(frames: list[Frame], kind: str) -> Estimate:
    cleaned, found = (
        impulses.survey(frames) if kind in ("auto", "impulse") else (frames, Noise("gaussian", 0))
    )
    density = found.impulse_density
    noise, curve = _despite_holes(cleaned, kind, density)
    if density > _DENSE_IMPULSES and np.median(abs(np.diff(cleaned[0].data))) < noise.sigma / 20:
        noise = Noise("gaussian", 0)  # All that was measured is the filling's error along edges.
    if density and not impulses.exceed(frames, cleaned, noise, found.impulse_values):
        density, cleaned, found = 0.0, frames, Noise("gaussian", 0)
        noise, curve = _despite_holes(frames, kind, 0.0)
    if density == 0 and kind != "impulse":
        return Estimate(noise, curve)
    if density == 0:  # The user knows that there are some, however few.
        cleaned = [impulses.remove(frame, noise) for frame in frames]
        pairs = zip(frames, cleaned, strict=True)
        density = float(np.mean([np.mean(old.values(new.data != old.data)) for old, new in pairs]))
    energy = np.mean(
        [
            np.mean(old.values(new.data - old.data) ** 2)
            for old, new in zip(frames, cleaned, strict=True)
        ]
    )
    return Estimate(
        replace(
            noise,
            kind="impulse" if kind == "impulse" or energy > noise.sigma**2 / 4 else noise.kind,
            impulse_density=density,
            impulse_values=found.impulse_values,
        ),
        curve,
    )


def _despite_holes(frames: list[Frame], kind: str, filled: float) -> Estimate:
    """The noise of frames in which a share of the pixels has been filled, or is masked.

    Scattered masked pixels would leave no patch whole, so they are filled as impulses are.
    """
    specks = [_specks(frame) for frame in frames]
    share = sum(map(np.count_nonzero, specks)) / sum(speck.size for speck in specks)
    if share > _FEW_SPECKS:
        frames = [with_filled(*pair) for pair in zip(frames, specks, strict=True)]
        filled += share
    constant = plateaus.find(frames)
    varying = [f for f in (plateaus.masked(frame, constant) for frame in frames) if f.values().size]
    if not varying:
        return Estimate(Noise("gaussian", 0))
    sound = max(1 - filled, 0.2) ** 1.5  # The share of fine noise that filling leaves, as measured.
    offsets = lines.measure(varying) if kind not in ("gaussian", "rician") else ()
    varying = [lines.remove(frame, offsets) for frame in varying]
    noise, curve = _by_colour(varying, kind, filled > _DENSE_IMPULSES)
    noise = replace(
        _stronger(noise, 1 / sound),
        plateaus=constant if noise.sigma else (),
        lines=offsets if noise.sigma else (),
    )
    return Estimate(noise, curve and curve._replace(variance=curve.variance / sound))


def _stronger(noise: Noise, factor: float) -> Noise:
    """With its variance multiplied."""
    gain, offset, points = law_of(noise).converted(0, 1, factor)
    parts = tuple(_stronger(colour, factor) for colour in noise.colours)
    sigma = noise.sigma * sqrt(factor)
    return replace(noise, sigma=sigma, gain=gain, offset=offset, law=points, colours=parts)


def _specks(frame: Frame) -> np.ndarray:
    """The masked pixels that are not part of a solid area."""
    if frame.valid is None:
        return np.zeros(frame.shape, bool)
    return ~frame.valid & ~ndimage.grey_opening(~frame.valid, 4)


def _by_colour(frames: list[Frame], kind: str, white: bool) -> Estimate:
    """Each colour component's noise, measured in float32 on intensities of about unit size."""
    some = np.concatenate([frame.values().ravel()[::7] for frame in frames], dtype=float)
    low, origin, high = np.quantile(some, [0.001, 0.5, 0.999]).tolist()
    unit = high - low or max(float(np.ptp(frame.values())) for frame in frames) or 1.0
    frames = [
        frame.with_data(
            (np.clip(frame.data - origin, -1e6 * unit, 1e6 * unit) / unit).astype(
                np.float32, copy=False
            )
        )
        for frame in frames
    ]
    if len(frames[0].data) == 1:
        return component.estimate(frames, Question(kind, origin, unit, white))
    axes = colours.principal_axes(frames)
    is_grey = all(np.mean(np.ptp(frame.values(), axis=0) == 0) > 0.5 for frame in frames)
    found: list[Estimate] = []
    for axis in axes:
        mixtures = np.stack([axis, axis**2])
        parts = [frame.with_data(colours.mixed(mixtures, frame.data)) for frame in frames]
        if max(np.ptp(part.values()[0]) for part in parts) < 1e-5:  # Rounding errors alone.
            found.append(Estimate(Noise("gaussian", 0)))
            continue
        # A camera that smooths the noise of brightness smooths that of colour more.
        is_chroma = bool(found) and grain(found[0].noise) > 1.5 and abs(axis.sum()) < 0.9
        found.append(
            component.estimate(parts, Question(kind, origin, unit, white, is_chroma, is_grey))
        )
    return Estimate(colours.summary(axes, [noise for noise, _ in found]), found[0].curve)
