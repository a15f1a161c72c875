"""DICOM in all its layouts: each voxel has its value, and lies where the scanner put it."""

import os
import struct
from itertools import product

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
from files.makers import (
    assert_holds,
    denoise,
    expected,
    planes,
    read,
)
from pydicom import uid
from scipy.spatial.transform import Rotation

import napari_variational as nv
from napari_variational._files.opening import open_path
from napari_variational._files.saving import save
from simulations.acquisitions import acquire

ROW, COLUMN, NORMAL = Rotation.from_euler("xyz", [20, -35, 50], degrees=True).as_matrix().T
CORNER = np.array([-30.0, 12, 7])
SERIES = planes((2, 4, 8, 10))
STEPS = {"Z": 3, "Y": 0.5, "X": 0.25}


def item(**attributes):
    made = pydicom.Dataset()
    for name, value in attributes.items():
        setattr(made, name, np.round(value, 8).tolist() if isinstance(value, np.ndarray) else value)
    return made


def image(array, photometric="MONOCHROME2", **attributes):
    file = item(SOPClassUID=uid.MRImageStorage, SeriesInstanceUID="1.2.3", Modality="MR")
    file.set_pixel_data(array, photometric, 8 * array.itemsize)
    file.update(item(**attributes))
    return file


def write(path, file):
    os.makedirs(os.path.dirname(path) or ".", exist_ok=True)
    file.save_as(path, enforce_file_format=True)


def placed(z, corner=CORNER):
    return {
        "ImagePositionPatient": corner + 3 * z * NORMAL,
        "ImageOrientationPatient": np.r_[ROW, COLUMN],
        "PixelSpacing": [0.5, 0.25],
    }


def enhanced(array, order, each=lambda volume: {}):
    """``array`` is volumes of slices, and ``order`` lists the (volume, slice) of each frame."""
    shared = item(
        PlaneOrientationSequence=[item(ImageOrientationPatient=np.r_[ROW, COLUMN])],
        PixelMeasuresSequence=[item(PixelSpacing=[0.5, 0.25], SliceThickness=1)],
    )
    frames = [
        item(PlanePositionSequence=[item(ImagePositionPatient=CORNER + 3 * z * NORMAL)], **each(n))
        for n, z in order
    ]
    return image(
        np.stack([array[at] for at in order]),
        SharedFunctionalGroupsSequence=[shared],
        PerFrameFunctionalGroupsSequence=frames,
    )


def shuffled(*counts):
    return [
        tuple(at) for at in np.random.default_rng(0).permutation([*product(*map(range, counts))])
    ]


def assert_lies(path, array, corner=CORNER, normal=NORMAL):
    """Each voxel of the NIfTI has the value of the ZYX or TZYX array's voxel in that place."""
    result = nibabel.load(path)
    indices = np.indices(result.shape[:3]).reshape(3, -1)
    places = nibabel.affines.apply_affine(result.affine, indices.T) * [-1, -1, 1] - corner
    own = np.linalg.solve(np.c_[3 * normal, 0.5 * COLUMN, 0.25 * ROW], places.T)
    np.testing.assert_allclose(own, np.abs(np.round(own)), atol=1e-3)
    wanted = array[(..., *np.round(own).astype(int))]
    np.testing.assert_allclose(result.get_fdata()[tuple(indices)].T, wanted, atol=2e-3)
    assert wanted.size == array.size


def test_an_enhanced_file_lies_in_its_place_whatever_the_order_of_its_frames(reading):
    write("in.dcm", enhanced(SERIES, shuffled(1, 4)))
    assert denoise("in.dcm", "out.nii") == 0
    assert_lies("out.nii", expected(SERIES[0], "ZYX", (3, 0.5, 0.25)))


