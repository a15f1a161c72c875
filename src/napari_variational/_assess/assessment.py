"""Says what looks wrong with a result, with no clean image to compare it with.

The noise is measured afresh, since a wrong description of it is what most often goes wrong.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import prod
from typing import NamedTuple

import numpy as np

from .._defects import order as defects
from .._filters.residual import lines
from .._frame import Frame, rms
from .._kernels.blur import blurred
from .._models import Destripe, Hybrid
from .._models.interface import fitted, traits
from .._noise import rician
from .._noise.component import Estimate
from .._noise.description import UNEVEN, Noise
from .._noise.field import Field
from .._noise.planes import as_planes
from .._noise.spectrum import passed_by_blur
from .._run import sampling
from .._run.layout import Index, Layout
from .._run.recipe import Recipe, blur_of, channel_of
from .._run.result import Result
from .._stripes import rings
from .._stripes.planes import sample_planes
from . import findings, misfit
from .findings import Finding
from .pieces import Piece, judged_boxes, piece_of

_LITTLE = 0.25  # Of the noise's variance. A good result removes over half, even among textures.
_IN_DETAIL = 0.5  # Even of coarse noise, the blur takes this share of the variance.
_FAINT = 0.16  # The noise over the differences between neighbours, where it does not show.
_CELL = {1: 512, 2: 32, 3: 12}  # About a thousand pixels, which give a variance within 5 %.
_PART = 0.04  # The least share of the image that is worth a sentence.
_BLUR = 1.5  # Pixels. It wipes out most of the noise, and keeps edges and shapes.
_EXCESS = 1.35  # The blurred residual, over blurred noise. Coarse noise is known within a third.
_TOO_UNCERTAIN = 0.55  # The error that the estimator expects in the logarithm of its own variances.
_STILL_GRAIN = 0.6  # Of the residual. A dozen frames leave less than half of that by chance.
_MANY_FRAMES = 12
_FAR, _TOO_MANY = 5.0, 0.002  # σ, and the share of the pixels beyond that.


class _Findings(NamedTuple):
    """In units of the noise at each pixel."""

    removed: np.ndarray
    coarse: np.ndarray
    """The residual and its blur, at the valid pixels."""
    removable: float
    """The sum of the noise's variance over those, but no more than each cell has of detail."""
    has_lines: bool
    cells: int
    untouched: list[tuple[int, ...]]
    """The middles of the cells that hold little but noise, and still hold most of it."""


