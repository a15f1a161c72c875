"""The models that are not one convex energy."""

import numpy as np
import oracle
import pytest
from scenes import ball, noisy, photograph, psnr, rms, scene

import napari_variational as nv


def test_tv_lowers_a_disc_by_its_perimeter_over_its_area():
    disc = 100 * ball((200, 200), 0.2)
    result = nv.denoise(disc, nv.TV(200), tol=1e-3)
    assert 100 - result.image[90, 90] == pytest.approx(200 * 2 / 40, rel=0.08)


def test_iterative_regularisation_adds_the_residual_back_until_it_is_small():
    image = noisy(scene((14, 16)))
    target, rounds = image, 0
    while True:
        exact = oracle.minimiser(nv.TV(80), target)
        target, rounds = target + image - exact, rounds + 1
        if rms(image - exact) <= 20:
            break
    result = nv.denoise(image, nv.BregmanTV(80, 20), tol=1e-4)
    assert rounds > 1
    assert oracle.error(result.image, exact, image) < 0.01


def curvature_energy(image, data, weight):
    slopes = [np.diff(image, axis=a, append=image.take([-1], a)) for a in (0, 1)]
    size = np.hypot(np.hypot(*slopes), 1e-3)
    bends = sum(np.diff(s / size, axis=a, prepend=0) for a, s in enumerate(slopes))
    return np.sum((image - data) ** 2) / 2 + weight * np.abs(bends).sum()


def test_total_curvature_lowers_its_energy_and_keeps_contrast_and_corners():
    square = np.full((64, 64), 50.0)
    square[24:40, 24:40] = 200
    image = noisy(square, 15)
    curved = nv.denoise(image, nv.TotalCurvature(700)).image
    flattened = nv.denoise(image, nv.TV(30)).image
    assert curvature_energy(curved, image, 700) < 0.6 * curvature_energy(image, image, 700)
    assert rms(curved[:16] - 50) < 3
    for part in (np.s_[26:38, 26:38], np.s_[24:40:15, 24:40:15]):
        assert abs(curved[part].mean() - 200) < 0.6 * abs(flattened[part].mean() - 200)


def test_total_curvature_does_not_depend_on_the_intensity_scale():
    image = noisy(scene((40, 40)))
    plain = nv.denoise(image, nv.TotalCurvature(400))
    scaled = nv.denoise(image / 1000, nv.TotalCurvature(400e-6))
    assert rms(1000 * scaled.image - plain.image) < 0.02 * rms(plain.residual)


@pytest.mark.parametrize("method", ["shrink", "rof"])
@pytest.mark.parametrize("wavelet", ["jz6", "jz10c", "sym8"])
def test_packets_bring_back_stripes_that_tv_removes(method, wavelet):
    y, x = np.mgrid[:120, :131]
    stripes = 25 * np.sin(1.3 * x + 0.4 * y)
    clean = scene(x.shape) + stripes
    result = nv.denoise(noisy(clean), nv.TVPackets(method, wavelet, weight=40), noise=20)
    assert psnr(clean, result.image) > psnr(clean, result.components["cartoon"]) + 1
    assert np.corrcoef(result.components["texture"].ravel(), stripes.ravel())[0, 1] > 0.5


def test_the_default_beats_tv_at_its_best_weight():
    clean = photograph()
    image = noisy(clean, 25)
    best = max(psnr(clean, nv.denoise(image, nv.TV(w)).image) for w in range(14, 25, 2))
    assert psnr(clean, nv.denoise(image).image) > best + 0.8


def test_the_default_gains_from_the_third_dimension():
    clean = scene((24, 64, 64))
    image = noisy(clean, 30)
    together, apart = (nv.denoise(image, axes=axes).image for axes in ("ZYX", "TYX"))
    assert psnr(clean, together) > psnr(clean, apart) + 1


@pytest.mark.parametrize(
    "clean", [scene((90, 90)), ball((12, 40, 40)), np.outer(*[np.hanning(80)] * 2)]
)
def test_an_image_without_noise_comes_back_unchanged(clean):
    assert np.abs(nv.denoise(clean).residual).max() < 1e-3 * np.ptp(clean)
