"""The spectrum of a volume's noise along its depth, in each band of its planes.

A missing wedge or cone, and a blur along a diagonal, make that spectrum differ from band to band.
The networks read planes, and give each band's total. Here it is shared out among the depth's
frequencies. The method is our own.
"""

import numpy as np

from .._wavelets.cosines import cosines
from . import spectrum
from .learned import features
from .learned.features import SIDE, SIZES

_MOST_PLANES = 12  # In one cosine transform along the depth.
_EMPTY = 0.05  # A band's energy over its noise. Noise is seldom lower, and a constant area has 0.
_OVERLAP = 4  # Each pixel lies in this many cells.
_FEW = 12.0  # Coefficients. With this many, a band's own spectrum counts as much as that of all.
_SHAPED = (0.14, 0.22)  # The RMS departure from a flat spectrum. A correlation of 0.15 gives 0.21.


def _water_filled(ratios: np.ndarray) -> np.ndarray:
    """``min(ratios, cap)`` of (frequencies, bands), with the cap at which each band's mean is 1.

    The data's energy bounds the noise at each frequency, and the specimen makes the peaks. So this
    is the flattest spectrum that the data allows. A band whose mean is under 1 is scaled up.
    """
    count, rising = len(ratios), np.sort(ratios, axis=0)
    below = np.cumsum(rising, axis=0) - rising
    caps = (count - below) / np.arange(count, 0, -1)[:, None]
    capped = np.minimum(ratios, caps.max(axis=0)) + 1e-9
    return np.asarray(capped / capped.mean(axis=0))


def _energies(stacks: np.ndarray) -> np.ndarray:
    """Each cell's band energies at each frequency along the depth, averaged over runs of planes.

    From (volumes, Z, Y, X) to (volumes, frequencies, cells, 49).
    """
    volumes, depth = stacks.shape[:2]
    length = min(depth, _MOST_PLANES)
    starts = np.linspace(0, depth - length, -(-depth // length)).round().astype(int)
    transform, total = cosines(length).astype(np.float32), np.float32(0)
    for start in starts:
        along = np.einsum("kz,vzyx->vkyx", transform, stacks[:, start : start + length])
        coefficients = features.coefficients(along.reshape(-1, *stacks.shape[2:]))
        total = total + features.in_bands(np.square(coefficients, out=coefficients))
    return np.reshape(total / len(starts), (volumes, length, -1, len(SIZES)))


def along_depth(stacks: np.ndarray, valid: np.ndarray, noise: np.ndarray) -> np.ndarray | None:
    """Factors (frequencies, 7, 7) on each band's variance, with a mean of 1. None if it is white.

    ``stacks`` is (volumes, Z, Y, X). For the cells of all its planes, ``valid`` is `Cells.valid`
    and ``noise`` the (cells, 49) variances. Cells count where they hold little but noise.
    """
    volumes, depth = stacks.shape[:2]
    if depth < 2:
        return None
    expected = noise.reshape(volumes, depth, -1, len(SIZES)).mean(axis=1)
    ratios = _energies(stacks) / expected[:, None]
    excess = ratios.mean(axis=1)
    weights = np.minimum(excess / _EMPTY, 1) / np.maximum(excess, 1) ** 8
    weights = weights * valid.reshape(volumes, depth, -1, 1).min(axis=1) + 1e-30
    total = weights.sum(axis=(0, 1))
    own = _water_filled(np.einsum("vcb,vkcb->kb", weights, ratios) / total)
    # A band says much if it has many coefficients of pure noise, and is not nearly silent.
    says = total * SIZES * (SIZES > 2) * np.minimum(10 * noise.mean(axis=0) / noise.mean(), 1)
    shared = own @ says / says.sum()
    coefficients = SIZES * total**2 / np.square(weights).sum(axis=(0, 1)) / _OVERLAP
    coefficients *= depth / len(own)
    chance = 2 / coefficients * (1 - 1 / len(own))  # The variance of a χ² over its mean.
    departure = np.average(np.square(own - 1).mean(axis=0) - chance, weights=says)
    strength = np.interp(max(departure, 0) ** 0.5, _SHAPED, (0, 1))
    if not strength:
        return None
    factors = own + (shared[:, None] - own) * (_FEW / (coefficients + _FEW)) ** 2
    return np.reshape(1 + strength * (factors - 1), (-1, SIDE, SIDE))


def in_three_dimensions(table: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """From a plane's (16, 16) spectrum and `along_depth` to the volume's, (frequencies, 16, 16)."""
    solid = table * spectrum.from_bands(factors)
    return np.asarray(np.maximum(solid, spectrum.FAINTEST))
