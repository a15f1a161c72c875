"""Says what looks wrong with a result, with no clean image to compare it with.

The noise is measured afresh, since a wrong description of it is what most often goes wrong.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._defects import impulses
from .._defects.fixed_pattern import FEWEST_FRAMES
from .._defects.order import defects_in, estimate
from .._defects.order import repaired as without_defects
from .._frame import Frame, rms
from .._kernels.blur import blurred
from .._models import Destripe, Hybrid
from .._models.interface import fitted, traits
from .._noise import rician
from .._noise.component import Estimate
from .._noise.description import UNEVEN, Noise
from .._noise.field import Field
from .._noise.planes import as_planes
from .._noise.spectrum import band_variances
from .._pipeline import sampling
from .._pipeline.layout import Index, Layout
from .._pipeline.recipe import Recipe, channel_of
from .._pipeline.remedies import STRONGER, WEAKER, Sentence
from .._pipeline.result import Result
from .._stripes import rings
from .._stripes.planes import sample_planes
from . import thin_lines

_MOST_CHANNELS = 16
_LITTLE = 0.25  # Of the noise's variance. A good result removes over half, even among textures.
_IN_DETAIL = 0.5  # Even of coarse noise, the blur takes this share of the variance.
_FAINT = 0.16  # The noise over the differences between neighbours, where it does not show.
_CELL = {1: 512, 2: 32, 3: 12}  # About a thousand pixels, which give a variance within 5 %.
_PART = 0.04  # The least share of the image that is worth a sentence.
_BLUR = 1.5  # Pixels. It wipes out most of the noise, and keeps edges and shapes.
_EXCESS = 1.35  # The blurred residual, over blurred noise. Coarse noise is known within a third.
_TOO_UNCERTAIN = 0.55  # The error that the estimator expects in the logarithm of its own variances.
_STILL_GRAIN = 0.6  # Of the residual. A dozen frames leave less than half of that by chance.
_FAR, _TOO_MANY = 5.0, 0.002  # σ, and the share of the pixels beyond that.


class _Piece(NamedTuple):
    """A box of one frame, before and after."""

    noisy: Frame
    image: np.ndarray
    corner: tuple[int, ...]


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


def _piece(
    layout: Layout, image: np.ndarray, residual: np.ndarray, artefact: np.ndarray | None = None
) -> tuple[Frame, np.ndarray] | None:
    """From the same box of a result's arrays. None if nothing in it was changed."""
    image, residual = (layout.samples_first(array) for array in (image, residual))
    # What was masked, padded or given no weight has a residual of exactly zero.
    valid = ~ndimage.grey_opening((residual == 0).all(axis=0), 5)
    valid &= np.isfinite(residual).all(axis=0)
    if not valid.any():
        return None
    image, residual = (np.where(valid, a, 0).astype(residual.dtype) for a in (image, residual))
    noisy = image + residual - (0 if artefact is None else valid * layout.samples_first(artefact))
    return Frame(noisy, layout.spacing, None if valid.all() else valid), image


def _without_bands(piece: _Piece, used: Noise | None) -> _Piece:
    """Moving bands lie in the residual by right, and are no lost detail."""
    frame = piece.noisy
    for defect in defects_in(used):
        frame = defect.discounted(frame, piece.image, used)
    return piece._replace(noisy=frame)


def _passed(noise: Noise, frame: Frame) -> float:
    """The share of the noise's variance that the blur lets through."""
    sizes = [min(size, 16) for size in frame.shape]
    squares = sum(np.ix_(*(np.square(np.pi * np.arange(n) / n * _BLUR) for n in sizes)))
    weights = np.exp(-squares)
    share = np.average(band_variances(noise, sizes), weights=weights)
    return float(share * prod(1 / (2 * np.pi**0.5 * _BLUR) for size in sizes if size > 1))


