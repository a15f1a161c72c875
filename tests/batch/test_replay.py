"""A recipe repeats its run on its own file. On another, what wins over it is named."""

import itertools
import json
import shutil
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from files.makers import MODEL, pixels, read

import napari_variational as nv
from napari_variational._cli.main import main

SHAPES = {"ZYX": (5, 20, 22), "TYX": (5, 20, 22), "TZYX": (3, 4, 12, 14), "ZCYX": (4, 2, 12, 14)}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, array, axes, depth=None):
    """An ImageJ stack, calibrated if it has a ``depth`` in pixels of 0.5 µm."""
    steps = {"spacing": depth / 2, "unit": "um"} if depth else {}
    resolution = (2, 2) if depth else None
    tifffile.imwrite(
        name, array, imagej=True, resolution=resolution, metadata={"axes": axes} | steps
    )


def write_dyes(name, dyes):
    """Each dye has the same pixels in every file."""
    stack = np.stack([pixels((20, 22)) + ord(dye[0]) for dye in dyes])
    metadata = {"axes": "CYX", "Channel": {"Name": list(dyes)}}
    tifffile.imwrite(name, stack, photometric="minisblack", metadata=metadata)
    return stack


@pytest.mark.parametrize(
    ("dyes", "weights", "words"),
    [
        (("RFP", "DAPI", "GFP"), (3, 1, 2), ""),
        (("RFP", "DAPI"), (3, 1), ""),
        (("DAPI", "Cy3", "Cy5"), (1, 2, 3), "matched by position"),
        (("GFP", "Cy3", "Cy5"), (), "Save a recipe from an image that has these channels"),
    ],
)
def test_channels_are_matched_by_name(dyes, weights, words):
    models, names = (nv.TV(1), nv.TV(2), nv.TV(3)), ("DAPI", "GFP", "RFP")
    recipe = nv.Recipe(models, (None,) * 3, axes="CYX", spacing=(1, 1), channel_names=names)
    stack = write_dyes("a.ome.tif", dyes)
    (outcome,) = nv.denoise_files("a.ome.tif", "b.ome.tif", nv.Recipe.from_json(recipe.to_json()))
    assert outcome.status == ("done" if weights else "failed")
    said = "".join([outcome.message, *outcome.warnings])
    assert words in said if words else "recipe" not in said
    if weights:
        expected = [nv.denoise(it, nv.TV(w)).image for it, w in zip(stack, weights, strict=True)]
        np.testing.assert_array_equal(read("b.ome.tif").array, expected)
        assert nv.Recipe.load("b.ome.tif").channel_names == dyes


def test_a_result_among_the_inputs_is_flagged():
    Path("raw").mkdir()
    write_dyes("raw/a.ome.tif", ("DAPI", "GFP"))
    nv.denoise_files("raw/a.ome.tif", "raw/b.ome.tif", MODEL)
    raw, result = nv.denoise_files("raw", "out", MODEL)
    assert raw.warnings == ()
    assert "itself a result" in result.warnings[0]


def by_function(source, output, recipe, capsys):
    (outcome,) = nv.denoise_files(source, output, nv.Recipe.load(recipe))
    assert outcome.status == "done", outcome
    return "\n".join(outcome.warnings)


def by_command(source, output, recipe, capsys):
    assert main(["denoise", source, "-o", output, "--recipe", recipe, "--quiet"]) == 0
    return capsys.readouterr().err


def random_overrides(rng, own):
    lead = ["".join(its) for its in itertools.permutations("TZC", len(own) - 2)]
    axes = str(rng.choice(lead)) + "YX" if rng.random() < 0.7 else None
    letters = axes or own
    shared = [letter for letter in "TC" if letter in letters and rng.random() < 0.6]
    count = sum(letter in "ZYX" for letter in letters)
    spacing = rng.choice([0.5, 0.7, 1.5], count).tolist() if rng.random() < 0.6 else None
    return {"axes": axes, "across": "".join(shared) or None, "spacing": spacing}


