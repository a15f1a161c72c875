"""Draws every model on the same three samples: ``make pictures``."""

from pathlib import Path

from matplotlib.figure import Figure

import napari_variational as nv
from napari_variational import _samples
from napari_variational._models import MODELS

SAMPLES = {
    "cells": (_samples.cells(), (slice(40, 190), slice(180, 330)), (95, 250)),
    "photograph": (_samples.photograph(), (slice(90, 240), slice(170, 320)), (0, 255)),
    "salted": (_samples.salted(), (slice(90, 240), slice(170, 320)), (0, 255)),
}

for sample, ((clean, noisy), crop, (low, high)) in SAMPLES.items():
    images = {"noisy": noisy} | {name: nv.denoise(noisy, name).image for name in MODELS}
    figure = Figure(figsize=(12, 3.5), layout="constrained")
    for axes, (name, image) in zip(figure.subplots(2, 8).flat, images.items(), strict=True):
        axes.imshow(image[crop], cmap="gray", vmin=low, vmax=high)
        axes.set_title(f"{name}, {nv.metrics.psnr(clean, image):.1f} dB", fontsize=9)
        axes.set_axis_off()
    figure.savefig(Path(__file__).parent / "images" / f"models-{sample}.png", dpi=110)
