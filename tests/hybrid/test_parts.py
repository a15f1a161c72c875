"""The default filter's parts, against plain versions of each."""

import numpy as np
import pytest
from scipy import fft, ndimage

from napari_variational._filters.hybrid.conservation import conserve
from napari_variational._filters.hybrid.sliding_dct import BlockSize, WienerArrays, add_wiener
from napari_variational._kernels.blur import blurred
from napari_variational._kernels.boxes import boxes


@pytest.mark.parametrize("pixels", [10_000, 150])
def test_wiener_agrees_with_a_block_by_block_filter(pixels):
    rng = np.random.default_rng(0)
    noisy, pilot = rng.normal(0, 2, (2, 21, 30)).astype(np.float32)
    variance, spectrum = (rng.uniform(0.2, 3, s).astype(np.float32) for s in (noisy.shape, (4, 8)))
    padded = [np.pad(a, [(2, 3), (6, 6)], "symmetric") for a in (noisy, pilot, variance)]
    sums, weights = np.zeros((2, *padded[0].shape))
    taper = np.outer(np.kaiser(4, 2), np.kaiser(8, 2))
    for y in range(0, 23, 2):
        for x in range(0, 35, 2):
            block = np.s_[y : y + 4, x : x + 8]
            data, guide = (fft.dctn(a[block], norm="ortho") for a in padded[:2])
            noise = padded[2][block].mean() * spectrum
            gain = guide**2 / (guide**2 + noise)
            gain[0, 0] = 1
            weights[block] += taper / np.sum(gain**2 * noise)
            sums[block] += taper / np.sum(gain**2 * noise) * fft.idctn(gain * data, norm="ortho")
    found = np.zeros((2, *noisy.shape), np.float32)
    work = WienerArrays(
        noisy, pilot, variance, lambda _: spectrum.reshape(1, -1), None, 1.0, *found
    )
    for box in boxes(noisy.shape, pixels, (2, 2)):
        add_wiener(work, BlockSize((4, 8), (2, 2)), box)
    np.testing.assert_allclose(found[0] / found[1], (sums / weights)[2:-3, 6:-6], atol=1e-4)


@pytest.mark.parametrize(
    ("shape", "widths"), [((700,), [2]), ((600, 500), [2, 0.8]), ((3, 40, 2), [2, 0, 1.2])]
)
def test_the_blur_is_scipys(shape, widths):
    image = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    expected = ndimage.gaussian_filter(image, widths, truncate=2.5)
    np.testing.assert_allclose(blurred(image, widths, 2), expected, atol=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_boxes_cover_an_array_once(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 60, rng.integers(1, 4)).tolist()
    steps, covered = rng.choice([1, 2, 8], len(shape)).tolist(), np.zeros(shape)
    for box in boxes(shape, rng.integers(1, 2000), steps):
        covered[box] += 1
        assert not any(part.start % step for part, step in zip(box, steps, strict=True))
    assert (covered == 1).all()


def test_lost_light_is_given_back_where_it_was_lost():
    data = np.random.default_rng(0).poisson(5, (90, 400)).astype(float)
    image = ndimage.uniform_filter(data, 9)
    image[:, :60] -= 0.5
    before = image.copy()
    conserve(image, data, np.ones(data.shape, np.float32), 2.0, None, 2)
    assert image.sum() == pytest.approx(data.sum(), rel=1e-6)
    assert np.abs(image - before)[:, 150:].max() < 0.03
