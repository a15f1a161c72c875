"""The instruments' own formats come with their axes, steps, channel names and scenes."""

import os
import sys
from itertools import product
from pathlib import Path
from types import SimpleNamespace as Fields

import h5py
import mrcfile
import nibabel
import nrrd
import numpy as np
import pytest
from files.makers import (
    assert_holds,
    denoise,
    expected,
    pixels,
    planes,
    read,
)
from files.vendor_makers import write_czi, write_lif, write_lsm, write_stk

from napari_variational._files.opening import open_path

STACK = planes((5, 12, 14))
VOXELS = {"Z": 0.6, "Y": 0.2, "X": 0.1}
CZI_XML = (
    "<Scaling><Items>"
    + "".join(f'<Distance Id="{a}"><Value>{s}e-6</Value></Distance>' for a, s in VOXELS.items())
    + "</Items></Scaling><Information><Image><Dimensions>"
    '<Channels><Channel Name="DAPI"/><Channel Name="GFP"/></Channels>'
    "<T><Positions><Interval><Increment>30</Increment></Interval></Positions></T>"
    '<S><Scenes><Scene Index="1" Name="B2"/></Scenes></S></Dimensions></Image></Information>'
)


@pytest.mark.parametrize("compression", [0, 5, 6])
def test_czi_scenes_have_their_tiles_joined(compression):
    array = 20 * planes((2, 2, 3, 2, 12, 14))
    blocks = [
        (
            array[s, t, z, c, :, x : x + 8],
            {"X": 100 * s + x, "C": c, "Z": z, "T": t, "S": s, "M": m},
        )
        for (m, x), (s, t, z, c) in product(enumerate((0, 6)), np.ndindex(array.shape[:4]))
    ]
    blocks.append((array[0, 0, 0, 0, ::2, ::2], {"C": 0, "Z": 0, "T": 0, "S": 0, "shrink": 2}))
    write_czi("in.czi", blocks[::-1], CZI_XML, compression)
    for found, own in zip(open_path("in.czi"), array, strict=True):
        assert_holds(found, own, "TZCYX", VOXELS | {"T": 30}, "micrometer")
    assert denoise("in.czi", "out") == 0
    result = read("out/in_series2.tif")
    assert (found.name, result.channel_names) == ("B2", ("DAPI", "GFP"))
    assert result.origin == pytest.approx({"X": 10})


@pytest.mark.parametrize("compression", [0, 5])
def test_czi_colours_are_red_green_blue(compression):
    array = pixels((12, 14, 3), np.uint8)
    write_czi("in.czi", [(array, {"C": 0})], compression=compression)
    assert_holds(read("in.czi"), array, "YXS")


def test_a_czi_with_a_plane_missing_is_refused(capsys):
    write_czi("in.czi", [(STACK[z], {"Z": z}) for z in (0, 1, 3)])
    assert denoise("in.czi", "out") == 1
    assert "1 of its 4 planes" in capsys.readouterr().err


def test_lif_images_and_tiles():
    scan, spectrum = planes((2, 2, 3, 2, 12, 14), np.uint8), STACK.astype(np.uint8)
    steps = {"T": 8, "Z": -0.6e-6, "Y": 0.2e-6, "X": 0.1e-6}
    tiles = '<Attachment Name="TileScanInfo"><Tile/><Tile PosX="5e-6" PosY="1e-6"/></Attachment>'
    write_lif("in.lif", [(scan, "TMZCYX", steps, tiles), (spectrum, "λYX", {"λ": 1e-8}, "")])
    first, second, third = open_path("in.lif")
    assert_holds(first, scan[:, 0], "TZCYX", VOXELS | {"T": 8}, "micrometer")
    assert_holds(second, scan[:, 1], "TZCYX", VOXELS | {"T": 8}, "micrometer")
    assert_holds(third, spectrum, "CYX")
    assert (second.channel_names, third.channel_names[1]) == (("dye 0", "dye 1"), "10 nm")
    assert second.origin == pytest.approx({"X": 5, "Y": 1})
    os.truncate("in.lif", os.path.getsize("in.lif") - 10)
    assert denoise("in.lif", "out") == 1
    assert sorted(os.listdir("out")) == ["in_series1.tif", "in_series2.tif", "methods.txt"]


