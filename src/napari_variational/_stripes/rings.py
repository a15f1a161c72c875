"""Finds and removes the rings that uneven detector pixels leave in a CT slice.

They are stripes in polar coordinates, and are split from the specimen as in `vsnr`: by weighted
least squares on the gradient, in which the flattest parts of a circle decide. The slice is never
resampled. The rings are a spline in radius and angle, which is fitted to the pixels themselves.

The polar view is that of Sijbers and Postnov (2004).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # It loads its slow parts when they are first used.
from scipy import fft, ndimage, sparse

from .._frame import Frame

_SECTORS = 6  # Knots around a circle, since a scan over half a turn leaves half rings.
_ALIKE = 1.0  # A ring's variance, over that of its change from one sector to the next.
_PER_PIXEL = 2  # Knots for each pixel of radius.
_REFERENCE = 20.0  # Pixels. The radius at which `Rings.weight` is the rings' RMS.
_ROUNDS = 4  # Of reweighting.
_EDGE = 15.0  # Times the median misfit squared. Above it, a round wall is kept as specimen.
_CORNER = 1.6  # Radians a pixel. Below this frequency the rings' spectrum falls.
_SIGNIFICANT = 7.0  # Standard errors. The centre was chosen for its score, among many.
_LARGEST = 256  # The radius, in pixels, within which rings are measured.

Centre = tuple[float, float]  # Row and column, in pixels.


class Rings(NamedTuple):
    centre: Centre
    weight: float
    """Their RMS at the radius `_REFERENCE`, in the image's units. Zero if none were found."""


def _polar(shape: tuple[int, ...], centre: Centre) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's radius in pixels, and its angle from 0 to `_SECTORS`. Both are flattened."""
    down, across = np.ix_(*(np.arange(size) - at for size, at in zip(shape, centre, strict=True)))
    turns = np.arctan2(down, across) / (2 * np.pi) % 1
    return np.hypot(down, across).ravel(), (_SECTORS * turns).ravel()


def _fading(radius: np.ndarray) -> np.ndarray:
    """The rings' relative RMS, about ``1 / √radius``: back-projection spreads a fault around."""
    return np.sqrt((_REFERENCE + 1) / (radius + 1))


def _detail(plane: Frame) -> np.ndarray:
    """The plane less a Gaussian blur, clipped at 3 median magnitudes so that edges count little."""
    image = plane.filled().data.mean(axis=0, dtype=float)
    detail = image - ndimage.gaussian_filter(image, 1.5)
    detail = detail if plane.valid is None else detail * plane.valid
    limit = 3 * np.median(np.abs(detail[detail != 0])) if detail.any() else 0
    return np.asarray(np.clip(detail, -limit, limit))


def _ring_variance(detail: np.ndarray, centre: Centre) -> tuple[float, float]:
    """The rings' variance at `_REFERENCE`, and a z-score for their presence.

    The first is the covariance of neighbouring sectors' radial profiles, corrected for `_fading`.
    The second is a sign test of that covariance over the radii.
    """
    radius, angle = _polar(detail.shape, centre)
    near = (radius < _LARGEST) & (detail.ravel() != 0)
    count = _LARGEST * _PER_PIXEL
    bins = (radius[near] * _PER_PIXEL).astype(int) * _SECTORS + angle[near].astype(int) % _SECTORS
    sums, sizes = (
        np.bincount(bins, values, count * _SECTORS).reshape(count, _SECTORS)
        for values in (detail.ravel()[near], None)
    )
    products = (sums * np.roll(sums, 1, axis=1)).sum(axis=1)
    pairs = (sizes * np.roll(sizes, 1, axis=1)).sum(axis=1)
    expected = pairs * _fading(np.arange(count) / _PER_PIXEL) ** 2
    # Each radius counts equally, so that the wall of one round sample does not pass for rings.
    signs = np.sign(products)
    # In a smooth image, neighbouring radii are correlated and count as one.
    profiles = np.sign(sums)
    autocovariance = [np.sum(profiles[lag:] * profiles[:-lag]) for lag in range(1, 8 * _PER_PIXEL)]
    redundancy = 1 + 2 * np.sum(np.square(autocovariance)) / (np.count_nonzero(profiles) + 1) ** 2
    significance = signs.sum() / np.sqrt(redundancy * np.count_nonzero(signs) + 1)
    weights = 1 / (pairs + 1) ** 0.5
    return float(weights @ products / (weights @ expected + 1e-30)), float(significance)


def _centre_guesses(detail: np.ndarray) -> list[Centre]:
    """The best centre of point symmetry, by self-convolution, and two at the image's middle."""
    sizes = [2 * size for size in detail.shape]
    turned = fft.irfft2(fft.rfft2(detail, sizes) ** 2, sizes)
    row, column = np.unravel_index(turned.argmax(), turned.shape)
    middles = [tuple((size - less) / 2 for size in detail.shape) for less in (0, 1)]
    return [(float(y), float(x)) for y, x in [(row / 2, column / 2), *middles]]


