"""Measures stripes of a known angle: their length, their strength, and whether they multiply.

All rests on one fact: a difference across the stripes stays the same from one cell of a line to
a distant one, while that of a specimen or of noise does not.
"""

from math import sqrt

import numpy as np
from scipy import fft, ndimage

from .._frame import Frame
from .shear import Shear
from .vsnr import between, linearised, precision

_CELL = 8
_APART = 3  # Cells. Fine detail of a specimen is taken to be unrelated over this distance.
_WIDTHS = (1, 2, 4, 8)  # Of the bands in which strength is measured, in lines.
_USUAL = 0.9  # Differences are clipped at this quantile, so that a few real lines count little.
_SIGNIFICANT = 4.0  # Standard errors.
_LEAST_GROWTH = 0.05  # Stripes that grow less from the darkest parts to the mean simply add.
_PEAK_BINS = 11  # A median over this many frequencies removes a lattice's peak, and its leakage.
_AGREEMENT = 0.25
"""The least correlation between the signs of distant cells. Photographs of rooms stay below it."""


class Lines:
    """Planes, cut into cells along stripes at one angle."""

    def __init__(self, planes: list[Frame], angle: float) -> None:
        shape = planes[0].shape
        self._shear = Shear(shape, planes[0].spacing, angle, _CELL)
        masks = [np.ones(shape, bool) if p.valid is None else p.valid for p in planes]
        self._coverage = self._shear.coverage(np.stack(masks))[:, None]
        data = np.stack([plane.filled().data for plane in planes])
        self._centre, self._unit = float(data.mean(dtype=float)), float(np.ptp(data))
        self._cells = self._shear.cells(((data - self._centre) / self._unit).astype(np.float32))

    def _scaled(self, dark: float | None) -> float | None:
        return None if dark is None else (dark - self._centre) / self._unit

    def _bands(self, dark: float | None, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Second differences of groups of ``width`` lines, which shading lacks; and which count."""
        cells, trust = linearised(self._cells, self._coverage, self._scaled(dark))
        means = ndimage.uniform_filter1d(cells, width, -2)
        known = ndimage.minimum_filter1d(trust > 0.5, width, -2, mode="constant")
        for _ in range(2):
            known = known[..., width:, :] & known[..., :-width, :]
            means = means[..., width:, :] - means[..., :-width, :]
        limit = np.quantile(np.abs(means[known]), _USUAL) if known.any() else 0
        return np.clip(means, -limit, limit) * known, known

    def are_striped(self) -> bool:
        """Whether the whole field is striped, and holds not just straight edges or a lattice."""
        for width in _WIDTHS[:3]:
            bands, known = self._bands(None, width)
            for run in (1, _APART + 1):  # Faint stripes show only in longer runs of cells.
                signs = np.sign(ndimage.uniform_filter1d(bands, run)) * known
                agreement, error = _covariance(signs, known, 2 * run)
                if agreement > max(_AGREEMENT, _SIGNIFICANT * error):
                    return not _is_periodic(bands, 2 * run)
        return False

    def length(self, dark: float | None) -> float:
        """The distance, in pixels, over which the stripes' correlation falls to a half."""
        bands, known = self._bands(dark, 2)
        start = _covariance(bands, known, _APART - 1)[0]
        for lag in np.unique(np.geomspace(_APART, 0.8 * bands.shape[-1], 16).round().astype(int)):
            if _covariance(bands, known, lag)[0] < start / 2:
                return float(lag * self._shear.cell)
        return float(2 * self._shear.width)

    def strength(self, dark: float | None) -> float:
        """The RMS, at the mean intensity, of white stripes that match the strongest band."""
        variances = [0.0]
        for width in _WIDTHS:
            covariance, error = _covariance(*self._bands(dark, width), max(_APART, width))
            if covariance > _SIGNIFICANT * error * sqrt(width):
                variances.append(covariance * width / 6)
        return sqrt(max(variances)) * (self._unit if dark is None else abs(self._centre - dark))

    def dark(self, length: float) -> tuple[float, bool]:
        """The intensity at which the stripes vanish, and whether they surely grow from there.

        The slope across a line is fitted as ``stripe × (1 + growth × brightness)``, by alternating
        least squares. A cell's stripe is taken from other cells, so that it cannot explain itself.
        """
        cells, trust = linearised(self._cells, self._coverage, None)
        if not (trust > 0.5).any():
            return self._centre - self._unit, False
        slopes, known = np.diff(cells, axis=-2), between(trust, -2)
        mean, low = cells[trust > 0.5].mean(), np.quantile(cells[trust > 0.5], 0.01)
        span = max(float(mean - low), 1e-6)
        brightness = (ndimage.uniform_filter1d(cells, 6, -2)[..., 1:, :] - mean) / span
        reach = max(round(length / _CELL / 2), _APART)
        others = np.float32(np.abs(np.arange(-reach, reach + 1)) > 1)

        def nearby(values: np.ndarray) -> np.ndarray:
            return ndimage.correlate1d(values, others, mode="constant")

        misfit = slopes - ndimage.uniform_filter1d(slopes, 2 * reach + 1)
        floor = max(float(np.median(np.abs(misfit))), 1e-6)
        growth, error = 0.0, np.inf
        for _ in range(4):
            weights, gain = precision(misfit, known, floor, _CELL), 1 + growth * brightness
            stripe = nearby(weights * gain * slopes) / (nearby(weights * gain * gain) + 1e-9)
            terms = (stripe, stripe * brightness)
            normal = [[np.sum(weights * a * b, dtype=float) for b in terms] for a in terms]
            spread = np.linalg.pinv(normal)
            plain, growing = spread @ [np.sum(weights * a * slopes, dtype=float) for a in terms]
            if plain <= 0:
                break
            growth, error = float(np.clip(growing / plain, 0, 1)), sqrt(spread[1, 1]) / plain
            misfit = slopes - stripe * (1 + growth * brightness)
        dark = float(mean - span / max(growth, _LEAST_GROWTH))
        return self._centre + self._unit * dark, growth > max(_SIGNIFICANT * error, _LEAST_GROWTH)


def _is_periodic(bands: np.ndarray, lag: int) -> bool:
    """Whether most of the covariance of cells ``lag`` apart lies in peaks of the spectrum."""
    spectra = fft.rfft(bands * np.hanning(bands.shape[-2])[:, None], axis=-2)
    shared = np.real(spectra[..., lag:] * spectra[..., :-lag].conj()).mean(axis=(0, 1, -1))
    # The median of a random spectrum is ln 2 of its mean or more; half of that is the verdict.
    return bool(ndimage.median_filter(shared, _PEAK_BINS).sum() < np.log(2) / 2 * shared.sum())


def _covariance(bands: np.ndarray, known: np.ndarray, lag: int) -> tuple[float, float]:
    """The covariance of cells ``lag`` apart, and its standard error if lines are independent."""
    pairs = max(np.count_nonzero(known[..., lag:] & known[..., :-lag]), 1)
    lines = np.sum(bands[..., lag:] * bands[..., :-lag], axis=-1, dtype=float)
    return float(lines.sum() / pairs), float(np.sqrt(np.square(lines).sum()) / pairs)
