"""Separates stripes from a specimen, after VSNR (Fehrenbach, Weiss and Lorenzo 2012).

As there, the stripes ``s`` are stationary Gaussian noise that is drawn out in one direction, and
the specimen ``g - s`` has sparse gradients. The energy is

    ½ κ Σ log(ε² + G * (∇⊥(g - s))²)  +  ½ ⟨s, C⁻¹ s⟩

``∇⊥`` is each difference across the stripes, and ``G`` a small blur. The logarithm, where VSNR has
total variation, lets the flattest parts of a line decide its stripe. ``C`` is white across the
stripes, and Matérn of order 1 along them, which lets real stripes start and wander a little.
``g`` is the image, or its logarithm if the stripes multiply.

Stripes vary slowly along their length, so they are solved for on segments of lines, not on pixels.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, ndimage

from .._frame import Frame, rms
from .._settings import Settings
from .shear import Shear

_HALF_CORRELATION = 1.26  # Where x K₁(x), the Matérn correlation of order 1, is one half.
_SEGMENTS_PER_LENGTH = 12
_SEGMENT_SIZES = (2, 8)  # Pixels. Longer ones would hide the flat gaps within a specimen.
_DATA_WEIGHT = 0.6
"""κ. Neighbouring differences are far from independent, so each counts as a part of one."""
_NEIGHBOURHOOD = 1.5  # The σ of G, in pixels.
_FLOOR = 0.3  # ε, in median differences. It limits the weight of a run that is flat by chance.
_DARKEST = 0.02  # Of the mean light. Below it a logarithm holds only noise.
_DEEPEST = 2.0  # The largest RMS of a shadow's logarithm, which keeps its inverse finite.
_FAINTEST = 1e-6  # Of the image's range. Float32 resolves no fainter stripes.
_SLOPING = (0.6, 1.0)  # A ramp on the smooth part's RMS over the stripes'. Stripes give about ⅓.
_BEND = 0.08  # The second difference of a specimen's plain profile, in the stripes' RMS.
_TAIL = 3  # The degrees of freedom of the Student distribution of the stripes' strengths.
_SPLINE_ROUNDS = 10
_UNDAMPED = 30  # Updates, after which the steps shrink, since the weights are then oscillating.
_STEPS = 8  # Of conjugate gradients, between two updates of the weights.


class Stripes(NamedTuple):
    """What stripes are like. The fields are those of `Destripe`; ``dark`` is None if they add."""

    angle: float
    length: float
    weight: float
    dark: float | None


def linearised(
    segments: np.ndarray, coverage: np.ndarray, dark: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """Segments in which stripes add, and a weight from 0 to 1 for each.

    They are unchanged if ``dark`` is None, and else ``log(segments − dark)``. The weight is
    ``coverage⁴``, and for a logarithm fades to 0 as the light falls to `_DARKEST`.
    """
    trust = np.broadcast_to(coverage**4, segments.shape)  # The rest of a segment is mirrored data.
    if dark is None:
        return segments, trust
    light = segments - np.float32(dark)
    least = max(_DARKEST * float(np.average(np.abs(light), weights=trust + 1e-9)), 1e-20)
    return np.log(np.maximum(light, least)), trust * np.clip(light / least - 1, 0, 1)


def between(trust: np.ndarray, axis: int) -> np.ndarray:
    """The weight of each difference along an axis: the smaller ``trust`` of its two ends."""
    along = np.moveaxis(trust, axis, 0)
    return np.moveaxis(np.minimum(along[1:], along[:-1]), 0, axis)


def precision(misfit: np.ndarray, trust: np.ndarray, floor: float, segment: float) -> np.ndarray:
    """The weights ``t × G * (t / (floor² + G * (t × misfit²)))`` that majorise the logarithm.

    ``t`` is ``trust``. Arrays are (..., lines, segments), and a ``segment`` is so many pixels long.
    """
    widths = (_NEIGHBOURHOOD, _NEIGHBOURHOOD / segment)

    def blurred(values: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(values, widths, axes=(-2, -1), truncate=2.5)

    return trust * blurred(trust / (floor**2 + blurred(trust * misfit * misfit)))


def _dot(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.sum(first * second, dtype=np.float64))


class _Iteration:
    """Minimises the module's energy by iteratively reweighted least squares.

    Arrays are (colours, [Z,] lines, segments), in units of the stripes' RMS. Lengths are in pixels.
    """

    def __init__(
        self, segments: np.ndarray, trust: np.ndarray, segment: float, length: float
    ) -> None:
        self._segment = segment
        self._axes = [axis for axis in range(1, segments.ndim - 1) if segments.shape[axis] > 1]
        self._slopes = [np.diff(segments, axis=axis) for axis in self._axes]
        self._trusts = [between(trust, axis) for axis in self._axes]
        waves = (2 * np.sin(np.pi / 2 * np.arange(n, dtype=np.float32) / n) for n in segments.shape)
        self._squared_waves = np.meshgrid(*(w * w for w in waves), indexing="ij", sparse=True)
        # The Matérn scale, in segments. Ten times the line's length is as good as endless.
        scale = min(length / _HALF_CORRELATION / segment, 10.0 * segments.shape[-1])
        inverse_spectrum = (1 + scale**2 * self._squared_waves[-1]) ** 1.5
        self._prior = inverse_spectrum / (np.pi * scale * _DATA_WEIGHT)
        # At first the specimen is whatever changes along a line faster than stripes can.
        self._misfits = [
            s - ndimage.uniform_filter1d(s, int(1.5 * scale) | 3) for s in self._slopes
        ]
        self._floors = [
            max(_FLOOR * float(np.median(np.abs(misfit[trust > 0]))), 1e-3) if trust.any() else 1.0
            for misfit, trust in zip(self._misfits, self._trusts, strict=True)
        ]
        self.stripes = np.zeros_like(segments)

    def _adjoint(self, weights: list[np.ndarray], slopes: list[np.ndarray]) -> np.ndarray:
        """``∇⊥ᵀ(weights × slopes)``."""
        force = np.zeros_like(self.stripes)
        for axis, weight, slope in zip(self._axes, weights, slopes, strict=True):
            flow, target = np.moveaxis(weight * slope, axis, 0), np.moveaxis(force, axis, 0)
            target[1:] += flow
            target[:-1] -= flow
        return force

    def advance(self, damping: float) -> float:
        """Update the weights, then the stripes by a damped step. Returns its relative RMS."""
        parts = zip(self._misfits, self._trusts, self._floors, strict=True)
        weights = [precision(*part, self._segment) for part in parts]
        stiffness = self._prior + sum(
            np.float32(weight.mean(dtype=float)) * self._squared_waves[axis]
            for axis, weight in zip(self._axes, weights, strict=True)
        )

        # The unknowns are cosine coefficients along the lines, in which the prior is diagonal.
        def hessian(coefficients: np.ndarray) -> np.ndarray:
            stripes = fft.idct(coefficients, norm="ortho")
            force = self._adjoint(weights, [np.diff(stripes, axis=axis) for axis in self._axes])
            return fft.dct(force, norm="ortho") + self._prior * coefficients

        def precondition(residual: np.ndarray) -> np.ndarray:
            return fft.idctn(fft.dctn(residual, axes=self._axes) / stiffness, axes=self._axes)

        now = fft.dct(self.stripes, norm="ortho")
        residual = fft.dct(self._adjoint(weights, self._slopes), norm="ortho") - hessian(now)
        change = fft.idct(_conjugate_gradients(hessian, residual, precondition), norm="ortho")
        change *= damping
        self.stripes += change
        self._misfits = [
            slope - np.diff(self.stripes, axis=axis)
            for axis, slope in zip(self._axes, self._slopes, strict=True)
        ]
        return rms(change) / max(rms(self.stripes), 1e-3)


def _conjugate_gradients(
    matrix: Callable[[np.ndarray], np.ndarray],
    residual: np.ndarray,
    precondition: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Solve ``matrix(x) = residual`` from x = 0, in up to `_STEPS`. It overwrites ``residual``."""
    solution, direction, before = np.zeros_like(residual), np.zeros_like(residual), 1.0
    for _ in range(_STEPS):
        descent = precondition(residual)
        power = _dot(residual, descent)
        if power < 1e-12:
            break
        direction = descent + power / before * direction
        response = matrix(direction)
        step = power / _dot(direction, response)
        solution += step * direction
        residual -= step * response
        before = power
    return solution


