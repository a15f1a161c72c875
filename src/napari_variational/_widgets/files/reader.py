"""The reader: files into layers, with their axes, calibration, channel names and recipe."""

from __future__ import annotations

import os
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from napari.utils import notifications

from ..._batch.faults import explain, reading
from ..._batch.labels import labelled
from ..._batch.outputs import note_of
from ..._files import dicom, handles, lazy, suffix_of
from ..._files.dataset import READ_AT_ONCE, UNKNOWN, Dataset
from ..._files.dicom.slices import header_of
from ..._files.opening import file_sets, open_path, with_stacks
from ..._messages import prefixed
from ..._run.layout import Array
from ..._run.recipe import Recipe
from ..._run.request import Request, open_source
from ..._settings import Settings
from ..layer_tools.account import account_in
from ..layer_tools.provenance import KEY, Provenance
from ..spelling import for_widgets
from . import recipes
from .colormaps import stated_look
from .placement import layer_place

LayerData = tuple[Array, dict[str, Any], str]
_Layer = tuple[Array, dict[str, Any]]
Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")
"""One for each channel. An image with more, such as a spectrum, stays one layer with a slider."""
_CHUNK_SIDE = 2048
_LARGEST_PLANE = 1 << 24  # Pixels. Up to here a pyramid is not used: in 3-D, napari shows its top.


def get_reader(path: Paths) -> Callable[[Paths], list[LayerData]]:
    """The manifest has already matched the name, and a file that is damaged should say so."""
    return read


def read(paths: Paths) -> list[LayerData]:
    layers, remarks = read_layers(paths)
    announce(remarks)
    return layers


def announce(remarks: Sequence[str]) -> None:
    if remarks:
        notifications.show_warning("\n".join(remarks))


def read_layers(paths: Paths) -> tuple[list[LayerData], list[str]]:
    """The layers of a file, a folder or several files of one stack, and remarks for the user."""
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    first, *others = (Path(path).absolute() for path in given)
    try:
        with reading():
            if others:
                datasets = [it for s in with_stacks(file_sets([first, *others])) for it in s.read()]
            else:
                datasets = open_path(first)
        return _layers(first, datasets)
    except Exception as error:
        raise ValueError(f"{first.name}: {for_widgets(explain(error))}") from error
    finally:
        handles.close_all()


def _layers(path: Path, datasets: list[Dataset]) -> tuple[list[LayerData], list[str]]:
    stem = path.name[: -len(suffix_of(path)) or None]
    is_small = sum(prod(it.shape) * it.array.dtype.itemsize for it in datasets) <= READ_AT_ONCE
    recipe = None
    with suppress(Exception):  # Most files hold none.
        recipe = Recipe.load(path) if suffix_of(path) else None
    layers: list[LayerData] = []
    remarks: list[str] = []
    faults = []
    for number, dataset in enumerate(datasets, 1):
        name = f"{stem} {dataset.address or dataset.name or number}" if datasets[1:] else stem
        try:
            dataset = _without_fillers(dataset)
            is_guess = UNKNOWN in dataset.axes
            with reading():  # Of a large image, these read the parts that they look at.
                dataset = labelled(dataset.loaded() if is_small else dataset, None, None)
                found = _image_layers(dataset, name, path, recipe, is_guess)
        except Exception as error:  # The file's other images may be sound.
            faults.append(error)
            remarks.append(prefixed(f"{name}: ", explain(error)))
            continue
        is_first = not layers
        layers += [(data, {**options, "visible": is_first}, "image") for data, options in found]
        remarks += [prefixed(f"{stem}: ", remark) for remark in dataset.remarks]
    if not layers:
        raise faults[0]
    if len(datasets) - len(faults) > 1:
        remarks.append(f"{stem} holds {len(datasets)} images. All but the first start hidden.")
    return layers, [for_widgets(remark) for remark in dict.fromkeys(remarks)]


def _without_fillers(dataset: Dataset) -> Dataset:
    """NIfTI has depth and time before its channels, even for an image that has neither."""
    if dataset.nifti_header is None or "C" not in dataset.axes:
        return dataset
    fillers = [n for n, a in enumerate(dataset.axes) if a in "ZT" and dataset.shape[n] == 1]
    return dataset.scenes(fillers)[0]


