"""Pixels that are not measurements are filled, whatever their shape, and the result says so."""

import numpy as np
import pytest
from scenes import noisy, photons, rms
from scipy import ndimage
from skimage import draw

import napari_variational as nv
from simulations.acquisitions import Acquisition
from simulations.rivals import margin
from simulations.specimens import cells


def blotches(rng):
    hits = np.zeros((160, 160))
    for place in rng.integers(5, 155, (50, 2)):
        walk = np.cumsum(rng.integers(-1, 2, (rng.integers(1, 10), 2)), axis=0)
        hits[*(place + walk).clip(0, 159).T] = rng.uniform(300, 600, len(walk))
    return hits


def rays(rng):
    hits = np.zeros((160, 160))
    for start in rng.integers(20, 140, (14, 2)):
        hits[draw.line(*start, *(start + rng.integers(-18, 18, 2)))] = rng.uniform(300, 900)
    return hits


@pytest.mark.parametrize("make", [blotches, rays])
def test_defects_of_any_shape_go_and_spots_stay(make):
    rng, spots = np.random.default_rng(0), np.zeros((160, 160))
    spots[10::35, 10::35] = 2000
    clean, hits = (
        100 + 150 * cells(rng, spots.shape) + ndimage.gaussian_filter(spots, 0.9),
        make(rng),
    )
    result = nv.denoise(photons(clean) + hits)
    assert np.quantile(abs(result.image - clean)[hits > 0], 0.95) < 40
    assert np.median((result.image / clean)[spots > 0]) > 0.9
    (sentence,) = nv.assess(result)
    assert int(sentence.split()[0]) == pytest.approx(np.count_nonzero(hits), rel=0.1)


@pytest.mark.parametrize("lost", [np.s_[[20, 21, 70]], np.s_[40:44], np.s_[[9, 50, 77], 30:]])
def test_blank_lines_are_filled(lost):
    clean = 100 + 100 * cells(np.random.default_rng(0), (96, 96))
    image = photons(clean)
    image[lost] = 0
    assert rms((nv.denoise(image).image - clean)[lost]) < 15


def test_a_sharp_fine_texture_has_no_defects():
    y, x = np.indices((192, 192))
    weave = np.sin(2.2 * x + 0.9 * y + 8 * np.sin(y / 9)) * (np.sin(y / 2.5) > -0.5)
    assert not nv.estimate_noise(noisy(120 + 70 * weave, 5)).impulse_density


def test_the_highest_count_of_a_dim_image_is_not_salt():
    for seed in range(4):
        counts = photons(0.02 + 0.6 * cells(np.random.default_rng(seed)), seed=seed)
        assert not nv.estimate_noise(counts).impulse_density


def test_log_normal_noise_does_not_lose_to_a_simple_filter():
    rng = np.random.default_rng(0)
    clean = 20 + 1000 * ndimage.gaussian_filter(1.0 * (cells(rng, (128, 128)) > 0.3), 1)
    case = Acquisition(clean * rng.lognormal(-0.32, 0.8, clean.shape), clean)
    result = nv.denoise(case.noisy).image
    assert margin(case, result) > 0
    assert result.mean() == pytest.approx(case.noisy.mean(), rel=0.002)
