"""The paragraph for a paper, from a result and beside a batch."""

import os
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scenes import NAMES, noisy, scene

import napari_variational as nv
from napari_variational._cli.main import main
from napari_variational._models import MODELS
from napari_variational._models.interface import traits
from napari_variational._run.methods import methods

IMAGE = noisy(scene((48, 48)))


def test_one_click_names_the_version_the_sources_and_the_noise_and_no_setting():
    result = nv.denoise(IMAGE)
    text = result.methods()
    assert f'napari-variational {nv.__version__}, using the model "hybrid"' in text
    assert "Yu and Sapiro 2011, doi:10.5201/ipol.2011.ys-dct" in text
    assert f"The noise found was {result.recipe.noises[0]}." in text
    assert "The run used" not in text


def test_each_setting_that_is_not_the_default_is_named():
    options = {"select": "snr", "strength": 1.5, "solver": "jz", "tol": 0.02, "dtype": "same"}
    result = nv.denoise(
        IMAGE, nv.TV(isotropic=False), noise=9, spacing=(2, 1), mask=IMAGE > 0, **options
    )
    text = result.methods()
    for words in ("isotropic False", "spacing 2 × 1", "a given mask", "a given noise"):
        assert words in text
    assert all(f"{name} {value}" in text for name, value in options.items())
    assert "allowed for was Gaussian noise, σ 9." in text
    assert not re.search("boundary|max_iter", text)
    stated = float(re.search(r"had weight ([\d.]+)", text)[1])
    assert stated == pytest.approx(result.recipe.models[0].weight, rel=1e-3)


def test_a_recipe_alone_does_not_claim_that_the_noise_was_measured():
    recipe = nv.choose_recipe(np.stack([IMAGE, IMAGE.T]), noise=[3, 5], axes="CYX", across="C")
    text = methods(recipe)
    assert "allowed for was in channel 0, Gaussian noise, σ 3; in channel 1, Gaussian" in text
    assert "Channels were denoised together" in text
    assert "automatic" not in text


@pytest.mark.parametrize("name", NAMES)
def test_every_model_has_a_source(name):
    papers = traits(MODELS[name]).references
    assert papers
    assert all(re.fullmatch(r"(10\.\d{4,}/\S+)?", paper.doi) for paper in papers)


class TestBesideABatch:
    @pytest.fixture(autouse=True)
    def raw(self, tmp_path, monkeypatch):
        monkeypatch.chdir(tmp_path)
        os.mkdir("raw")
        for name, factor in (("a", 1), ("b", 3)):
            tifffile.imwrite(f"raw/{name}.tif", factor * IMAGE)

    @staticmethod
    def sections(path="out/methods.txt"):
        parts = [part.split("\n- ") for part in Path(path).read_text("utf-8").split("\n\n")[:-1]]
        return {" ".join(names): text for text, *names in parts}

    def test_a_resumed_batch_is_described_whole_and_a_rerun_changes_nothing(self):
        nv.denoise_files("raw/a.tif", "out", "tv", strength=2)
        assert main(["denoise", "raw", "-o", "out", "--model", "tv", "--strength", "2"]) == 0
        low, high = re.search(r"σ ([\d.]+) to ([\d.]+\d)", self.sections()["a.tif b.tif"]).groups()
        assert float(high) == pytest.approx(3 * float(low), rel=0.01)
        assert "The run used strength 2. " in self.sections()["a.tif b.tif"]
        before = os.stat("out/methods.txt")
        assert {o.status for o in nv.denoise_files("raw", "out", "tv", strength=2)} == {"skipped"}
        assert os.stat("out/methods.txt").st_ino == before.st_ino

    def test_results_with_other_settings_get_their_own_paragraph(self):
        nv.denoise_files("raw", "out", nv.TV(5))
        nv.denoise_files("raw/b.tif", "out", nv.TV(7), overwrite=True)
        weights = {name: re.findall(r"weight (\d)", text) for name, text in self.sections().items()}
        assert weights == {"a.tif": ["5"], "b.tif": ["7"]}

    @pytest.mark.parametrize("is_edited", [False, True])
    def test_a_users_text_is_never_replaced(self, is_edited):
        path = Path("out/methods.txt")
        nv.denoise_files("raw", "out", nv.TV(5))
        path.write_bytes(mine := b"My words. " + path.read_bytes() * is_edited)
        for _ in range(2):
            nv.denoise_files("raw", "out", nv.TV(7), overwrite=True)
        assert path.read_bytes() == mine
        assert "weight 7" in self.sections("out/methods_2.txt")["a.tif b.tif"]
        assert len(os.listdir("out")) == 4

    def test_the_text_is_no_input_even_if_it_is_named(self):
        nv.denoise_files("raw", "out", nv.TV(5))
        account = nv.denoise_files(sorted(Path("out").iterdir()), "again", nv.TV(5))
        assert [outcome.status for outcome in account] == ["done", "done", "left out"]
