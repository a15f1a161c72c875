"""A PSF from the top and from the side."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._optics.psf import radii
from .psfs import Grid

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GAMMA = 0.4  # The rings and the cone of haze are a hundredth of the peak.
_REACH = 4  # The picture's radius, in widths at half maximum.


def half_width(profile: np.ndarray) -> float:
    """The full width at half maximum, in pixels, with linear interpolation between them."""
    padded = np.pad(profile / profile.max(), 1)
    peak, width = int(padded.argmax()), 0.0
    for side in (padded[peak:], padded[peak::-1]):
        below = int(np.argmax(side < 0.5))
        width += below - (0.5 - side[below]) / (side[below - 1] - side[below])
    return float(width)


def paint(psf: np.ndarray, grid: Grid, figure: Figure) -> None:
    """Sections through the peak of a PSF on that grid, to scale, with their widths."""
    order = [grid.letters.index(letter) for letter in "ZYX" if letter in grid.letters]
    volume = psf.transpose(order).reshape(-1, *(psf.shape[axis] for axis in order[-2:]))
    known = grid.known_steps
    is_calibrated = set("ZYX" if len(volume) > 1 else "YX") <= set(known)
    steps = np.array([known.get(letter, 1) if is_calibrated else 1 for letter in "ZYX"])
    z, y, x = peak = np.unravel_index(volume.argmax(), volume.shape)
    lines = volume[:, y, x], volume[z, :, x], volume[z, y]
    widths = steps * [half_width(line) for line in lines]
    reach = min(_REACH * widths[1:].max(), (steps * radii(volume, 1))[1:].max() + steps[2] / 2)
    sections = [("top", volume[z], 1, 2, "wide")]
    if len(volume) > 1:
        sections.append(("side", volume[:, y], 0, 0, "long"))
        reach = max(reach, 1.5 * widths[0])
    unit = "µm" if is_calibrated else "pixels"
    starts, stops = (-0.5 - np.array(peak)) * steps, (volume.shape - np.array(peak) - 0.5) * steps
    for axes, (title, section, down, measured, word) in zip(
        figure.subplots(1, len(sections), squeeze=False)[0], sections, strict=True
    ):
        extent = starts[2], stops[2], stops[down], starts[down]
        shown = (section / volume.max()) ** _GAMMA
        axes.imshow(shown, "magma", vmin=0, vmax=1, extent=extent, interpolation="nearest")
        axes.set(xlim=(-reach, reach), ylim=(reach, -reach), xticks=[], yticks=[])
        axes.set_facecolor("black")
        axes.set_xlabel(f"{title}: {widths[measured]:.2g} {unit} {word}", labelpad=2)
        axes.spines[:].set_visible(False)
