"""The verdict is bad when the result is, and the command gives the same one."""

import numpy as np
import pytest
import tifffile
from scenes import noisy, photograph, scene

import napari_variational as nv
from napari_variational._cli.main import main
from napari_variational._cli.spelling import for_command
from simulations.acquisitions import acquire

IMAGE = noisy(photograph()).astype(np.float32)


def verdict(image, *model, **options):
    return " ".join(nv.assess(nv.denoise(image, *model, **options)))


@pytest.mark.parametrize("model", ["auto", "tv", "tgv"])
def test_a_good_result_gets_no_remark(model):
    assert verdict(IMAGE, model) == ""


def test_too_little_smoothing():
    assert verdict(IMAGE, nv.TV(1)).startswith("Little was removed")
    assert "raise the strength" in verdict(IMAGE, strength=0.2)


def test_too_much_smoothing():
    assert "holds structure" in verdict(IMAGE, nv.TV(150))
    assert "Lower the strength" in verdict(IMAGE, strength=5)


@pytest.mark.parametrize("loud", [15, 60])
def test_noise_that_is_left_in_one_part(loud):
    sigma = np.where(np.arange(256) < 170, 5, loud)[:, None]
    image = np.random.default_rng(0).normal(scene((256, 256)), sigma)
    assert "left in part of the image" in verdict(image, noise=5)
    assert verdict(image) == ""


def test_a_rayleigh_background_suggests_rician_noise():
    assert '"rician"' in verdict(acquire("mri").noisy)
    assert "rician" not in verdict(np.random.default_rng(0).poisson(scene((128, 128)) / 15))


def test_a_clean_image_and_a_channel_are_named():
    assert verdict(np.ones((32, 32))).startswith("Nothing was removed")
    stack = np.stack([IMAGE, IMAGE])
    assert verdict(stack, axes="CYX", noise=[20, 3]).startswith("Channel 1: Little was removed")


def test_a_type_that_clips_is_named_and_not_taken_for_lost_detail():
    (sentence,) = nv.assess(nv.denoise(IMAGE - 100, dtype="uint16"))
    assert "do not fit uint16" in sentence


def test_it_wants_a_result():
    with pytest.raises(TypeError, match="what denoise returns"):
        nv.assess(IMAGE)


@pytest.mark.parametrize("memory", ["1GB", "1MB"])
def test_the_command_reports_the_verdict(memory, tmp_path, capsys):
    assert (nv.denoise_lazy(IMAGE, nv.TV(15), memory=memory).npartitions > 1) == (memory == "1MB")
    tifffile.imwrite(tmp_path / "a.tif", IMAGE)
    command = ["denoise", str(tmp_path / "a.tif"), "--memory", memory, "--overwrite", "-o"]
    command.append(str(tmp_path / "b.tif"))
    assert main([*command, "--model", "tv", "--weight", "1"]) == 0
    (sentence,) = nv.assess(nv.denoise(IMAGE, nv.TV(1)))
    assert for_command(sentence) in capsys.readouterr().err
    assert main([*command, "--model", "tv", "--weight", "15"]) == 0
    assert "warning" not in capsys.readouterr().err


def test_grain_that_may_be_noise_or_specimen_is_called_doubtful():
    grain = noisy(np.zeros((128, 128)), blur=2.5)
    assert "could not be told from the specimen" in verdict(grain)
    assert verdict(noisy(grain, 5, seed=1)) == ""
