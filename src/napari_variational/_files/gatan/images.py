"""The images among a DigitalMicrograph file's tags, with their calibration."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._messages import bad_file
from ..dataset import UNKNOWN, Dataset, NotAnImage, check_size, unreadable
from ..lazy import Deferred, Window
from ..raw import mapped
from ..units import length_unit, seconds_in, with_interval, with_lengths
from .tags import text, tree

_PIXELS = {
    **{1: "i2", 2: "f4", 6: "u1", 7: "i4", 9: "i1", 10: "u2"},
    **{11: "u4", 12: "f8", 14: "u1", 39: "i8", 40: "u8"},
}
_COLOUR = (8, 23)  # 32 bits, with blue in the lowest byte.
_REMEDY = "Copy it again, or save it as TIFF from DigitalMicrograph."


def _samples(packed: Deferred, window: Window) -> np.ndarray:
    return (packed[window[:-1]][..., None] >> np.array([16, 8, 0])[window[-1]]) & 255


def _axes(units: list[str], is_spectral: bool) -> str:
    """From the unit of each axis, in C's order."""
    if len(units) != 3:  # 4D-STEM has a pattern for each place of a scan.
        return "T" * (len(units) - 2) + "YX"
    if is_spectral or units[0].endswith("eV"):
        return "CYX"
    return ("Z" if length_unit(units[0]) else "T" if seconds_in(units[0]) else UNKNOWN) + "YX"


def _calibrated(path: Path, array: Any, ndim: int, image: dict[Any, Any]) -> Dataset:
    calibrations = image["ImageData"].get("Calibrations", {})
    scales = [calibrations.get("Dimension", {}).get(axis, {}) for axis in range(ndim)][::-1]
    units = [text(path, scale.get("Units")) for scale in scales]
    kind = text(path, image.get("ImageTags", {}).get("Meta Data", {}).get("Format"))
    is_spectral = kind.startswith("Spectrum")
    axes = _axes(units, is_spectral)
    dataset = Dataset(array, axes + "S" * (array.ndim - ndim))
    steps, origin = {}, {}
    for letter, scale, unit in zip(axes, scales, units, strict=True):
        step = float(str(scale.get("Scale", 1)))
        is_wavelength = is_spectral and ndim == 2 and letter == "X"
        if letter in "ZYX" and not is_wavelength and (length_unit(unit) or not unit):
            steps[letter] = (step, unit)
            if unit and step > 0:  # Its origin is the pixel at which a coordinate is zero.
                origin[letter] = (0 - float(scale.get("Origin", 0)) * step, unit)
        elif letter == "T" and ndim == 3:
            dataset = with_interval(dataset, step, unit)
        elif unit:
            dataset = dataset.with_remarks(
                f"its step of {step:g} {unit} along {letter} is not kept."
            )
    brightness = calibrations.get("Brightness", {})
    if (brightness.get("Scale", 1), brightness.get("Origin", 0)) != (1, 0):
        dataset = dataset.with_remarks(
            "its calibration of brightness is neither applied nor kept, so the result is in "
            "stored values."
        )
    return with_lengths(dataset, steps, origin)


def _dataset(path: Path, image: dict[Any, Any]) -> Dataset:
    stored, name = image["ImageData"], text(path, image.get("Name"))
    shape = [int(size) for size in stored["Dimensions"].values()][::-1]
    span, code = stored["Data"], int(stored["DataType"])
    if code not in _PIXELS and code not in _COLOUR:
        return unreadable(
            "its pixels are complex, or of an unknown type. Convert them to real numbers in "
            "DigitalMicrograph.",
            name,
        )
    dtype = np.dtype(span.byte_order + _PIXELS.get(code, "u4"))
    check_size(shape, dtype, span.length, compressed=False)
    array = mapped(path, span.offset, shape, dtype)
    if code in _COLOUR:
        array = Deferred((*shape, 3), np.dtype(np.uint8), partial(_samples, array))
    has_tags = image.get("ImageTags", {}).keys() - {"Meta Data", "GMS Version"}
    native = ("DigitalMicrograph's tags",) if has_tags else ()
    return replace(_calibrated(path, array, len(shape), image), name=name, native=native)


def read(path: Path) -> list[Dataset]:
    """Each image but the thumbnails."""
    what = path.suffix[1:].upper()
    try:
        tags = tree(path)
        thumbnails = [its["ImageIndex"] for its in tags.get("Thumbnails", {}).values()]
        datasets = [
            _dataset(path, image)
            for place, image in tags["ImageList"].items()
            if place not in thumbnails and len(image["ImageData"]["Dimensions"]) > 1
        ]
    except EOFError:
        raise bad_file(f"this Gatan {what} file is damaged or cut short.", _REMEDY) from None
    except (LookupError, RecursionError):
        raise bad_file(f"it is damaged, or is no Gatan {what} file.", _REMEDY) from None
    if not datasets:
        raise NotAnImage(f"it is a Gatan {what} file without an image, such as a single spectrum.")
    return datasets
