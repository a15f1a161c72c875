"""The calibration that instruments keep in TIFF tags of their own."""

from typing import Any

import numpy as np

from ..dataset import Dataset
from ..units import even_step, with_interval, with_lengths, with_metres


def _lsm(dataset: Dataset, tags: dict[str, Any]) -> Dataset:
    """Zeiss's confocals."""
    dataset = with_metres(
        dataset, {a: tags.get(f"VoxelSize{a}") for a in "XYZ" if a in dataset.axes}
    )
    step = even_step(tags.get("TimeStamps", ())) or tags.get("TimeIntervall")
    dataset = with_interval(dataset, step if tags.get("DimensionTime", 1) > 1 else None)
    return dataset.with_channels((tags.get("ChannelColors") or {}).get("ColorNames", ()))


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
    entry: Any = tags.get("ap_image_pixel_size") or tags.get("ap_pixel_size") or ()
    return (
        with_lengths(dataset, dict.fromkeys("XY", (entry[1], entry[2])))
        if len(entry) == 3
        else dataset
    )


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


_READERS = {
    "lsm": _lsm,
    "stk": _stk,
    "metaseries": _metaseries,
    "fei": _fei,
    "sem": _sem,
    "sis": _sis,
    "fluoview": _fluoview,
}


def described(dataset: Dataset, file: Any) -> Dataset:
    """With what the instrument's tags state, or as it is if the file has none."""
    for kind, reader in _READERS.items():
        if getattr(file, f"is_{kind}") and (tags := getattr(file, f"{kind}_metadata")):
            return reader(dataset, tags)
    return dataset
