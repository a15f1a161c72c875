"""An error is put down to whoever caused it, and each interface spells its options."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from files.makers import MODEL, denoise, pixels

import napari_variational as nv
from napari_variational._files import dataset
from napari_variational._tiling import tasks
from napari_variational._widgets.spelling import for_widgets


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("in.tif", pixels((24, 24)))


def failure(source="in.tif", output="out.tif", model=MODEL, **options):
    (outcome,) = nv.denoise_files(source, output, model, **options)
    assert outcome.status == "failed"
    return outcome.message


@pytest.mark.parametrize(
    "bug",
    [
        lambda *_: np.zeros(2) + np.zeros(3),
        lambda *_: {}["A sentence."],
        lambda *_: int("Not a number."),
        lambda *_: nv.Noise("gaussian", np.nan),
    ],
)
def test_a_bug_is_not_blamed_on_the_file(bug, monkeypatch):
    monkeypatch.setattr(tasks, "_solve_alone", bug)
    message = failure()
    assert (message.kind, message.place) == ("bug", Path("in.tif"))
    assert "damaged" not in message


@pytest.mark.parametrize("error", [ValueError("A sentence."), OSError("truncated"), KeyError(1)])
def test_a_librarys_error_on_opening_is_put_down_to_damage(error, monkeypatch):
    def refuse(*_, **__):
        raise error

    monkeypatch.setattr(tifffile.TiffFile, "__init__", refuse)
    message = failure()
    assert (message.kind, "damaged" in message.remedy[0]) == ("file", True)


def test_so_is_its_error_on_reading_in_mid_run(monkeypatch):
    monkeypatch.setattr(dataset, "READ_AT_ONCE", 0)
    zarr.create_array("in.zarr", data=pixels((64, 64)), chunks=(32, 32))
    Path("in.zarr/c/1/1").write_bytes(b"no chunk")
    message = failure("in.zarr")
    assert (message.kind, "damaged" in message) == ("file", True)


def test_a_refusal_has_its_kind_its_place_and_a_remedy():
    tifffile.imwrite("void.tif", np.full((8, 8), np.nan, np.float32))
    tifffile.imwrite("stack.tif", pixels((5, 24, 24)))
    Path("short.tif").write_bytes(Path("in.tif").read_bytes()[:-100])
    refusals = {
        ("argument", "axes"): failure(axes="ZYX"),
        ("argument", "image"): failure("void.tif"),
        ("image", Path("in.tif")): failure(memory=100),
        ("file", Path("short.tif")): failure("short.tif"),
        ("format", Path("stack.tif")): failure("stack.tif", "out.png"),
        ("output", Path("void.tif")): failure(output="void.tif"),
    }
    for wanted, message in pickle.loads(pickle.dumps(refusals)).items():
        assert (message.kind, message.place) == wanted
        assert message.remedy
        assert "Error" not in message


def test_each_interface_spells_an_option_in_its_own_way_and_leaves_names_alone(capsys):
    name = "weight_map with --dtype uint8.tif"
    tifffile.imwrite(name, pixels((8, 8)))
    message = failure(output=name)
    assert denoise("in.tif", name) == 1
    spellings = {
        "pass overwrite=True": message,
        "pass --overwrite": capsys.readouterr().err,
        "tick “replace existing results”": for_widgets(message),
    }
    for spelling, said in spellings.items():
        assert f"{name} exists" in said
        assert f"Choose another output, or {spelling}." in said


def test_the_command_names_a_bad_argument_by_its_flag(capsys):
    assert denoise("in.tif", "out.tif", "--max-iter", "0") == 2
    assert capsys.readouterr().err == "error: --max-iter is 0. Give 1 or more.\n"
