"""Computed, measured and given point spread functions."""

import numpy as np
import pytest
from scenes import noisy, photons, rms, scene
from scipy import ndimage, special

import napari_variational as nv
from napari_variational._optics.psf import resampled

LENS = {"na": 1.2, "wavelength": 0.5, "index": 1.33}


def airy(radii, na, wavelength):
    v = np.maximum(2 * np.pi * na * radii / wavelength, 1e-9)
    return (2 * special.j1(v) / v) ** 2


def gaussian(widths, half, centre=0):
    offsets = (np.arange(-n, n + 1) for n in half)
    squares = sum(
        np.ix_(
            *(
                ((x - c) / w) ** 2
                for x, w, c in zip(offsets, widths, np.resize(centre, len(half)), strict=True)
            )
        )
    )
    return np.exp(-squares / 2) / np.exp(-squares / 2).sum()


@pytest.mark.parametrize(
    ("kind", "options", "wavelengths"),
    [
        ("widefield", {}, [0.5]),
        ("two-photon", {"excitation": 0.9}, [0.9, 0.9]),
        ("confocal", {"excitation": 0.45, "pinhole": 0}, [0.45, 0.5]),
        ("confocal", {"excitation": 0.45, "pinhole": 20}, [0.45]),
    ],
)
def test_the_plane_of_focus_is_a_product_of_airy_patterns(kind, options, wavelengths):
    psf = nv.optical_psf(kind, **LENS, spacing=(0.01, 0.012), shape=(80, 61), **options)
    radii = np.hypot.outer(0.01 * (np.arange(80) - 40), 0.012 * (np.arange(61) - 30))
    expected = np.prod([airy(radii, 1.2, each) for each in wavelengths], axis=0)
    assert psf.sum() == pytest.approx(1)
    np.testing.assert_allclose(psf / psf[40, 30], expected, atol=0.012)


def test_a_weak_lens_has_a_squared_sinc_along_its_axis():
    psf = nv.optical_psf(
        "widefield", na=0.1, wavelength=0.5, index=1.5, spacing=(10, 0.1, 0.1), shape=(41, 3, 3)
    )
    depths = 10 * np.arange(-20, 21)
    expected = np.sinc(0.1**2 * depths / (2 * 1.5 * 0.5)) ** 2
    np.testing.assert_allclose(psf[:, 1, 1] / psf.max(), expected, atol=0.005)


def test_widefield_planes_hold_equal_light_and_a_pinhole_sections():
    grid = {"spacing": (0.15, 0.08, 0.08), "shape": (9, 121, 121)}
    wide = nv.optical_psf("widefield", **LENS, **grid).sum(axis=(1, 2))
    np.testing.assert_allclose(wide, 1 / 9, rtol=0.02)
    sums = (
        nv.optical_psf("confocal", **LENS, **grid, pinhole=p).sum(axis=(1, 2)) for p in (0.5, 1, 3)
    )
    shares = [light[0] / light[4] for light in sums]
    assert shares == sorted(shares)
    assert shares[1] < 0.3


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"na": 1.4}, "above the index, 1.33"),
        ({"wavelength": 520}, "looks like nm. Give µm: 0.52"),
        ({"wavelength": 5.2e-7}, "Give µm"),
        ({"spacing": (65, 65)}, "not in nm"),
        ({"spacing": (6.5e-8, 6.5e-8)}, "not in nm"),
        ({"spacing": (200, 0.1, 0.1)}, "not in nm"),
        ({"spacing": (0.1,)}, "spacing has 1 numbers"),
        ({"shape": (9, 9, 9)}, "shape is"),
    ],
)
def test_impossible_optics_are_refused(change, words):
    with pytest.raises(ValueError, match=words):
        nv.optical_psf("widefield", **LENS | {"spacing": (0.1, 0.1)} | change)


