"""The noise of one channel: variance = law(intensity) × level(place) × spectrum(band)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from .. import _checks
from .._messages import bad_argument
from .law import Law

KINDS = ("gaussian", "poisson-gaussian", "impulse", "rician", "speckle")
UNEVEN = 0.17
"""Beyond this `Noise.unevenness`, the noise is called uneven."""
_BY_AXIS = ("lines", "bands", "hum")  # The attributes with a number for each axis, or none.
_SPECKLE_GAINS = (0.0, 0.3)  # Over σ. Fully developed speckle has 2, and a mean of 40 looks 0.3.


@dataclass(frozen=True)
class Noise:
    """The noise of one channel, in the image's units.

    Attributes
    ----------
    kind
        ``"gaussian"``, ``"poisson-gaussian"`` (shot noise), ``"speckle"``, ``"rician"``, or
        ``"impulse"`` where impulses outweigh the rest. The other attributes describe whatever is
        present, of any kind. Only Rician noise has a bias to be removed.
    sigma
        The RMS noise of the pixels that are not impulses. For Rician noise, that of the real and
        the imaginary part.
    gain, offset
        Their variance is ``gain × intensity + offset``. Without shot noise the gain is zero and
        the offset ``sigma²``.
    law
        Pairs of intensity and variance, which replace that line where the noise does not follow it.
    unevenness
        The spread of the logarithm of the variance between places and frames, beyond the law.
        Above zero, the level at each place is measured as the image is denoised.
    correlation
        For each Z, Y, X axis in the array's order, the correlation between pixels 1, 2, … apart.
        Empty for white noise.
    spectrum
        The variance of the cosine coefficients of a patch of unit noise, with the same axes. Along
        an axis with more than one entry it replaces ``correlation``.
    uneven_spectrum
        Whether the spectrum changes from place to place. If so, that is measured too.
    sample_correlation
        The correlation between the colour samples of a pixel.
    colour_axes, colours
        Orthonormal mixtures of the colour samples, such as luma and chroma, and the noise of each.
        If present, they replace the law, level and spectrum, which then describe the first.
    impulse_density
        The fraction of pixels that are impulses. Above zero, impulses are found and filled.
    impulse_values
        The values of salt and pepper. Impulses with other values are found as outliers.
    plateaus
        The values of padding and saturation. Areas that hold one of them are left as they are.
    lines
        For each axis, the σ of the offsets that a sensor adds to the whole lines across it.
    hum
        For each axis, the frequency in cycles a pixel of the wave that a scanner's amplifier adds.
    void
        The σ of areas that hold far louder noise and no signal, if there are any. They are
        denoised apart from the rest.
    time_correlation
        The correlation between time points 1, 2, … apart, as in averaged or interpolated frames.
        This and the next two are measured and used with ``across="T"`` alone.
    pattern
        The noise of the mean of many frames, if the specimen travels over a fixed pattern.
    bands
        For each axis, the RMS of bands that change along it and from frame to frame.

    Examples
    --------
    >>> import napari_variational as nv
    >>> camera = nv.Noise("poisson-gaussian", 12, gain=2, offset=-180)
    >>> print(camera)
    shot noise, gain 2, σ 12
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
    law: tuple[tuple[float, ...], ...] = ()
    unevenness: float = 0.0
    spectrum: tuple[Any, ...] = ()
    uneven_spectrum: bool = False
    colour_axes: tuple[tuple[float, ...], ...] = ()
    colours: tuple[Noise, ...] = ()
    plateaus: tuple[float, ...] = ()
    lines: tuple[float, ...] = ()
    void: float = 0.0
    time_correlation: tuple[float, ...] = ()
    pattern: Noise | None = None
    bands: tuple[float, ...] = ()
    hum: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        _checks.choice("kind", self.kind, KINDS)
        sigma, gain = _checks.number("sigma", self.sigma, 0), _checks.number("gain", self.gain, 0)
        offset = _checks.number("offset", self.offset)
        if gain > 0 and self.kind in ("gaussian", "rician"):
            raise ValueError(
                f'gain is {gain:g} for {self.kind.title()} noise. Use kind="poisson-gaussian".'
            )
        if sigma == 0 and (gain > 0 or self.law):
            raise ValueError("sigma is 0 although there is shot noise. Give the RMS noise.")
        lags = _rows("correlation", self.correlation, -1, 1)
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
            "law": _checked_law(self.law),
            "unevenness": _checks.number("unevenness", self.unevenness, 0),
            "spectrum": _checked_spectrum(self.spectrum),
            "uneven_spectrum": _checks.flag("uneven_spectrum", self.uneven_spectrum),
            "colour_axes": _checked_colours(self.colour_axes, self.colours),
            "colours": tuple(self.colours),
            "plateaus": _checks.numbers("plateaus", self.plateaus),
            "lines": _checks.numbers("lines", self.lines, 0),
            "void": _checks.number("void", self.void, 0),
            "time_correlation": _checks.numbers("time_correlation", self.time_correlation, -1, 1),
            "bands": _checks.numbers("bands", self.bands, 0),
            "hum": _checks.numbers("hum", self.hum, -0.6, 0.6),
        }
        if not isinstance(self.pattern, Noise | None):
            raise TypeError(f"pattern must be a Noise or None, but is {self.pattern!r:.60}.")
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __str__(self) -> str:
        """In plain words, such as "shot noise, gain 4.2, σ 13"."""
        words = []
        if self.impulse_density:
            name = "salt and pepper" if len(self.impulse_values) == 2 else "hot or dead pixels"
            words.append(f"{name} ({100 * self.impulse_density:.2g} %)")
        if self.sigma:
            names = {"rician": "Rician noise", "speckle": "speckle"}
            usual = "noise that follows the intensity" if self.law else "Gaussian noise"
            shot = f"shot noise, gain {_short(self.gain)}"
            words.append(names.get(self.kind, shot if self.gain else usual))
            words.append(f"σ {_short(self.sigma)}")
        if self.unevenness > UNEVEN:
            words.append("uneven")
        if self.correlation:
            nearest = max(lags[0] for lags in self.correlation if lags)
            words.append(f"neighbours correlate at {nearest:.2f}")
        if any(self.lines):
            words.append("sensor lines")
        if any(self.hum):
            words.append("a scanner's hum")
        if self.time_correlation:
            words.append(f"frames correlate at {self.time_correlation[0]:.2f}")
        words += ["a fixed pattern"] * bool(self.pattern) + ["moving bands"] * any(self.bands)
        return ", ".join(words) or "no noise"


