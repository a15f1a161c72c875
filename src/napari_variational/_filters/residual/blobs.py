"""Tests the residual's sums under Gaussian windows in space and time, and puts back what was lost.

Shrinkage is biased towards the surroundings, so it dims a faint spot, a flash or a transient. What
is significant in the data should leave no residual (Starck, Murtagh and Bijaoui 1995).

Arrays are float32 (times, *space), with one time point for a single frame.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._frame import dimensions
from ..._kernels.blur import blurred, gaussian_gains, gaussian_taps
from ..._kernels.boxes import in_slabs
from ..._kernels.jit import lean_kernel
from ..._kernels.matmul import SERIAL

Spectrum = Callable[[tuple[int, ...]], np.ndarray]
"""For a block's shape, the variance of each cosine coefficient of unit noise."""

_FINE = 0.7  # Pixels. Detail below this σ is noise even in a spot, since a lens made the spot.
# By the number of axes, the σ in pixels of a window in which the noise's power is well known.
_SETTLED = {1: 5.0, 2: 5.0, 3: 2.0}
_ORDINARY = 2.0  # Times that, what chance or a spot's shot noise gives under a narrow window.
_MOST_KEPT = 4.0  # What the result holds of a sum is evidence up to this many times what it lacks.
_DILATION = 7.0  # A place is put back whole if one over this of its window is significant.
_FAINT = 4.0  # Squared standard errors. A change with less energy is mostly noise that was left.
_REFITTED = (
    0.55  # The share of a fit that is taken. All would overshoot, as it fits that noise too.
)
_RING = 3.0  # In a window's σ, the radius at which a spot's surroundings are read.
_COMPANY = 25.0  # In a window's σ, how far away other detections lower the threshold.
_BIN = 4
_FEW, _MANY = 0.25, 1.0  # Windows that they fill: what chance gives, and what counts in full.


class Blob(NamedTuple):
    """A Gaussian window, and the evidence in standard errors at which it begins to count."""

    width: float
    """Its σ in pixels of the finest axis."""
    duration: float
    """Its σ in frames."""
    threshold: float
    leniency: float = 0.0
    """How much lower the threshold is among other detections."""
    pooling: float = 1.0
    """The σ over which detections are averaged, in windows. More suits regions of any shape."""
    outline: float = 0.5
    """What is put back is blurred by this share of the window. Less keeps more shape and noise."""


class Null(NamedTuple):
    """What is known of the noise. Its power is not: that is measured at each place."""

    spacing: tuple[float, ...]
    spectrum: Spectrum
    strength: np.ndarray | float = 1.0
    """A factor on its σ, where more than the noise was meant to be removed."""


def _widths(shape: tuple[int, ...], null: Null, width: float, duration: float = 0) -> list[float]:
    """The σ along each axis. A lens blurs more along a coarser axis, so spots are less flat."""
    along = [duration, *(width / step**0.5 for step in null.spacing)]
    return [sigma if size > 1 else 0.0 for sigma, size in zip(along, shape, strict=True)]


@lru_cache(256)
def _white_share(sigma: float, size: int) -> np.ndarray:
    """At each place on an axis, the share of white noise's variance that a mirrored blur leaves."""
    reach = min(len(gaussian_taps(sigma)), size)
    shares = np.square(blurred(np.eye(reach, dtype=np.float32), (sigma, 0))).sum(axis=1)
    half = reach // 2
    return np.r_[shares[:half], np.full(size - reach, shares[half]), shares[half:]].astype("f4")


