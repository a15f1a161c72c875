"""MRC and CCP4 maps, through mrcfile. Read only."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from . import suffix_of
from .dataset import CUT_SHORT, UNKNOWN, Dataset, NotAnImage, library
from .raw import mapped
from .units import with_lengths

_HEADER_BYTES = 1024
_IMOD_STAMP, _IMOD_SIGNED = 1146047817, 1
_STACKS = (".mrcs", ".st", ".ali")  # Particles and tilt series, whose sections are no volume.


def _header(path: Path) -> Any:
    mrcfile = library("mrcfile", "Reading MRC")
    try:
        with warnings.catch_warnings(action="ignore"):  # Old files lack the format's marks.
            with mrcfile.open(path, header_only=True, permissive=True) as file:
                header = file.header
            mrcfile.utils.data_dtype_from_header(header)
    except (ValueError, AttributeError):
        header = None
    if header is not None and min(header.nx, header.ny, header.nz) > 0:
        return header
    if ".mrc" in suffix_of(path):
        raise ValueError(f"its header is not an MRC's, or its pixel mode is unknown. {CUT_SHORT}")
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
    starts = dict(zip(letters, (header.nzstart, header.nystart, header.nxstart), strict=True))
    has_origin = any(header.origin.item())
    origin = {
        a: (header.origin[a.lower()] if has_origin else int(starts[a]) * step, "Å")
        for a, step in steps.items()
    }
    if any(angle not in (0, 90) for angle in header.cellb.item()):
        dataset = dataset.remarking("its cell's angles are not right ones, and are not kept.")
    return [with_lengths(dataset, {a: (step, "Å") for a, step in steps.items()}, origin)]
