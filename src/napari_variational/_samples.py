"""Sample images that need no download. Each function gives a clean image and a noisy one."""

from typing import Any

import numpy as np
from scipy import ndimage
from skimage import data

from ._optics.diffraction import optical_psf
from ._solvers.convolution import convolved

STACK_SPACING = (0.5, 0.25, 0.25)
BLURRED_SPACING = (0.25, 0.065, 0.065)
BLURRED_OPTICS: dict[str, Any] = {"na": 1.3, "wavelength": 0.52, "index": 1.515}

Pair = tuple[np.ndarray, np.ndarray]
LayerData = list[tuple[np.ndarray, dict[str, Any], str]]


def _specimen(
    shape: tuple[int, ...], spacing: tuple[float, ...], count: int, seed: int
) -> np.ndarray:
    """Photons from cells with a nucleus, filaments and vesicles, seen through a lens."""
    rng, steps = np.random.default_rng(seed), np.array(spacing) / min(spacing)
    extent, ndim = np.array(shape) * steps, len(shape)
    grid = np.ix_(*(np.arange(n) * step for n, step in zip(shape, steps, strict=True)))
    grain = ndimage.gaussian_filter(rng.normal(size=shape), 2.5 / steps)
    warp = ndimage.gaussian_filter(rng.normal(size=shape), 20 / steps)
    bodies, points = np.zeros(shape), np.zeros(shape)
    radius = extent[-1] / np.sqrt(count) / 2
    side = round(np.sqrt(count))
    for row, column in np.ndindex(side, side):
        centre = extent / 2
        centre[-2:] = (np.array([row, column]) + rng.uniform(0.3, 0.7, 2)) * extent[-2:] / side
        radii = radius * rng.uniform(0.7, 1, ndim)
        distance = np.sqrt(
            sum(((x - c) / r) ** 2 for x, c, r in zip(grid, centre, radii, strict=True))
        )
        distance = distance * (1 + 0.06 * warp / warp.std())
        bodies += 3 * (distance < 1) + rng.uniform(14, 26) * (distance < 0.38) * (
            1 + 0.2 * grain / grain.std()
        )
        for _ in range(22):
            heading = rng.normal(size=ndim) + np.cumsum(
                rng.normal(0, 0.06, (int(1.1 * radius), ndim)), axis=0
            )
            heading /= np.linalg.norm(heading, axis=1, keepdims=True)
            path = centre + 0.36 * radii * heading[0] + 0.5 * np.cumsum(heading, axis=0)
            spots = centre + 0.8 * radii * heading[:1] * rng.uniform(0.5, 1)
            for places, light in ((path, 14), (spots, 200)):
                inside = places[((places >= 0) & (places < extent)).all(axis=1)]
                np.add.at(points, tuple((inside / steps).astype(int).T), light * (ndim - 1) ** 1.5)
    return 0.6 + ndimage.gaussian_filter(bodies + points, 1.1 * np.sqrt(steps) / steps)


def _through_camera(photons: np.ndarray, seed: int) -> Pair:
    rng = np.random.default_rng(seed)
    counts = 100 + 4 * rng.poisson(photons) + rng.normal(0, 2, photons.shape)
    return 100 + 4 * photons, np.rint(counts).astype(np.uint16)


def cells() -> Pair:
    """Simulated fluorescence at a few photons a pixel, with a gain of 4."""
    return _through_camera(_specimen((512, 512), (1, 1), 9, seed=3), seed=1)


def stack() -> Pair:
    """The same as a z-stack, whose planes are twice as far apart as its pixels."""
    return _through_camera(_specimen((32, 192, 192), STACK_SPACING, 4, seed=5), seed=2)


def blurred_stack() -> Pair:
    """A thin z-stack through a widefield microscope with `BLURRED_OPTICS`."""
    sharp = 12 * _specimen((24, 192, 192), BLURRED_SPACING, 4, seed=11)
    sharp *= np.exp(-(np.linspace(-1.7, 1.7, len(sharp)) ** 4))[:, None, None]
    psf = optical_psf("widefield", **BLURRED_OPTICS, spacing=BLURRED_SPACING)
    return 100 + 4 * sharp, _through_camera(convolved(sharp[None], psf)[0].clip(0), seed=4)[1]


def time_lapse() -> Pair:
    """Cells that drift and bleach over 32 frames, with a few sparks that last one frame each."""
    rng, cells = np.random.default_rng(4), _specimen((192, 192), (1, 1), 4, seed=7)
    path = np.cumsum(rng.normal(0.2, 0.4, (32, 2)), axis=0)
    photons = np.array([ndimage.shift(cells, step, order=1, mode="nearest") for step in path])
    photons *= 0.5 * 0.985 ** np.arange(len(path))[:, None, None]
    sparks = np.zeros_like(photons)
    sparks[*rng.integers(0, sparks.shape, (16, 3)).T] = 300
    return _through_camera(photons + ndimage.gaussian_filter(sparks, (0, 2, 2)), seed=3)


def photograph() -> Pair:
    """Lav Varshney's cameraman (CC0, from scikit-image), with Gaussian noise of σ = 25."""
    clean = data.camera().astype(np.float32)
    return clean, clean + np.random.default_rng(0).normal(0, 25, clean.shape).astype(np.float32)


def salted() -> Pair:
    """The cameraman with 30 % salt and pepper."""
    clean = data.camera()
    draw = np.random.default_rng(0).random(clean.shape)
    return clean, np.where(draw < 0.15, 0, np.where(draw < 0.3, 255, clean)).astype(np.uint8)


def cells_layer() -> LayerData:
    return [(cells()[1], {"name": "cells", "contrast_limits": (95, 230)}, "image")]


def stack_layer() -> LayerData:
    geometry = {"scale": STACK_SPACING, "units": ("µm",) * 3, "axis_labels": ("z", "y", "x")}
    return [(stack()[1], {"name": "cell stack", "contrast_limits": (95, 230), **geometry}, "image")]


def blurred_stack_layer() -> LayerData:
    geometry = {"scale": BLURRED_SPACING, "units": ("µm",) * 3, "axis_labels": ("z", "y", "x")}
    metadata = {"optics": {"microscope": "widefield", **BLURRED_OPTICS}}
    look = {"name": "blurred stack", "contrast_limits": (95, 1800), "gamma": 0.6}
    return [(blurred_stack()[1], {**look, **geometry, "metadata": metadata}, "image")]


def time_lapse_layer() -> LayerData:
    look = {"name": "time-lapse", "contrast_limits": (95, 170), "axis_labels": ("t", "y", "x")}
    return [(time_lapse()[1], look, "image")]


def photograph_layer() -> LayerData:
    return [(photograph()[1], {"name": "cameraman", "contrast_limits": (0, 255)}, "image")]


def salted_layer() -> LayerData:
    return [(salted()[1], {"name": "salt and pepper"}, "image")]
