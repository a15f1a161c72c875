"""The calibration that instruments keep in TIFF tags of their own."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..colours import with_colours
from ..dataset import UNKNOWN, Dataset
from ..optics import CONFOCAL, for_channels, immersion_in, quantity
from ..units import even_step, length_unit, seconds_in, with_interval, with_lengths, with_metres


def _lsm(dataset: Dataset, tags: dict[str, Any]) -> Dataset:
    """Zeiss's confocals."""
    dataset = with_metres(
        dataset, {a: tags.get(f"VoxelSize{a}") for a in "XYZ" if a in dataset.axes}
    )
    step = even_step(tags.get("TimeStamps", ())) or tags.get("TimeIntervall")
    dataset = with_interval(dataset, step if tags.get("DimensionTime", 1) > 1 else None)
    if name := (tags.get("ScanInformation") or {}).get("Objective", "").strip():
        numbers = re.search(r"([\d.]+)x/\s*([\d.]+)", name)  # As in Plan-Apochromat 63x/1.40 Oil.
        lens = {
            "objective": name,
            "magnification": numbers and quantity(numbers[1]),
            "na": numbers and quantity(numbers[2]),
            "immersion": immersion_in(name),
            "mode": CONFOCAL,
        }
        dataset = replace(dataset, optics=for_channels(dataset.size("C"), lens))
    channels = tags.get("ChannelColors") or {}
    dataset = with_colours(dataset, channels.get("Colors", ()))
    return dataset.with_channels(channels.get("ColorNames", ()))


def _stk(dataset: Dataset, tags: dict[str, Any]) -> Dataset:
    """MetaMorph's stacks."""
    if "T" in dataset.axes:
        dataset = with_interval(dataset, even_step(tags["TimeCreated"]), "ms")
    if not tags.get("SpatialCalibration", True):
        return dataset
    sizes = {a: tags.get(f"{a}Calibration") for a in "XY"}
    if "Z" in dataset.axes and all(sizes.values()):
        sizes["Z"] = np.median(tags["ZDistance"])
    return with_lengths(dataset, {a: (n, tags.get("CalibrationUnits")) for a, n in sizes.items()})


def _metaseries(dataset: Dataset, tags: dict[str, Any]) -> Dataset:
    """MetaMorph's and MetaXpress's planes."""
    plane = tags.get("PlaneInfo", {})
    unit = plane.get("spatial-calibration-units")
    steps = {a: (plane.get(f"spatial-calibration-{a.lower()}"), unit) for a in "XY"}
    return with_lengths(dataset, steps) if plane.get("spatial-calibration-state") else dataset


def _fei(dataset: Dataset, tags: dict[str, Any]) -> Dataset:
    """FEI's and Thermo Fisher's scanning electron microscopes."""
    scan = tags.get("Scan") or tags.get("EScan") or tags.get("IScan") or {}
    return with_metres(dataset, {"X": scan.get("PixelWidth"), "Y": scan.get("PixelHeight")})


def _sem(dataset: Dataset, tags: dict[str, Any]) -> Dataset:
    """Zeiss's scanning electron microscopes, whose entries are a title, a number and a unit."""
    # The last is that of an image 1024 pixels wide, whatever this one's width.
    for key, pixels in (("image_pixel_size", 1), ("width", dataset.size("X")), ("pixel_size", 1)):
        if len(entry := tags.get(f"ap_{key}", ())) == 3:
            return with_lengths(dataset, dict.fromkeys("XY", (entry[1] / pixels, entry[2])))
    return dataset


def _sis(dataset: Dataset, tags: dict[str, Any]) -> Dataset:
    """Olympus's cameras."""
    return with_metres(dataset, {a: tags.get(f"pixelsize{a.lower()}") for a in "XY"})


def _fluoview(dataset: Dataset, tags: dict[str, Any]) -> Dataset:
    """Olympus's confocals, whose axes are a name, a size, an origin, a step and a unit."""
    steps = {name.upper(): (step, unit) for name, _, _, step, unit in tags.get("Dimensions", ())}
    dataset = with_lengths(
        dataset, {a: steps[a] for a in "XYZ" if a in steps and a in dataset.axes}
    )
    return with_interval(dataset, *steps.get("T", (None,)))


