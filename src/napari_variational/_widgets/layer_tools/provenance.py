"""Where a layer came from: a file, one of its channels, or a run on another layer."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from ..._files import format_of, tiff
from ..._files.dataset import Dataset
from ..._run.layout import Array
from ..._run.recipe import Recipe
from .account import Account

KEY = "napari-variational"
PREVIEW = "preview"
DENOISED = "denoised"
RESIDUAL = "residual"
PROBE = "probe"


@dataclass(frozen=True)
class Provenance:
    """Kept in ``layer.metadata[KEY]``. It refers to no layer, since napari copies metadata."""

    file: Dataset | None = None
    """What the file states, without its pixels."""
    path: Path | None = None
    image_id: Hashable = None
    """The same for all the channels of one image that our reader opened."""
    are_axes_guessed: bool = False
    """Whether our reader labelled axes that the file leaves unnamed."""
    channel: int | None = None
    role: str | None = None
    """For a layer that the plugin computed: `DENOISED`, `RESIDUAL`, `PREVIEW` and so on."""
    source_id: Hashable = None
    """The ``unique_id`` of the layer that it was computed from."""
    image_name: str = ""
    """From our reader: the file's name, with the scene's if it holds several."""
    account: Account = field(default_factory=Account)
    """For a result, also one that was saved and opened again."""


def pixels_of(layer: Layer) -> Array:
    """The layer's data at full resolution."""
    return layer.data[0] if getattr(layer, "multiscale", False) else layer.data


def provenance_of(layer: Layer) -> Provenance:
    found = layer.metadata.get(KEY)
    return found if isinstance(found, Provenance) else Provenance()


def recipe_of(layer: Layer) -> Recipe | None:
    """The recipe that made the layer, unless the layer has since gained or lost an axis."""
    recipe = layer.metadata.get("recipe")
    fits = isinstance(recipe, Recipe) and len(recipe.axes) == len(pixels_of(layer).shape)
    return recipe if fits else None


@lru_cache(maxsize=64)
def _described(path: Path, modified: int) -> tuple[Dataset, tuple[int, ...]]:
    dataset = tiff.describe(path)
    return replace(dataset, array=None), dataset.shape


def path_of(layer: Layer) -> Path | None:
    """The file that it came from, whichever reader opened it."""
    return provenance_of(layer).path or (Path(layer.source.path) if layer.source.path else None)


def file_of(layer: Image) -> Dataset | None:
    """What the layer's file states. napari's own TIFF reader drops that, so it is read here."""
    if known := provenance_of(layer).file:
        return known
    if (path := path_of(layer)) and format_of(path) is tiff:
        with suppress(Exception):  # The file may have gone, or changed.
            (dataset, sizes), shape = (
                _described(path, path.stat().st_mtime_ns),
                pixels_of(layer).shape,
            )
            if sizes == shape:
                return dataset
            # One channel of a file that was split.
            if tuple(n for n, a in zip(sizes, dataset.axes, strict=True) if a != "C") == shape:
                return replace(dataset, axes=dataset.axes.replace("C", ""))
    return None


def derived_from(source: Image, role: str, account: Account | None = None) -> Provenance:
    origin = {"file": file_of(source), "path": path_of(source), "source_id": source.unique_id}
    return replace(provenance_of(source), role=role, account=account or Account(), **origin)


def channel_name(layer: Image) -> str:
    """What the layer's file calls its channel, if anything."""
    known = provenance_of(layer)
    stated = known.file.channel_names if known.file else ()
    return stated[known.channel] if stated and known.channel is not None else ""


def is_derived(layer: Layer) -> bool:
    return provenance_of(layer).role is not None


def is_mr_magnitude(layer: Image) -> bool:
    known = provenance_of(layer)
    return bool(known.file and known.file.is_mr_magnitude and not known.role)


def source_of(viewer: Any, layer: Layer) -> Image | None:
    """The layer that a result was computed from, if it is still open."""
    wanted = provenance_of(layer).source_id
    return next((it for it in viewer.layers if it.unique_id == wanted), None)


def derived_layers(viewer: Any, source: Image) -> list[Image]:
    return [it for it in viewer.layers if provenance_of(it).source_id == source.unique_id]


def channels_of(viewer: Any, layer: Image) -> list[Image]:
    """The layers that are the channels of one image, ``layer`` among them.

    For layers that our reader did not open, those are the ones blended on the same grid, as
    napari's ``channel_axis`` and Split Stack leave them.
    """
    if is_derived(layer):
        return [layer]
    own = provenance_of(layer)
    alike = [
        it
        for it in viewer.layers
        if isinstance(it, Image)
        and not is_derived(it)
        and provenance_of(it).image_id == own.image_id
        and pixels_of(it).shape == pixels_of(layer).shape
        and np.array_equal(it.extent.world, layer.extent.world)
    ]
    if own.channel is not None and len({provenance_of(it).channel for it in alike}) > 1:
        # A duplicate is no further channel.
        firsts = {provenance_of(it).channel or 0: it for it in reversed(alike)}
        return [firsts[n] for n in sorted(firsts)] if layer in firsts.values() else [layer]
    blended = [it for it in alike if it is alike[0] or it.blending == "additive"]
    return blended if layer in blended else [layer]
