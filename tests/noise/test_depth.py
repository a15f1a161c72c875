"""A volume's spectrum is measured in three dimensions."""

import numpy as np
import pytest
from scenes import rms
from scipy import fft

import napari_variational as nv
from simulations.acquisitions import solid_gains
from simulations.specimens import cells

SHAPE = (24, 64, 64)


def true_spectrum(noise):
    blocks = noise.reshape(2, 12, 4, 16, 4, 16)
    power = np.square(fft.dctn(blocks, axes=(1, 3, 5), norm="ortho")).mean(axis=(0, 2, 4))
    return power / power.mean()


def errors(seed):
    """Of the spectrum that is found, of the best separable one, and of one white in depth."""
    rng = np.random.default_rng(seed)
    gains = solid_gains(rng, SHAPE)
    noise, specimen, again = (
        fft.ifftn(fft.fftn(values, SHAPE) * gains, SHAPE).real
        for values in (rng.normal(size=SHAPE), 3 * cells(rng, SHAPE), rng.normal(size=(16, *SHAPE)))
    )
    truth = np.mean([true_spectrum(each) for each in again], axis=0)
    found = np.array(nv.estimate_noise(specimen + noise).spectrum)
    assert found.shape == truth.shape
    # The networks give each band's total. This is about its share at each frequency of the depth.
    found *= truth.mean(axis=0) / found.mean(axis=0)
    separable = truth.mean(axis=0) * truth.mean(axis=(1, 2), keepdims=True)
    return [rms(each - truth) for each in (found, separable, truth.mean(axis=0))]


def test_wedges_cones_and_diagonals_are_described():
    found, separable, white = np.transpose([errors(seed) for seed in range(6)])
    assert rms(found) < min(0.6 * rms(white), 0.8 * rms(separable))


@pytest.mark.parametrize("depth", [2, 5, 24])
def test_white_noise_on_a_specimen_that_never_changes_with_depth_stays_white(depth):
    rng = np.random.default_rng(depth)
    volume = 8 * cells(rng, SHAPE[1:]) + rng.normal(size=(depth, *SHAPE[1:]))
    assert not nv.estimate_noise(volume, axes="ZYX").correlation
