"""A change to an image that leaves its noise as it is also leaves the result as it is."""

import numpy as np
import pytest
from scenes import noisy, photograph, photons, rms, scene, sprinkled
from scipy import fft

import napari_variational as nv
from simulations.specimens import anatomy, cells, centre_distance
from training.examples import acquire


def with_nan(image):
    image = image.copy()
    image[7, 11] = np.nan
    return image


CHANGES = {
    "mirrored": np.flipud,
    "transposed": np.transpose,
    "cropped": lambda image: image[2:, 1:],
    "negated": np.negative,
    "with a gap": with_nan,
    "rounded": lambda image: noisy(image, 1e-4 * image.std()),
}


def removed(image):
    """What is too faint to see beside the image's contrast counts as the same."""
    return rms(np.nan_to_num(nv.denoise(image).residual)) + 1e-3 * np.nanstd(image)


def largest_change(seed):
    """Of the amount removed from a random acquisition, over all `CHANGES`, as a share of it."""
    image = acquire(np.random.default_rng([2026, seed]), (160, 160)).exposures[0]
    usual = removed(image)
    return np.max([abs(removed(change(image)) / usual - 1) for change in CHANGES.values()])


@pytest.mark.filterwarnings("ignore::napari_variational.InputWarning")
def test_as_much_is_removed_from_random_acquisitions():
    """Every draw counts, even one whose noise cannot be told from its specimen."""
    changes = np.array([largest_change(seed) for seed in range(16)])
    assert np.mean(changes < 0.05) > 2 / 3, changes.round(3)
    assert changes.max() < 0.15, changes.round(3)


def loss(image, other, clean, where=...):
    """In dB, of the second result against the first."""
    return 20 * np.log10(rms((other - clean)[where]) / rms((image - clean)[where]))


def test_the_negative_of_counts():
    means = 1 + 40 * cells(np.random.default_rng(0))
    counts = photons(means)
    assert loss(nv.denoise(counts).image, 255 - nv.denoise(255 - counts).image, means) < 0.4


def test_a_gap_in_a_noisy_void():
    rng, head = np.random.default_rng(0), centre_distance((192, 192)) < 0.8
    clean = anatomy(rng) - 0.5
    image = np.where(head, rng.normal(clean, 0.02), rng.uniform(-0.5, 0.5, head.shape))
    plain, other = (nv.denoise(each).image for each in (image, with_nan(image)))
    assert loss(image, plain, clean, head) < -3
    assert loss(plain, other, clean, head) < 0.2


def test_salt_and_pepper_with_two_pixels_beyond_them():
    image = sprinkled(photograph(), 0.3)
    other = image.copy()
    other[5, 5], other[99, 99] = -0.01, 255.01
    assert loss(nv.denoise(image).image, nv.denoise(other).image, photograph()) < 0.2


def test_padding_that_went_through_a_transform():
    clean = np.pad(scene((96, 96)), 40)
    image = np.where(clean, noisy(clean), 0).astype(np.float32)
    other = fft.ifft2(fft.fft2(image)).real
    assert other[:30].any()
    assert loss(nv.denoise(image).image, nv.denoise(other).image, clean) < 0.1
