import base64
import json
import zlib
from pathlib import Path

import numpy as np
import pytest
from scenes import NAMES, noisy, photons, scene, with_weights

import napari_variational as nv
from napari_variational._run import sampling

IMAGE = np.stack([noisy(scene((64, 64)), blur=0.7), photons(scene((64, 64)) / 9, 3, 100)])


@pytest.fixture(scope="module")
def result():
    return nv.denoise(IMAGE, axes="CYX", spacing=(2, 1))


def test_a_saved_recipe_replays_with_nothing_estimated(result, tmp_path, monkeypatch):
    result.recipe.save(tmp_path / "cells.json")
    monkeypatch.setattr(sampling, "draw", None)
    replayed = nv.denoise(IMAGE, nv.Recipe.load(tmp_path / "cells.json"))
    np.testing.assert_array_equal(replayed.image, result.image)
    assert replayed.recipe == result.recipe


def holds(document, part):
    """Whether every entry of ``part`` is in the document, which may have more."""
    if isinstance(part, dict):
        return all(holds(document[key], value) for key, value in part.items())
    if isinstance(part, list):
        return len(document) == len(part) and all(map(holds, document, part))
    return document == part


def test_format_version_1_opens_whole():
    """The file has every model and every field. It must never be edited or regenerated."""
    path = Path(__file__).with_name("recipe_version_1.json")
    stored, read = json.loads(path.read_text()), json.loads(nv.Recipe.load(path).to_json())
    assert {channel["model"]["name"] for channel in stored["channels"]} <= set(NAMES)
    assert (read.pop("version"), read.pop("package_version")) == (4, "0.1.0")
    assert holds(read, {key: value for key, value in stored.items() if key != "version"})


@pytest.mark.parametrize("version", [2, 3, 4])
def test_later_format_versions_open_whole(version):
    """Each file has all that its version added. It must never be edited or regenerated."""
    path = Path(__file__).with_name(f"recipe_version_{version}.json")
    stored = json.loads(path.read_text())
    assert stored.pop("version") == version
    read = json.loads(nv.Recipe.load(path).to_json())
    for channel in (*stored["channels"], *read["channels"]):
        if blur := channel.get("blur"):  # Another zlib may deflate them in another way.
            blur["values"] = zlib.decompress(base64.b64decode(blur["values"]))
    assert holds(read, stored)


@pytest.mark.parametrize("seed", range(30))
def test_random_recipes_survive_json(seed):
    rng = np.random.default_rng(seed)
    models = tuple(with_weights(name, 10 ** rng.uniform(-9, 9)) for name in rng.choice(NAMES, 3))
    noise = nv.Noise(
        "impulse",
        rng.random(),
        gain=rng.random(),
        offset=rng.normal(),
        correlation=[rng.random(3), []],
        impulse_values=rng.normal(size=2),
    )
    recipe = nv.Recipe(
        models, (noise,) * 3, axes="CYX", spacing=rng.uniform(0.1, 9, 2), tol=rng.random()
    )
    assert nv.Recipe.from_json(recipe.to_json()) == recipe


@pytest.mark.parametrize("seed", range(10))
def test_damage_is_either_harmless_or_a_clear_error(result, seed):
    rng, text, refused = np.random.default_rng(seed), result.recipe.to_json(), 0
    for _ in range(60):
        at = rng.integers(len(text))
        damaged = (
            text[:at]
            + rng.choice(["", "x", '"', "[", "-", "null", "1e999", "}"])
            + text[at + rng.integers(1, 30) :]
        )
        try:
            recipe = nv.Recipe.from_json(damaged)
        except ValueError as error:
            refused += "The recipe cannot be read" in str(error)
        else:
            assert nv.Recipe.from_json(recipe.to_json()) == recipe
    assert refused > 30


@pytest.mark.parametrize("junk", [None, True, -1, "x", [], [None], {}, {"a": 1}, 10**400])
def test_any_entry_of_the_wrong_kind_is_refused_or_read(result, junk):
    document, refused = json.loads(result.recipe.to_json()), 0
    channel = document["channels"][1]
    for block in (document, channel, channel["model"], channel["noise"]):
        for key, value in block.items():
            block[key] = junk
            try:
                nv.Recipe.from_json(json.dumps(document))
            except ValueError:
                refused += 1
            block[key] = value
    assert refused > 12


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_from_a_windows_editor_opens(result, tmp_path, encoding):
    (tmp_path / "r.json").write_text(result.recipe.to_json(), encoding, newline="\r\n")
    assert nv.Recipe.load(tmp_path / "r.json") == result.recipe


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"version": 4', '"version": 5', "newer.*Upgrade"),
        ('"second_weight"', '"second_wieght"', "unknown entry .second_wieght"),
        ('"hybrid"', '"magic"', "'magic'"),
        ('"tol"', '"max_iter"', "given twice"),
        ('"format"', '"type"', "Choose a file saved as a recipe"),
        ('"axes":', '"axes"', "line 4"),
    ],
)
def test_errors_name_the_file_and_the_fault(result, tmp_path, old, new, words):
    (tmp_path / "r.json").write_text(result.recipe.to_json().replace(old, new))
    with pytest.raises(ValueError, match=f"r.json.*{words}"):
        nv.Recipe.load(tmp_path / "r.json")


def test_saving_does_not_silently_replace_another_file(result, tmp_path):
    path = tmp_path / "r.json"
    path.write_text("notes")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        result.recipe.save(path)
    assert path.read_text() == "notes"
    result.recipe.save(path, overwrite=True)
    assert [nv.Recipe.load(found) for found in tmp_path.iterdir()] == [result.recipe]


def test_a_plane_recipe_treats_each_plane_of_a_stack_alike():
    single = nv.denoise(IMAGE[0])
    np.testing.assert_array_equal(nv.denoise(IMAGE, single.recipe).image[0], single.image)


def test_the_channels_must_fit(result):
    with pytest.raises(ValueError, match="recipe has 2 channels"):
        nv.denoise(np.zeros((3, 8, 8)), result.recipe)


@pytest.mark.parametrize(
    ("made_for", "shape", "axes"),
    [
        ("XYZ", (40, 40), "XY"),
        ("YXS", (40, 40), "YX"),
        ("YX", (40, 40, 3), "YXS"),
        ("YXC", (40, 40, 3), "YXC"),
        ("ZYX", (40, 40, 3), None),
    ],
)
def test_a_recipes_axes_are_adapted_or_asked_for(made_for, shape, axes):
    recipe = nv.Recipe((nv.TV(1),), (None,), axes=made_for, spacing=None)
    if axes:
        assert nv.denoise(np.zeros(shape), recipe).recipe.axes == axes
    else:
        with pytest.raises(ValueError, match="name the image's axes"):
            nv.denoise(np.zeros(shape), recipe)
