"""Destriping, beside pyvsnr, which is given the angle and tuned with the clean image."""

from functools import partial
from itertools import product

import numpy as np
from scipy import ndimage
from skimage import data

import napari_variational as nv

from .common import camera, psnr, race, table

SIDE = 384


def _streaks(angle, length, width):
    draw = np.random.default_rng(0).normal(size=(2 * SIDE, 2 * SIDE))
    turned = ndimage.rotate(ndimage.gaussian_filter(draw, (width, length)), angle, reshape=False)
    inner = turned[SIDE // 2 : -SIDE // 2, SIDE // 2 : -SIDE // 2]
    return inner / inner.std()


def _cases():
    """(name, clean, striped, angle, whether the stripes multiply)"""
    tissue = 30 + 0.8 * data.immunohistochemistry()[:SIDE, :SIDE, 2]
    photograph = 30 + 0.8 * camera(SIDE, SIDE)
    for name, clean in (("tissue", tissue), ("photograph", photograph)):
        yield f"{name}, shadows at 0°", clean, clean * np.exp(0.15 * _streaks(0, 80, 1)), 0, True
        yield f"{name}, curtains at 90°", clean, clean + 12 * _streaks(90, 200, 0.5), 90, False
        yield f"{name}, streaks at 30°", clean, clean + 12 * _streaks(30, 30, 1), 30, False


def _pyvsnr(image, multiply, theta, length, level):
    from pyvsnr import vsnr2d

    gabor = {"name": "Gabor", "noise_level": level, "sigma": (0.5, length), "theta": theta}
    result = vsnr2d(np.log(image) if multiply else image, [gabor], algo="numpy")
    result = np.exp(result) if multiply else result
    return result * (image.mean() / result.mean())


def stripes(images):
    def rows():
        for name, clean, striped, angle, multiply in _cases():
            image = np.float32(striped + np.random.default_rng(1).normal(0, 2, clean.shape))
            settings = product([90 - angle], (20, 60, 180), (1, 3, 10, 30, 100))
            peers = [partial(_pyvsnr, image, multiply, *each) for each in settings]
            peer = max(peers, key=lambda job, clean=clean: psnr(clean, job()))
            # Without noise to remove, the denoising stage does nothing.
            alone = partial(nv.denoise, image, nv.Destripe(0, 0), noise=0)
            both = partial(nv.denoise, image, "destripe")
            times = race(peer, alone, both, rounds=3)
            scores = (psnr(clean, u) for u in (image, peer(), alone().image, both().image))
            yield name, *scores, *(f"{1000 * time:.0f} ms" for time in times)

    methods = ["pyvsnr", "Ours, stripes only", "Ours, with denoising"]
    table(f"Stripes, {SIDE} × {SIDE}: PSNR, then time", ["Case", "Input", *methods * 2], rows())
