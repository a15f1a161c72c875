"""Zarr stores as folders: what they hold, and arrays that notice when theirs is not there."""

import json
import os
import re
import sys
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._messages import bad_file
from .dataset import CUT_SHORT, library
from .lazy import Deferred, Window

_NODES = (".zgroup", ".zarray", "zarr.json")
_BOOKKEEPING = {*_NODES, ".zattrs", ".zmetadata", ".DS_Store", "Thumbs.db"}
_CONTAINERS = {"multiscales", "well", "plate", "bioformats2raw.layout"}
_CHUNK = re.compile(r"(c[./]?)?(\d+([./]\d+)*)?")


def is_node(folder: Path) -> bool:
    """Whether the folder is a zarr group or array, whatever its name."""
    return any(os.path.isfile(folder / name) for name in _NODES)


def store_at(folder: Path, *, writing: bool = False) -> Any:
    """What zarr is to open. It would read a name with ``::`` or ``://`` as a URL."""
    purpose = f"{'Writing' if writing else 'Reading'} OME-Zarr"
    storage = library("zarr.storage", purpose, "zarr")
    return storage.LocalStore(folder.absolute(), read_only=not writing)


def array_at(folder: Path) -> Any:
    return library("zarr", "Reading OME-Zarr").open_array(store_at(folder), mode="r")


def _document(path: Path) -> dict[str, Any]:
    return json.loads(path.read_bytes()) if path.is_file() else {}


def is_array(folder: Path) -> bool:
    kind = _document(folder / "zarr.json").get("node_type")
    return kind == "array" or (folder / ".zarray").is_file()


def attributes_of(folder: Path) -> dict[str, Any]:
    return _document(folder / "zarr.json").get("attributes") or _document(folder / ".zattrs")


def ome_attributes(folder: Path) -> dict[str, Any]:
    """A group's OME metadata, which version 0.5 keeps under ``ome`` and 0.4 at the top."""
    found = attributes_of(folder)
    return found.get("ome", found)


def _in_order(folder: Path) -> list[object]:
    """Sorts numbers by their value, so that image 2 comes before image 10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", folder.name))]


def images_in(folder: Path) -> Iterator[Path]:
    """The images and plain arrays at or under a node. Raises if a listed one is missing."""
    attributes = ome_attributes(folder)
    if attributes.get("multiscales") or is_array(folder):
        yield folder
        return
    entries = attributes.get("plate", {}).get("wells") or attributes.get("well", {}).get("images")
    listed = [entry["path"] for entry in entries or ()]
    listed = listed or ome_attributes(folder / "OME").get("series", [])
    for name in listed:
        if not (found := list(images_in(folder / name))):
            raise bad_file(f"it lists {folder / name}, which is missing.", "Copy the store again.")
        yield from found
    if not listed and folder.is_dir():
        for child in sorted(filter(is_node, folder.iterdir()), key=_in_order):
            yield from images_in(child)


def outermost(folder: Path) -> Path:
    """The plate or image that a well, a field or a level is part of, or else the folder itself."""
    holders = (
        p for p in reversed(folder.parents) if is_node(p) and ome_attributes(p).keys() & _CONTAINERS
    )
    return next(holders, folder)


def levels_of(folder: Path) -> list[Path]:
    """The arrays that an image lists, or else the folder itself."""
    images = ome_attributes(folder).get("multiscales", [])[:1]
    return [folder / level["path"] for image in images for level in image["datasets"]] or [folder]


def check_chunks(folder: Path) -> None:
    """Raise unless an array that was written here has every chunk, at its full length."""
    if not is_array(folder):
        raise bad_file(f"its level {folder.name} is missing.")
    array = array_at(folder)
    for index in np.ndindex(array.cdata_shape):
        key = array.metadata.encode_chunk_key(index)
        try:
            with open(folder / key, "rb", buffering=0) as chunk:
                stated = int.from_bytes(chunk.read(16)[12:], "little")  # In Blosc's header.
                is_whole = 0 < stated == os.fstat(chunk.fileno()).st_size
        except FileNotFoundError:
            is_whole = False
        if not is_whole:
            raise bad_file(f"its chunk {folder.name}/{key} is missing or cut short.")


def beyond_one_image(folder: Path) -> Path | None:
    """A file in the folder that is no part of a single image, or None if there is none."""
    try:
        # A level that has lost its metadata is still part of the image.
        arrays = [path for path in levels_of(folder) if path != folder or is_array(path)]
    except (ValueError, TypeError, KeyError, AttributeError):  # Damaged, so nothing is known.
        arrays = []
    groups = {group for array in arrays for group in (array, *array.parents)}
    for parent, folders, names in os.walk(folder):
        folders.sort()
        links = [name for name in folders if os.path.islink(Path(parent, name))]
        for path in (Path(parent, name) for name in sorted(names + links)):
            keys = (path.relative_to(a).as_posix() for a in arrays if path.is_relative_to(a))
            is_bookkeeping = path.name in _BOOKKEEPING and path.parent in groups
            if not is_bookkeeping and not any(map(_CHUNK.fullmatch, keys)):
                return path
    return None


def _decoded(array: Any, window: Window) -> np.ndarray:
    try:
        return array[window]
    except (ValueError, RuntimeError, EOFError, zlib.error) as error:  # Each codec has its own.
        reason = str(error).partition(". ")[0]
        raise bad_file(f"a chunk cannot be unpacked ({reason}).", CUT_SHORT) from error


def _read(folder: Path, shape: tuple[int, ...], window: Window) -> np.ndarray:
    # Zarr takes a chunk that it cannot find for an empty one, so a store that is out of reach
    # would read as zeros. Hence the look at its metadata, before and after.
    if is_node(folder):
        array = array_at(folder)
        if array.shape == shape:
            block = _decoded(array, window)
            if is_node(folder):
                return block
    raise FileNotFoundError(
        f"the array {folder} is gone, or is another one here. On a cluster, every worker must see "
        "it at that path."
    )


def checked_array(array: Any) -> Any:
    """A zarr array on a disk, as one that any process reads right or not at all.

    Anything else comes back as it is.
    """
    zarr = sys.modules.get("zarr")
    if zarr is None or not isinstance(array, zarr.Array):
        return array
    store = array.store
    root = getattr(store, "root", None)
    system = getattr(store, "fs", None)  # Dask opens even a local store through fsspec.
    if system is not None and "file" in getattr(system, "sync_fs", system).protocol:
        root = store.path
    if root is None:
        return array
    folder = Path(root, array.path).absolute()
    return Deferred(array.shape, array.dtype, partial(_read, folder, array.shape), array.chunks)
