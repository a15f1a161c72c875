"""Removes shadows and curtains, and then noise. The algorithms are in `_stripes`."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._defects.order import unmeasured_masked
from .._frame import Frame
from .._settings import Settings
from .._stripes import vsnr
from .._stripes.direction import SURE_SCORE, Direction, find_direction
from .._stripes.estimate import Lines
from .._stripes.planes import SMALLEST_SIDE, first_frames, sample_planes, with_axis_first
from . import references
from .artefacts import WithArtefact
from .base import measured_field, option_field
from .hybrid import Hybrid

_PLANES = ("YX", "ZX", "ZY")  # In the order of the axis that is normal to each.
_SHORTEST = 4.0  # Pixels.


@dataclass(frozen=True)
class Destripe(WithArtefact):
    """Removes stripes at one angle, and then noise as `Hybrid` does.

    The stripes ``s`` minimise ``½ κ Σ log(ε² + G ∗ (∇⊥(g - s))²) + ½⟨s, C⁻¹s⟩``. There ``g`` is the
    image, or its logarithm for shadows, ``∇⊥`` the difference across the stripes, ``G`` a small
    blur, and ``C`` the stripes' covariance. An image in which none are found is only denoised.
    The components are ``"specimen"``, which is the result, and ``"stripes"``, which were removed.

    Examples
    --------
    >>> import numpy as np, napari_variational as nv
    >>> rng = np.random.default_rng(0)
    >>> striped = rng.normal(100, 3, (96, 96)) + rng.normal(0, 5, 96)
    >>> result = nv.denoise(striped, nv.Destripe())
    >>> round(result.recipe.models[0].angle) % 180, list(result.components)
    (90, ['specimen', 'stripes'])
    """

    angle: float | None = measured_field(
        "Degrees: 0 is along the rows, 90 along the columns.",
        more="It runs anticlockwise as the image is shown.",
    )
    length: float | None = measured_field(
        "How far a stripe stays alike, in pixels.",
        _SHORTEST,
        more="Its correlation falls to a half there.",
    )
    stripe_weight: float | None = measured_field(
        "The stripes' RMS. Larger removes more.",
        0,
        more="It applies at the image's mean intensity.",
    )
    dark: float | None = measured_field("The intensity without light, where shadows vanish.")
    stripes: str = option_field(
        "auto",
        "Shadows multiply the light; offsets add.",
        ("auto", "additive", "multiplicative"),
        more="Shadows are divided out of the intensity above ``dark``.",
    )
    plane: str = option_field(
        "auto",
        "In a volume, the plane of the angle.",
        ("auto", *_PLANES),
        more="Z, Y and X stand for the spatial axes in the array's order.",
    )

    name = "destripe"
    _title = "Destripe"
    _good_for = "Light-sheet shadows and FIB-SEM curtains, at any angle. It then denoises."
    _method = f"variational removal of stripes, then {Hybrid._method}"
    _references = (references.FEHRENBACH, *Hybrid._references)
    _artefact = "stripes"
    _parts = ("specimen", _artefact)

    def _fitted(self, frames: Iterable[Frame]) -> Self:
        numbers = (self.angle, self.length, self.stripe_weight, self.dark)
        if None not in numbers and "auto" not in (self.stripes, self.plane):
            return self
        plane, planes, direction = self._oriented(first_frames(map(unmeasured_masked, frames)))
        angle = direction.angle if self.angle is None else self.angle
        multiply = self.stripes == "multiplicative" or (
            self.stripes == "auto" and self.dark is not None
        )
        dark, length, weight = self.dark, self.length, self.stripe_weight
        if planes:
            lines = Lines(planes, angle)
            if dark is None and self.stripes != "additive":
                dark, grow = lines.dark(length or lines.length(None))
                multiply |= grow
            length = length or lines.length(dark if multiply else None)
            if weight is None and (
                self.angle is not None or (direction.score > SURE_SCORE and lines.are_striped())
            ):
                weight = lines.strength(dark if multiply else None)
        return replace(
            self,
            angle=angle,
            length=length or SMALLEST_SIDE,
            stripe_weight=weight or 0.0,
            dark=dark if multiply and dark is not None else self.dark or 0.0,
            stripes="multiplicative" if multiply else "additive",
            plane=plane,
        )

    def _oriented(self, frames: list[Frame]) -> tuple[str, list[Frame], Direction]:
        """The plane of the stripes, some such planes, and their direction unless that is given."""
        is_open = self.angle is None and any(len(frame.shape) == 3 for frame in frames)
        found = []
        for name in [self.plane] if self.plane != "auto" else _PLANES if is_open else _PLANES[:1]:
            planes = sample_planes(frames, _PLANES.index(name))
            direction = find_direction(planes) if planes and self.angle is None else Direction(0, 0)
            found.append((name, planes, direction))
            if direction.score > SURE_SCORE:  # Stripes along an axis lie in two planes alike.
                break
        return max(found, key=lambda candidate: candidate[2].score)

    def _obstacle_to_tiling(self) -> str | None:
        return "a stripe is measured along its whole length (name Z as T to take plane after plane)"

    def _removal(self, frame: Frame, settings: Settings) -> vsnr.Removal:
        normal = _PLANES.index(self.plane) if len(frame.shape) == 3 else 0
        dark = self.dark if self.stripes == "multiplicative" else None
        angle, length, weight = map(self._given, ("angle", "length", "stripe_weight"))
        stripes = vsnr.Stripes(angle, length, weight, dark)
        removal = vsnr.remove(with_axis_first(frame, normal), stripes, settings)
        return removal._replace(image=np.moveaxis(removal.image, 1, normal + 1))
