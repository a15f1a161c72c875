"""Split Bregman and TV-Hilbert's projection: their primal step is exact at each frequency.

After Goldstein and Osher (2009), Lu et al. (2016), and Aujol and Gilboa (2004).
"""

from itertools import product
from math import sqrt

import numpy as np

from .._kernels import convex_steps as steps
from .._settings import Settings
from .convex_solver import ConvexProblem, ConvexSolver
from .fourier import Basis, Matrix, inverted, normal_matrix
from .primal_dual import Chambolle


class Spectral(ConvexSolver):
    """Holds the spectrum of what has been removed, and the data term's weight on it."""

    stride = 2
    keeps_mean = True

    def prepare(self, settings: Settings) -> None:
        # Cosines diagonalise the reflecting operators, except TGV's. That one is the periodic
        # operator less the differences that wrap, so the periodic matrix bounds it.
        waves = self.grid.periodic or self.form.unknowns > 2
        self.basis = Basis(self.space.shape, waves, settings.workers)
        self.is_real = not waves
        metric = self.problem.energy.metric
        self.metric = (
            None
            if metric is None
            else metric(self.basis, self.space.spacing).astype(self.grid.dtype)
        )
        self.removed = [self.basis.forward(self.grid["x", 0, c].copy()) for c in self.space.colours]

    def data_gradient(self, c: int) -> np.ndarray:
        """That of the data term for one colour, in the basis."""
        return self.removed[c] if self.metric is None else self.metric * self.removed[c]

    def iterate(self, inverse: Matrix) -> None:
        """A dual step, then the primal step ``-inverse × gradient``."""
        unknowns = range(self.form.unknowns)
        self.grid.apply(self.steps[0], self.numbers)
        self.grid.apply(steps.adjoint_of_dual, self.numbers)
        for c, removed in enumerate(self.removed):
            gradient = [self.basis.forward(self.grid["bar", j, c]) for j in unknowns]
            gradient[0] += self.data_gradient(c)
            changes = [inverse[i, 0] * gradient[0] for i in unknowns]
            for i, j in product(unknowns, unknowns[1:]):
                changes[i] += inverse[i, j] * gradient[j]
            if self.keeps_mean:
                changes[0][0, 0, 0] = 0
            for i, change in enumerate(changes):
                self.basis.inverse(change, self.grid["bar", i, c])
                self.grid.wrap(("bar", i, c))
            changes[0] *= self.numbers["rho"]
            removed -= changes[0]
        self.grid.apply(steps.descend, self.numbers)


