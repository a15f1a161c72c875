"""Planes, positions and rows end up where their names and headers say."""

import struct
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import tifffile
from files.makers import denoise, expected, planes, read
from files.ome_makers import copy, valid_ome
from files.vendor_makers import write_dv

from napari_variational._files import tiff
from napari_variational._files.dataset import Dataset
from napari_variational._files.opening import open_path
from napari_variational._files.saving import save

MOVIE = planes((2, 3, 12, 14))


def write_planes(names, array):
    Path("in").mkdir()
    for name, plane in zip(names, array, strict=True):
        tifffile.imwrite(f"in/{name}.tif", plane)


@pytest.mark.parametrize("pattern", ["s_z{z}_t{t}", "s_t{t}_z{z}", "s_{z}_time{t}"])
@pytest.mark.parametrize("axes", ["TZYX", "ZTYX"])
def test_the_names_say_which_number_is_which_axis(pattern, axes):
    write_planes([pattern.format(t=t, z=z) for t, z in np.ndindex(2, 3)], MOVIE.reshape(6, 12, 14))
    assert denoise("in", "out.tif", "--axes", axes) == 0
    np.testing.assert_allclose(tifffile.imread("out.tif"), expected(MOVIE, "TZYX"), atol=1e-3)


@pytest.mark.parametrize(
    ("names", "is_doubtful"),
    [
        ("z_-4 z_-3 z_-2 z_-1", False),
        ("z-2 z-1 z0 z1", False),
        ("z-0 z-1 z-2 z-3", False),
        ("z-01 z-02 z-03 z-04", False),
        ("cell-1 cell-2 cell-3 cell-4", False),
        ("z-1 z-2 z-3 z-4", True),
    ],
)
def test_a_hyphen_is_a_sign_only_where_it_must_be(names, is_doubtful):
    stack = planes((4, 12, 14))
    write_planes(names.split(), stack)
    np.testing.assert_array_equal(read("in").array, stack)
    assert ["reversed" in remark for remark in read("in").remarks] == [True] * is_doubtful


def test_a_plane_of_over_4_gib_is_a_bigtiff():
    like = Dataset(np.broadcast_to(np.float32(0), (33000, 33000)), "YX")
    with tiff.create(Path("out.tif"), like, like.array.dtype, "", None) as target:  # Sparse.
        target[slice(32999, 33000), slice(32998, 33000)] = np.array([[1, 2]])
    with tifffile.TiffFile("out.tif") as file:
        assert (file.is_bigtiff, file.series[0].shape) == (True, like.shape)
    assert read("out.tif").array[-1, -3:].tolist() == [0, 1, 2]
    Path("out.tif").unlink()


def test_a_character_that_xml_lacks_is_replaced():
    save("out.ome.tif", Dataset(MOVIE[:, 0], "CYX", channel_names=("a\x01b", "<µ&>")))
    names = [channel.name for channel in valid_ome("out.ome.tif").images[0].pixels.channels]
    assert names == ["a\ufffdb", "<µ&>"]


def write_stacks(stacks, stage_x, *fields):
    """``stacks`` is (N, Z, Y, X). Each field is an offset, a format and a value in the header."""
    write_dv("in.dv", stacks[None])
    content = bytearray(Path("in.dv").read_bytes())
    for section, x in enumerate(np.repeat(stage_x, stacks.shape[1])):
        struct.pack_into("<f", content, 1024 + 160 * section + 4 * (8 + 2), x)
    for offset, form, value in fields:
        struct.pack_into(form, content, offset, value)
    Path("in.dv").write_bytes(content)


PLACES = planes((2, 3, 4, 12, 14))


def assert_two_places(interval):
    found = open_path("in.dv")
    np.testing.assert_array_equal([its.array for its in found], PLACES)
    assert [(its.axes, its.origin["X"]) for its in found] == [("TZYX", 100), ("TZYX", 900)]
    assert found[1].steps["T"] == interval


def test_deltavision_positions_among_the_time_points():
    write_stacks(PLACES.swapaxes(0, 1).reshape(6, 4, 12, 14), [100, 900, 100.1, 900, 100, 899.9])
    assert_two_places(5)


@pytest.mark.parametrize(("sequence", "order", "interval"), [(0, (0, 1), 2.5), (4, (1, 0), 5)])
def test_deltavision_panels(sequence, order, interval):
    stacks = PLACES.transpose(*order, 2, 3, 4).reshape(6, 4, 12, 14)
    stage = np.repeat([[100], [900]], 3, axis=1).transpose(order).ravel()
    fields = (160, "<h", 100), (880, "<i", 2), (180, "<h", 3), (182, "<h", sequence)
    write_stacks(stacks, stage, *fields)
    assert_two_places(interval)


@pytest.mark.parametrize(
    ("stage_x", "remarks"),
    [([100] * 6, 0), (100 + np.arange(6) / 2, 0), ([100] * 4 + [900] * 2, 1)],
)
def test_a_deltavision_time_lapse_stays_whole(stage_x, remarks):
    write_stacks(PLACES.reshape(6, 4, 12, 14), stage_x)
    assert (read("in.dv").shape, len(read("in.dv").remarks)) == ((6, 4, 12, 14), remarks)


@pytest.mark.parametrize("name", ["in.dv", "in.mrc"])
def test_rows_that_run_up_keep_their_order_with_a_warning(name):
    write_dv("in.dv", MOVIE[:1, None])
    mrcfile.write("in.mrc", MOVIE[0])
    assert "upside down" in copy(name, "out.tif")[0]
    np.testing.assert_array_equal(tifffile.imread("out.tif"), MOVIE[0])
    assert not any("upside down" in loss for loss in copy(name, "out.mrc"))
    np.testing.assert_array_equal(mrcfile.read("out.mrc"), MOVIE[0])
