"""Writes an ImageJ hyperstack where ImageJ can hold the image, and else an OME-TIFF."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ..._messages import Setting, bad_format
from .. import suffix_of
from ..colours import tables_of
from ..dataset import Dataset
from ..losses import of_colour_tables, of_orientation, of_row_order, of_start_time, of_unknown_steps
from ..targets import Raw, Reordered, Target, storage_type
from ..units import METRES
from . import imagej, notes, ome, ome_carrying, ome_optics, ome_schema, tags
from .template import TAGS, TEXT, template_of

_IMAGEJ_ORDER = "TZCYXS"
_LARGEST_CLASSIC = 4e9  # Bytes of pixels, which leaves room for the tags below 2³².


def _resolution(like: Dataset, factor: float = 1) -> list[float] | None:
    """Pixels for each ``1 / factor`` units, if TIFF's fractions of 32 bits can hold that."""
    counts = [1 / (like.steps.get(letter, 1) * factor) for letter in "XY"]
    return counts if all(1e-6 < count < 4e9 for count in counts) else None


def _is_imagej(path: Path, like: Dataset, dtype: np.dtype) -> bool:
    axes = _interleaved(like)
    return (
        suffix_of(path) in (".tif", ".tiff")
        and axes.count("T") < 2
        and storage_type(dtype).name
        in (("uint8",) if "S" in axes else ("uint8", "uint16", "float32"))
        and ("S" not in axes or (axes[-1] == "S" and like.size("S") != 2))
        and _resolution(like) is not None
        # ImageJ's own files may be larger, but a plane's length must fit a classic TIFF's tag.
        and prod(map(like.size, "YXS")) * storage_type(dtype).itemsize <= _LARGEST_CLASSIC
    )


def _interleaved(like: Dataset) -> str:
    """The axes, where three channels that are stored pixel by pixel stay so, as samples."""
    is_rgb = like.axes.endswith("YXC") and "S" not in like.axes and like.size("C") == 3
    is_described = like.channel_names or like.channel_colours or like.optics
    return like.axes.replace("C", "S") if is_rgb and not is_described else like.axes


@dataclass(frozen=True)
class _Layout:
    """How an image is stored."""

    is_imagej: bool
    axes: str
    shape: tuple[int, ...]
    order: list[int | None]
    """The image's axis for each of the file's, or None for one that it lacks."""
    planes: int
    numbers: list[int] | None
    """For each plane, which one of a TIFF source's it is, if that is known."""

    @classmethod
    def of(cls, path: Path, like: Dataset, dtype: np.dtype) -> "_Layout":
        is_imagej = _is_imagej(path, like, dtype)
        places: list[tuple[str, int | None]] = [(a, i) for i, a in enumerate(_interleaved(like))]
        if is_imagej or not _interleaved(like).endswith(("YX", "YXS")):
            places += [(letter, None) for letter in "YX" if letter not in like.axes]  # A line scan.
            places.sort(key=lambda place: _IMAGEJ_ORDER.index(place[0]))
        axes, order = "".join(letter for letter, _ in places), [axis for _, axis in places]
        shape = tuple(1 if axis is None else like.shape[axis] for axis in order)
        planes = prod(size for a, size in zip(axes, shape, strict=True) if a not in "YXS")
        template = template_of(like)
        numbers = template.numbers(order, planes) if template else None
        return cls(is_imagej, axes, shape, order, planes, numbers)


def carried(path: Path, like: Dataset, dtype: np.dtype) -> set[str]:
    layout, template = _Layout.of(path, like, dtype), template_of(like)
    names = (
        {"optics"} if not layout.is_imagej and ome_optics.share_an_objective(like.optics) else set()
    )
    if layout.is_imagej:
        names.add("value_unit")
    if template is None:
        return names
    if layout.is_imagej:
        return names | {TEXT, TAGS} | imagej.carried(template, layout.numbers)
    return names | {TEXT, TAGS} | ome_carrying.carried(template, like, layout.numbers)


