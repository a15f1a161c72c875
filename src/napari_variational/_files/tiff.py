"""TIFF, with ImageJ's and OME's metadata."""

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from .dataset import (
    METRES,
    SECONDS,
    SYMBOLS,
    UNKNOWN,
    Dataset,
    check_size,
    length_unit,
    library,
    positive,
    small_or_deferred,
)
from .targets import Raw, Reordered, Target

# Positions, angles, phases and the like are separate images, as time points are.
_ROLES = {**dict.fromkeys("RAPHLVM", "T"), "E": "C", **{letter: letter for letter in "TCZYXS"}}


_CUT_SHORT = "It is damaged or cut short; copy or export it again."


@contextmanager
def _refusing_gaps() -> Iterator[None]:
    """Where planes are missing, tifffile logs that, and goes on with fewer or with wrong ones."""
    faults, thread = [], threading.get_ident()

    def notice(record: logging.LogRecord) -> bool:
        is_gap = re.search(
            r"missing \d+ (page|frame)|invalid page offset|corrupted", record.getMessage()
        )
        if is_gap and record.thread == thread:
            faults.append(record.getMessage().rpartition("> ")[2])
        return True

    logger = logging.getLogger("tifffile")
    logger.addFilter(notice)
    try:
        yield
    finally:
        logger.removeFilter(notice)
    if faults:
        raise ValueError(f"planes are missing ({faults[0]}). {_CUT_SHORT}")


def read(path: Path) -> list[Dataset]:
    """Each image in the file."""
    with _refusing_gaps(), tifffile.TiffFile(path) as file:
        if not file.series:
            raise ValueError("it holds no image. The file is probably damaged; export it again.")
        datasets = [_dataset(path, file, index) for index in range(len(file.series))]
        is_ome = file.is_ome
    kinds = {(dataset.axes, dataset.shape, dataset.array.dtype) for dataset in datasets}
    if len(datasets) == 1 or is_ome or len(kinds) > 1 or datasets[0].axes not in ("YX", "YXS"):
        return datasets
    # Planes that were appended one by one count as a series each.
    stack = np.stack([dataset.array[()] for dataset in datasets])
    return [replace(datasets[0], array=stack, axes=UNKNOWN + datasets[0].axes)]


def describe(path: Path) -> Dataset:
    """The first image's axes and calibration, over a stand-in for its pixels."""
    with tifffile.TiffFile(path) as file:
        return _described(file, 0, np.broadcast_to(0, file.series[0].shape))


def _pixels(path: Path, series: int, window: tuple) -> np.ndarray:
    with tifffile.TiffFile(path) as file:
        its = file.series[series]
        if not window:
            return its.asarray()
        if its.dataoffset is not None:
            kind = its.dtype.newbyteorder(file.byteorder)
            return np.array(
                np.memmap(path, kind, "r", its.dataoffset, its.shape)[window], its.dtype
            )
        zarr = library("zarr", "Reading part of a large compressed TIFF")
        with its.aszarr(level=0) as store:
            return zarr.open(store, mode="r")[window]


def _coloured(read_indices: Any, palette: np.ndarray, ndim: int, window: tuple) -> np.ndarray:
    return palette[read_indices(window[:ndim])][(..., *window[ndim:])]