def _mean(values: np.ndarray, widths: Sequence[float], workers: int) -> np.ndarray:
    """Under a Gaussian window. Time takes a matrix, since margins would outgrow a short movie."""
    if widths[0]:
        matrix = blurred(np.eye(len(values), dtype=np.float32), (widths[0], 0))
        pixels, step = values.reshape(len(values), -1), max(SERIAL // matrix.size, 1)
        values = np.empty(values.shape, np.float32)
        for at in range(0, pixels.shape[1], step):
            values.reshape(pixels.shape)[:, at : at + step] = matrix @ pixels[:, at : at + step]
    return blurred(values, [0, *widths[1:]], workers)


def standard_errors(noise: np.ndarray, null: Null, blob: Blob, workers: int = 1) -> np.ndarray:
    """The standard error of the mean under the window at each place.

    It follows the power of the finest detail of ``noise`` under the window, or under a wide one if
    that is more. So a loud pixel raises its own bar, and so does the shot noise of a bright spot.
    """
    shape = noise.shape
    fine, own = _widths(shape, null, _FINE), _widths(shape, null, blob.width, blob.duration)
    power = _mean(noise, fine, workers)
    np.square(np.subtract(noise, power, out=power), out=power)
    power = _mean(power, [sigma / 2**0.5 for sigma in own], workers)
    if blob.width < (wide := _SETTLED[dimensions(shape[1:])]):
        settled = _mean(power, _widths(shape, null, wide), workers)
        power /= _ORDINARY
        np.maximum(power, settled, out=power)
    sizes = tuple(min(size, 32) for size in shape[1:])
    spectrum = null.spectrum(sizes)
    in_detail = np.mean(np.square(1 - gaussian_gains(fine[1:], sizes)) * spectrum)
    in_window = np.average(spectrum, weights=np.square(gaussian_gains(own[1:], sizes)))
    power *= np.square(null.strength, dtype=np.float32) * np.float32(
        in_window / max(in_detail, 1e-6)
    )
    for shares in np.ix_(*map(_white_share, own, shape)):
        power *= shares
    power += np.float32(1e-12)
    return np.sqrt(power, out=power)


def _ring(widths: Sequence[float]) -> np.ndarray:
    """The offsets (count, 3) of points around a place, in the directions of faces and edges."""
    sigmas = np.r_[np.zeros(4 - len(widths)), widths[1:]]
    ways = np.array([way for way in product((1, 0, -1), repeat=3) if 0 < np.abs(way).sum() < 3])
    ways = ways[~(ways * (sigmas == 0)).any(axis=1)]
    return np.rint(_RING * ways * sigmas / np.linalg.norm(ways, axis=1, keepdims=True)).astype(int)


@lean_kernel
def _add_what_was_kept(
    scores: np.ndarray,
    smooth: np.ndarray,
    errors: np.ndarray,
    ring: np.ndarray,
    least: float,
    first: int,
    stop: int,
) -> None:
    """Replace the signed r in planes of (Z, Y, X) ``scores`` by `evidence`, where over ``least``.

    k is how far ``smooth`` lies beyond all of the ring, with the sign of r. It is 0 on a fibre.
    """
    depth, rows, columns = scores.shape
    for z in range(first, stop):
        for y in range(rows):
            for x in range(columns):
                lost = abs(scores[z, y, x])
                scale, kept = np.sign(scores[z, y, x]) / errors[z, y, x], 1e6
                for i in range(len(ring)):
                    around = smooth[
                        min(max(z + ring[i, 0], 0), depth - 1),
                        min(max(y + ring[i, 1], 0), rows - 1),
                        min(max(x + ring[i, 2], 0), columns - 1),
                    ]
                    kept = max(min(kept, scale * (smooth[z, y, x] - around)), 0)
                    if lost + kept < least or kept == 0:  # Nearly every pixel ends at once.
                        kept = 0
                        break
                if kept > 0:
                    lost += kept / (1 + (kept / (_MOST_KEPT * lost + 1e-12)) ** 4)
                scores[z, y, x] = lost


def evidence(
    residual: np.ndarray, image: np.ndarray, null: Null, blob: Blob, workers: int = 1
) -> np.ndarray:
    """At each place, the size r of the residual's mean under the window, in standard errors.

    A single frame's filter keeps part of a spot, and that part k is evidence too. There it is
    ``r + k / (1 + (k / (_MOST_KEPT r))⁴)``: the data's own contrast where the result lacks a good
    share of it, and little where the result has kept it.
    """
    widths = _widths(image.shape, null, blob.width, blob.duration)
    errors = standard_errors(residual, null, blob, workers)
    scores = _mean(residual, widths, workers)
    scores /= errors
    if len(image) > 1:
        return np.abs(scores, out=scores)
    shape = (*[1] * (4 - image.ndim), *image.shape[1:])
    arrays = [each.reshape(shape) for each in (scores, _mean(image, widths, workers), errors)]
    ring, least = _ring(widths), blob.threshold - blob.leniency

    def add(slab: slice) -> None:
        _add_what_was_kept(*arrays, ring, least, *slab.indices(shape[0])[:2])

    in_slabs(add, shape, workers)
    return scores


def _lower_among_others(scores: np.ndarray, blob: Blob, widths: Sequence[float]) -> None:
    """Add the leniency to ``scores`` in place where other places nearby are clear.

    That is what a false discovery rate does. They are counted in bins of `_BIN` pixels a side.
    """
    places = np.unravel_index(np.flatnonzero(scores > blob.threshold - blob.leniency), scores.shape)
    bins, clear = tuple(at // _BIN for at in places), np.zeros(np.array(scores.shape) // _BIN + 1)
    np.add.at(clear, bins, np.clip(scores[places] - (blob.threshold - blob.leniency / 2), 0, 1))

    def within(reach: float) -> np.ndarray:
        sides = [2 * round(reach * sigma / _BIN) + 1 for sigma in widths]
        return np.asarray(ndimage.uniform_filter(clear, sides, mode="constant")[bins] * prod(sides))

    window = prod(max((2 * np.pi) ** 0.5 * sigma, 1) for sigma in widths)
    count = (within(_COMPANY) - within(_RING)) / window
    scores[places] += blob.leniency * np.clip((count - _FEW) / (_MANY - _FEW), 0, 1)


def put_back(
    data: np.ndarray, image: np.ndarray, null: Null, bank: Sequence[Blob], workers: int = 1
) -> None:
    """Add the blurred residual to ``image`` in place, around wherever `evidence` is significant."""
    residual = data - image
    for blob in bank:
        scores = evidence(residual, image, null, blob, workers)
        if scores.max() > blob.threshold - blob.leniency / 2:
            widths = _widths(data.shape, null, blob.width, blob.duration)
            if blob.leniency:
                _lower_among_others(scores, blob, widths)
            scores -= blob.threshold
            pooled = [blob.pooling * sigma for sigma in widths]
            share = _mean(np.clip(scores, 0, 1, out=scores), pooled, workers)
            share *= _DILATION
            outline = _widths(data.shape, null, blob.outline * blob.width, blob.duration)
            np.minimum(share, 1, out=share)
            share *= _mean(np.subtract(data, image, out=scores), outline, workers)
            image += share
            del share


def refit(
    data: np.ndarray, image: np.ndarray, change: np.ndarray, null: Null, blob: Blob, workers: int
) -> None:
    """Add ``a × change`` to ``image`` in place, where ``a ≥ 0`` is fitted under the window.

    ``change`` is what the result has kept of its events. As a window it fits them better than any
    Gaussian, and adds next to no noise (Deledalle et al. 2017). The least-squares ``a`` is shrunk
    by ``z² / (z² + threshold²)`` for its z-score, and where ``change`` is as faint as the noise.
    It is shrunk again where more than the noise was meant to be removed.
    """
    widths, residual = _widths(data.shape, null, blob.width, blob.duration), data - image
    variance = np.square(standard_errors(residual, null, blob, workers))
    energy = _mean(change * change, widths, workers) + _FAINT * variance
    residual *= change
    amount = np.maximum(_mean(residual, widths, workers), 0) / energy
    energy *= np.square(amount) / variance  # Now z².
    amount *= _REFITTED * energy / (energy + blob.threshold**2)
    image += amount * change / np.square(np.maximum(null.strength, 1), dtype=np.float32)
