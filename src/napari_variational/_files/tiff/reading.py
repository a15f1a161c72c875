"""The images of a TIFF file, or of the set of files that it belongs to."""

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..._messages import bad_file
from ..dataset import (
    CUT_SHORT,
    UNKNOWN,
    Dataset,
    check_size,
    is_small,
    library,
    missing_files,
    unreadable,
)
from ..handles import opened
from ..lazy import Deferred, Window, shape_of, stacked
from ..orientation import upright
from ..units import with_lengths
from . import imagej, notes, ome, ome_carrying, palettes, tags, vendors
from .damage import check_end
from .template import TAGS, TEXT, Template

# Positions, angles, phases and the like are separate images, as time points are.
_ROLES = {**dict.fromkeys("RAPHLVM", "T"), "E": "C", **{letter: letter for letter in "TCZYXS"}}
_SPREAD = ("mmstack", "ndtiff")  # Micro-Manager's, whose other files tifffile finds by itself.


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
        raise bad_file(f"planes are missing ({faults[0]}).", CUT_SHORT)


def _open(path: Path) -> tifffile.TiffFile:
    found = ome.description(path)
    if found is None or found.xml is None:
        return tifffile.TiffFile(path)
    return tifffile.TiffFile(found.entry, omexml=found.xml, is_shaped=False)


def members(path: Path) -> list[Path]:
    found = ome.description(path)
    files = found.files if found else [path]
    with tifffile.TiffFile(found.entry if found else path) as file:
        if file.is_mmstack or file.is_ndtiff:
            parents = {
                page.parent.filehandle.name
                for its in file.series
                for page in its
                if page is not None
            }
            files += [path.with_name(name) for name in sorted(parents)]
            files += [path.with_name("NDTiff.index")] * file.is_ndtiff
    return files


def read(path: Path) -> list[Dataset]:
    """Each image in the file."""
    found = ome.description(path)
    files = [its for its in dict.fromkeys(found.files if found else [path]) if its.is_file()]
    remarks = [
        remark
        for its in files
        if its.suffix.lower() not in (".ome", ".xml")
        for remark in check_end(its)
    ]
    return [dataset.with_remarks(*remarks) for dataset in _images(path, found)]


def _images(path: Path, found: ome.Description | None) -> list[Dataset]:
    with _refusing_gaps(), opened(_open, path) as file:
        # Micro-Manager's own index tells what a file holds, and one position alone is of use.
        images = found.images if found else []
        if not file.is_mmstack:
            for image in images:
                if image.missing and not image.is_absent:
                    raise ValueError(missing_files(image.missing))
        if not file.series:
            raise bad_file("it holds no image.", "The file is probably damaged; export it again.")
        present = [image for image in images if not image.is_absent] or images
        count = 1 if file.is_lsm else len(file.series)  # The rest of an LSM is thumbnails.
        datasets = []
        for index in range(count):
            own = present[min(index, len(present) - 1) :]
            dataset = _dataset(path, file, index, own[0] if own else None)
            has_positions = file.is_mmstack and "R" in file.series[index].axes
            datasets.append(_with_template(dataset, file, index, own if has_positions else own[:1]))
        if file.is_lsm:
            return datasets[0].scenes([i for i, a in enumerate(file.series[0].axes) if a in "MP"])
        if file.is_mmstack:
            missing = [name for image in images for name in image.missing]
            return [d.with_remarks(missing_files(missing)) if missing else d for d in datasets]
    for place, image in enumerate(images):
        if image.is_absent:
            datasets.insert(place, unreadable(missing_files(image.missing), image.name))
    kinds = {(dataset.axes, dataset.shape, dataset.array.dtype) for dataset in datasets}
    if len(datasets) == 1 or found or len(kinds) > 1 or datasets[0].axes not in ("YX", "YXS"):
        return datasets
    # Planes that were appended one by one count as a series each.
    stack = stacked([dataset.array for dataset in datasets], (len(datasets),))
    whole = replace(datasets[0], array=stack, axes=UNKNOWN + datasets[0].axes)
    return [replace(whole, template=replace(whole.template, **Template.layout(whole)))]


def describe(path: Path) -> Dataset:
    """The first image's axes and calibration as it is stored, over a stand-in for its pixels."""
    found = ome.description(path)
    with _open(path) as file:
        image = found.images[0] if found and found.images else None
        return _described(file, 0, np.broadcast_to(0, file.series[0].shape), image)


@contextmanager
def _explaining_codecs() -> Iterator[None]:
    """Each codec has an error of its own for bytes that are invalid or fail their checksum."""
    try:
        yield
    except Exception as error:
        is_codecs = type(error).__module__.partition(".")[0] in ("imagecodecs", "zlib")
        if not is_codecs or isinstance(error, ImportError):  # This build may lack the codec.
            raise
        raise bad_file(f"its pixels cannot be unpacked ({error}).", CUT_SHORT) from error


