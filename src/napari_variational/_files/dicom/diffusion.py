"""A slice's diffusion weighting, from the standard's attributes or else from the vendor's."""

from typing import NamedTuple

import numpy as np

from . import private
from .attributes import Attributes, finite, scalar

_GE_OFFSET = 10**9  # Which some releases add to the b-value.


class Weighting(NamedTuple):
    b_value: float = 0.0
    """In s/mm²."""
    gradient: tuple[float, ...] | None = (0.0, 0.0, 0.0)
    """A unit vector in LPS; zeros if there is no direction, and None if it cannot be told."""


def _weighting(b_value: float, vector: np.ndarray | None) -> Weighting:
    if vector is None or not vector.any():
        return Weighting(b_value)
    return Weighting(b_value, tuple((vector / np.linalg.norm(vector)).tolist()))


def _principal_axis(found: Attributes) -> np.ndarray | None:
    """Of the b-matrix, which leaves the gradient's sign open."""
    entries = found.private(private.SIEMENS_B_MATRIX)
    for item in found.items("DiffusionBMatrixSequence"):
        entries = [item.get(f"DiffusionBValue{n}") for n in ("XX", "XY", "XZ", "YY", "YZ", "ZZ")]
    upper = finite(entries, 6)
    if upper is None or not upper.any():
        return None
    return np.linalg.eigh(upper[[[0, 1, 2], [1, 3, 4], [2, 4, 5]]])[1][:, -1]


def _stated_direction(found: Attributes) -> np.ndarray | None:
    """The standard, Siemens and Philips all give it in the patient's frame."""
    nested = found.items("DiffusionGradientDirectionSequence")
    candidates = (
        *(item.get("DiffusionGradientOrientation") for item in nested),
        found.get("DiffusionGradientOrientation"),
        found.private(private.SIEMENS_GRADIENT),
        [found.private(name) for name in private.PHILIPS_GRADIENT],
    )
    vectors = (finite(candidate, 3) for candidate in candidates)
    return next((vector for vector in vectors if vector is not None), None)


def _of_ge(found: Attributes, b_value: float, logical: np.ndarray) -> Weighting:
    """GE gives the largest b-value, and a vector g along frequency, phase and slice: b·|g|².

    The signs of those axes are documented only for axial slices with the phase along columns.
    """
    length = float(np.linalg.norm(logical))
    if not length:
        return Weighting(b_value)
    b_value = b_value if length > 0.97 else round(b_value * length**2)
    plane = finite(found.get("ImageOrientationPatient"), 6)
    if plane is None or not str(found.get("InPlanePhaseEncodingDirection")).startswith("COL"):
        return Weighting(b_value, None)
    row, column, normal = plane[:3], plane[3:], np.cross(plane[:3], plane[3:])
    if np.abs(normal).argmax() != 2:
        return Weighting(b_value, None)
    return _weighting(b_value, logical @ np.array([-row, -column, normal]))


def weighting_of(found: Attributes) -> Weighting:
    b_value = scalar(
        found.get("DiffusionBValue"),
        found.private(private.SIEMENS_B_VALUE),
        found.private(private.PHILIPS_B_VALUE),
        found.private(private.GE_B_VALUE),
    )
    direction = None
    if b_value is None and "DIFFUSION" in str(found.get("ImageType")):
        b_value = scalar(found.csa.get("B_value"))
        direction = finite(found.csa.get("DiffusionGradientDirection"), 3)
    b_value = max(b_value or 0.0, 0.0) % _GE_OFFSET
    direction = _stated_direction(found) if b_value and direction is None else direction
    if direction is None and (other := scalar(found.private(private.UNITED_IMAGING_B_VALUE))):
        return Weighting(other, None)
    if not b_value or found.get("DiffusionDirectionality") == "ISOTROPIC":
        return Weighting(b_value)
    if direction is not None:
        return _weighting(b_value, direction)
    logical = finite([found.private(name) for name in private.GE_GRADIENT], 3)
    if logical is not None:
        return _of_ge(found, b_value, logical)
    return _weighting(b_value, _principal_axis(found))
