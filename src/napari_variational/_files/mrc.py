"""MRC and CCP4 maps, through mrcfile."""

import gzip
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from .._messages import Message, Setting, bad_file, bad_format
from .._notices import ignored
from . import suffix_of
from .dataset import CUT_SHORT, NOTE_KEY, UNKNOWN, Dataset, NotAnImage, library
from .lazy import Window
from .losses import of_colours, of_orientation, of_polarity, of_start_time
from .raw import mapped
from .targets import Arrangement, Raw, Target
from .units import METRES, with_lengths

_HEADER_BYTES = 1024
_IMOD_STAMP, _IMOD_SIGNED = 1146047817, 1
_STACKS = (".mrcs", ".st", ".ali")  # Particles and tilt series, whose sections are no volume.
_VOLUME, _VOLUMES = 1, 401  # Space groups. That of images is 0.
_MARK = f"{NOTE_KEY}:".encode()  # Starts the note, at the end of the extended header.
_VALUES_AT_ONCE = 1 << 20
_LARGEST = float(np.finfo(np.float32).max)
_LABELS, _EXTENDED, _SYMMETRY = "the MRC labels", "the MRC extended header", "the space group"
_WRITERS = (b"Created by mrcfile.py", NOTE_KEY.encode())  # Labels that say nothing else.


@dataclass(frozen=True)
class _Template:
    """A source's headers, which hold its cell, its symmetry and its tilt angles."""

    header: Any
    extended: bytes
    shape: tuple[int, ...]
    layout: tuple[Any, ...] | None
    """The `_layout` that they describe, or None if the cell is invalid."""


def _layout(dataset: Dataset) -> tuple[Any, ...]:
    """The shape, and the steps and origin without the last digits, which a viewer changes."""
    lengths = (dataset.steps, dataset.origin)
    rounded = ({a: f"{n:.6g}" for a, n in its.items() if n} for its in lengths)
    return dataset.axes[-2:], dataset.shape, dataset.unit, *rounded


def _header(path: Path) -> Any:
    mrcfile = library("mrcfile", "Reading MRC")
    try:
        with ignored():  # Old files lack the format's marks.
            with mrcfile.open(path.absolute(), header_only=True, permissive=True) as file:
                header = file.header
            mrcfile.utils.data_dtype_from_header(header)
    except (ValueError, AttributeError):
        header = None
    if header is not None and min(header.nx, header.ny, header.nz) > 0:
        return header
    if ".mrc" in suffix_of(path):
        raise bad_file("its header is not an MRC's, or its pixel mode is unknown.", CUT_SHORT)
    raise NotAnImage("it is not an MRC file.")  # Other programs use these endings too.


def members(path: Path) -> list[Path]:
    _header(path)
    return [path]


def read(path: Path) -> list[Dataset]:
    header, utils = _header(path), library("mrcfile.utils", "Reading MRC", "mrcfile")
    shape, dtype = utils.data_shape_from_header(header), utils.data_dtype_from_header(header)
    stamp, flags = np.frombuffer(header.tobytes(), header.nx.dtype, 2, 152)
    if dtype == np.int8 and stamp == _IMOD_STAMP and not flags & _IMOD_SIGNED:
        dtype = np.dtype(np.uint8)
    numbers = [int(header[key]) for key in ("maps", "mapr", "mapc")]
    letters = "".join("XYZ"[n - 1] for n in numbers) if sorted(numbers) == [1, 2, 3] else "ZYX"
    axes = ("T" + letters)[-len(shape) :]
    if len(shape) == 3 and (suffix_of(path) in _STACKS or (header.ispg == 0 and header.mz == 1)):
        axes = "T" + axes[1:]
    elif (
        len(shape) == 3 and header.ispg == 0
    ):  # A stack by the standard, but tomograms have it too.
        axes = UNKNOWN + axes[1:]
    dataset = Dataset(mapped(path, _HEADER_BYTES + int(header.nsymbt), shape, dtype), axes)
    steps = {
        a: float(str(header.cella[a.lower()])) / int(count)
        for a in axes.replace(UNKNOWN, letters[0]).replace("T", "")
        if (count := header[f"m{a.lower()}"]) > 0
    }
    if negative := [letter for letter, step in steps.items() if step < 0]:
        steps = {}
        cause = (
            f"its cell has a negative length along {' and '.join(negative)}, so it is taken to "
            "have no pixel size."
        )
        remedy = ("To give one, ", Setting("spacing"), ".")
        dataset = dataset.with_remarks(Message(cause, remedy, kind="file"))
    starts = dict(zip(letters, (header.nzstart, header.nystart, header.nxstart), strict=True))
    has_origin = any(header.origin.item())
    origin = {
        a: (header.origin[a.lower()] if has_origin else int(starts[a]) * step, "Å")
        for a, step in steps.items()
    }
    if any(angle not in (0, 90) for angle in header.cellb.item()):
        dataset = dataset.with_remarks(
            "its cell's angles are not right ones, and only MRC keeps them."
        )
    dataset = with_lengths(dataset, {a: (step, "Å") for a, step in steps.items()}, origin)
    extended = _extended(path, header).partition(_MARK)[0]
    template = _Template(header, extended, shape, None if negative else _layout(dataset))
    native = tuple(_native(header, extended))
    return [replace(dataset, template=template, native=native, rows_run_up=True)]


