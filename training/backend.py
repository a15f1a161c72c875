"""Runs the package's networks in torch, and keeps their weights symmetric under transposition."""

from functools import cache
from typing import Any

import numpy as np
import torch

from napari_variational._noise.learned.features import SIDE


def transposition(width: int) -> np.ndarray:
    """How transposing the image reorders channels, which their number tells.

    Bands swap their axes. In a hidden state, the first quarter swaps with the second. The rest of
    it, and all else, stays the same.
    """
    order = np.arange(width)
    if width == SIDE**2:
        return order.reshape(SIDE, SIDE).T.ravel()
    return order.reshape(4, -1)[[1, 0, 2, 3]].ravel() if width % 16 == 0 else order


@cache
def _blur_matrix(size: int, weights: tuple[float, ...]) -> torch.Tensor:
    diagonals = (w * np.eye(size, k=k) for k, w in enumerate(weights, -(len(weights) // 2)))
    return torch.tensor(sum(diagonals) / sum(weights), dtype=torch.float32)


class Learner:
    """A `network.Backend` that makes each layer when it is first used."""

    xp: Any = torch

    def __init__(self, seed: int) -> None:
        self.layers: dict[str, tuple[torch.Tensor, torch.Tensor]] = {}
        self.grid = (0, 0)
        self._orders: dict[str, tuple[torch.Tensor, torch.Tensor]] = {}
        self._random = torch.Generator().manual_seed(seed)

    def _add(self, name: str, width: int, widths: list[int]) -> None:
        starts = np.cumsum([0, *widths[:-1]])
        before = np.concatenate(
            [at + transposition(n) for at, n in zip(starts, widths, strict=True)]
        )
        self._orders[name] = torch.tensor(before), torch.tensor(transposition(width))
        # What feeds a hidden state starts at full size, and what changes the estimate near zero.
        size = 0.05 if width % 16 else 0.4 if name.endswith(".out") else 1.2
        weights = (
            torch.randn(width, len(before), generator=self._random) * size / len(before) ** 0.5
        )
        self.layers[name] = weights, torch.zeros(width)
        self.symmetrise(name, *self.layers[name])
        for tensor in self.layers[name]:
            tensor.requires_grad_()

    def symmetrise(self, name: str, weights: torch.Tensor, bias: torch.Tensor) -> None:
        """In place, a layer's weights or their gradients."""
        before, after = self._orders[name]
        weights.add_(weights[after][:, before]).div_(2)
        bias.add_(bias[after]).div_(2)

    def linear(self, name: str, width: int, *parts: torch.Tensor) -> torch.Tensor:
        if name not in self.layers:
            self._add(name, width, [part.shape[2] for part in parts])
        joined = torch.cat(parts, 2) if parts[1:] else parts[0]
        return torch.nn.functional.linear(joined, *self.layers[name])

    def relu(self, values: torch.Tensor) -> torch.Tensor:
        return torch.relu(values)

    def product(self, left: torch.Tensor, right: torch.Tensor) -> torch.Tensor:
        return left @ right

    def blur(self, values: torch.Tensor, weights: tuple[float, ...]) -> torch.Tensor:
        rows, columns = self.grid
        half = _blur_matrix(rows, weights) @ values.reshape(len(values), rows, -1)
        whole = _blur_matrix(columns, weights) @ half.reshape(len(values) * rows, columns, -1)
        return whole.reshape(values.shape)

    def stored(self) -> dict[str, np.ndarray]:
        """As `network.Trained` reads them."""
        return {
            name: torch.cat([weights.T, bias[None]]).detach().numpy().astype(np.float16)
            for name, (weights, bias) in self.layers.items()
        }