def _short(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def _rows(name: str, rows: object, *limits: float) -> tuple[tuple[float, ...], ...]:
    if not isinstance(rows, list | tuple | np.ndarray):
        raise TypeError(f"{name} must hold lists of numbers, not {rows!r}.")
    return tuple(_checks.numbers(name, row, *limits) for row in rows)


def _checked_law(law: object) -> tuple[tuple[float, ...], ...]:
    points = _rows("law", law)
    if points and (
        len(points) < 2
        or any(len(point) != 2 or point[1] <= 0 for point in points)
        or (np.diff([point[0] for point in points]) <= 0).any()
    ):
        raise ValueError(
            f"law is {law!r:.60}. Give two or more pairs, "
            "each of a rising intensity and a variance above 0."
        )
    return points


def _checked_spectrum(table: object, depth: int = 3) -> tuple[Any, ...]:
    lists = list | tuple | np.ndarray
    if depth > 1 and isinstance(table, lists) and len(table) and isinstance(table[0], lists):
        rows = tuple(_checked_spectrum(row, depth - 1) for row in table)
        if len({np.shape(row) for row in rows}) > 1 or not rows[0]:
            raise ValueError("spectrum is ragged. Give each of its rows the same length.")
        return rows
    return _checks.numbers("spectrum", table, 0, above=True)


def _checked_colours(axes: object, colours: object) -> tuple[tuple[float, ...], ...]:
    rows = _rows("colour_axes", axes)
    if not isinstance(colours, list | tuple) or not all(isinstance(c, Noise) for c in colours):
        raise TypeError(f"colours must be a list of Noise, but is {colours!r:.60}.")
    count = len(colours)
    if [len(row) for row in rows] != [count] * count or (
        count and not np.allclose(np.inner(rows, rows), np.eye(count), atol=1e-4)
    ):
        raise ValueError(f"colour_axes must be {count} orthonormal rows, one for each of colours.")
    return rows


def check_axes_of(noise: Noise, ndim: int) -> None:
    """Refuse noise that was measured on an image with another number of spatial axes."""
    counts = {"spectrum": np.ndim(noise.spectrum) * bool(noise.spectrum)}
    counts |= {name: len(getattr(noise, name)) for name in _BY_AXIS}
    for name, count in counts.items():
        if count not in (0, ndim):
            raise bad_argument(
                "noise",
                f"has {name} for {count} axes, but the image has {ndim} spatial axes.",
                "Estimate it with the same axes.",
            )
    for part in filter(None, (*noise.colours, noise.pattern)):
        check_axes_of(part, ndim)


def law_of(noise: Noise) -> Law:
    return Law(noise.gain, noise.offset, noise.law)


def lags(noise: Noise, ndim: int) -> tuple[tuple[float, ...], ...]:
    """The correlation along each of ``ndim`` axes."""
    return noise.correlation or ((),) * ndim


def permuted(noise: Noise, order: Sequence[int | None]) -> Noise:
    """The noise of an image whose spatial axes are these of the old one's, or None for new ones."""
    kept = [axis for axis in order if axis is not None]
    table: Any = ()
    if noise.spectrum:
        old = np.array(noise.spectrum)
        dropped = [axis for axis in range(old.ndim) if axis not in kept]
        table = old.transpose([*kept, *dropped]).mean(axis=tuple(range(len(kept), old.ndim)))
        table = np.expand_dims(table, [i for i, axis in enumerate(order) if axis is None])
    by_axis: dict[str, Any] = {
        name: tuple(0.0 if axis is None else values[axis] for axis in order)
        for name in _BY_AXIS
        if (values := getattr(noise, name))
    }
    return replace(
        noise,
        correlation=tuple(
            () if a is None or a >= len(noise.correlation) else noise.correlation[a] for a in order
        ),
        spectrum=table,
        pattern=noise.pattern and permuted(noise.pattern, order),
        colours=tuple(permuted(colour, order) for colour in noise.colours),
        **by_axis,
    )


def grain(noise: Noise) -> float:
    """About how many pixels wide a speck of noise is: 1 for white noise."""
    widths = [max(1.0, 1 + 2 * sum(axis)) for axis in noise.correlation]
    return float(np.prod(sorted(widths)[-2:])) ** 0.5


def relative_gain(noise: Noise) -> float:
    """How steeply the variance follows the intensity, over σ. For n photons it is about 1/√n."""
    if not noise.law:
        return noise.gain / noise.sigma if noise.gain else 0.0
    intensities, variances = np.transpose(noise.law)
    return float(np.ptp(variances) / np.ptp(intensities)) / noise.sigma


def speckle_linearity(noise: Noise) -> float:
    """1 for speckle in proportion to the intensity, and 0 for its logarithm or for other noise."""
    if noise.kind != "speckle" or not noise.gain:
        return 0.0
    return float(np.interp(noise.gain / noise.sigma, _SPECKLE_GAINS, (0, 1)))


def without_law(noise: Noise, sigma: float) -> Noise:
    """What is left of a description where a map with that RMS replaces the law and the level."""
    return replace(
        noise,
        kind="gaussian" if noise.kind in ("poisson-gaussian", "speckle") else noise.kind,
        sigma=sigma,
        gain=0,
        law=(),
        unevenness=0,
        uneven_spectrum=False,
        colour_axes=(),
        colours=(),
        void=0,
    )
