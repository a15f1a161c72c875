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

from ..._kernels.blur import blurred, gaussian_gains, gaussian_taps
from ..._kernels.matmul import SERIAL

Spectrum = Callable[[tuple[int, ...]], np.ndarray]
"""For a block's shape, the variance of each cosine coefficient of unit noise."""

_FINE = 0.7  # Pixels. Detail below this σ is noise even in a spot, since a lens made the spot.
_SETTLED = 5.0  # Pixels. Under a window of this σ, the noise's power is known to a tenth.
_ORDINARY = 2.0  # Times that, what chance or a spot's shot noise gives under a narrow window.
_MOST_KEPT = 4.0  # What the result holds of a sum is evidence up to this many times what it lacks.
_DILATION = 7.0  # A place is put back whole if one over this of its window is significant.
_FAINT = 4.0  # Squared standard errors. A change with less energy is mostly noise that was left.
_REFITTED = (
    0.55  # The share of a fit that is taken. All would overshoot, as it fits that noise too.
)
_RING = 3.0  # In a window's σ, the radius at which a spot's surroundings are read.
_COMPANY = 25.0  # In a window's σ, how far away other detections lower the threshold.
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
    power = np.square(noise - _mean(noise, fine, workers))
    power = _mean(power, [sigma / 2**0.5 for sigma in own], workers)
    if blob.width < _SETTLED:
        settled = _mean(power, _widths(shape, null, _SETTLED), workers)
        power = np.maximum(power / np.float32(_ORDINARY), settled, out=settled)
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


def _over_ring(smooth: np.ndarray, widths: Sequence[float]) -> np.ndarray:
    """How far each place lies above all of a ring around it, or below. It is 0 on a fibre."""
    ways = np.array([way for way in product((-1, 0, 1), repeat=smooth.ndim) if any(way)])
    ways = ways[(np.abs(ways).sum(axis=1) < 3) & ~(ways * np.equal(widths, 0)).any(axis=1)]
    offsets = np.rint(_RING * ways * widths / np.linalg.norm(ways, axis=1, keepdims=True))
    reach = np.abs(offsets).max(axis=0, initial=0).astype(int)
    padded = np.pad(smooth, np.c_[reach, reach], "edge")
    low, high = np.full_like(smooth, np.inf), np.full_like(smooth, -np.inf)
    for starts in reach + offsets.astype(int):
        shifted = padded[*map(slice, starts, starts + smooth.shape)]
        np.minimum(low, shifted, out=low)
        np.maximum(high, shifted, out=high)
    return np.asarray(smooth - np.clip(smooth, low, high)) if len(offsets) else 0 * smooth


def evidence(
    residual: np.ndarray, image: np.ndarray, null: Null, blob: Blob, workers: int = 1
) -> np.ndarray:
    """At each place, the size r of the residual's mean under the window, in standard errors.

    A single frame's filter keeps part of a spot, and that part k is evidence too. There it is
    ``r + k / (1 + (k / (_MOST_KEPT r))⁴)``: the data's own contrast where the result lacks a good
    share of it, and little where the result has kept it. k is `_over_ring`, with the sign of r.
    """
    widths = _widths(image.shape, null, blob.width, blob.duration)
    errors = standard_errors(residual, null, blob, workers)
    signed = _mean(residual, widths, workers)
    signed /= errors
    if len(image) > 1:
        return np.abs(signed, out=signed)
    lost = np.abs(signed)
    kept = _over_ring(_mean(image, widths, workers), widths) * np.sign(signed) / errors
    np.maximum(kept, 0, out=kept)
    ratio = np.minimum(kept / (_MOST_KEPT * lost + np.float32(1e-12)), 1e3)
    return np.asarray(lost + kept / (1 + np.square(np.square(ratio))))


def _thresholds(scores: np.ndarray, blob: Blob, widths: Sequence[float]) -> np.ndarray:
    """As with a false discovery rate, the bar is lower where other places nearby are clear."""
    clear = np.clip(scores - (blob.threshold - blob.leniency / 2), 0, 1)

    def within(reach: float) -> np.ndarray:
        sides = [2 * round(reach * sigma) + 1 for sigma in widths]
        return np.asarray(ndimage.uniform_filter(clear, sides, mode="constant") * prod(sides))

    window = prod(max((2 * np.pi) ** 0.5 * sigma, 1) for sigma in widths)
    count = (within(_COMPANY) - within(_RING)) / np.float32(window)
    return blob.threshold - blob.leniency * np.clip((count - _FEW) / (_MANY - _FEW), 0, 1)


def put_back(
    data: np.ndarray, image: np.ndarray, null: Null, bank: Sequence[Blob], workers: int = 1
) -> None:
    """Add the blurred residual to ``image`` in place, around wherever `evidence` is significant."""
    residual, filtered = data - image, image.copy() if len(image) == 1 else image
    for blob in bank:
        scores = evidence(residual, filtered, null, blob, workers)
        if scores.max() > blob.threshold - blob.leniency / 2:
            widths = _widths(data.shape, null, blob.width, blob.duration)
            scores -= _thresholds(scores, blob, widths) if blob.leniency else blob.threshold
            pooled = [blob.pooling * sigma for sigma in widths]
            share = _DILATION * _mean(np.clip(scores, 0, 1, out=scores), pooled, workers)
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
