"""The hybrid's constants: the best of a search on photographs, micrographs and medical images.

`benchmarks/tuning.py` runs such a search from these values. A share is how far one image moves
towards another.
"""

from functools import lru_cache
from math import log2
from typing import NamedTuple

from ..._frame import Frame, dimensions
from ..._noise.description import COARSE, Noise, grain
from .sliding_dct import BlockSize

GUIDE_IN_VALUES = 0.27
"""Non-local means averages values that are a little denoised already."""
MEAN_IN_SPECKLE = 0.4
USUALLY_LEFT = 0.06
"""The share of the noise's variance that the first pass typically leaves."""
PLAIN = 0.025
"""Where it leaves less than this, there is little detail, and the second pass shrinks more."""
PLAIN_FACTORS = (0.85, 2.0)
"""The least and the most by which that multiplies the noise's variance."""
_STANDS_OUT = 9.0  # Variances. Noise alone passes it in one coefficient of 370.


class Tuning(NamedTuple):
    pilot: float
    """The weight of total variation, in σ of the coarse noise."""
    likeness: float
    """How unlike two patches may be, in σ."""
    alike_in_guide: float
    alike_at_edges: float
    """The odds for non-local means in the result, over the share of noise that the blocks leave."""
    strengths: tuple[float, float]
    """A factor on the noise's variance in each of the two Wiener passes."""
    leniency: float
    """Patches may differ more where the guide has more noise left, by this power of that."""


# What is counted in photons has come through a lens, and has few sharp edges or fine textures.
_OPTICAL = Tuning(0.93, 0.6, 0.3, 4.5, (0.97, 1.2), 0.7)
_SHARP = Tuning(1.05, 0.55, 0.3, 12.0, (0.88, 1.0), 0.9)
_COLOUR = Tuning(0.8, 0.42, 0.3, 6.0, (0.88, 1.03), 0.8)
_COARSE = Tuning(1.05, 0.6, 0.45, 6.0, (0.9, 1.1), 0.6)
_SPECKLE = Tuning(1.05, 0.8, 0.45, 6.0, (1.0, 1.3), 0.0)
_LINEAR_SPECKLE = Tuning(0.9, 0.47, 0.45, 6.0, (0.48, 0.73), 0.0)  # Its tail has been drawn in.


class Pass(NamedTuple):
    """One round of Wiener filtering."""

    blocks: tuple[BlockSize, ...]
    preference: float
    strength: float


def is_coarse(noise: Noise) -> bool:
    """Whether the noise has a grain, which takes larger blocks to average out."""
    return grain(noise) > COARSE or noise.kind == "speckle"


def for_frame(frame: Frame, noise: Noise) -> Tuning:
    if is_coarse(noise):
        return _COARSE if noise.kind != "speckle" else _LINEAR_SPECKLE if noise.gain else _SPECKLE
    are_dyes = noise.colour_axes and all(max(map(abs, axis)) > 0.99 for axis in noise.colour_axes)
    if len(frame.data) > 1 and not are_dyes:
        return _COLOUR
    tuned = _OPTICAL if noise.gain else _SHARP
    # A volume's patches have three times the pixels, so chance makes them alike less often.
    return tuned._replace(likeness=1.28 * tuned.likeness) if frame.ndim == 3 else tuned


@lru_cache(256)
def _blocks(side: int, shape: tuple[int, ...], spacing: tuple[float, ...]) -> BlockSize:
    """Shorter along a coarser axis. They overlap more where that is cheap."""
    sizes = tuple(
        min(max(side >> int(log2(step) / 2 + 0.25), 2), 1 << length.bit_length() - 1)
        for length, step in zip(shape, spacing, strict=True)
    )
    overlap = 4 if dimensions(shape) == 1 or (dimensions(shape) == 2 and side < 32) else 2
    return BlockSize(sizes, tuple(max(size // overlap, 1) for size in sizes))


_SIDES = {  # By the number of axes and whether the noise is coarse, for each pass.
    (1, False): ((16, 32, 64), (8, 16, 32, 64, 128)),
    (1, True): ((16, 32, 64), (8, 16, 32, 64, 128)),
    (2, False): ((8, 16), (4, 16, 64)),
    (2, True): ((16,), (8, 16, 64)),
    (3, False): ((8,), (4, 8)),
    (3, True): ((8,), (8, 16)),
}


def passes(noise: Noise, frame: Frame, tuned: Tuning) -> tuple[Pass, Pass]:
    coarse = is_coarse(noise)
    strengths = (_COARSE if coarse and noise.kind != "speckle" else tuned).strengths
    first, second = (
        [_blocks(side, frame.shape, frame.spacing) for side in s]
        for s in _SIDES[frame.ndim, coarse]
    )
    if frame.ndim == 2 and not coarse:
        # Only the largest block has bands enough to measure a faint, even texture in.
        second = [second[0]._replace(share=1.5), second[1], second[2]._replace(calibrate=True)]
    return (
        Pass(tuple(blocks._replace(stands_out=_STANDS_OUT) for blocks in first), 2.0, strengths[0]),
        Pass(tuple(second), 1.5 if coarse else 1.0, strengths[1]),
    )
