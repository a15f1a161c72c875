"""Leica LIF, through liffile. Read only."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .colours import WHITE, ramp, with_tables
from .dataset import CUT_SHORT, Dataset, NotAnImage, check_size, library, unreadable
from .handles import opened
from .lazy import from_planes
from .optics import CONFOCAL, WIDE_FIELD, Optics, for_channels, immersion_in, nanometres, quantity
from .units import with_interval, with_metres

_WAVELENGTHS = ("λ", "Λ")
_COLOURS = {
    **{"red": (255, 0, 0), "green": (0, 255, 0), "blue": (0, 0, 255), "gray": WHITE, "": WHITE},
    **{"cyan": (0, 255, 255), "magenta": (255, 0, 255), "yellow": (255, 255, 0), "grey": WHITE},
}


def _open(path: Path) -> Any:
    return library("liffile", "Reading LIF").LifFile(path)


def _frame(path: Path, number: int, names: tuple[str, ...], index: tuple[int, ...]) -> np.ndarray:
    with opened(_open, path) as file:
        return file.images[number].frame(**dict(zip(names, index, strict=True)))


def _axes(names: tuple[str, ...]) -> str:
    """A spectrum stands as the channels if there are none. Other loops are separate images."""
    channel = next((name for name in ("C", *_WAVELENGTHS) if name in names), None)
    return "".join("C" if n == channel else n if n in ("Z", "Y", "X", "S") else "T" for n in names)


def _channels(image: Any) -> list[Any]:
    channels = image.xml_element.findall("Data/Image/ImageDescription/Channels/ChannelDescription")
    return sorted(channels, key=lambda channel: int(channel.get("BytesInc", 0)))


def _dyes(image: Any) -> list[str | None]:
    return [its.findtext("ChannelProperty[Key='DyeName']/Value") for its in _channels(image)]


def _coloured(dataset: Dataset, image: Any) -> Dataset:
    """The file only names its tables, so only those of one plain colour are known."""
    tables, unknown = [], {}
    for channel in _channels(image):
        name = channel.get("LUTName", "")
        table = ramp(_COLOURS.get(name.lower(), WHITE))
        tables.append(table[::-1] if channel.get("IsLUTInverted") == "1" else table)
        if name.lower() not in _COLOURS:
            unknown[name] = f"its colour table {name!r} is unknown, and grey takes its place."
    return with_tables(dataset, tables).with_remarks(*unknown.values())


def _detected(scan: Any, main: Any) -> list[dict[str, Any]]:
    """The optics of each active detector in one scan of a confocal.

    The emission is the middle of the detector's band. The excitation is the longest of the laser
    lines that are on and lie below that. A detector of transmitted light has no band.
    """
    bands = {its.get("Channel"): its for holder in (main, scan) for its in holder.iter("MultiBand")}
    lines = [
        nanometres(line.get("LaserLine"))
        for line in scan.iter("LaserLineSetting")
        if quantity(line.get("IntensityDev"))
    ]
    found: list[dict[str, Any]] = []
    for detector in scan.iterfind("DetectorList/Detector[@IsActive='1']"):
        band = bands.get(detector.get("Channel"), {})
        low, high = (nanometres(band.get(edge)) for edge in ("LeftWorld", "RightWorld"))
        if not (low and high):
            found.append({})
            continue
        found.append(
            {
                "excitation": max((line for line in lines if line and line < low), default=None),
                "emission": quantity((low + high) / 2),
                "pinhole": quantity(scan.get("Pinhole") or main.get("Pinhole"), 1e6),
                "airy_units": quantity(scan.get("PinholeAiry") or main.get("PinholeAiry")),
            }
        )
    return found


def _optics(hardware: Any, count: int) -> tuple[Optics, ...]:
    """From the settings of LAS X, for a confocal or a camera."""
    if (main := hardware.find("ATLConfocalSettingDefinition")) is not None:
        scans = hardware.findall(".//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
        channels = [its for scan in scans or [main] for its in _detected(scan, main)]
        mode = "STED" if main.get("IsSTEDActive") == "1" else CONFOCAL
    elif (main := hardware.find("ATLCameraSettingDefinition")) is not None:
        filters = main.iter("WideFieldChannelInfo")
        channels = [{"emission": nanometres(its.get("EmissionWavelength"))} for its in filters]
        mode = WIDE_FIELD
    else:
        return ()
    shared = {
        "objective": " ".join(main.get("ObjectiveName", "").split()),
        "magnification": quantity(main.get("Magnification")),
        "na": quantity(main.get("NumericalAperture")),
        "immersion": immersion_in(main.get("Immersion")),
        "index": quantity(main.get("RefractionIndex")),
        "mode": mode,
    }
    return for_channels(count, shared, channels)


def _with_settings(dataset: Dataset, image: Any) -> Dataset:
    for hardware in image.xml_element.iterfind("Data/Image/Attachment"):
        if hardware.get("Name", "").startswith("HardwareSetting"):
            optics = _optics(hardware, dataset.size("C"))
            return replace(dataset, optics=optics, native=("Leica's acquisition settings",))
    return dataset


def _datasets(path: Path, number: int, image: Any) -> list[Dataset]:
    if image.is_flim:
        return [unreadable("it is raw FLIM data. Export its intensities from LAS X.", image.name)]
    names, block = image.dims, image.memory_block
    check_size(image.shape, image.dtype, None)
    if block.size < image.nbytes or block.offset + block.size > path.stat().st_size:
        return [unreadable(f"some of its pixels are not in the file. {CUT_SHORT}", image.name)]
    lead = names[: len(names) - len(image.frames.frame_dims)]
    array = from_planes(image.shape, image.dtype, len(lead), partial(_frame, path, number, lead))
    coords = {a: values for a, values in image.coords.items() if a in ("T", "Z", "Y", "X")}
    steps = {a: (values[-1] - values[0]) / (len(values) - 1) for a, values in coords.items()}
    dataset = with_interval(Dataset(array, _axes(names), name=image.name), steps.pop("T", None))
    if "C" in names:
        dataset = dataset.with_channels(_dyes(image))
    elif spectrum := next(
        (image.coords[n] for n in _WAVELENGTHS if n in image.coords), np.empty(0)
    ).tolist():
        dataset = dataset.with_channels([f"{metres * 1e9:g} nm" for metres in spectrum])
    dataset = _with_settings(_coloured(dataset, image), image)
    # Planes keep their order, so along an axis that was scanned backwards no origin is true.
    corner = {a: coords[a][0] for a, step in steps.items() if step > 0}
    tiles = dataset.scenes([names.index("M")] if "M" in names else [])
    return [
        with_metres(
            replace(tile, name=f"{image.name}, tile {i + 1}") if len(tiles) > 1 else tile,
            steps,
            _moved(corner, image.tilescan, i) if len(tiles) > 1 else corner,
        )
        for i, tile in enumerate(tiles)
    ]


def _moved(corner: dict[str, float], scan: Any, tile: int) -> dict[str, float]:
    """A tile's corner, where the stage's axes are the image's."""
    if scan is None or tile >= len(scan) or scan.flip_x or scan.flip_y or scan.swap_xy:
        return {}
    return corner | {
        a: corner[a] + scan.tiles[f"pos_{a.lower()}"][tile] for a in "YX" if a in corner
    }


def read(path: Path) -> list[Dataset]:
    """Each image of the project, and each tile of a tile scan."""
    with opened(_open, path) as file:
        datasets = [
            d for number, image in enumerate(file.images) for d in _datasets(path, number, image)
        ]
    if not datasets:
        raise NotAnImage("it is a Leica project without an image.")
    return datasets
