"""DeltaVision and Priism, whose header is read through mrc. Read only."""

import struct
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from .._messages import bad_file
from .dataset import CUT_SHORT, Dataset, library
from .lazy import indexed
from .optics import Optics, for_channels, immersion_in, nanometres, quantity
from .raw import mapped
from .units import even_step, with_interval, with_lengths

_HEADER_BYTES = 1024
_TILT_SERIES = (1, 2, 5)
_WITH_PANELS, _PANELS_AT = 100, 880  # The newer image type, and where it counts its positions.
# By the header's sequence: the order of the sections, from the slowest axis. P is the position.
_ORDERS = "PCTZ PTZC PTCZ TCPZ TPCZ TPZC ZTPC ZTCP ZCTP TCZP TZCP TZPC ZPTC ZPCT ZCPT"
# Places among the floats that the extended header has for each section.
_TIME, _STAGE, _EXCITATION = 1, slice(2, 4), 10
_FLOATS = 11


def _records(file: Any, byte_order: str) -> np.ndarray:
    """(sections, `_FLOATS`), with zeros for what is not stated. Integers precede the floats."""
    header = file.hdr
    records, width = np.zeros((header.n_sections, _FLOATS)), header.n_ints + header.n_floats
    if header.n_floats > 0 and header.ext_hdr_len >= 4 * width * header.n_sections:
        numbers = np.frombuffer(file.ext_hdr.buffer, byte_order + "f4", width * header.n_sections)
        floats = numbers.reshape(-1, width)[:, header.n_ints :][:, :_FLOATS]
        records[:, : floats.shape[1]] = floats
    return records


def _sizes(header: Any, panels: int) -> dict[str, int]:
    """How many sections there are along each axis, from the slowest."""
    sizes = {"T": max(header.nt, 1), "C": max(header.nc, 1), "P": panels}
    sizes["Z"], rest = divmod(header.n_sections, prod(sizes.values()))
    if rest or sizes["Z"] < 1:
        places = f" at {panels} positions" if panels > 1 else ""
        raise bad_file(
            f"its {header.n_sections} sections do not make {sizes['T']} time points of "
            f"{sizes['C']} channels{places}.",
            CUT_SHORT,
        )
    orders = dict(enumerate(_ORDERS.split()))
    return {letter: sizes[letter] for letter in orders.get(header.img_seq, orders[0])}


def _along(records: np.ndarray, sizes: dict[str, int], letter: str) -> np.ndarray:
    """The records along one axis, at the first index of the others."""
    grid = records.reshape(*sizes.values(), -1)
    return grid[tuple(slice(None) if its == letter else 0 for its in sizes)]


def _positions(stage: np.ndarray, reach: float) -> int | None:
    """How many places the stage visits in turn, or None if it moves in some other way.

    ``stage`` is (stacks, 2). A step within ``reach`` is drift, and no move to another place.
    """
    is_move = np.abs(np.diff(stage, axis=0)).max(axis=1) > reach
    if not is_move.any():
        return 1
    if not is_move.all():
        return None
    returns = np.abs(stage[1:] - stage[0]).max(axis=1) <= reach
    count = int(returns.argmax()) + 1 if returns.any() else len(stage)
    repeats = (np.abs(stage[count:] - stage[:-count]) <= reach).all()
    return count if repeats and len(stage) % count == 0 else None