def test_a_magnitude_and_a_field_map_in_one_file_are_two_volumes():
    def each(n):
        rescale = item(
            RescaleSlope=[2, 0.5][n], RescaleIntercept=[0, -100][n], RescaleType=["US", "Hz"][n]
        )
        kind = item(ComplexImageComponent=["MAGNITUDE", "REAL"][n])
        return {"PixelValueTransformationSequence": [rescale], "MRImageFrameTypeSequence": [kind]}

    write("in.dcm", enhanced(SERIES, shuffled(2, 4), each))
    assert [(d.is_mr_magnitude, d.value_unit) for d in open_path("in.dcm")] == [
        (True, None),
        (False, "Hz"),
    ]
    assert denoise("in.dcm", "out.nii") == 0
    for n, values in enumerate((2.0 * SERIES[0], 0.5 * SERIES[1] - 100), 1):
        assert_lies(f"out_series{n}.nii", expected(np.float32(values), "ZYX", (3, 0.5, 0.25)))


def test_frames_that_differ_only_in_their_rescale_are_not_mixed():
    def each(n):
        return {"PixelValueTransformationSequence": [item(RescaleSlope=1 + n, RescaleIntercept=0)]}

    write("in.dcm", enhanced(SERIES, shuffled(2, 4), each))
    volumes = sorted(np.asarray(read("in.dcm").array), key=np.mean)
    np.testing.assert_array_equal(volumes, [SERIES[0], 2 * SERIES[1]])


def test_enhanced_files_of_one_series_are_its_time_points():
    for name, n in (("b", 0), ("a", 1)):
        content = item(
            TemporalPositionIndex=n + 1, FrameAcquisitionDateTime=f"20200101120000.{5 * n}"
        )
        write(
            f"scan/{name}.dcm",
            enhanced(
                SERIES,
                [(n, z) for z in range(4)],
                lambda _, c=content: {"FrameContentSequence": [c]},
            ),
        )
    assert_holds(read("scan"), SERIES, "TZYX", STEPS | {"T": 0.5}, "millimeter")


def write_series(label, left_out=(), moved=0):
    for name, (n, z) in enumerate(shuffled(2, 4)):
        if (n, z) not in left_out:
            where = placed(z, CORNER + moved * n * ROW)
            write(
                f"scan/{name}", image(SERIES[n, z], RepetitionTime=500, **where, **{label: n + 1})
            )


@pytest.mark.parametrize(
    "label", ["EchoNumbers", "TemporalPositionIdentifier", "AcquisitionNumber"]
)
def test_a_series_with_each_position_twice_is_two_volumes(label):
    write_series(label)
    assert_holds(read("scan"), SERIES, "TZYX", STEPS, "millimeter")  # No time step is stated.
    assert denoise("scan", "out.nii") == 0
    assert_lies("out.nii", expected(SERIES, "TZYX", (3, 0.5, 0.25)))


def test_volumes_that_moved_each_keep_their_place():
    write_series("TemporalPositionIdentifier", moved=4)
    for n, found in enumerate(open_path("scan")):
        save(f"{n}.nii", found)
    assert_lies("0.nii", SERIES[0])
    assert_lies("1.nii", SERIES[1], CORNER + 4 * ROW)


def test_echoes_that_have_time_points_are_an_image_each():
    for echo, (n, z) in product((2, 1), shuffled(2, 4)):
        labels = {"EchoNumbers": echo, "TemporalPositionIdentifier": n + 1, "TriggerTime": 40 * n}
        write(f"scan/{z}{n}{3 - echo}", image(SERIES[n, z] * echo, **placed(z), **labels))
    for echo, found in zip((1, 2), open_path("scan"), strict=True):
        assert_holds(found, SERIES * echo, "TZYX", STEPS | {"T": 0.04}, "millimeter")


@pytest.mark.parametrize(
    ("label", "left_out"),
    [
        ("EchoNumbers", [(1, 3)]),
        ("EchoNumbers", [(0, 1), (1, 1)]),
        ("EchoNumbers", [(0, 0), (1, 3)]),
        ("AcquisitionNumber", [(0, 2)]),
        ("WindowWidth", []),
    ],
)
def test_a_series_with_a_gap_or_a_repeat_is_refused(label, left_out, capsys):
    write_series(label, left_out)
    assert denoise("scan", "out.nii") == 1
    assert "missing or repeated" in capsys.readouterr().err


