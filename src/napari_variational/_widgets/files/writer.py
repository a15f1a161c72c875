"""The writers: layers into one file that keeps their axes, calibration and recipe."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils import notifications

from ..._assess.findings import clipped
from ..._batch.labels import labelled
from ..._files import WRITABLE, lazy, saving, suffix_of
from ..._files.dataset import Dataset
from ..._messages import capitalised
from ..._run.layout import checked_axes, checked_spacing
from ..._run.recipe import Recipe, with_names
from ..._run.result import converted
from ..layer_tools.account import Account, note_with
from ..layer_tools.axes import axes_of, to_world
from ..layer_tools.provenance import RESIDUAL, pixels_of, provenance_of, recipe_of
from ..spelling import for_widgets
from . import recipes
from .colormaps import coloured_as
from .inheritance import inherited
from .placement import calibrated
from .reader import LayerData, announce

_PLANES_AT_ONCE = 16


@dataclass(frozen=True)
class Export:
    """Layers as one image. It refers to no layer, so it can be written from another thread."""

    dataset: Dataset
    recipe: Recipe | None
    inputs: frozenset[Path]
    """The files that the layers came from, which are never replaced."""
    remarks: tuple[str, ...]
    accounts: tuple[Account, ...]
    dtype: np.dtype | None = None
    """The type to write, if it is not the pixels' own."""

    @classmethod
    def of(cls, layers: Sequence[Image]) -> Export:
        """Several layers become the channels of one image."""
        axes = checked_axes(axes_of(layers[0]))
        dataset = replace(calibrated(layers[0], axes), array=pixels_of(layers[0]))
        made_by = [recipe for layer in layers if (recipe := recipe_of(layer))]
        recipe, file = next(iter(made_by), None), provenance_of(layers[0]).file
        if recipe and not np.allclose(recipe.spacing, checked_spacing(dataset.spacing(axes), axes)):
            dataset = labelled(dataset, axes, recipe.spacing)  # Typed, for steps that are missing.
        names, remarks = file.channel_names if file else (), []
        if len(layers) > 1:
            layers, names = _as_channels(layers, axes)
            # Never last, where three channels would be written as the samples of an RGB image.
            axes = recipes.with_channel_axis(axes, file.axes.removesuffix("C") if file else "")
            stack = lazy.stacked([pixels_of(layer) for layer in layers], (len(layers),))
            order = list(range(1, len(axes)))
            order.insert(axes.index("C"), 0)
            dataset = replace(dataset, array=lazy.turned(stack, order), axes=axes)
            made_by = [recipe for layer in layers if (recipe := recipe_of(layer))]
            recipe = recipes.joined(made_by, axes) if len(made_by) == len(layers) else None
            if made_by and not recipe:
                remarks.append(
                    "the layers were not all denoised with the same settings, so the file holds "
                    "no recipe. Save them one by one to keep theirs."
                )
        paths = frozenset(path for layer in layers if (path := provenance_of(layer).path))
        dataset = replace(dataset, is_residual=provenance_of(layers[0]).role == RESIDUAL)
        dataset = inherited(coloured_as(dataset, layers), layers)
        dataset = dataset.with_channels(names)
        recipe = recipe and with_names(recipe, dataset.channel_names if file else ())
        accounts = tuple(provenance_of(layer).account for layer in layers)
        return cls(dataset, recipe, paths, tuple(remarks), accounts)

    def as_type(self, dtype: np.dtype) -> Export:
        """Rounded and clipped as a run with that output type would be, and with its recipe."""
        if dtype == self.dataset.array.dtype:
            return self
        return replace(
            self, dtype=dtype, recipe=self.recipe and replace(self.recipe, dtype=dtype.name)
        )

    def write(
        self, path: Path, *, overwrite: bool, progress: Callable[[float], object] = lambda _: None
    ) -> list[str]:
        """Write the file, whole or not at all, and return sentences on what it has no room for.

        One on clipped pixels is a `Finding`.
        """
        target, inputs = path.resolve(), [its.resolve() for its in self.inputs]
        if any(
            its.is_relative_to(target) or (suffix_of(its) and target.is_relative_to(its))
            for its in inputs
        ):
            raise FileExistsError(
                f"{path.name} is the file that the layers came from, and is never replaced. "
                "Choose another name."
            )
        dataset = _in_order_for(path, self.dataset)
        array, done, outside = dataset.array, 0, 0
        dtype = array.dtype if self.dtype is None else self.dtype

        def read(window: lazy.Window) -> np.ndarray:
            nonlocal done, outside
            progress(done / array.size)
            block = np.asarray(array[window])
            done += block.size
            if dtype.kind in "iu" and dtype != block.dtype:
                limits = np.iinfo(dtype)
                is_outside = (block < limits.min - 0.5) | (block > limits.max + 0.5)
                outside += int(is_outside.sum())
            return converted(block, dtype)

        sides = zip(dataset.axes, dataset.shape, strict=True)
        chunks = tuple(_PLANES_AT_ONCE if letter == "Z" else size for letter, size in sides)
        pixels = lazy.Deferred(dataset.shape, dtype, read, chunks)
        note = note_with(self.recipe, self.accounts) if self.recipe else ""
        try:
            saving.save(path, replace(dataset, array=pixels), note, overwrite=overwrite)
        except ValueError as error:
            raise ValueError(capitalised(for_widgets(error))) from error
        # The origin of an image that is turned says only where it lies in the viewer.
        is_turned = dataset.affine is not None and not np.allclose(
            dataset.affine[:3, :3], np.diag(np.diag(dataset.affine)[:3]), atol=1e-5
        )
        losses = saving.losses(path, replace(dataset, origin={}) if is_turned else dataset, dtype)
        sentences = [f"{path.name}: {for_widgets(words)}" for words in (*self.remarks, *losses)]
        return [clipped(outside / done, dtype.name), *sentences] if outside else sentences


