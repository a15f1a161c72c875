"""Finds salt and pepper and hot pixels, and fills them from their neighbours."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._frame import Frame
from .._kernels.neighbours import compare_with_ring, relax_holes
from .description import Noise
from .planes import as_planes

_FEWEST = 4  # Fewer outliers than this may be the specimen.
_SIGMA_PER_SPREAD = 0.88  # For Gaussian noise, σ over the median spread of a ring.


class _Ring(NamedTuple):
    """See `compare_with_ring`."""

    level: np.ndarray
    spread: np.ndarray
    distance: np.ndarray


def _ring(plane: np.ndarray) -> _Ring:
    ring = _Ring(*np.empty((3, *plane.shape), np.float32))
    padded = np.pad(plane, 1, "reflect")
    base = float(plane.flat[plane.size // 2]) if plane.dtype == np.float64 else 0.0
    compare_with_ring(np.ascontiguousarray(padded - base, np.float32), *ring)
    return ring._replace(level=ring.level.astype(plane.dtype) + base)


def _planes(frame: Frame) -> Iterator[np.ndarray]:
    """Each plane of a filled frame that is large enough for a pixel to stand out in."""
    for sample in frame.data:
        yield from (p for p in as_planes(sample, frame.spacing) if min(p.shape) >= 3)


def _share(marked: np.ndarray, size: int) -> np.ndarray:
    return ndimage.uniform_filter(marked.astype(np.float32), size, mode="mirror")


def _sprinkled(planes: list[np.ndarray], low: float, high: float) -> tuple[float, ...]:
    """Which of the two extreme values are sprinkled over the image.

    Saturation and empty background also pile up at the extremes, but only where their
    surroundings come close. So count only where these are far away, and not themselves extreme.
    """
    counts = {value: np.zeros(4) for value in (low, high)}
    marks: dict[float, list[np.ndarray]] = {low: [], high: []}
    for plane in planes:
        scaled = (plane - low) / (high - low)
        sound = (plane > low) & (plane < high)
        weight = np.maximum(_share(sound, 5), 1e-6)
        mean = _share(scaled * sound, 5) / weight
        deviation = np.sqrt(np.maximum(_share(scaled**2 * sound, 5) / weight - mean**2, 0))
        for value, gap in ((low, mean), (high, 1 - mean)):
            hit = plane == value
            far = (gap > 5 * deviation + 0.02) & (weight > 0.2)
            telling = far & (9 * _share(hit, 3) - hit < 1.5)
            counts[value] += [np.count_nonzero(a) for a in (hit & telling, telling, hit & far, far)]
            marks[value].append(hit & telling)
    pixels = sum(plane.size for plane in planes)
    return tuple(
        value
        for value, (hits, telling, all_hits, far_away) in counts.items()
        if hits >= max(_FEWEST, 5e-4 * telling)
        and telling > 0.01 * pixels
        and all_hits / far_away < 2 * hits / telling  # Else they cluster, as lettering does.
        and _are_spread(marks[value], bool(hits < 0.002 * telling))
    )


def _are_spread(marks: list[np.ndarray], strictly: bool = True) -> bool:
    """Whether the marked pixels lie all over the planes, and not mostly in a quarter of them."""
    cells = np.zeros((4, 4))
    for plane in marks:
        np.add.at(
            cells,
            tuple(4 * at // n for at, n in zip(np.nonzero(plane), plane.shape, strict=True)),
            1,
        )
    return bool(
        cells.sum() < 16
        or np.sort(cells, None)[-4:].sum() < (0.8 if strictly else 0.95) * cells.sum()
    )


def _at_values(plane: np.ndarray, values: tuple[float, ...]) -> np.ndarray:
    """The pixels at these values, except in solid blocks: those are saturation or padding."""
    marked = np.zeros(plane.shape, bool)
    for value in values:
        hit = plane == value
        side = 3 if hit.mean() < 0.2 else 5  # Large enough not to fill up by chance.
        marked |= hit & ~ndimage.grey_opening(hit, side, mode="constant")
    return marked


def _outliers(ring: _Ring, sigma: np.ndarray | float, photon: float = 0.0) -> np.ndarray:
    """Pixels that neither noise nor the structure around them, such as a small spot, explains."""
    structure = np.maximum(ring.spread - 2 * sigma, 0)
    return ring.distance > 5.5 * sigma + 5 * photon + 4 * structure


def _have_halo(planes: list[np.ndarray], rings: list[_Ring], found: list[np.ndarray]) -> bool:
    """Whether outliers spill into the four nearest pixels, as anything seen through a lens does."""
    spills = []
    for plane, ring, marks in zip(planes, rings, found, strict=True):
        y, x = np.nonzero(marks)
        padded = np.pad(plane, 1, "reflect")
        near = padded[y, x + 1] + padded[y + 2, x + 1] + padded[y + 1, x] + padded[y + 1, x + 2]
        far = padded[y, x] + padded[y + 2, x] + padded[y, x + 2] + padded[y + 2, x + 2]
        spills.append((near - far) / 4 / (plane[y, x] - ring.level[y, x] + 1e-30))
    return bool(np.median(np.concatenate(spills)) > 0.025)


def _conspicuous(frames: list[Frame]) -> Callable[[np.ndarray], np.ndarray] | None:
    """A test for outliers that needs no noise model, or None if it finds none to speak of.

    It takes the noise of the brightest parts for all, so that a single photon on an empty
    background does not pass for a hot pixel.
    """
    planes = [plane for frame in frames for plane in _planes(frame)]
    if not planes:
        return None
    rings = [_ring(plane) for plane in planes]
    level = np.concatenate([ring.level.ravel()[::7] for ring in rings])
    spread = np.concatenate([ring.spread.ravel()[::7] for ring in rings])
    dark, bright, brightest = np.quantile(level, [0.05, 0.9, 0.99])
    noise = max(float(np.median(spread[level >= least])) for least in (dark, bright, brightest))
    sigma = max(_SIGMA_PER_SPREAD * noise, 0.03 * (brightest - dark))
    found = [_outliers(ring, sigma) for ring in rings]
    heights = np.concatenate([r.distance[marks] for r, marks in zip(rings, found, strict=True)])
    pixels = sum(plane.size for plane in planes)
    if heights.size < max(_FEWEST, 5e-5 * pixels) or _have_halo(planes, rings, found):
        return None
    if not _are_spread(found):
        return None
    if sigma < 1e-3 * np.median(heights) and heights.size > 2e-3 * pixels:
        return None  # There is nothing else in the image, so these are its photons.
    return lambda plane: _outliers(_ring(plane), sigma)


def survey(frames: list[Frame]) -> tuple[list[Frame], Noise]:
    """The frames without their impulses, and a description of those alone."""
    filled = [frame.filled() for frame in frames]
    planes = [plane for frame in filled for plane in _planes(frame)]
    pixels = sum(plane.size for plane in planes)
    values: tuple[float, ...] = ()
    if planes:
        low, high = min(float(p.min()) for p in planes), max(float(p.max()) for p in planes)
        piles = (sum(np.count_nonzero(plane == v) for plane in planes) for v in (low, high))
        if low < high and max(piles) >= max(_FEWEST, 5e-4 * pixels):
            values = _sprinkled(planes, low, high)
    cleaned, count = filled, 0
    if values:
        cleaned, count = _replace(cleaned, lambda plane: _at_values(plane, values))
    test = _conspicuous(cleaned)
    if test is not None:
        extra = sum(np.count_nonzero(test(p)) for frame in cleaned for p in _planes(frame))
        if extra > 0.2 * count:  # The impulses have all sorts of values.
            cleaned, count, values = filled, 0, ()
            for _ in range(3):  # Those that touch shield each other, until some are gone.
                cleaned, more = _replace(cleaned, test)
                count += more
    if count == 0:
        return frames, Noise("gaussian", 0)
    found = Noise("impulse", 0, impulse_density=min(count / pixels, 1), impulse_values=values)
    return [replace(new, valid=old.valid) for new, old in zip(cleaned, frames, strict=True)], found


def _stands_out(plane: np.ndarray, noise: Noise) -> np.ndarray:
    ring = _ring(plane)
    sigma = np.sqrt(np.maximum(noise.gain * ring.level + noise.offset, 0))
    return _outliers(ring, sigma, noise.gain)


def exceed(frames: list[Frame], noise: Noise) -> bool:
    """Whether the outliers that `survey` found are more than the tail of this noise."""
    planes = [plane for frame in frames for plane in _planes(frame.filled())]
    count = sum(np.count_nonzero(_stands_out(plane, noise)) for plane in planes)
    return bool(count >= max(_FEWEST, 5e-5 * sum(plane.size for plane in planes)))


def remove(frame: Frame, noise: Noise) -> Frame:
    """The frame with its impulses filled. Every other pixel keeps its value."""
    cleaned = [frame.filled()]
    if noise.impulse_values:
        cleaned, _ = _replace(cleaned, lambda plane: _at_values(plane, noise.impulse_values))
    else:
        for _ in range(1 if noise.impulse_density < 0.005 else 3):
            cleaned, _ = _replace(cleaned, lambda plane: _stands_out(plane, noise))
    return replace(cleaned[0], valid=frame.valid)


def with_filled(frame: Frame, holes: np.ndarray) -> Frame:
    """The frame with some of its masked pixels interpolated, and now valid."""
    if frame.valid is None or not holes.any():
        return frame
    data = frame.filled().data
    for sample in data:
        _fill(sample, holes, frame.spacing)
    return Frame(data, frame.spacing, frame.valid | holes)


def _replace(
    frames: list[Frame], test: Callable[[np.ndarray], np.ndarray]
) -> tuple[list[Frame], int]:
    """Fill the pixels that ``test`` marks in each plane, and count them."""
    result, count = [], 0
    for frame in frames:
        data = frame.data.copy()
        for sample in data:
            holes = np.zeros(sample.shape, bool)
            for plane, marks in zip(
                *(as_planes(a, frame.spacing) for a in (sample, holes)), strict=True
            ):
                if min(plane.shape) >= 3:
                    marks[...] = test(plane)
            if holes.any() and not holes.all():
                _fill(sample, holes, frame.spacing)
                count += int(np.count_nonzero(holes))
        result.append(frame.with_data(data))
    return result, count


def _fill(image: np.ndarray, holes: np.ndarray, spacing: tuple[float, ...]) -> None:
    """Interpolate ``image`` in place by a spline under tension, within its sound pixels' range."""
    low, high = image.min(where=~holes, initial=np.inf), image.max(where=~holes, initial=-np.inf)
    image[holes] = low
    weight = _share(~holes, 3)[holes]
    nearby = ndimage.uniform_filter(image - low, 3, mode="mirror")[holes]
    image[holes] = np.where(
        weight > 0.01, low + nearby / np.maximum(weight, 0.01), image[~holes].mean()
    )
    lead = (None,) * (3 - image.ndim)
    couplings = np.r_[[0.0] * len(lead), np.power(spacing, -2.0)]
    volume = np.ascontiguousarray(image[lead])
    curvature = sum(
        ndimage.correlate1d(volume, [c, -2 * c, c], axis, mode="nearest")
        for axis, c in enumerate(couplings)
    )
    sweeps = 40 if holes.mean() > 0.05 else 10
    relax_holes(volume, curvature, np.argwhere(holes[lead]), couplings, 1.0, sweeps)
    image[holes] = np.clip(volume[holes[lead]], low, high)
