"""One click holds its own against the best simple filter, on every kind of acquisition."""

import numpy as np
import pytest
from scenes import GAUSSIAN_NAMES, rms
from scipy import ndimage

import napari_variational as nv
from simulations.acquisitions import KINDS, acquire
from simulations.rivals import margin
from simulations.specimens import centre_distance

pytestmark = pytest.mark.filterwarnings("error::napari_variational.InputWarning")
KNOWN_LOSS = pytest.mark.xfail(
    reason="A ratio's noise changes faster than the level resolves, and a blur wins by 1 dB.",
    raises=AssertionError,
    strict=True,
)
NOTICES = {"hot_pixel_pairs": ["filled"], "humming": ["subtracted"]}


def margins(name):
    """In dB over the best simple filter, for several seeds. The first's verdict is checked too."""
    found = []
    for seed in range(2 if name == "sparse_field" else 3):  # That has 25 times the pixels.
        case = acquire(name, seed)
        result = nv.denoise(case.noisy, **case.options)
        found.append(margin(case, result.image))
        if seed == 0:
            assert [sentence.kind for sentence in nv.assess(result)] == NOTICES.get(name, [])
    return np.array(found)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=KNOWN_LOSS) if name == "ratio" else name for name in KINDS]
)
def test_the_default_beats_the_best_simple_filter(name):
    found = margins(name)
    assert found.min() > 0
    assert found.mean() > (0.1 if name == "speckle" else 0.3)  # There a blur is nearly ideal.


def test_the_known_loss_on_a_ratio_does_not_grow():
    assert margins("ratio").mean() > -1.1


@pytest.mark.parametrize(
    "name", ["flat_fielded", "rotated", "enlarged", "logarithm", "colour_camera", "sensor_lines"]
)
def test_the_result_scales_and_shifts_with_the_input(name):
    image = acquire(name).noisy.astype(float)
    result = nv.denoise(image)
    moved = (nv.denoise(image / 64 - 7).image + 7) * 64
    assert rms(moved - result.image) < 0.01 * rms(result.residual)


@pytest.mark.parametrize("name", ["raw", "flat_fielded", "stitched", "logarithm", "enlarged"])
def test_the_noise_map_gives_sigma_at_each_pixel(name):
    case = acquire(name)
    sigmas = nv.noise_map(case.noisy)
    assert (sigmas.shape, sigmas.dtype) == (case.noisy.shape, np.float32)
    squares = np.square((case.noisy - case.clean) / sigmas)
    local = np.sqrt(ndimage.uniform_filter(squares, 48))
    assert np.quantile(np.abs(np.log(local)), 0.9) < 0.2


def test_the_noise_map_follows_frames_and_is_zero_under_a_mask():
    case = acquire("bleach_corrected")
    sigmas = nv.noise_map(case.noisy, axes="TYX", mask=np.arange(128) < 100)
    assert not sigmas[..., 100:].any()
    for sigma, error in zip(sigmas, case.noisy - case.clean, strict=True):
        assert rms(sigma[:, :100]) == pytest.approx(rms(error[:, :100]), rel=0.12)


@pytest.mark.parametrize("model", [name for name in GAUSSIAN_NAMES if "curvature" not in name])
def test_every_model_follows_uneven_noise(model):
    clean = np.tile(60.0 * (np.arange(96) > 48)[:, None], (1, 160))
    sigma = np.geomspace(3, 30, 160)
    error = nv.denoise(np.random.default_rng(0).normal(clean, sigma), model).image - clean
    for side in (np.s_[:40, :40], np.s_[:40, -40:]):
        assert rms(error[side]) < 0.45 * rms(sigma[side[1]])


@pytest.mark.parametrize("name", ["mri", "mri_parallel", "mri_zero_filled"])
def test_rician_noise_loses_its_bias(name):
    case = acquire(name)
    outside = centre_distance(case.clean.shape) > 0.9
    result = nv.denoise(case.noisy, noise="rician").image
    assert result[outside].mean() < 0.25 * case.noisy[outside].mean()
    assert result.min() >= 0
    dark = (case.clean > 250) & (case.clean < 350)
    assert result[dark].mean() == pytest.approx(case.clean[dark].mean(), rel=0.025)


def test_rician_sigma_is_found_where_it_varies_and_without_a_background():
    case, distance = acquire("mri_parallel"), centre_distance((192, 192))
    errors = np.log(nv.noise_map(case.noisy, "rician") / (35 + 75 * np.exp(-3 * distance**2)))
    assert np.quantile(np.abs(errors), 0.9) < 0.2
    stripped = acquire("mri").noisy * (distance < 0.8)
    assert nv.estimate_noise(stripped, "rician").sigma == pytest.approx(90, rel=0.1)
    assert not nv.denoise(stripped, noise="rician").image[distance >= 0.8].any()


@pytest.mark.parametrize("model", [name for name in GAUSSIAN_NAMES if "curvature" not in name])
def test_every_model_removes_rician_bias(model):
    case = acquire("mri")
    image, clean = case.noisy[:96, :96], case.clean[:96, :96]
    result = nv.denoise(image, model, noise="rician")
    assert result.image[clean == 0].mean() < 0.4 * image[clean == 0].mean()
    if result.components and model not in ("destripe", "rings"):
        np.testing.assert_allclose(sum(result.components.values()), result.image, atol=0.01)


@pytest.mark.parametrize("name", ["speckle", "speckle_in_decibels"])
def test_speckle_is_recognised_and_keeps_its_mean(name):
    case = acquire(name)
    result = nv.denoise(case.noisy)
    assert result.recipe.noises[0].kind == "speckle"
    assert result.recipe == nv.choose_recipe(case.noisy, noise="speckle")
    cells = ndimage.binary_erosion(case.clean > np.quantile(case.clean, 0.6), iterations=3)
    for region in (cells, ...):
        assert result.image[region].mean() == pytest.approx(case.noisy[region].mean(), rel=0.06)


def test_ct_keeps_its_hounsfield_units_and_its_padding():
    case = acquire("ct")
    result = nv.denoise(case.noisy)
    assert (result.image[case.noisy == -2048] == -2048).all()
    small, large, errors = (
        ndimage.uniform_filter(image, side)[60:140:8, 60:140:8]
        for image, side in [
            (result.residual, 24),
            (result.residual, 48),
            (case.noisy - case.clean, 24),
        ]
    )
    assert rms(small) < rms(errors)  # Removing a small region's noise moves its mean by that noise.
    assert np.abs(large).max() < 1


def test_a_cameras_luma_and_chroma_get_a_noise_each():
    noise = nv.estimate_noise(acquire("colour_camera").noisy)
    np.testing.assert_allclose(np.abs(noise.colour_axes[0]), 3**-0.5, atol=0.2)
    luma, *chroma = (colour.correlation[0][0] for colour in noise.colours)
    assert 0.2 < luma < min(chroma)
