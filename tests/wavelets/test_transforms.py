import numpy as np
import pytest

from napari_variational import wavelets
from napari_variational._wavelets.packets import Packets

MOMENTS = {"jz6": (3, 2), "jz6c": (3, 3), "jz10": (5, 2), "jz10c": (5, 4)}
"""Inside and at the boundary (Zhao 2010, table 4.2)."""


@pytest.mark.parametrize("wavelet", [*MOMENTS, "db4", "bior4.4"])
@pytest.mark.parametrize("shape", [(1,), (2,), (7,), (64,), (37, 50), (1, 19), (5, 17, 22)])
def test_every_size_reconstructs_exactly(wavelet, shape):
    image = np.random.default_rng(0).normal(size=shape)
    for packets in (False, True):
        bands = wavelets.decompose(image, wavelet, 2, packets=packets)
        np.testing.assert_allclose(wavelets.reconstruct(bands, shape, wavelet), image, atol=1e-9)
        assert wavelet not in MOMENTS or sum(band.size for band in bands.values()) == image.size
    packed = Packets(shape, wavelet, [3] * len(shape))
    np.testing.assert_allclose(packed.synthesise(packed.analyse(image)), image, atol=1e-9)


def test_three_levels_give_ten_bands_or_64_packets():
    image = np.zeros((64, 64))
    assert [len(wavelets.decompose(image, packets=p)) for p in (False, True)] == [10, 64]


@pytest.mark.parametrize("wavelet", MOMENTS)
@pytest.mark.parametrize("length", [40, 41])
def test_vanishing_moments(wavelet, length):
    x = np.linspace(-3, 4, length)
    details = np.abs([wavelets.decompose(x**power, wavelet, 1)["d",] for power in range(7)])
    inside, anywhere = (np.argmax(part.max(axis=1) > 1e-9) for part in (details[:, 6:-7], details))
    assert (inside, anywhere) == MOMENTS[wavelet]


def test_a_scaling_function_has_the_thesis_mask():
    bands = {("a",): np.eye(16)[8], ("d",): np.zeros(16)}
    mask = wavelets.reconstruct(bands, (32,), "jz10")[12:22] * 128 * np.sqrt(2)
    np.testing.assert_allclose(mask, [3, -3, -22, 22, 128, 128, 22, -22, -3, 3])
