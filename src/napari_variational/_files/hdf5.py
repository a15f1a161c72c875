"""HDF5, through h5py. Read only.

The format has no calibration of its own. That of Fiji's HDF5 plugin and ilastik's axes are read.
"""

import importlib
import json
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._messages import bad_file
from .dataset import CUT_SHORT, UNKNOWN, Dataset, NotAnImage, check_size, library, missing_files
from .handles import opened
from .lazy import Deferred, Window
from .units import with_lengths

_SHORTEST_SIDE = 8  # An array without two axes as long as this is a table or a matrix.
# The attributes that are read, and those of HDF5's own bookkeeping.
_UNDERSTOOD = {"element_size_um", "axistags", "axes", "DIMENSION_LABELS", "CLASS", "VERSION"}


def open_file(path: Path) -> Any:
    h5py = library("h5py", "Reading HDF5")
    if path.suffix.lower() == ".hdf" and not h5py.is_hdf5(path):
        raise NotAnImage("it is not in version 5 of HDF.")
    with suppress(ImportError):  # Importing it gives HDF5 further kinds of compression.
        importlib.import_module("hdf5plugin")
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if error.errno:
            raise
        raise bad_file(f"HDF5 cannot open it ({error}).", CUT_SHORT) from None


def _arrays(group: Any, address: str, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """Each array once, with its path. Links to other files are followed."""
    for name in group:
        item = group.get(name)
        if item is None:
            if other := getattr(group.get(name, getlink=True), "filename", None):
                raise ValueError(missing_files([other]))
        elif item.id not in seen:
            seen.add(item.id)
            if hasattr(item, "keys"):
                yield from _arrays(item, f"{address}{name}/", seen)
            elif hasattr(item, "shape"):
                yield address + name, item


def _is_image(item: Any) -> bool:
    sides = sorted(item.shape or ())
    return item.dtype.kind in "biuf" and len(sides) > 1 and sides[-2] >= _SHORTEST_SIDE


def _images(file: Any) -> dict[str, Any]:
    images = {name: item for name, item in _arrays(file, "", set()) if _is_image(item)}
    if not images:
        raise NotAnImage(f"it holds no array of numbers with two axes of {_SHORTEST_SIDE} or more.")
    return images


def _files(item: Any) -> list[Path]:
    """Where an array's pixels are, which for a virtual or external one is other files."""
    own = Path(item.file.filename)
    names = [source.file_name for source in item.virtual_sources()] if item.is_virtual else []
    names += [name for name, _, _ in item.external or ()]
    return [own, *(own.parent / name for name in names if name != ".")]


def members(path: Path) -> list[Path]:
    with open_file(path) as file:
        return [path, *(member for item in _images(file).values() for member in _files(item))]


def _pixels(path: Path, address: str, window: Window) -> np.ndarray:
    with opened(open_file, path) as file:
        item = file[address]
        try:
            return item[window]
        except OSError as error:
            if error.errno:
                raise
            filters = item.id.get_create_plist()
            codes = [filters.get_filter(n)[0] for n in range(filters.get_nfilters())]
            if not all(map(library("h5py", "Reading HDF5").h5z.filter_avail, codes)):
                raise ImportError(
                    "its compression, such as LZ4, needs hdf5plugin. Install it with: "
                    "pip install hdf5plugin"
                ) from None
            raise bad_file(f"its pixels cannot be unpacked ({error}).", CUT_SHORT) from None


def array_of(path: Path, address: str, item: Any) -> Deferred:
    kind = item.dtype.newbyteorder("=")
    return Deferred(item.shape, kind, partial(_pixels, path, address), item.chunks)


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _axes(item: Any, is_volume: bool) -> str:
    names = [axis.label for axis in item.dims]
    if "axistags" in item.attrs:
        names = [axis["key"] for axis in json.loads(item.attrs["axistags"])["axes"]]
    elif not any(names) and isinstance(item.attrs.get("axes"), str | bytes):
        names = list(_text(item.attrs["axes"]))
    letters = "".join(n.upper() if n.upper() in tuple("TCZYXS") else UNKNOWN for n in names)
    if len(letters) == item.ndim and letters.strip(UNKNOWN):
        return letters
    return (UNKNOWN * item.ndim + "ZYX" * is_volume)[-item.ndim :]


def _dataset(path: Path, address: str, item: Any) -> Dataset:
    if missing := [
        file for file in _files(item) if not file.is_file()
    ]:  # They would read as zeros.
        raise ValueError(missing_files(missing))
    check_size(item.shape, item.dtype, None)
    array = array_of(path, address, item)
    sizes = np.ravel(item.attrs.get("element_size_um", ()))
    native = ("the HDF5 attributes",) if set(item.attrs) - _UNDERSTOOD else ()
    axes = _axes(item, len(sizes) >= 3)
    dataset = Dataset(array, axes, name=address, address=address, native=native)
    return with_lengths(
        dataset, {a: (float(str(n)), "µm") for a, n in zip("XYZ", sizes[::-1], strict=False)}
    )


def read(path: Path) -> list[Dataset]:
    """Each array that can be an image."""
    with opened(open_file, path) as file:
        return [_dataset(path, address, item) for address, item in _images(file).items()]
