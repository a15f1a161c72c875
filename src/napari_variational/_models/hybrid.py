"""The default model. Its filters are in `_filters`."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._filters.hybrid.filter import HybridFilter
from .._filters.hybrid.tuning import coarseness, for_frame
from .._frame import Frame
from .._kernels.boxes import extent
from .._noise.description import Noise
from .._noise.spectrum import coarse_share
from .._settings import Settings
from .._solvers.solution import Solution, WarmStart
from . import references
from .after_tv import AfterTV
from .base import Preset, weight_field
from .total_variation import TV

_SMOOTHER = 0.3  # The power by which the second weight follows a heavier pilot.
_COARSE_MARGIN, _MOST_MARGIN = 0.04, 0.1
_PILOT_TOL = 3  # The filters that follow hide a pilot's error of this many times the tolerance.


@dataclass(frozen=True)
class Hybrid(AfterTV):
    """A TV result guides Wiener shrinkage of the noisy image in sliding cosine transforms.

    That pilot minimises ``½‖u - f‖² + weight |∇u|``, and non-local means refines it. The result
    itself minimises no single energy. A coefficient whose signal is as large as ``second_weight``,
    in white noise, is halved. The mean of every block is kept.
    """

    weight: float | None = weight_field("The weight of the total variation pilot.", 0.8)
    second_weight: float | None = weight_field("Detail weaker than this is shrunk away.", 1)

    name = "hybrid"
    _title = "Hybrid"
    _good_for = "Nearly everything: it keeps texture and faint detail. The default."
    _method = "Wiener shrinkage in sliding cosine transforms, guided by TV and non-local means"
    _references: ClassVar[tuple[references.Reference, ...]] = (
        references.RUDIN,
        references.YU_SAPIRO,
        references.BUADES,
    )
    _needs_noise = True
    _follows_noise = True
    _shares_frames = True
    _deconvolves = True

    def _multiples(self, noise: Noise) -> tuple[float, float]:
        return 1.1 - 0.25 * coarseness(noise), 1.0

    def _preset(self, noise: Noise, frame: Frame) -> Preset | None:
        if self.weight is not None:
            return None
        usual = _usual_pilot(noise, frame)
        # In an image with white noise the pilot matters little, and a search finds nothing better.
        trust = 1.0 if frame.ndim == 1 else coarseness(noise)
        return Preset(usual, trust > 0, lambda tv: _weights(tv, usual, trust, noise))

    def _reach(self, sigma: float, ndim: int) -> float:
        return 8 + (6 if ndim == 3 else 12) * self._given() / sigma

    def _alignment(self, ndim: int) -> int:
        return {1: 64, 2: 32, 3: 8}[ndim]

    def _bytes_per_pixel(self, ndim: int) -> int:
        return 84

    def _solve(
        self, frame: Frame, noise: Noise | None, settings: Settings, warm: WarmStart | None = None
    ) -> Solution:
        assert noise is not None
        level = self._given("second_weight")
        if level == 0 or np.ptp(extent(frame.values(), settings.workers)) == 0:
            return Solution(frame.filled().data.copy())
        noise = noise if noise.sigma else replace(noise, sigma=level, colour_axes=(), colours=())
        hybrid = HybridFilter(frame, noise, level / noise.sigma, settings.part(0.2, 1))
        rough = replace(settings, tol=_PILOT_TOL * settings.tol).part(0, 0.2)
        pilot = TV(self._given() / noise.sigma)._solve(hybrid.for_pilot(), None, rough)
        return replace(pilot, image=hybrid.refine(pilot.image), error_bound=None)


def _usual_pilot(noise: Noise, frame: Frame) -> float:
    """The first weight that suits an image with much detail."""
    fewer = {1: 2.0, 2: 1.0, 3: 0.7}[frame.ndim]  # More neighbours need less weight.
    coarse = noise.sigma * (coarse_share(noise, frame.shape) * len(frame.data)) ** 0.5
    return for_frame(frame, noise).pilot * fewer * coarse


def _weights(searched: float, usual: float, trust: float, noise: Noise) -> dict[str, float]:
    """The pilot's weight moves from the ``usual`` to the ``searched`` one, by ``trust`` of 0 to 1.

    An image that takes a heavier pilot than usual is smooth, and takes more shrinkage too.
    """
    more = max(searched / usual, 1.0) ** trust if usual else 1.0
    # Noise that is coarse or uneven is partly missed in places, which costs more than too much.
    margin = 1 + max(_COARSE_MARGIN * coarseness(noise), min(noise.unevenness / 4, _MOST_MARGIN))
    return {"weight": usual * more, "second_weight": noise.sigma * margin * more**_SMOOTHER}
