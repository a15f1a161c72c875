"""Simulated images of each kind of noise and processing, with their truth.

A kind is a function of a random generator, from which it draws the specimen and the noise.
"""

import io
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data, restoration, transform

from .detectors import complex_noise, exposed
from .specimens import SIDE, anatomy, cells, centre_distance, smooth_field

KINDS = {}


class Acquisition(NamedTuple):
    noisy: np.ndarray
    clean: np.ndarray
    options: Mapping = {}
    """The arguments that a user would give."""
    rician_sigma: float | np.ndarray = 0.0
    """The true σ of a magnitude image, with which a peer removes the bias."""


def kind(make):
    KINDS[make.__name__] = make
    return make


def acquire(name, seed=0):
    return KINDS[name](np.random.default_rng([seed, *name.encode()]))


def after(step, pair, **options):
    """The same processing, applied to the noisy image and to the clean one."""
    return Acquisition(step(pair[0]).astype(np.float32), step(pair[1]), options)


def plain(rng, shape=(SIDE, SIDE)):
    return exposed(rng, 4 + 30 * cells(rng, shape))


@kind
def raw(rng):
    return after(lambda image: np.rint(500 + 3 * image), plain(rng))


@kind
def flat_fielded(rng):
    vignette = (1 + centre_distance((SIDE, SIDE)) ** 2) ** -2
    return after(lambda a: a / vignette, exposed(rng, vignette * (10 + 50 * cells(rng))))


@kind
def bleach_corrected(rng):
    fading = np.exp(-np.arange(6) / 3)[:, None, None]
    pair = exposed(rng, fading * (6 + 50 * cells(rng, (128, 128))))
    return after(lambda a: a / fading, pair, axes="TYX")


@kind
def depth_compensated(rng):
    fading = np.exp(-np.arange(24) / 10)[:, None, None]
    return after(lambda a: a / fading, exposed(rng, fading * (6 + 50 * cells(rng, (24, 72, 72)))))


@kind
def stitched(rng):
    exposure = np.kron(rng.permutation([1, 0.5, 0.25, 0.12]).reshape(2, 2), np.ones((128, 128)))
    return after(lambda a: a / exposure, exposed(rng, exposure * (10 + 50 * cells(rng))))


@kind
def background_subtracted(rng):
    haze = 150 * np.exp(-3 * centre_distance((SIDE, SIDE)) ** 2)
    return after(lambda a: a - haze, exposed(rng, haze + 3 + 40 * cells(rng)))


@kind
def ratio(rng):
    dye, share = 40 + 200 * cells(rng), 1 + 0.3 * np.tanh(smooth_field(rng, (SIDE, SIDE), 8))
    return Acquisition(exposed(rng, dye * share)[0] / exposed(rng, dye)[0], share)


@kind
def unmixed(rng):
    own, other = 3 + 40 * cells(rng), 3 + 150 * cells(rng)
    return Acquisition(exposed(rng, own + 0.4 * other)[0] - 0.4 * exposed(rng, other)[0], own)


@kind
def logarithm(rng):
    return after(lambda a: np.log(np.maximum(a, 1)), exposed(rng, 15 + 150 * cells(rng)))


@kind
def rotated(rng):
    angle = rng.choice([1.0, 30.0])
    return after(lambda a: transform.rotate(a, angle, mode="symmetric"), plain(rng))


@kind
def registered(rng):
    shifts = rng.uniform(-1, 1, (6, 2))

    def register(movie):
        pairs = zip(movie, shifts, strict=True)
        return np.array([ndimage.shift(*pair, order=1, mode="mirror") for pair in pairs])

    pair = exposed(rng, np.repeat(4 + 30 * cells(rng, (128, 128))[None], 6, axis=0))
    return after(register, pair, axes="TYX")


@kind
def deskewed(rng):
    def deskew(stack):
        moved = (ndimage.shift(p, (0, 0.6 * z), order=1, mode="wrap") for z, p in enumerate(stack))
        return np.array(list(moved))

    return after(deskew, plain(rng, (24, 72, 72)))


@kind
def doubled(rng):
    return after(lambda a: a.repeat(2, 0).repeat(2, 1), plain(rng, (144, 144)))


@kind
def enlarged(rng):
    return after(lambda a: ndimage.zoom(a, 2.5, mode="mirror"), plain(rng, (128, 128)))


