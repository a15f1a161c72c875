"""What a scanner's file says of its sequence, in terms that no one format owns."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Diffusion:
    """The diffusion weighting of each volume, in the order of the volumes."""

    b_values: np.ndarray
    """(volumes,), in s/mm²."""
    gradients: np.ndarray
    """(volumes, 3): unit vectors towards the patient's right, front and top, or zeros."""