def _with_positions(sizes: dict[str, int], count: int) -> dict[str, int]:
    """The older layout counts each position's stack as a time point."""
    split = sizes | {"T": sizes["T"] // count, "P": count}
    order = "".join(sizes).replace("P", "").replace("T", "TP")
    return {letter: split[letter] for letter in order}


def _optics(header: Any, waves: list[int], records: np.ndarray) -> tuple[Optics, ...]:
    """The header has only a number for the objective, which the library has a table of."""
    lens = library("mrc.lenses", "Reading DeltaVision", "mrc").D.get(header.lens_num, {})
    shared = {
        "objective": lens.get("name"),
        "magnification": quantity(lens.get("magnification")),
        "na": quantity(lens.get("lensNA")),
        "immersion": immersion_in(lens.get("immersion")),
    }
    channels = [
        {"excitation": nanometres(record[_EXCITATION]), "emission": nanometres(wave)}
        for wave, record in zip(waves, records, strict=True)
    ]
    return for_channels(len(waves), shared, channels)


def _decimal(number: float) -> float:
    return float(str(np.float32(number)))


def _described(array: Any, axes: str, header: Any, stage: np.ndarray | None) -> Dataset:
    """``stage`` is the X and Y of one position among several."""
    if header.img_type in _TILT_SERIES:
        axes = axes.replace("Z", "T")
    x, y = (header.x0, header.y0) if stage is None else stage
    steps = {"X": header.dx, "Y": header.dy, "Z": header.dz}
    return with_lengths(
        Dataset(array, axes, rows_run_up=True),
        *(
            {a: (_decimal(number), "µm") for a, number in its.items() if a in axes}
            for its in (steps, {"X": x, "Y": y, "Z": header.z0})
        ),
    )


def _open(path: Path) -> Any:
    opener = library("mrc", "Reading DeltaVision").DVFile
    try:
        file = opener(path)
    except (ValueError, KeyError, OverflowError, struct.error):
        raise bad_file(
            "its header is not a DeltaVision's, or claims more than it holds.", CUT_SHORT
        ) from None
    file.close()
    return file


def _layout(path: Path, file: Any) -> tuple[dict[str, int], np.ndarray, list[str]]:
    """The `_sizes` with the positions told apart, the `_records`, and remarks."""
    header, start = file.hdr, np.fromfile(path, np.uint8, _HEADER_BYTES).tobytes()
    byte_order = "<" if start[96:98] == b"\xa0\xc0" else ">"
    (panels,) = struct.unpack_from(byte_order + "i", start, _PANELS_AT)
    # Other programs keep the newer type and write a title over the count.
    has_panels = header.img_type == _WITH_PANELS and 0 < panels <= header.n_sections
    sizes, records = _sizes(header, panels if has_panels else 1), _records(file, byte_order)
    if has_panels or header.img_type in _TILT_SERIES:
        return sizes, records, []
    # Tiles overlap by less than three quarters, and a stage returns to within a micrometre.
    reach = max(min(header.width * header.dx, header.height * header.dy) / 4, 1)
    if count := _positions(_along(records, sizes, "T")[:, _STAGE], reach):
        return _with_positions(sizes, count), records, []
    remark = (
        "its stage moves between time points, but not through the same positions in turn, so it "
        "is read as one time-lapse. Do not denoise it across T."
    )
    return sizes, records, [remark]


def read(path: Path) -> list[Dataset]:
    """An image for each position of the stage."""
    file = _open(path)
    header = file.hdr
    sizes, records, remarks = _layout(path, file)
    shape = [*sizes.values(), header.height, header.width]
    array = mapped(path, _HEADER_BYTES + header.ext_hdr_len, shape, file.dtype)
    axes = "".join(letter for letter, size in sizes.items() if size > 1 and letter != "P") + "YX"
    waves = [getattr(header, f"wave{n + 1}", 0) for n in range(sizes["C"])]
    optics = _optics(header, waves, _along(records, sizes, "C"))
    interval = even_step(_along(records, sizes, "T")[:, _TIME])
    native = ("each section's time, stage position and exposure",) if records.any() else ()
    datasets = []
    for position, record in enumerate(_along(records, sizes, "P")):
        fixed = {n: position if a == "P" else 0 for n, a in enumerate(sizes) if a not in axes}
        stage = record[_STAGE] if sizes["P"] > 1 else None
        dataset = with_interval(_described(indexed(array, fixed), axes, header, stage), interval)
        dataset = replace(dataset, optics=optics, native=native).with_remarks(*remarks)
        datasets.append(dataset.with_channels([f"{n} nm" if n > 0 else None for n in waves]))
    return datasets