def _pixels(path: Path, index: int, level: int, window: Window) -> np.ndarray:
    with _explaining_codecs(), opened(_open, path) as file:
        series = file.series[index].levels[level]
        if shape_of(window) == series.shape:
            return series.asarray()
        if series.dataoffset is not None and not series.transform:
            own = series.keyframe.parent  # In a set, that can be another file.
            kind = series.dtype.newbyteorder(own.byteorder)
            whole = np.memmap(own.filehandle.path, kind, "r", series.dataoffset, series.shape)
            return np.array(whole[window])
        if is_small(series):
            return series.asarray()[window]
        zarr = library("zarr", "Reading part of a large compressed TIFF")
        with series.aszarr(level=0) as store:
            return zarr.open(store, mode="r")[window]


def _check_whole(series: Any) -> None:
    page = series.keyframe
    is_plain = page.compression == 1 and page.bitspersample == 8 * series.dtype.itemsize
    # An acquisition can be spread over several files, and then one file's size says nothing.
    is_spread = series.is_multifile or series.kind in _SPREAD
    stored = None if is_spread or series.transform else page.parent.filehandle.size
    check_size(series.shape, series.dtype, stored, not is_plain)
    if series.dataoffset:
        if stored and series.dataoffset + series.nbytes > stored:
            raise bad_file("its last plane lies beyond its end.", CUT_SHORT)
        return
    for its in series:
        if its is None:
            raise bad_file("planes are missing.", CUT_SHORT)
        holder = its.parent.filehandle
        if max(np.add(its.dataoffsets, its.databytecounts)) > holder.size:
            raise bad_file(f"a plane lies beyond the end of {holder.name}.", CUT_SHORT)


def _dataset(path: Path, file: tifffile.TiffFile, index: int, image: ome.Image | None) -> Dataset:
    series = file.series[index]
    page = series.keyframe
    _check_whole(series)
    array, *coarser = (
        Deferred(its.shape, its.dtype, partial(_pixels, path, index, level))
        for level, its in enumerate(series.levels)
    )
    dataset = palettes.coloured(_described(file, index, array, image), file, page)
    if file.is_imagej:
        dataset = imagej.with_values(dataset, file.imagej_metadata or {})
    dataset = upright(dataset, int(page.tags.valueof("Orientation", 1)))
    return replace(dataset, coarser=tuple(coarser)) if dataset.array is array else dataset


def _with_template(
    dataset: Dataset, file: tifffile.TiffFile, index: int, images: list[ome.Image]
) -> Dataset:
    """With all that a TIFF result can take over, and names for what other formats would lose."""
    series, properties = file.series[index], file.imagej_metadata or {}
    page = series.keyframe
    texts = [image.element.findtext("{*}Description") for image in images[:1]]
    texts += [properties.get("Info"), tags.description(page)]
    text = "\n".join(filter(None, (notes.without_note(its or "") for its in texts)))
    order = images[0].pixels.get("DimensionOrder", "XYCZT")[:1:-1] if images else ""
    if series.kind in _SPREAD:
        order = series.axes.rstrip("YXS")
    # Of a set, only the first file is open.
    tagged = page if page.parent is file else file.pages.first
    own, native = tags.portable(tagged), list(tags.unportable(file, tagged))
    native += [TEXT] * bool(text.strip()) + [TAGS] * tags.are_informative(own)
    native += imagej.native(properties, dataset)
    native += ome_carrying.native(images[0]) if images else ()
    template = Template(text, own, properties, tuple(images), order, **Template.layout(dataset))
    return replace(dataset, template=template, native=tuple(native))


def _described(file: tifffile.TiffFile, index: int, array: Any, image: ome.Image | None) -> Dataset:
    series = file.series[index]
    page, properties = series.keyframe, file.imagej_metadata or {}
    axes = "".join(_ROLES.get(letter, UNKNOWN) for letter in series.axes)
    if "S" in axes and "C" not in axes:
        samples = series.shape[axes.index("S")]
        has_alpha = any(int(extra) in (1, 2) for extra in page.extrasamples)
        is_colour = page.photometric in (2, 6) and samples - has_alpha == 3
        if properties.get("channels") == samples or not (is_colour or (has_alpha and samples == 2)):
            axes = axes.replace("S", "C")
    dataset = Dataset(array, axes, min_is_white=page.photometric == tifffile.PHOTOMETRIC.MINISWHITE)
    x, y = (1 / value if value else None for value in page.resolution)
    is_metric = page.resolutionunit == tifffile.RESUNIT.CENTIMETER
    if image is not None:
        dataset = ome.described(dataset, image)
        # Several positions in one array have no one origin.
        return (
            replace(dataset, origin={})
            if series.kind in _SPREAD and "R" in series.axes
            else dataset
        )
    if properties:
        return imagej.described(dataset, {"unit": "cm" if is_metric else None} | properties, x, y)
    dataset = vendors.described(dataset, file)
    if dataset.steps or dataset.channel_names:
        return dataset
    if is_metric and x and y:
        return with_lengths(dataset, {"X": (x * 1e4, "µm"), "Y": (y * 1e4, "µm")})
    # Dots per inch are a printer's setting, so only their ratio is kept.
    return replace(dataset, steps={"X": 1.0, "Y": y / x} if x and y and x != y else {})


def note(path: Path) -> str | None:
    with tifffile.TiffFile(path) as file:
        if file.is_ome and file.ome_metadata:
            return notes.note_in(ome.note(file.ome_metadata))
        return notes.note_in((file.imagej_metadata or {}).get("Info"))
