"""OME-Zarr: versions 0.4 and 0.5 are read, and 0.4, which more programs open, is written."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from .._messages import bad_file
from . import pyramid
from .colours import with_colours
from .dataset import NOTE_KEY, UNKNOWN, Dataset, check_size, library
from .losses import of_colour_tables, of_orientation, of_polarity, of_row_order, of_unknown_steps
from .stores import (
    array_at,
    attributes_of,
    checked_array,
    images_in,
    is_array,
    ome_attributes,
    store_at,
)
from .targets import Arrangement, Target
from .units import seconds_in, with_interval, with_lengths

_COLOURS = ("FF00FF", "00FF00", "00FFFF", "FFFF00", "FF0000", "0000FF")
_ROLES = {"time": "T", "channel": "C"} | {letter.lower(): letter for letter in "TCZYX"}
_ATTRIBUTES = "the zarr attributes"
# Attributes that describe the source's storage, its writer, or values that were labels.
_RESTATED = {
    "ome",
    "version",
    "multiscales",
    "image-label",
    "_creator",
    "_ARRAY_DIMENSIONS",
    NOTE_KEY,
}


@dataclass(frozen=True)
class _Template:
    """A source's attributes that stay true, laid out as in version 0.4."""

    group: dict[str, Any]
    array: dict[str, Any]
    name: str = ""

    def rearranged(self, order: Any, axis: int | None, channels: Sequence[int]) -> "_Template":
        """With only those channels, if there is an ``axis`` of them."""
        omero = self.group.get("omero", {})
        if axis is None or len(omero.get("channels", ())) <= max(channels):
            return self
        omero = omero | {"channels": [omero["channels"][number] for number in channels]}
        return replace(self, group=self.group | {"omero": omero})


def _with_template(dataset: Dataset, group: dict[str, Any], array: dict[str, Any]) -> Dataset:
    group, array = ({k: its[k] for k in its if k not in _RESTATED} for its in (group, array))
    native = (_ATTRIBUTES,) if array or group.keys() - {"omero"} else ()
    return replace(dataset, template=_Template(group, array, dataset.name), native=native)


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
        raise bad_file(
            "it holds no zarr array or OME-Zarr image.", "Check that it was copied whole."
        )
    return datasets


def _array(folder: Path) -> Any:
    if not is_array(folder):
        raise bad_file(f"its pixels, {folder}, are missing.", "Copy the store again.")
    array = array_at(folder)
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
    return _with_template(Dataset(checked_array(array), axes), {}, dict(array.attrs))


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
    coarser = tuple(checked_array(_array(its)) for its in further if is_array(its))
    dataset = Dataset(checked_array(array), letters, name=image.get("name") or "", coarser=coarser)
    scale, shift = np.ones(array.ndim), np.zeros(array.ndim)
    for holder in (image["datasets"][level], image):
        for step in holder.get("coordinateTransformations", []):
            if not step.keys() & {"scale", "translation"} and step.get("type") != "identity":
                dataset = dataset.with_remarks(f"its transformation {step} is not kept.")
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
        dataset = dataset.with_remarks(
            "a negative scale mirrors it, which the result does not say."
        )
    if (folder / "labels").is_dir():
        dataset = dataset.with_remarks("its labels are not copied to the result.")
    dataset = _with_template(dataset, attributes_of(folder) | attributes, dict(array.attrs))
    if (folder.parent / "OME" / "METADATA.ome.xml").is_file():
        dataset = replace(dataset, native=(*dataset.native, "the OME-XML beside the image"))
    channels = attributes.get("omero", {}).get("channels", [])
    dataset = with_colours(dataset, [channel.get("color") for channel in channels])
    return with_lengths(dataset, steps, origin).with_channels([c.get("label") for c in channels])


def note(path: Path) -> str | None:
    document = (
        library("zarr", "Reading OME-Zarr").open(store_at(path), mode="r").attrs.get(NOTE_KEY)
    )
    return document and json.dumps(document)


def carried(path: Path, like: Dataset, dtype: np.dtype) -> set[str]:
    return {_ATTRIBUTES} if isinstance(like.template, _Template) else set()


def losses(path: Path, like: Dataset, dtype: np.dtype) -> Iterator[str]:
    for loss in (of_orientation, of_polarity, of_row_order, of_unknown_steps, of_colour_tables):
        yield from loss(like, "OME-Zarr")


def _chunk(core: int, size: int, largest: int) -> int:
    """A chunk's side that divides the tiles, so that no two tasks write to one chunk."""
    return (
        min(size, largest)
        if core >= size
        else max(n for n in range(1, largest + 1) if core % n == 0)
    )


