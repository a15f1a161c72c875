"""Deconvolution on random blurs beside the classics, and its speed beside its peers on the CPU."""

from functools import partial

import numpy as np
from scipy import signal
from skimage import restoration

import napari_variational as nv
from simulations import blurs

from .common import peak_bytes, seconds, span, table

STRENGTHS = 2.0 ** np.arange(-1, 1.1, 0.5)


def deconvolution(images):
    def row(name, shape, count):
        margins = []
        for case in (blurs.acquisition(seed, shape) for seed in range(count)):
            recipe, classic = nv.deconvolve(*case[::2]).recipe, blurs.least_classic_error(case)
            results = (nv.denoise(case.image, recipe, strength=each).image for each in STRENGTHS)
            margins.append(
                [10 * np.log10(classic / np.mean((u - case.sharp) ** 2)) for u in results]
            )
        own, best = np.array(margins)[:, STRENGTHS == 1].ravel(), np.max(margins, axis=1)
        return f"{count} {name}", f"{own.mean():+.1f}", span(own), f"{best.mean():+.1f}"

    rows = row("planes", (160, 160), 40), row("volumes", (24, 64, 64), 16)
    table("Margin over the best classic, in dB", ["Cases", "Mean", "Range", "Best strength"], rows)


def _stack(shape):
    """Counts, their specimen and the PSF of a widefield stack. The specimen repeats sideways."""
    optics = {"na": 1.4, "wavelength": 0.52, "index": 1.515, "spacing": (0.2, 0.07, 0.07)}
    psf, rng = nv.optical_psf("widefield", **optics, shape=(31, 63, 63)), np.random.default_rng(0)
    sharp = 3000 * blurs.tissue(rng, (shape[0], 96, 96))
    sharp *= np.exp(-(np.linspace(-1.6, 1.6, shape[0]) ** 4))[:, None, None]
    margins = [(side // 2, side // 2) for side in psf.shape]
    light = signal.fftconvolve(np.pad(sharp, margins, "symmetric"), psf, "valid").clip(0)
    wider = [(0, size - own) for size, own in zip(shape, sharp.shape, strict=True)]
    sharp, light = (np.pad(np.float32(a), wider, "symmetric") for a in (sharp, light))
    return rng.poisson(light).astype(np.uint16), sharp, np.float32(psf)


def _by_scikit_image(counts, psf, steps):
    return restoration.richardson_lucy(np.float32(counts), psf, num_iter=steps, clip=False)


def _by_red_lionfish(counts, psf, steps):
    from RedLionfishDeconv import doRLDeconvolutionFromNpArrays

    return doRLDeconvolutionFromNpArrays(np.float32(counts), psf, niter=steps, method="cpu")


def _psnr(image, sharp):
    """Away from the edges, at which the peers ring."""
    inner = np.s_[4:-4, 24:-24, 24:-24]
    return nv.metrics.psnr(sharp[inner], image[inner])


def deconvolution_speed(images):
    """The peers' best counts are found on a small stack. Their time is that of 3 steps, scaled."""
    small, sharp, psf = _stack((32, 96, 96))
    rows = [["Here", "", _psnr(nv.deconvolve(small, psf).image, sharp)]]
    jobs = [(partial(nv.deconvolve, psf=psf), 1)]
    for name, peer in (("scikit-image", _by_scikit_image), ("RedLionfish", _by_red_lionfish)):
        scores = {steps: _psnr(peer(small, psf, steps), sharp) for steps in (10, 30, 100)}
        for steps in dict.fromkeys([30, max(scores, key=scores.get)]):
            rows.append([name, steps, scores[steps]])
            jobs.append((partial(peer, psf=psf, steps=3), steps / 3))
    for shape in ((32, 288, 288), (64, 1024, 1024)):
        counts, measured = _stack(shape)[0], {}
        for row, (job, factor) in zip(rows, jobs, strict=True):
            if job.func not in measured:
                spent = []
                peak = peak_bytes(lambda: spent.append(seconds(partial(job, counts))))  # noqa: B023
                measured[job.func] = spent[0], peak
            row.append(
                f"{factor * measured[job.func][0]:.1f} s, {measured[job.func][1] / 1e9:.2f} GB"
            )
    table("A widefield stack", ["Method", "Steps", "PSNR", "32 × 288²", "64 × 1024²"], rows)
