"""Reduces the variances of all cells and bands to a law, a spectrum, and what varies besides."""

from typing import NamedTuple

import numpy as np

from . import law, rician, spectrum
from .law import Curve, Law
from .learned.features import SIZES

# Spreads of the variance's logarithm, over places and over bands, that are not worth following.
# The survey of even noise shows up to this much by chance.
_EVEN, _EVEN_SPECTRUM = 0.1, 0.065
_ENOUGH = 128  # Cells. With fewer, chance shows more, as 1 / √cells.


class Summary(NamedTuple):
    """The variances of all cells and bands, as law × level × spectrum."""

    variance: float
    """A pixel's mean variance. For Rician noise, that of the real and the imaginary part."""
    curve: Curve
    law: Law
    unevenness: float
    """The `law.spread` of the cells' variances around the law."""
    bands: np.ndarray
    """(49,): each band's variance over a pixel's."""
    spectral_spread: float
    """The RMS departure of the cells' log spectra from that of ``bands``."""
    chance: float
    """How many times as much chance shows in these cells as in `_ENOUGH`, and at least 1."""

    @property
    def has_uneven_spectrum(self) -> bool:
        return self.spectral_spread > _EVEN_SPECTRUM

    @property
    def is_uneven(self) -> bool:
        return self.unevenness > _EVEN * self.chance or self.has_uneven_spectrum


def summarised(
    cells: np.ndarray,
    mean: np.ndarray,
    valid: np.ndarray,
    kind: str = "auto",
    zero: float = 0.0,
    detail: float = 1.0,
) -> Summary:
    """Factorises the variances ``cells``, (cells, 49), with (cells,) intensities and weights.

    ``zero`` is the ``mean`` of no signal, which Rician noise needs. ``detail`` is that of
    `law.fit`. The kind ``"poisson-gaussian"`` lowers the evidence that a line needs, and
    ``"gaussian"`` forces a constant law with an even level and spectrum.
    """
    levels = np.einsum("ij,j->i", cells, SIZES / SIZES.sum())
    variance = float(np.average(levels, weights=valid))
    bands = np.einsum("i,ij->j", valid, cells) / (variance * valid.sum())
    weights = valid * np.sqrt(levels)  # An error costs more where the noise is loud.
    importance = spectrum.importance(bands)
    departures = np.log((cells / levels[:, None] + 0.02) / (bands + 0.02))
    departures -= np.einsum("ij,j->i", departures, importance)[:, None]
    squares = np.einsum("ij,ij,j->i", departures, departures, importance)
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
    if kind == "gaussian":
        spectral_spread = 0.0
    chance = max(_ENOUGH / np.count_nonzero(valid), 1) ** 0.5
    return Summary(variance, curve, *found, bands, spectral_spread, chance)
