"""Finds and removes the offsets that a sensor's readout adds to whole rows and columns.

The offsets are taken to be Gaussian, independent from line to line, and new in each plane.

The tests and the filter are our own.
"""

from itertools import combinations
from math import sqrt

import numpy as np
from scipy import fft, ndimage

from .._frame import Frame
from .._noise.component import Estimate
from .._noise.description import Noise
from .._noise.planes import depth_axis, plane_axes
from .._stripes.planes import SMALLEST_SIDE, planes_of, with_axis_first
from .._stripes.shear import Shear
from .base import FrameDefect, Search, Smooth

_MAD_TO_SIGMA = 1.4826
_OUTLIER = 3.0  # In robust σ. Means are taken of values that are clipped there.
_SEGMENTS = 3  # The parts of a line that must agree on its offset.
_SIGNIFICANT = 4.0  # Standard errors, for each of six tests that must all pass.
_LEAST_AGREEMENT = 0.2  # The mean product of signs. Below it, offsets are lost in the noise.
_MOST_PLANES = 4  # That count as independent evidence: the rest may show the same specimen again.

_BIN = 8  # Pixels along a line that are averaged into one bin.
_ROUNDS = 2  # Of reweighting. More change nothing.
_FLOOR = 0.1  # Of a band's median variance, so that no chance run of equal bins dominates a line.
_OCTAVES = 8  # Offsets with a period beyond 256 lines cannot be told from shading.
_SPECIMEN = 4.0  # In σ. A line that stands out by more is taken to be the specimen's.


class SensorLines(FrameDefect):
    """The offsets are subtracted. `Noise.lines` has their σ: that of rows at the index of Y."""

    attributes = ("lines",)
    spans_planes = True

    def find(self, frames: list[Frame], search: Search) -> Estimate:
        shape, spacing = frames[0].shape, frames[0].spacing
        if search.kind in ("gaussian", "rician") or len(shape) < 2:
            return search.rest(frames)
        depth = depth_axis(shape, spacing) if len(shape) == 3 else 0
        rows, columns = measure_lines(frames, depth)
        found = search.rest([remove_lines(frame, rows, columns, depth) for frame in frames])
        if not (found.noise.sigma and (rows or columns)):
            return found
        sigmas = dict(zip(plane_axes(shape, spacing), (rows, columns), strict=True))
        return found.with_noise(lines=[sigmas.get(axis, 0.0) for axis in range(len(shape))])

    def remove(self, frame: Frame, noise: Noise, smooth: Smooth | None) -> Frame:
        sigmas = noise.lines
        if len(sigmas) != len(frame.shape) or len(sigmas) < 2:
            return frame
        # A tile may be thinnest along another axis than the whole, so the offsets name the plane.
        usual = plane_axes(frame.shape, frame.spacing)
        *depth, first, second = sorted(
            range(len(sigmas)), key=lambda a: (sigmas[a] > 0, a in usual)
        )
        rows, columns = (sigmas[axis] for axis in sorted((first, second)))
        return remove_lines(frame, rows, columns, *depth)


