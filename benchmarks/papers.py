"""The papers' tables, with their figures in brackets beside ours."""

from functools import partial

import numpy as np
from skimage import data, transform

import napari_variational as nv
from napari_variational import metrics, wavelets

from .common import best_weight, load, noisy, psnr, race, sprinkled, table

SIGMAS = (10, 15, 20, 25, 30, 35, 40)
# Zhao 2010, tables 2.1-2.4 and 3.1: μ, the PSNR of ROF and of the high-order model, and the
# iterations of Goldstein-Osher, JZ and relaxed JZ.
THESIS = {
    "peppers256": """
        0.18 0.115 0.082 0.064 0.052 0.044 0.04
        33.47 31.26 29.79 28.59 27.60 26.80 26.16
        34.15 32.04 30.48 29.29 28.30 27.51 26.86
        8 11 14 16 18 20 22
        3 5 6 7 8 10 11
        2 3 4 4 5 6 6
    """,
    "lena512": """
        0.18 0.11 0.075 0.057 0.047 0.04 0.034
        34.36 32.46 31.17 30.15 29.45 28.82 28.20
        35.05 33.21 31.92 30.90 30.13 29.50 28.85
        9 12 15 20 25 30 30
        6 10 12 16 19 21 23
        3 5 6 9 12 14 16
    """,
    "boat512": """
        0.21 0.13 0.087 0.067 0.053 0.045 0.038
        32.47 30.53 29.14 28.14 27.33 26.69 26.13
        32.88 30.98 29.61 28.58 27.78 27.12 26.53
        7 10 13 16 18 21 25
        4 6 8 12 14 16 18
        3 4 4 5 7 10 12
    """,
    "man1024": """
        0.22 0.13 0.09 0.07 0.052 0.045 0.038
        32.83 30.80 29.40 28.28 27.37 26.62 25.90
        33.35 31.37 29.97 28.83 27.89 27.10 26.35
        6 9 11 12 15 17 19
        3 4 6 7 8 11 12
        3 3 3 4 4 5 6
    """,
}
HIGH_ORDER_ITERATIONS = {
    "jz": (80, 130, 160, 180, 200, 220, 250),
    "jz-relaxed": (20, 25, 30, 30, 30, 35, 35),
}
TEXTURE = {
    "barbara512": (25.37, 25.00, 25.78, 26.66),
    "fingerprint512": (22.86, 22.89, 23.35, 23.84),
}
# Li et al. 2012, table 1: MSXZ, Chambolle-Pock and algorithm 2, at 10 to 50 %.
IMPULSES = {
    "cameraman256": """
        29.49 29.06 29.39
        26.60 26.40 26.58
        24.94 24.77 24.89
        23.44 23.33 23.37
        21.51 21.46 21.51
    """,
    "lena512": """
        31.31 30.88 31.34
        28.83 28.63 28.82
        27.25 27.11 27.22
        25.82 25.74 25.78
        24.19 24.15 24.16
    """,
}
# Lu et al. 2016: table II's PSNR at two variances; table III's PSNR and IV's iterations at 0.015.
LU = {
    "tv": (32.66, 27.39, 24.88, 61),
    "laplace": (27.81, 24.37, 23.45, 156),
    "hessian": (30.04, 25.94, 23.81, 55),
    "cep2": (32.28, 28.15, 24.91, 654),
    "tv-laplace": (30.67, 27.71, 25.33, 91),
    "infconv": (32.99, 28.45, 25.90, 202),
    "tv-hessian": (32.35, 28.23, 25.98, 67),
    "tgv": (34.40, 29.25, 27.54, 204),
    "curvature": (34.23, 28.01, 26.60, 117),
}


def _numbers(text):
    return np.array([row.split() for row in text.strip().splitlines()], float)


def _beside(ours, theirs):
    return f"{ours:.2f} ({theirs:.2f})" if isinstance(ours, float) else f"{ours} ({theirs:.0f})"


def _until_near(clean, image, model, solver):
    """The thesis's measure: the iterations until the PSNR is within 0.02 dB of its final value."""
    goal = psnr(clean, nv.denoise(image, model).image) - 0.02
    count = 1
    while (
        psnr(clean, nv.denoise(image, model, solver=solver, max_iter=count, tol=1e-3).image) < goal
    ):
        count = max(count + 1, round(1.12 * count))
    job = partial(nv.denoise, image, model, solver=solver, max_iter=count, tol=1e-3)
    return count, 1000 * race(job, rounds=1)[0]


def _rof_rows(clean, figures):
    for sigma, (mu, rof, high, *counts) in zip(SIGMAS, figures.T, strict=True):
        image, model = noisy(clean, sigma), nv.TV(1 / mu, isotropic=False)
        scores = (
            psnr(clean, nv.denoise(image, m).image)
            for m in (model, nv.HighOrderTV(0.5 / mu, 0.35 / mu))
        )
        runs = (
            _until_near(clean, image, model, s) for s in ("goldstein-osher", "jz", "jz-relaxed")
        )
        efforts = (
            f"{_beside(n, theirs)}, {ms:.0f} ms"
            for (n, ms), theirs in zip(runs, counts, strict=True)
        )
        yield [sigma, *map(_beside, scores, (rof, high)), *efforts]


def _shrunk(clean, image, packets):
    """The best PSNR of soft thresholding alone."""
    bands = wavelets.decompose(image, packets=packets)

    def at(level):
        kept = {
            k: np.sign(b) * np.maximum(np.abs(b) - level * ("d" in "".join(k)), 0)
            for k, b in bands.items()
        }
        return psnr(clean, wavelets.reconstruct(kept, image.shape))

    return max(map(at, range(15, 60, 3)))


