"""One click on each kind of acquisition, beside the best simple filter; and on MRI, beside DIPY."""

from functools import partial
from itertools import product

import numpy as np
from scipy import ndimage

import napari_variational as nv
from simulations.acquisitions import KINDS, acquire
from simulations.detectors import complex_noise
from simulations.rivals import margin
from simulations.specimens import centre_distance, smooth_field

from . import peers
from .common import load, race, span, table

SEEDS = range(5)


def margins(images):
    def row(name, found):
        return (
            name.replace("_", " "),
            f"{np.mean(found):+.1f}",
            span(found),
            np.less(found, -1).sum(),
        )

    cases = {name: (acquire(name, seed) for seed in SEEDS) for name in KINDS}
    found = {
        name: [margin(case, nv.denoise(case.noisy, **case.options).image) for case in each]
        for name, each in cases.items()
    }
    found["**All**"] = np.concatenate(list(found.values()))
    header = ["Kind", "Mean", "Range", "Cases that lose 1 dB"]
    table("Margin over the best simple filter, in dB", header, map(row, found, found.values()))


def _head(images, rng):
    """A real volume without noise if there is one, and folded tissues in a ball otherwise."""
    for volume in load(images, "mri_colin27_clean.*").values():
        return volume[:48]
    shape = (48, 128, 128)
    tissue = np.array([30, 75, 110])[np.digitize(smooth_field(rng, shape, 4), [-0.8, 0.3])]
    return ndimage.gaussian_filter(tissue * (centre_distance(shape) < 0.9) * 1.0, 0.7)


@peers.kept
def _best_set_up(clean, image, sigma):
    """DIPY's search radius and factor on σ with the least error in the head."""

    def error(set_up):
        return np.square(peers.non_local_means(image, sigma, *set_up) - clean)[clean > 0].mean()

    return min(product((1, 2, 3), (1, 1.25, 1.5, 1.8)), key=error)


def mri(images):
    rng = np.random.default_rng(0)
    clean = _head(images, rng)
    bump = np.exp(-3 * centre_distance(clean.shape) ** 2)

    def row(name, sigma):
        image = np.float32(abs(clean + sigma * complex_noise(rng, clean.shape)))
        ours = partial(nv.denoise, image, noise="rician")
        peer = partial(peers.non_local_means, image, sigma, *_best_set_up(clean, image, sigma))
        times = race(peer, ours, rounds=3)
        scores = (
            nv.metrics.psnr(clean[where], result[where], data_range=np.ptp(clean))
            for where in (clean > 0, ...)
            for result in (peer(), ours().image)
        )
        return name, *scores, *(f"{time:.2f} s" for time in times)

    cases = [("σ = 5", 5.0), ("σ = 12", 12.0), ("σ from 4 to 14", 4 + 10 * bump)]
    header = ["Noise", "DIPY, head", "Ours, head", "DIPY, all", "Ours, all", "DIPY's time", "Ours"]
    table("Rician noise: PSNR, with DIPY at its best", header, (row(*case) for case in cases))
