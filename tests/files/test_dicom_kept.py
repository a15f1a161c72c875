"""From DICOM to DICOM every element is kept, and those about stored values stay true."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from files.dicom_makers import (
    PHILIPS_001,
    PHILIPS_005,
    STORED,
    add,
    changes,
    convert,
    implicit,
    mapping,
    philips,
    philips_pet,
    scan,
    write_mosaics,
)
from files.makers import read
from files.test_dicom import enhanced, image, item, placed, write
from pydicom import uid
from pydicom.pixels import apply_color_lut, apply_modality_lut

from napari_variational._files.saving import save

PLANE = STORED[0, 0]
IDENTITY = """
    SOPInstanceUID SeriesInstanceUID SeriesNumber SeriesDescription ImageType FrameType
    InstanceCreationDate InstanceCreationTime DerivationDescription DerivationCodeSequence
    SourceImageSequence DerivationImageSequence SourceImageEvidenceSequence (0099,0010) (0099,1001)
"""
STORAGE = """
    PixelData PixelRepresentation RescaleSlope RescaleIntercept RescaleType RealWorldValueSlope
    RealWorldValueIntercept RealWorldValueFirstValueMapped RealWorldValueLastValueMapped
    (2005,100D) (2005,100E) (2005,1109) (2005,110A)
"""


def rewritten(file, **fields):
    """The file, saved as floats. Each value is a quarter above the source's, unless given."""
    write("in.dcm", file)
    source = read("in.dcm")
    save("out.dcm", replace(source, **{"array": np.float32(source.array) + 0.25} | fields))
    return pydicom.dcmread("out.dcm")


def real_world(stored, found):
    assert found.RealWorldValueFirstValueMapped <= stored.min()
    assert stored.max() <= found.RealWorldValueLastValueMapped
    return stored * found.RealWorldValueSlope + found.RealWorldValueIntercept


def philips_enhanced():
    """Each frame has its own rescale, and the real-world mapping is shared."""
    file = enhanced(STORED, [(0, z) for z in range(3)])
    file.SOPClassUID = uid.EnhancedMRImageStorage
    file.SharedFunctionalGroupsSequence[0].RealWorldValueMappingSequence = [mapping()]
    for z, group in enumerate(file.PerFrameFunctionalGroupsSequence):
        group.PixelValueTransformationSequence = [item(RescaleSlope=z + 1.5, RescaleIntercept=0)]
        own = add(item(EchoTime=30), 0x2005, PHILIPS_001, (0x0E, "FL", 0.004), (0x11, "CS", "M"))
        add(own, 0x2005, PHILIPS_005, (0x29, "CS", "LABEL"))
        add(group, 0x2005, PHILIPS_005, (0x0F, "SQ", [own]))
    return file


def write_classic():
    for n, label in enumerate(["CONTROL", "LABEL"]):
        file = philips(STORED[n, 0], intercept=-100, InstanceNumber=n + 1)
        file.RealWorldValueMappingSequence = [mapping()]
        add(file, 0x2005, PHILIPS_005, (0x29, "CS", label))
        write(f"scan/{n}.dcm", add(file, 0x7FE1, "After the pixels", (0x01, "LO", "kept")))


def write_enhanced():
    file = philips_enhanced()
    for group in file.PerFrameFunctionalGroupsSequence:
        group.PixelValueTransformationSequence[0].RescaleSlope = 2.5
    write("scan/0.dcm", file)


@pytest.mark.parametrize(
    "make", [write_classic, write_enhanced, write_mosaics, lambda: write("scan/0", philips_pet())]
)
def test_only_the_identity_and_the_storage_change(make):
    make()
    convert("scan", "out.dicom")
    allowed = set((IDENTITY + STORAGE).split())
    for pair in zip(*(sorted(Path(name).iterdir()) for name in ("scan", "out.dicom")), strict=True):
        assert {path for path in changes(*pair) if allowed.isdisjoint(path)} == set()


@pytest.mark.parametrize("encoded", [lambda file: file, implicit])
@pytest.mark.parametrize("intercept", [0, -3000])
def test_philips_quantitative_values_stay_the_same(intercept, encoded):
    write("in.dcm", encoded(philips(intercept=intercept)))
    convert("in.dcm", "out.dcm", "--noise", "gaussian")
    file, displayed = pydicom.dcmread("out.dcm"), 2.5 * PLANE + intercept
    offset, scale = file[0x2005, 0x100D].value, file[0x2005, 0x100E].value
    assert file.RescaleSlope != 2.5
    by_rescale = apply_modality_lut(file.pixel_array, file) / (file.RescaleSlope * scale)
    for found in (by_rescale, (file.pixel_array - offset) / scale):
        np.testing.assert_allclose(found, displayed / (2.5 * 0.004), rtol=1e-4)
    # ITK prefers Philips's private copy of the rescale.
    found = sitk.GetArrayFromImage(sitk.ReadImage("out.dcm"))[0]
    np.testing.assert_allclose(found, displayed, atol=0.05)


