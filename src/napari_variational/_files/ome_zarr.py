"""OME-Zarr: versions 0.4 and 0.5 are read, and 0.4, which more programs open, is written."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .dataset import NOTE_KEY, UNKNOWN, Dataset, check_size, library
from .losses import of_orientation, of_polarity, of_unknown_steps
from .stores import guarded, images_in, is_array, ome_attributes
from .targets import Arrangement, Target
from .units import seconds_in, with_interval, with_lengths

_COLOURS = ("FF00FF", "00FF00", "00FFFF", "FFFF00", "FF0000", "0000FF")
_ROLES = {"time": "T", "channel": "C"} | {letter.lower(): letter for letter in "TCZYX"}


def read(path: Path) -> list[Dataset]:
    """The full resolution of each image in a store, a plate or a well."""
    datasets = []
    has_wells = bool(ome_attributes(path).keys() & {"plate", "well"})
    for folder in images_in(path):
        address = "/".join(folder.relative_to(path).parts)
        dataset = _level(folder) if is_array(folder) else _image(folder)
        # Images side by side are numbered as any file's series are.
        datasets.append(replace(dataset, address=address * (has_wells or "/" in address)))
    if not datasets:
        raise ValueError(
            "it holds no zarr array or OME-Zarr image. Check that it was copied whole."
        )
    return datasets


def _array(folder: Path) -> Any:
    if not is_array(folder):
        raise ValueError(f"its pixels, {folder}, are missing. Copy the store again.")
    array = library("zarr", "Reading OME-Zarr").open_array(str(folder), mode="r")
    check_size(array.shape, array.dtype, None)
    return array


def _level(folder: Path) -> Dataset:
    """An array by itself, which has a calibration if it is a level of an image."""
    for image in ome_attributes(folder.parent).get("multiscales", [])[:1]:
        for number, level in enumerate(image["datasets"]):
            if level["path"] == folder.name:
                return _image(folder.parent, number)
    array = _array(folder)
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    axes = "".join(_ROLES.get(str(name).lower(), UNKNOWN) for name in names or [""] * array.ndim)
    return Dataset(guarded(array), axes)


def _image(folder: Path, level: int = 0) -> Dataset:
    attributes = ome_attributes(folder)
    image = attributes["multiscales"][0]
    array = _array(folder / image["datasets"][level]["path"])
    axes = [
        a if isinstance(a, dict) else {"name": a} for a in image.get("axes", "tczyx"[-array.ndim :])
    ]
    letters = "".join(
        _ROLES.get(a.get("type", "")) or _ROLES.get(a["name"].lower(), UNKNOWN) for a in axes
    )
    further = [folder / its["path"] for its in image["datasets"][level + 1 :]]
    coarser = tuple(guarded(_array(its)) for its in further if is_array(its))
    dataset = Dataset(guarded(array), letters, name=image.get("name") or "", coarser=coarser)
    scale, shift = np.ones(array.ndim), np.zeros(array.ndim)
    for holder in (image["datasets"][level], image):
        for step in holder.get("coordinateTransformations", []):
            if not step.keys() & {"scale", "translation"} and step.get("type") != "identity":
                dataset = dataset.remarking(f"its transformation {step} is not kept.")
            stretch = np.array(step.get("scale", 1))
            scale, shift = scale * stretch, shift * stretch + step.get("translation", 0)
    steps, origin = {}, {}
    for letter, axis, size, at in zip(letters, axes, scale, shift, strict=True):
        unit = axis.get("unit")
        if letter == "T":
            dataset = with_interval(dataset, size, unit)
            if at and (seconds := seconds_in(unit)):
                dataset = replace(dataset, origin={"T": float(at) * seconds})
        elif letter in "ZYX":
            # A scale must be given, so 1 with no unit says nothing. Another has the unit of X.
            unit = unit or (axes[-1].get("unit") if size != 1 else None)
            steps[letter], origin[letter] = (size, unit), (at or None, unit)
    if (scale < 0).any():
        dataset = dataset.remarking("a negative scale mirrors it, which the result does not say.")
    if (folder / "labels").is_dir():
        dataset = dataset.remarking("its labels are not copied to the result.")
    channels = attributes.get("omero", {}).get("channels", [])
    return with_lengths(dataset, steps, origin).with_channels([c.get("label") for c in channels])


def note(path: Path) -> str | None:
    document = library("zarr", "Reading OME-Zarr").open(str(path), mode="r").attrs.get(NOTE_KEY)
    return document and json.dumps(document)


def losses(path: Path, like: Dataset, dtype: np.dtype) -> Iterator[str]:
    for loss in (of_orientation, of_polarity, of_unknown_steps):
        yield from loss(like, "OME-Zarr")


def _chunk(core: int, size: int, largest: int) -> int:
    """A chunk's side that divides the tiles, so that no two tasks write to one chunk."""
    return (
        min(size, largest)
        if core >= size
        else max(n for n in range(1, largest + 1) if core % n == 0)
    )


