"""The hybrid filter: a pilot image steers what is taken from the noisy data.

It works on the intensities themselves, with the variance of the noise at each pixel, so that dim
objects keep their light. It makes no hard choice of patches, so that tiles, previews and rescaled
inputs agree with the plain run.

Its two rounds follow BM3D (Dabov et al. 2007), with total variation as the first pilot.
"""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from ..._frame import Frame
from ..._kernels.blur import blurred
from ..._kernels.boxes import Box, in_slabs
from ..._kernels.threads import parallel_map
from ..._noise.description import Noise
from ..._noise.field import Field
from ..._noise.spectrum import block_spectrum, coarse_share, passed_by_blur
from ..._settings import Settings
from ..residual import blobs
from ..residual.waves import return_waves
from . import tuning
from .conservation import conserve
from .non_local_means import non_local_means
from .sliding_dct import WienerArrays, add_wiener, boxes_for
from .speckle import smooth_speckle

_LEAST_FACTOR = np.float32(1e-4)  # On σ. It stands for a weight of zero, which would divide by it.
_SPOTS = (blobs.Blob(1.4, 0, threshold=5.0, leniency=2.5, outline=0.9),)


class HybridFilter:
    """The filters for one frame and its noise. Images are stacks of the noisy components, in σ."""

    def __init__(self, frame: Frame, noise: Noise, strength: float, settings: Settings) -> None:
        """``strength`` multiplies the noise's σ, and so do the frame's weights."""
        self._frame, self._settings = frame, settings
        self._field = Field(frame, noise, settings.workers)
        self._components, self._noisy = self._field.components, self._field.values
        self._tuning, self._strength = tuning.for_frame(frame, noise), np.float32(strength)
        self._map = self._field.weights
        # The filters that see all colours at once take each in units of its coarse noise.
        self._usual = coarse_share(noise, frame.shape)
        sizes = [
            c.typical * coarse_share(c.noise, frame.shape) / self._usual for c in self._components
        ]
        self._sizes = np.array(sizes, np.float32).reshape(-1, *[1] * len(frame.shape))

    def _each_slab(self, job: Callable[[slice], object]) -> None:
        in_slabs(job, self._frame.shape, self._settings.workers)

    def _in_common_units(self, image: np.ndarray) -> np.ndarray:
        return image if (self._sizes == 1).all() else image / np.sqrt(self._sizes)

    def _shared(
        self, variances: np.ndarray, then: Callable[[np.ndarray, slice], np.ndarray]
    ) -> np.ndarray:
        """The variance of the coarse noise over its usual size, passed through ``then``."""
        result = np.empty(self._frame.shape, np.float32)
        scales = 1 / (self._usual * len(variances) * self._sizes)

        def job(slab: slice) -> None:
            parts = zip(variances, self._components, scales, strict=True)
            result[slab] = then(
                reduce(np.add, (v[slab] * (c.coarse_share(slab) * s) for v, c, s in parts)), slab
            )

        self._each_slab(job)
        return result

    def for_pilot(self) -> Frame:
        """The frame that total variation is to smooth."""
        weights = given = self._map
        if not all(component.is_uniform for component in self._components):
            weights = self._shared(
                self._field.variances(),
                lambda v, slab: np.sqrt(v) * (1 if given is None else given[slab]),
            )
        return Frame(self._in_common_units(self._noisy), self._frame.spacing, None, weights)

    def _variances(self) -> np.ndarray:
        """The noise that is to be removed."""
        variances = self._field.variances()

        def job(slab: slice) -> None:
            factor = self._strength if self._map is None else self._strength * self._map[slab]
            variances[:, slab] *= np.square(np.maximum(factor, _LEAST_FACTOR))

        self._each_slab(job)
        return variances

    def refine(self, pilot: np.ndarray) -> np.ndarray:
        """Wiener-filter, average similar pixels, and Wiener-filter again with the better pilot.

        The result is in the frame's colours and units. ``pilot`` is used up.
        """
        settings, tuned, variances = self._settings, self._tuning, self._variances()
        if (self._sizes != 1).any():
            pilot *= np.sqrt(self._sizes)
        guide, left = self._wiener(
            pilot, self._sparing(pilot, variances), 0, settings.part(0, 0.25)
        )
        values, tolerance = pilot, np.float32(tuned.likeness**2 * self._usual**0.5)

        def mix(first: np.ndarray, second: np.ndarray, share: float, out: np.ndarray) -> None:
            self._each_slab(
                lambda s: np.add(first[:, s], share * (second[:, s] - first[:, s]), out=out[:, s])
            )

        mix(self._noisy, guide, tuning.GUIDE_IN_VALUES, values)
        tolerances = self._shared(
            variances,
            lambda variance, slab: (
                variance
                * tolerance
                * (left[0, slab] / tuning.USUALLY_LEFT) ** np.float32(tuned.leniency)
            ),
        )
        alike = non_local_means(
            values,
            self._in_common_units(guide),
            tolerances,
            self._frame.spacing,
            settings.part(0.25, 0.5),
        )
        del tolerances, values, pilot
        mix(guide, alike, tuned.alike_in_guide, guide)

        def by_plainness(slab: slice, left: np.ndarray = left) -> None:
            factor = np.sqrt(np.sqrt(np.float32(tuning.PLAIN) / left[:, slab]))
            empty = (np.float32(tuning.EMPTY * self._usual) / left[:, slab]).clip(
                1, tuning.MOST_FOR_EMPTY
            )
            left[:, slab] = variances[:, slab] * factor.clip(*tuning.PLAIN_FACTORS) * empty

        self._each_slab(by_plainness)
        result, left = self._wiener(guide, left, 1, settings.part(0.5, 1))

        def blend(slab: slice) -> None:
            """Non-local means counts most at edges, where the blocks leave the most noise."""
            odds = np.float32(tuned.alike_at_edges) * left[:, slab]
            result[:, slab] += odds / (1 + odds) * (alike[:, slab] - result[:, slab])

        self._each_slab(blend)
        return self._finished(result, variances, spare=left)

    def _sparing(self, pilot: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """The variances, lowered where the pilot has lost a texture.

        There its residual has more power at middle frequencies than noise would. The first pass
        would take the pilot's word that there is nothing to keep.
        """
        lowered, workers = variances.copy(), self._settings.workers
        widths = tuning.TEXTURE_WIDTHS[self._frame.ndim]
        fine, wide = ([width / step for step in self._frame.spacing] for width in widths)
        for c, component in enumerate(self._components):
            if power := tuning.sparing(component.noise):
                by_noise = passed_by_blur(component.noise, self._frame.shape, fine)
                lost = blurred(self._noisy[c] - pilot[c], fine, workers)
                lost *= lost
                lost /= variances[c]
                ratio = blurred(lost, wide, workers)
                ratio /= tuning.USUALLY_LOST * by_noise
                np.clip(ratio, 1, tuning.MOST_LOST, out=ratio)
                lowered[c] /= ratio if power == 1 else ratio**power
        return lowered

    def _wiener(
        self, pilot: np.ndarray, variances: np.ndarray, which: int, settings: Settings
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean over several block sizes, and the share of the noise's variance left in it."""
        sums, weights = (np.zeros(pilot.shape, np.float32) for _ in range(2))
        tasks = []
        for c, component in enumerate(self._components):
            one = tuning.passes(component.noise, self._frame)[which]
            spectrum = component.spectrum_at(one.strength)
            arrays = self._noisy[c], pilot[c], variances[c]
            work = WienerArrays(
                *arrays, spectrum, component.factors, one.preference, sums[c], weights[c]
            )
            tasks += [(work, one.blocks, box) for box in boxes_for(self._frame.shape, one.blocks)]

        def run(number: int) -> None:
            work, all_blocks, box = tasks[number]
            for blocks in all_blocks:
                settings.progress(number / len(tasks))
                add_wiener(work, blocks, box)
            _normalise(work, box, sum(blocks.share for blocks in all_blocks))

        parallel_map(run, range(len(tasks)), settings.workers)
        return sums, weights

    def _finished(self, result: np.ndarray, variances: np.ndarray, spare: np.ndarray) -> np.ndarray:
        """Back in the frame's colours and units, with all of its light."""
        frame, field, workers = self._frame, self._field, self._settings.workers
        for c, component in enumerate(self._components):
            spectrum = partial(block_spectrum, component.noise)
            return_waves(self._noisy[c], result[c], variances[c], spectrum, frame.spacing, workers)
            null = blobs.Null(frame.spacing, spectrum, float(self._strength))
            data, image = self._noisy[c : c + 1], result[c : c + 1]
            blobs.put_back(data, image, null, _SPOTS, workers)
            smooth_speckle(
                self._noisy[c], result[c], variances[c], field.zero, component.noise, frame.spacing
            )
        around = (
            None
            if self._map is None
            else blurred(np.square(self._map), [1.5] * len(frame.shape), workers)
        )
        image = np.empty(frame.data.shape, frame.real_type)
        sigmas = spare if len(spare) == len(image) else np.empty(image.shape, np.float32)

        def job(slab: slice) -> None:
            change, allowed = result[:, slab] - self._noisy[:, slab], variances[:, slab]
            if self._map is not None and around is not None:
                # A block has one variance, but each pixel may change only as its own weight allows.
                own = np.minimum(np.square(self._map[slab]) / (around[slab] + 1e-30), 1)
                change, allowed = change * own, allowed * own
            image[:, slab] = field.data[:, slab] + field.unit * field.in_samples(change).astype(
                image.dtype
            )
            sigmas[:, slab] = np.sqrt(field.in_samples(allowed, squared=True))

        self._each_slab(job)
        for c in range(len(image)):
            conserve(image[c], field.data[c], sigmas[c], field.unit, frame.valid, workers)
        return image


def _normalise(work: WienerArrays, box: Box, shares: float) -> None:
    work.sums[box] /= work.weights[box]
    left = shares / work.weights[box]
    work.weights[box] = left if work.preference == 1 else left ** np.float32(1 / work.preference)