def test_a_tilted_gantry_keeps_its_shear():
    along = NORMAL + 0.3 * COLUMN
    for z in range(4):
        write(f"scan/{z}", image(SERIES[0, z], **placed(0, CORNER + 3 * z * along)))
    save("out.nii", read("scan"))
    assert_lies("out.nii", SERIES[0], normal=along)
    assert nibabel.load("out.nii").header["qform_code"] == 0


def siemens_header(**entries):
    content = b"SV10\4\3\2\1" + struct.pack("<2I", len(entries), 77)
    for name, (kind, values) in entries.items():
        spare = -len(values) % 6  # Scanners write items in sixes, and dcm2niix relies on it.
        count = len(values) + spare
        content += struct.pack("<64si4s3i", name.encode(), len(values), kind, 0, count, 77)
        for value in values:
            content += struct.pack("<4i24s", 24, 24, 77, 24, f"{value:.10g}".encode())
        content += spare * struct.pack("<4i", 0, 0, 77, 0)
    return content


@pytest.mark.parametrize("sign", [1, -1])
def test_mosaics_are_cut_into_slices_that_lie_in_their_place(sign):
    array = planes((2, 7, 8, 10))
    for n in range(2):
        tiles = np.concatenate([array[n], np.zeros((2, 8, 10), np.uint16)])
        picture = tiles.reshape(3, 3, 8, 10).swapaxes(1, 2).reshape(24, 30)
        file = image(
            picture,
            ImageType=["ORIGINAL", "PRIMARY", "M", "MOSAIC"],
            SpacingBetweenSlices=3,
            RepetitionTime=3000,
            AcquisitionNumber=n + 1,
            **placed(0, CORNER - 10 * 0.25 * ROW - 8 * 0.5 * COLUMN),
        )
        own = siemens_header(
            NumberOfImagesInMosaic=(b"US", [7]), SliceNormalVector=(b"FD", sign * NORMAL)
        )
        file.private_block(0x0029, "SIEMENS CSA HEADER", create=True).add_new(0x10, "OB", own)
        write(f"scan/{2 - n}.dcm", file)
    assert (read("scan").steps["T"], read("scan").is_mr_magnitude) == (3, True)
    save("out.nii", read("scan"))
    assert_lies("out.nii", array, normal=sign * NORMAL)


def test_a_mosaic_without_its_private_tags_is_refused(capsys):
    write("in.dcm", image(SERIES[0, 0], ImageType=["ORIGINAL", "PRIMARY", "MOSAIC"], **placed(0)))
    assert denoise("in.dcm", "out.nii") == 1
    assert "private tags" in capsys.readouterr().err


@pytest.mark.parametrize("offsets", [[0, 3, 6, 9], [0, -3, -6, -9], [7, 10, 13, 16]])
def test_a_dose_grid_is_scaled_and_spaced(offsets):
    dose = {"DoseGridScaling": 0.01, "GridFrameOffsetVector": offsets, "SliceThickness": 10}
    write("in.dcm", image(SERIES[0], Modality="RTDOSE", **placed(0), **dose))
    assert read("in.dcm").steps == pytest.approx(STEPS)
    save("out.nii", read("in.dcm"))
    assert_lies("out.nii", 0.01 * SERIES[0], normal=NORMAL * np.sign(offsets[1]))


def test_monochrome1_stays_min_is_white():
    write("in.dcm", image(SERIES[0, 0], "MONOCHROME1"))
    assert denoise("in.dcm", "out.tif") == 0
    assert_holds(read("out.tif"), expected(SERIES[0, 0], "YX"), "YX")
    assert read("out.tif").min_is_white


def test_an_ultrasound_loop_has_its_regions_pixel_size():
    units = {"PhysicalUnitsXDirection": 3, "PhysicalUnitsYDirection": 3}
    region = item(PhysicalDeltaX=0.02, PhysicalDeltaY=0.02, **units)
    write(
        "in.dcm",
        image(SERIES[0], Modality="US", SequenceOfUltrasoundRegions=[region], FrameTime=40),
    )
    assert_holds(read("in.dcm"), SERIES[0], "TYX", {"T": 0.04, "Y": 0.2, "X": 0.2}, "millimeter")


