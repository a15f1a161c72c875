"""Measures stripes of a known angle: their length, their strength, and whether they multiply.

A difference across the stripes is correlated between distant segments of a line, while that of a
specimen or of noise is not. ``dark`` is the intensity without light, or None if the stripes add.
"""

from math import sqrt

import numpy as np
from scipy import fft, ndimage

from .._frame import Frame
from .shear import Shear
from .vsnr import between, linearised, precision

_SEGMENT = 8  # Pixels along a line that are averaged first.
_APART = 3  # Segments. Fine detail of a specimen is taken to be unrelated over this distance.
_WIDTHS = (1, 2, 4, 8)  # Lines that are averaged, for stripes of each width.
_CLIP_QUANTILE = 0.9  # Differences are clipped there, so that a few real lines count little.
_SIGNIFICANT = 4.0  # Standard errors.
_LEAST_GROWTH = 0.05  # Stripes that grow less from the darkest parts to the mean simply add.
_PEAK_BINS = 11  # A median over this many frequencies removes a lattice's peak, and its leakage.
_AGREEMENT = 0.25
"""The least correlation of distant segments' signs. Photographs of rooms stay below it."""


class Lines:
    """Planes, averaged in segments along stripes: (planes, colours, lines, segments)."""

    def __init__(self, planes: list[Frame], angle: float) -> None:
        shape = planes[0].shape
        self._shear = Shear(shape, planes[0].spacing, angle, _SEGMENT)
        masks = [np.ones(shape, bool) if p.valid is None else p.valid for p in planes]
        self._coverage = self._shear.coverage(np.stack(masks))[:, None]
        data = np.stack([plane.filled().data for plane in planes])
        self._centre, self._unit = float(data.mean(dtype=float)), float(np.ptp(data))
        self._segments = self._shear.cells(((data - self._centre) / self._unit).astype(np.float32))

    def _scaled(self, dark: float | None) -> float | None:
        return None if dark is None else (dark - self._centre) / self._unit

    def _differences(self, dark: float | None, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Clipped second differences across means of ``width`` lines, and where they are valid.

        A second difference removes smooth shading. Invalid entries are 0.
        """
        segments, trust = linearised(self._segments, self._coverage, self._scaled(dark))
        means = ndimage.uniform_filter1d(segments, width, -2)
        known = ndimage.minimum_filter1d(trust > 0.5, width, -2, mode="constant")
        for _ in range(2):
            known = known[..., width:, :] & known[..., :-width, :]
            means = means[..., width:, :] - means[..., :-width, :]
        limit = np.quantile(np.abs(means[known]), _CLIP_QUANTILE) if known.any() else 0
        return np.clip(means, -limit, limit) * known, known

    def are_striped(self) -> bool:
        """Whether the signs of the differences agree along the lines, and are not periodic.

        A few straight edges fail the first test, and a lattice the second.
        """
        for width in _WIDTHS[:3]:
            differences, known = self._differences(None, width)
            for run in (1, _APART + 1):  # Faint stripes show only in longer runs of segments.
                signs = np.sign(ndimage.uniform_filter1d(differences, run)) * known
                agreement, error = _covariance(signs, known, 2 * run)
                if agreement > max(_AGREEMENT, _SIGNIFICANT * error):
                    return not _is_periodic(differences, 2 * run)
        return False

    def length(self, dark: float | None) -> float:
        """The distance, in pixels, over which the stripes' correlation falls to a half."""
        differences, known = self._differences(dark, 2)
        start = _covariance(differences, known, _APART - 1)[0]
        lags = np.geomspace(_APART, 0.8 * differences.shape[-1], 16)
        for lag in np.unique(lags.round().astype(int)):
            if _covariance(differences, known, lag)[0] < start / 2:
                return float(lag * self._shear.segment)
        return float(2 * self._shear.width)

    def strength(self, dark: float | None) -> float:
        """The RMS of white stripes, in the image's units at its mean intensity. 0 if unsure.

        It is the largest significant ``√(covariance × width / 6)`` over `_WIDTHS`, since a second
        difference of means of ``width`` lines has ``6 / width`` of white stripes' variance.
        """
        variances = [0.0]
        for width in _WIDTHS:
            covariance, error = _covariance(*self._differences(dark, width), max(_APART, width))
            if covariance > _SIGNIFICANT * error * sqrt(width):
                variances.append(covariance * width / 6)
        return sqrt(max(variances)) * (self._unit if dark is None else abs(self._centre - dark))

    def dark(self, length: float) -> tuple[float, bool]:
        """The intensity at which the stripes vanish, and whether they significantly grow with it.

        The difference across a line is fitted as ``stripe × (1 + growth × brightness)``, by
        alternating least squares. Brightness is 0 at the mean and −1 at the first percentile. Each
        ``stripe`` comes from other segments within ``length / 2`` pixels, to avoid overfitting.
        """
        segments, trust = linearised(self._segments, self._coverage, None)
        if not (trust > 0.5).any():
            return self._centre - self._unit, False
        slopes, known = np.diff(segments, axis=-2), between(trust, -2)
        mean, low = segments[trust > 0.5].mean(), np.quantile(segments[trust > 0.5], 0.01)
        span = max(float(mean - low), 1e-6)
        brightness = (ndimage.uniform_filter1d(segments, 6, -2)[..., 1:, :] - mean) / span
        reach = max(round(length / _SEGMENT / 2), _APART)
        others = np.float32(np.abs(np.arange(-reach, reach + 1)) > 1)

        def nearby(values: np.ndarray) -> np.ndarray:
            return ndimage.correlate1d(values, others, mode="constant")

        misfit = slopes - ndimage.uniform_filter1d(slopes, 2 * reach + 1)
        floor = max(float(np.median(np.abs(misfit))), 1e-6)
        growth, error = 0.0, np.inf
        for _ in range(4):
            weights, gain = precision(misfit, known, floor, _SEGMENT), 1 + growth * brightness
            stripe = nearby(weights * gain * slopes) / (nearby(weights * gain * gain) + 1e-9)
            terms = (stripe, stripe * brightness)
            normal = [[np.sum(weights * a * b, dtype=float) for b in terms] for a in terms]
            spread = np.linalg.pinv(normal)
            offset, slope = spread @ [np.sum(weights * a * slopes, dtype=float) for a in terms]
            if offset <= 0:
                break
            growth, error = float(np.clip(slope / offset, 0, 1)), sqrt(spread[1, 1]) / offset
            misfit = slopes - stripe * (1 + growth * brightness)
        dark = float(mean - span / max(growth, _LEAST_GROWTH))
        return self._centre + self._unit * dark, growth > max(_SIGNIFICANT * error, _LEAST_GROWTH)


def _is_periodic(differences: np.ndarray, lag: int) -> bool:
    """Whether most of the covariance of segments ``lag`` apart lies in peaks of the spectrum."""
    spectra = fft.rfft(differences * np.hanning(differences.shape[-2])[:, None], axis=-2)
    shared = np.real(spectra[..., lag:] * spectra[..., :-lag].conj()).mean(axis=(0, 1, -1))
    # The median of a random spectrum is ln 2 of its mean or more; half of that is the threshold.
    return bool(ndimage.median_filter(shared, _PEAK_BINS).sum() < np.log(2) / 2 * shared.sum())


def _covariance(differences: np.ndarray, known: np.ndarray, lag: int) -> tuple[float, float]:
    """The mean product of ``known`` segments ``lag`` apart, and its error for independent lines."""
    pairs = max(np.count_nonzero(known[..., lag:] & known[..., :-lag]), 1)
    lines = np.sum(differences[..., lag:] * differences[..., :-lag], axis=-1, dtype=float)
    return float(lines.sum() / pairs), float(np.sqrt(np.square(lines).sum()) / pairs)