def _as_channels(layers: Sequence[Image], axes: str) -> tuple[list[Image], tuple[str, ...]]:
    """The layers in their order as channels, and their names. Raises unless they fit together."""
    first = layers[0]
    if "C" in axes:
        raise ValueError(f"“{first.name}” has channels of its own. Select it alone, and save it.")
    for layer in layers:
        if (
            (pixels_of(layer).shape, layer.units) != (pixels_of(first).shape, first.units)
            or axes_of(layer) != axes
            or not np.allclose(to_world(layer), to_world(first))
        ):
            raise ValueError(
                f"“{layer.name}” and “{first.name}” differ in shape, axes or place, so they cannot "
                "be the channels of one file. Select one of them, and save it."
            )
    known = [provenance_of(layer) for layer in layers]
    channels = [its.channel for its in known if its.channel is not None]
    if len({(its.image_id, its.role) for its in known}) > 1 or len(set(channels)) < len(layers):
        return list(layers), tuple(layer.name for layer in layers)
    stated = known[0].file.channel_names if known[0].file else ()
    return (
        [layers[place] for place in np.argsort(channels)],
        tuple(stated[channel] for channel in sorted(channels) if stated),
    )


def _in_order_for(path: Path, dataset: Dataset) -> Dataset:
    """In a NIfTI source's own order of axes, if its header can serve the new file."""
    if dataset.nifti_header is None or not suffix_of(path).startswith(".nii"):
        return dataset
    shape = dataset.nifti_header.get_data_shape()
    axes = "XYZTC"[: len(shape)]
    if sorted(axes) != sorted(dataset.axes) or shape != tuple(map(dataset.size, axes)):
        return replace(dataset, nifti_header=None)
    order = [dataset.axes.index(letter) for letter in axes]
    return replace(dataset, array=lazy.turned(dataset.array, order), axes=axes)


def with_ending(typed: str, ending: str) -> tuple[Path, bool]:
    """The path to write, and whether a dialog has asked about replacing it."""
    if suffix_of(Path(typed)) in WRITABLE:
        return Path(typed), True
    return Path(typed + ending), False


def _write(typed: str, layer_data: Sequence[LayerData], ending: str) -> list[str]:
    layers = [Image(data, **options | {"visible": False}) for data, options, _ in layer_data]
    path, has_asked = with_ending(typed, ending)
    existed = path.exists()
    try:
        announce(Export.of(layers).write(path, overwrite=has_asked))
    except ValueError as error:  # napari would take that for the lack of a writer, and drop it.
        raise OSError(str(error)) from error
    if existed:
        notifications.show_info(f"Replaced {path.name}.")
    return [str(path)]


def write_ome_tiff(path: str, layer_data: Sequence[Any]) -> list[str]:
    return _write(path, layer_data, ".ome.tif")


def write_ome_zarr(path: str, layer_data: Sequence[Any]) -> list[str]:
    return _write(path, layer_data, ".ome.zarr")


def write_nifti(path: str, layer_data: Sequence[Any]) -> list[str]:
    return _write(path, layer_data, ".nii.gz")


def write_dicom(path: str, layer_data: Sequence[Any]) -> list[str]:
    return _write(path, layer_data, ".dicom")


def write_mrc(path: str, layer_data: Sequence[Any]) -> list[str]:
    return _write(path, layer_data, ".mrc")


def write_nrrd(path: str, layer_data: Sequence[Any]) -> list[str]:
    return _write(path, layer_data, ".nrrd")
