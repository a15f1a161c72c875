"""Split Bregman for a convex energy whose data term is ``½‖psf * u − f‖²``.

The data term is linearised in a metric that the solver's basis makes diagonal (Zhang, Burger and
Osher 2011). For a symmetric PSF without a mask that metric is exact, as in Goldstein and Osher's.
"""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from .._frame import Frame
from .._settings import Settings
from .convex_solver import ConvexProblem, ConvexSolver
from .convolution import Convolution, delayed, transfer
from .driver import minimise
from .energy import Energy
from .solution import Solution
from .split_bregman import SplitBregman

_PENALTY = 0.2  # Of 0.1 to 3, it takes the fewest iterations over a range of models and weights.


class BlurredSplitBregman(SplitBregman):
    """The frame has no holes. Pixels that are not ``valid`` are left out of the data term alone."""

    keeps_mean = False

    def __init__(
        self,
        psf: np.ndarray,
        valid: np.ndarray | None,
        problem: ConvexProblem,
        settings: Settings,
        previous: ConvexSolver | None,
    ) -> None:
        super().__init__(problem, settings, None)
        space, dtype = self.space, self.grid.dtype
        kernel = space.stored_kernel(psf).astype(dtype)
        self._blur = Convolution(kernel, space.shape, settings.workers, self.grid.periodic)
        self._valid = 1 if valid is None else space.stored(valid)
        # The mean of |OTF|² over the mirror images of a frequency: HᵀH, but for the borders.
        flips = product(*([1, -1] if size > 1 else [1] for size in kernel.shape))
        frequencies = (
            [s * w for s, w in zip(signs, self.basis.omega, strict=True)] for signs in flips
        )
        powers = [np.square(np.abs(transfer(kernel, omega, delayed))) for omega in frequencies]
        self.metric = np.mean(powers, axis=0) + dtype.type(1e-6)
        self._before: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self.numbers["rho"] = 1.5  # The most that a linearised step allows.

    def data_gradient(self, c: int) -> np.ndarray:
        """``Hᵀ(H u − f)`` over the valid pixels, in the basis."""
        data, removed = self.grid["f", c], self.removed[c]
        misfit = self._valid * (self._blur(data + self.grid["x", 0, c]) - data)
        if c in self._before:
            self._keep_majorising(removed - self._before[c][0], misfit - self._before[c][1])
        self._before[c] = removed.copy(), misfit
        return self.basis.forward(self._blur.adjoint(misfit))

    def _keep_majorising(self, step: np.ndarray, blurred_step: np.ndarray) -> None:
        """Raise the metric M if the last step d had ``‖H d‖² > ⟨d, M d⟩``, as at a border."""
        assert self.metric is not None
        powers = self.basis.powers(step)
        found, allowed = np.square(blurred_step, dtype=float).sum(), np.sum(powers * self.metric)
        is_resolved = found > 1e4 * np.finfo(self.grid.dtype).eps ** 2 * blurred_step.size
        if is_resolved and found > 1.1 * allowed:
            self.metric += self.grid.dtype.type(min((found - allowed) / powers.sum(), 1))
            self._inverse = self._inverted()

    def _penalty(self, k: int, order: bool) -> float:
        """In proportion to the weight over the data's typical difference."""
        return _PENALTY * self.problem.weight(order) / self.statistics.roughness

    def least_iterations(self, removed: float) -> float:
        return 30

    def safety_factor(self) -> float:
        return 3.0

    def error_bound(self) -> None:
        """The duality gap is that of denoising, and does not hold."""


def minimise_blurred(frame: Frame, energy: Energy, psf: np.ndarray, settings: Settings) -> Solution:
    """The minimiser of ``energy`` with that PSF in its data term."""
    start = partial(BlurredSplitBregman, psf, frame.valid)
    return replace(minimise(frame.filled(), energy, start, settings), error_bound=None)
