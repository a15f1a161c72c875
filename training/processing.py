"""What is done to an image before it is denoised. Each step treats a stack of exposures alike."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from napari_variational._defects.filling import fill

from . import draws
from .detectors import jpeg
from .draws import Random, Shape, blur, field, filtered, log_uniform, places, weighted

STEPS: dict[Callable[[Random, np.ndarray], np.ndarray], float] = {}


def _sampled(rng: Random, images: np.ndarray, at: np.ndarray, orders: list[int]) -> np.ndarray:
    order = int(rng.choice(orders))
    return np.array(
        [ndimage.map_coordinates(one, at, order=order, mode="mirror") for one in images]
    )


@weighted(STEPS, 2.5)
def register(rng: Random, images: np.ndarray) -> np.ndarray:
    """A shift, and perhaps a turn, a shear or a warp. The blur depends on the fraction moved."""
    shape = images.shape[1:]
    at = np.indices(shape) + rng.uniform(0, 1, (2, 1, 1))
    if (chance := rng.random()) < 0.45:
        angle = log_uniform(rng, 0.004, 0.8)
        turn = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
        at = np.tensordot(turn if chance < 0.38 else [[1, 0], [angle, 1]], at, 1)
    elif chance < 0.6:
        at += log_uniform(rng, 0.3, 6) * np.array([field(rng, shape, 35) for _ in range(2)])
    return _sampled(rng, images, at, [0, 1, 1, 1, 3, 3])


@weighted(STEPS, 2.5)
def resize(rng: Random, images: np.ndarray) -> np.ndarray:
    """Along both axes or one, or by more and more, as a sector of ultrasound is."""
    at = np.indices(images.shape[1:], float) + rng.integers(8, size=(2, 1, 1)) + 0.5
    factor = float(rng.choice([2, 2, 3, 4])) if rng.random() < 0.3 else log_uniform(rng, 0.7, 5)
    if (chance := rng.random()) < 0.4:
        at[rng.integers(2)] /= factor
    elif chance < 0.48:
        down, across = at[0] + rng.uniform(20, 200), at[1] - at[1].mean()
        at = np.array([np.hypot(down, across), np.arctan2(across, down) * down.min()]) / factor**0.5
    else:
        at /= factor
    return _sampled(rng, images, at - 0.5, [0, 1, 1, 3])


@weighted(STEPS, 0.5)
def bin_pixels(rng: Random, images: np.ndarray) -> np.ndarray:
    """The field keeps its size, by mirroring."""
    count, rows, columns = images.shape
    small = images.reshape(count, rows // 2, 2, columns // 2, 2).mean(axis=(2, 4))
    return np.pad(small, [(0, 0), (0, rows // 2), (0, columns // 2)], "symmetric")


@weighted(STEPS, 1)
def smooth(rng: Random, images: np.ndarray) -> np.ndarray:
    if (chance := rng.random()) < 0.75:
        return blur(images, log_uniform(rng, 0.4, 1.5))
    method = ndimage.median_filter if chance < 0.88 else ndimage.uniform_filter
    return np.asarray(method(images, int(rng.choice([2, 3, 3])), axes=(1, 2)))


@weighted(STEPS, 1)
def sharpen(rng: Random, images: np.ndarray) -> np.ndarray:
    return images + log_uniform(rng, 0.3, 3) * (images - blur(images, log_uniform(rng, 0.7, 4)))


@weighted(STEPS, 1.5)
def filter_linearly(rng: Random, images: np.ndarray) -> np.ndarray:
    return filtered(images, draws.any_filter(rng, images.shape[1:]))


@weighted(STEPS, 0.7)
def deconvolve(rng: Random, images: np.ndarray) -> np.ndarray:
    """By Wiener's filter or by Richardson and Lucy's iteration."""
    lens = draws.gaussian(images.shape[1:], rng.uniform(0.9, 2.2))
    if rng.random() < 0.4:
        return filtered(images, lens / (lens**2 + log_uniform(rng, 1e-3, 0.1)))
    return _richardson_lucy(images, lens, int(log_uniform(rng, 4, 40)))


def _richardson_lucy(images: np.ndarray, lens: np.ndarray, rounds: int) -> np.ndarray:
    light = images - min(images.min(), 0) + 0.01 * images.std() + 1e-9
    sharp = np.full_like(light, light.mean())
    for _ in range(rounds):
        blurred = np.maximum(filtered(sharp, lens), light.min() / 2)
        sharp *= np.maximum(filtered(light / blurred, lens), 0.05)
    return sharp


@weighted(STEPS, 1)
def subtract_background(rng: Random, images: np.ndarray) -> np.ndarray:
    if rng.random() < 0.25:  # Another dye or a haze, whose noise stays behind.
        return images + images.std() * field(rng, images.shape[1:], log_uniform(rng, 6, 50))
    return images - blur(images, log_uniform(rng, 5, 40))


def shading(rng: Random, shape: Shape) -> np.ndarray:
    """A gain that is smooth, or changes from tile to tile."""
    if rng.random() < 0.2:
        down, across = places(rng, shape)
        logarithm = rng.normal(0, 1, 4)[2 * (down > 0) + (across > 0)].astype(np.float32)
    else:
        logarithm = field(rng, shape, log_uniform(rng, 15, 90))
    return np.asarray(np.exp(rng.uniform(0.1, 0.7) * logarithm))


@weighted(STEPS, 1.7)
def shade(rng: Random, images: np.ndarray) -> np.ndarray:
    baseline = log_uniform(rng, 0.1, 10) * images.std() * rng.choice([0, 0, 1, -3])
    return np.asarray((images + baseline) * shading(rng, images.shape[1:]))


@weighted(STEPS, 1.3)
def tone(rng: Random, images: np.ndarray) -> np.ndarray:
    above = images - images.min() + log_uniform(rng, 1e-3, 0.3) * np.ptp(images) + 1e-9
    return np.log(above) if rng.random() < 0.25 else above ** rng.uniform(0.35, 1.7)


@weighted(STEPS, 0.9)
def invert(rng: Random, images: np.ndarray) -> np.ndarray:
    return np.asarray(images.max() - images)


def _bytes(rng: Random, images: np.ndarray, most_clipped: float) -> np.ndarray:
    low, high = rng.uniform(0, most_clipped, 2) * (rng.random(2) < 0.6)
    low, high = np.quantile(images[0], [low, 1 - high / 2]).tolist()
    return np.asarray((255 * (images - low) / (high - low + 1e-20)).clip(0, 255))


@weighted(STEPS, 2)
def quantise(rng: Random, images: np.ndarray) -> np.ndarray:
    """To eight bits or far fewer, with both ends clipped."""
    levels = _bytes(rng, images, log_uniform(rng, 0.005, 0.3))
    levels /= log_uniform(rng, 1, 30) if rng.random() < 0.35 else 1
    offsets = rng.random((len(images), 1, 1), np.float32)  # So that the error counts as noise.
    return np.asarray(np.rint(levels + offsets) - offsets)


@weighted(STEPS, 1)
def compress(rng: Random, images: np.ndarray) -> np.ndarray:
    quality = int(rng.integers(65, 99))
    return np.array([jpeg(rng, one, quality) for one in _bytes(rng, images, 0.002)])


def register_parts(rng: Random, images: np.ndarray) -> np.ndarray:
    """Bands that are each moved by their own fraction, as the frames of a movie are."""
    rows, count = images.shape[1], int(rng.integers(2, 5))
    shifts = rng.uniform(0, 1, (2, count)) * (rng.random(count) < 0.85)
    at = np.indices(images.shape[1:]) + shifts[:, np.arange(rows) * count // rows, None]
    return _sampled(rng, images, at, [1, 1, 1, 3])


def deconvolve_hard(rng: Random, images: np.ndarray) -> np.ndarray:
    return _richardson_lucy(
        images, draws.gaussian(images.shape[1:], rng.uniform(0.9, 1.8)), int(rng.integers(12, 45))
    )


def region(rng: Random, shape: Shape) -> np.ndarray:
    """The part of an image that padding or a mask takes."""
    if rng.random() < 0.5:
        return field(rng, shape, log_uniform(rng, 8, 50)) > rng.uniform(-0.5, 1.5)
    down, across = places(rng, shape)
    metric = np.hypot if rng.random() < 0.4 else np.maximum
    return np.asarray(metric(abs(down), abs(across)) > rng.uniform(0.45, 0.9) * max(shape))


@weighted(STEPS, 1)
def pad_or_annotate(rng: Random, images: np.ndarray) -> np.ndarray:
    """Padding that was not masked, or lettering and bars."""
    shape = images.shape[1:]
    drawn = region(rng, shape) if rng.random() < 0.6 else np.zeros(shape, bool)
    for _ in range(0 if drawn.any() else rng.integers(1, 5)):
        y, x, step = rng.integers(shape[0]), rng.integers(shape[1]), rng.integers(1, 5)
        drawn[y : y + rng.integers(1, 12), x : x + rng.integers(8, 80) : step] = True
    return np.where(drawn, np.float32(rng.choice([0, images.min(), images.max()])), images)


@weighted(STEPS, 0.6)
def add_defects(rng: Random, images: np.ndarray) -> np.ndarray:
    """Stripes, or single pixels that stand out. They are the same in each exposure."""
    shape, size = images.shape[1:], np.std(images[0] - blur(images[0], 2))
    if rng.random() < 0.4:
        marks = (rng.random(shape) < log_uniform(rng, 1e-4, 3e-3)) * log_uniform(rng, 4, 50)
        return np.asarray(images + size * marks * rng.lognormal(0, 0.5, shape))
    gains = draws.gaussian(shape, log_uniform(rng, 0.2, 3), log_uniform(rng, 20, 300))
    stripes = filtered(draws.normal(rng, shape), gains)
    return np.asarray(images + size * log_uniform(rng, 0.15, 3) * stripes / stripes.std())


@weighted(STEPS, 0.4)
def fill_impulses(rng: Random, images: np.ndarray) -> np.ndarray:
    """As the package does before it measures the noise."""
    images, density = images.copy(), log_uniform(rng, 0.01, 0.4)
    for image in images:
        fill(image, rng.random(image.shape) < density, (1.0, 1.0))
    return images
