import numpy as np
import pytest
from scenes import ball, noisy, photograph, photons, psnr, rms, scene, sprinkled
from scipy import ndimage, spatial
from skimage import data

import napari_variational as nv
from napari_variational._noise.stabilise import unbiased_inverse

SCENES = {"photograph": photograph(), "volume": scene((16, 80, 80))}
on_scenes = pytest.mark.parametrize("clean", SCENES.values(), ids=SCENES)


@on_scenes
@pytest.mark.parametrize("sigma", [10, 50])
def test_white_gaussian_noise(clean, sigma):
    noise = nv.estimate_noise(noisy(clean, sigma))
    assert (noise.kind, noise.gain, noise.correlation) == ("gaussian", 0, ())
    assert noise.sigma == pytest.approx(sigma, rel=0.05)


@on_scenes
@pytest.mark.parametrize("method", ["differences", "wavelet"])
def test_the_classic_estimates(clean, method):
    padded = np.pad(noisy(clean, 40), 30, constant_values=-1024)
    assert nv.estimate_noise(padded, method=method).sigma == pytest.approx(40, rel=0.08)


@on_scenes
@pytest.mark.parametrize("blur", [0.6, 1.0])
def test_correlated_noise(clean, blur):
    image = noisy(clean, 20, blur=blur)
    noise, added = nv.estimate_noise(image), image - clean
    assert noise.sigma == pytest.approx(20, rel=0.1)
    for axis, lags in enumerate(noise.correlation):
        assert lags[0] == pytest.approx(
            np.mean(np.delete(added, 0, axis) * np.delete(added, -1, axis)) / 400, abs=0.07
        )
    assert len(noise.correlation) == clean.ndim


def test_a_smooth_specimen_is_not_taken_for_correlated_noise():
    specimen = 200 * ndimage.gaussian_filter(np.random.default_rng(5).normal(size=(200, 200)), 2)
    noise = nv.estimate_noise(noisy(specimen, 10))
    assert noise.correlation == ()
    assert noise.sigma == pytest.approx(10, rel=0.05)


@on_scenes
@pytest.mark.parametrize(("peak", "gain", "read"), [(2, 1, 0), (30, 4, 3), (200, 0.5, 2)])
def test_shot_noise_over_a_baseline(clean, peak, gain, read):
    means = clean / 255 * peak
    noise = nv.estimate_noise(photons(means, gain, 100, read))
    assert noise.kind == "poisson-gaussian"
    assert noise.gain == pytest.approx(gain, rel=0.1)
    assert noise.sigma == pytest.approx(np.sqrt(gain**2 * means.mean() + read**2), rel=0.05)


def test_a_nearly_empty_background():
    noise = nv.estimate_noise(photons(0.02 + 20 * ball((256, 256), 0.15), 3))
    assert (noise.kind, noise.impulse_density) == ("poisson-gaussian", 0)
    assert noise.gain == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize("padding", [0, -1024, 4095])
def test_padding(padding):
    image = np.pad(noisy(np.full((61, 61), 500.0)), 70, constant_values=padding)
    assert nv.estimate_noise(image).sigma == pytest.approx(20, rel=0.05)


def test_saturation_and_rounding():
    clean = np.broadcast_to(np.linspace(-80, 330, 300), (200, 300))
    noise = nv.estimate_noise(np.clip(noisy(clean, 12), 0, 255).round().astype(np.uint8))
    assert noise.kind == "gaussian"
    assert noise.sigma == pytest.approx(12, rel=0.05)


def test_a_mask_and_channels():
    channels = np.stack([noisy(scene((128, 128)), sigma) for sigma in (5, 30)])
    channels[:, :50] = noisy(np.zeros((2, 50, 128)), 300)
    mask = np.broadcast_to(np.arange(128)[:, None] >= 50, (128, 128))
    found = nv.estimate_noise(channels, axes="CYX", mask=mask)
    assert [noise.sigma for noise in found] == pytest.approx([5, 30], rel=0.05)


def test_noise_that_all_colours_share():
    grey = noisy(photograph(128))
    result = nv.denoise(np.stack([grey] * 3, axis=-1))
    assert result.recipe.noises[0].sample_correlation > 0.95
    assert psnr(photograph(128), result.image[..., 0]) > psnr(photograph(128), grey) + 6


@on_scenes
@pytest.mark.parametrize("density", [0.01, 0.3])
def test_salt_and_pepper_is_filled_and_sound_pixels_are_spared(clean, density):
    image = sprinkled(clean, density)
    result = nv.denoise(image)
    (noise,) = result.recipe.noises
    assert (noise.kind, noise.impulse_values) == ("impulse", (0, 255))
    assert noise.impulse_density == pytest.approx(density, rel=0.2)
    assert psnr(clean, result.image) > 30
    assert rms(result.residual[image == clean]) < 2


def test_hot_pixels_on_shot_noise_go_and_small_spots_stay():
    rng, spots = np.random.default_rng(1), np.zeros((200, 200))
    spots[20::40, 20::40] = 2000
    clean = scene(spots.shape) + ndimage.gaussian_filter(4 * spots, 1)
    hot = (rng.random(spots.shape) < 0.003) * rng.uniform(600, 3000, spots.shape)
    result = nv.denoise(photons(clean / 4, 4) + hot)
    assert result.recipe.noises[0].gain == pytest.approx(4, rel=0.1)
    assert np.median(np.abs(result.image - clean)[hot > 0]) < 10
    assert result.image[spots > 0].mean() == pytest.approx(clean[spots > 0].mean(), rel=0.1)


