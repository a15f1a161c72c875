"""NIfTI and Analyze, whose arrays run X, Y, Z, T."""

import gzip
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._messages import bad_file
from . import WRITABLE, bids, sidecars, suffix_of
from .dataset import NOTE_KEY, Dataset, NotAnImage, library, missing_files, origin_of
from .lazy import rescaled, turned
from .losses import of_colours, of_polarity, of_row_order, of_unknown_steps
from .nifti_fields import native_names, set_acquisition
from .packed import unpacked_size
from .raw import mapped
from .targets import Arrangement, Raw, Reordered, Target, storage_type
from .units import METRES, seconds_in, with_interval, with_lengths

_AXES = "XYZTC"
_COMMENT = 6  # The code of a text extension.


def _load(path: Path) -> Any:
    nibabel = library("nibabel", "Reading NIfTI")
    if suffix_of(path) in (".hdr.gz", ".img.gz"):  # nibabel stops before the header's checksum.
        ending = path.name[-7:].replace("img", "hdr").replace("IMG", "HDR")
        if (header := sidecars.beside(path, ending)).is_file():
            unpacked_size(header)
    try:
        return nibabel.load(path.absolute())  # It would expand a leading ~.
    except nibabel.filebasedimages.ImageFileError:
        if suffix_of(path) in WRITABLE:
            raise
        raise NotAnImage("it is not one of an Analyze or NIfTI pair of .hdr and .img.") from None


def members(path: Path) -> list[Path]:
    if suffix_of(path) in WRITABLE:
        return [path, *sidecars.found(path)]
    pair = [Path(holder.filename) for holder in _load(path).file_map.values()]
    return [*pair, *sidecars.found(path)]


def read(path: Path) -> list[Dataset]:
    """The image, with its scaling applied and what its sidecars say."""
    image = _load(path)
    if not hasattr(image, "affine"):
        raise NotAnImage("it is a CIFTI file, whose values lie on surfaces and not on a grid.")
    header, proxy, shape = image.header, image.dataobj, image.shape
    stored, pixels = image.get_data_dtype(), Path(image.file_map["image"].filename)
    if len(shape) > len(_AXES):
        raise bad_file(f"it has {len(shape)} axes.", "Split it into images of five at most.")
    if not pixels.is_file():
        raise ValueError(missing_files([pixels]))
    samples = (len(stored.names),) if stored.names else ()  # Red, green, blue and perhaps alpha.
    array = mapped(pixels, proxy.offset, shape[::-1] + samples, stored[0] if samples else stored)
    array = turned(array, [*reversed(range(len(shape))), *[len(shape)] * len(samples)])
    dataset = Dataset(array, _AXES[: len(shape)] + "S" * len(samples))
    if (proxy.slope, proxy.inter) != (1, 0) and not samples:
        dataset = _scaled(dataset, float(proxy.slope), float(proxy.inter))
    is_nifti = "qform_code" in header
    space, time = header.get_xyzt_units() if is_nifti else (_analyze_unit(header), None)
    # The header's numbers have 32 bits, and are meant as their shortest decimals.
    zooms = dict(zip("XYZT", (float(str(zoom)) for zoom in header.get_zooms()), strict=False))
    dataset = with_lengths(dataset, {a: (zooms.get(a), space) for a in "XYZ"})
    dataset = with_interval(dataset, zooms.get("T"), time)
    if is_nifti and not samples:
        dataset = replace(dataset, nifti_header=header)
    # Where a NIfTI states no place, nibabel's affine is a convention.
    if not is_nifti or header["qform_code"] or header["sform_code"]:
        dataset = replace(dataset, affine=image.affine, origin=origin_of(image.affine))
    if is_nifti and "T" in dataset.steps and (start := float(str(header["toffset"]))):
        dataset = replace(dataset, origin=dataset.origin | {"T": start * (seconds_in(time) or 1)})
    dataset = bids.with_sidecars(dataset, path)
    if not is_nifti:
        return [dataset]
    foreign = [extension for extension in header.extensions if not _is_ours(extension)]
    return [replace(dataset, native=(*native_names(header, foreign, dataset), *dataset.native))]


def _scaled(dataset: Dataset, slope: float, intercept: float) -> Dataset:
    """By nifti1.h, the scaling applies to both parts of a complex value."""
    if dataset.array.dtype.kind != "c" or not intercept:
        return replace(dataset, array=rescaled(dataset.array, slope, intercept))
    array = rescaled(dataset.array, slope, complex(intercept, intercept))
    return replace(dataset, array=array).with_remarks(
        f"its intercept of {intercept:g} is added to the real and the imaginary part, as the "
        "standard says. nibabel adds it to the real part only."
    )


def _analyze_unit(header: Any) -> str:
    return header["vox_units"].item().decode("latin-1").strip("\0. ")


def _is_ours(extension: Any) -> bool:
    return extension.get_code() == _COMMENT and NOTE_KEY.encode() in extension.get_content()


def note(path: Path) -> str | None:
    extensions = _load(path).header.extensions
    return next((e.get_content().decode() for e in extensions if _is_ours(e)), None)


def _tilt(affine: np.ndarray) -> float:
    """The most degrees by which two axes miss a right angle, or 0 if that is only rounding."""
    directions = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    sine = np.abs(directions.T @ directions - np.eye(3)).max()
    return float(np.degrees(np.arcsin(min(sine, 1)))) if sine > 1e-3 else 0.0


