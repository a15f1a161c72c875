"""Written DICOM, NIfTI, NRRD and MRC, as ITK reads them: it shares no code with their writers."""

from dataclasses import replace
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from files.makers import MODEL, assert_holds, contents, denoise, expected, planes, read
from files.test_dicom import (
    COLUMN,
    CORNER,
    NORMAL,
    ROW,
    SERIES,
    STEPS,
    enhanced,
    image,
    item,
    placed,
    shuffled,
    write,
    write_series,
    write_united_imaging,
)
from pydicom import uid

import napari_variational as nv
from napari_variational._files.dataset import Dataset
from napari_variational._files.opening import open_path
from napari_variational._files.saving import save

SPACING = (3, 0.5, 0.25)
HOUNSFIELD = 100.0 * SERIES[0] - 1024
SHARED = {"PatientID": "7", "StudyInstanceUID": "1.2.4", "FrameOfReferenceUID": "1.2.5"}


def write_ct(count=4, along=NORMAL):
    for z in range(count):
        file = image(
            SERIES[0, z],
            SOPClassUID=uid.CTImageStorage,
            Modality="CT",
            ImageType=["ORIGINAL", "PRIMARY", "AXIAL"],
            SeriesDescription="Thorax " * 9,
            SpacingBetweenSlices=3,
            RescaleSlope=100,
            RescaleIntercept=-1024,
            **SHARED,
            **placed(0, CORNER + 3 * z * along),
        )
        file.add_new("LargestImagePixelValue", "US", 30)
        write(f"scan/{9 - z}", file)


def itk(path):
    if Path(path).is_dir():
        names = sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(path))
        return sitk.ReadImage(names if names[1:] else names[0])
    return sitk.ReadImage(str(path))


def assert_placed(found, along=NORMAL):
    """Of an image whose further axes, if it has any, come after X, Y and Z."""
    more = (0,) * (found.GetDimension() - 3)
    for x, y, z in [(0, 0, 0), *np.eye(3, dtype=int).tolist()]:
        place = found.TransformIndexToPhysicalPoint((x, y, z, *more))[:3]
        wanted = CORNER + 0.25 * x * ROW + 0.5 * y * COLUMN + 3 * z * along
        np.testing.assert_allclose(place, wanted, atol=1e-4)


def headers(folder):
    return [pydicom.dcmread(path) for path in sorted(Path(folder).iterdir())]


@pytest.mark.parametrize("count", [4, 1])
@pytest.mark.parametrize("name", ["out.dicom", "out.nii", "out.nrrd"])
def test_a_scan_lies_on_its_source(name, count):
    write_ct(count)
    assert denoise("scan", name) == 0
    found = itk(name)
    assert_placed(found)
    wanted = expected(HOUNSFIELD, "ZYX", SPACING) if count > 1 else None
    wanted = expected(HOUNSFIELD[0], "YX", SPACING[1:])[None] if wanted is None else wanted
    np.testing.assert_allclose(sitk.GetArrayFromImage(found), wanted, atol=0.06)
    assert nv.Recipe.load(name).models == (MODEL,)


def test_a_dicom_result_is_a_new_derived_series_of_the_same_study():
    write_ct()
    before = contents("scan")
    assert denoise("scan", "out", "--format", "dicom", "--residual") == 0
    source, result, residual = map(headers, ["scan", "out/scan.dicom", "out/scan_residual.dicom"])
    files = source + result + residual
    assert len({file.SOPInstanceUID for file in files}) == 12
    assert len({file.SeriesInstanceUID for file in files}) == 3
    for old, new in zip(source[::-1], result, strict=True):
        assert {name: new.get(name) for name in SHARED} == SHARED
        assert new.file_meta.MediaStorageSOPInstanceUID == new.SOPInstanceUID
        assert new.SourceImageSequence[0].ReferencedSOPInstanceUID == old.SOPInstanceUID
        assert new.ImageType == ["DERIVED", "SECONDARY", "AXIAL"]
        assert new.SeriesDescription.startswith("Denoised, not for diagnosis: Thorax")
        assert len(new.SeriesDescription) <= 64
        assert new.LargestImagePixelValue == new.pixel_array.max()
    assert residual[0].SeriesDescription.startswith("Residual of denoising, not for diagnosis")
    parts = [sitk.GetArrayFromImage(itk(f"out/scan{n}.dicom")) for n in ("", "_residual")]
    np.testing.assert_allclose(sum(parts), HOUNSFIELD, atol=0.06)
    assert nv.Recipe.load("out/scan.dicom/00003.dcm") == nv.Recipe.load("out/scan.dicom")
    assert contents("scan") == before


@pytest.mark.parametrize(
    "values", [[-4e6, 3], [0, 65535.4], [-32768, 32767], [0, 3e-7], [0, 0], [-1, 40000]]
)
def test_stored_values_never_wrap(values):
    write("in.dcm", image(SERIES[0, 0], **placed(0)))
    array = np.resize(np.float32(values), (8, 10))
    save("out.dcm", replace(read("in.dcm"), array=array))
    found = sitk.GetArrayFromImage(itk("out.dcm"))[0]
    np.testing.assert_allclose(found, array, atol=np.abs(values).max() / 26000)


