"""The reader and the writers, through napari's own `open` and `save`."""

from fnmatch import fnmatch

import dask.array as da
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from files.makers import contents, planes, read, set_ome
from napari.components import ViewerModel
from napari.layers import Layer
from napari.layers.utils.stack_utils import images_to_stack
from npe2 import PluginManifest
from scenes import noisy, scene
from scipy.spatial.transform import Rotation

import napari_variational as nv
from napari_variational._files import READABLE, dataset
from napari_variational._widgets.files import reader

PLUGIN = "napari-variational"
STACK = planes((4, 2, 24, 28))
OME = {
    "axes": "ZCYX",
    **{f"PhysicalSize{letter}": step for letter, step in zip("ZYX", (2, 0.5, 0.25), strict=True)},
    "Channel": {"Name": ["DAPI", "GFP"]},
}


@pytest.fixture
def stack(tmp_path):
    tifffile.imwrite(tmp_path / "a.ome.tif", STACK, metadata=OME)
    return tmp_path / "a.ome.tif"


def opened(path):
    return ViewerModel().open(path, plugin=PLUGIN)


def test_the_reader_claims_all_but_what_napari_opens_itself():
    (offered,) = PluginManifest.from_distribution(PLUGIN).contributions.readers
    left = {e for e in READABLE if not any(fnmatch(f"a{e}", p) for p in offered.filename_patterns)}
    assert {".tif", ".tiff", ".png", ".jpg", ".jpeg"} <= left
    assert not left & {".nii", ".nii.gz", ".dcm", ".zarr", ".czi", ".nd2", ".lif", ".mrc", ".nrrd"}


def test_each_channel_is_a_calibrated_layer(session, stack):
    layers = session.viewer.open(stack, plugin=PLUGIN)
    assert session.names == ["a DAPI", "a GFP"]
    for channel, layer in enumerate(layers):
        np.testing.assert_array_equal(layer.data, STACK[:, channel])
        assert (layer.axis_labels, list(layer.scale)) == (tuple("zyx"), [2, 0.5, 0.25])
        assert {str(unit) for unit in layer.units} == {"micrometer"}


def test_a_duplicate_is_no_channel_and_merged_channels_are_not_depth(session, stack):
    layers = session.viewer.open(stack, plugin=PLUGIN)
    session.viewer.add_layer(Layer.create(*layers[0].as_layer_data_tuple()))
    widget = session.open()
    widget.layer.value = layers[1]
    assert widget.all_channels.text == "all 2 channels"
    widget.layer.value = session.viewer.add_layer(images_to_stack(layers))
    assert (widget.axes.value, widget.spacing.value) == ("CZYX", "2, 0.5, 0.25")


def test_a_large_file_stays_lazy(stack, monkeypatch):
    monkeypatch.setattr(reader, "READ_AT_ONCE", 0)
    layer = opened(stack)[1]
    assert isinstance(layer.data, da.Array)
    np.testing.assert_array_equal(layer.data, STACK[:, 1])


@pytest.mark.parametrize("ending", [".ome.tif", ".ome.zarr"])
def test_a_large_plane_opens_with_its_pyramid(tmp_path, monkeypatch, ending):
    path, image = tmp_path / f"a{ending}", planes((2, 64, 96))
    levels = [image, image[:, ::2, ::2]]
    if ending == ".ome.tif":
        with tifffile.TiffWriter(path) as file:
            options = {"tile": (16, 16), "compression": "zlib"}
            file.write(levels[0], subifds=1, metadata={"axes": "CYX"}, **options)
            file.write(levels[1], subfiletype=1, **options)
    else:
        group = zarr.open_group(path, mode="w")
        for number, level in enumerate(levels):
            group.create_array(str(number), data=level)
        set_ome(group, multiscales=[{"axes": list("cyx"), "datasets": [{"path": n} for n in "01"]}])
    assert not opened(path)[1].multiscale
    for module in (reader, dataset):
        monkeypatch.setattr(module, "READ_AT_ONCE", 0)
    monkeypatch.setattr(reader, "_LARGEST_PLANE", 1000)
    monkeypatch.setattr(reader, "_CHUNK_SIDE", 20)
    layer = opened(path)[1]
    for found, level in zip(layer.data, levels, strict=True):
        np.testing.assert_array_equal(found, level[1])
    layer.save(str(tmp_path / "b.ome.tif"), plugin=PLUGIN)
    np.testing.assert_array_equal(read(tmp_path / "b.ome.tif").array, image[1])


