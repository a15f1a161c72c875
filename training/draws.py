"""Random numbers, fields and filters, which the rest of the simulator is made of."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, TypeVar

import numpy as np
from scipy import fft, ndimage

Random = np.random.Generator
Shape = tuple[int, int]
Item = TypeVar("Item")


def log_uniform(rng: Random, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def pick(rng: Random, odds: Mapping[Item, float]) -> Item:
    chances = np.array(list(odds.values()), float)
    return list(odds)[rng.choice(len(odds), p=chances / chances.sum())]


def one_of(rng: Random, items: Sequence[Item]) -> Item:
    return items[rng.choice(len(items))]


def weighted(table: dict[Any, float], odds: float) -> Callable[[Item], Item]:
    """A decorator that enters a function in a table for `pick`."""

    def enter(function: Item) -> Item:
        table[function] = odds
        return function

    return enter


def normal(rng: Random, shape: tuple[int, ...]) -> np.ndarray:
    return rng.standard_normal(shape, np.float32)


@cache
def frequencies(shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """Those of the cosine transform along the rows and the columns, as fractions of Nyquist's."""
    down, across = (np.arange(size, dtype=np.float32) / size for size in shape)
    return down[:, None], across[None]


def filtered(images: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """With a gain at each of the `frequencies` of the last two axes."""
    spectrum = fft.dctn(images.astype(np.float32), axes=(-2, -1))
    return np.asarray(fft.idctn(spectrum * gains.astype(np.float32), axes=(-2, -1)))


def gaussian(shape: Shape, width: float, other: float | None = None) -> np.ndarray:
    """The gains of a Gaussian blur, which may have an ``other`` width along the lines."""
    down, across = frequencies(shape)
    gains = [
        np.exp(-np.minimum(np.square(np.pi * w * at) / 2, 20))
        for w, at in ((width, down), (width if other is None else other, across))
    ]
    return np.asarray(gains[0] * gains[1])


def blur(images: np.ndarray, width: float) -> np.ndarray:
    if width < 1.5:
        return np.asarray(ndimage.gaussian_filter(images, width, axes=(-2, -1)))
    return filtered(images, gaussian(images.shape[-2:], width))


def _with_spectrum(rng: Random, gains: np.ndarray) -> np.ndarray:
    spectrum = normal(rng, gains.shape) * gains.astype(np.float32)
    spectrum[0, 0] = 0
    values = fft.idctn(spectrum)
    return np.asarray(values / (values.std() + 1e-30))


def field(rng: Random, shape: Shape, width: float) -> np.ndarray:
    """Smooth on that scale, with a mean of 0 and a variance of 1."""
    return _with_spectrum(rng, gaussian(shape, min(width, max(shape) / 2)))


def fractal(rng: Random, shape: Shape, power: float) -> np.ndarray:
    """The same, with amplitudes that fall as that power of the frequency."""
    radius = np.hypot(*frequencies(shape))
    return _with_spectrum(rng, (radius + log_uniform(rng, 0.005, 0.1)) ** -power)


def places(rng: Random, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's coordinates, along axes that are turned about a random point."""
    down, across = np.indices(shape, np.float32)
    down, across = down - rng.uniform(0, shape[0]), across - rng.uniform(0, shape[1])
    angle = rng.uniform(0, np.pi) * (rng.random() < 0.75)
    cosine, sine = float(np.cos(angle)), float(np.sin(angle))
    return cosine * down + sine * across, cosine * across - sine * down


def low_pass(rng: Random, shape: Shape) -> np.ndarray:
    """The gains of a blur, a reconstruction kernel or a band limit: round, square or oblong."""
    down, across = frequencies(shape)
    cutoff, order = log_uniform(rng, 0.22, 1.2), log_uniform(rng, 1.5, 30)
    stretch = log_uniform(rng, 0.4, 2.5) if rng.random() < 0.3 else 1.0
    if rng.random() < 0.25:
        return gaussian(shape, 0.33 / cutoff, 0.33 * stretch / cutoff)
    radius = (np.maximum if rng.random() < 0.3 else np.hypot)(down, stretch * across) / cutoff
    return np.asarray(1 / (1 + np.minimum(radius, 8) ** order))


def any_filter(rng: Random, shape: Shape) -> np.ndarray:
    """A `low_pass` that may boost a range of frequencies, as deconvolution does."""
    radius = np.hypot(*frequencies(shape))
    boost = np.exp(-np.square((radius - rng.uniform(0.2, 1.1)) / rng.uniform(0.12, 0.5)))
    height = rng.uniform(-0.4, 2) * (rng.random() < 0.5)
    return np.asarray(np.exp(height * (boost - boost[0, 0])) * low_pass(rng, shape))


def solid_filter(rng: Random, shape: Shape, depth: int = 12) -> np.ndarray:
    """The gains of a filter in three dimensions, at (``depth``, *shape) `frequencies`.

    It is a missing wedge, a missing cone, or a blur along any direction. Along the depth, the
    frequencies have both signs.
    """
    deep = np.linspace(-1, 1, depth + 1, dtype=np.float32)[:-1, None, None]
    down, across = frequencies(shape)
    if (chance := rng.random()) < 0.65:
        lateral = one_of(rng, [down, across]) if chance < 0.45 else np.hypot(down, across)
        edge = (np.tan(rng.uniform(0.6, 1.3)) * lateral - abs(deep)) * depth / 2
        return np.asarray((edge + 0.5).clip(0, 1) * np.ones(shape), np.float32)
    way = rng.normal(size=3) * [1, *rng.permutation([1, rng.random() < 0.3])]
    along = (way[0] * deep + way[1] * down + way[2] * across) / np.linalg.norm(way)
    return np.exp(-np.square(np.pi * rng.uniform(0.5, 2) * along) / 2).astype(np.float32)
