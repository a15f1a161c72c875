"""Two small networks that estimate the noise's variance in each band of each cell.

Each round does what a classic estimator does (Ponomarenko et al. 2007): it picks the cells and the
bands that look like noise alone, and averages their energy. What is learned is the picking, and
which average to trust. `survey` averages over all samples of a channel. `follow` starts from the
result of `survey`, and averages within `REACH` cells only.

The arithmetic goes through a `Backend`, so that training runs this very code. Energies, variances,
spectra and levels are natural logarithms. Arrays are (images, cells, channels), with 1 for the
cells where a value holds for a whole image. The strings name the layers in the stored weights.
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
"""How many cells away `follow` reads."""
# The channels of the two hidden states, and of the features that cells share through averages.
_CELL_WIDTH, _IMAGE_WIDTH, _SHARED_WIDTH = 48, 96, 16
_BANDS, _HEADS = len(SIZES), 3  # A head is one weighted average that updates the spectrum.


class Backend(Protocol):
    """The operations that differ between inference in numpy and training in torch."""

    xp: Any
    """The array library."""

    def linear(self, name: str, width: int, *parts: Any) -> Any:
        """The affine layer ``name``, from the concatenated ``parts`` to ``width`` channels."""

    def relu(self, values: Any) -> Any:
        """``max(values, 0)``. It may overwrite ``values``."""

    def product(self, left: Any, right: Any) -> Any:
        """The matrix product for each image."""

    def blur(self, values: Any, weights: tuple[float, ...]) -> Any:
        """Separable weighted means over each plane's grid of cells, with zeros beyond it."""


class Inputs(NamedTuple):
    """What both networks are given."""

    energy: Any
    """(images, cells, 49): the logarithm of `Cells.energy`."""
    cues: Any
    """(images, cells, n): each cell's other statistics, such as its texture."""
    valid: Any
    """(images, cells, 1): each cell's weight, above 0 and up to about 1."""
    hints: Any
    """(images, 1, n): statistics of the whole image."""


class _State:
    """The estimate ``spectrum + level`` of the log variances, and the hidden states behind it.

    ``spectrum`` is (images, 1, 49) and ``level`` (images, cells, 1). The hidden state ``image`` has
    one vector for each image, and ``cells`` one for each cell.
    """

    def __init__(self, ops: Backend, inputs: Inputs, spectrum: Any, level: Any) -> None:
        self.ops, self.xp, self.inputs = ops, ops.xp, inputs
        self.spectrum, self.level = spectrum, level
        self.image = ops.linear("image", _IMAGE_WIDTH, spectrum / 3, inputs.hints)
        self.cells = ops.linear("cells", _CELL_WIDTH, inputs.cues)
        self.powers = self.xp.exp(inputs.energy)

    def update_image(self, name: str, *parts: Any) -> None:
        """One residual block, ``h += linear(relu(linear(h, parts)))``, on the image's state."""
        hidden = self.ops.relu(self.ops.linear(f"{name}.in", _IMAGE_WIDTH, self.image, *parts))
        self.image = self.image + self.ops.linear(f"{name}.out", _IMAGE_WIDTH, hidden)

    def update_cells(self, name: str) -> tuple[Any, Any, Any]:
        """One residual block on the cells' states, from their energy's excess over the estimate.

        Returns that excess (49 channels), the features to be averaged (16), and the trust (6). That
        is each cell's weight in the near, wide and whole-image means of levels, and in three heads.
        """
        ops, xp = self.ops, self.xp
        excess = (self.inputs.energy - self.spectrum - self.level).clip(-9, 9) / 3
        hidden = ops.linear(f"{name}.in", _CELL_WIDTH, self.cells, excess)
        hidden = ops.relu(hidden + ops.linear(f"{name}.context", _CELL_WIDTH, self.image))
        self.cells = self.cells + ops.linear(f"{name}.out", _CELL_WIDTH, hidden)
        trust = xp.exp(6 * xp.tanh(ops.linear(f"{name}.trust", 2 * _HEADS, self.cells) / 3))
        shared = ops.linear(f"{name}.share", _SHARED_WIDTH, self.cells)
        return excess, shared, trust * self.inputs.valid

    def softmax(self, values: Any, prior: Any = 1) -> Any:
        """``prior × exp(values)``, normalised to a sum of 1 over the channels."""
        odds = self.xp.exp(values.clip(-20, 20)) * prior
        return odds / odds.sum(axis=2, keepdims=True)

    def measure_levels(self, name: str) -> Any:
        """Each cell's ``log Σ w exp(energy − spectrum)`` over the bands, (images, cells, 1).

        The weights ``w`` add up to 1, and are learned to favour this image's bands of pure noise.
        """
        shares = self.softmax(2 * self.ops.linear(name, _BANDS, self.image), self.xp.asarray(SIZES))
        weights = (shares * self.xp.exp(-self.spectrum)).swapaxes(1, 2)
        return self.xp.log(self.ops.product(self.powers, weights))

    def local_mean(self, values: Any, trust: Any, weights: tuple[float, ...]) -> tuple[Any, Any]:
        """``blur(trust × values) / blur(trust)``, and its support ``log(blur(trust)) / 4``."""
        sums = self.ops.blur(self.xp.concatenate([values * trust, trust], axis=2), weights)
        return sums[..., :-1] / sums[..., -1:], self.xp.log(sums[..., -1:]) / 4

    def update_level(
        self, name: str, measured: Any, shared: Any, trust: Any, *candidates: Any
    ) -> None:
        """Mixes the new level from two local means of ``measured`` and the ``candidates``."""
        ops, join = self.ops, self.xp.concatenate
        values = join([shared, measured], axis=2)
        near, near_support = self.local_mean(values, trust[..., :1], NEAR)
        wide, wide_support = self.local_mean(values, trust[..., 1:2], WIDE)
        steps = join([near[..., -1:], wide[..., -1:], *candidates], axis=2) - self.level
        scalars = join([steps, measured - self.level], axis=2).clip(-6, 6)
        parts = near[..., :-1], wide[..., :-1], scalars, join([near_support, wide_support], axis=2)
        hidden = ops.relu(ops.linear(f"{name}.in", _CELL_WIDTH, self.cells, *parts))
        self.cells = self.cells + ops.linear(f"{name}.out", _CELL_WIDTH, hidden)
        choice = ops.linear(f"{name}.choice", steps.shape[2] + 1, self.cells)
        step = (self.softmax(choice[..., 1:]) * steps).sum(axis=2, keepdims=True)
        self.level = self.level + step + choice[..., :1] / 4

    def variances(self) -> Any:
        """The log variances, (images, cells, 49), with a learned correction for each band."""
        return self.spectrum + self.level + self.ops.linear("bands", _BANDS, self.cells) / 4


