"""Zeiss CZI, through czifile. Read only.

A file is a list of sub-blocks, each with its place along every axis. They are put together here,
because czifile's last release for Python 3.11 can only do that for the whole file at once.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import imagecodecs
import numpy as np

from .._messages import bad_file
from .colours import with_colours
from .dataset import CUT_SHORT, Dataset, check_size, library, unreadable
from .handles import opened
from .lazy import Deferred, Window, indexed, shape_of
from .optics import for_channels, immersion_in, mode_named, nanometres, quantity
from .units import even_step, with_interval, with_metres

_AXES = "TZCYXS"
_ZSTD, _ZSTD_WITH_HEADER = 5, 6
_SETTINGS = ("Experiment", "HardwareSetting")


@dataclass(frozen=True)
class _SubBlock:
    """A sub-block, as any release of czifile describes it."""

    number: int
    scene: tuple[int, ...]
    """Its scene, and its view, illumination, phase and so on."""
    tile: int
    letters: str
    start: tuple[int, ...]
    shape: tuple[int, ...]
    """These two are along `_AXES`."""
    dtype: np.dtype

    @classmethod
    def of(cls, number: int, entry: Any) -> "_SubBlock":
        # The last axis is the colour samples. Older releases have the scene, S, before it.
        letters = "".join(getattr(entry, "dims", None) or entry.axes)[:-1]
        start, shape = (dict(zip(letters, its, strict=False)) for its in (entry.start, entry.shape))
        scene = start.pop("S", getattr(entry, "scene_index", 0))
        shape["S"] = entry.shape[-1]
        return cls(
            number,
            (scene, *(start[a] for a in sorted(start) if a not in _AXES)),
            entry.mosaic_index or 0,
            letters.replace("S", "") + "S",
            tuple(start.get(a, 0) for a in _AXES),
            tuple(shape.get(a, 1) for a in _AXES),
            np.dtype(entry.dtype).base,
        )


def _open(path: Path) -> Any:
    return library("czifile", "Reading CZI").CziFile(str(path))


def _zstd(content: bytes, has_header: bool, dtype: np.dtype, samples: int) -> np.ndarray:
    """ZEN's usual compression, which older releases of czifile lack."""
    length = content[0] if has_header else 0
    stored = np.frombuffer(imagecodecs.zstd_decode(content[length:]), np.uint8)
    if length >= 3 and content[2] & 1 and dtype.itemsize == 2:  # All low bytes, then all high.
        stored = stored.reshape(2, -1).T.ravel()
    pixels = stored.view(dtype).reshape(-1, samples)
    return pixels[:, [2, 1, 0, 3][:samples]] if samples > 2 else pixels


def _decoded(file: Any, block: _SubBlock) -> np.ndarray:
    entry = file.subblock_directory[block.number]
    if hasattr(entry, "read_segment_data"):
        pixels = entry.read_segment_data(file).data()
    elif entry.compression in (_ZSTD, _ZSTD_WITH_HEADER):
        content = entry.data_segment().data(raw=True)
        pixels = _zstd(content, entry.compression != _ZSTD, block.dtype, block.shape[-1])
    else:
        pixels = entry.data_segment().data()
    own = [a for a in block.letters if a in _AXES]
    pixels = pixels.reshape([block.shape[_AXES.index(a)] for a in own])
    return pixels.transpose([own.index(a) for a in _AXES if a in own]).reshape(block.shape)


def _pixels(
    path: Path, blocks: list[_SubBlock], boxes: np.ndarray, dtype: np.dtype, window: Window
) -> np.ndarray:
    corner = np.array([part.start for part in window])
    lows = np.maximum(boxes[0], corner)
    highs = np.minimum(boxes[1], [part.stop for part in window])
    joined = np.zeros(shape_of(window), dtype)
    with opened(_open, path) as file:
        for i in np.flatnonzero((lows < highs).all(axis=1)):
            place, part = (
                tuple(map(slice, lows[i] - at, highs[i] - at)) for at in (corner, boxes[0, i])
            )
            joined[place] = _decoded(file, blocks[i])[part]
    return joined


