"""Nikon ND2, through nd2. Read only."""

from dataclasses import replace
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from .._messages import bad_file
from .colours import with_colours
from .dataset import CUT_SHORT, UNKNOWN, Dataset, check_size, library
from .handles import opened
from .lazy import from_planes
from .optics import CONFOCAL, WIDE_FIELD, for_channels, immersion_in, nanometres, quantity
from .units import even_step, with_interval, with_lengths

_STAMPS = 50  # The most time points whose stamps are read, since each is a seek.
# OME's mode for each of Nikon's flags. A channel has several, and the first that is here counts.
_MODES = {
    "multiphoton": "MultiPhotonMicroscopy",
    "laserScanConfocal": CONFOCAL,
    **dict.fromkeys(("spinningDiskConfocal", "sora"), "SpinningDiskConfocal"),
    **dict.fromkeys(("sweptFieldConfocalPinhole", "sweptFieldConfocalSlit"), "SweptFieldConfocal"),
    **dict.fromkeys(("SIM", "iSIM"), "StructuredIllumination"),
    **dict.fromkeys(("dsdConfocal", "RCM", "VCS", "liveSR"), "Other"),
    "TIRF": "TIRF",
    "brightfield": "BrightField",
    "camera": WIDE_FIELD,
}


def _open(path: Path) -> Any:
    return library("nd2", "Reading ND2").ND2File(path)


def _frame(path: Path, loops: tuple[int, ...], shape: tuple[int, ...], index: tuple) -> np.ndarray:
    with opened(_open, path) as file:  # The frame is a view of the open file, so it is copied.
        return np.array(
            file.read_frame(np.ravel_multi_index(index, loops) if loops else 0)
        ).reshape(shape)


def _interval(file: Any, count: int, frames_between: int) -> float | None:
    """In milliseconds: by the time stamps, since the period that was set may not have been met."""
    stride = -(-count // _STAMPS)
    stamps = [
        file.frame_metadata(point * frames_between).channels[0].time.relativeTimeMs
        for point in range(0, count, stride)
    ]
    step = even_step(stamps)
    return step and step / stride


def _origin(file: Any, scene: Dataset, first: int, frames_between: int) -> dict[str, float]:
    """Where the stage was at a scene's first frame. Z counts only if it rises by the step."""

    def stage(frame: int) -> Any:
        return file.frame_metadata(frame).channels[0].position.stagePositionUm

    at = stage(first)
    origin = {"X": at.x, "Y": at.y}
    if "Z" in scene.steps:
        rise = stage(first + frames_between).z - at.z
        origin |= {"Z": at.z} if abs(rise / scene.steps["Z"] - 1) < 0.5 else {}
    return origin


def _optics(channel: Any) -> dict[str, Any]:
    microscope = channel.microscope
    index = quantity(microscope.immersionRefractiveIndex)
    return {
        "objective": microscope.objectiveName,
        "magnification": quantity(microscope.objectiveMagnification),
        "na": quantity(microscope.objectiveNumericalAperture),
        "immersion": "Air" if index == 1 else immersion_in(microscope.objectiveName),
        "index": index,
        "excitation": nanometres(channel.channel.excitationLambdaNm),
        "emission": nanometres(channel.channel.emissionLambdaNm),
        "pinhole": quantity(microscope.pinholeDiameterUm),
        "mode": next((_MODES[flag] for flag in _MODES if flag in microscope.modalityFlags), None),
    }


def read(path: Path) -> list[Dataset]:
    """An image for each position of the stage."""
    with opened(_open, path) as file:
        sizes, remarks = dict(file.sizes), []
        loops = {a: size for a, size in sizes.items() if a not in "CYXS"}
        planned, recorded = prod(loops.values()), file.attributes.sequenceCount
        if recorded < planned:  # The library would give zeros for the rest.
            whole = recorded * loops["T"] // planned if next(iter(loops), "") == "T" else 0
            if not whole:
                raise bad_file(f"it has {recorded} of its {planned} frames.", CUT_SHORT)
            remarks.append(f"it was stopped after {whole} of its {loops['T']} time points.")
            sizes["T"] = whole
        shape, counts = tuple(sizes.values()), tuple(loops.values())
        check_size(shape, file.dtype, path.stat().st_size)
        frame = partial(_frame, path, counts, shape[len(loops) :])
        axes = "".join(a if a in "TCZYXS" else UNKNOWN for a in sizes)
        dataset = Dataset(from_planes(shape, file.dtype, len(loops), frame), axes).with_remarks(
            *remarks
        )
        channels = getattr(file.metadata, "channels", None) or []
        is_stated = channels[0].volume.axesCalibrated if channels else (True,) * 3
        steps = zip("XYZ", file.voxel_size(), is_stated, strict=True)
        dataset = with_lengths(
            dataset, {a: (n, "µm") for a, n, known in steps if known and a in axes}
        )
        between = {a: prod(counts[place + 1 :]) for place, a in enumerate(loops)}
        if "T" in loops and not file.is_legacy:
            dataset = with_interval(dataset, _interval(file, sizes["T"], between["T"]), "ms")
        dataset = dataset.with_channels([channel.channel.name for channel in channels])
        dataset = with_colours(dataset, [channel.channel.color for channel in channels])
        dataset = replace(
            dataset,
            optics=for_channels(dataset.size("C"), {}, list(map(_optics, channels))),
            native=("Nikon's acquisition settings",) if file.text_info else (),
        )
        scenes = dataset.scenes([axis for axis, letter in enumerate(sizes) if letter == "P"])
        if file.is_legacy or not dataset.unit:
            return scenes
        return [
            replace(its, origin=_origin(file, its, n * between.get("P", 0), between.get("Z", 0)))
            for n, its in enumerate(scenes)
        ]
