"""NRRD's header, its diffusion gradients and its data files, as pynrrd and ITK read them."""

import bz2
import gzip
from dataclasses import replace
from pathlib import Path

import nrrd
import numpy as np
import pytest
import SimpleITK as sitk
from files.makers import planes, read
from files.scan_makers import B_VALUES, FRAME, TURN, VECTORS, VOLUMES, write_bids, write_dwi_nrrd

import napari_variational as nv
from napari_variational._files.acquisition import Diffusion
from napari_variational._files.dataset import NOTE_KEY, Dataset
from napari_variational._files.saving import save

STACK = planes((10, 6, 7), np.int16)


def run(source, target, **options):
    (outcome,) = nv.denoise_files(source, target, nv.TV(0.001), **options)
    assert outcome.status == "done", outcome.message
    return " ".join(text for text in outcome.warnings if "was removed" not in text)


def table_in(name):
    """Each volume's b-value, and its direction towards the right, the front and the top."""
    header = nrrd.read_header(name)
    vectors = np.array([header[f"DWMRI_gradient_{n:04}"].split() for n in range(4)], float)
    signs = {"right-anterior-superior": 1, "left-posterior-superior": [-1, -1, 1]}[header["space"]]
    lengths = np.linalg.norm(vectors, axis=1)
    directions = vectors @ header["measurement frame"] * signs / lengths.clip(1e-9)[:, None]
    return float(header["DWMRI_b-value"]) * lengths**2, directions


def assert_is_a_volume_of_four(name):
    image = sitk.ReadImage(name)
    assert (image.GetSize(), image.GetNumberOfComponentsPerPixel()) == ((20, 22, 5), 4)
    np.testing.assert_allclose(sitk.GetArrayFromImage(image), np.moveaxis(VOLUMES, 0, -1), atol=0.1)


@pytest.mark.parametrize("is_list_first", [False, True])
def test_a_nrrd_keeps_its_whole_header(is_list_first):
    more = {"content": "dwi", "thicknesses": [np.nan, np.nan, 2.0, np.nan], "note": "a: b := c"}
    write_dwi_nrrd("in.nrrd", is_list_first, **more, min=0, max=99)
    assert run("in.nrrd", "out.nrrd") == ""
    old, new = map(nrrd.read_header, ("in.nrrd", "out.nrrd"))
    assert old.keys() ^ new.keys() == {"min", "max", NOTE_KEY}
    for key in old.keys() - {"min", "max", "type", "encoding"}:
        np.testing.assert_equal(new[key], old[key])
    assert_is_a_volume_of_four("out.nrrd")


def test_a_list_that_is_no_diffusion_stays_a_list_and_keeps_text_that_is_not_ascii():
    header = {"kinds": ["domain", "domain", "domain", "list"], "who": "Zoe"}
    nrrd.write("in.nrrd", VOLUMES.T, header)
    Path("in.nrrd").write_bytes(Path("in.nrrd").read_bytes().replace(b"Zoe", "Zoë".encode(), 1))
    for options in ({}, {"spacing": [3, 1, 1]}):
        run("in.nrrd", "out.nrrd", overwrite=True, **options)
        assert nrrd.read_header("out.nrrd")["kinds"] == header["kinds"]
        assert "who:=Zoë\n".encode() in Path("out.nrrd").read_bytes()
    assert "metadata: who." in run("in.nrrd", "out.tif")


@pytest.mark.parametrize("is_diffusion", [True, False])
def test_a_new_header_keeps_the_gradients_direction_in_the_patient(is_diffusion):
    write_dwi_nrrd("in.nrrd", site="Bern", labels=["x", "y", "z", "q"])
    source = read("in.nrrd")
    moved = replace(source, affine=source.affine + np.eye(4, k=3))
    (said,) = save("out.nrrd", moved if is_diffusion else replace(moved, diffusion=None))
    assert "labels" in said
    header = nrrd.read_header("out.nrrd")
    assert (header["space"], header["site"]) == ("left-posterior-superior", "Bern")
    np.testing.assert_allclose(table_in("out.nrrd")[1], VECTORS @ FRAME.T, atol=1e-9)


def test_gradients_cross_from_nrrd_to_nifti():
    write_dwi_nrrd("in.nrrd", is_list_first=True)
    assert run("in.nrrd", "out.nii") == ""
    np.testing.assert_allclose(np.loadtxt("out.bval"), B_VALUES)
    along_axes = VECTORS @ FRAME.T @ TURN
    np.testing.assert_allclose(np.loadtxt("out.bvec").T, along_axes * [-1, 1, 1], atol=1e-7)


