"""What turns a slice's rescaled values into physical quantities, for a result in another format.

Such a result stores the rescaled values. So each map of stored values is restated for them.
"""

from dataclasses import dataclass, field
from math import isclose
from typing import Any

from . import private
from .attributes import Attributes, scalar

_NO_UNIT = ("", "1", "no units")


@dataclass
class Quantities:
    bids: dict[str, Any] = field(default_factory=dict)
    """Under dcm2niix's names."""
    native: list[str] = field(default_factory=list)
    is_tabulated: bool = False
    """Whether a real-world mapping is a table, with an entry for each stored value."""


def _rounded(number: float) -> float:
    return float(f"{number:.7g}")  # Philips's scales have single precision.


def _add_mapping(found: Quantities, item: Any, rescale: tuple[float, float] | None) -> None:
    codes = item.get("MeasurementUnitsCodeSequence") or [{}]
    unit = str(codes[0].get("CodeValue") or "")
    name = "the real-world value mapping" + ("" if unit in _NO_UNIT else f" to {unit}")
    slope = scalar(item.get("RealWorldValueSlope"))
    found.is_tabulated |= "RealWorldValueLUTData" in item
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
