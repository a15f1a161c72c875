"""NA-MIC's convention for diffusion-weighted images in a NRRD's key/value pairs.

``DWMRI_b-value`` is that of the longest gradient, and another's is in proportion to its squared
length. The gradients are in the measurement frame.
"""

from collections.abc import Mapping

import numpy as np

from ..acquisition import Diffusion

_B_VALUE = "DWMRI_b-value"


def is_dwi(pairs: Mapping[str, str]) -> bool:
    return pairs.get("modality", "").strip() == "DWMRI" or _B_VALUE in pairs


def is_table_key(key: str) -> bool:
    return key in ("modality", _B_VALUE) or key.startswith(("DWMRI_gradient_", "DWMRI_NEX_"))


def diffusion_in(pairs: Mapping[str, str], volumes: int) -> Diffusion | None:
    """In the measurement frame. None unless there is a gradient for each volume."""
    rows: list[list[str]] = []
    try:
        while len(rows) < volumes:
            repeats = min(max(int(pairs.get(f"DWMRI_NEX_{len(rows):04}", 1)), 1), volumes)
            rows += [pairs[f"DWMRI_gradient_{len(rows):04}"].split()] * repeats
        vectors = np.asarray_chkfinite(rows, float).reshape(volumes, 3)
        largest = float(pairs[_B_VALUE])
    except (KeyError, ValueError):
        return None
    if f"DWMRI_gradient_{volumes:04}" in pairs:
        return None
    squares = np.sum(vectors**2, axis=1)
    return Diffusion.of(largest * squares / (squares.max() or 1), vectors)


def _directed(diffusion: Diffusion) -> np.ndarray:
    """The b-values, with 0 for a volume that has no gradient."""
    return np.where(diffusion.gradients.any(axis=1), diffusion.b_values.clip(0), 0)


def loses_b_values(diffusion: Diffusion) -> bool:
    return bool((_directed(diffusion) != diffusion.b_values).any())


def pairs_for(diffusion: Diffusion) -> dict[str, str]:
    """Of gradients that are in the measurement frame."""
    b_values = _directed(diffusion)
    vectors = diffusion.gradients * np.sqrt(b_values / (b_values.max() or 1))[:, None]
    gradients = {
        f"DWMRI_gradient_{number:04}": " ".join(f"{part + 0.0:.12g}" for part in vector)
        for number, vector in enumerate(vectors)
    }
    return {"modality": "DWMRI", _B_VALUE: f"{b_values.max():.12g}", **gradients}
