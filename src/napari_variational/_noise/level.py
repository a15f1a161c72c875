"""Tells how strong the noise is around each patch of a grid, relative to its law."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from .._kernels.matmul import serial_product
from .bands import Bands
from .description import UNEVEN

# Widths of local means, in patches. The narrowest reads white noise within a tenth.
NEAR, _WIDE = 1.0, 3.0
_PRIOR = 0.02  # The credibility below which a narrow mean gives way to a wider one.
_PLATEAU = 3  # Patches. A raised level that is narrower than this is an edge or a spot.
# By how much a patch may depart from pure noise, beyond chance, before it counts a quarter.
_ROUGH, _SPARSE = 0.7, 0.3
# By chance, the narrow and the wide mean differ by this much in their logarithms.
_STEADY = 0.09
_CAUTION, _MOST_CAUTION = 4.0, 0.5  # The best of a search, on ratios and unmixed channels.
_TINY = np.float32(1e-12)


class Readings(NamedTuple):
    """The variance that each patch shows."""

    noise: np.ndarray
    structure: np.ndarray
    robust: np.ndarray
    """From the mean size of the coefficients, which a few large ones raise less."""
    quadrants: np.ndarray
    """With a last axis of four."""
    usable: np.ndarray

    @classmethod
    def of(cls, coefficients: np.ndarray, usable: np.ndarray, bands: Bands) -> Readings:
        weights = np.c_[bands.noise.mean(axis=1), bands.structure.mean(axis=1), bands.quadrants]
        sums = serial_product(np.square(coefficients), weights)
        robust = np.square(serial_product(np.abs(coefficients), bands.sizes))
        robust /= 1 + (np.pi / 2 - 1) / (2 * bands.freedom)  # The square of a mean is biased.
        return cls(sums[:, 0], sums[:, 1], robust, sums[:, 2:], usable)

    def over(self, variance: np.ndarray) -> Readings:
        noise, structure, robust, quadrants, usable = self
        scaled = (reading / variance for reading in (noise, structure, robust))
        return Readings._make([*scaled, quadrants / variance[..., None], usable])


class Levels:
    """Local means of readings, over the patches that look like noise alone.

    The readings lie on a grid of planes, rows and columns.
    """

    def __init__(self, readings: Readings, bands: Bands, overlap: float = 1.0) -> None:
        """``overlap`` is the side of a patch over the step between two."""
        self.readings, self._overlap = readings, overlap
        self._tilt_width = bands.tilt_width
        self._supports: dict[float, np.ndarray] = {}
        noise, structure, robust, _, usable = readings
        freedom = 2 * bands.freedom
        chance = (2 / freedom) ** 0.5
        # The level changes slowly or in steps, and an opening keeps both. Of pure noise it gives
        # the quantile at 0.22.
        side = max(round(_PLATEAU * overlap), 2)
        around = ndimage.grey_opening(
            np.where(usable, noise, np.float32(1e30)), (1, side, side), mode="nearest"
        )
        around = around / float(special.chdtri(freedom, 0.78) / freedom) + _TINY
        rough = np.maximum(structure / around - 1, 0) / (_ROUGH + chance)
        peak = np.maximum(noise / around - 2, 0) / (_ROUGH + 4 * chance)
        # Texture fills a few bands, and noise fills them all.
        sparse = np.maximum(noise / (robust + _TINY) - 1, 0) / (_SPARSE * (1 + 2**0.5 * chance))
        doubt = sum(np.square(np.minimum(each, 1e4)) for each in (rough, peak, sparse))
        self.credibility: np.ndarray = usable / np.square(1 + doubt)

    def _blurred(self, values: np.ndarray, width: float) -> np.ndarray:
        widths = (float(len(values) > 1), width * self._overlap, width * self._overlap)
        return ndimage.gaussian_filter(values, widths, mode="constant", truncate=2.5)

    def mean(
        self, values: np.ndarray, width: float, otherwise: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """The mean within ``width`` patches, falling back where there is little to go on."""
        if width not in self._supports:
            self._supports[width] = self._blurred(self.credibility, width)
        total, prior = self._blurred(self.credibility * values, width), _PRIOR / width**2
        return (total + prior * otherwise) / (self._supports[width] + prior) + _TINY

    def wide(self) -> np.ndarray:
        return self.mean(self.readings.robust, _WIDE)

    def near(self) -> np.ndarray:
        return self.mean(self.readings.robust, NEAR, self.wide())

    def caution(self, near: np.ndarray) -> np.ndarray:
        """A factor on that level, where it changes faster than the patches can follow.

        Its peaks are then read too low, which costs more than reading its troughs too high.
        """
        departure = np.sqrt(self.mean(np.square(np.log(near / self.wide())), 2 * NEAR, 0.0))
        return 1 + np.clip(_CAUTION * (departure - _STEADY), 0, _MOST_CAUTION)

    def quadrants(self, level: np.ndarray) -> np.ndarray:
        """The logarithm of each quadrant's level, over ``level``."""
        quadrants = np.moveaxis(self.readings.quadrants, -1, 0) / level
        return np.log([self.mean(quadrant, self._tilt_width) for quadrant in quadrants])

    def tilts(self, level: np.ndarray) -> np.ndarray:
        """Logarithms: of the coarse quadrant's level over ``level``, of how that changes towards
        the fine bands along the first axis and along the second, and of what those two leave."""
        coarse, columns, rows, fine = self.quadrants(level)
        # The specimen adds to the coarse quadrant most, and resampling is separable.
        first = np.minimum(coarse, columns + rows - fine)
        return np.stack([first, rows - first, columns - first, fine + first - rows - columns])


def trust(unevenness: float) -> float:
    """The share of what is measured at each place that is believed."""
    return unevenness**4 / (unevenness**4 + UNEVEN**4)


def believed(level: np.ndarray, unevenness: float) -> np.ndarray:
    """As much of a measured level as the noise of that image warrants.

    Where the noise is even elsewhere, a small departure is more likely fine texture. One beyond
    a factor of e is still believed: the samples may have missed that part of the image.
    """
    logarithm = np.log(level)
    share = trust(unevenness)
    return np.exp(logarithm * np.maximum(share, 1 - 1 / (np.square(np.square(logarithm)) + _TINY)))
