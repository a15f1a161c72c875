"""A recipe of another release warns, unless it gives the same result."""

import warnings
from dataclasses import replace

import pytest
import tifffile
from scenes import photograph, photons, rms

import napari_variational as nv
from napari_variational._cli.main import main

MEANS = photograph(128) / 10
IMAGE = photons(MEANS, 3, 100, 2)
SHOT = nv.Noise("poisson-gaussian", 9.2334, gain=2.9914, offset=-293.81)
WHITE = nv.Noise("gaussian", 9.2334)
HYBRID = nv.Hybrid(8.619, 9.2334)  # With SHOT, what 0.1.0 chose for this image.


def made_by(release, model, noise):
    return nv.Recipe((model,), (noise,), axes="YX", spacing=None, package_version=release)


@pytest.mark.parametrize(
    ("release", "model", "noise", "differs"),
    [
        ("0.1.0", HYBRID, SHOT, True),
        ("0.1.0", HYBRID, WHITE, True),
        ("0.1.0", nv.TV(9), WHITE, False),
        ("0.1.0", nv.TV(9), None, False),
        ("0.2.0", HYBRID, SHOT, True),
        ("0.2.0", nv.TV(9), SHOT, False),
        ("0.2.0", nv.TV(9), replace(SHOT, unevenness=0.4), True),
        ("9.0.0", HYBRID, WHITE, True),
        (nv.__version__, HYBRID, replace(SHOT, unevenness=0.4), False),
    ],
)
def test_the_warning_names_both_versions(release, model, noise, differs):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = nv.denoise(IMAGE, made_by(release, model, noise))
    told = [release in str(it.message) and nv.__version__ in str(it.message) for it in caught]
    assert told == [True] * differs
    assert (nv.denoise(IMAGE, result.recipe).image == result.image).all()


@pytest.mark.filterwarnings("ignore::napari_variational.InputWarning")
def test_shot_noise_of_the_first_release_is_removed_as_well_as_it_was():
    error = rms(nv.denoise(IMAGE, made_by("0.1.0", HYBRID, SHOT)).image - (3 * MEANS + 100))
    assert error < 1.005 * 2.8175  # What 0.1.0 left.


def test_the_command_prints_the_warning(tmp_path, capsys):
    tifffile.imwrite(tmp_path / "a.tif", IMAGE)
    made_by("0.1.0", HYBRID, SHOT).save(tmp_path / "r.json")
    paths = [str(tmp_path / name) for name in ("a.tif", "r.json", "b.tif")]
    assert main(["denoise", paths[0], "--recipe", paths[1], "-o", paths[2]]) == 0
    assert f"0.1.0, and this is {nv.__version__}" in capsys.readouterr().err