def _image_layers(
    dataset: Dataset, name: str, path: Path, recipe: Recipe | None, are_axes_guessed: bool
) -> list[_Layer]:
    if dataset.array.dtype.kind == "c":
        raise ValueError("its values are complex, which napari cannot show. Save the magnitude.")
    if "S" in dataset.axes and dataset.size("S") < 3:  # napari has no grey with alpha.
        dataset = replace(
            dataset, axes=dataset.axes.replace("S", "T" if "C" in dataset.axes else "C")
        )
    if recipe and recipe.axes == dataset.axes.replace("S", "C"):  # Channels, stored pixel by pixel.
        dataset = replace(dataset, axes=recipe.axes)
    order = sorted(range(len(dataset.axes)), key=lambda axis: "TZCYXS".index(dataset.axes[axis]))
    levels = [_for_napari(replace(dataset, array=its), order) for its in _levels(dataset)]
    axes = "".join(dataset.axes[axis] for axis in order)
    known = Provenance(
        replace(dataset, array=None, coarser=()),
        path,
        uuid.uuid4(),
        are_axes_guessed,
        image_name=name,
    )
    count, note, window = dataset.size("C"), note_of(path) if recipe else {}, _window(dataset)

    def layer(data: list[Array], axes: str, channel: int | None, look: dict[str, Any]) -> _Layer:
        account = account_in(note, channel or 0)
        metadata: dict[str, Any] = {KEY: replace(known, channel=channel, account=account)}
        with suppress(ValueError):  # Another program may have changed the image since.
            if recipe and not (account.is_raw and channel is not None):
                own = recipe if channel is None else recipes.of_channel(recipe, channel)
                source = open_source(data[0], own, axes, None, None)
                metadata["recipe"] = Request(model=own).recipe(source, Settings())
        options = {"rgb": "S" in axes, "multiscale": len(data) > 1, "metadata": metadata}
        return data if data[1:] else data[0], look | window | options | layer_place(dataset, axes)

    is_joint = recipe is not None and "C" in (recipe.across or "")
    if "C" not in axes or count > len(_COLOURS) or (count > 1 and ("S" in axes or is_joint)):
        look = stated_look(dataset, 0) if count == 1 or not dataset.channel_colours else {}
        return [layer(levels, axes, None, {"name": name, **look})]
    layers = []
    for channel in range(count):
        data = [its[(*[slice(None)] * axes.index("C"), channel)] for its in levels]
        label = (*dataset.channel_names, *[""] * count)[channel] or f"channel {channel}"
        look = {"name": f"{name} {label}", "colormap": _COLOURS[channel], "blending": "additive"}
        look = look if count > 1 else {"name": name}
        look |= stated_look(dataset, channel) if count == 1 or dataset.channel_colours else {}
        layers.append(layer(data, axes.replace("C", ""), channel, look))
    return layers


def _window(dataset: Dataset) -> dict[str, Any]:
    """The keywords that show a DICOM image through the first window of its middle slice."""
    if not isinstance(dataset.template, dicom.Template) or "S" in dataset.axes:
        return {}
    slices = dataset.template.slices
    with suppress(Exception):  # Many files state no window, and some a malformed one.
        elements = list(header_of(slices[len(slices) // 2].path).iterall())
        centre, width = (
            float(np.ravel(next(it.value for it in elements if it.keyword == keyword))[0])
            for keyword in ("WindowCenter", "WindowWidth")
        )
        if width > 0 and np.isfinite([centre, width]).all():
            return {"contrast_limits": (centre - width / 2, centre + width / 2)}
    return {}


def _levels(dataset: Dataset) -> list[Array]:
    """The full resolution, and for a large plane the file's pyramid, so that none is read whole."""
    levels = [dataset.array]
    if dataset.size("Y") * dataset.size("X") > _LARGEST_PLANE:
        for level in dataset.coarser:
            sides = zip(dataset.axes, level.shape, levels[-1].shape, strict=False)
            fits = all(new <= old if a in "ZYX" else new == old for a, new, old in sides)
            if fits and level.ndim == len(dataset.axes) and level.size < levels[-1].size:
                levels.append(level)
    return levels


def _for_napari(dataset: Dataset, order: list[int]) -> Array:
    """The pixels in that order of axes: in memory if they are there, and else read by the plane."""
    array, dtype = dataset.array, dataset.array.dtype.newbyteorder("=")
    if isinstance(array, np.ndarray):
        return np.ascontiguousarray(array.transpose(order), dtype)
    import dask.array as da  # Importing it would stall the opening of every widget.

    stored = getattr(array, "chunksize", None) or getattr(array, "chunks", None)
    planes = [_CHUNK_SIDE if letter in "YXS" else 1 for letter in dataset.axes]
    return da.from_array(
        replace(lazy.turned(array, order), dtype=dtype),
        chunks=tuple((stored or planes)[axis] for axis in order),
        name=False,
        fancy=False,
        meta=np.empty((0,) * len(order), dtype),
    )
