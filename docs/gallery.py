"""Draws the README's picture, the models on three samples, and the worked examples."""

import re
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage
from skimage import data, transform

import napari_variational as nv
from napari_variational import _samples
from napari_variational._models import MODELS

FOLDER = Path(__file__).parent / "images"
NAMES = [name for name in MODELS if name not in ("destripe", "rings")]
SAMPLES = {
    "cells": (_samples.cells(), (slice(40, 190), slice(180, 330)), (95, 250)),
    "photograph": (_samples.photograph(), (slice(90, 240), slice(170, 320)), (0, 255)),
    "salted": (_samples.salted(), (slice(90, 240), slice(170, 320)), (0, 255)),
}

for sample, ((clean, noisy), crop, (low, high)) in SAMPLES.items():
    images = {"noisy": noisy} | {name: nv.denoise(noisy, name).image for name in NAMES}
    figure = Figure(figsize=(12, 3.5), layout="constrained")
    for axes, (name, image) in zip(figure.subplots(2, 8).flat, images.items(), strict=True):
        axes.imshow(image[crop], cmap="gray", vmin=low, vmax=high)
        axes.set_title(f"{name}, {nv.metrics.psnr(clean, image):.1f} dB", fontsize=9)
        axes.set_axis_off()
    figure.savefig(FOLDER / f"models-{sample}.png", dpi=110)


def showpieces():
    """A title, the options, the input, and the intensities that are black and white."""
    rng, crop = np.random.default_rng(0), np.s_[10:202, 160:352]
    clean, noisy = _samples.cells()
    yield "A few photons", {}, noisy[crop], (95, 230)
    yield 'A movie: across="T"', {"axes": "TYX", "across": "T"}, _samples.time_lapse()[1], (97, 150)
    shadows = ndimage.gaussian_filter(rng.normal(size=(192, 192)), (0.8, 70))
    photons = (clean[crop] - 60) * np.exp(0.2 * shadows / shadows.std())
    yield 'Shadows: "destripe"', {"model": "destripe"}, rng.poisson(photons), (15, 170)
    head = transform.resize(data.shepp_logan_phantom(), (192, 192))
    magnitude = np.hypot(rng.normal(head, 0.05), rng.normal(0, 0.05, head.shape))
    yield 'MRI: noise="rician"', {"noise": "rician"}, magnitude, (0, 0.5)


figure = Figure(figsize=(10, 5.2), layout="constrained")
columns = figure.subplots(2, 4).T
for column, (title, options, noisy, (low, high)) in zip(columns, showpieces(), strict=True):
    for axes, image in zip(column, (noisy, nv.denoise(noisy, **options).image), strict=True):
        axes.imshow(image[16] if image.ndim == 3 else image, cmap="gray", vmin=low, vmax=high)
        axes.set_axis_off()
    column[0].set_title(title, fontsize=11)
figure.savefig(FOLDER / "before-after.png", dpi=90)

# The worked tasks, by the page's own code. Each names its input as its picture is named.
page, names = (FOLDER.parent / "tasks.md").read_text("utf-8"), {}
for section in page.split("\n## ")[:-1]:
    for code in re.findall(r"^```python\n(.*?)^```", section, re.M | re.S):
        exec(code, names)
    if len(pictures := re.findall(r"images/task-(\w+)\.png", section)) != 1:
        continue
    noisy, result = names[pictures[0]], names["result"]
    middle = tuple(size // 2 for size in noisy.shape[:-2])
    shades = np.quantile(result.image[middle], [0, 0.99]) - [0.5 * result.residual.std(), 0]
    most = 3 * result.residual.std()
    panels = {
        "Input": (noisy, shades),
        "Result": (result.image, shades),
        "Residual": (result.residual, (-most, most)),
    }
    figure = Figure(figsize=(7.5, 2.75), layout="constrained")
    for axes, (title, (image, (low, high))) in zip(
        figure.subplots(1, 3), panels.items(), strict=True
    ):
        axes.imshow(image[middle], cmap="gray", vmin=low, vmax=high, interpolation="nearest")
        axes.set_title(title, fontsize=11)
        axes.set_axis_off()
    figure.savefig(FOLDER / f"task-{pictures[0]}.png", dpi=100)

# The worked deconvolution, through its plane of focus and through its middle row.
page, names = (FOLDER.parent / "deconvolution.md").read_text("utf-8"), {}
exec(re.search(r"^```python\n(.*?)^```", page, re.M | re.S)[1], names)
stack, result, spacing = names["stack"], names["result"], names["spacing"]
most = 3 * result.residual.std()
panels = {
    "Input": (stack, (100, np.quantile(stack, 0.9995))),
    "Result": (result.image, (100, np.quantile(result.image, 0.999))),
    "Specimen": (100 + 2 * names["specimen"], (100, np.quantile(result.image, 0.999))),
    "Residual": (result.residual, (-most, most)),
}
figure = Figure(figsize=(10, 4.3), layout="constrained")
columns = figure.subplots(2, 4, height_ratios=(128, 24 * spacing[0] / spacing[1])).T
for (top, side), (title, (image, (low, high))) in zip(columns, panels.items(), strict=True):
    for axes, plane, step in ((top, image[12], spacing[1]), (side, image[:, 64], spacing[0])):
        axes.imshow(plane, cmap="gray", vmin=low, vmax=high, aspect=step / spacing[2])
        axes.set_axis_off()
    top.set_title(title, fontsize=11)
figure.savefig(FOLDER / "deconvolution.png", dpi=100)
