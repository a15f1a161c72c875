"""Optics and a format's own metadata survive opening and saving, whichever channels are saved."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from files.makers import read
from files.ome_makers import STACK, valid_ome, write_rich_ome
from napari.layers import Image

from napari_variational._files.dataset import Dataset
from napari_variational._files.optics import Optics
from napari_variational._files.saving import save
from napari_variational._widgets.files.reader import read_layers
from napari_variational._widgets.files.writer import Export


@pytest.fixture(autouse=True)
def in_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def layers_of(name):
    return [Image(data, **options) for data, options, _ in read_layers(name)[0]]


def saved(layers, name):
    return Export.of(layers).write(Path(name), overwrite=False)


@pytest.mark.parametrize("chosen", [[0, 1], [1, 0], [1]])
def test_each_channel_keeps_its_optics_and_its_planes(chosen):
    write_rich_ome("in.ome.tif")
    layers, channels = layers_of("in.ome.tif"), sorted(chosen)
    losses = saved([layers[c] for c in chosen], "out.ome.tif")
    assert ["ROIs" in loss for loss in losses] == [True] * (len(chosen) == 1)
    found = [(its.na, its.emission) for its in read("out.ome.tif").optics]
    assert found == [(1.2, (0.51, 0.6)[c]) for c in channels]
    pixels = valid_ome("out.ome.tif").images[0].pixels
    assert [its.fluor for its in pixels.channels] == [("GFP", "RFP")[c] for c in channels]
    stamps = {(channels[its.the_c], its.the_z): its.delta_t for its in pixels.planes}
    assert stamps == {(c, z): 10 * c + z for c in channels for z in range(3)}
    np.testing.assert_array_equal(tifffile.imread("out.ome.tif"), STACK[channels].squeeze())


def test_layers_of_two_files_each_bring_their_own():
    optics = Optics(na=1.4, emission=0.5), Optics(na=1.4, emission=0.7)
    for n, its in enumerate(optics):
        save(f"{n}.ome.tif", Dataset(STACK[n], "ZYX", optics=(its,)))
    assert saved(layers_of("0.ome.tif") + layers_of("1.ome.tif"), "out.ome.tif") == []
    assert read("out.ome.tif").optics == optics


def test_one_channel_keeps_its_imagej_labels_and_range():
    stated = {"axes": "ZCYX", "Labels": list("abcdef"), "Ranges": (1.0, 20.0, 3.0, 40.0)}
    tifffile.imwrite("in.tif", STACK.swapaxes(0, 1), imagej=True, metadata=stated)
    assert saved(layers_of("in.tif")[1:], "out.tif") == []
    with tifffile.TiffFile("out.tif") as file:
        found = file.imagej_metadata
    assert (found["Labels"], found["min"], found["max"]) == (list("bdf"), 3, 40)


def test_one_channel_keeps_its_name_in_ome_zarr():
    save("in.zarr", Dataset(STACK, "CZYX", channel_names=("GFP", "RFP")))
    saved(layers_of("in.zarr")[1:], "out.zarr")
    assert [its["label"] for its in zarr.open("out.zarr").attrs["omero"]["channels"]] == ["RFP"]
