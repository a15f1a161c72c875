"""Writes a result as a derived series, with a file for each of its source's, laid out alike.

A name that ends in ``.dicom`` is a folder of those files, and one in ``.dcm`` the only file.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ..._messages import bad_file, bad_format
from ..._notices import ignored
from ..dataset import NOTE_KEY, Dataset, library
from ..raw import mapped
from ..targets import Raw, Target, storage_type
from .derived import Series, note_in
from .encoding import copied
from .padding import Padding
from .pixels import values_of
from .slices import Slice, Template, header_of, load
from .storage import Storage, fitted_storage, has_no_rescale, own_storage, tie_of

_MOST_BYTES = 2**32 - 2
_EXTREMES = {"SmallestImagePixelValue": min, "LargestImagePixelValue": max}
_OTHER_FORMAT = "Write NIfTI, NRRD or TIFF instead."


def _is_folder(path: Path) -> bool:
    return path.suffix.lower() == ".dicom"


def _name(index: int) -> str:
    return f"{index + 1:05}.dcm"


def obstacle(like: Dataset) -> str | None:
    """Why the image cannot be written as DICOM."""
    template = like.template
    if not isinstance(template, Template):
        return (
            "DICOM takes its patient, study and geometry from a DICOM source, and this image has "
            "none, or was moved or rescaled since."
        )
    first = template.slices[0]
    if like.shape != template.shape:
        return f"the image has the shape {like.shape}, and its DICOM source {template.shape}."
    if first.traits["modality"] in ("RTDOSE", "SEG") or first.bits == 1:
        return "a dose grid or a segmentation is not written, as it could be used for treatment."
    if first.is_float:
        return "its source is a map of floating-point values, which is not written as DICOM."
    if len(first.shape) > 2 and first.rescale is None:
        return "its source has a palette, which has no room for the colours between its entries."
    if like.is_residual and has_no_rescale(template.slices):
        return "a residual has fractions and both signs, and DICOM of this kind has no rescale."
    return None


def check(path: Path, like: Dataset) -> None:
    if reason := obstacle(like):
        raise bad_format(f"{path.name}: {reason}", _OTHER_FORMAT)
    if not _is_folder(path) and (count := len({its.path for its in like.template.slices})) > 1:
        raise bad_format(
            f"{path.name} is one file, and the series has {count}.",
            f"Name it {path.stem}.dicom, which becomes a folder.",
        )


def carried(path: Path, like: Dataset, dtype: np.dtype) -> tuple[str, ...]:
    """All that was read from the source's headers is still in them."""
    return "diffusion", "bids", "native", "value_unit"


def losses(path: Path, like: Dataset, dtype: np.dtype) -> Iterator[str]:
    slices = like.template.slices
    if dtype.kind == "f" and (storage := own_storage(slices, like.is_residual)):
        reason = "no rescale" if has_no_rescale(slices) else tie_of(slices)
        yield (
            f"DICOM of this kind has {reason}, so the values are rounded and clipped to its "
            f"{storage.bits} bits. Write a TIFF to keep the fractions."
        )
    if any(its.rescale is None for its in slices) and like.native:
        yield (
            "the result has a rescale in place of its source's table of values, so a padding value "
            "or a real-world mapping of the source's stored values is left out."
        )
    if added := sorted(like.steps.keys() - like.template.stepped):
        yield (
            f"DICOM keeps its source's geometry, which has no {' or '.join(added)} step. "
            "Write an OME-TIFF to keep that."
        )


@contextmanager
def create(path: Path, like: Dataset, dtype: np.dtype, text: str, cores: Any) -> Iterator[Target]:
    """The blocks are gathered first, since one rescale has to hold all their values."""
    check(path, like)
    gathered = Raw(path.with_name("values.raw"), 0, like.shape, storage_type(dtype))
    gathered.path.touch()
    yield gathered
    slices = like.template.slices
    planes = mapped(gathered.path, 0, (len(slices), *slices[0].shape), gathered.dtype)
    ends = np.array([(its.min(), its.max()) for its in map(planes.__getitem__, range(len(slices)))])
    if not np.isfinite(ends).all():
        raise bad_format("DICOM cannot hold values that are NaN or infinite.", _OTHER_FORMAT)
    lowest, highest = float(ends.min()), float(ends.max())
    storage = own_storage(slices, like.is_residual) or _fitted(like, lowest, highest, dtype)
    files: dict[Path, list[tuple[int, Slice]]] = defaultdict(list)
    for index, its in enumerate(slices):
        files[its.path].append((index, its))
    series = Series(storage, text, like.is_residual, max(-lowest, highest))
    if _is_folder(path):
        path.mkdir()
    for index, parts in enumerate(files.values()):
        target = path / _name(index) if _is_folder(path) else path
        with ignored():  # On the source's own invalid values.
            _write_file(target, series, parts, planes, path.with_name("frames.raw"))
    gathered.path.unlink()


