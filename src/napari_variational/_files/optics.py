"""The microscope's optics, as files state them."""

from dataclasses import dataclass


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
    mode: str | None = None
    """OME's acquisition mode, such as WideField or LaserScanningConfocalMicroscopy."""