def measure(planes: list[Frame], given: tuple[float | None, float | None]) -> Rings:
    """The centre that maximises the rings' variance in some slices, and their RMS about it.

    A ``given`` row or column is held fixed. With both, the test of significance is skipped.
    """
    details = [_detail(plane) for plane in planes] or [np.zeros((1, 1))]

    def constrained(centre: Centre) -> Centre:
        y, x = (at if known is None else known for at, known in zip(centre, given, strict=True))
        return float(y), float(x)

    def cost(centre: Centre) -> float:
        return -sum(_ring_variance(detail, constrained(centre))[0] for detail in details[:2])

    centre = constrained(min(_centre_guesses(details[0]), key=cost))
    if None in given:
        simplex = np.add(centre, [(0, 0), (0.5, 0), (0, 0.5)])
        options = {"initial_simplex": simplex, "xatol": 0.04, "fatol": np.inf, "maxfev": 40}
        found = scipy.optimize.minimize(cost, centre, method="Nelder-Mead", options=options).x
        centre = constrained(tuple(found.round(2)))
    variance, significance = np.mean([_ring_variance(detail, centre) for detail in details], axis=0)
    is_sure = significance > _SIGNIFICANT or None not in given
    return Rings(centre, float(np.sqrt(max(variance, 0))) if is_sure else 0.0)


def are_in(plane: Frame) -> bool:
    """Whether the middle of the plane has significant rings about one of `_centre_guesses`."""
    middle = tuple(slice(max(n - _LARGEST, 0) // 2, (n + _LARGEST) // 2) for n in plane.shape)
    if not (crop := plane.crop(middle)).values().size:
        return False
    detail = _detail(crop)
    scores = [_ring_variance(detail, centre)[1] for centre in _centre_guesses(detail)]
    return max(scores) > _SIGNIFICANT


def _basis(shape: tuple[int, ...], centre: Centre) -> sparse.csr_array:
    """The (pixels, knots) matrix: bilinear interpolation in radius and sector, times `_fading`."""
    radius, angle = _polar(shape, centre)
    places = (radius - radius.min()) * _PER_PIXEL
    (outward, ring), (onward, sector) = np.modf(places), np.modf(angle)
    steps = [(0, 0), (0, 1), (1, 0), (1, 1)]
    knots = [(ring + i) * _SECTORS + (sector + j) % _SECTORS for i, j in steps]
    shares = [abs(1 - i - outward) * abs(1 - j - onward) * _fading(radius) for i, j in steps]
    entries = np.stack(shares, 1).ravel(), np.stack(knots, 1).ravel().astype(np.int32)
    size = len(radius), (int(ring.max()) + 2) * _SECTORS
    return sparse.csr_array((*entries, np.arange(0, 4 * len(radius) + 1, 4)), size)


def _prior(knots: int) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The matrix from unknowns to knots, and the unknowns' prior precision for rings of unit RMS.

    The knots are radial differences of the unknowns. The prior keeps those small too, since the
    ramp filter of back-projection leaves no broad rings.
    """
    count = knots // _SECTORS
    along = sparse.eye_array(count) - sparse.eye_array(count, k=-1)
    around = np.eye(_SECTORS) - np.roll(np.eye(_SECTORS), 1, axis=1)
    ring = np.eye(_SECTORS) / _SECTORS + _ALIKE * around.T @ around
    radial = along.T @ along + sparse.eye_array(count) * (_CORNER / _PER_PIXEL) ** 2
    return (
        sparse.csr_array(sparse.kron(along, sparse.eye_array(_SECTORS))),
        sparse.csr_array(sparse.kron(radial, ring / _PER_PIXEL)),
    )


def remover(shape: tuple[int, ...], rings: Rings) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """A function from a 2-D slice ``g`` and its valid pixels to its rings ``s``, of zero mean.

    It minimises ``Σ w (∇(g − s))²`` plus the `_prior`, by iteratively reweighted least squares.
    ``w`` is 1 / (the local variance of that gradient), and falls faster beyond `_EDGE`.
    """
    basis = _basis(shape, rings.centre)
    to_knots, prior = _prior(basis.shape[1])
    numbers = np.arange(basis.shape[0]).reshape(shape)
    pairs = [(numbers[1:], numbers[:-1]), (numbers[:, 1:], numbers[:, :-1])]
    slopes = [basis[after.ravel()] - basis[before.ravel()] for after, before in pairs]

    def rings_of(image: np.ndarray, valid: np.ndarray) -> np.ndarray:
        if not valid.any() or not 1e-9 * np.ptp(image) < rings.weight:
            return np.zeros(shape)
        unit = np.float64(min(rings.weight, 1e3 * np.ptp(image)) or 1)
        values, known = image.ravel() / unit, valid.ravel()
        steps = [values[after] - values[before] for after, before in pairs]
        knots = np.zeros(basis.shape[1])
        for _ in range(_ROUNDS):
            normal, right_side = 0 * prior, np.zeros_like(knots)
            for step, slope, (after, before) in zip(steps, slopes, pairs, strict=True):
                misfit = step - (slope @ knots).reshape(step.shape)
                trust = known[after] & known[before] & (step != 0)
                floor = max(float(np.median(np.abs(misfit[trust]))), 1e-3) if trust.any() else 1
                variance = ndimage.gaussian_filter(np.square(misfit), 1.5) + floor**2
                weighted = (
                    slope.T
                    * (trust / variance / (1 + np.square(variance / (_EDGE * floor**2)))).ravel()
                )
                normal, right_side = normal + weighted @ slope, right_side + weighted @ step.ravel()
            normal = to_knots.T @ normal @ to_knots + prior
            knots = to_knots @ sparse.linalg.spsolve(normal.tocsc(), to_knots.T @ right_side)
        field = unit * (basis @ knots).reshape(shape)
        return np.asarray(valid * (field - field[valid].mean()))

    return rings_of
