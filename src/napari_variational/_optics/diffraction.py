"""The point spread function of an ideal microscope, by scalar diffraction."""

from collections.abc import Sequence
from math import ceil, sqrt

import numpy as np
from scipy import special

from .. import _checks
from .._messages import Option, bad_argument

KINDS = ("widefield", "confocal", "two-photon")
_EXCITATION = {
    "confocal": 0.94,
    "two-photon": 1.8,
}  # Over the emission, as for GFP: 488 and 920 nm.
_LONGEST_WAVE = 20.0  # µm. A larger number is in nanometres.
_COARSEST, _FINEST = (
    100.0,
    0.004,
)  # A pixel over the Airy disc's radius, beyond which a unit is off.
_SAMPLES = 24  # Along the Airy disc's radius, at which the intensity is computed.
_MOST_SUBPIXELS = 15  # Along a pixel's side.
# Half the default size, in radii of the Airy disc and in distances to the first axial minimum.
_LATERAL, _AXIAL = {"widefield": 10, "confocal": 4, "two-photon": 3}, {"widefield": 6}


def _intensity(
    radii: np.ndarray, depths: np.ndarray, na: float, index: float, wavelength: float
) -> np.ndarray:
    """(depths, radii): ``|∫₀¹ J₀(k NA r ρ) exp(i k z √(n² − NA² ρ²)) ρ dρ|²``, with k = 2π / λ.

    That is the Debye integral over an evenly filled pupil (Born and Wolf, section 8.8).
    """
    k = 2 * np.pi / wavelength
    turns = k * (na * radii.max() + index * np.abs(depths).max()) / np.pi
    nodes, weights = special.roots_legendre(min(ceil(2 * turns) + 24, 2000))
    rho = (nodes + 1) / 2
    defocus = np.exp(1j * k * np.outer(depths, np.sqrt(index**2 - np.square(na * rho))))
    return np.square(np.abs((defocus * weights * rho) @ special.j0(k * na * np.outer(rho, radii))))


def _through_pinhole(profiles: np.ndarray, radii: np.ndarray, pinhole: float) -> np.ndarray:
    """The mean of radial profiles (depths, radii) over a disc of the radius ``pinhole``.

    A disc whose centre is at r covers the angle ``2 arccos((r² + s² − R²) / 2 r s)`` of the ring s.
    """
    centres, rings = np.ix_(*[np.maximum(radii, radii[1] / 8)] * 2)
    cosines = (centres**2 + rings**2 - max(pinhole, radii[1] / 2) ** 2) / (2 * centres * rings)
    areas = rings * np.arccos(cosines.clip(-1, 1))
    return np.asarray(profiles @ (areas / areas.sum(axis=1, keepdims=True)).T)