def measure_lines(frames: list[Frame], depth: int = 0) -> tuple[float, float]:
    """The σ of the offsets of rows and of columns, each 0 unless they are surely there.

    A volume's planes lie across its axis ``depth``. Each line is cut in three, and each third's
    mean is compared with the lines beside it. Offsets make every two thirds agree in sign both
    line by line, which a few straight fibres do not, and frequency by frequency, which a lattice
    does not. Each of these sign tests must pass at four standard errors.
    """
    planes = [plane for frame in frames for plane in planes_of(frame, depth)]
    planes = [plane for plane in planes if min(plane.shape) >= SMALLEST_SIDE]
    planes = planes[:: 1 + len(planes) // (6 * _MOST_PLANES)]
    return _row_sigma(planes), _row_sigma([with_axis_first(plane, 1) for plane in planes])


def _profiles(image: np.ndarray, valid: np.ndarray | None) -> np.ndarray:
    """(3, Y − 2): the clipped second difference between rows, averaged over each third of X.

    Masked pixels and exact zeros are left out. A third with under `_BIN` pixels left gives 0.
    """
    known = np.ones(image.shape, bool) if valid is None else valid
    curvature = np.diff(np.where(known, image, 0).astype(float), 2, axis=0)
    known = known[2:] & known[1:-1] & known[:-2] & (curvature != 0)
    if not known.any():
        return np.zeros((_SEGMENTS, len(curvature)))
    limit = (
        _OUTLIER
        * _MAD_TO_SIGMA
        * np.median(np.abs(curvature[known][:: 1 + curvature.size // 20_000]))
    )
    starts = np.arange(_SEGMENTS) * image.shape[1] // _SEGMENTS
    sums = np.add.reduceat(np.clip(curvature, -limit, limit) * known, starts, axis=1)
    counts = np.add.reduceat(known, starts, axis=1, dtype=int)
    return np.where(counts >= _BIN, sums / np.maximum(counts, 1), 0).T


def _row_sigma(planes: list[Frame]) -> float:
    """The rows' σ, ``√(cov / 6)`` of two `_profiles`, or 0 if a test of `measure_lines` fails."""
    profiles = [_profiles(image, plane.valid) for plane in planes for image in plane.data]
    profiles = [profile for profile in profiles if profile.any()]
    if not profiles:
        return 0.0
    lines = np.hstack(profiles)
    windowed = [p * np.hanning(p.shape[1]) for p in profiles]
    for i, j in combinations(range(_SEGMENTS), 2):
        spectra = np.hstack([fft.dct(p[[i, j]] * (p[i] * p[j] != 0)) for p in windowed])
        for first, second in (lines[[i, j]], spectra):
            signs = np.sign(first * second)
            count = np.count_nonzero(signs)
            # Second differences and the window each leave about half of the signs independent.
            independent = count * min(1, _MOST_PLANES / len(profiles)) / 2
            needed = max(_SIGNIFICANT / sqrt(max(independent, 1)), _LEAST_AGREEMENT)
            if signs.sum() <= needed * count:
                return 0.0
    # Gnanadesikan and Kettenring's robust covariance. A second difference has 6 σ².
    covariances = [
        np.median(np.abs(a + b)[a * b != 0]) ** 2 - np.median(np.abs(a - b)[a * b != 0]) ** 2
        for a, b in combinations(lines, 2)
    ]
    return _MAD_TO_SIGMA * sqrt(max(float(np.mean(covariances)), 0) / 4 / 6)


def remove_lines(frame: Frame, rows: float, columns: float, depth: int = 0) -> Frame:
    """The frame less the estimated offsets of its rows and columns, which have the given σ.

    Each plane across the axis ``depth`` keeps its mean, and masked pixels their values.
    """
    if not (rows or columns) or len(frame.shape) < 2:
        return frame
    depth = depth if len(frame.shape) == 3 else 0
    stack = with_axis_first(frame, depth)
    data = np.array(stack.filled().data)
    valid = np.ones(stack.shape[-2:], bool) if stack.valid is None else stack.valid
    for sigma, axis in ((rows, -2), (columns, -1)):
        if sigma and min(stack.shape[-2:]) > 1:
            lines = data.swapaxes(-2, axis)
            lines -= sigma * _offsets((lines - lines.mean()) / sigma, valid.swapaxes(-2, axis))
    data = np.moveaxis(data, 1, depth + 1)
    return frame.with_valid_data(data)


def _weighted_mean(values: np.ndarray, weights: np.ndarray, axis: int) -> np.ndarray:
    total = weights.sum(axis, keepdims=True) + 1e-20
    return np.sum(weights * values, axis, keepdims=True) / total


def _offsets(image: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """The estimated offset of each row of (..., Y, X), as (..., Y, 1), in units of their σ.

    The rows are averaged in bins, and split along Y into octaves by DCT windows whose squares add
    up to 1. Each octave is estimated by `_shared_along_rows`. The offsets have a mean of 0.
    """
    shear, count = Shear(image.shape, (1.0, 1.0), 0, _BIN), image.shape[-2]
    bins = shear.cells(image)
    coverage = shear.coverage(valid) ** 4  # A bin that is partly filled in counts little.
    # A ramp would be mirrored at the borders into a ridge, which looks like an offset.
    ramp = np.linspace(-1, 1, count, dtype=np.float32)[:, None]
    slopes = np.mean(bins * ramp, axis=-2, keepdims=True) / np.mean(ramp**2)
    bins -= ramp * np.median(slopes, axis=-1, keepdims=True)
    spectrum = fft.dct(bins, axis=-2)
    octaves = np.log2(count / np.maximum(np.arange(count), 1e-3))[:, None]
    offsets = np.zeros((*bins.shape[:-1], 1))
    for octave in range(min(_OCTAVES, count.bit_length())):
        gains = np.cos(np.pi / 2 * np.clip(octaves - octave, -1, 1)).astype(np.float32)
        band = fft.idct(spectrum * gains, axis=-2)
        shared = _shared_along_rows(band, coverage, float(np.mean(gains**2)), 2**octave)
        offsets += fft.idct(fft.dct(shared, axis=-2) * gains, axis=-2)
    return offsets - _weighted_mean(offsets, valid.sum(axis=-1, keepdims=True), -2)


def _shared_along_rows(
    band: np.ndarray, coverage: np.ndarray, power: float, width: int
) -> np.ndarray:
    """The Wiener estimate ``m × power / (power + error + specimen + surplus)`` in one octave.

    ``band`` is (..., Y, bins), with detail ``width`` rows wide, in which the offsets have the
    variance ``power``. m is each row's mean, weighted by ``coverage`` over the local variance so
    that flat background decides, and ``error`` is m's variance. The last two terms keep the
    specimen's lines and its shading. The result is (..., Y, 1).
    """

    def blurred(values: np.ndarray) -> np.ndarray:
        sizes = (2 * (width // 2) + 3, 2 * (width // (2 * _BIN)) + 1)
        return ndimage.uniform_filter(values, sizes, axes=(-2, -1)).clip(0)

    weights, support = coverage, blurred(coverage) + 1e-6
    for _ in range(_ROUNDS):
        variances = (
            blurred(coverage * np.square(band - _weighted_mean(band, weights, -1))) / support
        )
        floor = _FLOOR * np.median(variances, axis=(-2, -1), keepdims=True) + 1e-4 * power
        weights = coverage / (variances + floor)
    correlated = max(1, 1.5 * width / _BIN)  # How many neighbouring bins show the same detail.
    shared, error = (
        _weighted_mean(band, weights, -1),
        correlated / (weights.sum(-1, keepdims=True) + 1e-20),
    )
    excess = np.maximum(shared**2 - _SPECIMEN**2 * (power + error), 0)
    specimen = ndimage.maximum_filter1d(excess, 4 * width + 1, axis=-2)  # Over a line's side lobes.
    # Shading across the rows is the same all along a row too, but gives a band surplus power.
    chance = 1 + 2 * sqrt(2 / max(power * band.shape[-2], 1))  # Two standard errors of a variance.
    surplus = np.mean(shared**2 - excess - chance * (power + error), axis=-2, keepdims=True).clip(0)
    return shared * power / (power + error + specimen + surplus)