@pytest.mark.parametrize("encoded", [lambda file: file, implicit])
def test_each_frame_is_restated_from_its_own_rescale(encoded):
    write("in.dcm", encoded(philips_enhanced()))
    convert("in.dcm", "out.dcm")
    file = pydicom.dcmread("out.dcm")
    assert "RealWorldValueMappingSequence" not in file.SharedFunctionalGroupsSequence[0]
    for z, group in enumerate(file.PerFrameFunctionalGroupsSequence):
        stored, (found,) = file.pixel_array[z], group.RealWorldValueMappingSequence
        np.testing.assert_allclose(real_world(stored, found), 0.1 * STORED[0, z], rtol=1e-4)
        scale = group[0x2005, 0x100F][0][0x2005, 0x100E].value
        np.testing.assert_allclose(stored / scale, STORED[0, z] / 0.004, rtol=1e-4)


@pytest.mark.parametrize(("slope", "intercept"), [(1, 0), (2, -3000)])
def test_a_real_world_mapping_gives_the_same_milliseconds(slope, intercept):
    file = scan(PLANE, "Any", RescaleSlope=slope, RescaleIntercept=intercept)
    file.RealWorldValueMappingSequence = [mapping(0.1, 7.0, last=1200)]
    result = rewritten(file)
    (found,) = result.RealWorldValueMappingSequence
    wanted = 0.1 * (PLANE + 0.25 / slope) + 7
    np.testing.assert_allclose(real_world(result.pixel_array, found), wanted, atol=0.003)
    assert real_world(np.array(found.RealWorldValueLastValueMapped), found) == pytest.approx(127)
    assert found.MeasurementUnitsCodeSequence[0].CodeValue == "ms"


def test_a_residual_maps_to_differences():
    file = philips(intercept=-100, RealWorldValueMappingSequence=[mapping(0.1, 7.0)])
    residual = np.float32(PLANE) - 1000
    result = rewritten(file, array=residual, is_residual=True)
    found = real_world(result.pixel_array, result.RealWorldValueMappingSequence[0])
    np.testing.assert_allclose(found, 0.1 * residual / 2.5, atol=1e-3)
    assert result[0x2005, 0x100D].value == 0


def test_a_table_of_real_world_values_keeps_the_stored_values():
    table = mapping(last=1099)
    del table.RealWorldValueSlope, table.RealWorldValueIntercept
    table.RealWorldValueLUTData = np.sqrt(np.arange(1100)).tolist()
    write("in.dcm", philips(intercept=-100, RealWorldValueMappingSequence=[table]))
    (loss,) = save("out.dcm", read("in.dcm"))
    assert "a table of real-world values, so the values are rounded" in loss
    assert {path[0] for path in changes("in.dcm", "out.dcm")} <= set(IDENTITY.split())


def test_a_supplemental_palette_colours_the_same_values():
    file = scan(PLANE, "Any", RescaleSlope=1, RescaleIntercept=-1024)
    for n, colour in enumerate(["Red", "Green", "Blue"], 1):
        file.add_new(f"{colour}PaletteColorLookupTableDescriptor", "US", [100, 950, 16])
        entries = n * np.arange(100, dtype="<u2")
        file.add_new(f"{colour}PaletteColorLookupTableData", "OW", entries.tobytes())
    result = rewritten(file)
    assert result.RescaleSlope < 1
    found = apply_color_lut(result.pixel_array, result)
    np.testing.assert_array_equal(found, (PLANE[..., None] - 950) * [1, 2, 3])


@pytest.mark.parametrize(
    ("charset", "codec", "text"),
    [
        ("ISO_IR 13", "shift_jis", "ﾔﾏﾀﾞ T1 ﾀﾛｳ"),
        ("ISO_IR 100", "latin_1", "Schädel"),
        ("ISO_IR 192", "utf_8", "頭部 T1"),
        (["", "ISO 2022 IR 87"], "iso2022_jp", "頭部 T1"),
    ],
)
@pytest.mark.filterwarnings("ignore:Failed to encode")  # Pydicom says so on reading the name.
def test_text_keeps_its_characters(charset, codec, text):
    raw = text.encode(codec)
    file = scan(PLANE, "Any", SpecificCharacterSet=charset, PatientName=raw, SeriesDescription=raw)
    file.ProcedureCodeSequence = [item(CodeMeaning=raw)]
    result = rewritten(file)
    assert result.SpecificCharacterSet == charset
    assert result.PatientName == result.ProcedureCodeSequence[0].CodeMeaning == text
    assert result.SeriesDescription.endswith(f": {text}")


