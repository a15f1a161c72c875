"""Where each result goes, and which paths must not be written."""

import json
import os
import re
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._files import WRITABLE, dicom, format_of, is_image_name, is_store, nifti, suffix_of
from .._files.dataset import Dataset
from .._files.stores import outermost
from .._messages import Message
from .._run.recipe import Stamp
from .._sizes import format_bytes
from .inputs import Input

FORMATS = {
    "tiff": ".tif",
    "ome-tiff": ".ome.tif",
    "zarr": ".ome.zarr",
    "nifti": ".nii.gz",
    "dicom": ".dicom",
    "mrc": ".mrc",
    "nrrd": ".nrrd",
    "png": ".png",
}
# What a format that is written becomes, from one of its endings that is only read.
_PLAIN_ENDINGS = {".mrc.gz": ".mrc", ".map.gz": ".map", ".nhdr": ".nrrd"}


def is_one_file(output: Path) -> bool:
    """Whether the output names an image, and not a folder for them."""
    return suffix_of(output) in WRITABLE or (is_image_name(output) and not output.is_dir())


def labels_of(datasets: Sequence[Dataset]) -> list[str]:
    """What each image of one input adds to the name of its result."""
    if len(datasets) == 1:
        return [""]
    labels = [re.sub(r"[^\w.-]+", "_", dataset.address) for dataset in datasets]
    if all(labels) and len({label.lower() for label in labels}) == len(labels):
        return [f"_{label}" for label in labels]
    return [f"_series{number + 1}" for number in range(len(datasets))]


def _identity(path: Path) -> object:
    """The same for all names of one file, and None if there is no such file."""
    try:
        stat = path.stat()
    except OSError:
        return None
    return (stat.st_dev, stat.st_ino) if stat.st_ino else path.resolve()


class Outputs:
    """Names the results of one batch. Each check takes the same time however many inputs it has."""

    def __init__(
        self, output: Path, format: str | None, residual: bool, inputs: Sequence[Input]
    ) -> None:
        self._output, self._format, self._residual = output, format, residual
        images = [its for its in inputs if not its.is_left_out]
        paths = [p for its in images for p in its.paths if is_store(p) or not p.is_dir()]
        self._files = {_identity(path): path for path in paths}
        self._files.pop(None, None)
        self._stores = {outermost(path.resolve()): path for path in paths if path.is_dir()}
        self._holders = {folder: path for path in paths for folder in path.resolve().parents}
        # The output may lie in an input folder. What it holds was then not looked at.
        self._unsearched = [
            its.paths[0].resolve()
            for its in inputs
            if its.is_left_out and its.paths[0].resolve() == output.resolve()
        ]
        self._claimed: dict[str, Input] = {}
        # Of a.tif and a.czi, the one whose format is written has the plain name.
        self._first: dict[str, Input] = {}
        for its in sorted(images, key=lambda its: suffix_of(its.paths[0]) not in WRITABLE):
            self._first.setdefault(f"{its.name}{self._ending(its)}".lower(), its)

    def protect_input(self, path: Path) -> None:
        """Protect a further file or store that the batch reads."""
        self._files[_identity(path)] = self._stores[path.resolve()] = path

    def _ending(self, source: Input) -> str:
        path = source.paths[0]
        if self._format:
            return FORMATS[self._format]
        if source.kind == "series":
            return FORMATS["dicom"]
        if (own := suffix_of(path)) in WRITABLE:
            is_stack = own in (".png", ".dcm", ".dicom") and source.kind == "planes"
            return ".tif" if is_stack else path.name[-len(own) :]
        if source.kind == "file" and format_of(path) is nifti:
            return ".nii"
        return ".ome.zarr" if is_store(path) else _PLAIN_ENDINGS.get(own, ".tif")

    def paths(self, source: Input, label: str, dataset: Dataset) -> list[Path]:
        """The result's path, and the residual's if that is wanted. Raises if one is not free.

        A DICOM input that cannot be written as DICOM becomes a TIFF, unless DICOM was asked for.
        """
        if is_one_file(self._output):
            cut = -len(suffix_of(self._output))
            stem, ending = self._output.with_name(self._output.name[:cut]), self._output.name[cut:]
        else:
            stem, ending = self._output / source.name, self._ending(source)
            own = suffix_of(source.paths[0])
            if own != suffix_of(self._first[f"{source.name}{ending}".lower()].paths[0]):
                label = own.replace(".", "_") + label
            if ending == FORMATS["dicom"]:
                stem = stem.with_name(stem.name.removesuffix(ending) or stem.name)
                like = replace(dataset, is_residual=self._residual)
                if not self._format and dicom.obstacle(like):
                    ending = ".tif"
        paths = [stem.with_name(f"{stem.name}{label}{ending}")]
        if self._residual:
            paths.append(residual_path(paths[0]))
        for path in paths:
            self.check_not_input(path)
            if (other := self._claimed.setdefault(str(path).lower(), source)) is not source:
                cause = f"its result, {path}, would replace that of {other}."
                raise ValueError(Message(cause, "Rename one.", kind="output", place=path))
        return paths

    def check_not_input(self, path: Path) -> None:
        target = path.resolve()
        stores = (self._stores[p] for p in (target, *target.parents) if p in self._stores)
        source = self._files.get(_identity(path)) or self._holders.get(target) or next(stores, None)
        is_unsearched = any(map(target.is_relative_to, self._unsearched))
        if source is None and is_unsearched and path.exists() and stamp_of(path) is None:
            source = path
        if source is not None:
            cause = f"writing {path} would change the input {source}."
            raise ValueError(Message(cause, "Choose another output.", kind="output", place=path))


def residual_path(result: Path) -> Path:
    cut = -len(suffix_of(result))
    stem, ending = result.name[:cut], result.name[cut:]
    # It has fractions and both signs, which PNG cannot hold.
    return result.with_name(f"{stem}_residual{'.tif' if ending.lower() == '.png' else ending}")


def note_of(path: Path) -> dict[str, Any]:
    """The recipe's document that an output holds. Empty for any other path."""
    try:
        return dict(json.loads(format_of(path).note(path.absolute())))
    except Exception:  # Whatever it is, it is not a finished result.
        return {}


def stamp_of(path: Path) -> Stamp | None:
    """What an output of a batch was made from."""
    stamp = Stamp.in_document(note_of(path))
    return stamp if stamp.run else None


def run_of(path: Path) -> str | None:
    stamp = stamp_of(path)
    return stamp.run if stamp else None


def check_room(path: Path, size: int) -> None:
    folder = next(filter(os.path.exists, path.absolute().parents))
    free = shutil.disk_usage(folder).free
    if size > free * (4 if is_store(path) else 1):  # A store is compressed.
        cause = (
            f"the result needs {format_bytes(size)}, and {folder} has {format_bytes(free)} free."
        )
        remedy = "Make room, or choose another disk."
        raise OSError(Message(cause, remedy, kind="system", place=folder))
