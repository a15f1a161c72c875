"""Takes a steep, smooth background off a frame, as in a height map or an unwrapped phase.

A ramp that rises by several σ from pixel to pixel fills the cosine bands along both axes, and the
networks would take it for texture.
"""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from .._frame import Frame

_DEGREE = 3
_POINTS = 1500  # That the polynomial is fitted to.
_STEEP = 0.7  # It counts if the median step between neighbours falls below this share without it.


def _monomials(places: list[np.ndarray], shape: tuple[int, ...]) -> list[np.ndarray]:
    """Each product of powers up to `_DEGREE`, at indices that broadcast against each other."""
    scaled = [2 * at / size - 1 for at, size in zip(places, shape, strict=True)]
    monomials = []
    for powers in product(range(_DEGREE + 1), repeat=len(shape)):
        if sum(powers) <= _DEGREE:
            factors = (x**power for x, power in zip(scaled, powers, strict=True))
            monomials.append(np.prod(np.broadcast_arrays(*factors), axis=0))
    return monomials


class _Design(NamedTuple):
    """Pairs of neighbouring pixels, and the linear maps from the values at the first of each."""

    here: tuple[np.ndarray, ...]
    there: tuple[np.ndarray, ...]
    fit: np.ndarray
    """To the polynomial's coefficients."""
    steps: np.ndarray
    """From those coefficients to its rise within each pair."""


def _design(shape: tuple[int, ...], valid: np.ndarray | None = None) -> _Design:
    rng = np.random.default_rng(0)
    here = [rng.integers(size, size=_POINTS) for size in shape]
    # One step along the diagonal would miss a ramp across it, so each point steps along one axis.
    axes = rng.choice(np.argsort(shape)[-2:], _POINTS)
    there = [np.minimum(at + (axes == a), shape[a] - 1) for a, at in enumerate(here)]
    if valid is not None:
        is_valid = valid[*here] & valid[*there]
        here, there = ([at[is_valid] for at in places] for places in (here, there))
    terms, next_terms = (np.stack(_monomials(places, shape), axis=1) for places in (here, there))
    return _Design(tuple(here), tuple(there), np.linalg.pinv(terms, 1e-10), next_terms - terms)


_design_without_mask = lru_cache(8)(_design)


def steep_trend(frame: Frame) -> np.ndarray | None:
    """The first sample's least-squares polynomial, if it makes up much of the steps between pixels.

    It has the frame's spatial shape.
    """
    image, shape = frame.data[0], frame.shape
    if image.size < _POINTS:
        return None
    design = _design_without_mask(shape) if frame.valid is None else _design(shape, frame.valid)
    if len(design.steps) < _POINTS / 20:
        return None
    weights = design.fit @ image[design.here]
    steps = image[design.there] - image[design.here]
    if not np.median(abs(steps - design.steps @ weights)) < _STEEP * np.median(abs(steps)):
        return None
    return np.tensordot(weights, _monomials(list(np.indices(shape, sparse=True)), shape), 1)
