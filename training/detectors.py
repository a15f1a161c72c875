"""Instruments. Each turns a stack of copies of a specimen into as many independent exposures."""

import io
from collections.abc import Callable

import numpy as np
from PIL import Image
from scipy import fft, ndimage, signal

from . import draws
from .draws import Random, blur, field, filtered, log_uniform, normal, weighted

DETECTORS: dict[Callable[[Random, np.ndarray], np.ndarray], float] = {}


def _light(rng: Random, specimens: np.ndarray, dimmest: float = 0.4) -> np.ndarray:
    """Expected photons, on a background that may be next to nothing."""
    peak = log_uniform(rng, 3, 300) if rng.random() < 0.6 else log_uniform(rng, dimmest, 20_000)
    return peak * (specimens + log_uniform(rng, 0.002 if rng.random() < 0.4 else 0.03, 1))


def _counts(rng: Random, photons: np.ndarray) -> np.ndarray:
    return np.asarray(rng.poisson(np.maximum(photons, 0)), np.float32)


def _sigma(rng: Random) -> float:
    return log_uniform(rng, 0.03, 0.5) if rng.random() < 0.6 else log_uniform(rng, 0.002, 1.2)


def _uneven(rng: Random, specimens: np.ndarray, most: float) -> np.ndarray:
    width = log_uniform(rng, 10, 70)
    return np.exp(rng.uniform(0, most) * field(rng, specimens.shape[1:], width))


@weighted(DETECTORS, 4.5)
def additive(rng: Random, specimens: np.ndarray) -> np.ndarray:
    return specimens + _sigma(rng) * normal(rng, specimens.shape)


@weighted(DETECTORS, 0.25)
def noiseless(rng: Random, specimens: np.ndarray) -> np.ndarray:
    return specimens + log_uniform(rng, 1e-5, 2e-3) * normal(rng, specimens.shape)


@weighted(DETECTORS, 6)
def camera(rng: Random, specimens: np.ndarray) -> np.ndarray:
    """Shot noise and read noise, which on an sCMOS sensor differs from pixel to pixel."""
    counts = _counts(rng, _light(rng, specimens))
    if rng.random() < 0.35:
        return counts
    spread = rng.uniform(0, 0.6) * (rng.random() < 0.5)
    read = log_uniform(rng, 0.2, 8) * np.exp(spread * normal(rng, specimens.shape[1:]))
    return np.asarray(counts + read * normal(rng, counts.shape))


@weighted(DETECTORS, 4)
def multiplier(rng: Random, specimens: np.ndarray) -> np.ndarray:
    """An EMCCD or a photomultiplier: pulses of random height, which an amplifier may smear."""
    narrowness = log_uniform(rng, 1, 8)
    counts = _counts(rng, _light(rng, specimens) / 2)
    pulses = rng.standard_gamma(narrowness * counts, dtype=np.float32) / np.float32(narrowness)
    if (chance := rng.random()) < 0.25:
        pulses = ndimage.gaussian_filter1d(pulses, rng.uniform(0.3, 1.3), axis=2)
    elif chance < 0.5:
        tail = log_uniform(rng, 0.04, 0.8)
        start = tail * pulses[..., :1]
        pulses = signal.lfilter([1 - tail], [1, -tail], pulses, zi=start)[0].astype(np.float32)
    return np.asarray(pulses + log_uniform(rng, 0.01, 0.5) * normal(rng, counts.shape))


@weighted(DETECTORS, 2.5)
def correlated(rng: Random, specimens: np.ndarray) -> np.ndarray:
    """Noise with any spectrum or two, and any power law, on a specimen that stays sharp."""
    shape = specimens.shape[1:]
    gains = draws.any_filter(rng, shape)
    if rng.random() < 0.3:
        gains = np.hypot(gains, log_uniform(rng, 0.3, 2.5) * draws.low_pass(rng, shape))
    noise = filtered(normal(rng, specimens.shape), gains)
    law = (specimens + log_uniform(rng, 0.02, 1)) ** (rng.uniform(0, 0.9) * (rng.random() < 0.5))
    return np.asarray(specimens + noise * law * (_sigma(rng) / noise.std() / law.mean()))