def lossless(plane, bits):
    return imagecodecs.jpeg8_encode(plane, lossless=True, bitspersample=bits)


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (uid.JPEGLosslessSV1, lossless),
        (uid.JPEGLossless, lossless),
        (uid.JPEGLSLossless, lambda plane, bits: imagecodecs.jpegls_encode(plane)),
    ],
)
@pytest.mark.parametrize(("kind", "bits"), [("u2", 16), ("i2", 16), ("i2", 12), ("u1", 8)])
def test_lossless_jpeg_is_read(syntax, encode, kind, bits):
    array = (SERIES[0].astype(int) - 15 * (kind == "i2")).astype(kind)
    file = image(array, BitsStored=bits, HighBit=bits - 1)
    stored = array.view(f"u{array.itemsize}") & (1 << bits) - 1
    file.PixelData = pydicom.encaps.encapsulate([bytes(encode(plane, bits)) for plane in stored])
    file["PixelData"].VR, file.file_meta.TransferSyntaxUID = "OB", syntax
    write("in.dcm", file)
    assert_holds(read("in.dcm"), array, "?YX")


def test_a_report_beside_a_series_is_left_out(capsys):
    write_series("EchoNumbers")
    report = item(SOPClassUID=uid.BasicTextSRStorage, SOPInstanceUID="1.2")
    report.save_as("scan/report.dcm", implicit_vr=True, enforce_file_format=True)
    assert denoise("scan", "out.nii") == 0
    assert "left out" in capsys.readouterr().err
    assert denoise("scan/report.dcm", "other.nii") == 1


def test_a_file_without_a_preamble_is_read():
    file = image(SERIES[0, 0])
    del file.file_meta
    file.save_as("in.dcm", implicit_vr=True)
    assert_holds(read("in.dcm"), SERIES[0, 0], "YX")


@pytest.mark.parametrize(("kind", "is_rician"), [("M", True), ("P", False)])
def test_a_magnitude_image_is_taken_as_rician_and_that_is_said(kind, is_rician):
    magnitude = acquire("mri").noisy.astype(np.uint16)
    write("in.dcm", image(magnitude, ImageType=["ORIGINAL", "PRIMARY", kind]))
    (outcome,) = nv.denoise_files("in.dcm", "out.tif")
    assert ("taken as Rician" in " ".join(outcome.warnings)) == is_rician
    assert (read("out.tif").array[:10].mean() < magnitude[:10].mean() / 2) == is_rician
    (outcome,) = nv.denoise_files("in.dcm", "plain.tif", noise="gaussian")
    assert "Gaussian noise" in outcome.message


@pytest.mark.parametrize(
    ("first", "stored", "intercept", "is_magnitude"),
    [
        ("ORIGINAL", np.int16(SERIES[0, 0]), 0, True),
        ("ORIGINAL", SERIES[0, 0] + 5, -5, True),
        ("DERIVED", SERIES[0, 0], 0, False),
        ("ORIGINAL", np.int16(SERIES[0, 0]) - 5, 0, False),
        ("ORIGINAL", SERIES[0, 0], -5, False),
    ],
)
def test_only_an_original_without_negative_values_is_a_magnitude(
    first, stored, intercept, is_magnitude
):
    rescale = {"RescaleSlope": 1, "RescaleIntercept": intercept}
    write("in.dcm", image(stored, ImageType=[first, "PRIMARY", "M"], **rescale))
    assert read("in.dcm").is_mr_magnitude == is_magnitude


def test_the_default_model_keeps_the_negative_values_of_a_subtraction():
    halves = np.where(np.arange(48) < 24, -200, 200) + np.random.default_rng(0).normal(
        0, 9, (48, 48)
    )
    write("in.dcm", image(np.int16(halves), ImageType=["DERIVED", "PRIMARY", "M"]))
    (outcome,) = nv.denoise_files("in.dcm", "out.tif")
    assert "Rician" not in outcome.message
    assert read("out.tif").array[:, :20].mean() == pytest.approx(-200, abs=2)