@pytest.mark.parametrize("seed", range(6))
def test_beads_are_centred_and_averaged_without_the_clumps(seed):
    rng = np.random.default_rng(seed)
    widths = [(1.6, 1.3), (2.2, 1.2, 1.2)][seed % 2]
    half = [12, 14, 14][-len(widths) :]
    tiles = []
    for number in range(25):
        place = rng.uniform(-2, 2, len(widths))
        tile = gaussian(widths, half, place)
        if number % 5 == seed % 5:  # A clump, whose two beads lie up to 4 pixels apart.
            tile = tile + gaussian(widths, half, place + rng.uniform(-3, 3, len(widths)))
        tiles.append(rng.uniform(0.85, 1.15) * tile)
    light = np.block([tiles[at : at + 5] for at in range(0, 25, 5)])
    psf = nv.bead_psf(photons(10 + 600 * light / light.max(), 2, 100, 3, seed))
    truth = gaussian(widths, np.array(psf.shape) // 2)
    assert psf.sum() == pytest.approx(1)
    assert np.abs(psf - truth).max() < 0.05 * truth.max()


def test_an_image_without_single_beads_is_refused():
    with pytest.raises(ValueError, match="No bead stands out"):
        nv.bead_psf(noisy(np.full((64, 64), 100.0)))
    with pytest.raises(ValueError, match="touches another"):
        nv.bead_psf(photons(10 + 9000 * np.tile(gaussian((1.2, 1.2), (4, 4)), (8, 8))))


@pytest.mark.parametrize("factor", [0.6, 1.7])
def test_resampling_keeps_the_width_in_micrometres(factor):
    found = resampled(gaussian((3, 2.5), (14, 12)), (1, 1), (factor, 1))
    width = np.sqrt((9 - 1 / 12) / factor**2 + 1 / 12)  # A pixel's area adds 1/12 to the variance.
    expected = gaussian((width, 2.5), np.array(found.shape) // 2)
    assert np.abs(found - expected).max() < 0.01 * expected.max()


PSF = gaussian((1.5, 1.5), (7, 7))
IMAGE = photons(ndimage.convolve(scene((48, 48)), PSF))


@pytest.mark.parametrize(
    ("psf", "words"),
    [
        (noisy(100 + 9000 * PSF, 1), "background"),
        (noisy(9000 * PSF, 4), "negative values"),
        (np.pad(PSF, [(0, 8), (6, 0)]), "moved there"),
        (np.fft.ifftshift(PSF), "moved there"),
    ],
)
def test_a_faulty_psf_is_mended_with_a_warning(psf, words):
    sound = nv.deconvolve(IMAGE, PSF, nv.BoundedHessian(3)).image
    with pytest.warns(nv.InputWarning, match=words):
        image = nv.deconvolve(IMAGE, psf, nv.BoundedHessian(3)).image
    assert rms(image - sound) < 0.05 * rms(IMAGE - sound)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "psf",
    [
        PSF[:-1, :-1],
        np.ones((3, 3)),
        np.ones((9, 9)),
        gaussian((4, 4), (4, 4)),
        np.pad(PSF, 40),
        PSF.tolist(),
    ],
)
def test_a_sound_psf_is_taken_as_it_is(psf):
    kept = nv.deconvolve(IMAGE, psf, nv.TV(3), tol=0.3).recipe.blurs[0].psf
    rows, columns = np.shape(psf)
    np.testing.assert_allclose(kept[:rows, :columns], psf / np.sum(psf), atol=1e-6)


def test_pixels_that_are_too_coarse_get_a_warning():
    with pytest.warns(nv.InputWarning, match="too coarse"):
        nv.deconvolve(IMAGE, nv.optical_psf("widefield", **LENS, spacing=(0.6, 0.6)))


@pytest.mark.parametrize(
    ("psf", "words"),
    [
        (0 * PSF, "psf is empty"),
        (-PSF, "psf is negative"),
        (PSF * np.nan, "psf holds NaN"),
        (PSF[None].repeat(3, 0), "psf has 3 axes.*plane of focus"),
        (PSF[7], "psf has 1 axes"),
        ([PSF, PSF], "list of 2, for 1 channels"),
        (gaussian((30, 30), (80, 80)), "larger than the image"),
        ("psf.tif", "must be an array"),
        (None, "psf is None"),
    ],
)
def test_a_useless_psf_is_refused(psf, words):
    with pytest.raises((ValueError, TypeError), match=words):
        nv.deconvolve(IMAGE, psf)