@pytest.mark.parametrize("seed", range(16))
def test_a_recipe_repeats_any_overrides_and_names_what_wins_elsewhere(seed, capsys):
    rng = np.random.default_rng(seed)
    own = str(rng.choice(list(SHAPES)))
    depth, array = rng.choice([0, 3]), pixels(SHAPES[own])
    write("own.tif", array, own, depth)
    write("other.tif", array + 1, own, depth)
    asked = random_overrides(rng, own)
    (first,) = nv.denoise_files(
        "own.tif", "first.tif", "auto" if asked["across"] else MODEL, **asked
    )
    assert first.status == "done", first
    recipe = nv.Recipe.load("first.tif")
    recipe.save("saved.json")
    replay, stored = (by_function, by_command)[seed % 2], ("first.tif", "saved.json")[seed // 2 % 2]

    shutil.copy("own.tif", "moved.tif")
    assert "recipe" not in replay("moved.tif", "again.tif", stored, capsys)
    assert nv.Recipe.load("again.tif") == recipe
    assert read("again.tif").axes == read("first.tif").axes
    np.testing.assert_array_equal(tifffile.imread("again.tif"), tifffile.imread("first.tif"))

    if len(recipe.models) not in (1, read("own.tif").size("C")):
        (outcome,) = nv.denoise_files("other.tif", "elsewhere.tif", recipe)
        assert (outcome.status, "own labels" in outcome.warnings[0]) == ("failed", True)
        return
    said = replay("other.tif", "elsewhere.tif", stored, capsys)
    used = nv.Recipe.load("elsewhere.tif")
    assert used.axes == own
    assert ("own labels" in said) == (recipe.axes != own)
    assert ("left out" in said) == (recipe.across != used.across)
    if recipe.axes == own:
        assert ("own calibration" in said) == (recipe.spacing != used.spacing)


def test_a_replay_of_a_replay_still_repeats_and_a_rerun_is_skipped():
    write("in.tif", pixels(SHAPES["ZYX"]), "ZYX", 3)
    nv.denoise_files("in.tif", "0.tif", MODEL, spacing=(6, 1, 1))
    for old, new, status in [(0, 1, "done"), (1, 2, "done"), (1, 2, "skipped")]:
        (outcome,) = nv.denoise_files("in.tif", f"{new}.tif", nv.Recipe.load(f"{old}.tif"))
        assert outcome.status == status
    assert nv.Recipe.load("2.tif").spacing == (6, 1, 1)
    assert read("2.tif").steps["Z"] == 1.5


def test_what_is_given_now_comes_before_what_was_overridden_then():
    write("in.tif", pixels(SHAPES["ZYX"]), "ZYX", 3)
    nv.denoise_files("in.tif", "first.tif", MODEL, axes="TYX")
    nv.denoise_files("in.tif", "out.tif", nv.Recipe.load("first.tif"), axes="ZYX")
    assert nv.Recipe.load("out.tif").spacing == (3, 1, 1)


@pytest.mark.parametrize(
    ("asked", "flags"),
    [({"axes": "TYX"}, "--axes TYX"), ({"spacing": (6, 1, 1)}, "--spacing 6,1,1")],
)
def test_a_recipe_that_knows_no_file_names_the_option_that_repeats_it(asked, flags, capsys):
    write("in.tif", pixels(SHAPES["ZYX"]), "ZYX", 3)
    result = nv.denoise(tifffile.imread("in.tif"), MODEL, **asked)
    result.recipe.save("r.json")
    assert f"won. To use the recipe's, pass {flags}." in by_command(
        "in.tif", "a.tif", "r.json", capsys
    )
    assert main(["denoise", "in.tif", "-o", "b.tif", "--recipe", "r.json", *flags.split()]) == 0
    assert "won" not in capsys.readouterr().err
    np.testing.assert_array_equal(tifffile.imread("b.tif"), result.image)


def test_a_spacing_is_repeated_on_a_file_that_runs_from_x_to_z():
    nibabel.Nifti1Image(pixels((14, 12, 5)), np.diag([1, 1, 2, 1])).to_filename("in.nii")
    nv.denoise_files("in.nii", "first.nii", MODEL, spacing=(6, 2, 1))
    nv.denoise_files("in.nii", "again.nii", nv.Recipe.load("first.nii"))
    assert nv.Recipe.load("again.nii").spacing == (1, 2, 6)


def test_planes_are_stacked_again_by_the_recipe_of_their_stack_alone():
    for name, offset in (("own", 0), ("other", 1)):
        Path(name).mkdir()
        for z, plane in enumerate(pixels(SHAPES["ZYX"])):
            tifffile.imwrite(f"{name}/p{z}.tif", plane + offset)
    nv.denoise_files("own", "first.tif", MODEL, axes="ZYX")
    nv.denoise_files("own", "again.tif", nv.Recipe.load("first.tif"))
    np.testing.assert_array_equal(tifffile.imread("again.tif"), tifffile.imread("first.tif"))
    account = nv.denoise_files("other", "out", nv.Recipe.load("first.tif"))
    assert ["own labels, YX, won" in its.warnings[0] for its in account] == [True] * 5


def test_the_file_of_a_recipe_is_kept_in_an_entry_that_released_versions_read():
    write("in.tif", pixels(SHAPES["ZYX"]), "ZYX")
    nv.denoise_files("in.tif", "out.tif", MODEL)
    recipe = nv.Recipe.load("out.tif")
    document, derived = (json.loads(its.to_json()) for its in (recipe, replace(recipe, tol=0.1)))
    assert document["version"] == 4
    assert document.keys() - derived.keys() == {"run"}