def _examined(piece: _Piece, noise: Noise) -> _Findings:
    frame = without_defects(piece.noisy, noise)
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
        _passed(first.noise, frame) * first.coarse_factor()
    )
    detail = (field.values[0] - blurred(field.values[0], widths)) / sigma
    side = _CELL[len(frame.shape)]
    removed, shown, counted = (
        sampling.cell_means(values[None], side)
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
    has_lines = any(map(thin_lines.are_lost, *(a[:: len(a) // 3 + 1] for a in planes)))
    places = list(map(tuple, middles.tolist()))
    return _Findings(
        residual[valid], coarse[valid], removable, has_lines, int(is_whole.sum()), places
    )


def _sentences(pieces: list[_Piece], used: Noise | None) -> Iterator[Sentence]:
    kind = "rician" if used and used.kind == "rician" else "auto"
    frames = [piece.noisy for piece in pieces]
    noise, curve, uncertainty = estimate(frames, kind) if pieces else Estimate(Noise("gaussian", 0))
    residuals = [p.noisy.values(p.noisy.data - p.image).ravel() for p in pieces]
    removed = rms(np.concatenate(residuals)) if pieces else 0.0
    if not noise.sigma:
        if removed == 0:
            yield Sentence("Nothing was removed. If the image is noisy, give the noise's σ.")
        elif not noise.impulse_density:
            yield Sentence(
                "No noise was found, so the residual holds structure alone. Keep the original."
            )
        return
    if used and uncertainty > _TOO_UNCERTAIN:  # What follows would rest on that estimate.
        yield Sentence(
            "The noise could not be told from the specimen here, so too much or too little may "
            "have been removed. Look for detail in the residual and for grain in the result, and "
            "lower or raise the strength."
        )
        return
    # Whatever was assumed about the level, look at each place now.
    noise = replace(noise, unevenness=max(noise.unevenness, UNEVEN / 2))
    findings = [_examined(piece, noise) for piece in pieces]
    residual, coarse = (np.concatenate([found[i] for found in findings]) for i in (0, 1))
    untouched = [place for found in findings for place in found.untouched]
    slopes = abs(np.diff(frames[0].filled().data, axis=1 + int(np.argmax(frames[0].shape))))
    steps = rms(np.minimum(slopes, np.quantile(slopes, 0.995))) if slopes.size else 0.0
    share = np.square(residual).sum() / max(sum(found.removable for found in findings), 1e-9)
    if noise.sigma < _FAINT * steps and (share < _LITTLE or removed < _FAINT * steps / 2):
        yield Sentence(
            "The image was nearly clean already: its noise is faint beside its detail. "
            "If the grain that is left is noise too, give its σ."
        )
        return
    if residual.size and share < _LITTLE:
        yield Sentence(
            f"Little was removed: {100 * share:.0f} % of the noise's variance. "
            "If the image still looks noisy, raise the strength, or any weight or σ "
            "that was given.",
            strength=STRONGER,
        )
    elif len(untouched) > max(_PART * sum(found.cells for found in findings), 1):
        share = len(untouched) / sum(found.cells for found in findings)
        yield Sentence(
            f"Noise is left in part of the image: about {100 * share:.0f} % of it, as around pixel "
            f"{untouched[len(untouched) // 2]}. Let the noise be measured automatically, or raise "
            "the weights there with a weight map."
        )
    if coarse.size and (rms(coarse) > _EXCESS or np.mean(np.abs(coarse) > _FAR) > _TOO_MANY):
        yield Sentence(
            "The residual holds structure: detail was removed with the noise. Lower the strength.",
            strength=WEAKER,
        )
    elif any(found.has_lines for found in findings):
        yield Sentence(
            "Thin, faint lines were removed with the noise. Lower the strength, or measure them "
            "on the input.",
            strength=WEAKER,
        )
    if kind == "auto" and curve and rician.has_rayleigh_background(frames, curve):
        yield Sentence(
            "The background is Rayleigh noise, as in an MR magnitude image, so dark parts read too "
            'bright. Set the noise to "rician" to remove that bias.',
            noise="rician",
        )


def _filled(pieces: list[_Piece], used: Noise, pixels: int) -> Iterator[Sentence]:
    """How many of a channel's pixels were taken for impulses, going by its pieces."""
    frames = [piece.noisy for piece in pieces]
    changed = (f.values(impulses._filled(f, used).data != f.data).any(axis=0) for f in frames)
    seen = sum(prod(frame.shape) for frame in frames)
    if count := round(sum(map(np.count_nonzero, changed)) * pixels / seen):
        kind = "poisson-gaussian" if used.gain else "gaussian"
        yield Sentence(
            f"{'About ' * (seen != pixels)}{count} pixels were filled as hot pixels or other "
            "defects, since neither noise nor a lens explains them. If they are real, as Bragg "
            f'spots are, set the noise to "{kind}", which keeps them.',
            is_warning=False,
            noise=kind,
        )


def _still_grain(pieces: list[_Piece]) -> Iterator[Sentence]:
    """White grain in a result that many frames made is no chance: they all hold it."""
    removed = rms(np.concatenate([p.noisy.values(p.noisy.data - p.image) for p in pieces], None))
    left = estimate([piece.noisy.with_data(piece.image) for piece in pieces], "gaussian").noise
    if left.sigma > _STILL_GRAIN * removed > 0 and not left.correlation:
        yield Sentence(
            "A fine grain is the same in every frame, and was kept as the specimen's. If it is the "
            "sensor's, subtract a dark frame, or denoise the frames one by one."
        )


def _patterns(frame: Frame, used: Noise) -> Iterator[Sentence]:
    """What the default leaves in an image, and another model would remove."""
    for plane in sample_planes([without_defects(frame, used)], 0)[:1]:
        if fitted(Destripe(stripes="additive"), [plane]).stripe_weight:
            yield Sentence(
                'There are stripes. If the specimen has none, the model "destripe" removes them.',
                model="destripe",
            )
        elif rings.are_in(plane):
            yield Sentence(
                'There are rings, as in a CT slice. The model "rings" removes them.', model="rings"
            )


def assess(result: Result) -> list[str]:
    """Say what looks wrong with a result, in sentences that each give a remedy.

    It looks for noise that cannot be told from the specimen, too little removed, noise left in
    part of the image, structure in the residual, and the floor of a magnitude image. The list is
    empty if it finds none of them. A large image is judged on samples.

    Parameters
    ----------
    result
        What `denoise` returned.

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


def judged_boxes(layout: Layout) -> dict[int, list[tuple[Index, tuple[int, ...]]]]:
    """For some of the channels, the boxes that a verdict rests on, and their corners."""
    count = layout.size("C")
    channels = np.linspace(0, count - 1, min(count, _MOST_CHANNELS)).round().astype(int).tolist()
    return {channel: list(sampling.spread_boxes(layout, channel)) for channel in channels}


def verdict(layout: Layout, recipe: Recipe, read: Callable[[Index], list[np.ndarray]]) -> list[str]:
    """`assess`, where ``read`` gives a box of the result, of its residual and of any artefact."""
    sentences: list[str] = []
    for channel, boxes in judged_boxes(layout).items():
        found = ((_piece(layout, *read(index)), corner) for index, corner in boxes)
        label = f"Channel {channel}: " * (layout.size("C") > 1)
        model, noise = channel_of(recipe, channel)
        pieces = [_without_bands(_Piece(*pair, corner), noise) for pair, corner in found if pair]
        sentences += [each.labelled(label) for each in _sentences(pieces, noise)]
        if noise and noise.impulse_density and traits(model).is_gaussian and pieces:
            pixels = prod(layout.frame_shape) * layout.size("T")
            sentences += [each.labelled(label) for each in _filled(pieces, noise, pixels)]
        if "T" in (recipe.across or "") and layout.size("T") >= FEWEST_FRAMES and pieces:
            sentences += [each.labelled(label) for each in _still_grain(pieces)]
        if model.name == Hybrid.name and noise and pieces:
            sentences += [each.labelled(label) for each in _patterns(pieces[0].noisy, noise)]
    return sentences