def test_lettering_is_not_pepper():
    page = np.broadcast_to(np.linspace(20, 250, 120)[:, None], (120, 200)).copy()
    page[60:80, 10::7] = page[70, 10:190] = page[90, 5::20] = 0
    np.testing.assert_allclose(nv.denoise(page).image, page, atol=1)


def test_data_darker_than_the_noise_model_allows_is_kept():
    image = noisy(scene((64, 64)), 2)
    noise = nv.Noise("poisson-gaussian", 2, gain=0.1, offset=-12)
    assert rms(nv.denoise(image, noise=noise).residual) < 3


@pytest.mark.parametrize("mean", [0.05, 1, 7, 200])
def test_the_inverse_transform_is_unbiased(mean):
    counts = np.random.default_rng(0).poisson(mean, 2_000_000)
    expectation = np.mean(2 * np.sqrt(counts + 3 / 8), keepdims=True)
    assert unbiased_inverse(expectation)[0] == pytest.approx(counts.mean(), rel=0.003)


def test_a_saturated_object_keeps_its_outline_among_hot_pixels():
    image = noisy(np.full((128, 128), 300.0), 10)
    image[np.random.default_rng(2).random(image.shape) < 0.02] = 4095
    image[40:50, 60:75] = 4095
    result = nv.denoise(image).image
    assert result[40:50, 60:75].min() > 4000
    assert result[:35].max() < 350


@pytest.mark.parametrize("share", [0.05, 0.2])
def test_scattered_missing_pixels_do_not_hide_shot_noise(share):
    image = photons(photograph() / 10, 10)
    image[np.random.default_rng(1).random(image.shape) < share] = np.nan
    assert nv.estimate_noise(image).gain == pytest.approx(10, rel=0.1)


def test_zero_padding_is_not_an_empty_background():
    image = photons(photograph(128) / 10, 10)
    padded = nv.estimate_noise(np.pad(image, 64))
    assert padded.sigma == pytest.approx(nv.estimate_noise(image).sigma, rel=0.05)


def sheet_of_cells():
    nuclei = spatial.KDTree(np.random.default_rng(0).uniform(0, 256, (700, 2)))
    distances, _ = nuclei.query(np.dstack(np.indices((256, 256))), 2)
    return noisy(100 * ndimage.gaussian_filter(1.0 * (np.ptp(distances, axis=2) < 1), 1.1), 0.3)


@pytest.mark.parametrize("make", [sheet_of_cells, data.gravel, data.immunohistochemistry])
def test_a_texture_that_covers_the_image_is_not_taken_for_coarse_noise(make):
    image = make()[:256, :256]
    assert nv.denoise(image).residual.std() < 0.05 * image.std()


@pytest.mark.parametrize("fault", [255, np.nan])
def test_sparse_counts_with_scattered_faults(fault):
    means = 1.0 * (noisy(np.zeros((256, 256)), 1, blur=3) > 0.8)
    sound = np.random.default_rng(1).random(means.shape) > (0.005 if fault == 255 else 0.1)
    image = np.where(sound, photons(means), fault)
    assert rms((nv.denoise(image).image - means)[sound]) < 0.7 * rms((image - means)[sound])


def test_hot_pixels_at_the_top_of_sixteen_bits():
    image = photons(scene((96, 96)) / 4)
    image[5::13, 3::14] = np.random.default_rng(0).uniform(30_000, 60_000, (7, 7))
    assert rms(nv.denoise(image).image - scene((96, 96)) / 4) < 2


def test_a_few_hot_pixels_that_stay_in_place_through_a_movie():
    movie = photons(np.full((14, 96, 96), 30))
    movie[:, [10, 30, 50, 70, 85], [80, 15, 55, 30, 90]] = [2000, 2500, 3000, 3500, 4000]
    assert nv.denoise(movie, axes="TYX").image.max() < 35


def test_coarse_noise_among_dense_edges_is_not_made_worse():
    clean = 100.0 * (noisy(np.zeros((128, 128)), 1, seed=1, blur=2.5) > 0)
    assert rms(nv.denoise(noisy(clean, 7, blur=0.8)).image - clean) < 7


@pytest.mark.parametrize("model", ["auto", "tv"])
def test_rician_noise_beside_missing_pixels_and_at_any_scale(model):
    image = abs(noisy(scene((64, 64))))
    image[5, 5] = np.nan
    plain, huge = (nv.denoise(a * image, model, noise="rician").image / a for a in (1, 1e40))
    assert np.isnan(plain).sum() == 1
    np.testing.assert_allclose(huge, plain, atol=0.5)


def test_destriping_leaves_padding_alone():
    image = noisy(photograph(128), 10) + np.random.default_rng(1).normal(0, 8, 128)
    image[:, :30] = 0
    result = nv.denoise(image, "destripe")
    assert not result.image[:, :30].any()
    assert result.recipe.noises[0].sigma == pytest.approx(10, rel=0.15)


def test_a_textured_area_is_not_taken_for_louder_noise():
    clean = ndimage.gaussian_filter(photograph(), 0.5)
    clean[170:] = 100 + data.grass()[:86, :256] / 4
    assert rms(nv.denoise(noisy(clean, 2)).image - clean) < 2