def _metadata(like: Dataset, note: str, layout: _Layout) -> dict[str, Any]:
    template = template_of(like)
    text = notes.joined(template.text if template else "", note)
    if not layout.is_imagej:
        return ome.metadata(like, text, layout.axes, layout.shape)
    entries = imagej.metadata(like, text, layout.axes, layout.planes)
    return entries | (imagej.inherited(template, like, layout.numbers) if template else {})


def _source_tags(like: Dataset) -> list[tags.Tag]:
    template = template_of(like)
    own = template.tags if template else ()
    return [tag for tag in own if not (like.is_residual and tag[0] in tags.OF_VALUES)]


def _complete_xml(path: Path, like: Dataset, layout: _Layout) -> None:
    """Add what tifffile does not write: the source's own elements, and the optics."""
    template = template_of(like)
    if not like.optics and not (template and template.images):
        return
    root = ome_schema.plain(ElementTree.fromstring(tifffile.tiffcomment(path) or ""))
    if template:
        ome_carrying.graft(root, template, like, layout.numbers)
    (image,) = root.findall("Image")
    if like.optics and like.optics != ome_optics.read(root, image, len(like.optics)):
        ome_optics.write(root, image, like.optics)
    tifffile.tiffcomment(path, ome_schema.serialised(root))


def losses(path: Path, like: Dataset, dtype: np.dtype) -> Iterator[str]:
    yield from of_orientation(like, "TIFF")
    yield from of_row_order(like, "TIFF")
    yield from of_start_time(like, "TIFF")
    if _is_imagej(path, like, dtype):
        yield from of_unknown_steps(like, "ImageJ")
    else:
        yield from of_colour_tables(like, "OME-TIFF")


@contextmanager
def create(path: Path, like: Dataset, dtype: np.dtype, text: str, cores: Any) -> Iterator[Target]:
    if dtype.kind in "iu" and dtype.itemsize > 4:
        raise bad_format(
            f"a TIFF for ImageJ or OME cannot hold {dtype.name}.",
            (Setting("dtype", "float64"), ", or write OME-Zarr or NIfTI."),
        )
    layout, kind = _Layout.of(path, like, dtype), storage_type(dtype).newbyteorder("<")
    is_imagej, axes, shape = layout.is_imagej, layout.axes, layout.shape
    samples = shape[axes.index("S")] if "S" in axes else 1
    per_centimetre = None
    if like.unit and not is_imagej and like.steps.keys() >= set("XY"):
        per_centimetre = _resolution(like, 100 * METRES[like.unit])
    is_big = prod(shape) * kind.itemsize > _LARGEST_CLASSIC
    is_big = is_big or not path.name.lower().endswith((".tif", ".tiff"))
    photometric = "rgb" if samples > 2 else "miniswhite" if like.min_is_white else "minisblack"
    colormap = None
    if is_imagej and len(tables := tables_of(like)) == 1:  # Several are among the properties.
        colormap = 257 * tables[0][:: -1 if like.min_is_white else 1].T.astype(np.uint16)
        photometric = "palette" if kind == np.uint8 else "minisblack"
    inherited = _source_tags(like)
    offset, _ = tifffile.imwrite(
        path,
        shape=shape,
        dtype=kind,
        imagej=is_imagej,
        ome=not is_imagej,
        bigtiff=is_big and not is_imagej,
        photometric=photometric,
        colormap=colormap,
        planarconfig=None if samples == 1 else "contig" if axes[-1] == "S" else "separate",
        extrasamples=["unassalpha"] if samples in (2, 4) else None,
        resolution=per_centimetre or _resolution(like),
        resolutionunit="centimeter" if per_centimetre else "none",
        metadata=_metadata(like, text, layout),
        software=False if any(tag[0] == tags.SOFTWARE for tag in inherited) else None,
        extratags=inherited,
        returnoffset=True,
    )
    if not is_imagej:
        _complete_xml(path, like, layout)
    yield Reordered(Raw(path, offset, shape, kind), layout.order)