def test_gradients_cross_from_nifti_to_nrrd():
    write_bids("in")
    said = run("in.nii.gz", "out.nrrd")
    assert "EchoTime" in said
    assert "gradients" not in said
    b_values, directions = table_in("out.nrrd")
    np.testing.assert_allclose(b_values, B_VALUES)
    np.testing.assert_allclose(directions, VECTORS * [-1, 1, 1] @ TURN.T, atol=1e-6)
    assert_is_a_volume_of_four("out.nrrd")
    assert read("out.nrrd").steps["T"] == 4.5


def test_a_repeated_gradient_counts_for_each_of_its_volumes():
    keys = {"DWMRI_b-value": 800, "DWMRI_gradient_0000": "0 0 0", "DWMRI_NEX_0000": 3}
    nrrd.write("in.nrrd", VOLUMES.T, keys | {"DWMRI_gradient_0003": "0 1 0"})
    assert read("in.nrrd").diffusion.b_values.tolist() == [0, 0, 0, 800]


def test_a_b_value_without_a_direction_is_named():
    scan = Dataset(VOLUMES, "TZYX", diffusion=Diffusion(B_VALUES + 5, VECTORS))
    assert "read as b = 0" in save("out.nrrd", scan)[0]


def write_detached(lines, encoding="raw"):
    start = (
        f"NRRD0005\ntype: short\ndimension: 3\nsizes: 7 6 10\nendian: big\nencoding: {encoding}\n"
    )
    Path("set").mkdir(exist_ok=True)
    Path("set/in.nhdr").write_text(f"{start}{lines}\n")


@pytest.mark.parametrize(
    ("lines", "names"),
    [
        ("s%d.raw 0 9 1", [f"s{n}.raw" for n in range(10)]),
        ("s%02d.raw 20 2 -2 2", [f"s{n:02}.raw" for n in range(20, 0, -2)]),
        ("s%d.raw 1 2 1 3", ["s1.raw", "s2.raw"]),
        ("LIST\n" + "\n".join("jihgfedcba"), "jihgfedcba"),
        ("LIST 3\nb\na", "ba"),
    ],
)
def test_pixels_may_lie_in_several_files(lines, names):
    write_detached(f"data file: {lines}")
    for name, part in zip(names, np.split(STACK, len(names)), strict=True):
        part.astype(">i2").tofile(f"set/{name}")
    np.testing.assert_array_equal(sitk.GetArrayFromImage(sitk.ReadImage("set/in.nhdr")), STACK)
    np.testing.assert_array_equal(read("set/in.nhdr").array[3:8, 1:], STACK[3:8, 1:])
    run("set", "out")
    np.testing.assert_allclose(nrrd.read("out/in.nrrd")[0].T, STACK, atol=0.1)
    Path(f"set/{names[1]}").unlink()
    with pytest.raises(ValueError, match=f"lacks .*{names[1]}. Put"):
        read("set/in.nhdr")


@pytest.mark.parametrize("skip", [3, -1])
@pytest.mark.parametrize(
    ("encoding", "pack"), [("raw", bytes), ("gzip", gzip.compress), ("bz2", bz2.compress)]
)
def test_lines_are_skipped_before_unpacking_and_bytes_after(encoding, pack, skip):
    write_detached(f"lineskip: 1\nbyte skip: {skip}\ndatafile: data", encoding)
    Path("set/data").write_bytes(b"a line\n" + pack(b"abc" + STACK.astype(">i2").tobytes()))
    np.testing.assert_array_equal(read("set/in.nhdr").array, STACK)
    np.testing.assert_array_equal(read("set/in.nhdr").array[4], STACK[4])


def test_pixels_may_be_text():
    nrrd.write("in.nrrd", STACK.T / 4, {"encoding": "ascii"})
    np.testing.assert_array_equal(read("in.nrrd").array, STACK / 4)


def test_a_name_may_hold_a_newline():
    nrrd.write("in.nrrd", STACK.T)
    Path("in.nrrd").rename("a\nb.nrrd")
    run("a\nb.nrrd", "out")
    assert nv.Recipe.load("out/a\nb.nrrd").models == (nv.TV(0.001),)


def test_a_metaimages_own_keys_are_named():
    image = sitk.GetImageFromArray(STACK)
    sitk.WriteImage(image, "plain.mha")
    assert run("plain.mha", "plain.nrrd") == ""
    image.SetMetaData("EchoTime", "30")
    sitk.WriteImage(image, "in.mha")
    assert "metadata: EchoTime." in run("in.mha", "out.nrrd")