@pytest.mark.parametrize(
    ("sequence", "seconds", "step"),
    [
        ("EP", [None] * 4, 1.5),
        ("EP", [7] * 4, 1.5),
        ("EP", [0, 1, 3, 4], 1.5),
        ("EP", [0, 1], 1.5),
        (["GR", "EP"], [0, 2], 1.5),
        ("EP", [0, 6, 12, 18], 6),
        ("EP", [0, 4, 9, 13, 18], 4.5),
        ("SE", [0, 20], 20),
        ("SE", [None] * 2, None),
    ],
)
def test_an_echo_planar_volume_takes_one_repetition_unless_the_clock_says_more(
    sequence, seconds, step
):
    for (n, second), z in product(enumerate(seconds), range(2)):
        timing = {"ScanningSequence": sequence, "RepetitionTime": 1500}
        timing |= {} if second is None else {"AcquisitionTime": f"1200{second:02}"}
        file = image(SERIES[0, z], TemporalPositionIdentifier=n + 1, **timing, **placed(z))
        write(f"scan/{n}{z}", file)
    assert read("scan").steps.get("T") == step


@pytest.mark.parametrize(
    ("heights", "numbers", "words"),
    [
        ([0, 1, 2, 3, 5, 7, 9], range(1, 8), "unevenly spaced, 3 to 6 mm apart"),
        ([0, 1, 2, 4, 5], [1, 2, 3, 5, 6], "between 2.dcm and 4.dcm, so some are missing"),
        ([0, 1, 2, 4, 5], range(1, 6), "between 2.dcm and 4.dcm, so some are missing"),
    ],
)
def test_uneven_spacing_is_told_from_a_missing_slice(heights, numbers, words):
    for z, number in zip(heights, numbers, strict=True):
        thickness = 6 if z > 3 and len(heights) == 7 else 3
        file = image(SERIES[0, 0], InstanceNumber=number, SliceThickness=thickness, **placed(z))
        write(f"scan/{z}.dcm", file)
    with pytest.raises(ValueError, match=words):
        read("scan")


def write_united_imaging(array, implicit=False):
    """Volumes of 5 slices, which lie 3 across and 2 down."""
    for n, volume in enumerate(array):
        tiles = np.concatenate([volume, np.zeros((1, 8, 10), np.uint16)])
        file = image(
            tiles.reshape(2, 3, 8, 10).swapaxes(1, 2).reshape(16, 30),
            ImageType=["ORIGINAL", "PRIMARY", "M", "VFRAME"],
            InstanceNumber=n + 1,
            **placed(0),
        )
        del file.ImagePositionPatient
        block = file.private_block(0x0065, "Image Private Header", create=True)
        block.add_new(0x50, "DS", 5)
        own = [
            item(ImagePositionPatient=CORNER - 3 * z * NORMAL, AcquisitionTime=f"12000{2 * n}.{z}")
            for z in range(5)
        ]
        block.add_new(0x51, "SQ", own)
        if implicit:
            file.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
        write(f"scan/{9 - n}.dcm", file)


@pytest.mark.parametrize("implicit", [False, True])
def test_a_united_imaging_mosaic_is_cut_into_slices_that_lie_in_their_place(implicit):
    array = planes((3, 5, 8, 10))
    write_united_imaging(array, implicit)
    assert read("scan").steps == pytest.approx(STEPS | {"T": 2})
    save("out.nii", read("scan"))
    assert_lies("out.nii", array, normal=-NORMAL)


@pytest.mark.parametrize("is_blank", [False, True])
def test_an_empty_table_of_values_gives_way_to_the_rescale(is_blank):
    table = item()
    if is_blank:
        table.add_new("LUTDescriptor", "US", None)
        table.add_new("LUTData", "OW", None)
    rescale = {"RescaleSlope": 2, "RescaleIntercept": -10}
    write("in.dcm", image(SERIES[0, 0], ModalityLUTSequence=[table], **rescale))
    assert_holds(read("in.dcm"), 2.0 * SERIES[0, 0] - 10, "YX")


def test_half_a_table_of_values_is_named():
    table = item()
    table.add_new("LUTDescriptor", "US", [256, 0, 16])
    write("in.dcm", image(SERIES[0, 0], ModalityLUTSequence=[table]))
    with pytest.raises(ValueError, match="ModalityLUTSequence"):
        read("in.dcm")
