"""NRRD, through pynrrd, which reads a file whole. Read only."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .dataset import UNKNOWN, Dataset, check_size, library, missing_files, origin_of
from .units import with_interval, with_lengths

_SPATIAL = ("domain", "space", "???", "none")
_ROLES = {"time": "T", "list": UNKNOWN, "rgb-color": "S", "rgba-color": "S", "3-color": "S"}
# The signs that turn each anatomical space into right, front and top.
_SPACES = {
    **dict.fromkeys(("right-anterior-superior", "ras"), (1, 1, 1)),
    **dict.fromkeys(("left-anterior-superior", "las"), (-1, 1, 1)),
    **dict.fromkeys(("left-posterior-superior", "lps"), (-1, -1, 1)),
}


def _library() -> Any:
    return library("nrrd", "Reading NRRD", "pynrrd")


def members(path: Path) -> list[Path]:
    header = _library().read_header(str(path))
    detached = header.get("data file", header.get("datafile"))
    return [path, path.parent / detached] if detached else [path]


def _axes(header: dict[str, Any], directions: list[Any]) -> str:
    """In the header's order, where X comes first."""
    kinds = [str(kind).lower() for kind in header.get("kinds", ["domain"] * len(directions))]
    has_directions = any(direction is not None for direction in directions)
    free, letters = iter("XYZ"), ""
    for kind, direction in zip(kinds, directions, strict=True):
        if kind in _SPATIAL:
            letters += UNKNOWN if has_directions and direction is None else next(free, UNKNOWN)
        else:
            letters += _ROLES.get(kind, "T" if "C" in letters else "C")
    return letters


def read(path: Path) -> list[Dataset]:
    header, pixels = _library().read_header(str(path)), members(path)[-1]
    if not pixels.is_file():
        raise ValueError(missing_files([pixels]))
    check_size(header["sizes"], np.uint8, pixels.stat().st_size, header["encoding"] != "raw")
    array, _ = _library().read(str(path), index_order="C")
    nothing = [None] * array.ndim
    directions = [
        None if row is None or np.isnan(row).any() else np.asarray(row, float)
        for row in header.get("space directions", nothing)
    ]
    letters = _axes(header, directions)
    dataset = Dataset(array.astype(array.dtype.newbyteorder("="), copy=False), letters[::-1])
    space_unit = next(iter(header.get("space units", ())), None)
    steps, origin, vectors = {}, {}, {}
    columns = (header.get(key, nothing) for key in ("spacings", "units", "axis mins"))
    for letter, direction, size, unit, start in zip(letters, directions, *columns, strict=True):
        if letter == "T":
            dataset = with_interval(dataset, size, unit)
        elif letter in "XYZ" and direction is not None:
            steps[letter], vectors[letter] = (np.linalg.norm(direction), space_unit), direction
        elif letter in "XYZ":
            steps[letter] = (size, unit or space_unit)
            if start is not None and np.isfinite(start):
                origin[letter] = (start, unit or space_unit)
    dataset = with_lengths(dataset, steps, origin)
    return [_placed(dataset, header, vectors) if vectors else dataset]


def _placed(dataset: Dataset, header: dict[str, Any], vectors: dict[str, np.ndarray]) -> Dataset:
    affine = np.eye(4)
    for letter, vector in vectors.items():
        affine[: min(len(vector), 3), "XYZ".index(letter)] = vector[:3]
    if "Z" not in vectors and "Y" in vectors and len(vectors["X"]) > 2:
        normal = np.cross(affine[:3, 0], affine[:3, 1])
        affine[:3, 2] = normal / np.linalg.norm(normal)
    corner = np.nan_to_num(header.get("space origin", [0.0]))[:3]
    affine[: len(corner), 3] = corner
    signs = _SPACES.get(str(header.get("space")).lower().removesuffix("-time"), (1, 1, 1))
    return replace(dataset, origin=origin_of(affine), affine=np.diag([*signs, 1]) @ affine)
