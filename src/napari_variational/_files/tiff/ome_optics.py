"""The optics in OME-XML: the image's objective, and each channel's light."""

from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element, SubElement

from ..optics import Optics, for_channels, immersion_in, mode_named, quantity
from ..units import METRES, length_unit

# For each length of a channel: OME's attribute, its default unit, and that unit in µm.
_LENGTHS = {
    "excitation": ("ExcitationWavelength", "nm", 1e-3),
    "emission": ("EmissionWavelength", "nm", 1e-3),
    "pinhole": ("PinholeSize", "µm", 1),
}


def _of_channel(channel: Element) -> dict[str, Any]:
    found: dict[str, Any] = {"mode": mode_named(channel.get("AcquisitionMode"))}
    for field, (name, default, _) in _LENGTHS.items():
        if unit := length_unit(channel.get(f"{name}Unit", default)):
            found[field] = quantity(channel.get(name), METRES[unit] * 1e6)
    return found


def _of_objective(root: Element, image: Element) -> dict[str, Any]:
    """The objective that the image names, or else the only one of its instrument."""
    settings = next(image.iterfind("{*}ObjectiveSettings"), Element("ObjectiveSettings"))
    instruments = [link.get("ID") for link in image.iterfind("{*}InstrumentRef")]
    lenses = [
        lens
        for instrument in root.iterfind("{*}Instrument")
        for lens in instrument.iterfind("{*}Objective")
        if lens.get("ID") == settings.get("ID")
        or (not settings.get("ID") and instrument.get("ID") in instruments)
    ]
    lens = lenses[0] if len(lenses) == 1 else Element("Objective")
    return {
        "objective": lens.get("Model"),
        "magnification": quantity(lens.get("NominalMagnification")),
        "na": quantity(lens.get("LensNA")),
        "immersion": immersion_in(lens.get("Immersion"), settings.get("Medium")),
        "index": quantity(settings.get("RefractiveIndex")),
    }


def read(root: Element, image: Element, count: int) -> tuple[Optics, ...]:
    """For an image of ``count`` channels."""
    channels = list(map(_of_channel, image.iterfind("{*}Pixels/{*}Channel")))
    return for_channels(count, _of_objective(root, image), channels)


def _lens(optics: Optics) -> tuple[Any, ...]:
    return optics.objective, optics.magnification, optics.na, optics.immersion, optics.index


def share_an_objective(optics: Sequence[Optics]) -> bool:
    """OME has one objective for all of an image's channels."""
    return len(set(map(_lens, optics))) <= 1


def _attributes(**stated: Any) -> dict[str, str]:
    return {name: str(value) for name, value in stated.items() if value is not None}


def write(root: Element, image: Element, optics: Sequence[Optics]) -> None:
    """State the optics in a document without namespaces. New elements go last."""
    for channel, its in zip(image.iterfind("Pixels/Channel"), optics, strict=True):
        channel.attrib |= _attributes(AcquisitionMode=its.mode)
        for field, (name, unit, microns) in _LENGTHS.items():
            if length := quantity(getattr(its, field), 1 / microns):
                channel.attrib |= {name: str(length), f"{name}Unit": unit}
    name, magnification, na, immersion, index = lens = _lens(optics[0])
    if (
        not any(lens)
        or not share_an_objective(optics)
        or image.find("ObjectiveSettings") is not None
    ):
        return
    instrument = SubElement(root, "Instrument", ID="Instrument:Optics")
    stated = _attributes(
        Model=name, NominalMagnification=magnification, LensNA=na, Immersion=immersion
    )
    SubElement(instrument, "Objective", stated, ID="Objective:Optics")
    SubElement(
        image, "ObjectiveSettings", _attributes(RefractiveIndex=index), ID="Objective:Optics"
    )
    if image.find("InstrumentRef") is None:
        SubElement(image, "InstrumentRef", ID="Instrument:Optics")