def _dataset(path: Path, file: tifffile.TiffFile, index: int) -> Dataset:
    series = file.series[index]
    page, shape, dtype = series.keyframe, series.shape, series.dtype
    is_plain = page.compression == 1 and page.bitspersample == 8 * dtype.itemsize
    # An acquisition can be spread over several files, and then one file's size says nothing.
    is_spread = series.is_multifile or series.kind == "mmstack"
    check_size(shape, dtype, None if is_spread else path.stat().st_size, not is_plain)
    last = None if is_spread or series.dataoffset else series[len(series) - 1]
    if last and max(np.add(last.dataoffsets, last.databytecounts)) > path.stat().st_size:
        raise ValueError(f"its last plane lies beyond its end. {_CUT_SHORT}")
    reader: Any = partial(_pixels, path, index)
    described = _described(file, index, np.broadcast_to(0, shape))
    # ImageJ's palette only colours the display. Any other palette holds the pixels' real values.
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE and not (file.is_imagej or file.is_ome):
        palette = np.asarray(page.colormap).T
        if not (palette % 257).any() or not (palette % 256).any():  # Eight bits, scaled up.
            palette = (palette // 256).astype(np.uint8)
        palette = palette[:, 0] if (palette == palette[:, :1]).all() else palette
        reader, dtype = partial(_coloured, reader, palette, len(shape)), palette.dtype
        shape, described = (
            shape + palette.shape[1:],
            replace(described, axes=described.axes + "S" * (palette.ndim - 1)),
        )
    return replace(described, array=small_or_deferred(shape, dtype, reader))


def _described(file: tifffile.TiffFile, index: int, array: Any) -> Dataset:
    series = file.series[index]
    page, imagej = series.keyframe, file.imagej_metadata or {}
    axes = "".join(_ROLES.get(letter, UNKNOWN) for letter in series.axes)
    if "S" in axes and "C" not in axes:
        samples = series.shape[axes.index("S")]
        has_alpha = any(int(extra) in (1, 2) for extra in page.extrasamples)
        is_colour = page.photometric in (2, 6) and samples - has_alpha == 3
        if imagej.get("channels") == samples or not (is_colour or (has_alpha and samples == 2)):
            axes = axes.replace("S", "C")
    dataset = Dataset(array, axes)
    if file.is_ome and file.ome_metadata:
        return _with_ome(dataset, file.ome_metadata, index)
    x, y = (1 / value if value else None for value in page.resolution)
    if imagej:
        unit = length_unit(imagej.get("unit"))
        ratio = [
            METRES[u] / METRES[unit] if unit and (u := length_unit(imagej.get(k))) else 1
            for k in ("yunit", "zunit")
        ]
        # ImageJ leaves out a spacing of 1.
        depth = imagej.get("spacing", 1.0 if unit else x)
        seconds = imagej.get("finterval", 0) * SECONDS.get(imagej.get("tunit", ""), 1)
        steps = {"X": x, "Y": y and y * ratio[0], "Z": depth and depth * ratio[1], "T": seconds}
        labels = imagej.get("Labels")
        names = labels[: dataset.size("C")] if "C" in axes and isinstance(labels, list) else ()
        return replace(dataset, steps=positive(steps), unit=unit, channel_names=tuple(names))
    if page.resolutionunit == tifffile.RESUNIT.CENTIMETER and x and y:
        return replace(dataset, steps={"X": x * 1e4, "Y": y * 1e4}, unit="micrometer")
    # Dots per inch are a printer's setting, so only their ratio is kept.
    return replace(dataset, steps={"X": 1.0, "Y": y / x} if x and y and x != y else {})


def _with_ome(dataset: Dataset, xml: str, index: int) -> Dataset:
    images = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")
    if not images:
        return dataset
    pixels = images[min(index, len(images) - 1)]
    steps = positive({a: pixels.get(f"PhysicalSize{a}") for a in "XYZ"})
    units = {a: length_unit(pixels.get(f"PhysicalSize{a}Unit", "µm")) for a in steps}
    unit = next(iter(units.values()), None)
    steps = {
        a: s * (METRES[units[a] or unit] / METRES[unit] if unit else 1) for a, s in steps.items()
    }
    seconds = float(pixels.get("TimeIncrement", 0)) * SECONDS.get(
        pixels.get("TimeIncrementUnit", ""), 1
    )
    names = [channel.get("Name", "") for channel in pixels.findall("{*}Channel")]
    named = tuple(names) if any(names) and len(names) == dataset.size("C") else ()
    return replace(dataset, steps=steps | positive({"T": seconds}), unit=unit, channel_names=named)


def note(path: Path) -> str | None:
    with tifffile.TiffFile(path) as file:
        if file.is_ome and file.ome_metadata:
            return ElementTree.fromstring(file.ome_metadata).findtext("{*}Image/{*}Description")
        return (file.imagej_metadata or {}).get("Info")


def _imagej_metadata(like: Dataset, text: str, planes: int) -> dict[str, Any]:
    metadata: dict[str, Any] = {"Info": text}
    if like.unit:
        metadata["unit"] = {"micrometer": "micron", "inch": "inch", "angstrom": "angstrom"}.get(
            like.unit, SYMBOLS[like.unit]
        )
    if "Z" in like.axes and like.steps:
        metadata["spacing"] = like.spacing("Z")[0]
    if "T" in like.steps:
        metadata["finterval"] = like.steps["T"]
    if like.channel_names:
        metadata["Labels"] = list(like.channel_names) * (planes // len(like.channel_names))
    return metadata | ({"mode": "composite"} if like.size("C") > 1 else {})


def _ome_metadata(like: Dataset, text: str, stored: str) -> dict[str, Any]:
    metadata: dict[str, Any] = {"Description": text}
    for letter in set(like.steps) & set("ZYX"):
        metadata[f"PhysicalSize{letter}"] = like.steps[letter]
        metadata[f"PhysicalSize{letter}Unit"] = SYMBOLS[like.unit] if like.unit else "pixel"
    if "T" in like.steps:
        metadata |= {"TimeIncrement": like.steps["T"], "TimeIncrementUnit": "s"}
    has_names = like.channel_names and "C" in stored
    return metadata | ({"Channel": {"Name": list(like.channel_names)}} if has_names else {})


@contextmanager
def create(path: Path, like: Dataset, dtype: np.dtype, text: str, cores: Any) -> Iterator[Target]:
    """An ImageJ TIFF where ImageJ can hold the image as it is, and else an OME-TIFF."""
    axes, order = like.axes, list[int | None](range(len(like.axes)))
    if axes.endswith("YXC") and "S" not in axes and like.size("C") == 3:
        axes = axes.replace("C", "S")  # Interleaved channels stay interleaved.
    elif not axes.endswith(("YX", "YXS")):
        order = sorted(order, key=lambda axis: "TZCYXS".index(like.axes[axis or 0]))
        axes = "".join(like.axes[axis or 0] for axis in order)
        if "Y" not in axes or "X" not in axes:
            raise ValueError(
                f"TIFF needs the axes Y and X, and these are {like.axes}. Rename them."
            )
    shape = tuple(like.shape[axis or 0] for axis in order)
    remaining = iter("TZCYXS")
    is_imagej = (
        not path.name.lower().endswith((".ome.tif", ".ome.tiff"))
        and all(letter in remaining for letter in axes)
        and dtype.name in (("uint8",) if "S" in axes else ("uint8", "uint16", "float32"))
        and like.size("S") != 2
    )
    first, _, rest = axes.partition("T")
    stored = first + "T" + rest.replace("T", "R") if "T" in axes else axes
    planes = int(np.prod(shape[: axes.index("Y")]))
    metadata = (
        _imagej_metadata(like, text, planes) if is_imagej else _ome_metadata(like, text, axes)
    )
    samples = shape[axes.index("S")] if "S" in axes else 1
    in_centimetres = not is_imagej and like.unit and "X" in like.steps
    factor = 100 * METRES[like.unit or ""] if in_centimetres else 1
    offset, _ = tifffile.imwrite(
        path,
        shape=shape,
        dtype=dtype.newbyteorder("<"),
        imagej=is_imagej,
        ome=not is_imagej,
        bigtiff=not is_imagej and np.prod(shape, dtype=float) * dtype.itemsize > 4e9,
        photometric="rgb" if samples > 2 else "minisblack",
        planarconfig=None if samples == 1 else "contig" if axes[-1] == "S" else "separate",
        extrasamples=["unassalpha"] if samples in (2, 4) else None,
        resolution=[1 / (step * factor) for step in like.spacing("XY")],
        resolutionunit="centimeter" if in_centimetres else "none",
        metadata={"axes": stored, **metadata},
        returnoffset=True,
    )
    yield Reordered(Raw(path, offset, shape, dtype.newbyteorder("<")), order)
