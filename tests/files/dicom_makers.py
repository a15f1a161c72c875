"""Small DICOM series with the metadata that scanners of each make write."""

import numpy as np
import pydicom
from files.test_dicom import (
    COLUMN,
    CORNER,
    NORMAL,
    ROW,
    image,
    item,
    placed,
    siemens_header,
    write,
)
from pydicom import uid

from napari_variational._cli.main import main

STORED = np.random.default_rng(0).integers(950, 1050, (4, 5, 8, 10)).astype(np.uint16)
B_VALUES = [0, 1000, 1000, 2000]
GRADIENTS = np.array([[0, 0, 0], ROW, 0.6 * COLUMN + 0.8 * NORMAL, 0.8 * ROW - 0.6 * NORMAL])
"""In LPS. Along the image's own axes they are (1, 0, 0), (0, 0.6, 0.8) and (0.8, 0, −0.6)."""
SLICE_TIMES = [0, 1200, 400, 1600, 800]
PHILIPS_001, PHILIPS_005 = "Philips MR Imaging DD 001", "Philips MR Imaging DD 005"


def convert(source, target, *options):
    """With so small a weight that the result is the input as it was read."""
    model = ["--model", "tv", "--weight", "0.001"]
    assert main(["denoise", source, "-o", target, *model, *options]) == 0


def add(holder, group, creator, *elements):
    """Each element is its offset in the private block, its VR and its value."""
    for element in elements:
        holder.private_block(group, creator, create=True).add_new(*element)
    return holder


def scan(array, manufacturer, z=0, **attributes):
    usual = {
        "Manufacturer": manufacturer,
        "PatientName": "Doe^Jane",
        "StudyInstanceUID": "1.2.4",
        "SeriesNumber": 3,
        "ImageType": ["ORIGINAL", "PRIMARY", "M"],
        "PatientPosition": "HFS",
        "ScanningSequence": "EP",
        "MagneticFieldStrength": 3,
        "RepetitionTime": 2000,
        "EchoTime": 30,
        "FlipAngle": 90,
        "SliceThickness": 3,
        "SpacingBetweenSlices": 3,
        "InPlanePhaseEncodingDirection": "COL",
    }
    return image(array, **usual | placed(z) | attributes)


def philips(array=STORED[0, 0], z=0, intercept=0, **attributes):
    rescale = {"RescaleSlope": 2.5, "RescaleIntercept": intercept}
    file = scan(array, "Philips Medical Systems", z, **rescale | attributes)
    add(file, 0x2005, PHILIPS_001, (0x0D, "FL", -intercept / 2.5), (0x0E, "FL", 0.004))
    return add(file, 0x2005, PHILIPS_005, (0x09, "DS", intercept), (0x0A, "DS", 2.5))


def philips_pet():
    kind = {"SOPClassUID": uid.PositronEmissionTomographyImageStorage, "Modality": "PT"}
    rescale = {"RescaleSlope": 2.5, "RescaleIntercept": 0, "Units": "CNTS"}
    file = image(STORED[0, 0], **kind, **rescale, **placed(0))
    return add(file, 0x7053, "Philips PET Private Group", (0x00, "DS", 0.0005), (0x09, "DS", 1.8))


def mapping(slope=0.1, intercept=0.0, last=4095):
    unit = item(CodeValue="ms", CodingSchemeDesignator="UCUM", CodeMeaning="millisecond")
    made = item(
        RealWorldValueSlope=slope,
        RealWorldValueIntercept=intercept,
        MeasurementUnitsCodeSequence=[unit],
    )
    made.add_new("RealWorldValueFirstValueMapped", "US", 0)
    made.add_new("RealWorldValueLastValueMapped", "US", last)
    return made


def implicit(file):
    file.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    return file


def standard_weighting(file, b_value, gradient):
    file.update(item(DiffusionBValue=b_value, DiffusionGradientOrientation=gradient))


def write_diffusion(weigh=standard_weighting, manufacturer="Philips", place=placed, **attributes):
    """Four volumes of three slices."""
    for n, z in np.ndindex(4, 3):
        file = scan(
            STORED[n, z], manufacturer, InstanceNumber=4 * z + n + 1, **place(z) | attributes
        )
        weigh(file, B_VALUES[n], GRADIENTS[n])
        write(f"scan/{z}{n}.dcm", file)


def write_mosaics(sign=1, is_positive=1, **attributes):
    """Two volumes of five slices, which follow each other along ``sign`` times the normal."""
    for n in range(2):
        tiles = np.concatenate([STORED[n], np.zeros((4, 8, 10), np.uint16)])
        file = scan(
            tiles.reshape(3, 3, 8, 10).swapaxes(1, 2).reshape(24, 30),
            "SIEMENS",
            ImageType=["ORIGINAL", "PRIMARY", "M", "MOSAIC"],
            AcquisitionNumber=n + 1,
            InstanceNumber=n + 1,
            **placed(0, CORNER - 10 * 0.25 * ROW - 8 * 0.5 * COLUMN) | attributes,
        )
        csa = siemens_header(
            NumberOfImagesInMosaic=(b"US", [5]),
            SliceNormalVector=(b"FD", sign * NORMAL),
            PhaseEncodingDirectionPositive=(b"IS", [is_positive]),
            BandwidthPerPixelPhaseEncode=(b"FD", [250]),
            MosaicRefAcqTimes=(b"FD", SLICE_TIMES),
        )
        add(file, 0x0029, "SIEMENS CSA HEADER", (0x10, "OB", csa))
        add(file, 0x0019, "SIEMENS MR HEADER", (0x0A, "US", 5), (0x29, "FD", SLICE_TIMES))
        write(f"scan/{n}.dcm", file)


def elements(holder, path=()):
    """Each value by its path of keywords or private tags, and of items' numbers."""
    found = {}
    for element in holder:
        here = (*path, element.keyword or str(element.tag))
        if element.VR == "SQ" and element.value:
            for number, child in enumerate(element.value):
                found |= elements(child, (*here, number))
        elif element.tag.element:  # The others are the lengths of groups.
            found[here] = element.value
    return found


def changes(source, result):
    """The paths of the elements that differ between two files, or that only one has."""
    old, new = (elements(pydicom.dcmread(path)) for path in (source, result))
    return {path for path in old | new if old.get(path, ...) != new.get(path, ...)}
