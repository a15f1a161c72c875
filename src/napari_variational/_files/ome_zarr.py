"""OME-Zarr: versions 0.4 and 0.5 are read, and 0.4, which more programs open, is written."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .dataset import (
    METRES,
    NOTE_KEY,
    SECONDS,
    UNKNOWN,
    Dataset,
    check_size,
    length_unit,
    library,
    positive,
)
from .stores import guarded
from .targets import Reordered, Target, order_for

_COLOURS = ("FF00FF", "00FF00", "00FFFF", "FFFF00", "FF0000", "0000FF")


def read(path: Path) -> list[Dataset]:
    """The full resolution of each image in the store."""
    zarr = library("zarr", "Reading OME-Zarr")
    root = zarr.open(str(path), mode="r")
    if isinstance(root, zarr.Array):
        check_size(root.shape, root.dtype, None)
        return [Dataset(guarded(root), UNKNOWN * root.ndim)]
    groups = [root] if _ome(root).get("multiscales") else [g for _, g in sorted(root.groups())]
    datasets = [_dataset(group) for group in groups if _ome(group).get("multiscales")]
    if not datasets:
        raise ValueError(
            "it has no OME multiscales image. For a plate, give the folder of one well."
        )
    return datasets


def _ome(group: Any) -> dict[str, Any]:
    return dict(group.attrs.get("ome", group.attrs))


def _dataset(group: Any) -> Dataset:
    image = _ome(group)["multiscales"][0]
    array = group[image["datasets"][0]["path"]]
    check_size(array.shape, array.dtype, None)
    axes = [
        a if isinstance(a, dict) else {"name": a} for a in image.get("axes", "tczyx"[-array.ndim :])
    ]
    by_type = {"time": "T", "channel": "C"}
    named = {letter.lower(): letter for letter in "TCZYX"}
    letters = "".join(
        by_type.get(a.get("type", "")) or named.get(a["name"].lower(), UNKNOWN) for a in axes
    )
    scale, shift = np.ones(array.ndim), np.zeros(array.ndim)
    for holder in (image["datasets"][0], image):
        for step in holder.get("coordinateTransformations", []):
            stretch = np.array(step.get("scale", 1))
            scale, shift = scale * stretch, shift * stretch + step.get("translation", 0)
    unit = length_unit(axes[-1].get("unit"))
    for i, axis in enumerate(axes):
        its = length_unit(axis.get("unit"))
        factor = (
            METRES[its] / METRES[unit] if its and unit else SECONDS.get(axis.get("unit", ""), 1)
        )
        scale[i], shift[i] = scale[i] * factor, shift[i] * factor
    timed = any(a.get("type") == "time" and a.get("unit") for a in axes)
    steps = {a: step for a, step in zip(letters, scale, strict=True) if a in "ZYX" + "T" * timed}
    names = [
        channel.get("label", "") for channel in _ome(group).get("omero", {}).get("channels", [])
    ]
    origin = {a: float(at) for a, at in zip(letters, shift, strict=True) if at}
    return Dataset(
        guarded(array), letters, positive(steps), unit, tuple(names) if any(names) else (), origin
    )


def note(path: Path) -> str | None:
    document = library("zarr", "Reading OME-Zarr").open(str(path), mode="r").attrs.get(NOTE_KEY)
    return document and json.dumps(document)


def _chunk(core: int, size: int, largest: int) -> int:
    """A chunk's side that divides the tiles, so that no two tasks write to one chunk."""
    return (
        min(size, largest)
        if core >= size
        else max(n for n in range(1, largest + 1) if core % n == 0)
    )


@contextmanager
def create(
    path: Path, like: Dataset, dtype: np.dtype, text: str, cores: Sequence[int]
) -> Iterator[Target]:
    zarr = library("zarr", "Writing OME-Zarr")
    places = order_for(like.axes, "TCZYX", "OME-Zarr")
    found = {letter: axis for letter, axis in zip("TCZYX", places, strict=True) if axis is not None}
    group = zarr.open_group(str(path), mode="w", zarr_format=2)
    largest = 128 if "Z" in found else 1024
    array = group.create_array(
        "0",
        shape=[like.shape[axis] for axis in found.values()],
        chunks=[_chunk(cores[axis], like.shape[axis], largest) for axis in found.values()],
        dtype=dtype.newbyteorder("<"),
        compressors=library("numcodecs", "Writing OME-Zarr").Blosc("lz4", 5),
        chunk_key_encoding={"name": "v2", "separator": "/"},
        fill_value=0,
    )
    units = {"T": "second" if "T" in like.steps else None, "C": None}
    axes = [
        {"name": a.lower(), "type": {"T": "time", "C": "channel"}.get(a, "space")}
        | ({"unit": unit} if (unit := units.get(a, like.unit)) else {})
        for a in found
    ]
    scale = [like.spacing(a)[0] if a in "ZYX" else like.steps.get(a, 1.0) for a in found]
    transforms: list[dict[str, Any]] = [{"type": "scale", "scale": scale}]
    if like.origin:
        transforms.append(
            {"type": "translation", "translation": [like.origin.get(a, 0.0) for a in found]}
        )
    level = {"path": "0", "coordinateTransformations": transforms}
    attributes = {
        "multiscales": [{"version": "0.4", "axes": axes, "datasets": [level]}],
        NOTE_KEY: json.loads(text),
    }
    yield Reordered(array, list(found.values()))
    if like.channel_names:
        attributes["omero"] = {
            "channels": [
                _channel(array, list(found), *item) for item in enumerate(like.channel_names)
            ]
        }
    group.attrs.update(attributes)


def _channel(array: Any, letters: list[str], index: int, name: str) -> dict[str, Any]:
    """A channel's name must come with a colour and a display range; that of the middle serves."""
    middle = tuple(
        index if a == "C" else slice(max(n // 2 - 512, 0), n // 2 + 512) if a in "YX" else n // 2
        for a, n in zip(letters, array.shape, strict=True)
    )
    plane = np.nan_to_num(array[middle], posinf=0, neginf=0)
    low, high = float(plane.min()), float(plane.max())
    window = {"min": low, "start": low, "max": high, "end": high}
    return {"label": name, "color": _COLOURS[index % len(_COLOURS)], "window": window}