def thesis(images):
    header = ["σ", "ROF", "High-order", "Goldstein-Osher", "JZ", "Relaxed JZ"]
    for name, text in THESIS.items():
        for clean in load(images, f"{name}.*").values():
            table(f"Zhao, tables 2.1-2.4 and 3.1: {name}", header, _rof_rows(clean, _numbers(text)))
    for clean in load(images, "lena512.*").values():
        models = [nv.HighOrderTV(0.5 / mu, 0.35 / mu) for mu in _numbers(THESIS["lena512"])[0]]
        rows = (
            [
                solver,
                *(
                    _beside(_until_near(clean, noisy(clean, s), m, solver)[0], n)
                    for s, m, n in zip(SIGMAS, models, counts, strict=True)
                ),
            ]
            for solver, counts in HIGH_ORDER_ITERATIONS.items()
        )
        table("Zhao, table 3.2: iterations of the high-order model on Lena", ["σ", *SIGMAS], rows)
    rows = []
    for name, (*theirs, combined) in TEXTURE.items():
        for clean in load(images, f"{name}.*").values():
            image = noisy(clean)
            rof, _ = best_weight(partial(nv.TV, isotropic=False), clean, image, 14)
            both = [
                psnr(clean, nv.denoise(image, nv.TVPackets(method)).image)
                for method in ("shrink", "rof")
            ]
            ours = _shrunk(clean, image, False), _shrunk(clean, image, True), rof, *both
            rows.append([name, *map(_beside, ours, (*theirs, combined, combined))])
    header = ["Image", "Wavelets", "Packets", "ROF", "ROF + shrunk packets", "ROF + ROF on packets"]
    table("Zhao, table 4.3, and Jia et al., section 6", header, rows)


def li(images):
    def row(name, clean, density, theirs):
        image = sprinkled(clean, density)
        model = nv.L1TV(best_weight(nv.L1TV, clean, image, 0.7)[1])
        cells = []
        for solver, figure in zip(
            ("msxz", "primal-dual", "gauss-seidel", "proximity"), theirs, strict=True
        ):
            result = nv.denoise(image, model, solver=solver)
            score = psnr(clean, result.image)
            cells.append(
                f"{_beside(score, figure) if figure else f'{score:.2f}'}, {result.iterations}"
            )
        return [name, f"{100 * density:.0f} %", *cells]

    def rows():
        for name, text in IMPULSES.items():
            for clean in load(images, f"{name}.*").values():
                small = transform.resize(clean, (256, 256), order=1, anti_aliasing=False)
                for level, theirs in enumerate(_numbers(text), 1):
                    yield row(name[:-3], small, level / 10, [*theirs, None])
        square = np.full((256, 256), 50.0)
        square[64:192, 64:192] = 200
        yield row("square", square, 0.4, [None, None, 37.56, None])

    header = ["Image, 256²", "Impulses", "MSXZ", "Chambolle-Pock", "Algorithm 2", "Algorithm 1"]
    table("Li et al., table 1 and the square: PSNR, iterations", header, rows())


def _shaded_shapes():
    y, x = np.mgrid[:256, :256] / 256
    disc = np.hypot(y - 0.3, x - 0.3)
    image = np.where(disc < 0.2, 230 - 500 * disc, 40 + 70 * x)
    return np.where((abs(y - 0.7) < 0.18) & (abs(x - 0.65) < 0.25), 250 - 160 * x, image)


def _four_metrics(clean, image):
    ssim = metrics.ssim(clean, image, data_range=255)
    return f"{metrics.snr(clean, image):.1f} / {metrics.rmse(clean, image):.1f} / {ssim:.3f}"


def lu(images):
    def run(name, clean, variance):
        image = noisy(clean, 255 * variance**0.5)
        recipe = nv.choose_recipe(image, name)
        return image, recipe, nv.denoise(image, recipe).image

    def second(name):
        results = [run(name, shapes, variance)[2] for variance in (0.005, 0.015)]
        cells = (
            (_beside(psnr(shapes, u), theirs), _four_metrics(shapes, u))
            for u, theirs in zip(results, LU[name], strict=False)
        )
        return [name, *(cell for pair in cells for cell in pair)]

    def third(name):
        runs = [run(name, photograph, variance) for variance in variances]
        scores = [psnr(photograph, result) for *_, result in runs]
        image, recipe, result = runs[2]
        job = partial(nv.denoise, image, recipe, solver="split-bregman")
        effort = f"{_beside(job().iterations, LU[name][3])}, {race(job, rounds=1)[0]:.2f} s"
        scores[2] = _beside(scores[2], LU[name][2])
        return [name, *scores, _four_metrics(photograph, result), effort]

    shapes, photograph = _shaded_shapes(), np.float64(data.camera()[40:360, 16:496])
    variances, others = (0.005, 0.01, 0.015, 0.02, 0.025, 0.03), "SNR / RMSE / SSIM"
    table(
        "Lu et al., table II: shaded shapes",
        ["Model", "PSNR at 0.005", others, "PSNR at 0.015", others],
        map(second, LU),
    )
    header = ["Model", *map(str, variances), f"{others} at 0.015", "Split Bregman at 0.015"]
    table(
        "Lu et al., tables III and IV: a 320 × 480 photograph, PSNR by noise variance",
        header,
        map(third, LU),
    )