@weighted(DETECTORS, 1.2)
def slice_of_volume(rng: Random, specimens: np.ndarray) -> np.ndarray:
    """One plane of a volume that went through a 3-D filter, and its noise perhaps through a ramp.

    A plane's power spectrum is the volume's, averaged over the frequencies along the depth.
    """
    shape = specimens.shape[1:]
    gains = draws.solid_filter(rng, shape)
    deep = np.linspace(-1, 1, len(gains) + 1)[:-1, None, None]
    down, across = draws.frequencies(shape)
    lateral = draws.one_of(rng, [down, across, np.hypot(down, across)])
    ramp = (np.hypot(deep, lateral) + 0.01) ** (rng.uniform(0.3, 1) * (rng.random() < 0.5))
    noise = filtered(normal(rng, specimens.shape), np.sqrt(np.square(gains * ramp).mean(axis=0)))
    shares = np.exp(-np.square(deep / log_uniform(rng, 0.05, 0.6)))  # Of the specimen's power.
    clean = filtered(specimens, np.sqrt((shares * gains**2).sum(axis=0) / shares.sum()))
    return np.asarray(clean + log_uniform(rng, 0.1, 4) * clean.std() * noise / noise.std())


@weighted(DETECTORS, 1.2)
def loud_sensor(rng: Random, specimens: np.ndarray) -> np.ndarray:
    """A dim frame of a sensor on which a few pixels have many times the others' read noise."""
    shape = specimens.shape[1:]
    read = np.exp(rng.uniform(0.3, 0.8) * normal(rng, shape))
    read *= np.where(rng.random(shape) < log_uniform(rng, 1e-3, 0.03), rng.uniform(1, 5), 1)
    photons = log_uniform(rng, 1, 40) * (specimens + log_uniform(rng, 0.02, 0.6))
    return np.asarray(
        _counts(rng, photons) + rng.uniform(0.7, 2.2) * read * normal(rng, photons.shape)
    )


@weighted(DETECTORS, 0.8)
def humming_scanner(rng: Random, specimens: np.ndarray) -> np.ndarray:
    """An amplifier's hum, whose phase drifts from line to line and differs in each exposure."""
    images = draws.one_of(rng, [camera, multiplier])(rng, specimens)
    count, rows, columns = images.shape
    jitter = rng.normal(0, log_uniform(rng, 0.01, 0.4), (count, rows, 1)).cumsum(axis=1)
    down, across = rng.uniform(0.2, np.pi), log_uniform(rng, 1e-4, 0.05) * rng.choice([-1, 1])
    phase = down * np.arange(rows)[:, None] + across * np.arange(columns) + jitter
    hum = np.sin(phase + rng.uniform(0, 2 * np.pi, (count, 1, 1)))
    return np.asarray(images + log_uniform(rng, 0.05, 0.7) * np.std(images[0] - images[1]) * hum)