def _multiscale(like: Dataset, letters: str, levels: Sequence[pyramid.Level]) -> dict[str, Any]:
    units = {a: "second" if a == "T" else like.unit for a in like.steps}
    axes = [
        {"name": a.lower(), "type": {"T": "time", "C": "channel"}.get(a, "space")}
        | ({"unit": units[a]} if units.get(a) else {})
        for a in letters
    ]
    steps = np.array([like.steps.get(a, 1.0) for a in letters], float)
    origin = np.array([like.origin.get(a, 0.0) for a in letters], float)
    datasets = []
    for number, level in enumerate(levels):
        transforms = [{"type": "scale", "scale": (steps * level.factors).tolist()}]
        if origin.any() or levels[1:]:
            shift = origin + steps * level.offsets
            transforms.append({"type": "translation", "translation": shift.tolist()})
        datasets.append({"path": str(number), "coordinateTransformations": transforms})
    method = {"type": "mean"} if levels[1:] else {}
    return {"version": "0.4", "axes": axes, "datasets": datasets, **method}


def _new_array(
    group: Any, number: int, shape: Sequence[int], chunks: Sequence[int], dtype: np.dtype
) -> Any:
    return group.create_array(
        str(number),
        shape=shape,
        chunks=chunks,
        dtype=dtype.newbyteorder("<").str,  # Zarr knows only one of numpy's two int64.
        compressors=library("numcodecs", "Writing OME-Zarr").Blosc("lz4", 5),
        chunk_key_encoding={"name": "v2", "separator": "/"},
        fill_value=0,
        config={"write_empty_chunks": True},  # So that a chunk that is missing was lost.
    )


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
    chunks = [
        _chunk(sides.get(a, 1), size, largest)
        for a, size in zip(letters, arrangement.shape, strict=True)
    ]
    levels = pyramid.levels(letters, arrangement.shape, like.steps)
    group = zarr.create_group(store_at(path, writing=True), zarr_format=2)
    array = _new_array(group, 0, arrangement.shape, chunks, dtype)
    template = like.template if isinstance(like.template, _Template) else _Template({}, {})
    if template.array:
        array.attrs.update(template.array)
    name = {"name": template.name} if template.name else {}
    attributes = template.group | {"multiscales": [_multiscale(like, letters, levels) | name]}
    attributes |= {NOTE_KEY: json.loads(text)} if text else {}
    yield arrangement.over(array)
    attributes.pop("omero", None)
    if omero := _omero(template.group.get("omero", {}), like, arrangement, array):
        attributes["omero"] = omero
    for number, level in enumerate(levels[1:], 1):
        finer = array
        array = _new_array(group, number, level.shape, pyramid.chunks_of(letters, level), dtype)
        pyramid.fill(array, finer)
    group.attrs.update(attributes)


def _omero(
    source: dict[str, Any], like: Dataset, arrangement: Arrangement, array: Any
) -> dict[str, Any]:
    """How the channels are shown: as the dataset says, and otherwise as the ``source`` does."""
    own, stated = _channels(like, arrangement.samples), source.get("channels", [])
    if len(stated) != like.size("C") * like.size("S"):
        source, stated = {}, []
    channels = []
    blank: dict[str, Any] = {}
    for index, (new, old) in enumerate(zip_longest(own, stated, fillvalue=blank)):
        window = _window(array, arrangement.axes, index)
        shown = {} if like.is_residual else old.get("window", {})
        window |= shown | {
            "min": min(window["min"], shown.get("min", np.inf)),
            "max": max(window["max"], shown.get("max", -np.inf)),
        }
        channels.append({"color": "FFFFFF"} | old | new | {"window": window})
    version = {"version": "0.4"} if "version" in source else {}
    return source | version | {"channels": channels} if channels else {}


def _channels(like: Dataset, samples: int) -> list[dict[str, Any]]:
    """Each one's name and colour, if any is stated. A name must come with a colour."""
    names = list(like.channel_names)
    colours = [bytes(colour).hex().upper() for colour in like.channel_colours]
    colours = colours if like.shows(len(colours)) else []
    if "S" in like.axes:  # Samples become channels, which the stated colours are not of.
        names, colours = [f"{name} {sample}" for name in names for sample in "RGBA"[:samples]], []
    colours = colours or [_COLOURS[index % len(_COLOURS)] for index in range(len(names))]
    return [
        ({"label": name} if name else {}) | {"color": colour}
        for name, colour in zip_longest(names, colours)
    ]


def _window(array: Any, letters: str, index: int) -> dict[str, float]:
    """A channel must come with a display range; that of the middle serves."""
    middle = tuple(
        index if a == "C" else slice(max(n // 2 - 512, 0), n // 2 + 512) if a in "YX" else n // 2
        for a, n in zip(letters, array.shape, strict=True)
    )
    plane = np.nan_to_num(array[middle], posinf=0, neginf=0)
    low, high = float(plane.min()), float(plane.max())
    return {"min": low, "start": low, "max": high, "end": high}
