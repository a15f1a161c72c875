"""Two small networks that say how much noise each band of each cell holds. They make no pixel.

Each round does what a classic estimator does (Ponomarenko et al. 2007): it picks the cells and the
bands that look like noise alone, and averages their energy. What is learned is the picking, and
which average to trust. `survey` averages over all samples of a channel. `follow` is told what
`survey` found, and averages within `REACH` cells only.

The arithmetic goes through a `Backend`, so that training runs this very code. All variances are
logarithms, and all arrays have the axes image, cell and channel.
"""

from functools import cache
from importlib import resources
from importlib.resources.abc import Traversable
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import ndimage

from ..._kernels.matmul import serial_product
from .features import SIZES

NEAR, WIDE = (1.0, 2.0, 1.0), (1.0, 3.0, 5.0, 6.0, 5.0, 3.0, 1.0)
"""The weights of the two local averages, along each axis of the grid."""
_ROUNDS = {"survey": 3, "follow": 2}
REACH = _ROUNDS["follow"] * (len(WIDE) // 2)
_CELL, _IMAGE, _SHARED = 48, 96, 16  # The widths of the hidden states, and of what is averaged.
_BANDS, _HEADS = len(SIZES), 3


class Backend(Protocol):
    xp: Any
    """The array library."""

    def linear(self, name: str, width: int, *parts: Any) -> Any:
        """A layer of that width on the joined parts."""

    def relu(self, values: Any) -> Any:
        """With zero for what is negative. The values are used up."""

    def product(self, left: Any, right: Any) -> Any:
        """The matrix product for each image."""

    def blur(self, values: Any, weights: tuple[float, ...]) -> Any:
        """Over the grid of cells, with zeros beyond it."""


class Inputs(NamedTuple):
    energy: Any
    cues: Any
    valid: Any
    hints: Any
    """What is known of the whole image."""


class _Rounds:
    def __init__(self, ops: Backend, given: Inputs, spectrum: Any, level: Any) -> None:
        self.ops, self.xp, self.given = ops, ops.xp, given
        self.spectrum, self.level = spectrum, level
        self.image = ops.linear("image", _IMAGE, spectrum / 3, given.hints)
        self.cells = ops.linear("cells", _CELL, given.cues)
        self.powers = self.xp.exp(given.energy)

    def rethink(self, name: str, *parts: Any) -> None:
        hidden = self.ops.relu(self.ops.linear(f"{name}.in", _IMAGE, self.image, *parts))
        self.image = self.image + self.ops.linear(f"{name}.out", _IMAGE, hidden)

    def look(self, name: str) -> tuple[Any, Any, Any]:
        """Each cell's energy beyond the estimate, what it shares, and its weights in averages."""
        ops, xp = self.ops, self.xp
        excess = (self.given.energy - self.spectrum - self.level).clip(-9, 9) / 3
        hidden = ops.linear(f"{name}.in", _CELL, self.cells, excess)
        hidden = ops.relu(hidden + ops.linear(f"{name}.context", _CELL, self.image))
        self.cells = self.cells + ops.linear(f"{name}.out", _CELL, hidden)
        trust = xp.exp(6 * xp.tanh(ops.linear(f"{name}.trust", 2 * _HEADS, self.cells) / 3))
        return excess, ops.linear(f"{name}.share", _SHARED, self.cells), trust * self.given.valid

    def softmax(self, values: Any, prior: Any = 1) -> Any:
        odds = self.xp.exp(values.clip(-20, 20)) * prior
        return odds / odds.sum(axis=2, keepdims=True)

    def reading(self, name: str) -> Any:
        """The level that each cell shows, in the bands that are purest in this image."""
        shares = self.softmax(2 * self.ops.linear(name, _BANDS, self.image), self.xp.asarray(SIZES))
        weights = (shares * self.xp.exp(-self.spectrum)).swapaxes(1, 2)
        return self.xp.log(self.ops.product(self.powers, weights))

    def nearby(self, values: Any, trust: Any, weights: tuple[float, ...]) -> tuple[Any, Any]:
        """The local averages of some values, and how much they rest on."""
        sums = self.ops.blur(self.xp.concatenate([values * trust, trust], axis=2), weights)
        return sums[..., :-1] / sums[..., -1:], self.xp.log(sums[..., -1:]) / 4

    def choose(self, name: str, reading: Any, shared: Any, trust: Any, *more: Any) -> None:
        """The new level, from the local averages of the readings and from ``more`` candidates."""
        ops, join = self.ops, self.xp.concatenate
        near, few = self.nearby(join([shared, reading], axis=2), trust[..., :1], NEAR)
        wide, many = self.nearby(join([shared, reading], axis=2), trust[..., 1:2], WIDE)
        steps = join([near[..., -1:], wide[..., -1:], *more], axis=2) - self.level
        scalars = join([steps, reading - self.level], axis=2).clip(-6, 6)
        parts = near[..., :-1], wide[..., :-1], scalars, join([few, many], axis=2)
        hidden = ops.relu(ops.linear(f"{name}.in", _CELL, self.cells, *parts))
        self.cells = self.cells + ops.linear(f"{name}.out", _CELL, hidden)
        choice = ops.linear(f"{name}.choice", steps.shape[2] + 1, self.cells)
        step = (self.softmax(choice[..., 1:]) * steps).sum(axis=2, keepdims=True)
        self.level = self.level + step + choice[..., :1] / 4

    def variances(self) -> Any:
        return self.spectrum + self.level + self.ops.linear("bands", _BANDS, self.cells) / 4


def _line(ops: Backend, intensity: Any, level: Any, trust: Any) -> Any:
    """The straight law through the levels, with errors in proportion to the variance."""
    xp, variance = ops.xp, ops.xp.exp(level)
    weights = trust / variance
    weights = weights / weights.sum(axis=1, keepdims=True)

    def mean(values: Any) -> Any:
        return (weights * values).sum(axis=1, keepdims=True)

    centred, middle = intensity - mean(intensity), mean(variance)
    slope = mean(centred * variance) / (mean(centred * centred) + 1e-6)
    return xp.log((middle + slope * centred).clip(min=middle / 30))


def survey(ops: Backend, given: Inputs, intensity: Any, bins: Any) -> tuple[Any, Any]:
    """The variances, and for each image its uncertainty and the log odds of speckle.

    ``bins`` has each cell's share in some ranges of its ``intensity``.
    """
    xp, join = ops.xp, ops.xp.concatenate

    def average(weights: Any, values: Any) -> Any:
        rows = weights.swapaxes(1, 2)
        return ops.product(rows, values) / (rows.sum(axis=2, keepdims=True) + 1e-6)

    state = _Rounds(ops, given, average(given.valid, given.energy), 0 * intensity)
    for n in range(_ROUNDS["survey"]):
        excess, shared, trust = state.look(f"look{n}")
        heads = trust[..., _HEADS:]
        excesses, means = (
            [pooled[:, k : k + 1] for k in range(_HEADS)]
            for pooled in (average(heads, excess), average(heads, shared))
        )
        support = xp.log(average(given.valid, trust) + 1e-6) / 3
        state.rethink(f"think{n}", state.spectrum / 3, support, *excesses, *means)
        change = ops.linear(f"spectrum{n}", _BANDS, state.image)
        for k, pooled in enumerate(excesses):
            change = change + pooled * (1 + ops.linear(f"gate{n}.{k}", _BANDS, state.image))
        state.spectrum = (state.spectrum + change).clip(-20, 20)
        reading, weights = state.reading(f"purity{n}"), trust[..., 2:3]
        values = join([shared, reading, reading - state.level], axis=2)
        alike = ops.product(bins, average(bins * weights, values))
        law, rest = alike[..., -2:-1], alike[..., -1:]
        state.cells = state.cells + ops.linear(f"alike{n}", _CELL, alike[..., :-2])
        even, line = average(weights, reading) + 0 * law, _line(ops, intensity, law, weights)
        state.choose(f"level{n}", reading, shared, trust, even, law, line, state.level + rest)
    state.rethink("judge", average(given.valid, state.cells))
    return state.variances(), ops.linear("verdict", 2, state.image)[:, 0]


def follow(ops: Backend, given: Inputs, spectrum: Any, level: Any) -> Any:
    """The variances, where that spectrum and those levels are expected."""
    state = _Rounds(ops, given, spectrum, level)
    state.rethink("think")
    for n in range(_ROUNDS["follow"]):
        _, shared, trust = state.look(f"look{n}")
        reading = state.reading(f"purity{n}")
        # Readings are averaged as departures from the law, which is known at each pixel.
        state.level = state.level - level
        state.choose(f"level{n}", reading - level, shared, trust, 0 * level)
        state.level = state.level + level
    return state.variances()


def read_weights(path: Traversable) -> dict[str, np.ndarray]:
    """Each layer's matrix, whose last row is the bias."""
    with path.open("rb") as file:
        stored = np.load(file, allow_pickle=False)
        return {name: stored[name].astype(np.float32) for name in stored}


@cache
def packaged(network: str) -> dict[str, np.ndarray]:
    return read_weights(resources.files(__package__) / f"{network}.npz")


class Trained:
    """The `Backend` that runs a stored network on one image, on the calling thread."""

    xp: Any = np

    def __init__(self, layers: dict[str, np.ndarray], grid: tuple[int, ...]) -> None:
        """``grid`` is the number of planes, rows and columns of the cells."""
        self._layers, self._grid = layers, grid

    def linear(self, name: str, width: int, *parts: np.ndarray) -> np.ndarray:
        layer = self._layers[name]
        joined = np.concatenate(parts, axis=2) if parts[1:] else parts[0]
        result = serial_product(joined[0], layer[:-1])
        result += layer[-1]
        return result[None]

    def relu(self, values: np.ndarray) -> np.ndarray:
        return np.maximum(values, 0, out=values)

    def product(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        if left.shape[1] < right.shape[1]:
            return np.einsum("ij,jk->ik", left[0], right[0])[None]
        return serial_product(left[0], right[0])[None]

    def blur(self, values: np.ndarray, weights: tuple[float, ...]) -> np.ndarray:
        grid = values.reshape(*self._grid, -1)
        for axis in (1, 2):
            grid = ndimage.correlate1d(
                grid, np.divide(weights, sum(weights)), axis, mode="constant"
            )
        return grid.reshape(values.shape)
