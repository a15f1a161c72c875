"""What turns a slice's rescaled values into physical quantities, for a result in another format.

Such a result stores the rescaled values. So each map of stored values is restated for them.
"""

from dataclasses import dataclass, field
from math import isclose
from typing import Any

from . import private
from .attributes import Attributes, scalar

_NO_UNIT = ("", "1", "no units")
_TABLE = "a table of real-world values"
_PHILIPS_LINE = "a real-world mapping that dcm2niix would misread beside a new rescale"


@dataclass
class Quantities:
    bids: dict[str, Any] = field(default_factory=dict)
    """Under dcm2niix's names."""
    native: list[str] = field(default_factory=list)
    tie: str | None = None
    """What holds only for the source's stored values, so that a DICOM result must keep those."""


def _rounded(number: float) -> float:
    return float(f"{number:.7g}")  # Philips's scales have single precision.


def _add_mapping(found: Quantities, item: Any, rescale: tuple[float, float] | None) -> None:
    codes = item.get("MeasurementUnitsCodeSequence") or [{}]
    unit = str(codes[0].get("CodeValue") or "")
    name = "the real-world value mapping" + ("" if unit in _NO_UNIT else f" to {unit}")
    slope = scalar(item.get("RealWorldValueSlope"))
    if "RealWorldValueLUTData" in item:
        found.tie = _TABLE
    if slope is None or rescale is None or found.bids:
        found.native.append(name)
        return
    slope /= rescale[0]
    stated = scalar(item.get("RealWorldValueIntercept")) or 0.0
    intercept = (
        0.0 if isclose(stated, slope * rescale[1], rel_tol=1e-5) else stated - slope * rescale[1]
    )
    if isclose(slope, 1, rel_tol=1e-5) and not intercept:
        found.bids |= {} if unit in _NO_UNIT else {"Units": unit}
        return
    found.bids |= {"PhilipsRWVSlope": _rounded(slope), "PhilipsRWVIntercept": _rounded(intercept)}
    found.native += [] if unit in _NO_UNIT else [f"the unit of {name}"]


def quantities_of(attributes: Attributes, rescale: tuple[float, float] | None) -> Quantities:
    found = Quantities()
    for item in attributes.items("RealWorldValueMappingSequence"):
        _add_mapping(found, item, rescale)
    # In Philips's files, dcm2niix takes the mapping's slope where the rescale's is 1, and its
    # intercept where the rescale's is 0. So a new rescale is safe only if the two lines are one.
    is_philips = "PHILIPS" in str(attributes.get("Manufacturer")).upper()
    if is_philips and "PhilipsRWVSlope" in found.bids:
        found.tie = found.tie or _PHILIPS_LINE
    if rescale and (scale := scalar(attributes.private(private.PHILIPS_SCALE_SLOPE))):
        found.bids |= {
            "PhilipsRescaleSlope": 1,
            "PhilipsRescaleIntercept": 0,
            "PhilipsScaleSlope": _rounded(scale * rescale[0]),
            "UsePhilipsFloatNotDisplayScaling": 0,
        }
    factors = {"SUV": private.PHILIPS_SUV_FACTOR, "Bq/ml": private.PHILIPS_ACTIVITY_FACTOR}
    for unit, name in factors.items():
        if scalar(attributes.private(name)):
            found.native.append(f"Philips's factor from counts to {unit}")
    return found
