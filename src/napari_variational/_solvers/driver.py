"""Runs an iteration until it is accurate enough, reporting progress on the way."""

from collections.abc import Callable
from math import ceil, inf, log, sqrt
from typing import Protocol

import numpy as np

from .._frame import Frame
from .._settings import Settings
from .energy import Energy
from .method import Method, Problem
from .primal_dual import Tuned
from .solution import Solution, WarmStart
from .split_bregman import SplitBregman

Start = Callable[[Problem, Settings, Method | None], Method]


class Iteration(Protocol):
    """What the driver needs of a solver."""

    stride: int
    iterations: int

    def advance(self, count: int) -> None: ...


ENERGY_PER_TOL = 0.1
"""L1/TV has no unique minimiser, so there ``tol = 0.01`` asks for the energy to within 0.1 %."""
_WINDOW = 1.4
_UPDATES_PER_REPORT = 2e7  # Divided by the pixels, the iterations between chances to cancel.


def tuned(problem: Problem, settings: Settings, previous: Method | None) -> Method:
    """The fastest iteration for a problem."""
    energy, rough = problem.energy, problem.levels.roughness
    second = problem.weight(True)
    if problem.form.unknowns > 1:
        second = min(second, 4 * problem.weight(False)) / 2
    # An explicit step spreads a second-order force too slowly for strong weights.
    is_stiff = second > 15 * rough and not (problem.form.masked and problem.form.unknowns == 1)
    method = SplitBregman if energy.metric or energy.parts or is_stiff else Tuned
    return method(problem, settings, previous)


class ErrorEstimate:
    """The distance to the minimiser, extrapolated from how the iterates slow down.

    Take the distances moved over the last two windows, each 1.4 times as long as the one before.
    If they keep shrinking by the same ratio, the way still to go is their geometric series.
    The duality gap would be a guarantee, but overstates the error two to ten times.
    """

    def __init__(self, method: Method, tol: float) -> None:
        self._method, self._tol = method, tol
        self._history: dict[int, np.ndarray | float] = {
            0: method.sketch() if method.is_warm else 0.0
        }

    def __call__(self) -> float:
        method, now = self._method, self._method.iterations
        latest = self._history[now] = method.sketch()
        middle = max(k for k in self._history if k <= now / _WINDOW)
        first = max(k for k in self._history if k <= middle / _WINDOW)
        self._history = {k: sketch for k, sketch in self._history.items() if k >= first}
        # A minimiser may remove nothing at all, and no iterate is within a fraction of nothing.
        least = 1e-3 * min(*method.problem.weights, method.levels.spread)
        removed = max(_length(latest), least)
        if first == 0 or now < method.least_iterations(removed):
            return inf
        recent = _length(latest - self._history[middle])
        earlier = _length(self._history[middle] - self._history[first])
        if recent == 0:
            return 0.0
        expected = earlier * log(now / middle) / log(middle / first)
        ratio = min(recent / max(expected, recent), 0.9)
        plain = recent * max(ratio / (1 - ratio), 1) / removed
        cautious = plain * method.caution()
        if plain <= self._tol < cautious and (method.error_bound() or inf) <= 2 * self._tol:
            return plain  # The gap agrees, so there is no need for caution.
        return cautious


def _length(vector: np.ndarray | float) -> float:
    return sqrt(np.square(vector).sum())


def minimise(
    frame: Frame, energy: Energy, start: Start, settings: Settings, warm: WarmStart | None = None
) -> Solution:
    """The minimiser of ``energy``, by the iteration that ``start`` sets up."""
    problem = Problem(frame, energy, settings.workers)
    if problem.is_trivial:
        return problem.unchanged()
    method = start(problem, settings, warm.state if warm else None)
    if warm:
        warm.state = method
    error = (
        (lambda: method.energy_gap() / ENERGY_PER_TOL)
        if energy.absolute
        else ErrorEstimate(method, settings.tol)
    )
    converged = drive(method, error, settings, frame.data.size)
    solution = method.solution()
    solution.converged, solution.iterations = converged, method.iterations
    return solution


def drive(
    method: Iteration,
    error: Callable[[], float],
    settings: Settings,
    pixels: int,
    window: float = _WINDOW,
) -> bool:
    """Advance until ``error()`` is within the tolerance, and say whether it came to that.

    Between two looks at the error, the count of iterations grows by the factor ``window`` at most.
    """
    longest = max(1, int(_UPDATES_PER_REPORT * method.stride / 4 / pixels))
    done, estimate = 0.0, inf
    while method.iterations < settings.max_iter:
        # Look twice in a window once the end is near.
        growth = window if estimate > 4 * settings.tol else sqrt(window)
        stop = max(method.iterations + method.stride, ceil(method.iterations * growth))
        while (left := min(stop, settings.max_iter) - method.iterations) > 0:
            settings.progress(done)
            method.advance(min(left, longest))
            method.iterations += min(left, longest)
        estimate = error()
        if estimate <= settings.tol:
            return True
        # The error falls about as fast as the count of iterations grows.
        done = max(done, min(settings.tol / estimate, 0.99), method.iterations / settings.max_iter)
    return False