def _fitted(like: Dataset, lowest: float, highest: float, dtype: np.dtype) -> Storage:
    """With room for the padding. A value that is far from every pixel's is not in use."""
    first = like.template.slices[0]
    with ignored():
        padding = Padding.of(_checked(first, header_of), first.rescale)
    if padding and not like.is_residual:
        reach = 2 * max(-lowest, highest)
        lowest = min(lowest, max(padding.lowest, -reach))
        highest = max(highest, min(padding.lowest, reach))
    return fitted_storage(lowest, highest, dtype.kind != "f")


def _checked(its: Slice, read: Callable[[Path], Any]) -> Any:
    """What ``read`` gives of the slice's file, if that is still the same."""
    header = read(its.path) if its.path.is_file() else None
    if header is None or str(header.get("SOPInstanceUID")) != its.uid:
        raise bad_file(
            f"DICOM needs the header of {its.path}, which has gone or changed.", "Open it again."
        )
    return header


def _source_header(its: Slice) -> Any:
    """All but the pixels, without the source's encoding, preamble and sender."""
    source = _checked(its, load)  # Private elements may follow the pixels.
    del source[:0x00030000]
    source.pop("PixelData", None)
    header = copied(source, source.file_meta.TransferSyntaxUID.is_little_endian)
    header.SOPClassUID = header.get("SOPClassUID") or source.file_meta.get(
        "MediaStorageSOPClassUID"
    )
    if not header.SOPClassUID:
        raise bad_format(f"{its.path.name} does not say what kind of DICOM it is.", _OTHER_FORMAT)
    return header


def _stored(values: np.ndarray, its: Slice, series: Series, padding: Padding | None) -> np.ndarray:
    if padding is None:
        return series.storage.stored(values, its.rescale)
    source = values_of(its)
    values = padding.restored(values, source, series.is_residual)
    stored = series.storage.stored(values, its.rescale)
    return (
        stored
        if series.is_residual
        else padding.avoided(stored, source, series.storage, its.rescale)
    )


def _write_file(
    path: Path, series: Series, parts: list[tuple[int, Slice]], planes: Any, scratch: Path
) -> None:
    """One source file's slices, each with its index among the ``planes``."""
    pydicom, header = library("pydicom", "Writing DICOM"), _source_header(parts[0][1])
    frames: dict[int, list[tuple[int, Slice]]] = defaultdict(list)
    for index, its in sorted(parts, key=lambda part: part[1].frame):
        frames[its.frame].append((index, its))
    shape = (header.Rows, header.Columns, *planes.shape[3:])
    dtype = series.storage.dtype.newbyteorder("<")
    if len(frames) * prod(shape) * dtype.itemsize > _MOST_BYTES:
        raise bad_format("an uncompressed DICOM file holds at most 4 GiB.", _OTHER_FORMAT)
    paddings = {its: Padding.of(header, its.rescale) for _, its in parts}
    extremes = [name for name in _EXTREMES if name in header and dtype.itemsize <= 2]
    series.derive(header, [tiles[0][1] for tiles in frames.values()])
    header.file_meta = pydicom.dataset.FileMetaDataset()
    header.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    with open(scratch, "w+b") as pixels:
        ends = []
        for tiles in frames.values():
            frame = np.zeros(shape, dtype)
            for index, its in tiles:
                frame[its.box] = _stored(planes[index], its, series, paddings[its])
            pixels.write(frame.data)
            ends += [int(frame.min()), int(frame.max())]
        for name in extremes:
            header.add_new(name, series.storage.vr, _EXTREMES[name](ends))
        pixels.write(bytes(pixels.tell() % 2))
        pixels.seek(0)
        header.add_new("PixelData", "OB" if dtype.itemsize == 1 else "OW", pixels)
        pydicom.dcmwrite(path, header, enforce_file_format=True)
    scratch.unlink()


def note(path: Path) -> str | None:
    """Of a series' folder, or of any of its files."""
    file = path / _name(0) if path.is_dir() else path
    return note_in(header_of(file)) if file.is_file() else None


def obstacle_to_replacing(path: Path) -> str | None:
    """Why what is at the path is more than one result, and so may not be replaced."""
    if path.is_dir() != _is_folder(path):
        return "is a folder" if path.is_dir() else "is a file and not a folder"
    series = set()
    for file in sorted(path.iterdir()) if path.is_dir() else [path]:
        if file.name == ".DS_Store":  # The Finder leaves it in a folder that it has shown.
            continue
        is_ours = file == path or (file.is_file() and re.fullmatch(r"\d{5,}\.dcm", file.name))
        with suppress(Exception):  # What cannot be read is damaged, and may go.
            if is_ours and (is_ours := note_in(header := header_of(file)) is not None):
                series.add(header.SeriesInstanceUID)
        if not is_ours:
            which = "is" if file == path else f"holds {file.name}, which is"
            return f"{which} no result of {NOTE_KEY}"
    return f"holds {len(series)} series" if len(series) > 1 else None
