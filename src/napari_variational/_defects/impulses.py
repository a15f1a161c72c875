"""Finds and fills pixels that are not measurements: neither noise nor a lens explains them.

Hot and dead pixels, gamma spots and cosmic rays are thin regions with a sheer edge, much like
the extremal regions of Matas et al. (2002). Salt, pepper and blank lines are known by their value.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import cycle
from math import prod
from operator import call
from typing import NamedTuple

import numpy as np

from .._frame import Frame
from .._kernels.neighbours import score_peaks
from .._kernels.threads import parallel_map
from .._messages import Message, Setting
from .._noise.component import Estimate
from .._noise.description import Noise
from .._noise.field import Field
from .._noise.planes import as_planes
from .base import FrameDefect, Search, Smooth
from .filling import fill
from .salt_and_pepper import FEWEST, are_spread, at_values, is_at, sprinkled

_APART = 5.5  # σ. Gaussian noise comes that far once in 26 million pixels.
_PHOTONS = 5.0  # Added to that, for the longer tail of a few counts.
# How far a detail of a texture stands above its rim, over the spread of that rim: at most, and
# usually. The first decides whether an image has impulses, and the second which pixels they are.
_STEEPEST, _STEEP = 5.0, 1.5
_FADE = (0.9, 1.1)  # The scores between which a measurement turns into an impulse.
_RAREST = 5e-5  # A share of the pixels. Rarer outliers do no harm, and may be the specimen.
_SIGMA_PER_SPREAD = 0.88  # For Gaussian noise, σ over the median spread of eight neighbours.
_LOUDEST = 2.5  # Where the brightest pixels spread more than that many times the rest, they slope.
_LEAST_CONTRAST = 0.03  # Of the image's range: the σ that is assumed where there is no noise.
_SPILL = 0.025  # Of a spot's height. No lens puts less into the nearest pixels.
_BEYOND_CLIPPING = 3.5  # σ. Noise is not clipped at a value that far away.
_ROUNDS = 3  # Impulses that touch shield each other, until some are gone.
_MOST_ON_NOTHING = 2e-3  # More outliers than this on a constant are photons, and not hot pixels.
_DENSE = 0.02  # Beyond this share of impulses, the error of filling them may pass for noise.

Confidence = Callable[[np.ndarray], np.ndarray]
"""For each pixel of a plane, from 0 for a measurement to 1 for an impulse."""


class Impulses(FrameDefect):
    """An impulse is filled from its neighbours."""

    attributes = ("impulse_density", "impulse_values")

    def find(self, frames: list[Frame], search: Search) -> Estimate:
        if search.kind not in ("auto", "impulse"):
            return search.rest(frames)
        unfilled, survey = cache(partial(search.rest, frames)), cache(partial(_survey, frames))
        if search.workers > 1:  # Most images have no impulses, so that need not wait.
            parallel_map(call, [unfilled, survey], search.workers)
        filled, suspects = survey()
        density, values = suspects.impulse_density, suspects.impulse_values
        if density:
            found = _noise_after_filling(filled, density, search)
            rivals = [found.noise]
            # Filling outliers cuts off the tail by which speckle is known.
            if not values and unfilled().noise.kind == "speckle":
                rivals.append(unfilled().noise)
            if all(_exceed(frames, filled, noise, values) for noise in rivals):
                return _described(found, frames, filled, density, values, search.kind)
        found = unfilled()
        if search.kind != "impulse":
            return found
        # The user knows that there are some, however few.
        filled = [_filled(frame, found.noise) for frame in frames]
        shares = [
            old.values(new.data != old.data).mean() for old, new in zip(frames, filled, strict=True)
        ]
        return _described(found, frames, filled, float(np.mean(shares)), (), search.kind)

    def remove(self, frame: Frame, noise: Noise, smooth: Smooth | None) -> Frame:
        return _filled(frame, noise) if noise.impulse_density else frame

    def notice(self, frames: list[Frame], noise: Noise, pixels: int) -> Message | None:
        changed = (f.values(_filled(f, noise).data != f.data).any(axis=0) for f in frames)
        seen = sum(prod(frame.shape) for frame in frames)
        count = round(sum(map(np.count_nonzero, changed)) * pixels / seen)
        if not count:
            return None
        kind = "poisson-gaussian" if noise.gain else "gaussian"
        keep = Setting("noise", kind, f'set the noise to "{kind}"')
        return Message(
            f"{'' if seen == pixels else 'About '}{count} pixels were filled as hot pixels or "
            "other defects, since neither noise nor a lens explains them.",
            ("If they are real, as Bragg spots are, ", keep, ", which keeps them."),
            kind="filled",
        )


def _noise_after_filling(filled: list[Frame], density: float, search: Search) -> Estimate:
    """The noise of the filled frames: none, if all that shows is the filling's error at edges."""
    found = search.rest(filled)
    # Noise makes over a quarter of the neighbours differ, even on a coarse scale of grey levels.
    steps = abs(np.diff(filled[0].filled().data))
    if density > _DENSE and np.quantile(steps, 0.75) < found.noise.sigma / 20:
        return found._replace(noise=Noise("gaussian", 0))
    return found


