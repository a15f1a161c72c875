"""The noise of one channel."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from math import sqrt

import numpy as np
from scipy import fft

from .. import _checks

KINDS = ("gaussian", "poisson-gaussian", "impulse")


@dataclass(frozen=True)
class Noise:
    """The noise of one channel, in the image's units.

    Attributes
    ----------
    kind
        ``"gaussian"``, ``"poisson-gaussian"`` (shot noise), or ``"impulse"`` where impulses
        outweigh the rest. The other attributes describe whatever is present, of any kind.
    sigma
        The RMS noise of the pixels that are not impulses.
    gain, offset
        Their variance is ``gain × intensity + offset``. Without shot noise the gain is zero and
        the offset ``sigma²``.
    correlation
        For each Z, Y, X axis in the array's order, the correlation between pixels 1, 2, … apart.
        Empty for white noise.
    sample_correlation
        The correlation between the colour samples of a pixel.
    impulse_density
        The fraction of pixels that are impulses. Above zero, impulses are found and filled.
    impulse_values
        The values of salt and pepper. Impulses with other values are found as outliers.
    """

    kind: str
    sigma: float
    _: KW_ONLY
    gain: float = 0.0
    offset: float = 0.0
    correlation: tuple[tuple[float, ...], ...] = ()
    sample_correlation: float = 0.0
    impulse_density: float = 0.0
    impulse_values: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        _checks.choice("kind", self.kind, KINDS)
        sigma, gain = _checks.number("sigma", self.sigma, 0), _checks.number("gain", self.gain, 0)
        offset = _checks.number("offset", self.offset)
        if gain > 0 and self.kind == "gaussian":
            raise ValueError(f'gain is {gain:g} for Gaussian noise. Use kind="poisson-gaussian".')
        if gain > 0 and sigma == 0:
            raise ValueError("sigma is 0 although there is shot noise. Give the RMS noise.")
        if not isinstance(self.correlation, list | tuple):
            raise TypeError(
                f"correlation must hold a list for each axis, not {self.correlation!r}."
            )
        lags = tuple(_checks.numbers("correlation", axis, -1, 1) for axis in self.correlation)
        checked = {
            "sigma": sigma,
            "gain": gain,
            "offset": offset if gain else sigma**2,
            "correlation": lags if any(lags) else (),
            "sample_correlation": _checks.number(
                "sample_correlation", self.sample_correlation, 0, 1
            ),
            "impulse_density": _checks.number("impulse_density", self.impulse_density, 0, 1),
            "impulse_values": _checks.numbers("impulse_values", self.impulse_values),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __str__(self) -> str:
        """In plain words, such as "shot noise, gain 4.2, σ 13"."""
        words = []
        if self.impulse_density:
            name = "salt and pepper" if len(self.impulse_values) == 2 else "hot or dead pixels"
            words.append(f"{name} ({100 * self.impulse_density:.2g} %)")
        if self.gain:
            words.append(f"shot noise, gain {_short(self.gain)}, σ {_short(self.sigma)}")
        elif self.sigma:
            words.append(f"Gaussian noise, σ {_short(self.sigma)}")
        if self.correlation:
            nearest = max(lags[0] for lags in self.correlation if lags)
            words.append(f"neighbours correlate at {nearest:.2f}")
        return ", ".join(words) or "no noise"


def _short(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def lags(noise: Noise, ndim: int) -> tuple[tuple[float, ...], ...]:
    """The correlation along each of ``ndim`` axes."""
    return noise.correlation or ((),) * ndim


def permuted(noise: Noise, order: list[int]) -> Noise:
    """The noise of an image whose spatial axes were transposed."""
    return replace(noise, correlation=tuple(lags(noise, len(order))[axis] for axis in order))


def grain(noise: Noise) -> float:
    """About how many pixels wide a speck of noise is: 1 for white noise."""
    widths = [max(1.0, 1 + 2 * sum(axis)) for axis in noise.correlation]
    return float(np.prod(sorted(widths)[-2:])) ** 0.5


def simulate(noise: Noise, shape: tuple[int, ...], seed: int) -> np.ndarray:
    """Gaussian noise of variance 1 with the same correlation, colour samples first."""
    values = np.random.default_rng(seed).standard_normal(shape, np.float32)
    for axis, correlation in enumerate(noise.correlation, 1):
        if correlation and shape[axis] > 1:
            phases = 2 * np.pi * np.outer(fft.fftfreq(shape[axis]), range(1, len(correlation) + 1))
            power = np.maximum(1 + 2 * np.cos(phases) @ correlation, 0)
            gains = np.sqrt(power / power.mean()).reshape(-1, *[1] * (len(shape) - 1 - axis))
            values = fft.ifft(fft.fft(values, axis=axis) * gains, axis=axis).real.astype(np.float32)
    shared, mean = noise.sample_correlation, values.mean(axis=0)
    return sqrt(1 - shared) * (values - mean) + sqrt(1 + (shape[0] - 1) * shared) * mean
