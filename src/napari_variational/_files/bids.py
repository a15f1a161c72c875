"""BIDS's sidecars: the scan's parameters in .json, and FSL's table in .bval and .bvec."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from . import sidecars
from .acquisition import Diffusion
from .dataset import Dataset

_UNITS = "Units"
_LETTERS = {"i": "X", "j": "Y", "k": "Z"}


@dataclass(frozen=True)
class Template:
    """A source's sidecars as they are, and the shape of the image that they describe."""

    contents: sidecars.Contents
    shape: tuple[int, ...]


def _fsl_axes(affine: np.ndarray) -> np.ndarray:
    """The directions of a bvec's components in the patient, as columns.

    They are the image's axes, with the first reversed if the affine's determinant is positive.
    """
    linear = affine[:3, :3]
    if np.linalg.matrix_rank(linear) < 3:
        linear = np.eye(3)
    axes = linear / np.linalg.norm(linear, axis=0)
    return axes * [-1, 1, 1] if np.linalg.det(axes) > 0 else axes


def _rows(content: bytes) -> np.ndarray:
    lines = content.decode("utf-8-sig").replace(",", " ").splitlines()
    return np.array([line.split() for line in lines if line.strip()], float)


def _diffusion(contents: sidecars.Contents, dataset: Dataset) -> Diffusion | None:
    """None unless both files are there, and have an entry for each volume."""
    try:
        b_values, vectors = _rows(contents[".bval"]).ravel(), _rows(contents[".bvec"])
    except (KeyError, ValueError):
        return None
    count = dataset.volumes
    vectors = vectors.T if vectors.shape == (3, count) else vectors  # Some have a row a volume.
    if (b_values.shape, vectors.shape) != ((count,), (count, 3)) or not np.isfinite(b_values).all():
        return None
    # FSL takes an image that states no orientation as one with a negative determinant.
    axes = np.eye(3) if dataset.affine is None else _fsl_axes(dataset.affine)
    return Diffusion.of(b_values, np.where(np.isfinite(vectors), vectors, 0) @ axes.T)


def _parameters(content: bytes) -> dict[str, Any] | None:
    try:
        document = json.loads(content)
    except (ValueError, RecursionError):
        return None
    return document if isinstance(document, dict) else None


def with_sidecars(dataset: Dataset, path: Path) -> Dataset:
    """With what the sidecars of the image at ``path`` say."""
    contents = {its.suffix: its.read_bytes() for its in sidecars.found(path)}
    if not contents:
        return dataset
    parameters, diffusion = _parameters(contents.get(".json", b"{}")), _diffusion(contents, dataset)
    unread = {}
    if parameters is None:
        parameters, unread[".json"] = {}, "is not a JSON object"
    if diffusion is None and (table := " and ".join(e for e in contents if e != ".json")):
        unread[table] = f"cannot give a b-value and a vector for each of {dataset.volumes} volumes"
    unit = parameters.pop(_UNITS) if isinstance(parameters.get(_UNITS), str) else None
    return replace(
        dataset,
        bids=parameters,
        diffusion=diffusion,
        value_unit=unit,
        native=(*dataset.native, *(f"its {name}" for name in unread)),
        template=Template(contents, dataset.shape),
    ).with_remarks(
        *(f"its {name} {fault}. Only a NIfTI result gets a copy." for name, fault in unread.items())
    )


def with_shared_parameters(whole: Dataset, parts: Sequence[Dataset]) -> Dataset:
    """With only those of its parameters that are the same in all of its ``parts``."""
    shared = {k: v for k, v in whole.bids.items() if all(its.bids.get(k) == v for its in parts)}
    if varying := dict.fromkeys(key for its in parts for key in its.bids if key not in shared):
        whole = whole.with_remarks(f"its files differ in {', '.join(varying)}, which is not kept.")
    return replace(whole, bids=shared)


def letter_of(direction: object) -> str | None:
    """The axis that a direction such as ``j-`` runs along."""
    return _LETTERS.get(str(direction).removesuffix("-"))


def with_axes_renamed(parameters: dict[str, Any], was: Mapping[str, str]) -> dict[str, Any]:
    """With each direction along its axis's new letter. ``was`` has the old one for each."""
    now = {was.get(letter): index for index, letter in _LETTERS.items()}
    implied = {"SliceEncodingDirection": "k"} if "SliceTiming" in parameters else {}
    renamed = dict(parameters)
    for key in ("PhaseEncodingDirection", "PhaseEncodingAxis", "SliceEncodingDirection"):
        direction = str((implied | parameters).get(key))
        if (index := now.get(letter_of(direction) or "")) and index != direction[0]:
            renamed[key] = index + direction[1:]
    return renamed


def slice_letter(like: Dataset) -> str:
    return letter_of(like.bids.get("SliceEncodingDirection")) or "Z"


def slice_times(like: Dataset) -> np.ndarray | None:
    """When each slice was acquired, in seconds and by its index, if each has a time."""
    try:
        times = np.array(like.bids.get("SliceTiming", ()), float)
    except (TypeError, ValueError):
        return None
    if times.shape != (like.size(slice_letter(like)),):
        return None
    return times[::-1] if str(like.bids.get("SliceEncodingDirection")).endswith("-") else times


def _lines(rows: np.ndarray) -> bytes:
    rounded = np.round(rows, 8) + 0.0  # Without rounding's residue, and negative zeros.
    return "".join(" ".join(f"{n:.10g}" for n in row) + "\n" for row in rounded).encode()


def contents_for(like: Dataset) -> dict[str, bytes]:
    """The sidecars of a NIfTI whose axes are the dataset's X, Y and Z."""
    contents = {}
    parameters = like.bids | ({_UNITS: like.value_unit} if like.value_unit else {})
    if slice_times(like) is None:
        parameters.pop("SliceTiming", None)
    if parameters:
        text = json.dumps(parameters, indent=2, default=lambda array: array.tolist())
        contents[".json"] = f"{text}\n".encode()
    if diffusion := like.fitting_diffusion:
        axes = _fsl_axes(np.eye(4) if like.affine is None else like.affine)
        contents[".bval"] = _lines(diffusion.b_values[None])
        contents[".bvec"] = _lines(diffusion.turned(np.linalg.inv(axes)).gradients.T)
    return contents


def losses(like: Dataset) -> Iterator[str]:
    """What `contents_for` leaves out."""
    if "SliceTiming" in like.bids and slice_times(like) is None:
        yield "the source's SliceTiming does not fit the result's slices, and is not kept."