@pytest.mark.parametrize("photometric", ["MONOCHROME1", "RGB"])
def test_a_kind_without_a_rescale_keeps_its_bits_and_says_so(photometric):
    shape = (7, 9, 3) if photometric == "RGB" else (7, 9)
    kind = {"SOPClassUID": uid.UltrasoundImageStorage, "Modality": "US"}
    write("in.dcm", image(np.zeros(shape, np.uint8), photometric, **kind))
    array = np.resize(np.float32([-2, 99.6, 258, 7]), shape)
    (loss,) = save("out.dcm", replace(read("in.dcm"), array=array))
    assert "rounded and clipped to its 8 bits" in loss
    file = pydicom.dcmread("out.dcm")
    assert (file.PhotometricInterpretation, "RescaleSlope" in file) == (photometric, False)
    np.testing.assert_array_equal(file.pixel_array, np.resize([0, 100, 255, 7], shape))


def test_each_image_of_an_enhanced_file_gets_its_own_frames():
    def each(n):
        rescale = item(RescaleSlope=[2, 0.5][n], RescaleIntercept=[0, -100][n], RescaleType="US")
        kind = item(FrameType=["ORIGINAL", "PRIMARY", "MP"[n], "NONE"])
        return {"PixelValueTransformationSequence": [rescale], "MRImageFrameTypeSequence": [kind]}

    file = enhanced(SERIES, [(n, z) for z in range(4) for n in range(2)], each)
    file.SOPClassUID = uid.EnhancedMRImageStorage
    write("in.dcm", file)
    assert denoise("in.dcm", "out.dcm") == 0
    for n, values in enumerate((2.0 * SERIES[0], 0.5 * SERIES[1] - 100), 1):
        found = itk(f"out_series{n}.dcm")
        assert_placed(found)
        wanted = expected(np.float32(values), "ZYX", SPACING)
        np.testing.assert_allclose(sitk.GetArrayFromImage(found), wanted, atol=0.01)
    groups = pydicom.dcmread("out_series2.dcm").PerFrameFunctionalGroupsSequence
    assert {group.MRImageFrameTypeSequence[0].FrameType[0] for group in groups} == {"DERIVED"}


@pytest.mark.parametrize(
    "make",
    [
        lambda: write_series("TemporalPositionIdentifier"),
        lambda: write("scan/in.dcm", enhanced(SERIES, shuffled(2, 4))),
        lambda: write_united_imaging(planes((3, 5, 8, 10))),
    ],
)
def test_time_points_frames_and_mosaics_go_back_where_they_came_from(make, reading):
    make()
    source = read("scan")
    assert denoise("scan", "out.dicom") == 0
    result = read("out.dicom")
    assert (result.axes, result.steps) == (source.axes, source.steps)
    np.testing.assert_array_equal(result.affine, source.affine)
    wanted = expected(np.asarray(source.array), "TZYX", SPACING)
    np.testing.assert_allclose(result.array, wanted, atol=0.01)


def test_what_dicom_cannot_hold_is_refused_or_by_default_a_tiff(capsys):
    write_ct()
    save("in.tif", Dataset(SERIES[0], "ZYX"))
    write("dose.dcm", image(SERIES[0, 0], Modality="RTDOSE"))
    write("rgb.dcm", image(np.uint8(planes((8, 10, 3))), "RGB", Modality="US"))
    before = contents()
    for arguments, words in {
        ("in.tif", "out.dicom"): "from a DICOM source",
        ("scan", "out.dcm"): "Name it out.dicom",
        ("dose.dcm", "out.dcm"): "dose grid",
        ("rgb.dcm", "out.dcm", "--residual"): "a residual has fractions",
    }.items():
        assert denoise(*arguments) == 1
        assert words in capsys.readouterr().err
    assert contents() == before
    nv.denoise_files(["scan", "dose.dcm"], "out", MODEL)
    assert {path.name for path in Path("out").iterdir()} == {
        "scan.dicom",
        "dose.tif",
        "methods.txt",
    }


def test_a_series_is_skipped_only_if_whole_and_replaces_only_a_result():
    write_ct()

    def run(**options):
        return nv.denoise_files("scan", "out.dicom", MODEL, **options)[0]

    assert [run().status, run().status] == ["done", "skipped"]
    Path("out.dicom/00004.dcm").unlink()
    assert run().status != "skipped"
    assert run(overwrite=True).status == "done"
    assert read("out.dicom").shape == HOUNSFIELD.shape
    Path("out.dicom/00004.dcm").write_bytes(Path("scan/9").read_bytes())
    before = contents()
    assert "00004.dcm, which is no result" in run(overwrite=True).message
    assert contents() == before


def test_a_source_that_has_changed_lends_no_header():
    write_ct()
    dataset = read("scan").loaded()
    write_ct()
    with pytest.raises(ValueError, match="gone or changed"):
        save("out.dicom", dataset)


