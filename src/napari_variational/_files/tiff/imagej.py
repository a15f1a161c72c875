"""ImageJ's properties: the calibration of space and time, and the function for values."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..colours import tables_of
from ..dataset import NOTE_KEY, Dataset
from ..lazy import looked_up, rescaled
from ..units import SYMBOLS, length_unit, with_interval, with_lengths
from .template import Template

_NO_FUNCTION = 20
# By the property cf: the value for each stored x, given the coefficients c0, c1 and so on.
_FUNCTIONS: dict[int, Callable[[np.ndarray, list[float]], np.ndarray]] = {
    **dict.fromkeys(range(4), np.polynomial.polynomial.polyval),
    4: lambda x, c: c[0] * np.exp(c[1] * x),
    5: lambda x, c: c[0] * x ** c[1],
    6: lambda x, c: c[0] * np.log(c[1] * np.maximum(x, 0.5)),
    7: lambda x, c: c[3] + (c[0] - c[3]) / (1 + (x / c[2]) ** c[1]),
}
_SPELLINGS = {"micrometer": "micron", "inch": "inch", "angstrom": "angstrom"}

LABELS, ROIS, PROPERTIES = "ImageJ's slice labels", "ImageJ's ROIs", "ImageJ's properties"
_ROI_KEYS = ("ROI", "Overlays")
# Properties that say how the image is stored or calibrated, which a result states anew.
_RESTATED = """
    ImageJ SCIFIO images channels slices frames hyperstack order axes shape rgb colormapped Info
    unit xunit yunit zunit tunit spacing finterval xorigin yorigin zorigin
    cf c0 c1 c2 c3 c4 vunit zeroclip min max Ranges LUTs Labels
"""


def described(
    dataset: Dataset, properties: Mapping[str, Any], x: float | None, y: float | None
) -> Dataset:
    """``x`` and ``y`` are the steps by the TIFF's resolution."""
    unit = properties.get("unit")
    # ImageJ leaves out a spacing of 1. This package leaves out only one that is not known.
    is_one = (
        length_unit(unit) and "Z" in dataset.axes and NOTE_KEY not in properties.get("Info", "")
    )
    sizes = {"X": x, "Y": y, "Z": properties.get("spacing", 1.0 if is_one else None)}
    steps = {a: (size, properties.get(f"{a.lower()}unit", unit)) for a, size in sizes.items()}
    # Its origin is the pixel at which a coordinate is zero.
    origin = {
        a: (-float(properties[key]) * abs(size or 1), its)
        for a, (size, its) in steps.items()
        if (key := f"{a.lower()}origin") in properties
    }
    dataset = with_lengths(dataset, steps, origin)
    dataset = with_interval(dataset, properties.get("finterval"), properties.get("tunit", "s"))
    labels = properties.get("Labels")
    return dataset.with_channels(labels[: dataset.size("C")] if isinstance(labels, list) else ())


def with_values(dataset: Dataset, properties: Mapping[str, Any]) -> Dataset:
    """With the values that ImageJ measures. As there, only 8 and 16 bits have a function."""
    array, kind = dataset.array, properties.get("cf", _NO_FUNCTION)
    unit = str(properties.get("vunit", "Gray Value"))
    unit = re.sub(r"\\u([0-9a-fA-F]{4})", lambda match: chr(int(match[1], 16)), unit)
    named = replace(dataset, value_unit=None if unit == "Gray Value" else unit)
    if kind == _NO_FUNCTION or array.dtype.name not in ("uint8", "uint16", "int16"):
        return named
    terms = [float(properties.get(f"c{power}", 0)) for power in range(5)]
    if kind == 0 and array.dtype.kind == "i":  # ImageJ adds 32768 to these as it reads them.
        return replace(named, array=rescaled(array, terms[1], terms[0] + 32768 * terms[1]))
    if kind not in _FUNCTIONS or array.dtype.kind == "i":
        return dataset.with_remarks(
            f"its ImageJ calibration function (cf={kind}) is neither applied nor kept, so the "
            "result is in stored values. Convert it to 32 bits in ImageJ to have it applied."
        )
    with np.errstate(all="ignore"):
        stored = np.arange(1 << 8 * array.dtype.itemsize, dtype=float)
        table = _FUNCTIONS[kind](stored, terms[: kind + 2] if kind < 4 else terms).astype(
            np.float32
        )
    is_signed = kind == 0 and terms[:2] == [-32768, 1]  # How ImageJ saves signed 16 bits.
    return replace(named, array=looked_up(array, table.astype(np.int16) if is_signed else table))


