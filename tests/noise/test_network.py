"""What the networks' construction promises, whatever they have learned."""

from importlib import resources

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scenes import photograph, photons, rms
from scipy import fft

import napari_variational as nv
from napari_variational._noise.learned import features, variances
from simulations.acquisitions import acquire

PLANES = np.float32(photons(photograph(96)[:80] / 10) / 25)[None]


def surveyed(planes):
    cells = features.measure(np.ascontiguousarray(planes))
    return variances.survey(cells, [1], False).variances.reshape(*cells.mean.shape, 7, 7)


def test_the_cells_hold_the_cosine_transform_of_each_window():
    windows = sliding_window_view(PLANES, (16, 16), (1, 2))[:, ::8, ::8]
    expected = fft.dctn(windows, axes=(3, 4), norm="ortho")
    np.testing.assert_allclose(features.coefficients(PLANES), expected, atol=1e-5)
    cells = features.measure(PLANES)
    np.testing.assert_allclose(cells.mean, windows.mean(axis=(3, 4)), rtol=1e-5)
    finest = np.square(expected[..., 12:, 12:]).mean(axis=(3, 4))
    np.testing.assert_allclose(cells.energy[..., -1], finest, rtol=1e-3)


@pytest.mark.parametrize(
    ("change", "back"),
    [
        (lambda planes: 1 - 3 * planes, lambda found: found / 9),
        (lambda planes: planes[:, ::-1], lambda found: found[:, ::-1]),
        (lambda planes: planes.swapaxes(1, 2), lambda found: found.transpose(0, 2, 1, 4, 3)),
    ],
    ids=["scaled and negated", "mirrored", "transposed"],
)
def test_the_survey_is_symmetric(change, back):
    np.testing.assert_allclose(back(surveyed(change(PLANES))), surveyed(PLANES), rtol=0.02)


def test_the_weights_are_small():
    folder = resources.files("napari_variational._noise.learned")
    sizes = [len(each.read_bytes()) for each in folder.iterdir() if each.name.endswith(".npz")]
    assert sum(sizes) < 1e6


def test_the_level_has_a_fixed_reach_and_needs_no_thread():
    case = acquire("rotated")
    image = np.tile(case.noisy, (4, 1))  # Taller than one thread's share.
    noise = nv.Noise("gaussian", 4, unevenness=0.5, uneven_spectrum=True)
    whole, part = (nv.noise_map(pixels, noise) for pixels in (image, image[640:896]))
    np.testing.assert_allclose(part[72:-72], whole[712:824], rtol=1e-3)
    one, two = (nv.denoise(image, noise=noise, workers=count).image for count in (1, 2))
    np.testing.assert_array_equal(one, two)


def test_tiles_agree_where_the_noise_is_uneven():
    image = np.tile(acquire("flat_fielded").noisy, (2, 2))
    whole, tiled = (nv.denoise(image, memory=memory) for memory in (None, "8MB"))
    assert whole.recipe.noises[0].unevenness
    assert 0 < rms(tiled.image - whole.image) < 0.01 * rms(whole.residual)
