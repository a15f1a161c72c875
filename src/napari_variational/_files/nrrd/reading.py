"""From a NRRD to a dataset: its axes, its place, and what its key/value pairs say."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..dataset import NOTE_KEY, UNKNOWN, Dataset, origin_of
from ..units import seconds_in, with_interval, with_lengths
from . import dwi
from .header import LPS, Header, parsed
from .pixels import pixels

_SPATIAL = ("domain", "space", "???", "none")
_ROLES = {"time": "T", "list": UNKNOWN, "rgb-color": "S", "rgba-color": "S", "3-color": "S"}
# ITK adds these to whatever it has read.
_BOOKKEEPING = re.compile(rf"{NOTE_KEY}|ITK_InputFilterName|ITK_original_\w+")


@dataclass(frozen=True)
class Template:
    """A source's header, and the dataset that it describes, without the pixels."""

    header: Header
    described: Dataset


def members(path: Path) -> list[Path]:
    return [path, *parsed(path)[1]]


def note(path: Path) -> str | None:
    return parsed(path)[0].pairs.get(NOTE_KEY)


def _axes(header: Header, directions: list[Any]) -> str:
    """In the header's order, where X comes first."""
    has_directions = any(direction is not None for direction in directions)
    free, letters = iter("XYZT" if has_directions else "XYZ"), ""
    for kind, direction in zip(header.kinds, directions, strict=True):
        if kind in _SPATIAL:
            letters += UNKNOWN if has_directions and direction is None else next(free, UNKNOWN)
        else:
            letters += _ROLES.get(kind, "T" if "C" in letters else "C")
    others = [letter for letter in letters if letter not in "XYZ"]
    if dwi.is_dwi(header.pairs) and len(others) == 1:  # Its volumes, as in NIfTI and DICOM.
        return letters.replace(others[0], "T")
    return letters


def _calibrated(array: Any, header: Header) -> Dataset:
    values, nothing = header.values, [None] * array.ndim
    directions = [
        None if row is None or np.isnan(row).any() else np.asarray(row, float)
        for row in values.get("space directions", nothing)
    ]
    letters = _axes(header, directions)
    dataset = Dataset(array, letters[::-1])
    space_units = list(values.get("space units", ())) or [None]
    steps, origin, vectors = {}, {}, {}
    columns = (values.get(key, nothing) for key in ("spacings", "units", "axis mins"))
    for letter, direction, size, unit, start in zip(letters, directions, *columns, strict=True):
        if letter == "T" and direction is not None:  # Time is the last of the space's dimensions.
            dataset = with_interval(dataset, np.linalg.norm(direction), space_units[-1])
        elif letter == "T":
            dataset = with_interval(dataset, size, unit)
        elif letter in "XYZ" and direction is not None:
            steps[letter], vectors[letter] = (np.linalg.norm(direction), space_units[0]), direction
        elif letter in "XYZ":
            steps[letter] = (size, unit or space_units[0])
            if start is not None and np.isfinite(start):
                origin[letter] = (start, unit or space_units[0])
    dataset = with_lengths(dataset, steps, origin)
    has_time = any(a == "T" and d is not None for a, d in zip(letters, directions, strict=True))
    dataset = _placed(dataset, header, vectors, has_time) if vectors else dataset
    if has_time and "T" in dataset.steps and (start := values.get("space origin", [0])[-1]):
        seconds = seconds_in(space_units[-1]) or 1
        return replace(dataset, origin=dataset.origin | {"T": float(start) * seconds})
    return dataset


def _placed(
    dataset: Dataset, header: Header, vectors: dict[str, np.ndarray], has_time: bool
) -> Dataset:
    affine, count = np.eye(4), min(len(vectors["X"]) - has_time, 3)
    for letter, vector in vectors.items():
        affine[:count, "XYZ".index(letter)] = vector[:count]
    if "Z" not in vectors and "Y" in vectors and count > 2:
        normal = np.cross(affine[:3, 0], affine[:3, 1])
        affine[:3, 2] = normal / np.linalg.norm(normal)
    corner = np.nan_to_num(header.values.get("space origin", [0.0]))[:count]
    affine[: len(corner), 3] = corner
    origin = {a: at for a, at in origin_of(affine).items() if a in "XYZ"[:count]}
    if header.signs is None and origin:  # As from a microscope: it has no left or front.
        return replace(dataset, origin=origin if "space origin" in header.fields else {})
    return replace(dataset, origin=origin, affine=np.diag([*(header.signs or LPS), 1]) @ affine)


def to_patient(header: Header, dataset: Dataset) -> np.ndarray:
    """From the header's space to that of the dataset's affine, or to its axes if it has none."""
    return np.eye(3) if dataset.affine is None else np.diag(header.signs or LPS)


def _with_diffusion(dataset: Dataset, header: Header) -> Dataset:
    frame = np.eye(3) if header.frame is None else header.frame[:3, :3]
    measured = dwi.diffusion_in(header.pairs, dataset.volumes)
    if measured is None or frame.shape != (3, 3):
        return dataset
    return replace(dataset, diffusion=measured.turned(to_patient(header, dataset) @ frame))


def axis_fields(header: Header) -> Iterator[str]:
    """Names for what the header says of its axes, beyond their roles and their places."""
    for kind in header.kinds:
        if kind not in (*_SPATIAL, *_ROLES, "vector", "scalar", "stub"):
            yield f"the kind of an axis ({kind})"
    if any(header.values.get("labels", ())):
        yield "the axes' labels"
    if np.isfinite(header.values.get("thicknesses", ())).any():
        yield "the slices' thickness"


def _native(header: Header, dataset: Dataset) -> Iterator[str]:
    for key in header.pairs:
        if not _BOOKKEEPING.fullmatch(key) and not (dataset.diffusion and dwi.is_table_key(key)):
            yield re.sub(r"_\d{4}$", "_NNNN", key)
    frame = header.frame
    if frame is not None and not dataset.diffusion and set(dataset.axes) - set("XYZ"):
        yield "the measurement frame"
    yield from (name for name in ("old min", "old max") if name in header.fields)
    yield from axis_fields(header)


def read(path: Path) -> list[Dataset]:
    header, files, start = parsed(path)
    dataset = _with_diffusion(_calibrated(pixels(header, files, start), header), header)
    dataset = replace(
        dataset,
        value_unit=header.fields.get("sample units", "").strip('"') or None,
        native=tuple(dict.fromkeys(_native(header, dataset))),
    )
    return [replace(dataset, template=Template(header, replace(dataset, array=None)))]
