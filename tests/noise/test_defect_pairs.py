"""Any two defects, under any options, do about as well as the worse of them does alone."""

from itertools import combinations

import numpy as np
import pytest
from scenes import rms
from scipy import ndimage

import napari_variational as nv
from simulations.faults import FAULTS, faulty_movie

PAIRS = list(combinations(FAULTS, 2))
WAYS = ("across", "mask", "noise_map", "colour", "tiles")


def denoised(movie, clean, ways, rng):
    """The result, and where it is valid."""
    options, valid = {"axes": "TYX"}, np.ones(clean.shape[1:], bool)
    if "across" in ways:
        options["across"] = "T"
    if "mask" in ways:
        y, x = rng.integers(30, 70, 2)
        valid[y : y + 20, x : x + 25] = False
        options["mask"] = valid
    if "noise_map" in ways:
        options["noise_map"] = np.sqrt(clean[0] + 1.5**2)
    if "tiles" in ways and not ways & {"across", "colour"}:  # Their overlap would span the frame.
        options["memory"] = "1.7MB"
    if "colour" in ways:  # Three frames make one in colour.
        colours = np.moveaxis(np.concatenate([movie, movie[:1]]).reshape(3, 3, *valid.shape), 1, -1)
        image = nv.denoise(colours, **options | {"axes": "TYXS"}).image
        return np.moveaxis(image, -1, 1).reshape(9, *valid.shape)[:-1], valid
    return nv.denoise(movie, **options).image, valid


def errors(seed):
    """With neither defect, with each, and with both."""
    rng = np.random.default_rng([3, seed])
    pair, ways = PAIRS[seed % len(PAIRS)], set(rng.choice(WAYS, 2).tolist())
    scored = ndimage.binary_erosion(faulty_movie(seed, pair)[2], iterations=5, border_value=1)
    found = []
    for faults in ((), pair[:1], pair[1:], pair):
        movie, clean, _ = faulty_movie(seed, faults)
        image, valid = denoised(movie, clean, ways, np.random.default_rng(seed))
        found.append(rms((image - clean)[:, scored & valid]))
    return pair, ways, found


@pytest.mark.parametrize("seed", range(len(PAIRS)))
def test_two_defects_cost_no_more_than_each_does(seed):
    pair, ways, (neither, first, second, both) = errors(seed)
    added = np.sqrt(max(first**2 + second**2 - neither**2, first**2, second**2))
    assert both < 1.25 * added, (pair, ways)
    assert both < 2.5 * neither, (pair, ways)
