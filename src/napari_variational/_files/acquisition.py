"""What a scanner's file says of its sequence, in terms that no one format owns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Diffusion:
    """The diffusion weighting of each volume, in the order of the volumes."""

    b_values: np.ndarray
    """(volumes,), in s/mm²."""
    gradients: np.ndarray
    """(volumes, 3): unit vectors towards the patient's right, front and top, or zeros."""

    @classmethod
    def of(cls, b_values: np.ndarray, vectors: np.ndarray) -> Diffusion:
        """From vectors of any length."""
        lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
        return cls(b_values, vectors / np.where(lengths > 0, lengths, 1))

    def turned(self, matrix: np.ndarray) -> Diffusion:
        """With each gradient g along ``matrix @ g``."""
        return Diffusion.of(self.b_values, self.gradients @ matrix.T)