class SplitBregman(Spectral):
    """Split Bregman (Goldstein and Osher 2009; Lu et al. 2016) with an exact DCT or FFT solve.

    It is written in the variables ``y = θ b`` and ``2u⁺ - u``, in which ``d`` need not be stored.
    All unknowns are solved together, the step is over-relaxed, and the penalties ``θ`` are
    fitted to the iterate whenever the count of iterations has doubled.
    """

    steps = (steps.dual, steps.adjoint_of_dual, steps.descend, steps.measure)

    def prepare(self, settings: Settings) -> None:
        super().prepare(settings)
        self.numbers["rho"] = 1.8
        self._orders = [norm.is_second_order for norm in self.problem.norms]
        self._penalties: dict[bool, float] = {}
        self._normals: dict[bool, Matrix] = {order: {} for order in self._orders}
        for term, order in zip(self.form.terms, self._orders, strict=True):
            matrix = normal_matrix(term, self.basis.omega, self.space.spacing, self.form.masked)
            for at, entry in matrix.items():
                entry = (entry.real if self.is_real else entry).astype(self.removed[0].dtype)
                self._normals[order][at] = self._normals[order].get(at, 0) + entry

    def safety_factor(self) -> float:
        """A metric makes some frequencies much slower than others, which shows in long runs."""
        return 2.0 if self.metric is None else float(np.clip(self.iterations / 20, 2, 3))

    def least_iterations(self, removed: float) -> float:
        # Two parts can trade a pattern between them for a while before their sum shows it.
        least = 50 if self.problem.energy.parts else 0
        return max(least, super().least_iterations(removed) ** 0.5 if self.form.masked else 0)

    def advance(self, count: int) -> None:
        for k in range(self.iterations, self.iterations + count):
            if k == 0 or (k >= 4 and k & (k - 1) == 0):
                self._fit_penalties(k)
            self.iterate(self._inverse)

    def _fit_penalties(self, k: int) -> None:
        wanted = {order: self._penalty(k, order) for order in self._normals}
        # A change jolts the iterates, which is worth it only if the penalty is well off.
        if k == 0 or any(not 0.6 < wanted[o] / self._penalties[o] < 1.7 for o in wanted):
            self._penalties = wanted
            self.numbers.update({("sigma", t): wanted[o] for t, o in enumerate(self._orders)})
            self._inverse = self._inverted()

    def _penalty(self, k: int, order: bool) -> float:
        """The weight over a typical difference: the mean of the data's and the iterate's."""
        terms = [t for t, its in enumerate(self._orders) if its == order]
        lengths = self.space.spacing_numbers()
        lengths.update({("w", t): 1.0 for t in terms})
        mean = self.grid.apply(steps.measure, lengths)[1] / self.space.pixels / len(terms)
        rough = self.statistics.roughness
        typical = sqrt(rough * max(mean, 0.1 * rough / (1 + k) ** 2))
        penalty = 0.8 * self.problem.weight(order) / typical * sqrt(1 + k / 100)
        if order and self.problem.energy.parts and len(self.form.terms[-1]) == 1:
            # CEP2's smooth part is nearly harmonic, so its Laplacian understates its differences.
            penalty *= 0.6
        least = 0.2 * (1 if self.metric is None else np.median(self.metric[::8, ::8, ::8]))
        return float(min(max(penalty, least), self._largest_penalty(k, order)))

    def _inverted(self) -> Matrix:
        size, like = self.form.unknowns, self.removed[0]
        matrix: Matrix = {(i, j): np.zeros_like(like) for i in range(size) for j in range(size)}
        matrix[0, 0] += 1 if self.metric is None else self.metric
        for order, normal in self._normals.items():
            for at, entry in normal.items():
                matrix[at] += self._penalties[order] * entry
        for j in range(size):  # A constant in an unknown may be free; any pivot leaves it alone.
            matrix[j, j][0, 0, 0] += 1
        return inverted(matrix, size)

    def _largest_penalty(self, k: int, second_order: bool) -> float:
        """A matrix that only bounds ``KᵀK`` also brakes the differences that do not exist."""
        if self.form.masked or (self.form.unknowns > 2 and not self.grid.periodic):
            side = max(self.space.shape)
            return min(30 * (1 + k) ** 2, side**2 / 2 if second_order else side / 2)
        return 30.0 * (1 + k) ** (3 if second_order else 2)


class HilbertProjection(Spectral):
    """Aujol and Gilboa's projection algorithm (2004): Chambolle's, with ``u = f - K⁻¹Dᵀy``."""

    steps = (steps.chambolle_dual, steps.adjoint_of_dual, steps.descend, steps.measure)

    def prepare(self, settings: Settings) -> None:
        super().prepare(settings)
        assert self.metric is not None
        self._inverse = {(0, 0): 1 / self.metric}
        norm = float((self.basis.laplacian(self.space.spacing) / self.metric).max())
        self.numbers.update({("sigma", t): 1.9 / norm for t in range(len(self.form.terms))})
        self.numbers["theta"] = 0.0

    def advance(self, count: int) -> None:
        for _ in range(count):
            self.iterate(self._inverse)


def chambolle_for_metric(
    problem: ConvexProblem, settings: Settings, previous: ConvexSolver | None
) -> ConvexSolver:
    """The projection algorithm, which needs no transform when the metric is the identity."""
    return (HilbertProjection if problem.energy.metric else Chambolle)(problem, settings, previous)
