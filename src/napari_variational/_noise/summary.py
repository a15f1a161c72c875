"""Reduces the variances of all cells and bands to a law, a spectrum, and what varies besides."""

from typing import NamedTuple

import numpy as np

from . import law, rician, spectrum
from .law import Curve, Law
from .learned.features import SIZES

# Spreads of the variance's logarithm, over places and over bands, that are not worth following.
# The survey of even noise shows up to this much by chance.
_EVEN, _EVEN_SPECTRUM = 0.1, 0.065


class Summary(NamedTuple):
    """The variances of all cells and bands, as law × level × spectrum."""

    variance: float
    curve: Curve
    law: Law
    unevenness: float
    bands: np.ndarray
    spectral_spread: float
    """The spread of the spectrum's logarithm between places."""

    @property
    def has_uneven_spectrum(self) -> bool:
        return self.spectral_spread > _EVEN_SPECTRUM

    @property
    def is_uneven(self) -> bool:
        return self.unevenness > _EVEN or self.has_uneven_spectrum


def summarised(
    cells: np.ndarray,
    mean: np.ndarray,
    valid: np.ndarray,
    kind: str = "auto",
    zero: float = 0.0,
    detail: float = 1.0,
) -> Summary:
    """``cells`` has each band's variance, and Rician noise needs the intensity ``zero``.

    ``detail`` is that of `law.fit`. A user who knows that there is shot noise gets any line.
    """
    levels = np.einsum("ij,j->i", cells, SIZES / SIZES.sum())
    variance = float(np.average(levels, weights=valid))
    bands = np.einsum("i,ij->j", valid, cells) / (variance * valid.sum())
    weights = valid * np.sqrt(levels)  # An error costs more where the noise is loud.
    counts = spectrum.importance(bands)
    departures = np.log((cells / levels[:, None] + 0.02) / (bands + 0.02))
    departures -= np.einsum("ij,j->i", departures, counts)[:, None]
    squares = np.einsum("ij,ij,j->i", departures, departures, counts)
    spectral_spread = float(np.average(squares, weights=weights)) ** 0.5
    curve = law.measure(mean, levels, valid)
    if kind == "rician":
        variance, ratios = rician.fit(mean - zero, levels, valid)
        found = Law(0.0, variance), law.spread(ratios, weights)
    elif kind == "gaussian":
        found = Law(0.0, variance), 0.0
    else:
        found = law.fit(
            curve, mean, levels, weights, np.inf if kind == "poisson-gaussian" else detail
        )
    return Summary(variance, curve, *found, bands, spectral_spread * (kind != "gaussian"))
