import numpy as np
import pytest
from scenes import noisy, photograph

from napari_variational import metrics

CLEAN = photograph(64)


def test_closed_forms_for_a_constant_error():
    assert metrics.rmse(CLEAN, CLEAN + 5) == pytest.approx(5)
    assert metrics.psnr(CLEAN, CLEAN + 5, data_range=500) == pytest.approx(40)
    assert metrics.snr(CLEAN, CLEAN + CLEAN.std() / 10) == pytest.approx(20)


def test_integers_do_not_wrap():
    assert metrics.rmse(np.uint8([0, 0]), np.uint8([200, 200])) == 200


def test_ssim_falls_with_noise():
    scores = [metrics.ssim(CLEAN, noisy(CLEAN, sigma)) for sigma in (0, 5, 25)]
    assert scores[0] == pytest.approx(1)
    assert scores[0] > scores[1] > scores[2]


@pytest.mark.parametrize(("space", "power"), [("H", 1), ("L2", 0), ("H-1", -1)])
def test_hilbert_snr_weighs_a_cosine_by_its_eigenvalue(space, power):
    slow, fast = (np.cos(np.pi * k * (np.arange(64) + 0.5) / 64) for k in (2, 20))
    ratio = (np.sin(np.pi * 2 / 128) / np.sin(np.pi * 20 / 128)) ** 2
    expected = 10 * power * np.log10(ratio)
    assert metrics.hilbert_snr(slow, slow + fast + 3, space) == pytest.approx(expected, abs=1e-9)


def test_shapes_must_match():
    with pytest.raises(ValueError, match="must match"):
        metrics.psnr(CLEAN, CLEAN[1:])
