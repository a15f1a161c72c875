"""A result goes back in its source's format, and in its source's colours."""

from pathlib import Path

import mrcfile
import numpy as np
import pytest
import SimpleITK as sitk
from files.makers import contents, planes, read
from files.scan_makers import write_bids, write_dwi_nrrd
from files.test_writing_scans import COLUMN, HOUNSFIELD, NORMAL, assert_placed, itk, write_ct
from napari.components import ViewerModel

import napari_variational as nv
from napari_variational._files.colours import with_colours, with_tables
from napari_variational._files.dataset import Dataset
from napari_variational._files.saving import save
from napari_variational._widgets.files.reader import read_layers
from napari_variational._widgets.files.writer import Export

PLUGIN = "napari-variational"


@pytest.fixture(autouse=True)
def in_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run_and_save(session, source, name, kind="", plugin=PLUGIN):
    layers = session.viewer.open(source, plugin=plugin)
    widget = session.open("Total variation")
    session.press(widget.run)
    session.answer_dialogs(name, kind)
    session.press(widget.save_result)
    return layers


def test_save_result_writes_a_dicom_series(session):
    write_ct()
    run_and_save(session, "scan", "clean", "DICOM series, as a folder (*.dicom)")
    assert_placed(itk("clean.dicom"))
    result = session.viewer.layers[-1]
    np.testing.assert_allclose(sitk.GetArrayFromImage(itk("clean.dicom")), result.data, atol=0.06)
    assert nv.Recipe.load("clean.dicom") == result.metadata["recipe"]


@pytest.mark.parametrize("name", ["out.dicom", "out.nrrd", "out.mrc"])
def test_naparis_own_save_writes_them_too(name):
    along = NORMAL + 0.3 * COLUMN
    write_ct(along=along)
    viewer = ViewerModel()
    viewer.open("scan", plugin=PLUGIN)
    viewer.layers.save(name, plugin=PLUGIN)
    np.testing.assert_array_equal(read(name).array, HOUNSFIELD)
    if name != "out.mrc":
        np.testing.assert_allclose(read(name).affine, read("scan").affine, atol=1e-6)


@pytest.mark.parametrize("degrees", [0, 30])
def test_gradients_stay_with_the_anatomy(degrees, tmp_path):
    write_bids("in")
    (layer,) = ViewerModel().open("in.nii.gz", plugin=PLUGIN)
    layer.rotate = degrees
    Export.of([layer]).write(tmp_path / "out.nii", overwrite=False)
    np.testing.assert_allclose(np.loadtxt("out.bvec"), np.loadtxt("in.bvec"), atol=1e-6)


def test_a_layer_from_a_nrrd_keeps_its_header(tmp_path):
    write_dwi_nrrd("in.nrrd", is_list_first=True)
    (layer,) = ViewerModel().open("in.nrrd", plugin=PLUGIN)
    assert Export.of([layer]).write(tmp_path / "out.nrrd", overwrite=False) == []
    assert read("out.nrrd").template.header.kinds == ["list", "space", "space", "space"]
    np.testing.assert_array_equal(read("out.nrrd").array, read("in.nrrd").array)


def test_dicom_takes_no_moved_layer_and_replaces_no_source(tmp_path):
    write_ct()
    save("first.dicom", read("scan"))
    before = contents()
    (layer,) = ViewerModel().open("first.dicom/00001.dcm", plugin=PLUGIN)
    with pytest.raises(FileExistsError, match="came from"):
        Export.of([layer]).write(tmp_path / "first.dicom", overwrite=True)
    layer.translate += 5
    with pytest.raises(ValueError, match="was moved"):
        Export.of([layer]).write(tmp_path / "moved.dicom", overwrite=False)
    assert contents() == before


def test_channel_colours_reach_the_layers_and_the_saved_result(session):
    colours = ((0, 255, 255), (255, 128, 0))
    save("in.ome.tif", with_colours(Dataset(planes((2, 24, 28)), "CYX"), colours))
    layers = run_and_save(session, "in.ome.tif", "out.ome.zarr")
    shown = [np.rint(255 * layer.colormap.colors[-1, :3]) for layer in layers]
    np.testing.assert_array_equal(shown, colours)
    assert read("out.ome.zarr").channel_colours == colours
    layers[1].colormap = "red"
    Export.of(layers[1:]).write(Path("one.ome.tif"), overwrite=False)
    assert read("one.ome.tif").channel_colours == ((255, 0, 0),)


def test_a_colour_table_reaches_the_layer_and_the_saved_result():
    table = np.uint8(np.c_[255 - np.arange(256), np.arange(256) // 2, np.full(256, 40)])
    save("in.tif", with_tables(Dataset(planes((24, 28), np.uint8), "YX"), [table]))
    ((data, options, _),), _ = read_layers("in.tif")
    layer = ViewerModel().add_image(data, **options)
    np.testing.assert_allclose(layer.colormap.colors[:, :3], table / 255, atol=1e-6)
    Export.of([layer]).write(Path("shown.tif"), overwrite=False)
    np.testing.assert_array_equal(read("shown.tif").colour_tables, [table])


def test_a_colour_that_naparis_own_reader_does_not_show_is_still_saved(session):
    save("in.ome.tif", with_colours(Dataset(planes((24, 28)), "YX"), ["00FFFF"]))
    run_and_save(session, "in.ome.tif", "out.ome.tif", plugin="napari")
    assert read("out.ome.tif").channel_colours == ((0, 255, 255),)


def test_save_result_offers_a_map_its_own_format_and_header(session):
    with mrcfile.new("in.mrc", planes((4, 24, 28))) as file:
        file.voxel_size, file.header.nxstart = 1.1, -4
    run_and_save(session, "in.mrc", "out")
    with mrcfile.open("out.mrc") as file:
        assert (file.header.nxstart, file.data.dtype) == (-4, np.float32)


def test_denoise_folder_writes_dicom(session, tmp_path):
    write_ct()
    widget = session.open("Denoise folder")
    widget.input.value, widget.output.value = tmp_path / "scan", tmp_path / "out"
    widget.format.value = "dicom"
    session.press(widget.run)
    assert_placed(itk("out/scan.dicom"))