def _gatan(dataset: Dataset, page: Any) -> Dataset:
    """DigitalMicrograph's exports, with a unit, an origin and a step for each of three axes."""
    stated = {
        a: [page.tags.valueof(code + n) for code in (65003, 65006, 65009)]
        for n, a in enumerate("XYZ")
    }
    unit, _, step = stated["Z"]
    letter = "Z" if length_unit(unit) else "T" if seconds_in(unit) else UNKNOWN
    if dataset.axes == UNKNOWN + "YX":
        dataset = replace(dataset, axes=letter + "YX")
    if letter == "T":
        dataset = with_interval(dataset, step, unit)
    elif letter == UNKNOWN and unit:
        dataset = dataset.with_remarks(f"its step of {step} {unit} between planes is not kept.")
    own = {a: its for a, its in stated.items() if a in dataset.axes}
    return with_lengths(
        dataset,
        {a: (step, unit) for a, (unit, _, step) in own.items()},
        {a: (at, unit) for a, (unit, at, _) in own.items()},
    )


def _jeol(dataset: Dataset, page: Any) -> Dataset:
    """JEOL's transmission microscopes, whose resolution is that of the magnified image."""
    try:
        report = ElementTree.fromstring(page.description)
    except ElementTree.ParseError:
        report = ElementTree.Element("TemReporter")
    mode, magnification = (
        report.findtext(f".//ImageFormingSystem/{name}", "")
        for name in ("ModeString", "SelectorValue")
    )
    metres = {2: 0.0254, 3: 0.01}.get(page.resolutionunit)
    is_image = report.findtext(".//Eos/EosMode") == "eosTEM" and "MAG" in mode.upper()
    if not (is_image and metres and re.fullmatch(r"[1-9][\d.]*", magnification)):
        return dataset.with_remarks("its scale is not kept, since it is no magnified TEM image.")
    nanometres = 1e9 * metres / float(magnification)
    counts = zip("XY", page.resolution, strict=True)
    return with_lengths(dataset, {a: (nanometres / count, "nm") for a, count in counts if count})


def _streak(dataset: Dataset, page: Any) -> Dataset:
    """Hamamatsu's streak cameras, whose axes are wavelength and time, in uneven steps."""
    units = re.findall(r'Scaling([XY])Unit="?(?!No unit)([^",\s]+)', page.description)
    if not units:
        return dataset
    scales = " and ".join(f"{letter} in {unit}" for letter, unit in units)
    return dataset.with_remarks(
        f"its streak camera's scaling, {scales}, is not kept. The result has the same rows and "
        "columns, so take the scaling from the source."
    )


def _page_reader(page: Any) -> Callable[[Dataset, Any], Dataset] | None:
    """For the instruments whose tags tifffile does not gather."""
    if isinstance(page.tags.valueof(65009), float) and 65003 in page.tags:
        return _gatan
    if str(page.tags.valueof("Make")).startswith("JEOL") and "<TemReporter" in page.description:
        return _jeol
    return _streak if page.software.startswith("HPD-TA") else None


_READERS = {
    "lsm": _lsm,
    "stk": _stk,
    "metaseries": _metaseries,
    "fei": _fei,
    "sem": _sem,
    "sis": _sis,
    "fluoview": _fluoview,
}


def is_instrument(file: Any) -> bool:
    """Whether a microscope's software wrote the file."""
    return any(getattr(file, f"is_{kind}") for kind in _READERS) or bool(
        _page_reader(file.pages.first)
    )


def described(dataset: Dataset, file: Any) -> Dataset:
    """With what the instrument's tags state, or as it is if the file has none."""
    for kind, reader in _READERS.items():
        if getattr(file, f"is_{kind}") and (tags := getattr(file, f"{kind}_metadata")):
            return reader(dataset, tags)
    page_reader = _page_reader(file.pages.first)
    return page_reader(dataset, file.pages.first) if page_reader else dataset
