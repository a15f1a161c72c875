"""The hybrid's constants, as continuous functions of what was measured of the noise.

Each `Tuning` is the best of a search on images at one end of a scale, and noise in between gets a
mixture. `benchmarks/tuning.py` runs such a search from these values. A share is how far one image
moves towards another.
"""

from __future__ import annotations

from functools import lru_cache
from math import log2
from typing import NamedTuple

import numpy as np

from ..._frame import Frame, dimensions
from ..._noise.description import Noise, grain, relative_gain, speckle_linearity
from ..._noise.spectrum import planes_in_a_grain
from .sliding_dct import BlockSize

GUIDE_IN_VALUES = 0.27
"""The share by which the values that non-local means averages are denoised already."""
USUALLY_LEFT = 0.06
"""The share of the noise's variance that the first pass typically leaves."""
PLAIN = 0.025
"""Where it leaves less than this, there is little detail, and the second pass shrinks more."""
PLAIN_FACTORS = (0.85, 2.0)
"""The least and the most by which that multiplies the noise's variance."""
EMPTY, MOST_FOR_EMPTY = 0.006, 3.0
"""Where it leaves less than this of the coarse bands' variance, it kept little but the blocks'
means. Their noise is then most of the pilot, and the factor rises in proportion, to a limit."""
TEXTURE_WIDTHS = {1: (0.7, 30.0), 2: (0.7, 4.5), 3: (0.7, 2.0)}
"""By the number of axes, the σ of a blur that picks the middle frequencies, and of a window."""
USUALLY_LOST, MOST_LOST = 0.92, 2.0
"""Their power in the pilot's residual over the noise's, in a plain area and in a dense texture."""
_SPARING = 1.0  # The first pass's variance falls by this power of the ratio.
_STANDS_OUT = 9.0  # Variances. Noise alone passes it in one coefficient of 370.
_GAINS = (0.0, 0.03)  # `relative_gain`, from none to that of 1000 photons.
_GRAINS = (1.45, 1.75)  # Pixels. Between these widths, noise turns from fine to coarse.
_DEPTHS = (1.0, 1.2)  # Planes. The same, for a grain that runs through a volume in any direction.
_VOLUME_LIKENESS = 1.28  # A volume's patches have more pixels, and are less often alike by chance.


class Tuning(NamedTuple):
    pilot: float
    """The weight of total variation, in σ of the coarse noise."""
    likeness: float
    """How unlike two patches may be, in σ."""
    alike_in_guide: float
    """The share of non-local means in the second pass's pilot."""
    alike_at_edges: float
    """The odds for non-local means in the result, over the share of noise that the blocks leave."""
    first_strength: float
    second_strength: float
    """Factors on the noise's variance in the two Wiener passes."""
    leniency: float
    """Patches may differ more where the guide has more noise left, by this power of that."""

    def towards(self, other: Tuning, share: float) -> Tuning:
        return Tuning(*(a + share * (b - a) for a, b in zip(self, other, strict=True)))


SHARP = Tuning(1.05, 0.55, 0.3, 12.0, 0.88, 1.0, 0.9)
"""For white noise of one σ, on an image with sharp edges and fine textures."""
SOFT = Tuning(0.93, 0.6, 0.3, 7.5, 0.97, 1.2, 0.7)
"""For shot noise and coarse noise: a lens, or what smoothed the noise, has blurred the image."""
LOG_SPECKLE = Tuning(1.05, 0.8, 0.45, 6.0, 1.0, 1.3, 0.0)
"""For speckle whose long tail points down, as in OCT."""
LINEAR_SPECKLE = Tuning(0.9, 0.47, 0.45, 6.0, 0.48, 0.73, 0.0)
"""For speckle whose long tail pointed up, and has been compressed."""


@lru_cache(64)
def coarseness(noise: Noise) -> float:
    """From 0 to 1, how far the noise has a grain, which takes larger blocks to average out."""
    by_grain = np.interp(grain(noise), _GRAINS, (0, 1))
    by_depth = np.interp(planes_in_a_grain(noise), _DEPTHS, (0, 1))
    return 1.0 if noise.kind == "speckle" else float(max(by_grain, by_depth))


