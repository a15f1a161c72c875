"""Random movies with any of the defects, and the options that may be used on them.

A fault takes a generator and a movie (T, Y, X) in electrons, and returns the faulty movie and where
it still shows the specimen. `FAULTS` is in the order in which an instrument would add them.
"""

import numpy as np

from .detectors import exposed
from .specimens import cells, centre_distance

FRAMES, SIDE = 8, 128


def _everywhere(movie):
    return movie, np.ones(movie.shape[1:], bool)


def hum(rng, movie):
    rows = np.arange(SIDE)[:, None] * rng.uniform(0.8, 1.6)
    return _everywhere(movie + 2.5 * np.sin(rows + rng.uniform(0, 7, (FRAMES, 1, 1))))


def sensor_lines(rng, movie):
    return _everywhere(movie + rng.normal(0, 2, (FRAMES, 1, SIDE)))


def impulses(rng, movie):
    hit = rng.random(movie.shape) < rng.uniform(0.001, 0.005)
    return _everywhere(movie + hit * rng.uniform(150, 400, movie.shape))


def void(rng, movie):
    inside = centre_distance(movie.shape[1:]) < rng.uniform(0.85, 0.95)
    return np.where(inside, movie, rng.normal(0, 80, movie.shape)), inside


def padding(rng, movie):
    kept = np.broadcast_to(np.arange(SIDE) >= rng.integers(12, 30), movie.shape[1:])
    return np.where(kept, movie, rng.choice([-50, 500])), kept


FAULTS = (hum, sensor_lines, impulses, void, padding)


def faulty_movie(seed, faults):
    """The movie, its truth, and where it shows the specimen. A fault does not change the others."""
    rng = np.random.default_rng(seed)
    light = 4 + rng.uniform(30, 60) * cells(rng, (SIDE, SIDE))
    movie, clean = exposed(rng, np.repeat(light[None], FRAMES, axis=0))
    shown = np.ones(light.shape, bool)
    for number, fault in enumerate(FAULTS):
        if fault in faults:
            movie, where = fault(np.random.default_rng([seed, number]), movie)
            shown &= where
    return movie.astype(np.float32), clean, shown