def _linear_law(ops: Backend, intensity: Any, level: Any, trust: Any) -> Any:
    """The log of a line in ``intensity``, fitted to the variances ``exp(level)`` of the cells.

    The least squares have the weights ``trust / variance``. The line stops at 1/30 of its mean.
    """
    xp, variance = ops.xp, ops.xp.exp(level)
    weights = trust / variance
    weights = weights / weights.sum(axis=1, keepdims=True)

    def mean(values: Any) -> Any:
        return (weights * values).sum(axis=1, keepdims=True)

    centred, middle = intensity - mean(intensity), mean(variance)
    slope = mean(centred * variance) / (mean(centred * centred) + 1e-6)
    return xp.log((middle + slope * centred).clip(min=middle / 30))


def survey(ops: Backend, inputs: Inputs, intensity: Any, bins: Any) -> tuple[Any, Any]:
    """The log variances, (images, cells, 49), and the log uncertainty and log odds of speckle.

    Those two are (images, 2). ``intensity`` is (images, cells, 1), from 0 to 1, and ``bins`` is
    (images, cells, bins), from `law.bins_of`. Each round updates the spectrum and then the levels,
    whose candidates include a constant, a curve and a line in the intensity.
    """
    xp, join = ops.xp, ops.xp.concatenate

    def average(weights: Any, values: Any) -> Any:
        rows = weights.swapaxes(1, 2)
        return ops.product(rows, values) / (rows.sum(axis=2, keepdims=True) + 1e-6)

    state = _State(ops, inputs, average(inputs.valid, inputs.energy), 0 * intensity)
    for n in range(_ROUNDS["survey"]):
        excess, shared, trust = state.update_cells(f"look{n}")
        heads = trust[..., _HEADS:]
        excesses, means = (
            [pooled[:, k : k + 1] for k in range(_HEADS)]
            for pooled in (average(heads, excess), average(heads, shared))
        )
        support = xp.log(average(inputs.valid, trust) + 1e-6) / 3
        state.update_image(f"think{n}", state.spectrum / 3, support, *excesses, *means)
        change = ops.linear(f"spectrum{n}", _BANDS, state.image)
        for k, pooled in enumerate(excesses):
            change = change + pooled * (1 + ops.linear(f"gate{n}.{k}", _BANDS, state.image))
        state.spectrum = (state.spectrum + change).clip(-20, 20)
        measured, weights = state.measure_levels(f"purity{n}"), trust[..., 2:3]
        values = join([shared, measured, measured - state.level], axis=2)
        by_intensity = ops.product(bins, average(bins * weights, values))
        law, residual = by_intensity[..., -2:-1], by_intensity[..., -1:]
        state.cells = state.cells + ops.linear(f"alike{n}", _CELL_WIDTH, by_intensity[..., :-2])
        constant = average(weights, measured) + 0 * law
        line = _linear_law(ops, intensity, law, weights)
        candidates = constant, law, line, state.level + residual
        state.update_level(f"level{n}", measured, shared, trust, *candidates)
    state.update_image("judge", average(inputs.valid, state.cells))
    return state.variances(), ops.linear("verdict", 2, state.image)[:, 0]


def follow(ops: Backend, inputs: Inputs, spectrum: Any, level: Any) -> Any:
    """The log variances, (images, cells, 49), refined locally from ``spectrum + level``."""
    state = _State(ops, inputs, spectrum, level)
    state.update_image("think")
    for n in range(_ROUNDS["follow"]):
        _, shared, trust = state.update_cells(f"look{n}")
        measured = state.measure_levels(f"purity{n}")
        # Levels are averaged as departures from the law, which is known at each pixel.
        state.level = state.level - level
        state.update_level(f"level{n}", measured - level, shared, trust, 0 * level)
        state.level = state.level + level
    return state.variances()


def read_weights(path: Traversable) -> dict[str, np.ndarray]:
    """Each layer's float32 matrix by name, (inputs + 1, outputs). The last row is the bias."""
    with path.open("rb") as file:
        stored = np.load(file, allow_pickle=False)
        return {name: stored[name].astype(np.float32) for name in stored}


@cache
def packaged(network: str) -> dict[str, np.ndarray]:
    """The weights that ship with the package, of "survey", "second_survey" or "follow"."""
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
