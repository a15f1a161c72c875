import numpy as np
import oracle
import pytest
from scenes import noisy, scene

import napari_variational as nv
from napari_variational._kernels.taut_string import _dynamic_programme

SIGNAL = noisy(scene((150,)))


def check_optimality(signal, result, weights):
    """The running sum of the residual stays in the tube, and touches its wall at every jump."""
    sums, jumps = np.cumsum(result - signal), np.diff(result)
    slack = 1e-10 * np.abs(signal).sum()
    assert abs(sums[-1]) < slack
    assert (np.abs(sums[:-1]) <= weights + slack).all()
    assert (np.abs(sums[:-1] - weights * np.sign(jumps))[np.abs(jumps) > 1e-9] < slack).all()


@pytest.mark.parametrize("weight", [0, 1e-6, 3, 40, 1e4, 1e300])
@pytest.mark.parametrize("signal", [SIGNAL, SIGNAL[:2], np.round(SIGNAL / 50), np.arange(9.0)])
def test_a_signal_is_solved_exactly(signal, weight):
    check_optimality(signal, nv.denoise(signal, nv.TV(weight)).image, weight)


def test_masks_maps_and_spacing_give_the_minimiser():
    rng = np.random.default_rng(0)
    factors, mask = rng.random(150) * 3 * (rng.random(150) > 0.1), rng.random(150) > 0.1
    exact = oracle.minimiser(nv.TV(40), SIGNAL, (2,), mask, weight_map=factors)
    column = np.where(mask, SIGNAL, np.nan)[:, None]
    result = nv.denoise(column, nv.TV(40), spacing=(2, 1), weight_map=factors[:, None])
    np.testing.assert_allclose(result.image[mask, 0], exact[mask], atol=0.01)


def test_a_long_smooth_signal_is_solved_exactly_too():
    signal = np.sin(np.linspace(0, 20, 50_000)) + np.linspace(0, 1, 50_000) ** 2
    check_optimality(signal, nv.denoise(signal, nv.TV(300)).image, 300)


def test_the_dynamic_programme_alone_follows_a_map():
    factors, result = np.random.default_rng(0).integers(0, 4, 150).astype(float), np.empty(150)
    _dynamic_programme(SIGNAL, 20.0, factors, result, 0, 0.0)
    check_optimality(SIGNAL, result, 20 * factors[:-1])


def test_a_periodic_signal_is_iterated_to_its_own_minimiser():
    model = nv.TV(200, boundary="periodic")
    exact = oracle.minimiser(model, SIGNAL)
    assert oracle.error(nv.denoise(SIGNAL, model).image, exact, SIGNAL) <= 0.01
