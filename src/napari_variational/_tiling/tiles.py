"""How much memory a run needs, and how to cut it up when that is too much."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import ceil, prod

import numpy as np
import psutil

from .. import _checks
from .._defects.order import defects_in
from .._filters.across import filter as across
from .._filters.across.time_windows import windows
from .._messages import bad_argument, bad_image
from .._models import interface
from .._models.interface import given_weights, obstacle_to_tiling, tile_needs
from .._noise.classic import by_wavelet
from .._noise.learned.features import STEP
from .._noise.planes import plane_axes
from .._optics import psf
from .._run.across import BYTES_PER_VALUE, joined_axes
from .._run.blur import Blur
from .._run.channel import channels
from .._run.layout import Layout, Source
from .._run.recipe import Recipe, channel_of
from .._settings import Settings
from .._sizes import format_bytes, parse_bytes

Box = tuple[slice, ...]

_COPIES_TO_REPAIR = 3  # Of what is read, in floats, while a defect that spans planes is removed.
_BYTES_TO_BLUR = 16
_STEPS_A_RADIUS = 4.5  # Measured on widefield stacks, where haze carries an error furthest.
_CONVEX_STEPS = 20  # A convex model reaches about as far as so many.
_ALWAYS_FITS = 1 << 26  # Bytes. Asking the system would take longer than it is worth.


def memory_budget(memory: int | str | None, needed: int = 1 << 62) -> int:
    """``memory`` in bytes. By default, two thirds of what is free."""
    if memory is None:
        return (
            _ALWAYS_FITS if needed < _ALWAYS_FITS else int(psutil.virtual_memory().available / 1.5)
        )
    if isinstance(memory, str):
        if not re.fullmatch(r"\d+\.?\d*\s*([kmgt]i?b?|b)", memory.strip().lower()):
            raise bad_argument(
                "memory", f"is {memory!r}.", 'Give a size with its unit, such as "4GB".'
            )
        memory = parse_bytes(memory)
    return int(_checks.number("memory", memory, 0, above=True))


def bytes_per_pixel(recipe: Recipe, layout: Layout, dtype: np.dtype) -> int:
    """The peak working memory for one spatial position, the input's own copy included."""
    solving = max(tile_needs(model, layout.ndim).bytes_per_pixel for model in recipe.models)
    solving += 12 * any(n and (n.gain or defects_in(n)) for n in recipe.noises)
    is_spectral = (
        any(blur.steps is None for blur in recipe.blurs) or recipe.solver == "split-bregman"
    )
    solving += (100 if is_spectral else 0) + (_BYTES_TO_BLUR if recipe.blurs else 0)
    solving *= 2 if recipe.tol < 5e-4 else 1
    return (int(1.1 * solving) + dtype.itemsize + 4 * (dtype.itemsize > 4)) * layout.samples


def bytes_for(source: Source, recipe: Recipe) -> int:
    """`bytes_per_pixel`, and room for the maps as they are read, scaled and held by a solver.

    With ``across``, it is for a whole window of frames.
    """
    mapped = 0 if source.weight_map is None else 8 + max(source.weight_map.dtype.itemsize, 4)
    layout, dtype = source.layout, source.array.dtype
    mapped += 0 if source.noise_map is None else 32 * layout.samples
    alone = bytes_per_pixel(recipe, layout, dtype) + mapped
    if (frames := _frames_at_once(layout, recipe)) == 1:
        return alone
    each = BYTES_PER_VALUE + 3 * dtype.itemsize
    if any(map(defects_in, recipe.noises)):
        each += max(dtype.itemsize, 4) + 1  # The repaired frame and its mask.
    return alone + frames * (each * layout.samples + mapped)


def _frames_at_once(layout: Layout, recipe: Recipe) -> int:
    return prod(
        max(window.read.stop - window.read.start for window in windows(layout.shape[axis]))
        for axis in joined_axes(layout, recipe)
    )


def noise_levels(source: Source, recipe: Recipe, settings: Settings) -> list[float]:
    """Each channel's σ, measured now if the recipe did without it."""
    noises = (channel_of(recipe, c)[1] for c in range(source.layout.size("C")))
    return [
        noise.sigma if noise else by_wavelet(channel.crops.frames)
        for noise, channel in zip(noises, channels(source, settings), strict=True)
    ]


def reach(
    layout: Layout, recipe: Recipe, sigmas: Sequence[float], factor: float = 1.0
) -> list[int]:
    """How far, along each spatial axis, a crop must extend beyond the pixels that it is for.

    ``factor`` is the largest in the weight map.
    """
    farthest: float = across.reach(layout.ndim) if recipe.across else 0
    for channel, sigma in enumerate(sigmas):
        model = interface.scaled(channel_of(recipe, channel)[0], factor)
        # Without noise to compare with, a seam is measured against the weight itself.
        least = max(given_weights(model).values()) / 12
        pixels = interface.reach(model, max(sigma, least, 1e-300), layout.ndim)
        farthest = max(farthest, pixels)
    blurred = np.max([np.zeros(len(layout.spatial)), *map(_reach_of, recipe.blurs)], axis=0)
    pairs = zip(layout.spacing, blurred.tolist(), strict=True)
    return [max(ceil(farthest / step + further), 4) for step, further in pairs]


def _reach_of(blur: Blur) -> np.ndarray:
    """In pixels along each axis: the radius of most of the PSF's light, for every few steps."""
    times = max((blur.steps or _CONVEX_STEPS) / _STEPS_A_RADIUS, 3)
    return times * np.array(psf.radii(blur.psf, 0.85))


