"""What non-local means adds to the hybrid: sharp edges without the ringing of cosine blocks."""

import numpy as np
import pytest

import napari_variational as nv
from simulations.acquisitions import Acquisition
from simulations.rivals import margin


def grains(rng, side=128, count=25):
    """Flat polygons with intensities from 0 to 200: a Voronoi diagram."""
    y, x = np.indices((side, side))[..., None] - rng.uniform(0, side, (2, 1, 1, count))
    return rng.uniform(0, 200, count)[np.hypot(y, x).argmin(axis=2)]


@pytest.mark.parametrize("seed", range(4))
def test_flat_grains_come_out_better_than_by_total_variation(seed):
    """Such an image suits total variation best, and the Wiener passes alone lose to it."""
    rng = np.random.default_rng(seed)
    clean = grains(rng)
    noisy = rng.normal(clean, 5)
    assert margin(Acquisition(noisy, clean), nv.denoise(noisy).image) > 0.7
