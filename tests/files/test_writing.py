"""An output has the format that its name promises, or nothing is made."""

import gzip
import os
import pickle
from dataclasses import replace

import dask.array as da
import nibabel
import numpy as np
import pytest
import tifffile
from files.makers import (
    MODEL,
    assert_holds,
    denoise,
    expected,
    pixels,
    planes,
    read,
)

import napari_variational as nv
from napari_variational._files import dataset, lazy
from napari_variational._files.dataset import Dataset
from napari_variational._files.packed import Stream
from napari_variational._files.saving import save

STACK = planes((2, 5, 12, 14))


@pytest.fixture(autouse=True)
def image(in_its_own_folder):
    tifffile.imwrite("in.ome.tif", STACK, metadata={"axes": "CZYX"})


@pytest.mark.parametrize("name", ["out.ome.btf", "out.btf", "out.ome.tf8"])
def test_a_bigtiffs_name_gives_a_bigtiff(name):
    assert denoise("in.ome.tif", name) == 0
    with tifffile.TiffFile(name) as file:
        assert (file.is_bigtiff, file.is_ome, file.is_imagej) == (True, True, False)


@pytest.mark.parametrize(
    "ending", ["nhdr", "czi", "h5", "mrc.gz", "hdr", "lsm", "bmp", "MHA", "tif.gz"]
)
def test_a_format_that_is_not_written_makes_nothing(ending, capsys):
    assert denoise("in.ome.tif", f"new/x.{ending}") == 2
    assert "Write .tif" in capsys.readouterr().err
    assert os.listdir() == ["in.ome.tif"]


def test_any_order_of_axes_becomes_an_imagej_hyperstack():
    assert denoise("in.ome.tif", "out.tif") == 0
    with tifffile.TiffFile("out.tif") as file:
        assert (file.imagej_metadata["channels"], file.imagej_metadata["slices"]) == (2, 5)
    assert_holds(read("out.tif"), expected(STACK, "CZYX").swapaxes(0, 1), "ZCYX")


def test_int64_is_written_or_refused_with_a_remedy(capsys):
    tifffile.imwrite("wide.tif", STACK[0, 0].astype(np.int64))
    assert denoise("wide.tif", "out.tif", "--dtype", "same") == 1
    assert "cannot hold int64. Pass --dtype" in capsys.readouterr().err
    for name in ("out.zarr", "out.nii"):
        assert denoise("wide.tif", name, "--dtype", "same") == 0
        assert read(name).array.dtype == np.int64


@pytest.mark.parametrize("kind", [bool, np.float16])
@pytest.mark.parametrize("name", ["out.tif", "out.nii"])
def test_a_type_that_few_programs_read_is_widened(kind, name):
    array = (STACK[0, 0] % 2).astype(kind)
    save(name, Dataset(array, "YX"))
    np.testing.assert_array_equal(read(name).array, array.T if "nii" in name else array)


@pytest.mark.parametrize(("name", "order"), [("out.zarr", (0, 1, 2)), ("out.nii", (2, 1, 0))])
def test_channels_with_colours_become_channels(name, order):
    array = pixels((2, 12, 14, 3), np.uint8)
    save(name, Dataset(array, "CYXS", channel_names=("a", "b")))
    merged = np.moveaxis(array, 3, 1).reshape(6, 12, 14)
    np.testing.assert_array_equal(np.squeeze(read(name).array), merged.transpose(order))


@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif", "out.zarr", "out.nii.gz"])
def test_a_lazy_array_is_saved_with_its_description_and_recipe(name):
    recipe = nv.choose_recipe(STACK, MODEL, axes="TZYX")
    steps, origin = {"T": 2, "Z": 3, "Y": 0.5, "X": 0.5}, {"Z": 6, "Y": -1, "X": 2}
    given = Dataset(da.from_array(STACK, (1, 2, 8, 8)), "TZYX", steps, "millimeter", origin=origin)
    assert save(name, given, recipe.to_json()) == []
    array, axes = (STACK.T, "XYZT") if "nii" in name else (STACK, "TZYX")
    assert_holds(read(name), array, axes, steps, "millimeter")
    assert (read(name).origin, nv.Recipe.load(name)) == (origin, recipe)
    with pytest.raises(FileExistsError):
        save(name, replace(given, unit=None))


@pytest.mark.parametrize("name", ["out.tif", "out.zarr"])
def test_a_line_scan_gets_a_y_axis(name):
    save(name, Dataset(STACK[0, 0], "TX", {"T": 0.01}))
    assert_holds(read(name), STACK[0, 0][:, None], "TYX", {"T": 0.01})


@pytest.mark.parametrize("kind", [nibabel.Nifti1Pair, nibabel.Nifti2Pair, nibabel.Spm2AnalyzeImage])
@pytest.mark.parametrize("given", ["a.hdr", "a.img"])
def test_a_pair_becomes_one_file_in_the_same_place(kind, given, reading):
    array, affine = STACK[0].astype(">i2"), np.diag([-2.0, 1, 3, 1])
    header = kind.header_class(endianness=">")
    header.set_data_dtype(array.dtype)
    kind(array, affine, header).to_filename("a.hdr")
    assert denoise(given, "out") == 0
    result = nibabel.load("out/a.nii")
    np.testing.assert_allclose(result.affine, nibabel.load("a.hdr").affine)
    np.testing.assert_allclose(result.get_fdata(), expected(array, "XYZ", (2, 1, 3)), atol=1e-4)


def test_a_colour_nifti_is_read():
    array = pixels((12, 14, 5, 3), np.uint8)
    colours = array.view([(name, "u1") for name in "RGB"])[..., 0]
    nibabel.Nifti1Image(colours, np.eye(4)).to_filename("in.nii")
    assert_holds(read("in.nii"), array, "XYZS")


def test_a_large_gzipped_nifti_is_unpacked_once(monkeypatch):
    nibabel.Nifti1Image(planes((8, 5, 12, 14)).T, np.eye(4)).to_filename("in.nii.gz")
    calls, real = [], Stream.pieces
    monkeypatch.setattr(dataset, "READ_AT_ONCE", 0)
    monkeypatch.setattr(Stream, "pieces", lambda *given: calls.append(given) or real(*given))
    assert denoise("in.nii.gz", "out.nii") == 0
    assert len(calls) == 1


def test_a_gzipped_nifti_that_is_cut_short_is_refused(reading):
    content = nibabel.Nifti1Image(STACK.T, np.eye(4)).to_bytes()
    for packed in (gzip.compress(content[:-10]), gzip.compress(content)[:-4]):
        with open("in.nii.gz", "wb") as file:
            file.write(packed)
        assert denoise("in.nii.gz", "out.nii") == 1


@pytest.mark.parametrize(
    "index", [(), 1, np.s_[..., -1], np.s_[:, 4:1:-2, ..., ::3], np.s_[0, 3:3], np.s_[1, 2, 3, 4]]
)
def test_a_deferred_array_is_indexed_as_numpys_is(index):
    array = pickle.loads(pickle.dumps(read("in.ome.tif").array))
    assert isinstance(array, lazy.Deferred)
    np.testing.assert_array_equal(array[index], STACK[index], strict=True)
