"""What holds for every model, on seeded random images."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import (
    GAUSSIAN_NAMES,
    NAMES,
    ball,
    noisy,
    photons,
    psnr,
    rms,
    scene,
    sprinkled,
    with_weights,
)

import napari_variational as nv

every_model = pytest.mark.parametrize("name", NAMES)
CLEAN = scene((48, 56))
NOISY = noisy(CLEAN)


def slack(name):
    """Two solves differ by their tolerances. Where the minimiser is not unique, by more."""
    return {"curvature": 0.25, "l1-tv": 0.05}.get(name, 0.02)


@every_model
def test_automatic_results_scale_and_shift_with_the_input(name):
    plain = nv.denoise(NOISY, name)
    moved = nv.denoise(NOISY * 3e-4 - 7, name)
    assert rms((moved.image + 7) / 3e-4 - plain.image) < slack(name) / 4 * rms(plain.residual)


@every_model
def test_permuting_axes_and_spacing_permutes_the_result(name):
    spacing = (2.0, 0.5, 0.5)
    volume = noisy(100 * ball((10, 24, 20), 0.35, spacing))
    plain = nv.denoise(volume, name, spacing=spacing)
    turned = nv.denoise(volume.transpose(2, 0, 1), name, spacing=(500, 2000, 500))
    assert rms(turned.image.transpose(1, 2, 0) - plain.image) < slack(name) * rms(plain.residual)
    assert rms(plain.image - 100 * ball((10, 24, 20), 0.35, spacing)) < 16


@every_model
@pytest.mark.parametrize("automatic", [False, True])
def test_a_constant_is_unchanged(name, automatic):
    constant = np.full((9, 20), 1234.5, np.float32)
    result = nv.denoise(constant, name if automatic else with_weights(name))
    np.testing.assert_allclose(result.image, constant, rtol=1e-7)


@every_model
def test_the_input_is_untouched_and_a_recipe_replays_exactly(name):
    image = NOISY.copy()
    image.flags.writeable = False
    result = nv.denoise(image, name)
    np.testing.assert_array_equal(image, NOISY)
    replayed = nv.denoise(image, nv.Recipe.from_json(result.recipe.to_json()))
    np.testing.assert_array_equal(replayed.image, result.image)
    np.testing.assert_array_equal(result.residual, image - result.image)


@every_model
def test_more_strength_is_smoother(name):
    recipe = nv.choose_recipe(NOISY, name)
    results = [nv.denoise(NOISY, recipe, strength=s) for s in (0.5, 1, 2)]
    removed = [rms(result.residual) for result in results]
    assert removed[0] < removed[1] < removed[2]


@pytest.mark.parametrize("name", GAUSSIAN_NAMES)
def test_the_true_sigma_gives_a_clear_gain(name):
    assert psnr(CLEAN, nv.denoise(NOISY, name, noise=20).image) > psnr(CLEAN, NOISY) + 4


@pytest.mark.parametrize("name", GAUSSIAN_NAMES)
def test_the_mean_is_kept_at_one_photon_a_pixel(name):
    inside, kept = ball((80, 80), 0.2) > 0, []
    for seed in range(2):
        counts = photons(0.4 + 2 * ball((80, 80)), seed=seed)
        result = nv.denoise(counts, name)
        assert result.recipe.noises[0].kind == "poisson-gaussian"
        assert result.image.mean() == pytest.approx(counts.mean(), rel=1e-3)
        kept.append(result.image[inside].mean() / counts[inside].mean())
    assert np.mean(kept) == pytest.approx(1, rel=0.1)


@every_model
def test_masked_pixels_come_back_and_influence_nothing(name):
    mask = ball(NOISY.shape, 0.4) > 0
    first, second = np.where(mask, NOISY, 1e9), np.where(mask, NOISY, np.nan)
    masked, holed = nv.denoise(first, name, mask=mask), nv.denoise(second, name)
    np.testing.assert_array_equal(masked.image[mask], holed.image[mask])
    assert (masked.image[~mask] == 1e9).all()
    assert np.isnan(holed.image[~mask]).all()
    assert rms((masked.image - CLEAN)[mask]) < 14


@every_model
@pytest.mark.parametrize("shape", [(1,), (40,), (1, 33), (33, 1), (2, 2), (5, 5, 5), (1, 12, 13)])
def test_odd_shapes_give_finite_results(name, shape):
    image = np.random.default_rng(0).normal(100, 20, shape)
    for model in (name, with_weights(name)):
        result = nv.denoise(image, model)
        assert result.image.shape == shape
        assert np.isfinite(result.image).all()


@every_model
def test_colour_is_denoised_and_alpha_passes(name):
    clean = CLEAN[..., None] * [1, 0.7, 0.4, 1]
    image = noisy(clean)
    result = nv.denoise(image, name)
    np.testing.assert_array_equal(result.image[..., 3], image[..., 3])
    assert rms((result.image - clean)[..., :3]) < 12


@every_model
def test_progress_rises_to_one_and_can_cancel(name):
    seen = []
    nv.denoise(NOISY, with_weights(name), progress=seen.append)
    assert len(seen) > 2
    assert seen == sorted(seen)
    assert seen[0] >= 0
    assert seen[-1] == 1

    def cancel(fraction):
        if fraction > 0:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        nv.denoise(NOISY, name, progress=cancel)


@pytest.mark.parametrize("name", ["cep2", "infconv", "tv-packets"])
@pytest.mark.parametrize("image", [NOISY, photons(CLEAN / 8)], ids=["gaussian", "shot"])
def test_components_add_up_to_the_image(name, image):
    result = nv.denoise(image, name)
    assert len(result.components) == 2
    assert all(part.std() > 0 for part in result.components.values())
    np.testing.assert_allclose(sum(result.components.values()), result.image, atol=1e-3)


@pytest.mark.parametrize("model", [nv.TV(0), nv.TGV(0, 5), nv.InfConv(5, 0), nv.L1TV(0)], ids=repr)
def test_a_zero_weight_that_frees_the_image_returns_it(model):
    np.testing.assert_array_equal(nv.denoise(NOISY, model).image, NOISY)


@pytest.mark.parametrize("model", [nv.TGV(20, 40), nv.TotalCurvature(400)], ids=repr)
def test_a_ramp_shows_no_artefact_at_a_reflecting_border(model):
    ramp = np.add.outer(2.0 * np.arange(48), 3.0 * np.arange(56))
    errors = nv.denoise(noisy(ramp, 5), model).image - ramp
    wrapped = nv.denoise(noisy(ramp, 5), replace(model, boundary="periodic")).image - ramp
    border = np.ones(ramp.shape, bool)
    border[2:-2, 2:-2] = False
    assert rms(errors[border]) < 5
    assert rms(errors[border]) < rms(wrapped[border])


def test_l1_tv_takes_its_weight_from_the_density_of_impulses():
    sparse, dense = (nv.denoise(sprinkled(CLEAN, d), "l1-tv") for d in (0.05, 0.4))
    assert sparse.recipe.models[0].weight < dense.recipe.models[0].weight
    tried = (nv.denoise(sprinkled(CLEAN, 0.4), nv.L1TV(w)).image for w in (0.5, 0.6))
    assert psnr(CLEAN, dense.image) > max(psnr(CLEAN, image) for image in tried)
