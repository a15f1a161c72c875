"""The default deconvolution: its quality, and that the pipeline's promises hold for it."""

import dask.array as da
import numpy as np
import pytest
from scenes import photons, rms
from scipy import ndimage

import napari_variational as nv
from napari_variational._optics.psf import resampled
from simulations.blurs import BASELINE, acquisition, fibres, margin

PSF = nv.optical_psf(
    "widefield", na=1.4, wavelength=0.52, index=1.515, spacing=(0.07, 0.07), shape=(25, 25)
)
SHARP = 5 + 400 * fibres(np.random.default_rng(0), (128, 128))
IMAGE = photons(ndimage.convolve(SHARP, PSF), 2, 100, 3)


@pytest.fixture(scope="module")
def result():
    return nv.deconvolve(IMAGE, PSF)


@pytest.mark.parametrize(
    ("shape", "count", "mean", "worst"), [((128, 128), 10, 0, -1), ((20, 48, 48), 4, -1, -3)]
)
def test_its_margin_over_the_classics_that_were_tuned_with_the_truth(shape, count, mean, worst):
    """It wins on planes. On these small, smooth volumes it loses, as the manual says."""
    margins = []
    for case in (acquisition(seed, shape) for seed in range(count)):
        image = nv.deconvolve(case.image, case.psf).image
        margins.append(margin(case, image))
        assert image.mean() - BASELINE == pytest.approx(case.image.mean() - BASELINE, rel=0.003)
    assert np.mean(margins) > mean
    assert min(margins) > worst


def test_the_residual_is_the_image_less_the_blurred_result(result):
    np.testing.assert_allclose(
        result.residual, IMAGE - ndimage.convolve(result.image, PSF), atol=0.01
    )
    assert nv.assess(result) == []
    assert "Richardson-Lucy" in result.methods()


def test_it_scales_and_shifts_with_the_input_on_any_number_of_threads(result):
    moved = nv.deconvolve(0.01 * IMAGE + 7e3, 5 * PSF).image
    assert rms((moved - 7e3) / 0.01 - result.image) < 0.01 * rms(result.image - IMAGE)
    np.testing.assert_array_equal(nv.deconvolve(IMAGE, PSF, workers=1).image, result.image)


def test_more_strength_is_smoother(result):
    images = (nv.deconvolve(IMAGE, None, result.recipe, strength=s).image for s in (0.5, 1, 2, 4))
    roughness = [rms(np.diff(image)) for image in images]
    assert (np.diff(roughness) < 0).all()


def test_a_specimen_that_goes_on_beyond_the_edges_does_not_ring():
    ramp = np.linspace(50, 900, 160) * np.ones((160, 1)) + np.pad(SHARP, 16, "reflect")
    inner = np.s_[16:-16, 16:-16]
    error = nv.deconvolve(photons(ndimage.convolve(ramp, PSF))[inner], PSF).image - ramp[inner]
    assert rms(error[:, [0, 1, 2, -3, -2, -1]]) < 1.6 * rms(error[:, 20:-20])


def test_a_lopsided_psf_is_convolved_and_not_correlated():
    comet = np.outer(np.hanning(7)[1:-1], [0, 0, 0, 0, 0, 1, 0.8, 0.6, 0.4, 0.3, 0.2])
    counts = photons(ndimage.convolve(SHARP, comet / comet.sum()))
    right, wrong = (rms(nv.deconvolve(counts, p).image - SHARP) for p in (comet, comet[:, ::-1]))
    assert right < 0.5 * min(wrong, rms(counts - SHARP))


def test_recipes_tiles_and_lazy_arrays_agree(result, tmp_path):
    result.recipe.save(tmp_path / "r.json")
    recipe = nv.Recipe.load(tmp_path / "r.json")
    assert recipe == result.recipe
    np.testing.assert_array_equal(nv.denoise(IMAGE, recipe).image, result.image)
    large = photons(ndimage.convolve(np.pad(SHARP, (0, 200), "reflect"), PSF), 2, 100, 3)
    whole, tiled = (nv.deconvolve(large, PSF, memory=memory) for memory in (None, "8MB"))
    lazy = nv.denoise_lazy(da.from_array(large, 100), whole.recipe, memory="8MB").compute()
    for found, expected in (
        (tiled.image, whole.image),
        (lazy, whole.image),
        (tiled.residual, whole.residual),
    ):
        assert 0 < rms(found - expected) < 0.05 * rms(whole.image - large)


def test_channels_times_and_planes_are_apart():
    narrow = resampled(PSF, (1, 1), (1.5, 1.5))
    second = photons(ndimage.convolve(SHARP.T, narrow), seed=1)
    both = nv.deconvolve(np.dstack([IMAGE, second]), [PSF, narrow], axes="YXC")
    np.testing.assert_array_equal(both.image[..., 1], nv.deconvolve(second, narrow).image)
    movie = np.array(
        [photons(ndimage.convolve(SHARP[:64, :64], PSF) / 10, seed=s) for s in range(6)]
    )
    errors = {
        name: rms(nv.deconvolve(movie, PSF, **options).image - SHARP[:64, :64] / 10)
        for name, options in {
            "T": {"axes": "TYX"},
            "Z": {"axes": "ZYX"},
            "across": {"axes": "TYX", "across": "T"},
        }.items()
    }
    assert (
        max(errors["Z"], errors["across"]) < errors["T"] < 0.8 * rms(movie - SHARP[:64, :64] / 10)
    )


def test_masked_pixels_come_back_and_influence_nothing(result):
    mask = np.ones(IMAGE.shape, bool)
    mask[40:60, 50:70] = False
    first, second = (
        nv.deconvolve(np.where(mask, IMAGE, fill), PSF, mask=mask) for fill in (9e4, np.nan)
    )
    np.testing.assert_array_equal(first.image[mask], second.image[mask])
    assert (first.image[~mask] == 9e4).all()
    assert not first.residual[~mask].any()


@pytest.mark.parametrize(
    "image",
    [
        np.full((20, 20), 7.0),
        ndimage.convolve(SHARP, PSF),
        IMAGE[:9, :9],
        IMAGE[None],
        -IMAGE,
        np.dstack([IMAGE] * 3),
        IMAGE * 1j,
    ],
    ids=["constant", "clean", "tiny", "one plane", "negative", "colour", "complex"],
)
def test_odd_images_get_a_result_with_their_light(image):
    found = nv.deconvolve(image, PSF).image
    assert found.shape == image.shape
    assert found.mean() == pytest.approx(image.mean(), rel=0.002)


def test_a_darker_image_than_the_recipes_is_sharpened_too(result):
    recipe = nv.deconvolve(IMAGE + 5000, PSF, noise=12).recipe
    assert rms(nv.denoise(IMAGE, recipe).image - result.image) < 0.3 * rms(IMAGE - result.image)


def test_the_verdict_names_a_psf_that_is_too_wide():
    (sentence,) = nv.assess(nv.deconvolve(IMAGE, resampled(PSF, (2, 2), (1, 1))))
    assert "too wide" in sentence


def test_progress_rises_and_may_cancel():
    seen = []
    nv.deconvolve(IMAGE, PSF, progress=seen.append)
    assert seen == sorted(seen)
    assert len(set(seen)) > 10

    def cancel(fraction):
        if fraction > 0.9:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        nv.deconvolve(IMAGE, PSF, progress=cancel)