def stand_in_nd2(monkeypatch, array, axes, recorded=None, is_calibrated=True):
    """What the library gives for such a file, since nothing writes one."""
    sizes = dict(zip(axes, array.shape, strict=True))
    frames = array.reshape(-1, *(size for a, size in sizes.items() if a in "CYXS"))
    volume = Fields(axesCalibrated=(is_calibrated,) * 3)
    channels = [Fields(name="FITC", color=(0, 255, 0, 1.0)), Fields(name="Cy5", color=(255, 0, 9))]
    del channels[sizes.get("C", 1) :]
    for channel, waves in zip(channels, [(488.0, 525.0), (640.0, None)], strict=False):
        channel.excitationLambdaNm, channel.emissionLambdaNm = waves
    microscope = Fields(
        objectiveName="Apo 60x Oil λS",
        objectiveMagnification=60.0,
        objectiveNumericalAperture=1.4,
        immersionRefractiveIndex=1.515,
        pinholeDiameterUm=38.3,
        modalityFlags=["fluorescence", "laserScanConfocal"],
    )
    channels = [Fields(channel=its, volume=volume, microscope=microscope) for its in channels]

    def frame_metadata(n):
        stage = Fields(stagePositionUm=Fields(x=-260.5 + n, y=41.5, z=7 + 0.6 * n))
        return Fields(channels=[Fields(time=Fields(relativeTimeMs=500 * n), position=stage)])

    file = Fields(
        sizes=sizes,
        dtype=array.dtype,
        is_legacy=False,
        attributes=Fields(sequenceCount=recorded or len(frames)),
        metadata=Fields(channels=channels),
        text_info={},
        voxel_size=lambda: (0.1, 0.2, 0.6 if "Z" in axes else 1),
        read_frame=frames.__getitem__,
        frame_metadata=frame_metadata,
    )
    monkeypatch.setitem(sys.modules, "nd2", Fields(ND2File=lambda path: file))
    Path("in.nd2").write_bytes(array.tobytes())


def test_nd2_positions_are_scenes(monkeypatch):
    array = planes((3, 2, 4, 2, 12, 14))
    stand_in_nd2(monkeypatch, array, "TPZCYX")
    for found, own in zip(open_path("in.nd2"), array.swapaxes(0, 1), strict=True):
        assert_holds(found, own, "TZCYX", VOXELS | {"T": 4}, "micrometer")
        assert found.channel_names == ("FITC", "Cy5")
        assert found.channel_colours == ((0, 255, 0), (255, 0, 9))


def test_an_nd2s_stage_position_is_the_results_origin(monkeypatch):
    stand_in_nd2(monkeypatch, planes((2, 4, 12, 14)), "PZYX")
    assert denoise("in.nd2", "out") == 0
    assert [found.origin for found in open_path(max(Path("out").glob("*.tif")))] == [
        pytest.approx({"X": -256.5, "Y": 41.5, "Z": 9.4})
    ]


@pytest.mark.parametrize("is_calibrated", [True, False])
def test_nd2_has_only_the_steps_that_were_measured(monkeypatch, is_calibrated):
    stand_in_nd2(monkeypatch, STACK[0], "YX", is_calibrated=is_calibrated)
    steps = ({"X": 0.1, "Y": 0.2}, "micrometer") if is_calibrated else ()
    assert_holds(read("in.nd2"), STACK[0], "YX", *steps)


def test_an_nd2_that_was_stopped_has_its_whole_time_points(monkeypatch):
    array = planes((3, 4, 12, 14))
    stand_in_nd2(monkeypatch, array, "TZYX", recorded=9)
    assert_holds(read("in.nd2"), array[:2], "TZYX", VOXELS | {"T": 2}, "micrometer")
    assert "stopped after 2 of its 3" in read("in.nd2").remarks[0]


def test_lsm_positions_are_scenes_and_thumbnails_are_not(reading):
    array = planes((2, 4, 3, 12, 14))
    write_lsm("in.lsm", array, (0.1e-6, 0.2e-6, 0.6e-6))
    for found, own in zip(open_path("in.lsm"), array, strict=True):
        assert_holds(found, own, "ZCYX", VOXELS, "micrometer")


def test_stk():
    write_stk("in.stk", STACK, 200, 600)
    assert_holds(read("in.stk"), STACK, "ZYX", VOXELS | {"X": 0.2}, "micrometer")


@pytest.mark.parametrize("name", ["in.mrc", "in.map.gz"])
def test_mrc_steps_follow_its_order_of_axes(name):
    with mrcfile.new(name, STACK.astype(">f4"), "gzip" if "gz" in name else None) as file:
        file.voxel_size = (1.1, 2, 3)
        file.header.mapc, file.header.mapr, file.header.maps, file.header.nxstart = 3, 1, 2, -2
        file.set_extended_header(np.zeros(16, "V1"))
    assert_holds(read(name), STACK, "YXZ", {"X": 1.1, "Y": 2, "Z": 3}, "angstrom")
    assert read(name).origin == {"X": 0, "Y": 0, "Z": -6}


