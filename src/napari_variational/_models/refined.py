"""Models that start from total variation, and win back what it removed beyond the noise."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._frame import Frame, rms
from .._noise.description import Noise, grain, lags
from .._settings import Settings
from .._solvers.guided import COARSE, Guided, tuning_for
from .._solvers.solution import Solution, WarmStart
from .base import Model, isotropic_field, weight_field
from .total_variation import TV

_MOST_ROUNDS = 200


@dataclass(frozen=True)
class AfterTV(Model):
    """The first weight is a multiple of TV's best, and the second a multiple of the noise's σ."""

    _solvers: ClassVar = TV._solvers

    def _stand_in(self) -> Model:
        return TV(self._weights["weight"])

    @abstractmethod
    def _multiples(self, noise: Noise) -> tuple[float, float]: ...

    def _adopt(self, found: Model, noise: Noise) -> dict[str, float]:
        first, second = self._multiples(noise)
        return {"weight": first * found._given(), "second_weight": second * noise.sigma}


@dataclass(frozen=True)
class BregmanTV(AfterTV):
    """Iterative regularisation (Osher, Burger, Goldfarb, Xu and Yin 2005).

    Smooth too much with TV, add the residual back to the data, and repeat until the residual's
    RMS is no more than ``second_weight``.
    """

    weight: float | None = weight_field("TV's weight in each round. Larger takes finer steps.", 4)
    second_weight: float | None = weight_field("Stop when the RMS residual is down to this.", 1)
    isotropic: bool = isotropic_field()

    name = "bregman-tv"
    _title = "Iterative regularisation"
    _good_for = "Flat objects whose contrast matters: it restores what total variation shaves off."

    def _multiples(self, noise: Noise) -> tuple[float, float]:
        return 5.0, 1.0

    def _obstacle_to_tiling(self) -> str | None:
        return "it stops by the residual of the whole image"

    def _bytes_per_pixel(self, ndim: int) -> int:
        return super()._bytes_per_pixel(ndim) + 16

    def _solve(
        self, frame: Frame, noise: Noise | None, settings: Settings, warm: WarmStart | None = None
    ) -> Solution:
        tv, level = TV(self._given(), isotropic=self.isotropic), self._given("second_weight")
        data = frame.filled().data
        if level == 0:
            return Solution(data.copy())
        target, converged, iterations = data, True, 0
        for done in range(_MOST_ROUNDS):
            part = settings.part(done / (done + 3), (done + 1) / (done + 4))
            step = tv._solve(frame.with_data(target), None, part)
            converged, iterations = converged and step.converged, iterations + step.iterations
            residual = data - step.image
            if rms(frame.values(residual)) <= level:
                return Solution(step.image, converged=converged, iterations=iterations)
            target = target + residual
        return Solution(step.image, converged=False, iterations=iterations)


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
