"""OME-XML: which files hold an image's planes, and its calibration."""

from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import tifffile

from ..._messages import bad_file
from ..colours import with_colours
from ..dataset import CUT_SHORT, Dataset, missing_files
from ..units import SYMBOLS, even_step, seconds_in, with_interval, with_lengths
from . import ome_optics
from .ome_schema import legal


@dataclass(frozen=True)
class Image:
    name: str
    root: Element
    element: Element
    pixels: Element
    files: list[Path]
    missing: list[Path]

    @property
    def is_absent(self) -> bool:
        return bool(self.missing) and self.missing == self.files


@dataclass(frozen=True)
class Description:
    holder: Path
    """The file with the XML."""
    entry: Path
    """The TIFF through which the set is opened."""
    xml: str | None
    """What tifffile is to follow, or None where the file's own XML serves."""
    images: list[Image]

    @property
    def files(self) -> list[Path]:
        return [self.holder, *(file for image in self.images for file in image.files)]


def _root(path: Path) -> Element | None:
    try:
        if path.suffix.lower() in (".ome", ".xml"):
            return ElementTree.parse(path).getroot()
        with tifffile.TiffFile(path) as file:
            xml = file.ome_metadata
        return ElementTree.fromstring(xml) if xml else None
    except ElementTree.ParseError as error:
        raise bad_file(f"its OME-XML cannot be read ({error}).", CUT_SHORT) from None


def _is_alone(path: Path, uuid: str | None, links: list[Element]) -> bool:
    """Whether all planes are in this file, which has its old name inside if it was renamed."""
    names = {link.get("FileName", path.name) for link in links}
    if len(names) != 1:
        return not names
    named = path.parent / names.pop()
    return uuid in (None, links[0].text) or named == path or not named.is_file()


def description(path: Path) -> Description | None:
    """The OME-XML that a file holds or points to, or None if it is no OME-TIFF."""
    holder, root = path, _root(path)
    if root is not None and (pointer := root.find("{*}BinaryOnly")) is not None:
        holder = path.parent / pointer.get("MetadataFile", "")
        if not holder.is_file():
            with tifffile.TiffFile(path) as file:
                if file.is_mmstack:  # Micro-Manager's own index serves without the XML.
                    return None
            raise ValueError(missing_files([holder]))
        root = _root(holder)
    if root is None:
        return None
    is_companion = holder.suffix.lower() in (".ome", ".xml")
    links = root.findall("{*}Image/{*}Pixels/{*}TiffData/{*}UUID")
    is_alone = not is_companion and _is_alone(holder, root.get("UUID"), links)

    def file_of(link: Element | None) -> Path:
        if link is None or is_alone or (link.text and link.text == root.get("UUID")):
            return holder
        return holder.parent / link.get("FileName", holder.name)

    images = []
    for image in root.findall("{*}Image"):
        pixels = image.find("{*}Pixels")
        if pixels is not None and (planes := pixels.findall("{*}TiffData")):
            files = list(dict.fromkeys(file_of(plane.find("{*}UUID")) for plane in planes))
            missing = [file for file in files if not file.is_file()]
            images.append(Image(image.get("Name", ""), root, image, pixels, files, missing))
    if not images:  # Without TiffData, tifffile goes by the pages; the calibration still holds.
        images = [
            Image("", root, image, pixels, [holder], [])
            for image in root.findall("{*}Image")
            for pixels in image.findall("{*}Pixels")
        ]
    named = [file for image in images for file in image.files]
    entry = next(filter(Path.is_file, named), None) if is_companion else holder
    if entry is None:
        raise ValueError(missing_files(named or ["its planes"]))
    if is_alone and all(link.text == root.get("UUID") for link in links) and holder == path:
        return Description(holder, entry, None, images)
    if is_alone:  # Else tifffile would look for the old name, and read whatever has it now.
        for plane in root.iterfind("{*}Image/{*}Pixels/{*}TiffData"):
            del plane[:]
    return Description(holder, entry, ElementTree.tostring(root, "unicode"), images)


