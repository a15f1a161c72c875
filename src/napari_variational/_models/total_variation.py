"""Models whose only penalty is the total variation."""

from collections.abc import Callable, Sequence
from dataclasses import Field, dataclass
from typing import Any, ClassVar

import numpy as np

from .. import _checks
from .._frame import Frame
from .._kernels.stencil import Calculus
from .._noise.description import Noise
from .._settings import Settings
from .._solvers import gauss_seidel, primal_dual, split_bregman
from .._solvers.direct_1d import is_signal, minimise_along_line
from .._solvers.energy import Norm, l1_norms
from .._solvers.fourier import SPACES, Metric, radial_metric
from .._solvers.solution import Solution, WarmStart
from . import references
from .base import Convex, WithBoundary, isotropic_field, option_field, weight_field

_SMOOTHING = "How much to smooth, in the image's units. Larger is smoother."


def _variation(weight: float, isotropic: bool, d: Calculus) -> list[Norm]:
    gradient = d.gradient(d.image)
    return [Norm(weight, gradient)] if isotropic else l1_norms(weight, gradient)


@dataclass(frozen=True)
class TV(WithBoundary, Convex):
    """Minimises ``½‖u - f‖² + weight |∇u|``.

    With ``isotropic=False`` the penalty is ``weight Σ‖D_a u‖₁``.
    """

    weight: float | None = weight_field(_SMOOTHING, 0.75)
    isotropic: bool = isotropic_field()

    name = "tv"
    _title = "Total variation"
    _good_for = "Flat regions with sharp edges. The fastest model; slopes come out as steps."
    _references = (references.RUDIN,)
    _solvers: ClassVar = {
        "jz": primal_dual.JZ,
        "jz-relaxed": primal_dual.RelaxedJZ,
        "goldstein-osher": gauss_seidel.GoldsteinOsher,
        "chambolle": primal_dual.Chambolle,
        "split-bregman": split_bregman.SplitBregman,
        "primal-dual": primal_dual.PrimalDual,
    }

    def _norms(self, d: Calculus) -> list[Norm]:
        return _variation(self._given(), self.isotropic, d)

    def _by_rule(self, tv_weight: float, noise: Noise) -> dict[str, float]:
        return {"weight": tv_weight}

    def _reach(self, sigma: float, ndim: int) -> float:
        """Overlaps are dear in 3-D, and a weight that leaves some of the noise carries less far."""
        usual = super()._reach(sigma, ndim)
        return min(usual, 6 + 10 * (self._given() / sigma) ** 2) if ndim == 3 else usual

    def _bytes_per_pixel(self, ndim: int) -> int:
        return 72 if ndim == 1 else super()._bytes_per_pixel(ndim)

    def _solve(
        self, frame: Frame, noise: Noise | None, settings: Settings, warm: WarmStart | None = None
    ) -> Solution:
        if settings.solver == "auto" and is_signal(frame) and not self._is_periodic():
            return minimise_along_line(frame, self._given())
        return super()._solve(frame, noise, settings, warm)


