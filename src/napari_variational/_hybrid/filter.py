"""Filters that a pilot image steers: they take from the noisy data what the pilot vouches for.

All work in units of the noise. Their constants are the best of a search on photographs and on
fluorescence images together. Every step is continuous in the data, with no hard choice of
patches, so that tiles, previews and rescaled inputs agree with the plain run.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from .._frame import Frame
from .._kernels.threads import parallel_map
from .._settings import Settings
from .._wavelets.cosines import cosines
from .non_local_kernel import average_similar
from .sliding_dct import BlockAxis, wiener

_SEARCH_RADIUS = {1: 12.0, 2: 7.5, 3: 2.9}
_TASK = 1 << 15


class Tuning(NamedTuple):
    """The constants for one kind of noise. A share is how far one image moves towards another."""

    blocks: dict[bool, tuple[tuple[int, ...], tuple[int, ...]]]
    """The sides of the blocks of the two Wiener passes, by whether the image is a volume."""
    pilot_weight: float
    """As a multiple of TV's best weight."""
    trust: float
    likeness: float
    """How unlike two patches may be, in σ."""
    guide_in_values: float
    alike_in_guide: float
    alike_in_result: float
    pilot_in_result: float


FINE = Tuning(
    {False: ((8, 16), (4, 8, 16, 32)), True: ((8,), (4, 8))}, 1.1, 1, 0.5, 0.27, 0.3, 0.25, 0
)
# Correlated noise is known least well where it is strongest, so the spatial filters count more.
COARSE = Tuning(
    {False: ((16, 32), (8, 16, 32, 64)), True: ((8,), (8, 16))},
    0.85,
    0.6,
    0.75,
    0.5,
    0.6,
    0.4,
    0.15,
)


def tuning_for(noise_grain: float) -> Tuning:
    return COARSE if noise_grain > 1.6 else FINE


class Guided:
    """The filters for one frame's shape, spacing and noise."""

    def __init__(
        self, frame: Frame, correlation: Sequence[tuple[float, ...]], shared: float, tuning: Tuning
    ) -> None:
        self._shape, self._spacing, self._correlation = frame.shape, frame.spacing, correlation
        self._tuning = tuning
        self._ndim = frame.ndim
        samples = len(frame.data)
        # Brightness and colour differences, each scaled to noise of variance 1.
        variances = np.r_[1 + (samples - 1) * shared, [max(1 - shared, 0.01)] * (samples - 1)]
        self._colours = cosines(samples) / np.sqrt(variances)[:, None]

    def refine(self, noisy: np.ndarray, pilot: np.ndarray, settings: Settings) -> np.ndarray:
        """Wiener-filter, average similar pixels, and Wiener-filter again with the better pilot."""
        noisy, pilot = _mixed(self._colours, noisy), _mixed(self._colours, pilot)
        tuning = self._tuning
        first, second = tuning.blocks[self._ndim == 3]
        guide = self._wiener(noisy, pilot, first, tuning.trust, settings.part(0, 0.25))
        guide += 0.1 * (pilot - guide)
        values = noisy + tuning.guide_in_values * (guide - noisy)
        alike = self._non_local(values, guide, settings.part(0.25, 0.5))
        del values
        guide += tuning.alike_in_guide * (alike - guide)
        result = self._wiener(noisy, guide, second, 0.0, settings.part(0.5, 1))
        result += tuning.alike_in_result * (alike - result) + tuning.pilot_in_result * (
            pilot - result
        )
        return _mixed(np.linalg.inv(self._colours), result)

    def _block(self, side: int) -> list[BlockAxis]:
        axes = []
        for length, step, lags in zip(self._shape, self._spacing, self._correlation, strict=True):
            size = min(max(side >> int(np.log2(step) / 2 + 0.25), 2), 1 << length.bit_length() - 1)
            dense = self._ndim < 3 and side < 32
            axes.append(BlockAxis(size, max(size // (4 if dense else 2), 1), lags))
        return axes

    def _wiener(
        self,
        noisy: np.ndarray,
        pilot: np.ndarray,
        sides: Sequence[int],
        trust: float,
        settings: Settings,
    ) -> np.ndarray:
        """The results for several block sizes, each weighted by how little noise it leaves."""
        sums, weights = np.zeros_like(noisy), np.zeros_like(noisy)
        jobs = list(product(range(len(noisy)), sides))
        for i, (c, side) in enumerate(jobs):
            report = settings.part(i / len(jobs), (i + 1) / len(jobs)).progress
            image, weight = wiener(
                noisy[c],
                pilot[c],
                self._block(side),
                trust=trust,
                workers=settings.workers,
                progress=report,
            )
            weight = weight * weight if trust else weight
            sums[c] += weight * image
            weights[c] += weight
        return np.divide(sums, weights, out=sums)

    def _non_local(self, values: np.ndarray, guide: np.ndarray, settings: Settings) -> np.ndarray:
        radius = _SEARCH_RADIUS[self._ndim]
        steps = np.sqrt(self._spacing)
        reach = [int(radius / step) * (n > 1) for n, step in zip(self._shape, steps, strict=True)]
        margins = [(0, 0), *((r + 1, r + 1) for r in reach)]
        values, guide = (np.pad(array, margins, "symmetric") for array in (values, guide))
        strides = np.array(guide.strides[1:]) // guide.itemsize
        offsets = np.array(list(product(*(range(-r, r + 1) for r in reach))))
        shifts = offsets[np.linalg.norm(offsets * steps, axis=1) <= radius] @ strides
        lines = np.array(list(product(*[(-1, 0, 1)] * (len(reach) - 1), (0,)))) @ strides
        width = self._tuning.likeness * (0.8 if self._ndim == 3 else 1)
        falloff = np.float32(1 / (4 * width**2 * 3 * len(lines) * len(guide)))
        result = np.zeros(guide.shape, np.float32)
        flat = [array.reshape(len(guide), -1) for array in (values, guide, result)]
        first = int(np.add(reach, 1) @ strides)
        last = flat[0].shape[1] - first

        def run(start: int) -> None:
            settings.progress((start - first) / (last - first))
            average_similar(*flat, shifts, lines, falloff, start, min(start + _TASK, last))

        parallel_map(run, range(first, last, _TASK), settings.workers)
        return result[:, *(slice(r + 1, -r - 1) for r in reach)]


def _mixed(matrix: np.ndarray, samples: np.ndarray) -> np.ndarray:
    if len(samples) == 1:
        return np.ascontiguousarray(samples)
    return np.einsum("ij,j...->i...", matrix.astype(np.float32), samples, order="C")