def _is_first(plane: Element, letters: str) -> bool:
    return not any(int(plane.get(f"The{letter}", 0)) for letter in letters)


def _colour(number: str) -> bytes | None:
    """OME packs red, green, blue and alpha into a signed integer."""
    return (int(number) % 2**32).to_bytes(4) if number.removeprefix("-").isdecimal() else None


def described(dataset: Dataset, image: Image) -> Dataset:
    pixels = image.pixels
    planes = [plane for plane in pixels.findall("{*}Plane") if _is_first(plane, "ZC")]
    planes.sort(key=lambda plane: int(plane.get("TheT", 0)))
    first = planes[0].attrib if planes else {}
    dataset = with_lengths(
        replace(dataset, name=image.name),
        {
            a: (pixels.get(f"PhysicalSize{a}"), pixels.get(f"PhysicalSize{a}Unit", "µm"))
            for a in "XYZ"
        },
        {a: (first.get(f"Position{a}"), first.get(f"Position{a}Unit")) for a in "XYZ"},
    )
    if step := pixels.get("TimeIncrement"):
        dataset = with_interval(dataset, step, pixels.get("TimeIncrementUnit", "s"))
    elif len(planes) == dataset.size("T"):
        stamps = [
            float(plane.get("DeltaT", 0)) * (seconds_in(plane.get("DeltaTUnit", "s")) or 0)
            for plane in planes
        ]
        dataset = with_interval(dataset, even_step(stamps))
    dataset = replace(dataset, optics=ome_optics.read(image.root, image.element, dataset.size("C")))
    channels = pixels.findall("{*}Channel")
    dataset = with_colours(dataset, [_colour(channel.get("Color", "")) for channel in channels])
    return dataset.with_channels([channel.get("Name") for channel in channels])


def note(xml: str) -> str | None:
    return ElementTree.fromstring(xml).findtext("{*}Image/{*}Description")


def metadata(like: Dataset, text: str, axes: str, shape: tuple[int, ...]) -> dict[str, Any]:
    """What tifffile makes the OME-XML from, for an image stored with those axes and that shape."""
    first, _, rest = axes.partition("T")  # OME has one T, and keeps another as a modulo of it.
    entries: dict[str, Any] = {
        "axes": first + "T" + rest.replace("T", "R") if "T" in axes else axes
    }
    entries |= {"Description": legal(text)} if text else {}
    unit = SYMBOLS[like.unit] if like.unit else "pixel"
    for letter in sorted(like.steps.keys() & set("ZYX")):
        entries |= {f"PhysicalSize{letter}": like.steps[letter], f"PhysicalSize{letter}Unit": unit}
    if "T" in like.steps:
        entries |= {"TimeIncrement": like.steps["T"], "TimeIncrementUnit": "s"}
    if like.channel_names and "C" in axes:
        entries["Channel"] = {"Name": list(map(legal, like.channel_names))}
    if like.shows(len(like.channel_colours)):
        packed = [int.from_bytes([*colour, 255], signed=True) for colour in like.channel_colours]
        entries.setdefault("Channel", {})["Color"] = packed
    corner = {a: at for a, at in like.origin.items() if a in "ZYX"}
    if any(corner.values()):
        lead = [(a, size) for a, size in zip(axes, shape, strict=True) if a not in "YXS"]
        sizes, letters = [size for _, size in lead], [a for a, _ in lead]
        run = prod(sizes[letters.index("Z") + 1 :]) if "Z" in letters else 1
        depths = [n // run % like.size("Z") * like.steps.get("Z", 0) for n in range(prod(sizes))]
        entries["Plane"] = [
            {f"Position{a}": at + depth * (a == "Z") for a, at in corner.items()}
            | {f"Position{a}Unit": unit for a in corner}
            for depth in depths
        ]
    return entries
