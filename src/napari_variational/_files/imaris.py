"""Imaris 5.5 and later, which is HDF5, through h5py. Read only."""

import re
from dataclasses import replace
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from .._messages import bad_file
from . import hdf5
from .colours import ramp, with_tables
from .dataset import CUT_SHORT, Dataset, check_size, library
from .handles import opened
from .lazy import Deferred, indexed, stacked
from .optics import Optics, for_channels, mode_named, nanometres, quantity
from .units import even_step, with_interval, with_lengths


def _text(value: Any) -> str:
    """Imaris stores text, and numbers too, as arrays of single characters."""
    parts = np.ravel(value).tolist()
    content = b"".join(part if isinstance(part, bytes) else str(part).encode() for part in parts)
    try:
        return content.decode().strip()
    except UnicodeDecodeError:
        return content.decode("latin-1").strip()


def _texts(group: Any) -> dict[str, str]:
    return {} if group is None else {name: _text(value) for name, value in group.attrs.items()}


def _numbered(group: Any, name: str) -> list[Any]:
    names = takewhile(group.__contains__, (f"{name} {number}" for number in count()))
    return [group[its] for its in names]


def _level(path: Path, level: Any, stated: dict[str, str]) -> Deferred:
    """Along TCZYX. Each volume is stored apart, and is padded to whole chunks."""
    points = [_numbered(point, "Channel") for point in _numbered(level, "TimePoint")]
    if not points or len(points) < len(level) or {len(its) for its in points} != {len(points[0])}:
        raise KeyError("a time point or a channel")
    first, own = points[0][0]["Data"], _texts(points[0][0])
    shape = tuple(
        int(own.get(f"ImageSize{a}") or stated.get(a) or size)
        for a, size in zip("ZYX", first.shape, strict=True)
    )
    check_size((len(points), len(points[0]), *shape), first.dtype, None)
    volumes = []
    for item in (channel["Data"] for channels in points for channel in channels):
        if np.less(item.shape, shape).any():
            raise KeyError("part of a volume")
        volumes.append(replace(hdf5.array_of(path, item.name, item), shape=shape))
    return stacked(volumes, (len(points), len(points[0])))


def _table(channel: dict[str, str], group: Any) -> np.ndarray:
    """Colours are fractions. A long table is a dataset beside the attributes."""
    if channel.get("ColorMode") == "TableColor":
        listed = channel.get("ColorTable") or _text(group.get("ColorTable", np.empty(0))[()])
        if len(fractions := np.array(listed.split(), float)) >= 3:
            return np.rint(255 * fractions.reshape(-1, 3).clip(0, 1))
    fractions = np.array((channel.get("Color") or "1 1 1").split()[:3], float)
    return ramp(np.rint(255 * fractions.clip(0, 1)).tolist())


def _interval(times: dict[str, str], points: int) -> float | None:
    try:
        stamps = np.array([times[f"TimePoint{n + 1}"] for n in range(points)], "datetime64[us]")
    except (KeyError, ValueError):
        return None
    return even_step((stamps - stamps[0]) / np.timedelta64(1, "s"))


def _optics(image: dict[str, str], channels: list[dict[str, str]]) -> tuple[Optics, ...]:
    shared = {
        "magnification": quantity(image.get("LensPower", "").rstrip("xX")),
        "na": quantity(image.get("NumericalAperture")),
        "mode": mode_named(image.get("MicroscopeMode")),
    }
    own = [
        {
            "index": quantity(its.get("RefractionIndexImmersion")),
            "excitation": nanometres(its.get("LSMExcitationWavelength", "").removesuffix("nm")),
            "emission": nanometres(its.get("LSMEmissionWavelength", "").removesuffix("nm")),
        }
        for its in channels
    ]
    return for_channels(len(channels), shared, own)


def _dataset(path: Path, pixels: Any, info: Any) -> Dataset:
    image = _texts(info.get("Image"))
    array = _level(path, pixels["ResolutionLevel 0"], image)
    coarser = _numbered(pixels, "ResolutionLevel")[1:]
    single = {axis: 0 for axis, size in enumerate(array.shape[:3]) if size == 1}
    axes = "".join(letter for axis, letter in enumerate("TCZYX") if axis not in single)
    levels = tuple(indexed(_level(path, level, {}), single) for level in coarser)
    dataset = Dataset(indexed(array, single), axes, coarser=levels)
    steps, origin, unit = {}, {}, image.get("Unit") or "µm"
    for n, letter in enumerate("XYZ"):
        if letter in axes and image.get(f"ExtMin{n}") and image.get(f"ExtMax{n}"):
            # The extent runs between the outer faces of the voxels.
            low, high = float(image[f"ExtMin{n}"]), float(image[f"ExtMax{n}"])
            step = (high - low) / dataset.size(letter)
            steps[letter], origin[letter] = (step, unit), (low + step / 2, unit)
    dataset = with_lengths(dataset, steps, origin)
    dataset = with_interval(dataset, _interval(_texts(info.get("TimeInfo")), dataset.size("T")))
    groups = [info.get(f"Channel {n}") for n in range(dataset.size("C"))]
    channels = list(map(_texts, groups))
    names = [channel.get("Name", "").replace("(name not specified)", "") for channel in channels]
    has_objects = any(len(pixels.file.get(f"{its}/Content", ())) for its in ("Scene", "Scene8"))
    native = ("Imaris's surfaces and spots",) if has_objects else ()
    dataset = replace(dataset, optics=_optics(image, channels), native=native)
    return with_tables(dataset.with_channels(names), list(map(_table, channels, groups)))


def read(path: Path) -> list[Dataset]:
    """Each image, with the further levels of its pyramid."""
    if not library("h5py", "Reading Imaris").is_hdf5(path):
        raise bad_file(
            "it is damaged, or older than Imaris 5.5.",
            "Copy it again, or convert it with the Imaris File Converter.",
        )
    try:
        with opened(hdf5.open_file, path) as file:
            numbers = [name[7:] for name in file if re.fullmatch(r"DataSet\d+", name)]
            return [
                _dataset(path, file[f"DataSet{n}"], file.get(f"DataSetInfo{n}", {}))
                for n in ("", *sorted(numbers, key=int))
            ]
    except (KeyError, IndexError):
        raise bad_file("it lacks parts of an Imaris image.", CUT_SHORT) from None
