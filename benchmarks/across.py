"""Denoising along time and channels: quality, fidelity and speed, beside BM4D and MP-PCA."""

import time
from functools import partial

import numpy as np
from scipy import ndimage, signal, special

import napari_variational as nv
from napari_variational import _samples

from .common import STANDARD, camera, noisy, peak_bytes, table, unit_job

SIDE, FRAMES = 128, 40
TIME = {"axes": "TYX", "across": "T"}


def _cells(corner=(190, 190)):
    """Photons, from 0.6 to about 30."""
    return (_samples.cells()[0][tuple(slice(at, at + SIDE) for at in corner)] - 100) / 4


def _spots(places, width):
    """Gaussians with a peak of 1, one in each row."""
    y, x = (np.exp(-(((np.arange(SIDE) - at[:, None]) / width) ** 2) / 2) for at in places.T)
    return y[:, :, None] * x[:, None]


def _calcium(rng):
    spikes = (rng.random((25, 3 * FRAMES)) < 0.03) * rng.uniform(1, 2, (25, 3 * FRAMES))
    somata = _spots(rng.uniform(6, SIDE - 6, (25, 2)), 3)
    rises = signal.lfilter([1], [1, -0.85], spikes).T
    return 0.5 + 0.1 * _cells() + np.tensordot(1 + rises, 2 * somata, 1), somata, spikes


def _vesicles(rng):
    steps = rng.normal(0, 1.5, (30, 2)) + rng.normal(0, 1, (FRAMES, 30, 2))
    paths = (rng.uniform(0, SIDE, (30, 2)) + np.cumsum(steps, axis=0)) % SIDE
    return np.array([2 + _cells() / 2 + 20 * _spots(at, 1.4).sum(axis=0) for at in paths])


def _crawling(rng):
    flow = ndimage.gaussian_filter(rng.normal(size=(2, FRAMES, SIDE, SIDE)), (0, 4, 20, 20))
    places = 190 + np.indices((SIDE, SIDE))[:, None] + np.cumsum(0.7 * flow / flow.std(), axis=1)
    return ndimage.map_coordinates((_samples.cells()[0] - 100) / 4, places).clip(0)


def _cases():
    """(name, clean photons, options)"""
    rng = np.random.default_rng(0)
    yield "Still", np.tile(_cells(), (FRAMES, 1, 1)), TIME
    yield "Still, two frames", np.tile(_cells(), (2, 1, 1)), TIME
    yield "Calcium", _calcium(rng)[0], TIME
    yield "Drift and bleaching", (_samples.time_lapse()[0] - 100) / 4, TIME
    yield "Crawling", _crawling(rng), TIME
    yield "Vesicles", _vesicles(rng), TIME
    spectra = np.exp(-(((np.arange(16)[:, None] - [3, 8, 12]) / 3) ** 2))
    dyes = [_cells((at, at)) / 2 for at in (30, 190, 350)]
    yield (
        "16 channels, 3 dyes",
        0.3 + np.tensordot(spectra, dyes, 1),
        {"axes": "CYX", "across": "C"},
    )
    corners = 128 * np.indices((4, 4)).reshape(2, -1).T
    yield "Unrelated frames", np.array([_cells(corner) for corner in corners]), TIME


def _psnr(clean, image):
    return nv.metrics.psnr(clean, image, data_range=np.ptp(clean))


def _counts(clean):
    return np.random.default_rng(1).poisson(clean).astype(np.float32)


def _flashes(peak, width):
    """The light that nine flashes keep, and that the frames on either side get."""
    places = 20 + 44 * np.indices((3, 3)).reshape(2, -1).T
    still, times = 4 + _cells(), 2 + 2 * np.arange(9)
    flashes = peak * np.sqrt(still[*places.T])[:, None, None] * _spots(places, width)
    clean = np.tile(still, (FRAMES, 1, 1))
    clean[times] += flashes
    extra, near = nv.denoise(_counts(clean), **TIME).image - still, _spots(places, width) > 0.04
    light = np.tensordot(extra, near, ([1, 2], [1, 2])) / (flashes * near).sum(axis=(1, 2))
    return [light[times + lag, range(9)].mean() for lag in (0, -1, 1)]


def _transients():
    """The peak ΔF/F that is kept, and the share of each rise that shows one frame early."""
    clean, somata, spikes = _calcium(np.random.default_rng(0))
    movies = (clean, nv.denoise(_counts(clean), **TIME).image)
    true, found = (np.tensordot(somata > 0.4, movie, ([1, 2], [1, 2])) for movie in movies)
    cell, onset = np.nonzero(spikes * (np.arange(len(clean)) > 1))
    early = (found - true)[cell, onset - 1] / (true[cell, onset] - true[cell, onset - 1])
    true, found = (f / np.percentile(f, 20, axis=1, keepdims=True) - 1 for f in (true, found))
    return np.mean(found[cell, onset] / true[cell, onset]), early.mean(), "–"


def _cross_talk(peak):
    """The light that nine spots keep in the middle one of three channels, and give the others."""
    places = 20 + 44 * np.indices((3, 3)).reshape(2, -1).T
    shared, spots = np.multiply.outer([0.7, 1, 1.3], 4 + _cells()), _spots(places, 1.5)
    own = peak * np.tensordot(np.sqrt(shared[1, *places.T]), spots, 1)
    counts, near = _counts(shared + np.multiply.outer([0, 1, 0], own)), spots.max(axis=0) > 0.04
    extra = nv.denoise(counts, axes="CYX", across="C").image - shared
    return extra[[1, 0, 2]][:, near].sum(axis=1) / own[near].sum()


