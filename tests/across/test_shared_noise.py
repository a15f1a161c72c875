"""Noise that frames share is removed, and a specimen that looks like it is not."""

import numpy as np
import pytest
from scenes import photons, rms
from scipy import ndimage, signal

import napari_variational as nv
from simulations.specimens import cells

TIME = {"axes": "TYX", "across": "T"}


def flashing(rng, frames):
    """Two sets of cells, each with a slow course of its own."""
    courses = 1 + 0.4 * np.sin(np.arange(frames)[:, None] / [3, 5])
    return 3 + 8 * np.tensordot(courses, [cells(rng, (64, 64)) for _ in range(2)], 1)


def travelling(image, step, frames=24):
    moved = (ndimage.shift(image, np.multiply(step, t), mode="mirror") for t in range(frames))
    return np.array([frame[16:80, 16:80] for frame in moved])


def run(noisy, clean, **options):
    """The noise that was found, and the share of the error that is left."""
    result = nv.denoise(noisy, **TIME, **options)
    return result.recipe.noises[0], rms(result.image - clean) / rms(noisy - clean)


@pytest.mark.parametrize(
    ("step", "correlation"),
    [
        (lambda a: ndimage.uniform_filter1d(a, 4, axis=0), 0.75),
        (lambda a: signal.lfilter([0.4], [1, -0.6], a, axis=0)[8:], 0.6),
        (lambda a: ndimage.zoom(a[:16], (31 / 16, 1, 1), order=1), 0.67),
    ],
    ids=["averaged", "filtered", "interpolated"],
)
def test_frames_that_share_their_noise_are_cleaned(step, correlation):
    clean = flashing(np.random.default_rng(0), 32)
    noise, left = run(step(photons(clean)), step(clean))
    assert noise.time_correlation[0] == pytest.approx(correlation, abs=0.08)
    assert left < 0.45  # Frames that are taken as independent keep 0.7.


def test_a_fixed_pattern_goes_if_the_specimen_travels():
    rng = np.random.default_rng(0)
    clean = travelling(20 + 60 * cells(rng, (96, 96)), (0.4, -0.5))
    noise, left = run(photons(clean) + rng.normal(0, 5, (64, 64)), clean)
    assert noise.pattern.sigma == pytest.approx(5, rel=0.2)
    assert left < 0.3
    assert nv.Recipe.from_json(nv.choose_recipe(clean, noise=noise, **TIME).to_json()).noises == (
        noise,
    )


@pytest.mark.parametrize("is_moving", [True, False])
def test_the_grain_of_an_empty_field_goes_only_if_a_cell_crosses_it(is_moving):
    rng = np.random.default_rng(0)
    cell = 80 * ndimage.gaussian_filter(1.0 * (np.hypot(*(np.indices((96, 96)) - 42)) < 5), 1)
    flashes = 1 if is_moving else np.linspace(0, 1, 24)[:, None, None] ** 2
    clean = 20 + flashes * travelling(cell, (0.5 * is_moving, 0.4 * is_moving))
    result = nv.denoise(photons(clean) + rng.normal(0, 5, (64, 64)), **TIME)
    assert rms(result.image - clean) == pytest.approx(0 if is_moving else 5, abs=2)
    assert ("same in every frame" in " ".join(nv.assess(result))) != is_moving


@pytest.mark.parametrize("step", [(0, 0), (0.1, 0.05)], ids=["still", "creeping"])
def test_a_specimens_own_grain_stays(step):
    rng = np.random.default_rng(0)
    grain = ndimage.gaussian_filter(rng.normal(0, 14, (96, 96)), 0.5)
    clean = travelling(100 + 80 * cells(rng, (96, 96)) + grain, step)
    noise, left = run(rng.normal(clean, 6), clean)
    assert (noise.pattern, noise.time_correlation) == (None, ())
    assert left < 0.5


@pytest.mark.parametrize("axis", [1, 2])
def test_moving_bands_go_and_a_flash_of_the_whole_frame_stays(axis):
    rng = np.random.default_rng(0)
    clean = 20 + flashing(rng, 24) + 6 * (np.arange(24) == 9)[:, None, None]
    ripple = 4 * np.sin(np.arange(64) / 2 + rng.uniform(0, 7, (24, 1)))
    noisy = photons(clean) + np.expand_dims(ripple, 3 - axis)
    noise, left = run(noisy, clean)
    assert nv.assess(nv.denoise(noisy, noise=noise, **TIME)) == []
    assert noise.bands[axis - 1] == pytest.approx(rms(ripple), rel=0.15)
    assert noise.bands[2 - axis] == 0
    assert left < 0.22


def test_layers_that_move_are_not_bands():
    rng = np.random.default_rng(0)
    layers = 100 + 200 * ndimage.gaussian_filter(rng.normal(size=(96, 1)), 3) + np.zeros(64)
    clean = np.array([ndimage.shift(layers, (2 * np.sin(t), 0))[16:80] for t in range(16)])
    noise, left = run(rng.normal(clean, 6), clean)
    assert not noise.bands
    assert left < 0.25


def test_a_smear_along_the_lines_is_cleaned():
    def smeared(movie):
        return signal.lfilter([0.3], [1, -0.7], np.pad(movie, [(0, 0), (0, 0), (8, 0)], "reflect"))

    clean = flashing(np.random.default_rng(0), 24) / 4
    assert run(smeared(photons(clean))[..., 8:], smeared(clean)[..., 8:])[1] < 0.3


def test_stripes_are_removed_from_frames_that_help_each_other():
    rng = np.random.default_rng(0)
    clean, stripes = np.tile(20 + 60 * cells(rng, (96, 96)), (4, 1, 1)), rng.normal(0, 6, (96, 1))
    result = nv.denoise(photons(clean) + stripes, "destripe", **TIME)
    assert rms(result.components["stripes"] - stripes) < 0.55 * rms(stripes)
    assert np.array_equal(result.components["specimen"], result.image)
    assert rms(result.image - clean) < 0.5 * rms(stripes)
