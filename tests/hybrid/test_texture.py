"""The first pass shrinks less where the pilot has lost a texture."""

import numpy as np
import pytest
from scenes import noisy, psnr
from skimage import data

import napari_variational as nv
from napari_variational._filters.hybrid import tuning
from simulations.specimens import cells


def gain_by_sparing(clean, monkeypatch):
    image = noisy(clean, 25)
    spared = psnr(clean, nv.denoise(image, noise=25).image)
    monkeypatch.setattr(tuning, "_SPARING", 0)
    return spared - psnr(clean, nv.denoise(image, noise=25).image)


@pytest.mark.parametrize("picture", [data.grass, data.gravel])
def test_a_fine_texture_gains(picture, monkeypatch):
    assert gain_by_sparing(0.5 * picture()[:256:2, :256:2], monkeypatch) > 0.1


def test_a_smooth_specimen_loses_next_to_nothing(monkeypatch):
    assert gain_by_sparing(150 * cells(np.random.default_rng(0)), monkeypatch) > -0.08