@dataclass(frozen=True)
class L1TV(Convex):
    """Minimises ``‖u - f‖₁ + weight |∇u|`` (the paper's λ is ``1/weight``).

    The weight has no unit: a disc of radius below ``2 × weight`` vanishes, whatever its contrast.

    Examples
    --------
    >>> import numpy as np, napari_variational as nv
    >>> clean = np.pad(np.full((32, 32), 100.0), 16)
    >>> salted = np.where(np.random.default_rng(0).random(clean.shape) < 0.1, 255, clean)
    >>> result = nv.denoise(salted, nv.L1TV(weight=0.8))
    >>> nv.metrics.rmse(clean, result.image) < nv.metrics.rmse(clean, salted) / 10
    True
    """

    weight: float | None = weight_field("Removes specks up to twice this radius, in pixels.", 1)
    isotropic: bool = isotropic_field()

    name = "l1-tv"
    _title = "L1 total variation"
    _good_for = "Salt and pepper and other outliers. It removes by size, and keeps contrast."
    _references = (references.LI,)
    _is_gaussian = False
    _deconvolves = False
    _solvers: ClassVar = {
        "proximity": gauss_seidel.Proximity,
        "gauss-seidel": gauss_seidel.GaussSeidel,
        "msxz": primal_dual.MSXZ,
        "primal-dual": primal_dual.PrimalDual,
    }

    def _norms(self, d: Calculus) -> list[Norm]:
        return _variation(self._given(), self.isotropic, d)

    def _typical(self, noise: Noise) -> dict[str, float]:
        """Denser impulses form larger clumps. The line fits the best weights on photographs."""
        for_impulses = 0.42 + 0.85 * noise.impulse_density if noise.impulse_density else 0.0
        weight = max(for_impulses, 0.75 if noise.sigma and noise.kind != "impulse" else 0.0)
        return {"weight": weight * (1 if self.isotropic else 0.85)}

    def _reach(self, sigma: float, ndim: int) -> float:
        return 12 + 24 * self._given()


@dataclass(frozen=True)
class TVHilbert(Convex):
    """Minimises ``½⟨f - u, K(f - u)⟩ + weight |∇u|``, keeping the mean.

    ``space`` sets ``K``: ``"L2"`` for the identity, ``"H"`` for ``-Δ``, and ``"H-1"`` for ``-Δ⁻¹``
    (Osher, Solé and Vese). It can also be your own positive weight on the spatial frequency: a
    function of cycles per pixel, or its values at even steps from 0 to 1 cycle per pixel. A
    function is stored as 257 such values.
    """

    weight: float | None = weight_field(_SMOOTHING, 0.75)
    space: str | Sequence[float] | Callable[[np.ndarray], np.ndarray] = option_field(
        "H-1", "The norm that measures what is removed.", SPACES
    )

    name = "tv-hilbert"
    _deconvolves = False
    _title = "TV-Hilbert"
    _good_for = "Removing fine oscillations while large shapes keep their contrast."
    _references = (references.AUJOL_GILBOA,)
    _is_costly = True
    _solvers: ClassVar = {"chambolle": split_bregman.chambolle_for_metric}

    def _checked_option(self, item: Field[Any], value: object) -> object:
        if callable(value):
            frequencies = np.linspace(0, 1, 257)
            frequencies[0] = frequencies[1] / 2  # The mean is kept, so K may be singular there.
            value = np.broadcast_to(value(frequencies), frequencies.shape)
        if isinstance(value, str):
            return super()._checked_option(item, value)
        table = _checks.numbers("space", value, 0, above=True)
        if not table:
            raise ValueError("space is empty. Give a weight for at least one frequency.")
        return table

    def _norms(self, d: Calculus) -> list[Norm]:
        return _variation(self._given(), True, d)

    def _metric(self) -> Metric | None:
        assert not callable(self.space)
        return radial_metric(self.space)

    def _typical(self, noise: Noise) -> dict[str, float]:
        assert not callable(self.space)
        if isinstance(self.space, str):
            return {"weight": {"L2": 0.75, "H": 1.5, "H-1": 0.45}[self.space] * noise.sigma}
        return {"weight": 0.75 * noise.sigma * self.space[len(self.space) // 3]}

    def _obstacle_to_tiling(self) -> str | None:
        return None if self.space == "L2" else "its data term links every pixel to every other"

    def _bytes_per_pixel(self, ndim: int) -> int:
        return 80 + 4 * ndim

    def _solve(
        self, frame: Frame, noise: Noise | None, settings: Settings, warm: WarmStart | None = None
    ) -> Solution:
        if frame.valid is None or self.space == "L2":
            return super()._solve(frame, noise, settings, warm)
        solution = super()._solve(frame.filled(), noise, settings)
        lost = frame.values() - frame.values(solution.image)
        solution.image += lost.mean(axis=1).reshape(-1, *[1] * len(frame.shape))
        return solution
