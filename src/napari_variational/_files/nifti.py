"""NIfTI, whose arrays run X, Y, Z, T."""

import gzip
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .dataset import (
    METRES,
    NOTE_KEY,
    SECONDS,
    Dataset,
    check_size,
    length_unit,
    library,
    positive,
    small_or_deferred,
)
from .targets import Raw, Reordered, Target, order_for

_AXES = "XYZTC"
_COMMENT = 6  # The code of a text extension.


def _pixels(path: Path, dtype: np.dtype, window: tuple) -> np.ndarray:
    return np.asarray(library("nibabel", "Reading NIfTI").load(path).dataobj[window], dtype)


def read(path: Path) -> list[Dataset]:
    """The image, with its scaling applied."""
    image = library("nibabel", "Reading NIfTI").load(path)
    stored, header = image.get_data_dtype(), image.header
    if len(image.shape) > len(_AXES) or stored.names:
        raise ValueError(
            f"it has {len(image.shape)} axes of type {stored}. Convert it to real "
            "pixels in five axes at most."
        )
    check_size(image.shape, stored, path.stat().st_size, path.suffix.lower() == ".gz")
    is_scaled = (image.dataobj.slope, image.dataobj.inter) != (1, 0)
    dtype = np.result_type(stored, np.float32) if is_scaled else stored.newbyteorder("=")
    space, time = header.get_xyzt_units()
    steps = positive(dict(zip("XYZT", header.get_zooms(), strict=False)))
    if "T" in steps:
        steps["T"] *= SECONDS.get(time, 1)
    array = small_or_deferred(image.shape, dtype, partial(_pixels, path, dtype))
    axes = _AXES[: len(image.shape)]
    return [
        Dataset(array, axes, steps, length_unit(space), affine=image.affine, nifti_header=header)
    ]


def _is_ours(extension: Any) -> bool:
    return extension.get_code() == _COMMENT and NOTE_KEY.encode() in extension.get_content()


def note(path: Path) -> str | None:
    extensions = library("nibabel", "Reading NIfTI").load(path).header.extensions
    return next((e.get_content().decode() for e in extensions if _is_ours(e)), None)


def _new_header(nibabel: Any, like: Dataset, shape: list[int]) -> Any:
    header = (nibabel.Nifti1Header if max(shape) < 1 << 15 else nibabel.Nifti2Header)()
    header.set_data_shape(shape)
    # NIfTI knows three units of length only.
    name, metres = ("micron", 1e-6) if METRES.get(like.unit or "", 1) < 1e-4 else ("mm", 1e-3)
    affine = np.diag([*like.spacing("XYZ"), 1.0])
    affine[:3, 3] = [like.origin.get(letter, 0.0) for letter in "XYZ"]
    affine = affine if like.affine is None else like.affine.copy()
    affine[:3] *= METRES[like.unit] / metres if like.unit else 1
    header.set_sform(affine, "scanner")
    header.set_qform(affine, "scanner")
    header["pixdim"][4] = like.steps.get("T", 1.0)
    header.set_xyzt_units(name if like.unit else None, "sec" if "T" in like.steps else None)
    return header


@contextmanager
def create(path: Path, like: Dataset, dtype: np.dtype, text: str, cores: Any) -> Iterator[Target]:
    """A NIfTI source lends its whole header, so that the result lies exactly on it."""
    nibabel = library("nibabel", "Writing NIfTI")
    order = list[int | None](range(len(like.axes)))
    if like.nifti_header is None:
        order = order_for(like.axes, _AXES, "NIfTI")
        while order[-1] is None:
            order.pop()
    shape = [1 if axis is None else like.shape[axis] for axis in order]
    header = (
        _new_header(nibabel, like, shape) if like.nifti_header is None else like.nifti_header.copy()
    )
    header.set_data_dtype(np.float32 if dtype == np.float16 else dtype.newbyteorder("="))
    header.set_slope_inter(1, 0)
    header.extensions[:] = [e for e in header.extensions if not _is_ours(e)]
    header.extensions.append(nibabel.nifti1.Nifti1Extension(_COMMENT, text.encode()))
    header.set_data_offset(0)  # Makes nibabel place the data right after the extensions.
    plain = path.with_name("plain.nii") if path.suffix.lower() == ".gz" else path
    with open(plain, "wb") as file:
        header.write_to(file)
    raw = Raw(plain, header.get_data_offset(), tuple(shape[::-1]), header.get_data_dtype())
    yield Reordered(raw, order[::-1])
    if plain != path:
        with open(plain, "rb") as source, gzip.GzipFile(path, "wb", 1, mtime=0) as packed:
            shutil.copyfileobj(source, packed)
        plain.unlink()