def _on_pixels(
    profiles: np.ndarray, radii: np.ndarray, shape: Sequence[int], steps: Sequence[float]
) -> np.ndarray:
    """From radial profiles (depths, radii) to the mean over each pixel's area, (depths, Y, X)."""
    along = []
    for size, step in zip(shape, steps, strict=True):
        count = min(ceil(step / radii[4]) | 1, _MOST_SUBPIXELS)
        within = (np.arange(count) - count // 2) / count
        along.append(step * np.add.outer(np.arange(size // 2 + 1), within))
    distances = np.hypot.outer(*along)
    quadrant = np.array([np.interp(distances, radii, row).mean(axis=(1, 3)) for row in profiles])
    rows, columns = (np.abs(np.arange(size) - size // 2) for size in shape)
    return np.asarray(quadrant[:, rows][:, :, columns])


def _checked_wavelength(name: str, value: object) -> float:
    length = _checks.number(name, value, 0, above=True)
    if length > _LONGEST_WAVE:
        raise bad_argument(
            name, f"is {length:g}, which looks like nm.", f"Give µm: {length / 1000:g}."
        )
    if length < 0.05:
        raise bad_argument(name, f"is {length:g}, which is no light.", "Give µm, such as 0.52.")
    return length


def _checked_spacing(spacing: object, airy: float) -> tuple[float, ...]:
    steps = _checks.numbers("spacing", spacing, 0, above=True)
    if len(steps) not in (2, 3):
        raise bad_argument(
            "spacing", f"has {len(steps)} numbers.", "Give (Y, X) or (Z, Y, X) in µm."
        )
    if (
        min(steps[-2:]) < _FINEST * airy
        or max(steps[-2:]) > _COARSEST * airy
        or steps[0] > 400 * airy
    ):
        raise bad_argument(
            "spacing",
            f"is {', '.join(f'{step:g}' for step in steps)}, where the optics "
            f"resolve {airy:.2g} µm.",
            "Give the pixel's size in µm, and not in nm, mm or m.",
        )
    return steps


def optical_psf(
    kind: str,
    *,
    na: float,
    wavelength: float,
    index: float,
    spacing: Sequence[float],
    shape: Sequence[int] | None = None,
    pinhole: float = 1.0,
    excitation: float | None = None,
) -> np.ndarray:
    """Compute the point spread function of a microscope without aberrations.

    It is scalar diffraction at an evenly filled pupil, averaged over each pixel's area. In focus,
    the widefield PSF is Airy's pattern. The confocal one is the excitation's times the emission's
    as the pinhole sees it, and the two-photon one is the square of the excitation's.

    Parameters
    ----------
    kind
        ``"widefield"``, ``"confocal"`` or ``"two-photon"``.
    na
        The objective's numerical aperture.
    wavelength
        That of the emitted light, in µm.
    index
        The refractive index of the immersion: 1 for air, 1.33 for water and 1.515 for oil.
    spacing
        The pixel's size in µm, as (Z, Y, X), or as (Y, X) for the plane of focus alone.
    shape
        The size of the array. By default it holds nearly all of the light in focus.
    pinhole
        For a confocal microscope, its diameter in Airy units of the emitted light.
    excitation
        The exciting wavelength in µm. By default it is 0.94 times the emitted one for a confocal
        microscope, and 1.8 times for two photons.

    Returns
    -------
    numpy.ndarray
        It sums to 1, and has its centre at ``shape // 2``.

    Examples
    --------
    >>> import napari_variational as nv
    >>> psf = nv.optical_psf("confocal", na=1.4, wavelength=0.52, index=1.515, spacing=(0.06, 0.06))
    >>> psf.shape, round(float(psf.sum()), 6)
    ((31, 31), 1.0)
    """
    _checks.choice("kind", kind, KINDS)
    na, index = _checks.number("na", na, 0, above=True), _checks.number("index", index, 1, 3)
    if na > index:
        raise bad_argument(
            "na",
            (f"is {na:g}, which is above the ", Option("index"), f", {index:g}."),
            "Give the immersion's index: 1.33 for water, 1.47 for glycerol or 1.515 for oil.",
        )
    emitted = exciting = _checked_wavelength("wavelength", wavelength)
    if kind != "widefield":
        usual = _EXCITATION[kind] * emitted
        exciting = _checked_wavelength("excitation", usual if excitation is None else excitation)
    opening = _checks.number("pinhole", pinhole, 0, 20) * 0.61 * emitted / na
    airy, axial = 0.61 * exciting / na, exciting / (index - sqrt(index**2 - na**2))
    steps = _checked_spacing(spacing, airy)
    if shape is None:
        lateral = _LATERAL[kind] * airy
        extents = (_AXIAL.get(kind, 3) * axial, lateral, lateral)[-len(steps) :]
        shape = [2 * ceil(extent / step) + 1 for extent, step in zip(extents, steps, strict=True)]
    if np.shape(shape) != (len(steps),):
        raise bad_argument("shape", f"is {shape!r}.", "Give a size for each number of spacing.")
    sizes = [_checks.count("shape", size) for size in shape]
    planes = sizes[0] if len(sizes) == 3 else 1
    depths = np.arange(planes // 2 + 1) * steps[0]
    corner = np.hypot(*(np.array(sizes[-2:]) / 2 + 1) * steps[-2:]) + opening
    radii = np.arange(0, corner + airy, min(airy, 0.61 * emitted / na) / _SAMPLES)
    profiles = _intensity(radii, depths, na, index, exciting)
    if kind == "confocal":
        profiles *= _through_pinhole(_intensity(radii, depths, na, index, emitted), radii, opening)
    elif kind == "two-photon":
        profiles *= profiles
    psf = _on_pixels(profiles, radii, sizes[-2:], steps[-2:])[
        np.abs(np.arange(planes) - planes // 2)
    ]
    return np.asarray(psf.reshape(sizes) / psf.sum())