def with_overlap(
    core: Box, overlap: Sequence[int], shape: Sequence[int], alignment: int
) -> tuple[Box, Box]:
    """The box to solve for ``core``, and where ``core`` lies within it."""
    outer = tuple(
        slice(max(part.start - extra, 0) // alignment * alignment, min(part.stop + extra, size))
        for part, extra, size in zip(core, overlap, shape, strict=True)
    )
    inner = tuple(
        slice(c.start - o.start, c.stop - o.start) for c, o in zip(core, outer, strict=True)
    )
    return outer, inner


def alignment_of(recipe: Recipe, layout: Layout) -> int:
    own = max(tile_needs(model, layout.ndim).alignment for model in recipe.models)
    if any(noise and (noise.unevenness or noise.uneven_spectrum) for noise in recipe.noises):
        own = max(own, STEP)  # The level is measured on a grid.
    return max(own, across.alignment(layout.ndim)) if recipe.across else own


@dataclass(frozen=True)
class Tiling:
    """Cores of one size that cover a frame, each solved with an overlap around it."""

    shape: tuple[int, ...]
    core: tuple[int, ...]
    overlap: tuple[int, ...]
    at_once: int = 1
    """How many whole frames there is memory for."""
    read_whole: tuple[int, ...] = ()
    """The axes along which a tile reads the whole frame, to remove its defects."""

    @property
    def margins(self) -> list[int]:
        """How far beyond its core a tile reads."""
        pairs = enumerate(zip(self.shape, self.overlap, strict=True))
        return [size if axis in self.read_whole else extra for axis, (size, extra) in pairs]

    @property
    def largest_read(self) -> int:
        """The most pixels that a tile reads."""
        return replace(self, overlap=tuple(self.margins)).largest

    def _spans(self) -> list[list[int]]:
        return [
            [min(at + step + extra, size) - max(at - extra, 0) for at in range(0, size, step)]
            for size, step, extra in zip(self.shape, self.core, self.overlap, strict=True)
        ]

    @property
    def largest(self) -> int:
        """The pixels of the largest tile."""
        return prod(max(spans) for spans in self._spans())

    @property
    def work(self) -> int:
        """The pixels of all tiles."""
        return prod(sum(spans) for spans in self._spans())


def plan_tiles(
    source: Source,
    recipe: Recipe,
    budget: int,
    settings: Settings,
    multiple: int = 1,
    chunks: Sequence[int] | None = None,
) -> Tiling:
    """The tiling that does the least work within ``budget`` bytes: one tile, if a frame fits.

    Cores are multiples of ``multiple``. If the array has ``chunks``, they follow those as far as
    that fits and leaves most of a tile to its core.
    """
    layout, shape = source.layout, source.layout.frame_shape
    cost = bytes_for(source, recipe)
    is_chunked = chunks is not None and tuple(chunks) != shape
    if cost * prod(shape) <= budget and not is_chunked:
        return Tiling(shape, shape, (0,) * len(shape), budget // (cost * prod(shape)))
    frames = _frames_at_once(layout, recipe)
    what = "A frame" if frames == 1 else f"A window of {frames} frames"
    numbers = (
        f"{what} of {' × '.join(map(str, shape))} needs {format_bytes(cost * prod(shape))} of "
        f"memory, and {format_bytes(budget)} is allowed"
    )
    for model in recipe.models:
        if reason := obstacle_to_tiling(model):
            raise bad_image(
                f"{numbers}, but the model {model.name} cannot be tiled: {reason}.",
                "Allow more memory, crop the image, or choose another model.",
            )
    alignment = alignment_of(recipe, layout)
    step = max(alignment, multiple)
    needed = reach(layout, recipe, noise_levels(source, recipe, settings), source.largest_weight)
    overlap = tuple(ceil(extra / alignment) * alignment for extra in needed)
    planes = _spanned_axes(recipe, layout)
    cost_to_repair = (
        _COPIES_TO_REPAIR * max(source.array.dtype.itemsize, 4) * layout.samples * frames
    )

    if chunks is not None:
        chunks = [shape[axis] if axis in planes else size for axis, size in enumerate(chunks)]
        wanted = (
            ceil(5 * extra / chunk) * chunk for extra, chunk in zip(overlap, chunks, strict=True)
        )
        core = tuple(min(ceil(w / step) * step, n) for w, n in zip(wanted, shape, strict=True))
        if cost * (tiling := Tiling(shape, core, overlap)).largest <= budget:
            return tiling

    def sizes(length: int, extra: int) -> list[int]:
        counts = np.unique(np.geomspace(1, max(length / max(extra, step), 1), 14).round())
        return sorted({min(length, ceil(length / count / step) * step) for count in counts})

    options = [Tiling(shape, core, overlap) for core in product(*map(sizes, shape, overlap))]
    fitting = [tiling for tiling in options if cost * tiling.largest <= budget]
    if not fitting:
        least = format_bytes(cost * min(tiling.largest for tiling in options))
        raise bad_image(
            f"{numbers}. At this weight tiles must overlap by {max(overlap)} pixels, which takes "
            f"{least} of memory or more.",
            "Allow that much, or smooth less.",
        )
    # Where not even one plane fits, each tile has to go by its own part of the lines.
    spanning = (replace(tiling, read_whole=planes) for tiling in fitting if planes)
    exact = [tiling for tiling in spanning if cost_to_repair * tiling.largest_read <= budget]
    return min(exact or fitting, key=lambda tiling: (tiling.work, -tiling.core[-1]))


def _spanned_axes(recipe: Recipe, layout: Layout) -> tuple[int, ...]:
    """Those of the planes, if a defect in the recipe is removed from whole planes."""
    defects = (defect for noise in recipe.noises for defect in defects_in(noise))
    is_spanned = any(defect.spans_planes for defect in defects)
    return tuple(plane_axes(layout.frame_shape, layout.spacing)) if is_spanned else ()