def _examined(piece: Piece, noise: Noise) -> _Findings:
    frame = defects.repaired(piece.noisy, noise)
    field = Field(frame, noise) if frame.values().size else None
    if field is None:
        return _Findings(np.empty(0), np.empty(0), 0.0, False, 0, [])
    first, valid = field.components[0], np.ones(frame.shape, bool)
    if frame.valid is not None:
        valid &= frame.valid
    if noise.kind == "rician":  # Near the floor, the residual holds the bias too.
        valid &= piece.image[0] > 3 * noise.sigma
    sigma = np.sqrt(field.variances()[0])
    residual = field.in_components((frame.data - piece.image) / noise.sigma)[0] / sigma * valid
    widths = [_BLUR] * len(frame.shape)
    coarse = blurred(residual, widths) / np.sqrt(
        passed_by_blur(first.noise, frame.shape, widths) * first.coarse_factor()
    )
    detail = (field.values[0] - blurred(field.values[0], widths)) / sigma
    side = _CELL[len(frame.shape)]
    removed, shown, counted = (
        sampling.block_means(values[None], side)
        for values in (np.square(residual), np.square(detail) * valid, valid)
    )
    is_whole = counted > 0.9
    is_untouched = is_whole & (removed < _LITTLE * np.minimum(shown, 1)) & (shown < 1.5)
    sides = np.minimum(frame.shape, side)
    middles = np.argwhere(is_untouched) * sides + sides // 2 + piece.corner
    # Where photons are rare, the filter allows for more noise than there is.
    removable = (
        valid.sum() * np.minimum(shown / _IN_DETAIL, counted).sum() / max(counted.sum(), 1e-9)
    )
    planes = [as_planes(a, frame.spacing) for a in (residual, field.values[0] / sigma - residual)]
    has_lines = any(map(lines.are_lost, *(a[:: len(a) // 3 + 1] for a in planes)))
    places = list(map(tuple, middles.tolist()))
    return _Findings(
        residual[valid], coarse[valid], removable, has_lines, int(is_whole.sum()), places
    )


def _sentences(pieces: list[Piece], used: Noise | None) -> Iterator[Finding]:
    kind = "rician" if used and used.kind == "rician" else "auto"
    frames = [piece.noisy for piece in pieces]
    noise, curve, uncertainty = (
        defects.estimate(frames, kind) if pieces else Estimate(Noise("gaussian", 0))
    )
    residuals = [p.noisy.values(p.noisy.data - p.image).ravel() for p in pieces]
    removed = rms(np.concatenate(residuals)) if pieces else 0.0
    if not noise.sigma:
        if removed == 0:
            yield findings.NOTHING_REMOVED
        elif not any(defect.changes_values for defect in defects.defects_in(noise)):
            yield findings.NO_NOISE
        return
    if used and uncertainty > _TOO_UNCERTAIN:  # What follows would rest on that estimate.
        yield findings.UNCERTAIN
        return
    # Whatever was assumed about the level, look at each place now.
    noise = replace(noise, unevenness=max(noise.unevenness, UNEVEN / 2))
    seen = [_examined(piece, noise) for piece in pieces]
    residual, coarse = (np.concatenate([found[i] for found in seen]) for i in (0, 1))
    untouched = [place for found in seen for place in found.untouched]
    slopes = abs(np.diff(frames[0].filled().data, axis=1 + int(np.argmax(frames[0].shape))))
    steps = rms(np.minimum(slopes, np.quantile(slopes, 0.995))) if slopes.size else 0.0
    share = np.square(residual).sum() / max(sum(found.removable for found in seen), 1e-9)
    if noise.sigma < _FAINT * steps and (share < _LITTLE or removed < _FAINT * steps / 2):
        yield findings.NEARLY_CLEAN
        return
    if residual.size and share < _LITTLE:
        yield findings.little_removed(share)
    elif len(untouched) > max(_PART * sum(found.cells for found in seen), 1):
        share = len(untouched) / sum(found.cells for found in seen)
        yield findings.noise_left_in_part(share, untouched[len(untouched) // 2])
    if coarse.size and (rms(coarse) > _EXCESS or np.mean(np.abs(coarse) > _FAR) > _TOO_MANY):
        yield findings.STRUCTURE_LOST
    elif any(found.has_lines for found in seen):
        yield findings.LINES_LOST
    if kind == "auto" and curve and rician.has_rayleigh_background(frames, curve):
        yield findings.RAYLEIGH_FLOOR


def _still_grain(pieces: list[Piece]) -> Iterator[Finding]:
    """White grain in a result that many frames made is no chance: they all hold it."""
    removed = rms(np.concatenate([p.noisy.values(p.noisy.data - p.image) for p in pieces], None))
    left = defects.estimate(
        [piece.noisy.with_data(piece.image) for piece in pieces], "gaussian"
    ).noise
    if left.sigma > _STILL_GRAIN * removed > 0 and not left.correlation:
        yield findings.STILL_GRAIN


def _patterns(frame: Frame, used: Noise) -> Iterator[Finding]:
    """What the default leaves in an image, and another model would remove."""
    for plane in sample_planes([defects.repaired(frame, used)], 0)[:1]:
        if fitted(Destripe(stripes="additive"), [plane]).stripe_weight:
            yield findings.STRIPES
        elif rings.are_in(plane):
            yield findings.RINGS


def assess(result: Result) -> list[str]:
    """Say what looks wrong with a result, in sentences that each give a remedy.

    It warns of noise that cannot be told from the specimen, too little removed, noise left in part
    of the image, structure or thin lines in the residual, a grain that all frames share, stripes,
    rings, and the floor of a magnitude image. It also says if the image had little or no noise,
    and if pixels were filled or a hum was subtracted. The list is empty if there is nothing to
    say. Of a deconvolution, it says if the residual shows that the PSF does not fit. A large
    image is judged on samples.

    Parameters
    ----------
    result
        What `denoise` or `deconvolve` returned.

    Returns
    -------
    list of str
        A sentence for each finding.

    Examples
    --------
    >>> import numpy as np, napari_variational as nv
    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64))
    >>> nv.assess(nv.denoise(noisy, nv.TV(weight=0.5)))[0][:18]
    'Little was removed'
    """
    if not isinstance(result, Result):
        raise TypeError(f"result must be what denoise returns, but is {type(result).__name__}.")
    recipe = result.recipe
    layout = Layout(result.image.shape, recipe.axes, recipe.spacing, np.iscomplexobj(result.image))
    arrays = [result.image, result.residual]
    arrays += [
        part
        for name, part in result.components.items()
        if name == traits(recipe.models[0]).artefact
    ]
    return verdict(layout, recipe, lambda index: [array[index] for array in arrays])


def verdict(layout: Layout, recipe: Recipe, read: Callable[[Index], list[np.ndarray]]) -> list[str]:
    """`assess`, where ``read`` gives a box of the result, of its residual and of any artefact."""
    sentences: list[str] = []
    for channel, boxes in judged_boxes(layout).items():
        label = f"Channel {channel}: " if layout.size("C") > 1 else ""
        noise, blur = channel_of(recipe, channel)[1], blur_of(recipe, channel)
        parts = [(read(index), corner) for index, corner in boxes]
        pieces = [p for part in parts if (p := piece_of(layout, part[0], part[1], noise, blur))]
        found = list(
            misfit.findings_of(pieces) if blur else _of_channel(pieces, layout, recipe, channel)
        )
        if share := np.mean([_clipped(its[0], its[1], bool(blur)) for its, _ in parts]):
            # What was clipped lies in the residual, and would pass for detail that was lost.
            others = [each for each in found if each.kind != findings.STRUCTURE_LOST.kind]
            found = [findings.clipped(float(share), parts[0][0][0].dtype.name), *others]
        sentences += [each.in_channel(channel, label) for each in found]
    return sentences


def _clipped(image: np.ndarray, residual: np.ndarray, is_deconvolved: bool) -> float:
    """The share of the pixels that lie at an end of an integer type because it holds no more."""
    if image.dtype.kind not in "iu":
        return 0.0
    limits = np.iinfo(image.dtype)
    # A deconvolution raises peaks above the input's. What was saturated there has no residual.
    is_above = residual != 0 if is_deconvolved else residual > 0.5
    is_below = (image == limits.min) & (residual < -0.5) & (not is_deconvolved)
    return float(np.mean(is_below | (is_above & (image == limits.max))))


def _of_channel(
    pieces: list[Piece], layout: Layout, recipe: Recipe, channel: int
) -> Iterator[Finding]:
    model, noise = channel_of(recipe, channel)
    yield from _sentences(pieces, noise)
    if not (pieces and noise):
        return
    if traits(model).is_gaussian:
        frames, pixels = [p.noisy for p in pieces], prod(layout.frame_shape) * layout.size("T")
        for notice in defects.notices(frames, noise, pixels):
            yield Finding.of(notice, is_warning=False)
    if "T" in (recipe.across or "") and layout.size("T") >= _MANY_FRAMES:
        yield from _still_grain(pieces)
    if model.name == Hybrid.name:
        yield from _patterns(pieces[0].noisy, noise)
