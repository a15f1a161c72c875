"""What people measure, on simulated experiments: on the input, and on the default's result.

Each experiment returns the share of the measurement that the result keeps, the share of the noise's
σ that is left in the pixels, and the result.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

import napari_variational as nv

from .detectors import exposed
from .specimens import cells

TIME = {"axes": "TYX", "across": "T"}


class Outcome(NamedTuple):
    kept: float
    noise_left: float
    result: nv.Result


def _radii(side):
    return np.hypot(*(np.indices((side, side)) - (side - 1) / 2))


def _outcome(measure, counts, clean, where=..., **options):
    result = nv.denoise(counts, **options)
    left = np.std((result.image - clean)[where]) / np.std((counts - clean)[where])
    return Outcome(measure(result.image) / measure(counts), left, result)


def lifetimes(rng):
    """FLIM of a textured specimen, with a short decay beside a long one. The worse half counts."""
    time, x = 0.2 * np.arange(64), np.arange(96) - 47.5
    texture = 0.1 + cells(rng, (96, 96))
    lifetime = np.where(x < 0, rng.uniform(0.5, 1), rng.uniform(2, 4))
    clean = 0.5 * texture / texture.mean() * np.exp(-time[:, None, None] / lifetime)
    counts = rng.poisson(clean)

    def arrivals(movie):
        decays = [movie[..., half].sum(axis=(1, 2)) for half in (x < -4, x > 4)]
        return np.array([time @ decay / decay.sum() for decay in decays])

    found = _outcome(arrivals, counts, clean, **TIME)
    return found._replace(kept=max(found.kept, key=lambda share: abs(share - 1)))


def tracks(rng, height=2):
    """A kymograph with five straight tracks, each one pixel wide."""
    on, rows = np.zeros((256, 256), bool), np.arange(256)
    for start, speed in zip(rng.uniform(5, 160, 5), rng.uniform(0.1, 0.35, 5), strict=True):
        on[rows, np.rint(start + speed * rows).astype(int)] = True
    clean = 1.0 + height * on
    return _outcome(lambda image: image[on].mean() - image[~on].mean(), rng.poisson(clean), clean)


def bragg_spots(rng, **options):
    """Diffraction: single bright pixels on a turned lattice."""
    halo, turn = 3 + 30 * np.exp(-_radii(256) / 50), np.exp(1j * rng.uniform(0, 1))
    places = 128 + 128j + 20 * turn * np.add.outer(np.arange(-9, 10), 1j * np.arange(-9, 10))
    y, x = (np.rint(part).astype(int).ravel() for part in (places.real, places.imag))
    inside = (np.minimum(y, x) >= 0) & (np.maximum(y, x) < 256)
    added = np.zeros_like(halo)
    added[y[inside], x[inside]] = 300 * rng.lognormal(0, 0.6, inside.sum())
    clean, spots = halo + added, added > 0
    return _outcome(
        lambda image: (image - halo)[spots].sum(), rng.poisson(clean), clean, ~spots, **options
    )


def ring_distances(rng):
    """From each pixel to the nearest of a hundred places."""
    places = 15 + 25 * np.indices((10, 10)).reshape(2, -1) + rng.uniform(-2, 2, (2, 100))
    y, x = np.indices((256, 256))[..., None]
    return np.hypot(y - places[0], x - places[1]).min(axis=2)


def ring_light(radii):
    return 0.3 + 10 * np.exp(-((radii - 1.8) ** 2) / (2 * 0.7**2))


def hole_depth(image, radii):
    return 1 - image[radii < 1].mean() / image[abs(radii - 1.8) < 0.5].mean()


def small_rings(rng):
    """STED: rings of radius 1.8 pixels."""
    radii = ring_distances(rng)
    clean = ring_light(radii)
    return _outcome(lambda image: hole_depth(image, radii), rng.poisson(clean), clean)


def sim_stripes(rng):
    """A raw frame of structured illumination, with a period of 2.6 pixels."""
    y, x = np.indices((256, 256))
    wave = np.cos(2 * np.pi / 2.6 * (x * np.cos(0.4) + y * np.sin(0.4)))
    light = 50 * (0.1 + 0.6 * cells(rng, (256, 256)))
    counts, clean = exposed(rng, light * (1 + 0.15 * wave))
    return _outcome(lambda image: np.sum((image - image.mean()) * light * wave), counts, clean)


def ice(rng):
    """Cryo-EM: ten faint discs, 3 counts deep. The counts, their means and the empty ice."""
    y, x = np.indices((256, 256))[..., None] - rng.uniform(20, 236, (2, 1, 1, 10))
    radii = np.hypot(y, x).min(axis=2)
    clean = 30 - 3 * ndimage.gaussian_filter(1.0 * (radii < 11), 2)
    return rng.poisson(clean), clean, radii > 24


def largest_dot(image, empty):
    """In an empty field, over the particles' contrast."""
    return abs(image - ndimage.gaussian_filter(image, 4))[empty].max() / 3


def false_spots(image, clean):
    """The count of the error's peaks that stand above their surroundings by half the true range."""
    error = image - clean
    error -= ndimage.gaussian_filter(error, 4)
    return np.count_nonzero(
        (error == ndimage.maximum_filter(error, 5)) & (error > np.ptp(clean) / 2)
    )
