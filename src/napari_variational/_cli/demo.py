"""The main job on a built-in sample."""

import importlib.util
import os
import sys
import time
from pathlib import Path

from matplotlib.figure import Figure

from .. import _samples, metrics
from .._api import denoise
from .._atomic import whole_or_nothing


def _can_show_window() -> bool:
    has_screen = (
        sys.platform != "linux" or "DISPLAY" in os.environ or "WAYLAND_DISPLAY" in os.environ
    )
    return has_screen and any(map(importlib.util.find_spec, ("PyQt6", "PySide6", "PyQt5")))


def run(picture: Path | None, overwrite: bool) -> None:
    if picture is None and _can_show_window():
        from .._widgets.demo import show

        show()
        return
    if picture is None:  # The first free name, so that the demo can always run again.
        names = (Path(f"demo{number or ''}.png") for number in range(1 << 30))
        picture = next(name for name in names if overwrite or not name.exists())
    clean, noisy = _samples.cells()
    denoise(noisy[:128, :128])  # Compiles, so that the time below is the denoising's.
    start = time.perf_counter()
    result = denoise(noisy)
    seconds = time.perf_counter() - start
    before, after = (metrics.psnr(clean, image) for image in (noisy, result.image))
    figure = Figure(figsize=(13.5, 4.9), layout="constrained")
    grey = {"cmap": "gray", "vmin": clean.min(), "vmax": clean.max()}
    limit = 3 * result.residual.std()
    panels = {
        f"Before: {before:.1f} dB": (noisy, grey),
        f"After: {after:.1f} dB": (result.image, grey),
        "Removed": (result.residual, {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}),
    }
    for axes, (title, (image, style)) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        axes.imshow(image, **style)
        axes.set_title(title)
        axes.set_axis_off()
    with whole_or_nothing(picture, overwrite=overwrite) as draft:
        figure.savefig(draft, dpi=110)
    print(f"Found {result.recipe.noises[0]}.")
    print(
        f"PSNR {before:.1f} dB before and {after:.1f} dB after, in {seconds:.2f} s. See {picture}."
    )
