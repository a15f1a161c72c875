"""A run accounts for every file, for scripts as for the command."""

import os
from collections import Counter
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from files.makers import (
    MODEL,
    assert_holds,
    contents,
    denoise,
    expected,
    planes,
    read,
    write_plate,
)
from files.vendor_makers import write_czi, write_lsm, write_stk
from PIL import Image

import napari_variational as nv

STACK = planes((12, 12, 14))


@pytest.fixture(autouse=True)
def raw(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("raw")


def statuses(account):
    return {path.as_posix(): outcome.status for outcome in account for path in outcome.inputs}


def test_everything_in_a_folder_is_accounted_for(capsys):
    os.mkdir("elsewhere")
    for name in ("raw/a.tif", "raw/.hidden.tif", "elsewhere/far.tif"):
        tifffile.imwrite(name, STACK[0])
    write_czi("raw/a.czi", [(STACK[1], {})])
    write_lsm("raw/b.lsm", planes((1, 2, 3, 12, 14)), (1e-7,) * 3)
    write_stk("raw/c.stk", STACK[:5], 200, 600)
    nibabel.AnalyzeImage(STACK.astype(np.int16), np.eye(4)).to_filename("raw/d.hdr")
    for name in ("broken.tif", "notes.txt", "linker.map", "disk.img", "movie.avi"):
        Path("raw", name).write_text("words")
    for name, target in (("link", "../elsewhere"), ("loop", ".."), ("nowhere", "gone")):
        os.symlink(target, f"raw/{name}")
    wanted = {
        "done": "a.tif a.czi b.lsm c.stk d.hdr d.img link/far.tif",
        "failed": "broken.tif",
        "left out": ".hidden.tif notes.txt linker.map disk.img movie.avi loop nowhere",
    }
    wanted = {f"raw/{name}": status for status, names in wanted.items() for name in names.split()}
    account = nv.denoise_files("raw", "out", MODEL)
    assert statuses(account) == wanted
    assert all(outcome.message for outcome in account)
    outputs = [path.as_posix() for outcome in account for path in outcome.outputs]
    assert outputs == [
        f"out/{n}" for n in ("a_czi.tif", "a.tif", "b.tif", "c.tif", "d.nii", "link/far.tif")
    ]
    assert denoise("raw", "out") == 1  # The command knows the function's results as its own.
    said = capsys.readouterr()
    assert "6 skipped, 1 failed, 7 left out" in said.out
    assert all(str(Path(name)) in said.err for name, status in wanted.items() if status != "done")


def test_what_is_left_out_of_a_folder_fails_when_it_is_named():
    Path("raw/notes.txt").touch()
    assert statuses(nv.denoise_files(["raw/notes.txt"], "out")) == {"raw/notes.txt": "failed"}
    assert statuses(nv.denoise_files("raw", "out")) == {
        "raw": "failed",
        "raw/notes.txt": "left out",
    }


def test_the_function_takes_the_commands_options_and_returns_the_warnings():
    tifffile.imwrite("raw/a.tif", STACK)
    fractions = []
    options = {"format": "zarr", "residual": True, "max_iter": 2, "dtype": "float64"}
    (outcome,) = nv.denoise_files(Path("raw"), "out", MODEL, progress=fractions.append, **options)
    assert outcome.outputs == (Path("out/a.ome.zarr"), Path("out/a_residual.ome.zarr"))
    assert [("axes=" in w, "max_iter=2" in w) for w in outcome.warnings] == [(1, 0), (0, 1)]
    image, residual = (np.asarray(read(path).array) for path in outcome.outputs)
    np.testing.assert_allclose(image + residual, STACK, atol=1e-4)
    assert (image.dtype, fractions[-1], fractions) == (np.float64, 1, sorted(fractions))


def test_progress_can_cancel_the_whole_batch():
    def progress(fraction):
        if fraction >= 0.7:
            raise ValueError("enough")

    for name in "abc":
        tifffile.imwrite(f"raw/{name}.tif", STACK[0])
    with pytest.raises(ValueError, match="enough"):
        nv.denoise_files("raw", "out", MODEL, progress=progress)
    assert sorted(os.listdir("out")) == ["a.tif", "b.tif", "methods.txt"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"inputs": STACK}, "inputs must be a path"),
        ({"inputs": []}, "inputs is empty"),
        ({"output": None}, "output must be a path"),
        ({"output": "x.czi"}, "read only"),
        ({"model": "none"}, "model is 'none'"),
        ({"format": "gif"}, "format is 'gif'"),
        ({"overwrite": "no"}, "overwrite must be"),
        ({"axes": "QYX"}, "axes is 'QYX'"),
        ({"spacing": (1, -1)}, "spacing"),
        ({"progress": 1}, "progress must be"),
    ],
)
def test_a_bad_argument_raises_before_anything_is_written(arguments, words):
    tifffile.imwrite("raw/a.tif", STACK[0])
    with pytest.raises((ValueError, TypeError), match=words):
        nv.denoise_files(**{"inputs": "raw", "output": "out"} | arguments)
    assert os.listdir() == ["raw"]


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("part", ["", "A/1", "A/2/1"])
def test_each_field_of_a_plate_or_a_well_is_denoised(version, part):
    fields = write_plate("plate.zarr", version)
    assert denoise(f"plate.zarr/{part}", "out", "--format", "tiff") == 0
    wanted = {
        f"plate_{k.replace('/', '_')}.tif": v for k, v in fields.items() if k.startswith(part)
    }
    assert sorted(os.listdir("out")) == ["methods.txt", *wanted]
    for name, array in wanted.items():
        np.testing.assert_array_equal(tifffile.imread(f"out/{name}"), expected(array, "YX"))


