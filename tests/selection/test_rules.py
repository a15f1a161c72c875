import numpy as np
import pytest
from scenes import noisy, photograph, psnr, rms

import napari_variational as nv

CLEAN = photograph(200)
NOISY = noisy(CLEAN, 25)


def best(kind, image, weights, score=psnr):
    return max(score(CLEAN, nv.denoise(image, kind(weight)).image) for weight in weights)


@pytest.mark.parametrize(("rule", "loss"), [("sure", 0.05), ("snr", 0.15), ("rule", 0.5)])
def test_rules_come_near_the_best_weight(rule, loss):
    chosen = psnr(CLEAN, nv.denoise(NOISY, "tv", select=rule).image)
    assert chosen > best(nv.TV, NOISY, np.geomspace(14, 26, 9)) - loss


def test_the_snr_rule_in_its_own_norm():
    result = nv.denoise(NOISY, "tv-hilbert", select="snr")
    score = nv.metrics.hilbert_snr
    assert score(CLEAN, result.image) > best(nv.TVHilbert, NOISY, (6, 10, 16, 25), score) - 0.2


def test_sure_with_correlated_noise():
    image = noisy(CLEAN, 20, blur=0.8)
    chosen = psnr(CLEAN, nv.denoise(image, "tv").image)
    assert chosen > best(nv.TV, image, np.geomspace(15, 50, 9)) - 0.2


def test_sure_picks_a_second_weight():
    chosen = nv.denoise(NOISY, nv.TVHessian(weight=10))
    assert chosen.recipe.models[0].weight == 10
    grid = best(lambda second: nv.TVHessian(10, second), NOISY, np.geomspace(2, 12, 8))
    assert psnr(CLEAN, chosen.image) > grid - 0.05


@pytest.mark.parametrize("name", ["tv", "hessian", "tgv"])
@pytest.mark.parametrize(("rule", "share"), [("discrepancy", 1), ("half-discrepancy", 0.5)])
def test_the_constrained_rule_meets_its_variance(name, rule, share):
    residual = nv.denoise(NOISY, name, noise=25, select=rule).residual
    assert rms(residual) ** 2 == pytest.approx(share * 625, rel=0.02)


def test_the_constrained_rule_measures_in_the_models_norm():
    model = nv.TVHilbert(space="H")
    residual = nv.denoise(NOISY, model, noise=25, select="half-discrepancy").residual
    norm = sum(np.sum(np.diff(residual, axis=axis) ** 2) for axis in (0, 1)) / residual.size
    assert norm == pytest.approx(0.5 * 4 * 625, rel=0.02)


def test_the_mu_rule_is_the_thesis_formula_at_any_range():
    for scale in (1, 1 / 255, 300):
        (model,) = nv.choose_recipe(NOISY * scale, "tv", noise=25 * scale, select="rule").models
        assert model.weight / scale == pytest.approx(1 / (2.14 / 25 - 0.02), rel=0.04)


def test_the_curve_is_least_at_the_weight_that_denoise_uses():
    curve = nv.weight_curve(NOISY, "tv")
    assert curve.model == nv.denoise(NOISY, "tv").recipe.models[0]
    assert curve.weights[np.argmin(curve.values)] == pytest.approx(curve.weight)
    error = np.mean((nv.denoise(NOISY, curve.model).image - CLEAN) ** 2) / 625
    assert curve.values.min() == pytest.approx(error, abs=0.03)


def test_crops_of_a_large_image_give_nearly_the_weight_of_the_whole():
    large = noisy(np.tile(CLEAN, (7, 6)), 25)
    weights = [nv.choose_recipe(image, "tv").models[0].weight for image in (large, NOISY)]
    assert weights[0] == pytest.approx(weights[1], rel=0.1)
