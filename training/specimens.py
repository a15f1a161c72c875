"""Clean images, from 0 to about 1: whatever must not be taken for noise."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import ndimage
from skimage import data, transform

from .draws import Random, Shape, blur, field, fractal, log_uniform, pick, places, weighted

SPECIMENS: dict[Callable[[Random, Shape], np.ndarray], float] = {}
PICTURES = [
    "astronaut",
    "astronaut",
    "brick",
    "cell",
    "chelsea",
    "coffee",
    "coins",
    "grass",
    "gravel",
    "hubble_deep_field",
    "retina",
    "rocket",
    "text",
]
"""Those that come with scikit-image, and are CC0 or in the public domain."""
_FAR = (0.25, 0.33, 0.45, 0.6, 0.8)  # The scales at which a texture is seen.


@cache
def _picture(name: str, scale: float, is_damped: bool = True) -> np.ndarray:
    """In three colours. Shrinking it damps its own noise, and also its finest detail."""
    image = np.atleast_3d(getattr(data, name)()).astype(np.float32) / 255
    small = transform.rescale(
        image, scale, order=3, channel_axis=2, anti_aliasing=is_damped and scale < 0.5
    )
    return np.asarray(np.moveaxis(small, 2, 0)[np.arange(3) % image.shape[2]])


def coloured_photograph(rng: Random, shape: Shape) -> np.ndarray:
    image = _picture(str(rng.choice(PICTURES)), float(rng.choice([0.3, 0.45, 0.6, 0.75, 0.9])))
    return _crop(rng, image, shape)


def _crop(rng: Random, image: np.ndarray, shape: Shape) -> np.ndarray:
    """Any part of (colours, Y, X), turned, and mirrored where it is too small."""
    image = np.rot90(image, int(rng.integers(4)), (1, 2))
    short = [max(wanted - size, 0) for wanted, size in zip(shape, image.shape[1:], strict=True)]
    image = np.pad(image, [(0, 0), (0, short[0]), (0, short[1])], "symmetric")
    top, left = (rng.integers(size - n + 1) for size, n in zip(image.shape[1:], shape, strict=True))
    return image[:, top : top + shape[0], left : left + shape[1]]


@weighted(SPECIMENS, 7)
def photograph(rng: Random, shape: Shape) -> np.ndarray:
    shares = rng.dirichlet([2, 2, 2]).astype(np.float32)
    return np.asarray(np.tensordot(shares, coloured_photograph(rng, shape), 1))


def _mottle(rng: Random, shape: Shape, most: float) -> np.ndarray:
    """A factor around 1."""
    if rng.random() < 0.5:
        return np.exp(rng.uniform(0, most) * fractal(rng, shape, rng.uniform(0.9, 2.2)))
    return np.exp(rng.uniform(0, 0.6 * most) * field(rng, shape, log_uniform(rng, 1.5, 8)))


def _weave(rng: Random, shape: Shape, bend: float) -> np.ndarray:
    """One to three crossed waves."""
    down, across = (at + bend * field(rng, shape, 25) for at in places(rng, shape))
    pitch, count = log_uniform(rng, 0.3, 2.7), int(rng.integers(1, 4))
    angles = (np.pi * np.arange(count) / count).tolist()
    waves = [np.cos(pitch * (np.cos(a) * down + np.sin(a) * across)) for a in angles]
    return np.asarray(np.sum(waves, axis=0), np.float32)


@weighted(SPECIMENS, 2.5)
def dead_leaves(rng: Random, shape: Shape) -> np.ndarray:
    """Discs and boxes that hide each other, some with a texture, as things in a scene do."""
    textures = [
        fractal(rng, shape, rng.uniform(0.5, 1.3)) * log_uniform(rng, 0.01, 0.12),
        _weave(rng, shape, rng.uniform(0, 5)) * log_uniform(rng, 0.02, 0.2),
        *[field(rng, shape, 30) * 0.08] * int(rng.integers(1, 6)),
    ]
    image, (down, across) = 0.5 + textures[-1], places(rng, shape)
    smallest, power = log_uniform(rng, 1.5, 14), rng.uniform(0.5, 1)
    count = int(image.size / smallest**2 * log_uniform(rng, 0.005, 0.1)) + 2
    for radius in np.sort(smallest * (1 - rng.random(min(count, 250))) ** -power)[::-1]:
        y, x, reach = rng.integers(shape[0]), rng.integers(shape[1]), int(min(1.5 * radius, 999))
        box = np.s_[max(y - reach, 0) : y + reach + 1, max(x - reach, 0) : x + reach + 1]
        metric = np.hypot if rng.random() < 0.5 else np.maximum
        distance = metric(abs(down[box] - down[y, x]), abs(across[box] - across[y, x]))
        leaf = rng.uniform(0.1, 0.9) + textures[rng.integers(len(textures))][box]
        image[box] += (radius - distance).clip(0, 1) * (leaf - image[box])
    return blur(image, rng.uniform(0, 0.9))


@weighted(SPECIMENS, 1.2)
def plain_shapes(rng: Random, shape: Shape) -> np.ndarray:
    """Next to nothing: a level, a ramp, and a few sharp discs."""
    image = np.full(shape, 0.3, np.float32)
    image += places(rng, shape)[0] / max(shape) * rng.uniform(0, 0.3) * (rng.random() < 0.6)
    for _ in range(rng.integers(4)):
        image += rng.uniform(0.1, 0.7) * (np.hypot(*places(rng, shape)) < log_uniform(rng, 6, 90))
    return image


def _lens(rng: Random, image: np.ndarray) -> np.ndarray:
    """A sharp core, and the haze of what is out of focus."""
    haze = rng.uniform(0, 3) * blur(image, log_uniform(rng, 4, 25)) if rng.random() < 0.5 else 0
    return blur(image, log_uniform(rng, 0.6, 2.6)) + haze


def _bodies(rng: Random, shape: Shape) -> np.ndarray:
    return field(rng, shape, log_uniform(rng, 2.5, 30)) > rng.uniform(-1.2, 1.7)


@weighted(SPECIMENS, 1.5)
def puncta(rng: Random, shape: Shape) -> np.ndarray:
    """Spots, or hollow ones as vesicles are."""
    where = rng.random(shape) < log_uniform(rng, 2e-4, 3e-2)
    where[shape[0] // 2, shape[1] // 2] = True
    points = (where * rng.lognormal(0, rng.uniform(0, 0.8), shape)).astype(np.float32)
    if rng.random() < 0.3:
        offsets = np.hypot(*np.indices((13, 13)) - 6 + rng.uniform(-0.5, 0.5, (2, 1, 1)))
        ring = np.exp(-np.square((offsets - rng.uniform(1.5, 4.5)) / rng.uniform(0.8, 1.4)))
        return np.asarray(ndimage.convolve(points, ring))
    return _lens(rng, points)


@weighted(SPECIMENS, 1.5)
def fibres(rng: Random, shape: Shape) -> np.ndarray:
    count = int(shape[0] * shape[1] * log_uniform(rng, 1e-4, 5e-3)) + 2
    length = int(log_uniform(rng, 20, 500))
    headings = rng.normal(rng.uniform(0, 7), log_uniform(rng, 0.1, 10), (count, 1))
    headings = headings + rng.normal(0, log_uniform(rng, 0.003, 0.15), (count, length)).cumsum(1)
    y, x = (
        (rng.uniform(0, size, (count, 1)) + 0.7 * step(headings).cumsum(axis=1)).astype(int) % size
        for size, step in zip(shape, (np.sin, np.cos), strict=True)
    )
    light = np.repeat(rng.lognormal(0, rng.uniform(0, 0.7), count), length)
    image = np.bincount((y * shape[1] + x).ravel(), light, shape[0] * shape[1]).reshape(shape)
    return _lens(rng, image.astype(np.float32) * _mottle(rng, shape, 0.5))


@weighted(SPECIMENS, 3)
def stained_bodies(rng: Random, shape: Shape) -> np.ndarray:
    return _lens(rng, _bodies(rng, shape) * _mottle(rng, shape, 1) + 1e-3)


@weighted(SPECIMENS, 3.5)
def cells(rng: Random, shape: Shape) -> np.ndarray:
    """Organelles in cytoplasm, in a field that is partly dark."""
    parts = [scaled(make(rng, shape)) for make in (puncta, fibres)]
    shares = rng.dirichlet([0.7, 0.7, 0.7]).tolist()
    inside = shares[0] * parts[0] + shares[1] * parts[1] + 0.4 * shares[2]
    outline = blur(_bodies(rng, shape).astype(np.float32), log_uniform(rng, 1, 8))
    return np.asarray(inside * blur(_mottle(rng, shape, 0.7), 1) * (outline + 0.02))


@weighted(SPECIMENS, 1.5)
def sheet(rng: Random, shape: Shape) -> np.ndarray:
    """Cells or grains that fill the field, with bright or dark walls."""
    seeds = rng.random(shape) < log_uniform(rng, 5e-4, 1.5e-2)
    seeds[0, 0] = True
    y, x = ndimage.distance_transform_edt(~seeds, return_distances=False, return_indices=True)
    levels = rng.random(shape, np.float32)[y, x]
    walls = (levels != np.roll(levels, 1, 0)) | (levels != np.roll(levels, 1, 1))
    walls = walls * _mottle(rng, shape, 0.6) * rng.uniform(-1.5, 3)
    image = blur(levels * rng.uniform(0, 1) ** 2 + walls, log_uniform(rng, 0.5, 2))
    return np.asarray(image - image.min())


@weighted(SPECIMENS, 2.5)
def anatomy(rng: Random, shape: Shape) -> np.ndarray:
    """Folded tissues of a few intensities, in an outline with nothing around it."""
    count = int(rng.integers(2, 6))
    folds = field(rng, shape, log_uniform(rng, 2, 12)) + 0.4 * fractal(rng, shape, 1.7)
    tissues = rng.uniform(0.05, 1, count)[np.digitize(folds, np.sort(rng.normal(0, 1, count - 1)))]
    image = tissues.astype(np.float32) * _mottle(rng, shape, 0.15)
    if rng.random() < 0.65:
        radius = np.hypot(*np.ix_(*(np.linspace(-1, 1, size) for size in shape)))
        depth = (rng.uniform(0.6, 1.2) - radius + 0.03 * field(rng, shape, 15)) * min(shape) / 2
        rim = rng.uniform(0, 1.5) * (depth < rng.uniform(0, 6))
        image = ((depth > 0) * (image + rim)).astype(np.float32)
    return blur(image, log_uniform(rng, 0.4, 1.8))


@weighted(SPECIMENS, 1.5)
def section(rng: Random, shape: Shape) -> np.ndarray:
    """Dense membranes and grain, as in electron microscopy and histology."""
    contours = field(rng, shape, log_uniform(rng, 2.5, 14))
    membranes = np.exp(-np.square(np.sin(rng.uniform(1, 4) * contours) / rng.uniform(0.15, 0.6)))
    image = (1 - rng.uniform(0, 0.9) * membranes) * _mottle(rng, shape, 0.5)
    return blur(image, log_uniform(rng, 0.6, 2))


@weighted(SPECIMENS, 1.5)
def lattice(rng: Random, shape: Shape) -> np.ndarray:
    """A crystal, fringes or a striation, which may lie on something else."""
    waves = _weave(rng, shape, rng.uniform(0, 6) * (rng.random() < 0.4))
    waves = waves * blur(_bodies(rng, shape) * np.float32(1), 2) if rng.random() < 0.3 else waves
    base = 0.1 + scaled(stained_bodies(rng, shape)) if rng.random() < 0.5 else 1
    return np.asarray(base * np.exp(log_uniform(rng, 0.05, 1) * waves))


@weighted(SPECIMENS, 1)
def clouds(rng: Random, shape: Shape) -> np.ndarray:
    return _mottle(rng, shape, 0.8) * np.exp(0.2 * field(rng, shape, log_uniform(rng, 1.8, 20)))


def cloth(rng: Random, shape: Shape) -> np.ndarray:
    """Fine stripes of changing pitch and direction, on parts of a photograph."""
    image = photograph(rng, shape)
    for _ in range(rng.integers(1, 4)):
        folds = places(rng, shape)[0] + rng.uniform(1, 14) * field(rng, shape, rng.uniform(12, 35))
        part = blur((field(rng, shape, 25) > rng.uniform(-0.7, 1)).astype(np.float32), 1)
        image = image + log_uniform(rng, 0.03, 0.2) * part * np.cos(rng.uniform(0.8, 2.6) * folds)
    return image


@weighted(SPECIMENS, 1.5)
def landscape(rng: Random, shape: Shape) -> np.ndarray:
    """A photograph that is mostly covered by grass or gravel, with detail down to the pixel."""
    image = photograph(rng, shape)
    for _ in range(rng.integers(1, 4)):
        name, scale = rng.choice(["grass", "gravel", "brick"], p=[0.5, 0.4, 0.1]), rng.choice(_FAR)
        texture = _crop(rng, _picture(str(name), float(scale), False), shape)[0]
        part = blur((field(rng, shape, 25) > rng.uniform(-1.3, 0.5)).astype(np.float32), 1)
        contrast = log_uniform(rng, 0.15, 1.3) * _mottle(rng, shape, 0.7)
        image = image + part * contrast * (texture - texture.mean()) * (0.3 + image.clip(0))
    return image


def scaled(image: np.ndarray) -> np.ndarray:
    image = np.maximum(image, 0)
    top = max(float(np.quantile(image[::2, ::2], 0.997)), 0.05 * float(image.max()), 1e-9)
    return np.asarray(image / top, np.float32)


def specimen(rng: Random, shape: Shape) -> np.ndarray:
    """One or two of the kinds, perhaps out of focus, or seen in transmitted light."""
    image = scaled(pick(rng, SPECIMENS)(rng, shape))
    if rng.random() < 0.2:
        image = scaled(image + rng.uniform(0.1, 1) * scaled(pick(rng, SPECIMENS)(rng, shape)))
    if rng.random() < 0.12:  # The grain of a stain or a surface, which reaches the finest bands.
        image = image * np.exp(
            log_uniform(rng, 0.02, 0.3) * fractal(rng, shape, rng.uniform(0.8, 1.5))
        )
    if rng.random() < 0.15:
        image = blur(image, log_uniform(rng, 0.5, 4))
    if rng.random() < 0.1:
        image = np.exp(-rng.uniform(0.3, 2) * image)
    return np.asarray(np.maximum(image, 0))