def write_planes(pattern="s_{}.tif"):
    for z, plane in enumerate(STACK, 1):
        Image.fromarray(plane).save(f"raw/{pattern.format(z)}")


@pytest.mark.parametrize(
    ("pattern", "output", "result"),
    [("s_{}.tif", "volume.tif", "volume.tif"), ("x40_{:03}.png", "out", "out/raw.tif")],
)
def test_numbered_planes_are_one_volume(pattern, output, result):
    write_planes(pattern)
    Path("raw/notes.txt").touch()
    assert denoise("raw", output, "--axes", "ZYX") == 0
    assert_holds(read(result), expected(STACK, "ZYX"), "ZYX")


def test_two_numbers_that_vary_are_two_axes():
    array = STACK.reshape(3, 4, 12, 14)
    for t, z in np.ndindex(3, 4):
        tifffile.imwrite(f"raw/t{5 * t}_z{z}.tif", array[t, z])
    assert denoise("raw", "out.tif", "--axes", "TZYX") == 0
    assert_holds(read("out.tif"), expected(array, "TZYX"), "TZYX")


def test_numbered_images_stay_apart_unless_the_axes_ask_for_a_stack(capsys):
    write_planes()
    assert denoise("raw", "volume.tif") == 2
    assert "--axes ZYX" in capsys.readouterr().err
    assert len(nv.denoise_files("raw", "out", MODEL, axes="YX")) == 12


@pytest.mark.parametrize(
    ("damage", "output", "words"),
    [
        (lambda: os.remove("raw/s_7.tif"), "volume.tif", "s_7.tif is missing"),
        (lambda: tifffile.imwrite("raw/s_7.tif", STACK[0, :5]), "volume.tif", "s_7.tif is not"),
        (lambda: tifffile.imwrite("raw/s_07.tif", STACK[0]), "volume.tif", "same number"),
        (lambda: None, "raw/s_12.tif", "would change the input"),
    ],
)
def test_a_faulty_sequence_is_refused(damage, output, words, capsys):
    write_planes()
    damage()
    before = contents()
    assert denoise("raw", output, "--axes", "ZYX", "--overwrite") == 1
    assert words in capsys.readouterr().err
    assert contents() == before


def test_the_work_for_each_file_does_not_grow_with_their_number(monkeypatch):
    calls = Counter()

    def counting(name, real):
        def counted(path, *arguments, **more):
            is_draft = isinstance(path, int) or str(path).endswith(".partial")
            calls[f"{name} of a draft" if is_draft else name] += 1
            return real(path, *arguments, **more)

        return counted

    def work(count):
        os.mkdir(f"raw/{count}")
        for n in range(count):
            tifffile.imwrite(f"raw/{count}/{n}.tif", STACK[0])
        calls.clear()
        for status in ("done", "skipped"):
            account = nv.denoise_files(f"raw/{count}", f"out{count}", MODEL)
            assert [outcome.status for outcome in account] == [status] * count
        return calls.copy()

    work(1)  # Imports look at files too.
    for name in ("stat", "lstat", "scandir", "listdir"):
        monkeypatch.setattr(os, name, counting(name, getattr(os, name)))
    few, many = work(5), work(40)
    assert many.total() <= 8 * few.total()
    assert many["scandir"] + many["listdir"] <= 10