def sparing(noise: Noise) -> float:
    """`_SPARING`, or less for coarse noise, which a lost texture cannot be told from."""
    return _SPARING * (1 - coarseness(noise))


def for_noise(noise: Noise) -> Tuning:
    """The constants for one colour component of a plane."""
    if noise.kind == "speckle":
        return LOG_SPECKLE.towards(LINEAR_SPECKLE, speckle_linearity(noise))
    softness = max(float(np.interp(relative_gain(noise), _GAINS, (0, 1))), coarseness(noise))
    tuned = SHARP.towards(SOFT, softness)
    # A loud grain of coarse noise has no like, so non-local means would keep it as a spot.
    return tuned._replace(alike_at_edges=tuned.alike_at_edges * (1 - 0.7 * coarseness(noise)))


def for_frame(frame: Frame, noise: Noise) -> Tuning:
    """The constants for the steps that see all colours at once."""
    tuned = for_noise(noise)
    # How many samples show the same edges: 3 for a photograph's luma, and 1 for a dye.
    shared = max(np.square(noise.colour_axes[0])) ** -1 if noise.colour_axes else len(frame.data)
    factor = 1 + (1 - coarseness(noise)) * (float(shared) ** -0.25 - 1)
    likeness = tuned.likeness * factor * (_VOLUME_LIKENESS if frame.ndim == 3 else 1)
    return tuned._replace(pilot=tuned.pilot * factor, likeness=likeness)


class Pass(NamedTuple):
    """One round of Wiener filtering. See `WienerArrays` for the ``preference``."""

    blocks: tuple[BlockSize, ...]
    preference: float
    strength: float


class _Side(NamedTuple):
    """A block's side in pixels, and its weights in the mean under fine and under coarse noise."""

    pixels: int
    fine: float = 1.0
    coarse: float = 1.0
    calibrate: bool = False
    """See `BlockSize`. Only the largest plane blocks have bands enough for it."""


_SIDES = {  # By the number of axes, for each pass.
    1: (list(map(_Side, (16, 32, 64))), list(map(_Side, (8, 16, 32, 64, 128)))),
    2: (
        [_Side(8, coarse=0), _Side(16), _Side(32, fine=0)],
        [_Side(4, fine=1.5, coarse=0), _Side(8, fine=0), _Side(16), _Side(64, calibrate=True)],
    ),
    3: ([_Side(8)], [_Side(4, coarse=0), _Side(8, fine=0), _Side(16)]),
}


@lru_cache(256)
def _blocks(side: int, shape: tuple[int, ...], spacing: tuple[float, ...]) -> BlockSize:
    """Blocks of about that side, shorter along a coarser axis. Cheap ones overlap more."""
    sizes = tuple(
        min(max(side >> int(log2(step) / 2 + 0.25), 2), 1 << length.bit_length() - 1)
        for length, step in zip(shape, spacing, strict=True)
    )
    overlap = 4 if dimensions(shape) == 1 or (dimensions(shape) == 2 and side < 32) else 2
    return BlockSize(sizes, tuple(max(size // overlap, 1) for size in sizes))


def passes(noise: Noise, frame: Frame) -> tuple[Pass, Pass]:
    """The two Wiener passes for a colour component that has this noise."""
    coarse, tuned = coarseness(noise), for_noise(noise)

    def blocks(sides: list[_Side], stands_out: float) -> tuple[BlockSize, ...]:
        shares = ((side, side.fine + coarse * (side.coarse - side.fine)) for side in sides)
        return tuple(
            _blocks(side.pixels, frame.shape, frame.spacing)._replace(
                stands_out=stands_out, calibrate=side.calibrate, share=share
            )
            for side, share in shares
            if share > 0
        )

    first, second = _SIDES[frame.ndim]
    return (
        Pass(blocks(first, _STANDS_OUT), 2.0, tuned.first_strength),
        Pass(blocks(second, np.inf), 1 + coarse / 2, tuned.second_strength),
    )
