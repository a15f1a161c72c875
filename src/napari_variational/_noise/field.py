"""A frame's noise at each pixel and in each band, from its description and the frame itself."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .._frame import Frame
from .._kernels.blur import blurred
from .._kernels.boxes import in_slabs
from . import colours, rician
from .description import Noise, law_of
from .law import LEAST_SHARE
from .level_map import LevelMap
from .spectrum import block_spectrum, coarse_share

_BOUND = 1e6  # In σ. Within it, float32 holds the squares of coefficients and sums of them.
_NEIGHBOURHOOD = 1.5  # Pixels. The law is read at the intensity under a Gaussian of this σ.
# Where photons are rarer than this, each is an outlier that no variance describes.
_FEWEST_PHOTONS = 0.1


def least_variance(gain: float, typical: float) -> float:
    """The floor under the law ``gain × intensity + offset``, whose mean variance is ``typical``.

    It is the variance of 0.1 photons, ``0.1 gain²``, kept within 0.02 to 10 times ``typical``.
    """
    return max(min(_FEWEST_PHOTONS * gain**2, 10 * typical), LEAST_SHARE * typical)


class Component:
    """The noise of one colour component, with intensities as in `Field.values`.

    Variances are in units of ``Field.unit²``. A ``slab`` is a slice of the first spatial axis, and
    a factor that is the same at all its pixels is returned as a float.
    """

    def __init__(self, noise: Noise, factor: float, field: Field) -> None:
        self.noise, self._shape, self._zero = noise, field.shape, field.zero
        self._law = law_of(noise).converted(field.zero, 1 / field.unit, factor)
        self.typical = factor * (noise.sigma / field.unit) ** 2  # The mean variance.
        self._usual_share = coarse_share(noise, field.shape)
        self.map: LevelMap | None = None
        self.given: np.ndarray | None = None
        """The level at each pixel from the user's noise map, which replaces ``map``."""

    @property
    def follows_intensity(self) -> bool:
        return bool(self.noise.gain or self.noise.law or self.noise.kind == "rician")

    @property
    def is_uniform(self) -> bool:
        return self.map is None and self.given is None and not self.follows_intensity

    def by_law(self, intensity: np.ndarray, level: np.ndarray | float = 1.0) -> np.ndarray:
        """``law(intensity) × level``. For Rician noise, the level scales the underlying σ²."""
        if self.noise.kind == "rician":
            square = self.typical * level
            return square * rician.variance((intensity - self._zero) / square**0.5)
        variance = self._law.at(intensity)
        if not self._law.points:
            np.maximum(variance, least_variance(self._law.gain, self.typical), out=variance)
        return variance * level

    def level(self, slab: slice = slice(None)) -> np.ndarray | float:
        """The factor on the law's variance at each pixel: given, measured, or 1."""
        if self.given is not None:
            return self.given[slab]
        return 1.0 if self.map is None else self.map.level(slab)

    def coarse_factor(self, slab: slice = slice(None)) -> np.ndarray | float:
        """At each pixel, the factor that an uneven spectrum puts on the coarse bands' variance."""
        return 1.0 if self.map is None else self.map.coarse_level(slab)

    def coarse_share(self, slab: slice = slice(None)) -> np.ndarray | float:
        """At each pixel, the variance of the coarse bands over that of a pixel."""
        return self._usual_share * self.coarse_factor(slab)

    def spectrum_at(self, strength: float) -> Callable[[tuple[int, ...]], np.ndarray]:
        """A function from a block's shape to ``strength × block_spectrum``, split into parts.

        Its result is (parts, coefficients), with 9 parts if the spectrum is uneven, or else 1.
        """

        def parts(sizes: tuple[int, ...]) -> np.ndarray:
            whole = np.float32(strength) * block_spectrum(self.noise, sizes)
            split = whole[None] if self.map is None else self.map.split(whole)
            return split.reshape(len(split), -1)

        return parts

    @property
    def factors(self) -> Callable[[Sequence[np.ndarray]], np.ndarray] | None:
        """`LevelMap.factors`, which weights those 9 parts, or None if the spectrum is even."""
        return self.map.factors if self.map and self.map.has_uneven_spectrum else None