def test_a_tilted_gantry_is_named_for_nifti_and_kept_by_nrrd():
    along = NORMAL + np.tan(np.radians(20)) * COLUMN
    write_ct(along=along)
    (loss,) = save("out.nii", read("scan"))
    assert "20°, as by a gantry tilt" in loss
    assert save("out.nrrd", read("scan")) == []
    assert_placed(itk("out.nrrd"), along)


@pytest.mark.parametrize("name", ["out.nii", "out.nrrd"])
def test_a_time_series_keeps_its_place_and_its_time_step(name):
    write_series("TemporalPositionIdentifier")
    source = read("scan")
    assert save(name, replace(source, steps=source.steps | {"T": 1.5}, bids={})) == []
    found = itk(name)
    assert_placed(found)
    assert found.GetSpacing()[3] == 1.5
    np.testing.assert_array_equal(sitk.GetArrayFromImage(found), SERIES)
    assert read(name).steps == pytest.approx(STEPS | {"T": 1.5})
    np.testing.assert_allclose(read(name).affine, source.affine, atol=1e-5)


@pytest.mark.parametrize("axes", ["YX", "TYX", "CZYX", "TZYX", "ZYXS"])
def test_nrrd_keeps_a_microscopes_axes_and_steps(axes):
    array = planes([{"Y": 8, "X": 10}.get(letter, 3) for letter in axes], np.int32)
    steps = {a: step for a, step in (STEPS | {"T": 0.04}).items() if a in axes}
    save("out.nrrd", Dataset(array, axes, steps, "micrometer", origin={"X": -5.0, "Y": 2.0}))
    assert_holds(read("out.nrrd"), array, axes, steps, "micrometer")
    assert read("out.nrrd").affine is None
    found = itk("out.nrrd")
    assert found.GetSpacing() == tuple(steps[a] for a in axes[::-1] if a in steps)
    assert found.GetOrigin()[:2] == (-5, 2)
    wanted = np.moveaxis(array, 0, -1) if "C" in axes else array
    np.testing.assert_array_equal(sitk.GetArrayFromImage(found), wanted)


def test_spacing_runs_z_y_x_whatever_the_files_order():
    array = np.float32(planes((9, 9, 9)))
    nibabel.save(nibabel.Nifti1Image(array.T, np.eye(4)), "in.nii")
    assert denoise("in.nii", "out.nii", "--spacing", "4,1,1") == 0
    assert denoise("in.nii", "named.nii", "--spacing", "1,1,4", "--axes", "XYZ") == 0
    for name in ("out.nii", "named.nii"):
        assert nv.Recipe.load(name).spacing == (1, 1, 4)


@pytest.mark.parametrize("kind", [np.uint8, np.int16, np.float32])
def test_mrc_has_its_voxel_size_and_origin_in_angstroms(kind):
    array, origin = SERIES[0].astype(kind), {"X": -5.0, "Y": 2.0, "Z": 1.0}
    assert save("out.mrc", Dataset(array, "ZYX", STEPS, "nanometer", origin=origin), "{}") == []
    found = itk("out.mrc")
    assert (found.GetSpacing(), found.GetOrigin()) == ((2.5, 5, 30), (-50, 20, 10))
    np.testing.assert_array_equal(sitk.GetArrayFromImage(found), array)
    assert mrcfile.validate("out.mrc")  # Which also checks the header's statistics.


def test_mrc_says_what_it_has_no_room_for():
    movie = Dataset(np.float64(SERIES[0]), "TYX", {"T": 2, "Y": 2, "X": 1})
    losses = " ".join(save("out.mrc", movie))
    assert all(words in losses for words in ("float64", "time step", "without a unit"))
    assert_holds(read("out.mrc"), SERIES[0], "TYX")
    with pytest.raises(ValueError, match="no room for the axes CYX"):
        save("channels.mrc", Dataset(SERIES[0], "CYX"))


@pytest.mark.parametrize("order", "<>")
def test_an_mrc_source_lends_its_headers(order):
    angles = np.arange(20, dtype=f"{order}f4")
    with mrcfile.new("in.map", SERIES[0].astype(f"{order}i2")) as file:
        file.voxel_size, file.header.nxstart, file.header.cellb.beta = (1, 2, 3), -4, 100
        file.set_extended_header(angles)
    assert denoise("in.map", "out") == denoise("out/in.map", "again.mrc") == 0
    with mrcfile.open("out/in.map") as file:
        assert (file.header.nxstart, file.header.cellb.beta) == (-4, 100)
        assert file.extended_header.tobytes().startswith(angles.tobytes())
        np.testing.assert_allclose(file.data, expected(SERIES[0], "ZYX", (3, 2, 1)), atol=1e-4)
    assert nv.Recipe.load("again.mrc").models == (MODEL,)


def test_a_negative_cell_is_no_pixel_size():
    with mrcfile.new("in.mrc", np.float32(SERIES[0])) as file:
        file.header.cella = (-64, -64, -16)
    (found,) = open_path("in.mrc")
    assert (found.steps, found.unit) == ({}, None)
    assert "negative length" in found.remarks[0]
