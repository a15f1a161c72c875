"""Cuts into slices the mosaics in which Siemens and United Imaging store a volume."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._messages import bad_file
from .attributes import Attributes, finite, scalar
from .private import SIEMENS_SLICE_TIMES, UNITED_IMAGING_SLICES, siemens_csa
from .slices import Slice, clock_of, frames_of

_NO_TAGS = (
    "it is a {} mosaic without the tags that place its slices, which anonymising can remove. "
    "Export it again, with its private tags."
)


def slices_of(path: Path, header: Any) -> list[Slice]:
    frames, kind = frames_of(path, header), header.get("ImageType") or ()
    if len(frames) == 1 and "MOSAIC" in kind:
        return _siemens(frames[0], header)
    if len(frames) == 1 and "VFRAME" in kind:
        return _united_imaging(frames[0], header)
    return frames


def _tiles(whole: Slice, count: int, down: int, across: int) -> list[Slice]:
    rows, columns = whole.shape[0] // down, whole.shape[1] // across
    tile = replace(whole, shape=(rows, columns, *whole.shape[2:]), is_mosaic=True)
    return [replace(tile, corner=(n // across * rows, n % across * columns)) for n in range(count)]


def _count(header: Any, csa: dict[str, list[Any]]) -> int:
    """Of a Siemens mosaic's slices. Its private tag is read even if the creator has gone."""
    element = header.get((0x0019, 0x100A))
    count = element and element.value
    count = int.from_bytes(count, "little") if isinstance(count, bytes) else count
    return int(scalar(csa.get("NumberOfImagesInMosaic")) or count or 0)


def _siemens(whole: Slice, header: Any) -> list[Slice]:
    """The position is that of the whole picture, centred on the first slice."""
    csa = siemens_csa(header)
    count, normal = _count(header, csa), finite(csa.get("SliceNormalVector"), 3)
    if not count or whole.position is None or whole.directions is None:
        raise bad_file(_NO_TAGS.format("Siemens"))
    across = int(np.ceil(np.sqrt(count)))
    tiles = _tiles(whole, count, across, across)
    margins = np.subtract(whole.shape[1::-1], tiles[0].shape[1::-1]) / 2
    first = whole.position + (margins * [whole.steps["X"], whole.steps["Y"]]) @ whole.directions
    along = np.cross(*whole.directions)
    along *= whole.steps.get("Z", 1) * (-1 if normal is not None and along @ normal < 0 else 1)
    stated = csa.get("MosaicRefAcqTimes") or Attributes(header, 0).private(SIEMENS_SLICE_TIMES)
    times = finite(stated, count)
    return [
        replace(
            tile, position=first + n * along, mosaic_time=None if times is None else times[n] / 1000
        )
        for n, tile in enumerate(tiles)
    ]


def _united_imaging(whole: Slice, header: Any) -> list[Slice]:
    """Each slice has an item with its own position and time. The grid has no empty row."""
    found = Attributes(header, 0)
    items = [Attributes(item, 0) for item in found.private(UNITED_IMAGING_SLICES) or ()]
    positions = [item.numbers("ImagePositionPatient") for item in items]
    directions = found.numbers("ImageOrientationPatient")
    if not items and whole.position is not None:
        return [whole]
    if not items or directions is None or any(at is None for at in positions):
        raise bad_file(_NO_TAGS.format("United Imaging"))
    across = int(np.ceil(np.sqrt(len(items))))
    down = -(-len(items) // across)
    if whole.shape[0] % down or whole.shape[1] % across:
        raise bad_file(
            f"it is a United Imaging mosaic whose {len(items)} slices do not fit its "
            f"{whole.shape[1]} × {whole.shape[0]} pixels.",
            "Export it as single slices.",
        )
    whole = replace(
        whole, directions=directions.reshape(2, 3), rank=(whole.number,), acquisition=whole.number
    )
    tiles = _tiles(whole, len(items), down, across)
    return [
        replace(tile, position=at, clock=clock_of(item) or whole.clock)
        for tile, at, item in zip(tiles, positions, items, strict=True)
    ]
