"""Judges a deconvolution by what its blurred result fails to explain."""

from collections.abc import Iterator

import numpy as np

from .._defects import order as defects
from .._frame import rms
from .._kernels.blur import blurred
from .._noise.spectrum import passed_by_blur
from . import findings
from .findings import Finding
from .pieces import Piece

_WIDTH = 1.0  # Pixels. The σ of a blur that damps the noise, and keeps what a lens passes.
_HAZE = 2.0  # Pixels. A wider misfit is light from beyond the image, and is left out.
_OF_NOISE = 1.3  # The blurred residual, over what the noise would give.
_OF_DETAIL = 0.1  # And over the blurred result's own detail, which a small aberration stays under.


def excesses(pieces: list[Piece]) -> tuple[float, float]:
    """The RMS of the blurred residual's structure, over that of noise and over that of detail."""
    noise = defects.estimate([piece.noisy for piece in pieces]).noise
    structure, detail = [], []
    for piece in pieces:
        frame = defects.repaired(piece.noisy, noise)
        if frame.is_empty:
            continue
        widths, wide = ([0, *[width] * len(frame.shape)] for width in (_WIDTH, _HAZE))
        residual = frame.with_data(frame.data - piece.image).filled().data
        image = frame.with_data(piece.image - piece.image.mean()).filled().data
        structure.append(frame.values(blurred(residual, widths) - blurred(residual, wide)).ravel())
        detail.append(frame.values(image - blurred(image, wide)).ravel())
    if not structure:
        return 0.0, 0.0
    found, contrast = (rms(np.concatenate(each)) for each in (structure, detail))
    passed = passed_by_blur(noise, pieces[0].noisy.shape, widths[1:]) ** 0.5 * noise.sigma
    return found / max(passed, 1e-300), max(found**2 - passed**2, 0) ** 0.5 / max(contrast, 1e-300)


def findings_of(pieces: list[Piece]) -> Iterator[Finding]:
    """A PSF that is too wide cannot make the image's detail out of any positive specimen."""
    if pieces:
        of_noise, of_detail = excesses(pieces)
        if of_noise > _OF_NOISE and of_detail > _OF_DETAIL:
            yield findings.PSF_DOES_NOT_FIT
