"""The default model. Its filters are in `_hybrid`."""

from dataclasses import dataclass, replace

import numpy as np

from .._frame import Frame
from .._hybrid.filter import COARSE, Guided, tuning_for
from .._noise.description import Noise, grain, lags
from .._settings import Settings
from .._solvers.solution import Solution, WarmStart
from .after_tv import AfterTV
from .base import weight_field
from .total_variation import TV


@dataclass(frozen=True)
class Hybrid(AfterTV):
    """A TV result guides Wiener shrinkage of the noisy image in sliding cosine transforms.

    ``weight`` is that of the TV pilot. ``second_weight`` sets the shrinkage: a coefficient whose
    signal is that large, in white noise, is halved. The mean of every block is kept.
    """

    weight: float | None = weight_field("The weight of the total variation pilot.", 0.8)
    second_weight: float | None = weight_field("Detail weaker than this is shrunk away.", 1)

    name = "hybrid"
    _title = "Hybrid"
    _good_for = "Nearly everything: it keeps texture and faint detail. The default."
    _needs_noise = True

    def _multiples(self, noise: Noise) -> tuple[float, float]:
        return tuning_for(grain(noise)).pilot_weight, 1.0

    def _reach(self, sigma: float, ndim: int) -> float:
        return 8 + (6 if ndim == 3 else 12) * self._given() / sigma

    def _alignment(self, ndim: int) -> int:
        return max(COARSE.blocks[ndim == 3][1]) // 2

    def _bytes_per_pixel(self, ndim: int) -> int:
        return 84

    def _solve(
        self, frame: Frame, noise: Noise | None, settings: Settings, warm: WarmStart | None = None
    ) -> Solution:
        assert noise is not None
        frame, level = frame.filled(), self._given("second_weight")
        pilot = TV(self._given())._solve(frame, None, settings.part(0, 0.2), warm)
        if level == 0 or frame.data.min() == frame.data.max():
            return replace(pilot, image=frame.data.copy(), error_bound=None)
        # Centred and bounded, so that float32 resolves the noise beside any baseline or outlier.
        centre, bound = (
            float(np.median(pilot.image.flat[:: pilot.image.size // 999 + 1])),
            1e6 * level,
        )
        noisy, guide = (
            np.asarray(np.clip(a - centre, -bound, bound) / level, np.float32)
            for a in (frame.data, pilot.image)
        )
        filters = Guided(
            frame, lags(noise, len(frame.shape)), noise.sample_correlation, tuning_for(grain(noise))
        )
        change = filters.refine(noisy, guide, settings.part(0.2, 1))
        change -= noisy
        np.multiply(change, level, out=pilot.image, dtype=pilot.image.dtype)
        pilot.image += frame.data
        return replace(pilot, error_bound=None)