def _timed(run):
    """The result, and its seconds on the clock and of processor time."""
    clock, processor = time.perf_counter(), time.process_time()
    return run(), time.perf_counter() - clock, time.process_time() - processor


def across(images):
    def rows():
        for name, clean, options in _cases():
            counts = _counts(clean)
            blurs = (
                ndimage.gaussian_filter(counts, (along, width, width))
                for along in (0, 0.5, 1, 2, 4, 8)
                for width in (0.5, 0.75, 1, 1.4, 2)
            )
            results = [nv.denoise(counts, **(options | more)) for more in ({"across": None}, {})]
            blurred = max(_psnr(clean, blur) for blur in blurs)
            yield name, _psnr(clean, counts), blurred, *(_psnr(clean, r.image) for r in results)

    header = ["Case", "Input", "Best Gaussian", "One by one", "`across`"]
    table("Along time and channels: PSNR", header, rows())
    events = [
        (f"Flash, peak {peak} σ, width {width}", *_flashes(peak, width))
        for peak, width in ((10, 1.3), (5, 2), (3, 2), (2, 2))
    ]
    events += [(f"Spot in one channel, peak {peak} σ", *_cross_talk(peak)) for peak in (10, 3)]
    events.append(("Calcium transient, peak ΔF/F", *_transients()))
    header = ["Event", "Kept", "In the image before", "In the image after"]
    table("Brief events: share of their light", header, events)


def across_speed(images):
    def rows():
        drifting = np.array([np.roll(camera(512, 512), t, axis=1) for t in range(56)])
        nv.denoise(noisy(drifting[:12, :96, :96]), **TIME)  # So that compiling is not timed.
        for frames in (2, 8, 56):
            run = partial(nv.denoise, noisy(drifting[:frames]), **TIME)
            unit = np.median([_timed(unit_job)[2] for _ in range(5)])
            times = np.divide(_timed(run)[1:], frames * unit)
            yield frames, *times, f"{peak_bytes(run) / 1e6:.0f} MB"

    header = ["Frames", "Y for each", "Of processor time", "Peak memory"]
    table(f"Along time: {' × '.join(map(str, STANDARD.shape))}", header, rows())


def _bm4d(counts):
    """With the Anscombe transform of the true noise."""
    import bm4d

    return (bm4d.bm4d(2 * np.sqrt(counts + 3 / 8), 1.0) / 2) ** 2 - 1 / 8


def _mppca(magnitudes, sigma):
    """With the bias of the true noise removed."""
    from dipy.denoise.localpca import mppca

    means = np.moveaxis(mppca(np.moveaxis(magnitudes, 0, -1), patch_radius=2), -1, 0)
    signals = np.linspace(0, 60, 2000)
    expected = np.sqrt(np.pi / 2) * special.hyp1f1(-0.5, 1, -(signals**2) / 2)
    return sigma * np.interp(means / sigma, expected, signals)


def _diffusion(rng, shape=(16, 40, 40)):
    """Fibres and fluid under 30 gradients, after two volumes without one."""
    fields = ndimage.gaussian_filter(rng.normal(size=(5, *shape)), (0, 2.5, 2.5, 2.5))
    fibrous, fluid = np.clip(3 * fields[:2] / fields.std() - [[[[0]]], [[[3]]]], 0, 1)
    directions = (a / np.linalg.norm(a, axis=0) for a in (rng.normal(size=(3, 32)), fields[2:]))
    tissue = 0.8 + fibrous * (1.4 * np.tensordot(*directions, (0, 0)) ** 2 - 0.5)
    weighting = np.float32(np.arange(32) > 1)[:, None, None, None]
    return (600 + 500 * fluid) * np.exp(-weighting * (tissue + fluid * (3 - tissue)))


def across_peers(images):
    def row(name, clean, image, options, peer, run):
        nv.denoise(image[:12, ..., :40], **options)  # So that compiling is not timed.
        theirs, _, slow = _timed(lambda: run(image))
        ours, _, fast = _timed(lambda: nv.denoise(image, **options).image)
        scores = _psnr(clean, theirs), _psnr(clean, ours)
        return name, peer, *scores, f"{slow:.1f} s", f"{fast:.1f} s", slow / fast

    def rows():
        rng, sigma = np.random.default_rng(0), 40
        for name, clean in (("Vesicles", _vesicles(rng)), ("Crawling", _crawling(rng))):
            yield row(name, clean, _counts(clean), TIME, "BM4D", _bm4d)
        clean = _diffusion(rng)
        real, imaginary = rng.normal(0, sigma, (2, *clean.shape))
        options = {"axes": "TZYX", "across": "T", "noise": "rician"}
        image, peer = np.hypot(clean + real, imaginary), partial(_mppca, sigma=sigma)
        yield row("Diffusion MRI", clean, image, options, "MP-PCA", peer)

    header = ["Case", "Peer", "Its PSNR", "Ours", "Its processor time", "Ours", "Times faster"]
    table("Along time, beside peers", header, rows())
