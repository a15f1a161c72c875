"""A scanner's hum goes, and a wave that belongs to the specimen stays."""

import numpy as np
import pytest
from scenes import rms
from skimage import data, transform

import napari_variational as nv
from simulations.acquisitions import acquire
from simulations.detectors import exposed
from simulations.specimens import cells


@pytest.mark.parametrize("seed", range(4))
def test_hum_is_removed_and_named_with_the_noise_that_keeps_it(seed):
    case = acquire("humming", seed)
    result = nv.denoise(case.noisy)
    (notice,) = nv.assess(result)
    assert "hum" in notice
    assert "hum" in result.methods()
    kept = nv.denoise(case.noisy, **notice.changes)
    assert not kept.recipe.noises[0].hum
    assert rms(result.image - case.clean) < 0.93 * rms(kept.image - case.clean)


@pytest.mark.parametrize("seed", range(8))
def test_a_wave_that_the_light_carries_is_no_hum(seed):
    rng, (y, x) = np.random.default_rng(seed), np.indices((192, 192))
    turn = rng.choice([0, rng.uniform(0, np.pi)])
    wave = np.cos(rng.uniform(0.7, 2.5) * (y * np.cos(turn) + x * np.sin(turn)))
    light = rng.uniform(20, 200) * (rng.uniform(0.05, 1.5) + cells(rng, y.shape))
    counts, _ = exposed(rng, light * (1 + rng.uniform(0.05, 0.8) * wave))
    assert not nv.estimate_noise(counts).hum


@pytest.mark.parametrize("seed", range(8))
def test_a_specimen_that_every_frame_repeats_is_no_hum(seed):
    rng = np.random.default_rng(seed)
    picture = [data.camera, data.coins, data.brick, data.text][seed % 4]()
    light = 2 + rng.uniform(20, 200) * transform.resize(picture, (rng.integers(64, 130),) * 2)
    movie = [np.roll(light, time * (seed // 4) // 2, axis=1) for time in range(24)]
    assert not nv.estimate_noise(rng.poisson(movie), axes="TYX").hum


def test_a_lattice_of_even_contrast_on_uneven_light_is_no_hum():
    rng, (y, x) = np.random.default_rng(0), np.indices((192, 192))
    light = 20 + 100 * cells(rng, y.shape)
    assert nv.estimate_noise(exposed(rng, light + 4 * np.cos(y))[0]).hum
    assert not nv.estimate_noise(exposed(rng, light + 4 * (np.cos(y) + np.cos(x)))[0]).hum


def test_tiles_and_a_transposed_image_agree():
    image = acquire("humming").noisy
    whole = nv.denoise(image)
    for other in (nv.denoise(image, memory="4MB").image, nv.denoise(image.T).image.T):
        assert rms(other - whole.image) < 0.03 * rms(whole.residual)