def _new_header(nibabel: Any, like: Dataset, shape: tuple[int, ...]) -> Any:
    header = (nibabel.Nifti1Header if max(shape) < 1 << 15 else nibabel.Nifti2Header)()
    header.set_data_shape(shape)
    # NIfTI knows three units of length only.
    name, metres = ("micron", 1e-6) if METRES.get(like.unit or "", 1) < 1e-4 else ("mm", 1e-3)
    affine = np.diag([*(like.steps.get(letter, np.nan) for letter in "XYZ"), 1.0])
    affine[:3, 3] = [like.origin.get(letter, 0.0) for letter in "XYZ"]
    affine = affine if like.affine is None else like.affine.copy()
    affine[:3] *= METRES[like.unit] / metres if like.unit else 1
    affine[np.isnan(affine)] = 1
    header.set_sform(affine, "scanner")
    # A qform cannot shear, so for a tilted gantry it would contradict the sform.
    header.set_qform(affine, "unknown" if _tilt(affine) else "scanner")
    header["pixdim"][4], header["toffset"] = like.steps.get("T", 1.0), like.origin.get("T", 0.0)
    header.set_xyzt_units(name if like.unit else None, "sec" if "T" in like.steps else None)
    set_acquisition(header, like)
    return header


def _lends_header(like: Dataset) -> bool:
    return like.nifti_header is not None and like.nifti_header.get_data_shape() == like.shape


def _lends_sidecars(like: Dataset) -> bool:
    """Whether the result has the grid and the volumes of a source with sidecars."""
    fits = isinstance(like.template, bids.Template) and like.template.shape == like.shape
    return fits and (_lends_header(like) or _AXES.startswith(like.axes))


def _source_header(nibabel: Any, like: Dataset) -> Any:
    """The source's own header, for a single file even if the source is a pair."""
    is_second = like.nifti_header["sizeof_hdr"] == nibabel.Nifti2Header.sizeof_hdr
    kind = nibabel.Nifti2Header if is_second else nibabel.Nifti1Header
    header = kind(
        like.nifti_header.binaryblock, extensions=like.nifti_header.extensions, check=False
    )
    header["magic"] = kind.single_magic
    if "glmax" in header:  # The range of the stored values.
        header["glmax"] = header["glmin"] = 0
    if like.is_residual:  # It has another range, and is not the source's statistic or quantity.
        header["cal_max"] = header["cal_min"] = 0
        header.set_intent("none")
    return header


def sidecars_for(like: Dataset) -> sidecars.Contents:
    return like.template.contents if _lends_sidecars(like) else bids.contents_for(like)


def carried(path: Path, like: Dataset, dtype: np.dtype) -> list[str]:
    kept = {
        "bids": True,
        "value_unit": True,
        "diffusion": _lends_sidecars(like) or like.fitting_diffusion is not None,
        "native": _lends_header(like),
    }
    return [field for field, is_kept in kept.items() if is_kept]


def losses(path: Path, like: Dataset, dtype: np.dtype) -> Iterator[str]:
    if not _lends_sidecars(like):
        yield from bids.losses(like)
    for sidecar in sidecars.found(path):
        if sidecar.suffix not in sidecars_for(like):
            yield (
                f"{sidecar.name} is left alone, since another image has the same stem. Programs "
                "will take it for the result's metadata too; rename the result if it is not."
            )
    yield from of_polarity(like, "NIfTI")
    yield from of_row_order(like, "NIfTI")
    if like.nifti_header is None:
        yield from of_unknown_steps(like, "NIfTI")
        if like.affine is not None and (tilt := _tilt(like.affine)):
            yield (
                f"its slices are sheared by {tilt:.3g}°, as by a gantry tilt. NIfTI's sform keeps "
                "that, but programs built on ITK refuse the file. Write NRRD or DICOM for those."
            )
    yield from of_colours(like, "NIfTI")
    if like.channel_names:
        yield "NIfTI has no room for the channels' names. Write a TIFF to keep them."


@contextmanager
def create(path: Path, like: Dataset, dtype: np.dtype, text: str, cores: Any) -> Iterator[Target]:
    """A NIfTI source lends its whole header, so that the result lies exactly on it."""
    nibabel = library("nibabel", "Writing NIfTI")
    arrangement = None
    if _lends_header(like):
        header = _source_header(nibabel, like)
    else:
        last = max(_AXES.index(letter) for letter in like.axes.replace("S", "C"))
        if like.affine is not None or "Z" in like.origin:  # Even one slice lies in space.
            last = max(last, _AXES.index("Z"))
        arrangement = Arrangement.of(like, _AXES[last::-1], "NIfTI")
        header = _new_header(nibabel, like, arrangement.shape[::-1])
    header.set_data_dtype(storage_type(dtype))
    header.set_slope_inter(1, 0)
    header.extensions[:] = [e for e in header.extensions if not _is_ours(e)]
    if text:
        header.extensions.append(nibabel.nifti1.Nifti1Extension(_COMMENT, text.encode()))
    header.set_data_offset(0)  # Makes nibabel place the data right after the extensions.
    plain = path.with_name("plain.nii") if path.suffix.lower() == ".gz" else path
    with open(plain, "wb") as file:
        header.write_to(file)
    raw = Raw(
        plain, header.get_data_offset(), header.get_data_shape()[::-1], header.get_data_dtype()
    )
    yield arrangement.over(raw) if arrangement else Reordered(raw, range(len(like.axes))[::-1])
    if plain != path:
        with open(plain, "rb") as source, gzip.GzipFile(path, "wb", 1, mtime=0) as packed:
            shutil.copyfileobj(source, packed)
        plain.unlink()