def _native(header: Any, extended: bytes) -> Iterator[str]:
    labels = header.label[: max(int(header.nlabl), 0)]
    if any(label.strip() and not label.startswith(_WRITERS) for label in labels):
        yield _LABELS
    if extended.strip(b"\0 "):
        yield _EXTENDED
    if header.ispg not in (0, _VOLUME, _VOLUMES):
        yield _SYMMETRY


def _extended(path: Path, header: Any) -> bytes:
    count = int(header.nsymbt)
    if count <= 0:
        return b""
    with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
        return file.read(_HEADER_BYTES + count)[_HEADER_BYTES:]


def note(path: Path) -> str | None:
    return _extended(path, _header(path)).partition(_MARK)[2].decode().rstrip() or None


def _stored(dtype: np.dtype) -> np.dtype:
    """MRC has no bytes without a sign, and no type of more than 32 bits."""
    if dtype.kind in "biu" and dtype.itemsize <= 2:
        return np.dtype("<i2" if dtype.kind == "i" else "<u2")
    return np.dtype("<f4")


def _template(like: Dataset) -> _Template | None:
    is_fit = isinstance(like.template, _Template) and like.template.layout == _layout(like)
    return like.template if is_fit else None


def _has_its_sections(like: Dataset) -> bool:
    """Whether an MRC source's sections are written in their order, whatever their steps now are."""
    is_ordered = like.axes in ("YX", "ZYX", "TYX", "TZYX")
    return isinstance(like.template, _Template) and like.template.shape == like.shape and is_ordered


def carried(path: Path, like: Dataset, dtype: np.dtype) -> set[str]:
    if _template(like):
        return {"native"}
    if _has_its_sections(like):
        return {_LABELS, _EXTENDED}
    return {_LABELS} if isinstance(like.template, _Template) else set()


def check(path: Path, like: Dataset) -> None:
    if _template(like):
        return
    if like.size("C") * like.size("S") > 1 or len(set(like.axes)) < len(like.axes):
        raise bad_format(
            f"{path.name}: MRC has no room for the axes {like.axes}, but only for TZYX.",
            "Write a TIFF or NRRD instead.",
        )


def losses(path: Path, like: Dataset, dtype: np.dtype) -> Iterator[str]:
    yield from of_polarity(like, "MRC")
    yield from of_orientation(like, "MRC")
    yield from of_colours(like, "MRC")
    yield from of_start_time(like, "MRC")
    if not np.can_cast(dtype, _stored(dtype)):
        yield f"MRC has no {dtype.name}, so the values are rounded to float32. NRRD keeps them."
    if "T" in like.steps and like.size("T") > 1:
        yield "MRC has no room for the time step. Write a TIFF or NRRD to keep it."
    if like.unit is None and (like.steps.keys() | like.origin.keys()) - {"T"}:
        yield "MRC's lengths are in Å, so those without a unit are not kept. A TIFF keeps them."