@kind
def sharpened(rng):
    return after(lambda a: 2 * a - ndimage.gaussian_filter(a, 1.5), plain(rng))


@kind
def deconvolved(rng):
    spot = np.exp(-np.square(np.arange(-5, 6) / 1.3) / 2)
    psf = np.outer(spot, spot) / spot.sum() ** 2

    def deconvolve(image):
        padded = np.pad(image, 16, "symmetric")
        return restoration.richardson_lucy(padded, psf, 20, clip=False)[16:-16, 16:-16]

    return after(deconvolve, exposed(rng, 8 + 80 * cells(rng), read=0))


@kind
def sparse_field(rng):
    photons = np.full((1280, 1280), 4.0)
    for y, x in rng.integers(1200, size=(3, 2)):
        photons[y : y + 48, x : x + 48] += 80 * (centre_distance((48, 48)) < 0.8)
    return after(np.asarray, exposed(rng, ndimage.gaussian_filter(photons, 1.3), read=0))


@kind
def dim_scmos(rng):
    read = np.exp(0.4 * rng.normal(size=(SIDE, SIDE)))
    return after(lambda a: np.rint(100 + 2 * a), exposed(rng, 0.1 + 6 * cells(rng), read))


@kind
def few_photons(rng):
    return after(np.asarray, exposed(rng, 0.03 + cells(rng), read=0))


@kind
def electron_multiplied(rng):
    counts, photons = exposed(rng, 0.5 + 12 * cells(rng), read=0)
    return Acquisition(rng.normal(rng.gamma(counts, 40), 10), 40 * photons)


@kind
def few_grey_levels(rng):
    clean = 3.3 + 7 * cells(rng)
    return Acquisition(np.rint(rng.normal(clean, 0.4)).astype(np.uint8), clean)


@kind
def hot_pixel_pairs(rng):
    noisy, clean = plain(rng)
    hot = ndimage.binary_dilation(rng.random(clean.shape) < 0.002, np.ones((1, 2)))
    return Acquisition(noisy + hot * rng.uniform(120, 400, hot.shape), clean)


@kind
def two_dyes_as_rgb(rng):
    gains = np.array([1, 0, 6])
    photons = np.dstack([3 + 40 * cells(rng), np.zeros((SIDE, SIDE)), 1 + 15 * cells(rng)])
    return after(lambda a: gains * a, exposed(rng, photons, read=0))


@kind
def lattice(rng):
    y, x = np.indices((SIDE, SIDE))
    turn = rng.uniform(0.2, 0.6)
    u, v = x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)
    return after(np.asarray, exposed(rng, 120 + 35 * (np.cos(u) + np.cos(v))))


@kind
def spectrum(rng):
    lines = np.zeros(3000)
    lines[rng.integers(3000, size=8)] = np.geomspace(400, 30_000, 8)
    photons = ndimage.gaussian_filter(lines, 4) + np.linspace(200, 5, 3000)
    return after(np.asarray, exposed(rng, photons, read=0))


@kind
def mri(rng):
    clean = 1000 * anatomy(rng)
    return Acquisition(
        abs(clean + 90 * complex_noise(rng, clean.shape)), clean, {"noise": "rician"}, 90.0
    )


@kind
def mri_parallel(rng):
    clean = 1000 * anatomy(rng)
    sigma = 35 + 75 * np.exp(-3 * centre_distance(clean.shape) ** 2)
    noisy = abs(clean + sigma * complex_noise(rng, clean.shape))
    return Acquisition(noisy, clean, {"noise": "rician"}, sigma)


@kind
def mri_zero_filled(rng):
    def image(samples):
        k_space = np.pad(np.fft.fftshift(np.fft.fft2(samples)), 64)
        return 4 * abs(np.fft.ifft2(np.fft.ifftshift(k_space)))

    clean = 1000 * anatomy(rng, 128)
    pair = clean + 80 * complex_noise(rng, clean.shape), clean
    return after(image, pair, noise="rician")._replace(rician_sigma=80.0)


