"""Images and noise for the tests."""

import numpy as np
from scipy import ndimage
from skimage import data

import napari_variational as nv
from napari_variational._models import MODELS
from napari_variational._models.interface import typical_weights

NAMES = list(MODELS)
GAUSSIAN_NAMES = [name for name in NAMES if name != "l1-tv"]


def ball(shape, radius=0.3, spacing=None):
    """1 inside a ball just off the centre, with a radius as a fraction of the longest side."""
    steps = spacing or (1,) * len(shape)
    axes = [(np.arange(n) - 0.45 * n) * h for n, h in zip(shape, steps, strict=True)]
    longest = max(n * h for n, h in zip(shape, steps, strict=True))
    squares = sum(x**2 for x in np.meshgrid(*axes, indexing="ij", sparse=True))
    return (squares < (radius * longest) ** 2).astype(float)


def scene(shape):
    """A bright ball on a ramp, from 40 to 220."""
    return 40 + 120 * ball(shape) + np.linspace(0, 60, shape[-1])


def photograph(size=256):
    return data.camera()[60 : 60 + size, 130 : 130 + size].astype(float)


def noisy(clean, sigma=20.0, seed=0, blur=0.0):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=clean.shape), blur)
    return clean + sigma * noise / noise.std()


def photons(means, gain=1.0, baseline=0.0, read=0.0, seed=0):
    rng = np.random.default_rng(seed)
    return gain * rng.poisson(means) + baseline + rng.normal(0, read, np.shape(means))


def sprinkled(clean, density, seed=0):
    draw = np.random.default_rng(seed).random(clean.shape)
    return np.where(draw < density / 2, 0, np.where(draw < density, 255, clean))


def rms(values):
    return float(np.sqrt(np.mean(np.square(values, dtype=float))))


def psnr(clean, image):
    return nv.metrics.psnr(clean, image, data_range=255)


def with_weights(name, sigma=20.0):
    """A model with the weights that suit noise of that σ."""
    return MODELS[name](**typical_weights(MODELS[name](), nv.Noise("gaussian", sigma)))