def _describe(header: Any, like: Dataset, shape: tuple[int, ...]) -> None:
    """Fill in a new header, for an array of TZYX."""
    times, depth, header.ny, header.nx = shape
    header.nz, header.mx, header.my, header.mz = times * depth, header.nx, header.ny, depth
    header.ispg = 0 if depth == 1 else _VOLUME if times == 1 else _VOLUMES
    scale = METRES[like.unit] / METRES["angstrom"] if like.unit else 0  # 0 is for "not known".
    header.cella = tuple(like.steps.get(a, 0) * scale * like.size(a) for a in "XYZ")
    header.origin = tuple(like.origin.get(a, 0) * scale for a in "XYZ")


def _statistics(values: Any) -> tuple[float, float, float, float]:
    """The least, the greatest, the mean and the deviation, from which viewers set contrast."""
    parts = []
    for start in range(0, values.size, _VALUES_AT_ONCE):
        part = values[start : start + _VALUES_AT_ONCE].astype(float)
        if (part := part[np.isfinite(part)]).size:
            parts.append((part.size, part.min(), part.max(), part.mean(), part.var()))
    if not parts:
        return 0, -1, -2, -1  # The standard's marks for "not determined".
    counts, lows, highs, means, variances = np.transpose(parts)
    mean = np.average(means, weights=counts)
    variance = np.average(variances + (means - mean) ** 2, weights=counts)
    return lows.min(), highs.max(), mean, np.sqrt(variance)


def _new_header(path: Path, like: Dataset, shape: tuple[int, ...]) -> tuple[Any, bytes]:
    """The headers for a grid that no source's describe, with what is still true of a source's."""
    with library("mrcfile", "Writing MRC").new(path.absolute()) as file:
        header = file.header.copy()
    header.label[0] = NOTE_KEY  # In place of the time of day, so that a rerun gives equal bytes.
    extended = b""
    if isinstance(source := like.template, _Template):
        header = header.astype(source.header.dtype)  # The extended header's byte order.
        header.label, header.nlabl = source.header.label, source.header.nlabl
        if _has_its_sections(like):  # The spare fields say how the extended header is laid out.
            for field in ("extra1", "exttyp", "extra2"):
                header[field] = source.header[field]
            extended = source.extended
    _describe(header, like, shape)
    return header, extended


@dataclass(frozen=True)
class _Bounded:
    """A target that refuses what float32 would turn into infinity."""

    target: Target

    def __setitem__(self, window: Window, block: np.ndarray) -> None:
        is_wide = block.dtype.kind == "f" and block.itemsize > 4
        if is_wide and (np.isfinite(block) & (np.abs(block) > _LARGEST)).any():
            raise bad_format(
                f"MRC cannot hold values beyond {_LARGEST:.2g}.", "Write NRRD or TIFF instead."
            )
        self.target[window] = block


@contextmanager
def create(path: Path, like: Dataset, dtype: np.dtype, text: str, cores: Any) -> Iterator[Target]:
    """An MRC source lends its headers, so that the result lies exactly on it."""
    check(path, like)
    mrcfile, arrangement = library("mrcfile", "Writing MRC"), None
    if template := _template(like):
        header, extended = template.header.copy(), template.extended
        header.map = mrcfile.constants.MAP_ID
        if like.axes[0] == "T" and len(like.axes) == 3:  # Its ending may be all that says so.
            header.ispg, header.cella.z, header.mz = 0, header.cella.z / max(header.mz, 1), 1
    else:
        arrangement = Arrangement.of(like, "CTZYX", "MRC")
        header, extended = _new_header(path, like, arrangement.shape[1:])
    # The extended header's numbers stay as they are, and so then must the byte order.
    stored = _stored(dtype).newbyteorder(header.mode.dtype.str[0])
    header.machst = mrcfile.utils.machine_stamp_from_byte_order(stored.str[0])
    if text and not extended:
        header.exttyp = b"MRCO"
    extended += _MARK + text.encode() if text else b""
    extended += b" " * (-len(extended) % 80)  # CCP4 reads it in lines.
    header.mode, header.nsymbt = mrcfile.utils.mode_from_dtype(stored), len(extended)
    path.write_bytes(header.tobytes() + extended)
    offset = _HEADER_BYTES + len(extended)
    raw = Raw(path, offset, arrangement.shape if arrangement else like.shape, stored)
    yield _Bounded(arrangement.over(raw) if arrangement else raw)
    values = mapped(path, offset, [prod(like.shape)], stored)
    header.dmin, header.dmax, header.dmean, header.rms = _statistics(values)
    with open(path, "r+b") as file:
        file.write(header.tobytes())
