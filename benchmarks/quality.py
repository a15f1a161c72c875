"""PSNR with nothing given, beside peers and beside TV at its best weight."""

import numpy as np
from skimage import restoration

import napari_variational as nv
from napari_variational import _samples

from .common import best_weight, load, noisy, psnr, sprinkled, table


def fitted_psnr(clean, image):
    """A noisy frame and its clean average differ in gain, so fit a line first."""
    line = np.polyfit(np.float64(image.ravel()), clean.ravel(), 1)
    return psnr(clean, np.polyval(line, image))


def _bm3d(image):
    import bm3d

    return bm3d.bm3d(image, restoration.estimate_sigma(image))


def _skimage_tv(image):
    return 255 * restoration.denoise_tv_chambolle(image / 255)


def _scores(clean, image, score):
    best, _ = best_weight(nv.TV, clean, image, 0.8 * np.std(image - clean), score)
    results = image, _skimage_tv(image), _bm3d(image), nv.denoise(image).image
    noise, *others = (score(clean, result) for result in results)
    return [noise, others[0], best, *others[1:]]


_HEADER = ["Noisy", "scikit-image TV", "TV, best weight", "BM3D", "Default"]


def microscopy(images):
    pairs = load(images, "*_noisy.*")
    scores = {}
    for name, image in pairs.items():
        (clean,) = load(images, name.replace("_noisy", "_clean.*")).values()
        scores[name.removesuffix("_noisy")] = _scores(clean, image, fitted_psnr)
    if scores:
        scores["**Mean**"] = np.mean(list(scores.values()), axis=0)
    table(
        "Real microscope noise", ["Pair", *_HEADER], ([name, *row] for name, row in scores.items())
    )


def synthetic(images):
    def rows():
        set12 = load(images, "set12/*").values()
        for sigma in (10, 25, 50) if set12 else ():
            scores = [_scores(clean, noisy(clean, sigma, i), psnr) for i, clean in enumerate(set12)]
            yield [f"Set12, σ = {sigma}", *np.mean(scores, axis=0)]

    table("Gaussian noise", ["Images", *_HEADER], rows())
    others = []
    for clean in load(images, "cameraman256.*").values():
        image = sprinkled(clean, 0.3)
        best, _ = best_weight(nv.L1TV, clean, image, 0.7)
        others.append(
            [
                "Cameraman, 30 % salt and pepper",
                psnr(clean, nv.denoise(image).image),
                f"{best:.2f}, by L1/TV at its best weight",
            ]
        )
    clean, image = _samples.stack()
    together = nv.denoise(image, spacing=_samples.STACK_SPACING).image
    apart = nv.denoise(image, axes="TYX").image
    others.append(
        [
            "The built-in cell stack",
            nv.metrics.psnr(clean, together),
            f"{nv.metrics.psnr(clean, apart):.2f}, slice by slice",
        ]
    )
    table("Impulses and volumes", ["Image", "Default", "For comparison"], others)


def selection(images):
    set12 = [
        (clean, noisy(clean, 25, i)) for i, clean in enumerate(load(images, "set12/*").values())
    ]
    rules = ("sure", "snr", "rule", "half-discrepancy", "discrepancy")

    def row(title, kind, score):
        best = np.mean([best_weight(kind, *pair, 20, score)[0] for pair in set12])
        chosen = (
            np.mean([score(c, nv.denoise(f, kind(), select=r).image) for c, f in set12])
            for r in rules
        )
        return [title, best, *(f"{best - value:.2f}" for value in chosen)]

    cases = [
        ("TV, PSNR", nv.TV, psnr),
        ("TV-H⁻¹, its own SNR", nv.TVHilbert, nv.metrics.hilbert_snr),
    ]
    rows = (row(*case) for case in cases if set12)
    table("Loss in dB against the best weight, on Set12 at σ = 25", ["Model", "Best", *rules], rows)
