"""Random blurred acquisitions, and the classic methods that deconvolution is judged against.

The specimen goes on beyond the image, and the true PSF is a little wider than the given one.
"""

from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, signal
from skimage import data

import napari_variational as nv

from .detectors import exposed
from .specimens import cells, smooth_field

BASELINE, GAIN = 100, 2.0


class Blurred(NamedTuple):
    image: np.ndarray
    sharp: np.ndarray
    psf: np.ndarray


def puncta(rng, shape):
    points = (rng.random(shape) < 3e-3 / len(shape) ** 2) * rng.lognormal(0, 0.4, shape)
    return ndimage.gaussian_filter(points, 0.8)


def fibres(rng, shape):
    """Where one smooth field is zero in a plane, or two are in a volume."""
    squares = sum(smooth_field(rng, shape, 7) ** 2 for _ in shape[1:])
    return ndimage.gaussian_filter(np.exp(-squares / 0.008), 0.6)


def tissue(rng, shape):
    """Of a plane, a photograph. Of a volume, bodies with fibres and puncta."""
    if len(shape) == 3:
        return cells(rng, shape) + 3 * puncta(rng, shape)
    picture = [data.camera, data.brick, data.gravel, data.moon][rng.integers(4)]()
    y, x = rng.integers(0, 512 - np.array(shape))
    return ndimage.gaussian_filter(picture[y : y + shape[0], x : x + shape[1]] / 255, 0.6)


def acquisition(seed, shape=(160, 160)):
    rng = np.random.default_rng([seed, len(shape)])
    kind = ["widefield", "confocal"][rng.integers(2)]
    na, index = [(1.4, 1.515), (1.2, 1.33), (0.8, 1.0)][rng.integers(3)]
    pixel, step = rng.uniform(0.14, 0.25) * 0.55 / na, rng.uniform(0.5, 0.9) * 0.55 * index / na**2
    sides, spacing = ((21, 33, 33)[-len(shape) :], (step, pixel, pixel)[-len(shape) :])
    optics = {"wavelength": 0.55, "index": index, "spacing": spacing, "shape": sides}
    true, given = (nv.optical_psf(kind, na=na * k, **optics) for k in (rng.uniform(0.96, 1), 1))
    make = [puncta, fibres, tissue, cells][rng.integers(4)]
    sharp = make(rng, tuple(n + side - 1 for n, side in zip(shape, sides, strict=True)))
    if len(shape) == 3:  # The stack spans the specimen, but for its faint ends.
        depth = (np.arange(len(sharp)) - len(sharp) / 2) / (0.45 * shape[0])
        sharp *= np.exp(-(depth**4))[:, None, None]
    sharp = sharp / np.quantile(sharp, 0.999) + rng.uniform(0.002, 0.05)
    blurred = signal.fftconvolve(sharp, true, "valid").clip(0)
    scale = np.exp(rng.uniform(np.log(15), np.log(3000))) / np.quantile(blurred, 0.998)
    inner = sharp[*(slice(side // 2, side // 2 + n) for n, side in zip(shape, sides, strict=True))]
    image = np.rint(BASELINE + GAIN * exposed(rng, scale * blurred)[0]).astype(np.uint16)
    return Blurred(image, BASELINE + GAIN * scale * inner, given)


def _cosine_gains(psf, shape):
    for axis, size in enumerate(shape):
        offsets = np.arange(psf.shape[axis]) - psf.shape[axis] // 2
        waves = np.cos(np.pi / size * np.outer(range(size), offsets))
        psf = np.moveaxis(np.tensordot(waves, psf, (1, axis)), 0, axis)
    return np.float32(psf)


def richardson_lucy(light, gains):
    """Each iterate of the plain method, with mirrored edges."""
    estimate = np.full_like(light, light.mean())
    while True:
        expected = fft.idctn(gains * fft.dctn(estimate)).clip(1e-3)
        estimate = estimate * fft.idctn(gains * fft.dctn(light / expected)).clip(0)
        yield estimate


def least_classic_error(case, most=400):
    """The mean square error of Richardson-Lucy, with and without a blur first, or Wiener's filter.

    Each is told the baseline, and is tuned with the sharp image.
    """
    light, truth = np.float32(case.image) - BASELINE, case.sharp - BASELINE
    gains, coefficients = _cosine_gains(case.psf, light.shape), fft.dctn(light)
    squares = sum(np.ix_(*(np.square(np.pi * np.arange(n) / n) for n in light.shape)))
    wiener = (gains / (gains**2 + weight * squares) for weight in np.geomspace(1e-5, 3, 16))
    errors = [np.mean((fft.idctn(coefficients * each).clip(0) - truth) ** 2) for each in wiener]
    for width in (0, 0.7, 1.4):
        smooth, own = np.float32(np.exp(-squares * width**2 / 2)), []
        start = fft.idctn(coefficients * smooth).clip(0)
        for estimate in islice(richardson_lucy(start, gains * smooth), most):
            own.append(np.mean((estimate - truth) ** 2))
            if len(own) > 4 + 1.2 * np.argmin(own):
                break
        errors += own
    return min(errors)


def margin(case, image):
    """In dB over the best classic method."""
    return 10 * np.log10(least_classic_error(case) / np.mean((image - case.sharp) ** 2))