def test_an_mrc_stack_is_no_volume_and_imods_bytes_have_no_sign():
    array = (STACK + 200).astype(np.uint8)
    with mrcfile.new("in.mrc", array.view(np.int8)) as file:
        file.set_image_stack()
    with open("in.mrc", "r+b") as file:
        file.seek(152)
        file.write(b"IMOD\0\0\0\0")
    assert_holds(read("in.mrc"), array, "TYX")


@pytest.mark.parametrize("name", ["in.nrrd", "in.nhdr"])
def test_nrrd_lies_in_its_place(name):
    directions = [[0, 0.1, 0], [-0.2, 0, 0], [0, 0, 0.6]]
    header = {
        "space": "left-posterior-superior",
        "space directions": directions,
        "space origin": [1, 2, 3],
    }
    os.mkdir("raw")
    nrrd.write(f"raw/{name}", STACK, header | {"space units": ["mm"] * 3}, index_order="C")
    assert_holds(read("raw"), STACK, "ZYX", VOXELS, "millimeter")
    assert denoise("raw", "out.nii") == 0
    np.testing.assert_allclose(
        nibabel.load("out.nii").affine @ [10, 5, 5, 1], [0, -3, 6, 1], atol=1e-5
    )


def test_nrrd_axes_go_by_their_kinds():
    array = planes((5, 12, 14, 2))
    header = {"kinds": ["vector", "space", "space", "time"], "spacings": [np.nan, 0.1, 0.2, 40]}
    nrrd.write("in.nrrd", array, header | {"units": ["", "um", "um", "ms"]}, index_order="C")
    assert_holds(read("in.nrrd"), array, "TYXC", {"T": 0.04, "Y": 0.2, "X": 0.1}, "micrometer")


def test_hdf5_arrays_are_named_by_their_paths(reading):
    with h5py.File("in.h5", "w") as file:
        file["t0/raw"], file["movie"], file["table"] = STACK, STACK + 1, np.eye(3)
        file["t0/raw"].attrs["element_size_um"] = np.float32([0.6, 0.2, 0.1])
        for axis, label in zip(file["movie"].dims, "tyx", strict=True):
            axis.label = label
    assert denoise("in.h5", "out") == 0
    assert len(list(Path("out").glob("*.tif"))) == 2
    assert_holds(read("out/in_movie.tif"), expected(STACK + 1, "TYX"), "TYX")
    assert_holds(
        read("out/in_t0_raw.tif"), expected(STACK, "ZYX", (6, 2, 1)), "ZYX", VOXELS, "micrometer"
    )


def test_a_virtual_hdf5_array_without_its_source_is_refused(capsys):
    layout = h5py.VirtualLayout(STACK.shape, STACK.dtype)
    layout[:] = h5py.VirtualSource("gone.h5", "data", STACK.shape)
    with h5py.File("in.h5", "w") as file:
        file.create_virtual_dataset("all", layout)
    assert denoise("in.h5", "out") == 1
    assert "gone.h5" in capsys.readouterr().err


LIBRARIES = {"czi": "czifile", "nd2": "nd2", "lif": "liffile", "mrc": "mrcfile", "h5": "h5py"}
LIBRARIES |= {"ims": "h5py", "dv": "mrc"}


@pytest.mark.parametrize(("ending", "name"), [*LIBRARIES.items(), ("nrrd", "nrrd")])
def test_a_missing_library_gives_its_install_command(ending, name, monkeypatch, capsys):
    Path(f"in.{ending}").touch()
    monkeypatch.setitem(sys.modules, name, None)
    assert denoise(f"in.{ending}", "out") == 1
    said = capsys.readouterr().err
    assert f"pip install {LIBRARIES.get(ending, 'pynrrd')}" in said
    assert "napari-variational[files]" in said


@pytest.mark.parametrize("ending", [*LIBRARIES, "nrrd", "lsm", "stk", "dcm", "mha", "dm3", "dm4"])
def test_a_damaged_file_fails_and_makes_nothing(ending, capsys):
    os.mkdir("raw")
    Path(f"raw/in.{ending}").write_bytes(bytes(range(256)) * 8)
    assert denoise("raw", "out") == 1
    assert "damaged" in capsys.readouterr().err
    assert os.listdir() == ["raw"]