def _multiscale(like: Dataset, letters: str) -> dict[str, Any]:
    units = {a: "second" if a == "T" else like.unit for a in like.steps}
    axes = [
        {"name": a.lower(), "type": {"T": "time", "C": "channel"}.get(a, "space")}
        | ({"unit": units[a]} if units.get(a) else {})
        for a in letters
    ]
    transforms = [{"type": "scale", "scale": [like.steps.get(a, 1.0) for a in letters]}]
    if any(shift := [like.origin.get(a, 0.0) for a in letters]):
        transforms.append({"type": "translation", "translation": shift})
    level = {"path": "0", "coordinateTransformations": transforms}
    return {"version": "0.4", "axes": axes, "datasets": [level]}


@contextmanager
def create(
    path: Path, like: Dataset, dtype: np.dtype, text: str, cores: Sequence[int]
) -> Iterator[Target]:
    zarr = library("zarr", "Writing OME-Zarr")
    # The specification asks for two axes of space at least.
    letters = "".join(a for a in "TCZYX" if a in like.axes.replace("S", "C") + "YX")
    arrangement = Arrangement.of(like, letters, "OME-Zarr")
    sides = dict(zip(like.axes.replace("S", "C"), cores, strict=True))
    largest = 128 if "Z" in letters else 1024
    group = zarr.open_group(str(path), mode="w", zarr_format=2)
    array = group.create_array(
        "0",
        shape=arrangement.shape,
        chunks=[
            _chunk(sides.get(a, 1), size, largest)
            for a, size in zip(letters, arrangement.shape, strict=True)
        ],
        dtype=dtype.newbyteorder("<").str,  # Zarr knows only one of numpy's two int64.
        compressors=library("numcodecs", "Writing OME-Zarr").Blosc("lz4", 5),
        chunk_key_encoding={"name": "v2", "separator": "/"},
        fill_value=0,
    )
    attributes: dict[str, Any] = {"multiscales": [_multiscale(like, letters)]}
    attributes |= {NOTE_KEY: json.loads(text)} if text else {}
    yield arrangement.over(array)
    names = list(like.channel_names)
    if arrangement.samples:
        names = [f"{name} {colour}" for name in names for colour in "RGBA"[: arrangement.samples]]
    if names:
        attributes["omero"] = {
            "channels": [_channel(array, letters, *it) for it in enumerate(names)]
        }
    group.attrs.update(attributes)


def _channel(array: Any, letters: str, index: int, name: str) -> dict[str, Any]:
    """A channel's name must come with a colour and a display range; that of the middle serves."""
    middle = tuple(
        index if a == "C" else slice(max(n // 2 - 512, 0), n // 2 + 512) if a in "YX" else n // 2
        for a, n in zip(letters, array.shape, strict=True)
    )
    plane = np.nan_to_num(array[middle], posinf=0, neginf=0)
    low, high = float(plane.min()), float(plane.max())
    window = {"min": low, "start": low, "max": high, "end": high}
    return {"label": name, "color": _COLOURS[index % len(_COLOURS)], "window": window}
