"""What people measure survives the default, or the verdict says that it did not."""

import numpy as np
import pytest
from scenes import rms
from scipy import ndimage

import napari_variational as nv
from simulations import experiments
from simulations.acquisitions import acquire
from simulations.detectors import complex_noise
from simulations.specimens import anatomy


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def best_blur(counts, clean):
    blurs = (ndimage.gaussian_filter(1.0 * counts, width) for width in np.geomspace(0.4, 8, 14))
    return min(blurs, key=lambda image: rms(image - clean))


def test_lifetimes_are_kept_and_the_verdict_finds_no_fault(rng):
    kept, left, result = experiments.lifetimes(rng)
    assert kept == pytest.approx(1, abs=0.05)
    assert left < 0.25
    assert nv.assess(result) == []
    barely = nv.denoise(result.image + result.residual, nv.TV(0.003), axes="TYX")
    assert "Little was removed" in nv.assess(barely)[0]


def test_lost_tracks_are_named(rng):
    (sentence,) = nv.assess(experiments.tracks(rng).result)
    assert "Thin, faint lines were removed" in sentence
    assert nv.assess(experiments.tracks(rng, height=0).result) == []


def test_filled_bragg_spots_are_named_with_the_noise_that_keeps_them(rng):
    (sentence,) = nv.assess(experiments.bragg_spots(rng).result)
    assert "filled as hot pixels" in sentence
    kept, left, _ = experiments.bragg_spots(rng, **sentence.changes)
    assert kept > 0.9
    assert left < 0.4


def test_small_rings_keep_their_holes():
    radii = experiments.ring_distances(np.random.default_rng(1))
    result = experiments.small_rings(np.random.default_rng(1)).result
    clean = experiments.ring_light(radii)
    blur = best_blur(result.image + result.residual, clean)
    depths = [experiments.hole_depth(image, radii) for image in (result.image, blur)]
    assert depths[0] > depths[1] - 0.05
    assert rms(result.image - clean) < rms(blur - clean)


def test_the_stripes_of_structured_illumination_are_kept(rng):
    kept, left, _ = experiments.sim_stripes(rng)
    assert kept == pytest.approx(1, abs=0.2)
    assert left < 0.4


@pytest.mark.parametrize("seed", range(4))
def test_nothing_is_invented_in_empty_ice(seed):
    counts, clean, empty = experiments.ice(np.random.default_rng(seed))
    image = nv.denoise(counts).image
    assert experiments.largest_dot(image, empty) < 0.4
    assert rms(image - clean) < rms(best_blur(counts, clean) - clean)


@pytest.mark.parametrize("noise", ["auto", "rician"])
def test_a_nearly_clean_scan_is_not_told_to_be_smoothed_more(rng, noise):
    clean = 120 * anatomy(rng)
    scan = abs(clean + 0.4 * complex_noise(rng, clean.shape))
    result = nv.denoise(scan, noise=noise)
    assert all("nearly clean already" in sentence for sentence in nv.assess(result))
    assert rms(result.image - clean) < rms(scan - clean)


def test_a_complex_scan_beats_its_magnitude(rng):
    clean, (y, x) = 120 * anatomy(rng), np.indices((192, 192))
    truth = clean * np.exp(1j * (y / 30 + x**2 / 4000))
    scan = np.complex64(truth + 28 * complex_noise(rng, clean.shape))
    image = nv.denoise(scan).image
    plain, rician = (nv.denoise(abs(scan), noise=kind).image for kind in ("auto", "rician"))
    assert image.dtype == np.complex64
    assert rms(abs(image - truth)) < 0.4 * rms(abs(scan - truth))
    assert rms(abs(image) - clean) < min(rms(plain - clean) / 2**0.5, rms(rician - clean))


def test_loud_pixels_do_not_become_spots():
    cases = [acquire("loud_pixels", seed) for seed in range(8)]
    assert sum(experiments.false_spots(case.noisy, case.clean) for case in cases) > 1000
    assert sum(experiments.false_spots(nv.denoise(c.noisy).image, c.clean) for c in cases) <= 6