def _scene(path: Path, blocks: list[_SubBlock], xml: Any, interval: float | None) -> Dataset:
    blocks = sorted(blocks, key=lambda block: block.tile)  # Where tiles overlap, the later shows.
    starts, shapes = np.array([b.start for b in blocks]), np.array([b.shape for b in blocks])
    corner = starts.min(axis=0)
    boxes = np.array([starts - corner, starts - corner + shapes])
    shape = tuple(boxes[1].max(axis=0).tolist())
    dtype = np.result_type(*{block.dtype for block in blocks})
    check_size(shape, dtype, None)
    covered = np.zeros(shape[:3], np.int64)
    for low, high in zip(*boxes, strict=True):
        covered[tuple(map(slice, low[:3], high[:3]))] += np.prod((high - low)[3:5])
    if not covered.all():
        return unreadable(
            f"{(covered == 0).sum()} of its {covered.size} planes were never recorded. "
            "Export a complete subset from ZEN."
        )
    if np.ptp(shapes[:, -1]):
        return unreadable("it mixes grey and colour channels. Export them apart from ZEN.")
    array = Deferred(shape, dtype, partial(_pixels, path, blocks, boxes, dtype))
    single = {axis: 0 for axis, size in enumerate(shape) if size == 1 and _AXES[axis] not in "YX"}
    axes = "".join(letter for axis, letter in enumerate(_AXES) if axis not in single)
    dataset = Dataset(indexed(array, single), axes)
    if covered.min() < shape[3] * shape[4]:
        dataset = dataset.with_remarks("its tiles leave gaps, which are filled with zeros.")
    steps = {
        item.get("Id"): float(item.findtext("Value") or 0)
        for item in xml.iterfind("Metadata/Scaling/Items/Distance")
        if item.get("Id") in set(axes) & set("ZYX")
    }
    origin = {a: corner[_AXES.index(a)] * step for a, step in steps.items() if step}
    dataset = with_interval(with_metres(dataset, steps, origin), interval if "T" in axes else None)
    described = "Metadata/Information/Image/Dimensions"
    channels = xml.findall(f"{described}/Channels/Channel")
    names = [channel.get("Name") for channel in channels]
    scene = xml.find(f"{described}/S/Scenes/Scene[@Index='{blocks[0].scene[0]}']")
    dataset = replace(dataset, name="" if scene is None else scene.get("Name", ""))
    colours = [
        None if channel.findtext("ColorMode") == "None" else channel.findtext("Color")
        for channel in xml.findall("Metadata/DisplaySetting/Channels/Channel") or channels
    ]
    own = slice(corner[2], corner[2] + shape[2])
    has_settings = any(xml.find(f"Metadata/{name}") is not None for name in _SETTINGS)
    dataset = replace(
        dataset,
        optics=for_channels(shape[2], _objective(xml), [_light(xml, it) for it in channels[own]]),
        native=("ZEN's acquisition settings",) if has_settings else (),
    )
    return with_colours(dataset.with_channels(names[own]), colours[own])


def _objective(xml: Any) -> dict[str, Any]:
    """The one that the image refers to, or else the instrument's only one."""
    settings = "Metadata/Information/Image/ObjectiveSettings"
    listed = xml.findall("Metadata/Information/Instrument/Objectives/Objective")
    used = [link.get("Id") for link in xml.iterfind(f"{settings}/ObjectiveRef")]
    found = [its for its in listed if its.get("Id") in used] or listed
    lens = found[0] if len(found) == 1 else ElementTree.Element("Objective")
    index = xml.findtext(f"{settings}/RefractiveIndex") or lens.findtext("ImmersionRefractiveIndex")
    return {
        "objective": lens.get("Name") or lens.findtext("Manufacturer/Model"),
        "magnification": quantity(lens.findtext("NominalMagnification")),
        "na": quantity(lens.findtext("LensNA")),
        "immersion": immersion_in(lens.findtext("Immersion"), xml.findtext(f"{settings}/Medium")),
        "index": quantity(index),
    }


def _light(xml: Any, channel: Any) -> dict[str, Any]:
    """A channel's own optics. ZEN Black has the pinhole only with the detector, in metres."""
    diameters = (
        quantity(detector.findtext("PinholeDiameter"), 1e6)
        for detector in xml.iterfind("Metadata/Experiment//Detector[PinholeDiameter]")
        if detector.get("Id") == channel.get("Id")
    )
    return {
        "excitation": nanometres(channel.findtext("ExcitationWavelength")),
        "emission": nanometres(channel.findtext("EmissionWavelength")),
        "pinhole": next(diameters, None) or quantity(channel.findtext("PinholeSize")),
        "airy_units": quantity(channel.findtext("PinholeSizeAiry")),
        "mode": mode_named(channel.findtext("AcquisitionMode")),
    }


def _interval(file: Any, xml: Any) -> float | None:
    """By the time stamps, or else as it was set."""
    for attachment in file.attachments():
        if attachment.attachment_entry.name == "TimeStamps" and (
            step := even_step(attachment.data())
        ):
            return step
    increment = xml.findtext("Metadata/Information/Image/Dimensions/T/Positions/Interval/Increment")
    return float(increment) if increment else None


def read(path: Path) -> list[Dataset]:
    """Each scene, with its tiles joined."""
    with opened(_open, path) as file:
        entries = file.subblock_directory
        if file.header.file_part or any(entry.file_part for entry in entries):
            raise bad_file("it is one part of a CZI in several files.", "Save it as one from ZEN.")
        if any(entry.file_position >= path.stat().st_size for entry in entries):
            raise bad_file("planes lie beyond its end.", CUT_SHORT)
        scenes = defaultdict(list)
        for number, entry in enumerate(entries):
            if tuple(entry.stored_shape) == tuple(entry.shape):  # Else it is a pyramid's level.
                block = _SubBlock.of(number, entry)
                scenes[block.scene].append(block)
        if not scenes or any(np.greater(e.stored_shape, e.shape).any() for e in entries):
            raise bad_file(
                "its planes are not stored at the image's resolution, as in raw Airyscan and PALM "
                "data.",
                "Process it in ZEN first.",
            )
        xml = ElementTree.fromstring(file.metadata() or "<ImageDocument/>")
        interval = _interval(file, xml)
    return [_scene(path, scenes[key], xml, interval) for key in sorted(scenes)]
