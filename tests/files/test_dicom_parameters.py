"""What a DICOM series says of its sequence reaches a result in another format, or is named."""

import json
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
from files.dicom_makers import (
    B_VALUES,
    GRADIENTS,
    PHILIPS_001,
    PHILIPS_005,
    STORED,
    add,
    convert,
    implicit,
    mapping,
    philips,
    philips_pet,
    scan,
    standard_weighting,
    write_diffusion,
    write_mosaics,
)
from files.makers import read
from files.test_dicom import (
    COLUMN,
    NORMAL,
    ROW,
    enhanced,
    item,
    shuffled,
    siemens_header,
    write,
)

from napari_variational._files.saving import save

TO_RAS = np.array([-1, -1, 1])


def sidecar():
    return json.loads(Path("out.json").read_text())


def philips_weighting(file, b_value, gradient):
    add(file, 0x2001, "Philips Imaging DD 001", (0x03, "FL", b_value))
    add(file, 0x2005, PHILIPS_001, *((0xB0 + n, "FL", part) for n, part in enumerate(gradient)))


def siemens_weighting(file, b_value, gradient):
    add(file, 0x0019, "SIEMENS MR HEADER", (0x0C, "IS", b_value), (0x0E, "FD", list(gradient)))


def csa_weighting(file, b_value, gradient):
    file.ImageType = ["ORIGINAL", "PRIMARY", "DIFFUSION", "NONE"]
    csa = siemens_header(B_value=(b"IS", [b_value]), DiffusionGradientDirection=(b"FD", gradient))
    add(file, 0x0029, "SIEMENS CSA HEADER", (0x10, "OB", csa))


def ge_weighting(file, b_value, gradient):
    """The largest b-value, and a vector that is shorter for a lower one."""
    logical = np.sqrt(b_value / 2000) * gradient * [-1, -1, 1]
    add(file, 0x0043, "GEMS_PARM_01", (0x39, "IS", [10**9 + 2000 * bool(b_value), 8, 0, 0]))
    parts = ((0xBB + n, "DS", f"{part:.7f}") for n, part in enumerate(logical))
    add(file, 0x0019, "GEMS_ACQU_01", *parts)


def axial(z):
    return {"ImagePositionPatient": [0, 0, 3 * z], "ImageOrientationPatient": [1, 0, 0, 0, 1, 0]}


def assert_weighted(dataset):
    np.testing.assert_array_equal(dataset.array, STORED[:, :3])
    np.testing.assert_array_equal(dataset.diffusion.b_values, B_VALUES)
    np.testing.assert_allclose(dataset.diffusion.gradients, GRADIENTS * TO_RAS, atol=1e-6)


@pytest.mark.parametrize("encoded", [lambda file: file, implicit])
@pytest.mark.parametrize(
    "weigh", [standard_weighting, philips_weighting, siemens_weighting, csa_weighting]
)
def test_gradients_are_read_in_the_patients_frame(weigh, encoded):
    write_diffusion(lambda file, *weighting: weigh(encoded(file), *weighting))
    assert_weighted(read("scan"))


def test_ge_gradients_are_read_where_their_axes_are_documented():
    write_diffusion(ge_weighting, "GE MEDICAL SYSTEMS", axial)
    assert_weighted(read("scan"))
    write_diffusion(ge_weighting, "GE MEDICAL SYSTEMS", axial, InPlanePhaseEncodingDirection="ROW")
    assert read("scan").diffusion is None
    assert "the diffusion gradients" in " ".join(save("out.nii", read("scan")))


@pytest.mark.parametrize("has_matrix", [False, True])
def test_an_enhanced_files_gradients_follow_its_volumes(has_matrix):
    def each(n):
        weighting, matrix = item(DiffusionBValue=B_VALUES[n]), np.outer(*[GRADIENTS[n]] * 2)
        if has_matrix:
            entries = zip(*np.triu_indices(3), strict=True)
            named = {f"DiffusionBValue{'XYZ'[i]}{'XYZ'[j]}": matrix[i, j] for i, j in entries}
            weighting.DiffusionBMatrixSequence = [item(**named)]
        else:
            direction = item(DiffusionGradientOrientation=GRADIENTS[n])
            weighting.DiffusionGradientDirectionSequence = [direction]
        content = item(DimensionIndexValues=[1, int(n) + 1])
        return {"MRDiffusionSequence": [weighting], "FrameContentSequence": [content]}

    write("in.dcm", enhanced(STORED, shuffled(4, 3), each))
    found = read("in.dcm").diffusion
    np.testing.assert_array_equal(found.b_values, B_VALUES)
    cosines = (found.gradients * GRADIENTS * TO_RAS).sum(axis=1)
    np.testing.assert_allclose(abs(cosines) if has_matrix else cosines, [0, 1, 1, 1])


def test_files_numbered_at_random_do_not_mix_gradients_in_a_volume():
    write_diffusion()
    for n, number in enumerate([7, 5, 8, 6]):
        file = pydicom.dcmread(f"scan/1{n}.dcm")
        file.InstanceNumber = number
        write(f"scan/1{n}.dcm", file)
    assert_weighted(read("scan"))


