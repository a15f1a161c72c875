"""Removes the rings of a CT slice, and then noise. The algorithm is in `_stripes.rings`."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._defects.order import unmeasured_masked
from .._frame import Frame
from .._settings import Settings
from .._stripes import rings
from .._stripes.planes import SMALLEST_SIDE, first_frames, planes_of
from .._stripes.vsnr import Removal
from . import references
from .artefacts import WithArtefact
from .base import measured_field
from .hybrid import Hybrid

_MEASURED_SLICES = 3


@dataclass(frozen=True)
class Rings(WithArtefact):
    """Removes rings about one centre from each slice, and then noise as `Hybrid` does.

    The rings are a spline in radius and angle, fitted to the image's gradient by reweighted least
    squares: the energy of `Destripe` in polar coordinates. An image in which no rings are found is
    only denoised. The components are ``"specimen"``, which is the result, and ``"rings"``, which
    were removed. The slices of a volume span its last two spatial axes.

    Examples
    --------
    >>> import numpy as np, napari_variational as nv
    >>> rng = np.random.default_rng(0)
    >>> radii = np.hypot(*(np.indices((129, 129)) - 64))
    >>> ringed = rng.normal(100, 2, radii.shape) + np.interp(radii, range(92), rng.normal(0, 6, 92))
    >>> result = nv.denoise(ringed, nv.Rings(centre_y=64, centre_x=64))
    >>> bool(result.image.std() < ringed.std() / 2), list(result.components)
    (True, ['specimen', 'rings'])
    """

    centre_y: float | None = measured_field(
        "The row of the rings' centre, from 0.", more="It may be a fraction."
    )
    centre_x: float | None = measured_field(
        "The column of the rings' centre, from 0.", more="It may be a fraction."
    )
    ring_weight: float | None = measured_field(
        "The rings' RMS. Larger removes more.", 0, more="It applies 20 pixels from the centre."
    )

    name = "rings"
    _title = "Rings"
    _good_for = "The rings of a CT slice, whole or half. It then denoises."
    _method = f"variational removal of rings, then {Hybrid._method}"
    _references = (references.FEHRENBACH, *Hybrid._references)
    _artefact = "rings"
    _parts = ("specimen", _artefact)

    def _fitted(self, frames: Iterable[Frame]) -> Self:
        if None not in (self.centre_y, self.centre_x, self.ring_weight):
            return self
        planes = [plane for frame in first_frames(frames) for plane in planes_of(frame, 0)]
        planes = [p for p in planes if min(p.shape) >= SMALLEST_SIDE and p.values().size]
        step = len(planes) // _MEASURED_SLICES + 1
        chosen = [unmeasured_masked(plane) for plane in planes[step // 2 :: step]]
        (y, x), weight = rings.measure(chosen, (self.centre_y, self.centre_x))
        weight = weight if self.ring_weight is None else self.ring_weight
        return replace(self, centre_y=y, centre_x=x, ring_weight=weight)

    def _obstacle_to_tiling(self) -> str | None:
        return "a ring is measured all the way round (name Z as T to take slice after slice)"

    def _bytes_per_pixel(self, ndim: int) -> int:
        return 420 if ndim == 2 else super()._bytes_per_pixel(ndim)

    def _removal(self, frame: Frame, settings: Settings) -> Removal:
        centre = self._given("centre_y"), self._given("centre_x")
        found = rings.Rings(centre, self._given("ring_weight"))
        data = frame.filled().data
        if len(frame.shape) < 2 or min(frame.shape[-2:]) < 2 or not found.weight:
            return Removal(data, True, 0)
        valid = np.ones(frame.shape, bool) if frame.valid is None else frame.valid
        rings_of, image = rings.remover(frame.shape[-2:], found), data.copy()
        places = list(np.ndindex(data.shape[:-2]))
        for done, place in enumerate(places):
            settings.progress(done / len(places))
            image[place] -= rings_of(data[place], valid[place[1:]])
        return Removal(image, True, 0)