def _escaped(text: str) -> str:
    """As ImageJ writes text into its description, which is ASCII."""
    return re.sub(r"[^ -~]", lambda match: f"\\u{ord(match[0]):04X}", text)


def metadata(like: Dataset, text: str, axes: str, planes: int) -> dict[str, Any]:
    """The properties of a hyperstack with those axes and that many planes."""
    entries: dict[str, Any] = {"axes": axes} | ({"Info": text} if text else {})
    if like.unit:
        entries["unit"] = _SPELLINGS.get(like.unit, SYMBOLS[like.unit])
    if "Z" in like.steps:
        entries["spacing"] = like.steps["Z"]
    if "T" in like.steps:
        entries["finterval"] = like.steps["T"]
    for letter in "XYZ":
        if like.origin.get(letter):
            entries[f"{letter.lower()}origin"] = -like.origin[letter] / like.steps.get(letter, 1)
    if like.value_unit:
        entries["vunit"] = _escaped(like.value_unit)
    if like.channel_names and "C" in axes:
        entries["Labels"] = list(like.channel_names) * (planes // len(like.channel_names))
    if len(tables := tables_of(like)) > 1:
        entries["LUTs"] = [np.ascontiguousarray(table.T) for table in tables]
    return entries | ({"mode": "composite"} if "C" in axes and like.size("C") > 1 else {})


def _labels(properties: Mapping[str, Any]) -> list[str]:
    labels = properties.get("Labels", [])
    return [labels] if isinstance(labels, str) else labels


def native(properties: Mapping[str, Any], dataset: Dataset) -> Iterator[str]:
    """Names for what the properties hold beyond the calibration and the channels."""
    if set(_labels(properties)) - {"", *dataset.channel_names}:
        yield LABELS
    if any(key in properties for key in _ROI_KEYS):
        yield ROIS
    if "Plot" in properties or set(properties.get("Properties", ())) - {"UniqueName"}:
        yield PROPERTIES


def carried(template: Template, numbers: list[int] | None) -> set[str]:
    """Which of the `native` names `inherited` keeps. A ROI names its plane by number."""
    names = {PROPERTIES} | (set() if numbers is None else {LABELS})
    return names | ({ROIS} if numbers == list(range(template.plane_count)) else set())


def _display_ranges(template: Template, like: Dataset) -> dict[str, Any]:
    """They are in stored values, so they hold only if the source had no function for those."""
    properties = template.imagej
    if like.is_residual or properties.get("cf", _NO_FUNCTION) != _NO_FUNCTION:
        return {}
    entries = {key: properties[key] for key in ("min", "max") if key in properties}
    ranges = np.reshape(properties.get("Ranges", ()), (-1, 2))
    if len(ranges) <= max(template.channels) or len(template.channels) != like.size("C"):
        return entries
    own = ranges[list(template.channels)].ravel().tolist()
    if len(own) == 2:
        return {"min": own[0], "max": own[1]}
    return entries | {"Ranges": own}


def inherited(template: Template, like: Dataset, numbers: list[int] | None) -> dict[str, Any]:
    """The source's properties that are true of the result, whose planes are its ``numbers``."""
    kept, restated = carried(template, numbers), _RESTATED.split()
    entries = _display_ranges(template, like)
    for key, value in template.imagej.items():
        if key in ("Plot", "Properties") or (key in _ROI_KEYS and ROIS in kept):
            entries[key] = value
        elif key not in restated and isinstance(value, str | int | float) and key.isascii():
            entries[key] = _escaped(value) if isinstance(value, str) else value
    if numbers is not None and (labels := _labels(template.imagej)):
        entries["Labels"] = [labels[n] if n < len(labels) else "" for n in numbers]
    return entries