def test_a_damaged_file_is_named(tmp_path):
    (tmp_path / "a.nii").write_bytes(b"broken")
    with pytest.raises(ValueError, match=r"a\.nii: "):
        opened(tmp_path / "a.nii")


@pytest.mark.parametrize("ending", [".ome.tif", ".ome.zarr", ".nii.gz"])
def test_saved_results_reopen_in_place_with_their_recipe(session, stack, ending):
    for layer in session.viewer.open(stack, plugin=PLUGIN):
        layer.translate = (4, -3, 10)
    widget = session.open("Total variation")
    session.press(widget.run)
    results, path = list(session.viewer.layers.selection), stack.with_name(f"b{ending}")
    results.sort(key=lambda layer: layer.name)
    assert session.viewer.layers.save(str(path), selected=True, plugin=PLUGIN) == [str(path)]
    for again, result in zip(opened(path), results, strict=True):
        np.testing.assert_array_equal(again.data, result.data)
        np.testing.assert_allclose(again.extent.world, result.extent.world, atol=1e-5)
        assert (again.axis_labels, again.units) == (result.axis_labels, result.units)
        assert again.metadata["recipe"] == result.metadata["recipe"]
    assert read(path).channel_names == (() if "nii" in ending else ("DAPI", "GFP"))


@pytest.mark.parametrize("ending", [".ome.tif", ".nii"])
def test_three_interleaved_channels_come_back_as_three_planes(session, tmp_path, ending):
    image = np.moveaxis(planes((3, 24, 28)), 0, -1)
    tifffile.imwrite(tmp_path / "a.tif", image, photometric="minisblack", planarconfig="contig")
    for data, options, _ in reader.read(tmp_path / "a.tif"):
        session.viewer.add_image(data, **options)
    session.viewer.layers.save(str(tmp_path / f"b{ending}"), plugin=PLUGIN)
    again = [layer.data for layer in opened(tmp_path / f"b{ending}")]
    np.testing.assert_array_equal(again, np.moveaxis(image, -1, 0))


def test_one_layer_with_typed_axes_is_saved_with_them(session, tmp_path):
    session.viewer.add_image(noisy(scene((4, 2, 24, 28))), scale=(3, 1, 1, 1))
    widget = session.open("Total variation")
    widget.axes.value, widget.dtype.value = "ZCYX", "uint8"
    session.answer_dialogs(tmp_path / "b", "OME-TIFF (*.ome.tif)")
    for button in (widget.run, widget.save_result):
        session.press(button)
    saved = read(tmp_path / "b.ome.tif")
    assert (saved.axes, saved.spacing("ZYX")) == ("ZCYX", [3, 1, 1])
    np.testing.assert_array_equal(np.asarray(saved.array), session.result.data, strict=True)


def test_a_turned_nifti_keeps_its_affine(session, tmp_path):
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_euler("xz", [20, 50], degrees=True).as_matrix() * [-1, 1.5, 3]
    affine[:3, 3] = (10, -20, 30)
    volume = np.float32(noisy(scene((20, 24, 6))))
    nibabel.save(nibabel.Nifti1Image(volume, affine), tmp_path / "a.nii")
    (layer,) = session.viewer.open(tmp_path / "a.nii", plugin=PLUGIN)
    result = nv.add_denoised(session.viewer, layer, nv.TV(10))
    session.viewer.layers[-1].save(str(tmp_path / "b.nii"), plugin=PLUGIN)
    saved = nibabel.load(tmp_path / "b.nii")
    np.testing.assert_allclose(saved.affine, affine, atol=1e-5)
    np.testing.assert_array_equal(saved.get_fdata(), result.image.T)


def test_neither_the_input_nor_a_file_that_no_dialog_asked_about_is_replaced(session, stack):
    session.viewer.open(stack, plugin=PLUGIN)
    widget = session.open("Total variation")
    session.press(widget.run)
    stack.with_name("b.ome.tif").write_text("mine")
    before = contents(stack.parent)
    session.answer_dialogs(stack)
    session.press(widget.save_result)
    assert "never replaced" in session.errors.pop()
    questions = session.answer_questions(False)
    session.answer_dialogs(stack.with_name("b"))
    session.press(widget.save_result)
    assert questions == ["b.ome.tif exists. Replace it?"]
    assert contents(stack.parent) == before


def test_layers_that_are_not_one_image_are_refused(session, tmp_path):
    for shape in ((8, 8), (8, 9)):
        session.viewer.add_image(np.zeros(shape, "u1"))
    with pytest.raises(OSError, match="Select one of them"):
        session.viewer.layers.save(str(tmp_path / "a.ome.tif"), plugin=PLUGIN)
    assert not contents(tmp_path)
