"""A noise map follows its labels, and a residual always belongs to the result beside it."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from files.makers import contents, pixels

import napari_variational as nv

STACK = pixels((3, 3, 24, 24), np.float32)
SIGMAS = np.float32([2, 10, 40])[:, None, None] * np.ones((24, 24), np.float32)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("in.tif", STACK, imagej=True, metadata={"axes": "ZCYX"})


def with_map(labels, **options):
    tifffile.imwrite("map.tif", SIGMAS, imagej=True, metadata={"axes": labels})
    (outcome,) = nv.denoise_files("in.tif", "out.tif", "tv", noise_map="map.tif", **options)
    return outcome


@pytest.mark.parametrize(
    ("labels", "axes", "spread"),
    [
        ("CYX", None, SIGMAS[None]),
        ("ZYX", None, SIGMAS[:, None]),
        ("ZYX", "TCYX", SIGMAS[:, None]),
        ("TYX", "TCYX", SIGMAS[:, None]),
    ],
)
def test_a_noise_map_is_applied_along_the_axes_that_it_names(labels, axes, spread):
    with_map(labels, axes=axes)
    whole = np.broadcast_to(spread, STACK.shape)
    wanted = nv.denoise(STACK, "tv", axes=axes or "ZCYX", noise_map=whole).image
    np.testing.assert_allclose(tifffile.imread("out.tif"), wanted, atol=1e-3)


def test_a_noise_map_with_an_axis_that_the_image_lacks_gets_a_warning():
    assert any("matched by its shape" in words for words in with_map("TYX").warnings)


def test_a_noise_map_with_other_labels_is_another_run():
    assert [with_map(labels).status for labels in ("CYX", "ZYX")] == ["done", "failed"]


def run(weight, output="out.tif", source="in.tif", **options):
    (outcome,) = nv.denoise_files(source, output, nv.TV(weight), **options)
    assert outcome.status == "done", outcome
    return [words for words in outcome.warnings if "earlier run" in words]


@pytest.mark.parametrize("ending", [".tif", ".ome.zarr", ".nii.gz"])
def test_overwriting_a_result_removes_its_residual_and_says_so(ending):
    run(5, f"out{ending}", residual=True)
    (said,) = run(15, f"out{ending}", overwrite=True)
    assert f"out_residual{ending} was the residual of an earlier run, and is removed" in said
    assert not list(Path().glob("*residual*"))


def test_so_does_overwriting_it_from_another_input():
    tifffile.imwrite("other.tif", STACK[0, 0])
    run(5, residual=True)
    assert run(5, source="other.tif", overwrite=True)
    assert not Path("out_residual.tif").exists()


def test_a_residual_that_is_still_true_stays():
    run(5, residual=True)
    assert not run(5, overwrite=True)
    total = tifffile.imread("out.tif") + tifffile.imread("out_residual.tif")
    np.testing.assert_allclose(total, STACK, atol=1e-3)


def test_without_overwrite_an_outdated_residual_is_only_named():
    run(5, residual=True)
    Path("out.tif").unlink()
    assert "not of this result" in run(15)[0]
    assert Path("out_residual.tif").exists()


def test_a_residual_that_is_the_input_or_another_file_of_that_name_stays():
    run(5, residual=True)
    tifffile.imwrite("mine_residual.tif", STACK[0, 0])
    before = contents()
    run(15, source="out_residual.tif", overwrite=True)
    assert not run(15, "mine.tif", overwrite=True)
    for path in map(Path, ("out_residual.tif", "mine_residual.tif")):
        assert path.read_bytes() == before[path]