class Field:
    """A frame's noisy colour components, and the noise of each.

    ``values`` is float32 (components, *space): ``axes @ (data − median) / unit``, with holes
    filled. ``unit`` is `Noise.sigma`, and ``axes`` is (components, colours).
    """

    def __init__(self, frame: Frame, noise: Noise, workers: int = 1) -> None:
        self.shape, self.spacing, self.unit = frame.shape, frame.spacing, noise.sigma
        self._workers = workers
        full = frame if frame.valid is None else frame.filled()
        self.data = data = full.data
        self.weights = None if full.weights is None else full.weights.astype(np.float32, copy=False)
        # Centred and bounded, so that float32 resolves the noise beside any baseline or outlier.
        origin = float(np.median(data.flat[:: data.size // 999 + 1].astype(float)))
        self.zero = -origin / self.unit  # What an intensity of 0 becomes.
        axes, noises, factors = colours.components(noise, len(data))
        noisy = [c for c, part in enumerate(noises) if part.sigma]
        self.axes = axes[noisy]
        self.components = [Component(noises[c], float(factors[c]), self) for c in noisy]
        self.values = np.empty((len(noisy), *self.shape), np.float32)
        # A component's noise depends on the samples that it mixes, each by its share.
        self._intensities = self.values if len(data) == 1 else np.empty_like(self.values)

        def load(slab: slice) -> None:
            with np.errstate(over="ignore"):
                samples = np.subtract(data[:, slab], origin, dtype=frame.real_type) / self.unit
            self.values[:, slab] = colours.mixed(
                self.axes, samples.clip(-_BOUND, _BOUND, out=samples)
            )
            if len(data) > 1:
                self._intensities[:, slab] = colours.mixed(self.axes**2, samples)

        in_slabs(load, self.shape, workers)
        if full.sigmas is not None:
            levels = np.square(full.sigmas / self.unit, dtype=np.float32).clip(1 / _BOUND, _BOUND)
            for component, level in zip(
                self.components, colours.mixed(self.axes**2, levels), strict=True
            ):
                component.given = level
            return
        for c, component in enumerate(self.components):
            both = self.values[c], None if len(data) == 1 else self._intensities[c]
            component.map = LevelMap.measure(
                *both, frame, component.noise, component.by_law, component.typical, workers
            )

    def in_components(self, samples: np.ndarray) -> np.ndarray:
        """Projects differences of (colours, *space) to (components, *space). Units are kept."""
        return colours.mixed(self.axes, samples)

    def in_samples(self, values: np.ndarray, squared: bool = False) -> np.ndarray:
        """The transpose of `in_components`. With ``squared`` it converts variances."""
        return colours.mixed(self.axes.T ** (2 if squared else 1), values)

    def variances(self) -> np.ndarray:
        """``law(blurred intensity) × level``, (components, *space), in units of ``unit²``."""
        widths = [_NEIGHBOURHOOD / step for step in self.spacing]
        parts = []
        for component, values in zip(self.components, self._intensities, strict=True):
            follows = component.follows_intensity
            part = blurred(values, widths, self._workers) if follows else np.zeros_like(values)

            def job(slab: slice, component: Component = component, part: np.ndarray = part) -> None:
                part[slab] = component.by_law(part[slab], component.level(slab))

            in_slabs(job, self.shape, self._workers)
            parts.append(part)
        return parts[0][None] if len(parts) == 1 else np.stack(parts)

    def sigmas(self) -> np.ndarray:
        """The noise's σ, (colours, *space), in the frame's units.

        For Rician noise it is that of the real and the imaginary part, like `Noise.sigma`.
        """
        first = self.components[0]
        if first.noise.kind == "rician":
            variances = np.stack(
                [np.full(self.shape, c.typical * c.level()) for c in self.components]
            )
        else:
            variances = self.variances()
        return self.unit * np.sqrt(self.in_samples(variances, squared=True), dtype=float)

    def level_factors(self) -> np.ndarray:
        """The first component's ``level × coarse_factor`` at each pixel.

        It is the variation that `stabilise` leaves, and includes the law for Rician noise.
        """
        first = self.components[0]
        level = (
            self.variances()[0] / first.typical if first.noise.kind == "rician" else first.level()
        )
        return np.full(self.shape, level * first.coarse_factor(), np.float32)

    def without_bias(self, image: np.ndarray) -> np.ndarray:
        """``max(m − σ bias(m / σ), 0)`` of a denoised magnitude ``m``, in the frame's units.

        ``image`` is (colours, *space). σ is above 0, and the first component's serves all colours.
        """
        result = np.empty_like(image)

        def job(slab: slice) -> None:
            sigma = self.unit * np.sqrt(self.components[0].level(slab), dtype=image.dtype)
            part = np.nan_to_num(image[:, slab], posinf=0, neginf=0)  # Those pixels are masked.
            result[:, slab] = part - sigma * rician.bias(part / sigma)

        in_slabs(job, self.shape, self._workers)
        return np.maximum(result, 0, out=result)
