"""The microscope's optics, as files state them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any

CONFOCAL, WIDE_FIELD = "LaserScanningConfocalMicroscopy", "WideField"

# The values of AcquisitionMode in OME's schema of 2016-06.
_MODES = """
    WideField LaserScanningConfocalMicroscopy SpinningDiskConfocal SlitScanConfocal
    MultiPhotonMicroscopy StructuredIllumination SingleMoleculeImaging TotalInternalReflection
    FluorescenceLifetime SpectralImaging FluorescenceCorrelationSpectroscopy
    NearFieldScanningOpticalMicroscopy SecondHarmonicGenerationImaging PALM STORM STED TIRF FSM LCM
    Other BrightField SweptFieldConfocal SPIM
"""
# OME's name for each immersion, and the words that makers have for it.
_IMMERSIONS = {
    "WaterDipping": "waterdipping",
    "Oil": "oil",
    "Water": "water wi w",
    "Air": "air dry",
    "Glycerol": "glycerol glycerin glycerine glyc gly",
    "Multi": "multi imm mi",
    "Other": "other silicone siliconeoil sil",
}


@dataclass(frozen=True, kw_only=True)
class Optics:
    """How one channel was imaged. Lengths are in µm. What a file does not state is None."""

    objective: str | None = None
    magnification: float | None = None
    na: float | None = None
    immersion: str | None = None
    """One of OME's: Oil, Water, WaterDipping, Air, Multi, Glycerol or Other."""
    index: float | None = None
    """The immersion's refractive index."""
    excitation: float | None = None
    emission: float | None = None
    pinhole: float | None = None
    """The diameter of the aperture itself, and not of its image in the specimen."""
    airy_units: float | None = field(default=None, compare=False)
    """The same in Airy units, which some makers state as well. OME has no place for it."""
    mode: str | None = None
    """OME's acquisition mode, such as WideField or LaserScanningConfocalMicroscopy."""


def quantity(stated: Any, factor: float = 1) -> float | None:
    """A positive number times ``factor``. Files put 0, -1 or nothing for one that is not known."""
    try:
        number = float(stated) * factor
    except (TypeError, ValueError):
        return None
    return float(f"{number:.9g}") if 0 < number < inf else None


def nanometres(stated: Any) -> float | None:
    """A wavelength that is stated in nm, in µm."""
    return quantity(stated, 1e-3)


def immersion_in(*texts: str | None) -> str | None:
    """OME's name for the first immersion that the texts mention, such as an objective's name."""
    words = re.findall("[a-z]+", " ".join(text or "" for text in texts).lower())
    found = (name for word in words for name, its in _IMMERSIONS.items() if word in its.split())
    return next(found, None)


def mode_named(text: str | None) -> str | None:
    """OME's spelling of an acquisition mode, or None if it has no such mode."""
    return {mode.lower(): mode for mode in _MODES.split()}.get((text or "").lower())


def for_channels(
    count: int, shared: Mapping[str, Any], channels: Sequence[Mapping[str, Any]] = ()
) -> tuple[Optics, ...]:
    """The optics of ``count`` channels, or none if nothing is stated.

    ``shared`` has the fields that hold for all. ``channels`` has each one's own, and is left out
    unless there is one for each.
    """
    own = channels if len(channels) == count else [{}] * count
    optics = tuple(
        Optics(**{name: value for name, value in (*shared.items(), *its.items()) if value})
        for its in own
    )
    return optics if any(its != Optics() for its in optics) else ()