@weighted(DETECTORS, 1)
def coarse_scan(rng: Random, specimens: np.ndarray) -> np.ndarray:
    """A small, nearly clean MR scan. It keeps the middle of k-space, so each sharp edge rings."""
    shape, factor = specimens.shape[1:], int(rng.choice([2, 3, 4]))
    sharp = specimens[0]
    if rng.random() < 0.6:  # Tissues of a few levels.
        edges = np.sort(rng.uniform(0.1, 0.9, rng.integers(1, 5)))
        sharp = np.r_[0, rng.uniform(0.05, 1, len(edges))][np.digitize(sharp, edges)]
    small = fft.idctn(fft.dctn(sharp)[: shape[0] // factor, : shape[1] // factor]) / factor**2
    clean = np.pad(small, [(0, n - n // factor) for n in shape], "symmetric")
    real, imaginary = log_uniform(rng, 0.002, 0.04) * normal(rng, (2, *specimens.shape))
    return np.asarray(np.hypot(clean + real, imaginary))


@weighted(DETECTORS, 0.4)
def heavy_tailed(rng: Random, specimens: np.ndarray) -> np.ndarray:
    """A yield that varies from shot to shot."""
    spread = rng.uniform(0.1, 0.9)
    return (specimens + log_uniform(rng, 0.01, 0.5)) * np.exp(spread * normal(rng, specimens.shape))


@weighted(DETECTORS, 0.4)
def ratio(rng: Random, specimens: np.ndarray) -> np.ndarray:
    """Of two channels. Where both are dark, it is noise alone."""
    dye = log_uniform(rng, 50, 3000) * (specimens + log_uniform(rng, 0.005, 0.5))
    share = 1 + 0.3 * np.tanh(field(rng, specimens.shape[1:], log_uniform(rng, 3, 20)))
    one, other = _counts(rng, dye * share), _counts(rng, dye)
    return np.asarray((one - other) / (one + other + 1))


@weighted(DETECTORS, 2)
def magnetic_resonance(rng: Random, specimens: np.ndarray) -> np.ndarray:
    """The magnitude of one coil or several, accelerated, and on a finer grid than its k-space."""
    shape, coils = specimens.shape[1:], int(rng.choice([1, 1, 1, 2]))
    sigma = log_uniform(rng, 0.005, 0.25) * (_uneven(rng, specimens, 0.5) ** (rng.random() < 0.4))
    parts = sigma * normal(rng, (2 * coils, *specimens.shape))
    parts[0] += specimens
    parts = filtered(parts, draws.low_pass(rng, shape)) if rng.random() < 0.55 else parts
    return np.asarray(np.sqrt(np.square(parts).sum(axis=0)))


@weighted(DETECTORS, 2.2)
def tomography(rng: Random, specimens: np.ndarray) -> np.ndarray:
    """Filtered back-projection: each range of angles adds streaks, more where its rays are dim."""
    shape, count = specimens.shape[1:], 8
    down, across = np.fft.fftfreq(shape[0])[:, None] * 2, np.fft.rfftfreq(shape[1])[None] * 2
    radius, angle = np.hypot(down, across), np.arctan2(down, across)
    cutoff = rng.uniform(0.45, 1.4)
    kernel = (radius + log_uniform(rng, 0.02, 0.4)) ** rng.uniform(0.3, 0.8)
    kernel = kernel / (1 + (radius / cutoff) ** rng.uniform(3, 9))
    white = np.fft.rfft2(normal(rng, specimens.shape))
    body = (blur(specimens[0], 20).clip(0) + 0.3 * specimens.mean() + 1e-6) ** rng.uniform(0, 1.1)
    widest, oblong, noise = rng.uniform(0, np.pi), rng.uniform(0, 0.7), np.zeros_like(specimens)
    streaks = rng.uniform(0.2, 0.9)
    for middle in (np.pi * np.arange(count) / count).tolist():
        apart = abs((angle - middle + np.pi / 2) % np.pi - np.pi / 2) * count / np.pi
        wedge = np.fft.irfft2(white * np.float32(kernel * (1 - apart).clip(0)), shape)
        strength = float(np.exp(oblong * np.cos(2 * (middle - widest))))
        noise += wedge * strength * _uneven(rng, specimens, streaks)
    noise *= body
    sigma = log_uniform(rng, 0.005, 0.2)
    return np.asarray(blur(specimens, 0.3 / cutoff) + sigma * noise / noise.std())


@weighted(DETECTORS, 2.2)
def speckle(rng: Random, specimens: np.ndarray) -> np.ndarray:
    """OCT and ultrasound, as intensity, amplitude or decibels."""
    looks = int(rng.choice([1, 1, 1, 2]))
    widths = rng.uniform(0.15, 0.6, 2) if rng.random() < 0.55 else rng.uniform(0.4, 1.3, 2)
    waves = normal(rng, (2 * looks, *specimens.shape))
    power = np.square(ndimage.gaussian_filter(waves, widths, axes=(2, 3))).mean(axis=0)
    power *= (specimens + log_uniform(rng, 0.01, 0.3)) ** rng.uniform(1, 2.5)
    if (chance := rng.random()) < 0.45:
        return np.asarray(power if chance < 0.3 else np.sqrt(power))
    return np.asarray(
        np.log(np.maximum(power, np.quantile(power[0], log_uniform(rng, 2e-3, 0.15))))
    )


def jpeg(rng: Random, image: np.ndarray, quality: int, subsampling: int = 0) -> np.ndarray:
    """Of values from 0 to 255, with any colours last.

    Its error counts as noise, so the blocks lie elsewhere in each exposure.
    """
    file, (top, left) = io.BytesIO(), rng.integers(16, size=2)
    padded = np.pad(image, [(top, 0), (left, 0), (0, 0)][: image.ndim], "symmetric")
    picture = Image.fromarray(np.rint(padded).clip(0, 255).astype(np.uint8))
    picture.save(file, "JPEG", quality=quality, subsampling=subsampling)
    return np.asarray(Image.open(file), np.float32)[top:, left:]


def _demosaiced(rng: Random, raw: np.ndarray) -> np.ndarray:
    """Most cameras interpolate the differences from green, which are smoother than the colours."""
    rows, columns = np.indices(raw.shape[2:]) % 2
    sites = (rows + columns == np.arange(3)[:, None, None]).astype(np.float32)
    green, width = raw[:, 1:2] * sites[1], rng.uniform(0.5, 0.8)
    green = np.where(sites[1], green, blur(green, width) / blur(sites[1], width))
    green *= rng.random() < 0.75
    return np.asarray(green + blur((raw - green) * sites, width) / blur(sites, width))


def _calmed(rng: Random, images: np.ndarray, edges: np.ndarray, width: float) -> np.ndarray:
    """A camera's own denoising, which leaves the noise along edges."""
    smooth, least = blur(images, width), log_uniform(rng, 0.08, 0.8)
    return np.asarray(smooth + (least + (1 - least) * edges) * (images - smooth))


def colour_camera(rng: Random, scenes: np.ndarray) -> np.ndarray:
    """A Bayer sensor and its camera's processing. The colours are the second axis."""
    light = scenes ** rng.uniform(1, 2.2) + log_uniform(rng, 2e-3, 0.2)
    light *= log_uniform(rng, 20, 5000)
    raw = _counts(rng, light) + log_uniform(rng, 0.5, 5) * normal(rng, light.shape)
    image = np.maximum(_demosaiced(rng, raw / (1.1 * light.max())), 0)
    image **= rng.uniform(0.42, 0.7) if rng.random() < 0.7 else 1
    luma = image.mean(axis=1, keepdims=True)
    chroma = blur(image - luma, log_uniform(rng, 0.4, 2.2)) * rng.uniform(1, 2)
    if rng.random() < 0.65:
        soft = blur(luma, 1.5)
        slopes = blur(np.square(np.gradient(soft, axis=(2, 3))).sum(axis=0), 1.5).clip(0) ** 2
        edges = slopes / (slopes + np.quantile(slopes[0], rng.uniform(0.55, 0.95)) + 1e-30)
        luma = _calmed(rng, luma, edges, rng.uniform(0.7, 2))
        chroma = _calmed(rng, chroma, edges, rng.uniform(1.5, 5))
    if rng.random() < 0.5:
        luma += rng.uniform(0, 1.5) * (luma - blur(luma, rng.uniform(0.6, 1.6)))
    image = np.rint(255 * (luma + chroma)).clip(0, 255)
    if rng.random() < 0.7:
        quality, subsampling = int(rng.integers(75, 100)), int(rng.integers(3))
        saved = [jpeg(rng, one, quality, subsampling) for one in np.moveaxis(image, 1, 3)]
        return np.moveaxis(np.array(saved), 3, 1)
    return np.asarray(image, np.float32)


@weighted(DETECTORS, 1.2)
def one_colour(rng: Random, specimens: np.ndarray) -> np.ndarray:
    """One sample of a colour camera on a microscope."""
    colour = int(rng.integers(3))
    tint = np.where(np.arange(3) == colour, 1, rng.uniform(0, 1, 3)).astype(np.float32)
    return colour_camera(rng, specimens[:, None] * tint[:, None, None])[:, colour]
