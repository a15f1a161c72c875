"""The boxes of a result that a verdict rests on."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._defects.order import defects_in
from .._frame import Frame
from .._noise.description import Noise
from .._run import sampling
from .._run.blur import Blur
from .._run.layout import LARGEST, Index, Layout
from .._solvers.convolution import convolved

_MOST_CHANNELS = 16
_UNCHANGED = 5  # Pixels. In a box of this side, noise does not leave the residual at zero.


class Piece(NamedTuple):
    """A box of one frame, before and after. Arrays are (colours, *space)."""

    noisy: Frame
    image: np.ndarray
    corner: tuple[int, ...]

    def residual(self) -> np.ndarray:
        """At the valid pixels, (colours, pixels)."""
        return self.noisy.values(self.noisy.data - self.image)


def judged_boxes(layout: Layout) -> dict[int, list[tuple[Index, tuple[int, ...]]]]:
    """For some of the channels, the index and the corner of each box."""
    count = layout.size("C")
    channels = np.linspace(0, count - 1, min(count, _MOST_CHANNELS)).round().astype(int).tolist()
    return {channel: list(sampling.spread_boxes(layout, channel)) for channel in channels}


def piece_of(
    layout: Layout,
    arrays: list[np.ndarray],
    corner: tuple[int, ...],
    used: Noise | None,
    blur: Blur | None,
) -> Piece | None:
    """From one box of the result, its residual and any artefact. None if nothing in it changed.

    What lies in the residual by right is taken off the noisy frame: the model's artefact, and
    those defects of the ``used`` noise that one frame cannot show. Of a deconvolution, the
    piece has the blurred result.
    """
    image, residual, *artefacts = (layout.samples_first(array) for array in arrays)
    # What was masked, padded or given no weight has a residual of exactly zero.
    valid = ~ndimage.grey_opening((residual == 0).all(axis=0), _UNCHANGED)
    valid &= (np.isfinite(residual) & (np.abs(image) < LARGEST)).all(axis=0)
    if not valid.any():
        return None
    if blur:
        filled = Frame(image, layout.spacing, None if valid.all() else valid).filled().data
        image = convolved(filled, blur.psf)
    image, residual = (np.where(valid, a, 0).astype(residual.dtype) for a in (image, residual))
    noisy = image + residual - sum(valid * artefact for artefact in artefacts)
    frame = Frame(noisy, layout.spacing, None if valid.all() else valid)
    if used:
        for defect in defects_in(used):
            frame = defect.discounted(frame, image, used)
    return Piece(frame, image, corner)
