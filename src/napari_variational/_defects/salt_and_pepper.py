"""Finds impulses that sit at the two ends of an image's range: salt, pepper and blank lines."""

import numpy as np
from scipy import ndimage

from .._kernels.blur import box_means
from .plateaus import is_near

FEWEST = 4
"""Fewer impulses than this may be the specimen."""
_RAREST = 5e-4  # A share of the pixels. Rarer ones are left to the test for outliers.
_FAR, _MARGIN = 5.0, 0.02  # From an end of the range: in local deviations, plus a share of it.
_TELLING = 0.01  # The least share of the image that must be that far, to judge by.
_RARE = 0.002  # Impulses that are rarer than this must be spread more evenly to count.
_ENOUGH_PLANES = 25
_TOLERANCE = 3e-4  # Of the image's range. It is under a tenth of an 8-bit step.
_RUN = 32  # Pixels. Salt and pepper never makes a run this long.
_CELLS = 4  # Along each axis, to see whether marks are spread.


def _dropped_lines(hit: np.ndarray) -> np.ndarray:
    """Thin runs that reach an edge of the plane, as where a scanner has lost a line or its end."""
    runs = np.zeros_like(hit)
    for lines, marks in ((hit, runs), (hit.T, runs.T)):
        for way in (np.s_[2:-2], np.s_[2:-2, ::-1]):  # A line at the border is padding.
            chosen = np.flatnonzero(lines[way][:, :_RUN].sum(axis=1) == _RUN)
            marks[way][chosen] |= np.logical_and.accumulate(lines[way][chosen], axis=1)
    return runs & ~ndimage.grey_opening(hit, 5, mode="nearest") if runs.any() else runs


def sprinkled(planes: list[np.ndarray]) -> tuple[float, ...]:
    """Which of the two extreme values are sprinkled over the image.

    Saturation and empty background also pile up at the extremes, but only where their
    surroundings come close. So count only where these are far away, and not themselves extreme.
    """
    values = np.concatenate(planes, axis=None)
    fewest = max(FEWEST, _RAREST * values.size)
    stray = min(FEWEST - 1 + int(fewest) // 8, values.size // 4)  # So many may lie beyond a pile.
    ends = np.partition(values, [stray, -1 - stray])[[stray, -1 - stray]].tolist()
    tolerance = _TOLERANCE * (ends[1] - ends[0])
    piles = [values[is_near(values, end, tolerance)] for end in ends]
    if not tolerance or max(map(len, piles)) < fewest:
        return ()
    low, high = (float(np.median(pile)) for pile in piles)
    planes = planes[:: 1 + len(planes) // _ENOUGH_PLANES]
    pixels = sum(plane.size for plane in planes)
    counts = {value: np.zeros(5) for value in (low, high)}
    marks: dict[float, list[np.ndarray]] = {low: [], high: []}
    for plane in planes:
        scaled = (plane - low) / (high - low)
        between = (plane > low + tolerance) & (plane < high - tolerance)
        weight = np.maximum(box_means(between, 5), 1e-6)
        mean = box_means(scaled * between, 5) / weight
        deviation = np.sqrt(np.maximum(box_means(scaled**2 * between, 5) / weight - mean**2, 0))
        for value, gap in ((low, mean), (high, 1 - mean)):
            hit = is_near(plane, value, tolerance)
            far = (gap > _FAR * deviation + _MARGIN) & (weight > 0.2)
            telling = far & (9 * box_means(hit, 3) - hit < 1.5)
            parts = hit & telling, telling, hit & far, far, _dropped_lines(hit) & far
            counts[value] += [np.count_nonzero(part) for part in parts]
            marks[value].append(hit & telling)
    return tuple(
        value
        for value, (hits, telling, all_hits, far_away, dropped) in counts.items()
        if dropped > max(_RUN, all_hits / 2)
        or (
            hits >= max(FEWEST, _RAREST * telling)
            and telling > _TELLING * pixels
            and all_hits / far_away < 2 * hits / telling  # Else they cluster, as lettering does.
            and are_spread(marks[value], bool(hits < _RARE * telling))
        )
    )


def are_spread(marks: list[np.ndarray], strictly: bool = True) -> bool:
    """Whether the marked pixels lie all over the planes, and not mostly in a quarter of them.

    A pixel that is marked in many planes, as a hot one is in a movie, counts once.
    """
    cells, merged = np.zeros((_CELLS, _CELLS)), dict[tuple[int, ...], np.ndarray]()
    for plane in marks:
        merged[plane.shape] = plane | merged.get(plane.shape, False)
    for shape, plane in merged.items():
        places = (_CELLS * at // n for at, n in zip(np.nonzero(plane), shape, strict=True))
        np.add.at(cells, tuple(places), 1)
    return bool(
        cells.sum() < cells.size
        or np.sort(cells, None)[-_CELLS:].sum() < (0.8 if strictly else 0.95) * cells.sum()
    )


def is_at(plane: np.ndarray, value: float) -> np.ndarray:
    """Whether each pixel has that value, but for rounding."""
    return is_near(plane, value, _TOLERANCE * abs(float(plane.mean(dtype=float)) - value))


def at_values(plane: np.ndarray, values: tuple[float, ...]) -> np.ndarray:
    """The pixels at these values, except in solid blocks: those are saturation or padding."""
    marked = np.zeros(plane.shape, bool)
    for value in values:
        hit = is_at(plane, value)
        side = 3 if hit.mean() < 0.2 else 5  # Large enough not to fill up by chance.
        marked |= hit & ~ndimage.grey_opening(hit, side, mode="constant") | _dropped_lines(hit)
    return marked
