"""What comes out of a solver."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass
class Solution:
    """A frame's result. Its pixels outside the mask mean nothing."""

    image: np.ndarray
    components: dict[str, np.ndarray] = field(default_factory=dict)
    converged: bool = True
    iterations: int = 0
    error_bound: float | None = None
    blurred: np.ndarray | None = None
    """Of a deconvolution, the image under the PSF. The residual is the data less that."""


@dataclass
class WarmStart:
    """Carries a solver's state from one solve to the next on the same frame."""

    state: Any = None