@kind
def ct(rng):
    """In Hounsfield units, with padding outside the field of view."""
    tissue, angles = anatomy(rng), np.arange(0, 180, 0.75)
    density = 0.9 * np.minimum(tissue / 0.25, 1) + 0.18 * tissue
    paths = transform.radon(0.028 * density, angles)
    measured = np.log(4e4 / np.maximum(rng.poisson(4e4 * np.exp(-paths)), 1))

    def reconstruct(sinogram):
        units = 1000 * transform.iradon(sinogram, angles, filter_name="cosine") / 0.028 - 1000
        return np.where(centre_distance(units.shape) < 0.98, units, -2048)

    return after(reconstruct, (measured, paths))


def speckled(rng):
    clean = 8 + 150 * cells(rng)
    grain = abs(ndimage.gaussian_filter(complex_noise(rng, clean.shape), 0.7)) ** 2
    return clean * grain / grain.mean(), clean


@kind
def speckle(rng):
    return Acquisition(*speckled(rng))


@kind
def speckle_in_decibels(rng):
    noisy, clean = 10 * np.log10(speckled(rng))
    return Acquisition(noisy, clean - 10 * np.euler_gamma / np.log(10))


@kind
def colour_camera(rng):
    """A Bayer sensor, linear demosaicing, a tone curve and JPEG."""
    y, x = rng.integers(256, size=2)
    light = 120 * (data.astronaut()[y : y + SIDE, x : x + SIDE] / 255) ** 2 + 2
    sites = np.eye(3)[np.add.outer(np.arange(SIDE) % 2, np.arange(SIDE) % 2)]
    tent = np.outer([1, 2, 1], [1, 2, 1])[..., None]

    def develop(electrons):
        mean = ndimage.convolve(sites * electrons, tent) / ndimage.convolve(sites, tent)
        return 255 * np.sqrt(np.where(sites, electrons, mean).clip(0, 140) / 140)

    noisy, clean = map(develop, exposed(rng, light, read=1))
    file = io.BytesIO()
    Image.fromarray(np.uint8(noisy.round())).save(file, "JPEG", quality=95)
    return Acquisition(np.asarray(Image.open(file)), clean)


@kind
def sensor_lines(rng):
    noisy, clean = exposed(rng, 1 + 12 * cells(rng))
    return Acquisition(noisy + rng.normal(0, 0.8, (SIDE, 1)) + rng.normal(0, 0.6, SIDE), clean)


@kind
def humming(rng):
    """A wave at any angle, whose phase wanders from line to line."""
    noisy, clean = exposed(rng, 2 + rng.uniform(20, 60) * cells(rng))
    y, x = np.indices(clean.shape)
    phase = rng.uniform(0.7, 2.4) * y + rng.normal(0, 0.4) * x
    phase += rng.normal(0, 0.05, (SIDE, 1)).cumsum(axis=0)
    return Acquisition(noisy + rng.uniform(1, 2.5) * np.sin(phase), clean)


@kind
def loud_pixels(rng):
    """Read noise that is many times the usual in a few pixels, and then enlarged."""
    factor = int(rng.choice([2, 2, 3]))
    shape = (SIDE // factor,) * 2
    read = 1.4 * rng.lognormal(0, rng.uniform(0.45, 0.6), shape)
    pair = exposed(rng, 1 + 3 * ndimage.gaussian_filter(cells(rng, shape), 1.5), read)
    return after(lambda image: ndimage.zoom(image, factor), pair)


def solid_gains(rng, shape):
    """At each frequency of a volume's FFT: a missing wedge, a missing cone or a slanted blur."""
    z, y, x = np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij", sparse=True)
    slope, way = np.tan(rng.uniform(0.8, 1.15)), rng.normal(size=3)
    along = (way[0] * z + way[1] * y + way[2] * x) / np.linalg.norm(way)
    return [
        np.broadcast_to(abs(z) <= slope * abs(x), shape),
        abs(z) <= slope * np.hypot(y, x),
        np.exp(-2 * np.square(np.pi * rng.uniform(0.8, 1.5) * along)),
    ][rng.integers(3)]


@kind
def filtered_in_three_dimensions(rng):
    shape = (24, 64, 64)
    gains, clean = solid_gains(rng, shape), cells(rng, shape)
    noisy = clean + rng.uniform(0.5, 2) * clean.std() * rng.normal(size=shape)
    return after(lambda a: np.fft.ifftn(np.fft.fftn(a) * gains).real, (noisy, clean), axes="ZYX")