def _without_profile(stripes: np.ndarray) -> np.ndarray:
    """``stripes`` (..., lines, segments) less their smooth part across lines, if that is strong.

    Stripes of unit RMS cannot reach `_SLOPING`, so such a part is specimen, as in a sinogram. It is
    a robust smoothing spline: it may bend sharply in a few places, and a few stripes may be strong.
    """
    if stripes.shape[-2] < 3:
        return stripes
    lines = np.moveaxis(stripes, -2, -1).astype(float)
    values, count = lines.ravel(), lines.shape[-1]
    within = (np.arange(values.size - 2) % count < count - 2) * _DATA_WEIGHT  # Lines end to end.
    stiffness, trust = within / _BEND**2, np.ones_like(values)
    for _ in range(_SPLINE_ROUNDS):
        diagonals = [np.convolve(stiffness, taps) for taps in ([1, 4, 1], [-2, -2, 0], [1, 0, 0])]
        diagonals[0] += trust
        smooth = linalg.solveh_banded(diagonals, trust * values, lower=True)
        bends = ndimage.gaussian_filter1d(within * np.diff(smooth, 2) ** 2, _NEIGHBOURHOOD)
        stiffness = within / (_BEND**2 + bends / _DATA_WEIGHT)
        trust = (_TAIL + 1) / (_TAIL + np.square(values - smooth))
        if rms(smooth) <= _SLOPING[0]:
            return stripes
    profile = np.interp(rms(smooth), _SLOPING, (0, 1)) * smooth.reshape(lines.shape)
    return stripes - np.moveaxis(profile, -1, -2)


