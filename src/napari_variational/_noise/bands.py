"""Which cosine bands show the noise, and which show whether there is a specimen in the way."""

from typing import NamedTuple

import numpy as np

from .patches import Shape, frequencies, radius, symmetry

_FAINT = 0.1  # Of the mean variance.
_SPECIMEN_FALLS_AS = 3  # The power of the frequency, for edges and for most textures.


class Bands(NamedTuple):
    """Weights that turn a patch's powers into variances of the noise, had it nothing else."""

    noise: np.ndarray
    """Where noise outweighs a specimen most, in two columns that are independent."""
    structure: np.ndarray
    """The other bands. Each column is independent of the same column of ``noise``."""
    quadrants: np.ndarray
    """Coarse both ways, fine along the columns only, along the rows only, and fine both ways."""
    sizes: np.ndarray
    """For the coefficients' sizes, not their squares, over both columns of ``noise``."""
    quadrant_freedom: np.ndarray
    freedom: float
    """The degrees of freedom behind each quadrant, and behind one column of ``noise``."""

    @property
    def tilt_width(self) -> float:
        """In patches, the width of a local mean that reads each quadrant within about a sixth."""
        return max(1.25, (7 / max(self.quadrant_freedom.min(), 1)) ** 0.5)


def middle_frequency(spectrum: np.ndarray, axis: int) -> float:
    """The frequency along an axis that halves the noise's energy, as a fraction of Nyquist's."""
    along = np.cumsum(spectrum.sum(axis=1 - axis))
    return float(np.interp(0.5, np.r_[0, along / along[-1]], np.linspace(0, 1, len(along) + 1)))


def bands_for(spectrum: np.ndarray) -> Bands:
    """The weights for noise whose bands have these variances, in the shape of a patch."""
    shape: Shape = spectrum.shape
    variances, rings = spectrum.ravel(), radius(shape)
    counted = rings > 1.01 / max(shape)  # Uneven light fills the two coarsest bands.
    purity = variances * rings**_SPECIMEN_FALLS_AS
    # The noise is read in the purer half of the bands, or of its energy if that is purer still.
    order = np.argsort(purity)
    energy = np.cumsum((variances * counted)[order])
    middle = max(np.median(purity[counted]), purity[order][np.searchsorted(energy, energy[-1] / 2)])
    pure = counted * purity**4 / (purity**4 + middle**4)
    seen = variances / (variances + _FAINT)  # Far weaker bands hold rounding errors and leakage.
    halves = np.stack([symmetry(shape) % 2 == half for half in (0, 1)], axis=1)
    coarser = counted & (rings < rings @ pure / pure.sum())
    noise, structure = pure[:, None] * halves, (coarser * (1 - pure) * seen)[:, None] * ~halves
    row, column = (
        at > middle_frequency(spectrum, a) - 0.5 / shape[a]
        for a, at in enumerate(frequencies(shape))
    )
    quadrant = (2 * row + column)[:, None] == np.arange(4)
    quadrants = quadrant * (counted * seen * rings**2)[:, None]

    def scaled(weights: np.ndarray) -> np.ndarray:
        total = np.maximum(weights.sum(axis=0), 1e-30)
        return (weights / total / variances[:, None]).astype(np.float32)

    freedom = float(np.mean(noise.sum(axis=0) ** 2 / np.square(noise).sum(axis=0)))
    sizes = (noise / noise.sum(axis=0)).mean(axis=1) * np.sqrt(np.pi / 2 / variances)
    return Bands(
        scaled(noise),
        scaled(structure),
        scaled(quadrants),
        sizes.astype(np.float32),
        quadrants.sum(axis=0) ** 2 / (np.square(quadrants).sum(axis=0) + 1e-30),
        freedom,
    )
