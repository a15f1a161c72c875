"""Fits law, level and spectrum to a set of patches, each in turn with the others held."""

from typing import NamedTuple

import numpy as np

from . import law, rician, spectrum
from .bands import bands_for
from .law import Law
from .level import NEAR, Levels, Readings
from .patches import Patches

_TEXTURE = 0.35  # The most that texture spreads the level, on photographs with little noise.
_TEXTURED = 0.7  # At this correlation with roughness, the level's spread is put down to texture.
_CREDIBLE = (0.55, 0.72)  # The mean credibility of a plain photograph, and of noise alone.
_BURIED = (0.1, 0.25)  # Less the part that is texture: of a nearly clean image, and of a dense one.
_FAINT = (0.11, 0.14)  # σ over the contrast. A texture's finest bands stay under the first.


class Variation(NamedTuple):
    """How the noise varies between places, beyond its law."""

    level: np.ndarray
    credibility: np.ndarray
    """Both for each patch."""
    unevenness: float
    tilt: float
    """The spreads of the logarithms of the level, and of the ratio of two quadrants."""


def _joined(grids: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([grid.ravel() for grid in grids])


class Fit:
    """The level and the spectrum are flat until they are fitted."""

    def __init__(self, cut: Patches, start: np.ndarray, insist: bool) -> None:
        """``start`` is a guess of the spectrum, and ``insist`` is that of `law.fit`."""
        self.cut, self._insist = cut, insist
        self.is_too_coarse = False
        self._level = np.ones(len(cut.mean), np.float32)
        self._set_spectrum(start)
        # Patches are compared by the line through these first bands, which the specimen reaches
        # least. A freer law would take texture for noise, and then find the texture flat.
        self._guide = self.variance(self.law._replace(points=()))

    def _set_spectrum(self, table: np.ndarray) -> None:
        self.spectrum, self.bands = table, bands_for(table)
        self._halves = [self.cut.power @ weights for weights in self.bands[:2]]
        self._readings = Readings.of(self.cut.coefficients, self.cut.usable, self.bands)
        self._fit_law()

    def _fit_law(self) -> None:
        cut, rows = self.cut, self.cut.usable
        noise, structure = (half[rows] / self._level[rows, None] for half in self._halves)
        evenness = self._readings.robust[rows] / (self._readings.noise[rows] + 1e-30)
        freedom = self.bands.freedom / cut.overlap
        self.curve = law.measure(cut.mean[rows], noise, structure, evenness, freedom)
        self.law = law.fit(self.curve, self._insist)
        # Fine texture looks like noise that has a grain. Where the middle intensities seem the
        # noisiest, they are more likely the edges and textures between the flat areas.
        variances = [variance for _, variance in self.law.points]
        if variances and np.ptp(self.spectrum) and law.has_hump(variances):
            self.law = self.law._replace(points=())

    def variance(self, of: Law | None = None) -> np.ndarray:
        """At each patch, by the law."""
        least = np.float32(self.curve.variance.min() / 2)
        return np.maximum((of or self.law).at(self.cut.mean), least)

    def fit_spectrum(self, trusted: bool, above: float = -np.inf) -> None:
        """From the patches brighter than ``above``."""
        rows, guide, table = self.cut.usable & (self.cut.mean > above), self._guide, self.spectrum
        # The shape of the noise shows only where a pixel holds a photon or so.
        rows = rows & (guide >= min(self.law.gain**2 / 2, np.quantile(guide[rows], 0.8)))
        power = self.cut.power[rows] / guide[rows, None]
        independent = len(power) / self.cut.overlap**0.7  # Overlapping patches add a little.
        for _ in range(2):
            table, self.is_too_coarse = spectrum.measure(power, table, independent, trusted)
            if np.ptp(table) == 0:
                break
        if not np.array_equal(table, self.spectrum):
            self._set_spectrum(table)

    def _levels(self, variance: np.ndarray) -> list[Levels]:
        cut = self.cut
        overlap = max(cut.shape) / min(cut.stride, max(cut.shape))
        grids = zip(*map(cut.on_grids, self._readings.over(variance)), strict=True)
        return [Levels(Readings(*parts), self.bands, overlap) for parts in grids]

    def fit_level(self) -> Variation:
        """Widely, so that the law is left with what changes from one object to the next."""
        levels = self._levels(self.variance())
        wide = _joined([each.wide() for each in levels])
        weights = _joined([each.credibility for each in levels])
        self._level = wide / np.exp(np.average(np.log(wide), weights=weights))
        self._fit_law()
        found = self.variation()
        if self.law.points:
            # Intensities that occur only where the noise is loud bend the curve. So it must also
            # make more patches look like noise alone than a line does.
            curved, self.law = self.law, self.law._replace(points=())
            straight = self.variation()
            if straight.credibility.sum() > found.credibility.sum():
                return straight
            self.law = curved
        return found

    def variation(self, variance: np.ndarray | None = None) -> Variation:
        """Beyond chance, and beyond what the specimen adds."""
        expected = self.variance() if variance is None else variance
        levels, bands = self._levels(expected), self.bands
        has_tilts = np.ptp(self.spectrum) > 0 and bands.quadrants.any(axis=0).all()
        parts = []
        for each in levels:
            near = each.near()
            logarithms = np.log([near, each.mean(each.readings.structure / near, NEAR)])
            parts.append(np.r_[logarithms, each.quadrants(near)[1:]] if has_tilts else logarithms)
        fields = np.concatenate([part.reshape(len(part), -1) for part in parts], axis=1)
        weights = _joined([each.credibility for each in levels])
        covariance = np.cov(fields, aweights=weights, ddof=0) + 1e-12 * np.eye(len(fields))
        # Texture raises the level where it roughens the patches. Stronger noise flattens them.
        textured = max(covariance[0, 1], 0) / np.sqrt(covariance[0, 0] * covariance[1, 1])
        # Where nearly every patch looks like noise alone, there is no texture to put it down to.
        credible = np.interp(weights[self.cut.usable].mean(), _CREDIBLE, (1, 0))
        share = max(1 - credible * textured / _TEXTURED, 0)
        spread = max(covariance[0, 0] - _by_chance(2 * bands.freedom, NEAR), 0)
        tilt = 0.0
        if has_tilts:
            pairs = np.array([[1, 0, -1], [0, 1, -1], [1, -1, 0]])
            chance = np.abs(pairs) @ _by_chance(bands.quadrant_freedom[1:], bands.tilt_width)
            tilt = max((np.diag(pairs @ covariance[2:, 2:] @ pairs.T) - chance).max(), 0) ** 0.5
        unevenness = max(share**2 * spread, spread - _TEXTURE**2) ** 0.5
        if np.ptp(self.spectrum) == 0:
            # White noise leaves its patches credible, unless it is very faint beside the image's
            # contrast. Then what varies is the specimen's finest texture.
            rows = self.cut.usable
            size = np.sqrt(np.mean((expected * np.exp(fields[0]))[rows]))
            unevenness *= max(
                np.interp(weights[rows].mean() - textured / 2, _BURIED, (0, 1)),
                np.interp(size / (self.cut.mean[rows].std() + 1e-30), _FAINT, (0, 1)),
            )
        return Variation(np.exp(fields[0]), weights, float(unevenness), float(share * tilt))

    def rician(self, zero: float) -> tuple[float, Variation]:
        """The σ² of Rician noise, whose law is known once that is, and the level around it."""
        square, mean = float(np.median(self.curve.variance)), self.cut.mean - np.float32(zero)
        level = np.ones_like(mean)
        for _ in range(4):
            found = self.variation(square * rician.variance(mean / np.sqrt(square * level)))
            typical = float(np.average(found.level, weights=found.credibility))
            square, level = square * typical, found.level / typical
        return square, found


def _by_chance(freedom: np.ndarray | float, width: float) -> np.ndarray:
    """The variance of the logarithm of a mean of χ² readings, under a Gaussian of that width."""
    return np.divide(2, np.multiply(freedom, 4 * np.pi * width**2))
