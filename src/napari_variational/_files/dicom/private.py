"""The vendors' private elements that are read or restated, as dcm2niix and GDCM document them."""

from contextlib import suppress
from typing import Any, NamedTuple

from ..._notices import ignored
from ..dataset import library


class Private(NamedTuple):
    """A private element, whose tag depends on the block that its creator has reserved."""

    group: int
    creator: str
    offset: int
    vr: str


PHILIPS_B_VALUE = Private(0x2001, "Philips Imaging DD 001", 0x03, "FL")
PHILIPS_GRADIENT = [Private(0x2005, "Philips MR Imaging DD 001", 0xB0 + n, "FL") for n in range(3)]
PHILIPS_SCALE_INTERCEPT = Private(0x2005, "Philips MR Imaging DD 001", 0x0D, "FL")
PHILIPS_SCALE_SLOPE = Private(0x2005, "Philips MR Imaging DD 001", 0x0E, "FL")
PHILIPS_RESCALE_INTERCEPT = Private(0x2005, "Philips MR Imaging DD 005", 0x09, "DS")
PHILIPS_RESCALE_SLOPE = Private(0x2005, "Philips MR Imaging DD 005", 0x0A, "DS")
PHILIPS_FRAME = Private(0x2005, "Philips MR Imaging DD 005", 0x0F, "SQ")
PHILIPS_LABEL = Private(0x2005, "Philips MR Imaging DD 005", 0x29, "CS")
PHILIPS_SUV_FACTOR = Private(0x7053, "Philips PET Private Group", 0x00, "DS")
PHILIPS_ACTIVITY_FACTOR = Private(0x7053, "Philips PET Private Group", 0x09, "DS")

SIEMENS_B_VALUE = Private(0x0019, "SIEMENS MR HEADER", 0x0C, "IS")
SIEMENS_GRADIENT = Private(0x0019, "SIEMENS MR HEADER", 0x0E, "FD")
SIEMENS_B_MATRIX = Private(0x0019, "SIEMENS MR HEADER", 0x27, "FD")
SIEMENS_PHASE_BANDWIDTH = Private(0x0019, "SIEMENS MR HEADER", 0x28, "FD")
SIEMENS_SLICE_TIMES = Private(0x0019, "SIEMENS MR HEADER", 0x29, "FD")
SIEMENS_XA_FRAME = Private(0x0021, "SIEMENS MR SDI 02", 0xFE, "SQ")
SIEMENS_XA_PHASE_IS_POSITIVE = Private(0x0021, "SIEMENS MR SDI 02", 0x1C, "IS")
SIEMENS_XA_PHASE_BANDWIDTH = Private(0x0021, "SIEMENS MR SDI 02", 0x53, "FD")

GE_B_VALUE = Private(0x0043, "GEMS_PARM_01", 0x39, "IS")
GE_GRADIENT = [Private(0x0019, "GEMS_ACQU_01", 0xBB + n, "DS") for n in range(3)]

UNITED_IMAGING_B_VALUE = Private(0x0065, "Image Private Header", 0x09, "FD")
UNITED_IMAGING_SLICES = Private(0x0065, "Image Private Header", 0x51, "SQ")


class Blocks:
    """The private blocks at one level of a header. The case of a creator's name varies."""

    def __init__(self, holder: Any) -> None:
        self._holder = holder
        creators = [tag for tag in holder.keys() if tag.is_private_creator]  # noqa: SIM118
        self._numbers = {
            (tag.group, str(holder[tag].value).strip().lower()): tag.element for tag in creators
        }

    def element(self, name: Private) -> Any:
        """The element, or None if it is missing, empty or malformed.

        With implicit VRs it may have been read as bytes. It is then parsed, in the header too.
        """
        number = self._numbers.get((name.group, name.creator.lower()))
        if number is None or (tag := (name.group, number << 8 | name.offset)) not in self._holder:
            return None
        with suppress(Exception):  # Pydicom has an error of its own for each VR.
            element = self._holder[tag]
            if element.VR == "UN" and element.value:
                elements, value = library("pydicom.dataelem", "DICOM", "pydicom"), element.value
                raw = elements.RawDataElement(
                    element.tag, name.vr, len(value), value, 0, True, True
                )
                self._holder[tag] = element = elements.convert_raw_data_element(raw)
            return None if element.is_empty else element
        return None


def siemens_csa(header: Any) -> dict[str, list[Any]]:
    """The entries of the CSA image header that have values. A damaged header has none."""
    if (0x0029, 0x0010) not in header:
        return {}
    with ignored():  # Importing it warns that it is experimental.
        reader = library("nibabel.nicom.csareader", "Reading a Siemens header", "nibabel")
    with suppress(Exception):
        entries = reader.get_csa_header(header)["tags"]
        return {name: entry["items"] for name, entry in entries.items() if entry["items"]}
    return {}