class Removal(NamedTuple):
    image: np.ndarray
    converged: bool
    iterations: int


def remove(frame: Frame, stripes: Stripes, settings: Settings) -> Removal:
    """The frame's data without the stripes in its last two axes. Each plane keeps its valid sum."""
    data = frame.filled().data
    span = float(np.ptp(data))
    if (
        len(frame.shape) < 2
        or min(frame.shape[-2:]) < 2
        or not 0 < _FAINTEST * span < stripes.weight
    ):
        return Removal(data, True, 0)
    stripes = stripes._replace(weight=min(stripes.weight, span / _FAINTEST))
    segment = int(np.clip(stripes.length / _SEGMENTS_PER_LENGTH, *_SEGMENT_SIZES))
    shear = Shear(frame.shape, frame.spacing, stripes.angle, segment)
    valid = np.ones(frame.shape[-2:], bool) if frame.valid is None else frame.valid
    # In the stripes' own units, so that float32 serves whatever the image's are.
    light = data - (data.mean(dtype=float) if stripes.dark is None else stripes.dark)
    light = light.astype(data.dtype, copy=False)
    unit = stripes.weight if stripes.dark is None else float(np.abs(light).mean(dtype=float)) or 1.0
    amplitude = stripes.weight if stripes.dark is None else min(stripes.weight / unit, _DEEPEST)
    segments = shear.cells((light / unit).astype(np.float32, copy=False))
    dark = None if stripes.dark is None else 0
    segments, trust = linearised(segments, shear.coverage(valid), dark)
    if stripes.dark is not None:
        segments /= amplitude
    iteration, done, moved = _Iteration(segments, trust, shear.segment, stripes.length), 0, np.inf
    while moved > settings.tol and done < settings.max_iter:
        settings.progress(done / (done + 3))
        moved, done = iteration.advance(min(_UNDAMPED / (done + 1), 1)), done + 1
    field = shear.pixels(_without_profile(iteration.stripes)).astype(data.dtype, copy=False)
    field *= amplitude

    def total(values: np.ndarray) -> np.ndarray:
        sums = np.sum(values * valid, axis=(-2, -1), keepdims=True, dtype=float)
        return sums.astype(data.dtype)

    if stripes.dark is None:
        removed, share = field, np.ones((), data.dtype)
    else:
        removed = -light * np.expm1(-field)
        share = np.abs(light - removed)
    removed -= share * (total(removed) / np.maximum(total(share), np.finfo(data.dtype).tiny))
    return Removal(data - removed, moved <= settings.tol, done)