def _described(
    found: Estimate,
    frames: list[Frame],
    filled: list[Frame],
    density: float,
    values: tuple[float, ...],
    kind: str,
) -> Estimate:
    """``found`` with the impulses. They name its kind if they hold a quarter of its variance."""
    changes = (old.values(new.data - old.data) for old, new in zip(frames, filled, strict=True))
    energy = np.mean([np.mean(np.square(change, dtype=float)) for change in changes])
    is_dominant = kind == "impulse" or energy > found.noise.sigma**2 / 4
    return found.with_noise(
        kind="impulse" if is_dominant else found.noise.kind,
        impulse_density=density,
        impulse_values=values,
    )


class _Scores(NamedTuple):
    """See `score_peaks`."""

    pixels: np.ndarray
    spills: np.ndarray
    """Of the regions that score 1 or more."""

    def confidence(self) -> np.ndarray:
        return np.clip((self.pixels - _FADE[0]) / (_FADE[1] - _FADE[0]), 0, 1)


def _scores(
    plane: np.ndarray, sigma: np.ndarray | float, photon: float = 0.0, steepest: float = _STEEP
) -> _Scores:
    """Of the bright and the dark regions."""
    is_line = min(plane.shape) == 1
    shape, margin = ((plane.size,), 8) if is_line else (plane.shape, 2)
    unit = float(np.mean(sigma)) or 1e-6 * float(np.ptp(plane)) or 1.0  # For float32's sake.

    def flat(array: np.ndarray | float, outside: float = 0.0) -> np.ndarray:
        scaled = np.broadcast_to(np.clip(array / unit, -1e30, 1e30), plane.shape).reshape(shape)
        return np.pad(scaled.astype(np.float32), margin, constant_values=outside).ravel()

    values, sigmas = flat(plane - plane.flat[plane.size // 2], np.nan), flat(sigma)
    limits = np.float32(_APART) * sigmas + np.float32(max(_PHOTONS * photon / unit, 1e-3))
    row = shape[-1] + 2 * margin
    steps = np.outer([1, 2, 3, 4] if is_line else [1, row, row - 1, row + 1], [1, -1]).ravel()
    out = np.zeros((2, values.size), np.float32)
    for signed in (values, -values):
        score_peaks(signed, sigmas, limits, steepest, steps, out)
    padded = out[0].reshape([size + 2 * margin for size in shape])
    inner = padded[(slice(margin, -margin),) * len(shape)].reshape(plane.shape)
    return _Scores(inner, out[1][(out[0] >= 1) & (out[1] != 0)])


def _planes(frame: Frame) -> Iterator[np.ndarray]:
    """Each plane or line of a filled frame that is large enough for a pixel to stand out in."""
    for sample in frame.data:
        planes = as_planes(sample, frame.spacing)
        if min(planes.shape[1:]) >= 3 or (min(planes.shape[1:]) == 1 and planes[0].size > 8):
            yield from planes


def _have_halo(spills: np.ndarray) -> bool:
    """Whether outliers spill into the nearest pixels, by two standard errors over `_SPILL`."""
    chance = np.median(np.abs(spills - np.median(spills))) / len(spills) ** 0.5
    return bool(np.median(spills) > _SPILL + 2 * chance)


def _are_counts(heights: np.ndarray) -> bool:
    """Whether all are whole multiples of the least, and that is not the top of a sensor's range."""
    counts, bits = heights / heights.min(), np.log2(float(heights.min()) + 1)
    return np.allclose(counts, np.rint(counts), atol=0.01) and not (bits >= 8 and bits % 1 == 0)


def _some_rings(plane: np.ndarray) -> np.ndarray:
    """The sorted neighbours of every thirteenth pixel."""
    row = plane.shape[1]
    steps = np.outer([1, row, row - 1, row + 1], [1, -1]).ravel()
    return np.sort(plane.ravel()[np.arange(row + 1, plane.size - row - 1, 13)[:, None] + steps])


def _conspicuous(planes: list[np.ndarray]) -> tuple[Confidence | None, int]:
    """A test for outliers that needs no noise model, and how many it finds, if those matter.

    It takes the noise of the brightest parts for all, so that a single photon on an empty
    background does not pass for a hot pixel.
    """
    rings = np.concatenate([_some_rings(plane) for plane in planes])
    level, spread = (rings[:, 3] + rings[:, 4]) / 2, rings[:, 5] - rings[:, 2]
    dark, bright, brightest = np.quantile(level, [0.05, 0.9, 0.99])
    *usual, top = (float(np.median(spread[level >= least])) for least in (dark, bright, brightest))
    noise = max(*usual, min(top, _LOUDEST * max(usual) or top))
    sigma = max(_SIGMA_PER_SPREAD * noise, _LEAST_CONTRAST * float(brightest - dark))
    scores = [_scores(plane, sigma, 0, _STEEPEST) for plane in planes]
    found, spills = [s.pixels >= 1 for s in scores], np.concatenate([s.spills for s in scores])
    pixels = sum(plane.size for plane in planes)
    if spills.size < max(FEWEST, _RAREST * pixels) or _have_halo(spills):
        return None, 0
    heights = abs(np.concatenate([p[marks] for p, marks in zip(planes, found, strict=True)]) - dark)
    # Whether there is nothing else in the image.
    is_alone = noise == 0 and sigma < 1e-3 * np.median(heights)
    are_photons = is_alone and (heights.size > _MOST_ON_NOTHING * pixels or _are_counts(heights))
    if are_photons or not are_spread(found):
        return None, 0
    return lambda plane: _scores(plane, sigma).confidence(), heights.size


def _survey(frames: list[Frame]) -> tuple[list[Frame], Noise]:
    """The frames without what may be impulses, and a description of those alone.

    Lines are not searched: a spectrum's real peaks may be one sample wide.
    """
    filled = [frame.filled() for frame in frames]
    planes = [plane for frame in filled for plane in _planes(frame)]
    if not planes or min(planes[0].shape) == 1:
        return frames, Noise("gaussian", 0)
    cleaned, count, values = filled, 0, sprinkled(planes)
    if values:
        cleaned, count = _replace(cleaned, lambda plane: at_values(plane, values))
    test, extra = _conspicuous([plane for frame in cleaned for plane in _planes(frame)])
    if test and extra > count / 5:  # The impulses have all sorts of values.
        (cleaned, count), values = _replace(filled, test, _ROUNDS), ()
    if count == 0:
        return frames, Noise("gaussian", 0)
    density = min(count / sum(plane.size for plane in planes), 1)
    found = Noise("impulse", 0, impulse_density=density, impulse_values=values)
    return [replace(new, valid=old.valid) for new, old in zip(cleaned, frames, strict=True)], found


def _sigmas(frame: Frame, noise: Noise) -> list[np.ndarray]:
    """σ at each pixel of each of a filled frame's planes. Its impulses have no part in that."""
    if noise.sigma == 0:
        return [np.zeros(1)] * len(list(_planes(frame)))
    (repaired,), _ = _replace([frame], lambda plane: _scores(plane, noise.sigma).confidence())
    return list(_planes(frame.with_data(Field(repaired, noise).sigmas())))


def _photon(noise: Noise) -> float:
    """The size of one, unless the gain comes from a steep line through far too few of them."""
    return min(noise.gain, 10 * noise.sigma)


def _exceed(
    frames: list[Frame], cleaned: list[Frame], noise: Noise, values: tuple[float, ...]
) -> bool:
    """Whether what `_survey` found stands apart from this noise, and is not merely its tail."""
    far = near = pixels = 0
    hits, beyond = np.zeros((2, len(values)))
    for frame, clean in zip(frames, cleaned, strict=True):
        parts = _planes(frame.filled()), _sigmas(clean.filled(), noise), _planes(clean)
        for plane, sigma, filled in zip(*parts, strict=True):
            for i, value in enumerate(values):
                hit = is_at(plane, value) & (filled != plane)
                hits[i] += np.count_nonzero(hit)
                beyond[i] += np.count_nonzero(
                    hit & (abs(filled - value) > _BEYOND_CLIPPING * (sigma + _photon(noise)))
                )
            if not values:
                scores = _scores(plane, sigma, _photon(noise), _STEEPEST).pixels
                pixels += plane.size
                far += int(np.count_nonzero(scores > 1))
                near += int(np.count_nonzero(scores > 0.75))
    # Even an exponential tail, as speckle has, thins out fourfold between the two limits.
    return bool((beyond > hits / 2).any()) or far >= max(FEWEST, _RAREST * pixels, near / 2)


def _filled(frame: Frame, noise: Noise) -> Frame:
    """The frame with its impulses filled. Every other pixel keeps its value."""
    full = frame.filled()
    if noise.impulse_values:
        (cleaned,), _ = _replace([full], lambda plane: at_values(plane, noise.impulse_values))
    else:
        sigmas, photon = cycle(_sigmas(full, noise)), _photon(noise)
        (cleaned,), _ = _replace(
            [full], lambda plane: _scores(plane, next(sigmas), photon).confidence(), _ROUNDS
        )
    return frame.with_valid_data(cleaned.data)


def _replace(
    frames: list[Frame], confidence: Confidence, rounds: int = 1
) -> tuple[list[Frame], int]:
    """Move each pixel towards its neighbours as far as it is an impulse, and count those."""
    result, count = [], 0
    for frame in frames:
        data, filled = frame.data.copy(), np.zeros(frame.data.shape, bool)
        for _ in range(rounds):
            shares = np.zeros(data.shape, np.float32)
            pairs = (_planes(frame.with_data(array)) for array in (data, shares))
            for plane, share in zip(*pairs, strict=True):
                share[...] = confidence(plane)
            for sample, share in zip(data, shares, strict=True):
                if (holes := share > 0).any() and not holes.all():
                    before = sample[holes]
                    fill(sample, holes, frame.spacing)
                    sample[holes] += (1 - share[holes]) * (before - sample[holes])
            filled |= shares > 0.5
            if not shares.any():
                break
        result.append(frame.with_data(data))
        count += int(np.count_nonzero(filled))
    return result, count