def test_an_oblique_philips_series_gets_its_bval_and_bvec():
    write_diffusion()
    convert("scan", "out.nii")
    assert np.loadtxt("out.bval").tolist() == B_VALUES
    axes = nibabel.load("out.nii").affine[:3, :3] * TO_RAS[:, None] / [0.25, 0.5, 3]
    np.testing.assert_allclose(axes, np.c_[ROW, COLUMN, NORMAL], atol=1e-4)
    # The determinant is positive, so BIDS negates the first component.
    wanted = [[0, 0, 0], [-1, 0, 0], [0, 0.6, 0.8], [-0.8, 0, -0.6]]
    np.testing.assert_allclose(np.loadtxt("out.bvec").T, wanted, atol=1e-4)


def test_a_series_without_diffusion_gets_no_gradients_and_no_warning():
    write_diffusion(lambda file, *_: philips_weighting(file, 0, [0, 0, 0]))
    assert save("out.nii", read("scan")) == []
    assert not list(Path().glob("*.bv*"))


@pytest.mark.parametrize(("sign", "is_positive"), [(1, 1), (-1, 0)])
def test_a_mosaic_gets_its_slice_timing_and_phase_encoding(sign, is_positive):
    write_mosaics(sign, is_positive)
    convert("scan", "out.nii")
    result, times = nibabel.load("out.nii"), [0, 1.2, 0.4, 1.6, 0.8]
    order = slice(None, None, sign)  # The slices are stored along the normal.
    np.testing.assert_allclose(result.get_fdata().T, STORED[:2, order], atol=0.01)
    # Odd slices and then even ones, upwards or downwards.
    assert (result.header["slice_code"], result.header["dim_info"]) == (3 if sign > 0 else 4, 57)
    wanted = {
        "SliceTiming": times[order],
        "PhaseEncodingDirection": "j" if is_positive else "j-",
        "EffectiveEchoSpacing": 1 / (250 * 8),
        "TotalReadoutTime": 7 / (250 * 8),
        "RepetitionTime": 2,
        "EchoTime": 0.03,
        "FlipAngle": 90,
        "MagneticFieldStrength": 3,
        "Manufacturer": "Siemens",
    }
    assert {name: sidecar().get(name) for name in wanted} == wanted
    assert "Doe" not in Path("out.json").read_text()


def test_each_volume_has_its_echo_time():
    for n in range(2):
        write(f"scan/{n}", scan(STORED[n, 0], "Any", EchoTime=10 + 20 * n, InversionTime=900))
    found = read("scan").bids
    assert (found["EchoTime"], found["InversionTime"]) == ([0.01, 0.03], 0.9)
    assert (found["PhaseEncodingAxis"], "SliceTiming" in found) == ("j", False)


def test_philips_scales_hold_for_the_values_of_a_nifti():
    write("in.dcm", philips(intercept=-100, RealWorldValueMappingSequence=[mapping(0.1, 7.0)]))
    assert "mapping to ms" in " ".join(save("out.nii", read("in.dcm")))
    stored, plane = nibabel.load("out.nii").get_fdata()[..., 0].T, STORED[0, 0]
    found = {name.removeprefix("Philips"): value for name, value in sidecar().items()}
    displayed = stored * found["RescaleSlope"] + found["RescaleIntercept"]
    precise = displayed / (found["RescaleSlope"] * found["ScaleSlope"])
    np.testing.assert_allclose(precise, (2.5 * plane - 100) / (2.5 * 0.004), rtol=1e-6)
    np.testing.assert_allclose(stored * found["RWVSlope"] + found["RWVIntercept"], 0.1 * plane + 7)


def test_a_mapping_that_repeats_the_rescale_gives_the_unit():
    write("in.dcm", philips(intercept=-100, RealWorldValueMappingSequence=[mapping(2.5, -100.0)]))
    assert read("in.dcm").value_unit == "ms"
    assert save("out.nii", read("in.dcm")) == []
    assert sidecar()["Units"] == "ms"


@pytest.mark.parametrize(
    ("make", "name", "words"),
    [
        (philips_pet, "out.nii", "from counts to SUV"),
        (philips, "out.tif", "PhilipsScaleSlope"),
        (lambda: add(philips(), 0x2005, PHILIPS_005, (0x29, "CS", "LABEL")), "out.nii", "label"),
    ],
)
def test_what_has_no_place_is_named(make, name, words):
    write("in.dcm", make())
    assert words in " ".join(save(name, read("in.dcm")))
    assert save("out.dcm", read("in.dcm")) == []


def test_malformed_private_elements_do_not_stop_a_file():
    file = scan(STORED[0, 0], "SIEMENS")
    add(file, 0x0029, "SIEMENS CSA HEADER", (0x10, "OB", b"SV10 and no more"))
    add(file, 0x0019, "SIEMENS MR HEADER", (0x0C, "LO", "none"), (0x28, "OB", b"12"))
    write("in.dcm", add(file, 0x2005, PHILIPS_001, (0x0E, "LO", "removed")))
    assert read("in.dcm").diffusion is None
    convert("in.dcm", "out.dcm")