def test_a_big_endian_table_keeps_its_entries():
    entries = np.arange(0, 60000, 50)
    table = item()
    table.add_new("LUTDescriptor", "US", [len(entries), 0, 16])
    table.add_new("LUTData", "OW", entries.astype(">u2").tobytes())
    file = scan(PLANE, "Any", VOILUTSequence=[table], PixelData=PLANE.astype(">u2").tobytes())
    file.file_meta.TransferSyntaxUID = uid.ExplicitVRBigEndian
    pydicom.dcmwrite("in.dcm", file, enforce_file_format=True)
    convert("in.dcm", "out.dcm")
    result = pydicom.dcmread("out.dcm")
    np.testing.assert_array_equal(np.frombuffer(result.VOILUTSequence[0].LUTData, "<u2"), entries)
    np.testing.assert_allclose(apply_modality_lut(result.pixel_array, result), PLANE, atol=0.02)


@pytest.mark.parametrize(("vr", "stated"), [("SS", -2000), ("US", 63536)])
def test_the_padding_value_marks_the_same_pixels(vr, stated):
    stored = np.int16(PLANE)
    stored[:3, :4] = -2000
    file = image(stored, Modality="CT", RescaleSlope=1, RescaleIntercept=-1024, **placed(0))
    file.add_new("PixelPaddingValue", vr, stated)
    result = rewritten(file)
    np.testing.assert_array_equal(result.pixel_array == result.PixelPaddingValue, stored == -2000)
    assert result.PixelPaddingValue * result.RescaleSlope == pytest.approx(-3024)
    save("residual.dcm", replace(read("in.dcm"), array=np.ones((8, 10)), is_residual=True))
    residual = pydicom.dcmread("residual.dcm")
    assert "PixelPaddingValue" not in residual
    np.testing.assert_array_equal(residual.pixel_array == 0, stored == -2000)


def test_a_measured_pixel_neither_stays_nor_becomes_padding():
    stored, values = PLANE.copy(), np.float32(PLANE)
    stored[0], stored[4, 4], values[6, 6] = 0, 0, 0
    file = scan(stored, "Any")
    file.add_new("PixelPaddingValue", "US", 0)
    result = rewritten(file, array=values)
    assert np.argwhere(result.pixel_array == result.PixelPaddingValue)[:, 0].tolist() == [0] * 10
    found = apply_modality_lut(result.pixel_array, result)
    np.testing.assert_allclose(found[1:], values[1:], atol=0.03)


@pytest.mark.parametrize(
    ("rescale", "line"),
    [(None, (0.1, 0)), ((1, 0), (0.1, 7)), ((2.5, -100), (0.1, 0)), ((2.5, -100), (2.5, -100))],
)
def test_a_philips_mapping_reads_the_same_by_dcm2niixs_rule(rescale, line):
    def values(file):
        """The mapping's slope stands in for a rescale's of 1, and its intercept for one of 0."""
        (found,) = file.RealWorldValueMappingSequence
        slope, intercept = file.get("RescaleSlope", 1), file.get("RescaleIntercept", 0)
        slope = found.RealWorldValueSlope if slope == 1 else slope
        return file.pixel_array * float(slope) + float(intercept or found.RealWorldValueIntercept)

    stated = dict(zip(("RescaleSlope", "RescaleIntercept"), rescale or (), strict=False))
    mappings = [mapping(*map(float, line))]
    write("in.dcm", scan(PLANE, "Philips", RealWorldValueMappingSequence=mappings, **stated))
    source = read("in.dcm")
    said = " ".join(save("out.dcm", replace(source, array=np.float32(source.array))))
    result = pydicom.dcmread("out.dcm")
    np.testing.assert_allclose(values(result), values(pydicom.dcmread("in.dcm")), rtol=1e-6)
    found = real_world(result.pixel_array, result.RealWorldValueMappingSequence[0])
    np.testing.assert_allclose(found, line[0] * PLANE + line[1], rtol=1e-6)
    assert ("values are rounded" in said) == (rescale != line)
