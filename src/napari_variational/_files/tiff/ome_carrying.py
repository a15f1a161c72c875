"""Carries a source image's OME-XML into its result's.

The result's Pixels say how it is stored, so they are tifffile's. The rest is the source's, without
its other images and what belongs only to them.
"""

from collections.abc import Callable, Iterator
from itertools import product
from math import prod
from xml.etree.ElementTree import Element, SubElement

from ..dataset import Dataset
from .ome import Image
from .ome_schema import is_convertible, name_of, plain
from .template import Template

PLANES = "the planes' times and positions"
ROIS = "OME's ROIs"
ANNOTATIONS = "OME's annotations"
ACQUISITION = "OME's record of the instrument and the acquisition"

_OF_STORAGE = ("openmicroscopy.org/omero/dimension/modulo", "openmicroscopy.org/PyramidResolution")
_MODULO_ID = "Annotation:Modulo"
# What says more than a dataset's own fields do.
_ACQUISITION_IN_ROOT = ("Experiment", "Experimenter", "Plate", "Project", "Dataset", "Rights")
_ACQUISITION_IN_IMAGE = ("AcquisitionDate", "ImagingEnvironment", "StageLabel")
_ACQUISITION_IN_CHANNEL = ("Fluor", "IlluminationType", "ContrastMethod", "NDFilter")


def _is_of_storage(element: Element) -> bool:
    return element.get("Namespace") in _OF_STORAGE


def native(image: Image) -> Iterator[str]:
    """Names for what the image's XML holds beyond its calibration, channels and optics."""
    root, own, planes = image.root, image.element, image.pixels.findall("{*}Plane")
    places = {(plane.get("PositionX"), plane.get("PositionY")) for plane in planes}
    if len(places) > 1 or any(its.get("DeltaT") or its.get("ExposureTime") for its in planes):
        yield PLANES
    if own.find("{*}ROIRef") is not None:
        yield ROIS
    if not all(map(_is_of_storage, root.iterfind("{*}StructuredAnnotations/*"))):
        yield ANNOTATIONS
    loops = root.iterfind("{*}StructuredAnnotations/*/{*}Value/{*}Modulo/*")
    if any(its.get("Type") != "tile" or its.get("Unit") or len(its) for its in loops):
        yield "the kinds and values of OME's further axes"  # A result has them as tiles along T.
    channels = image.pixels.findall("{*}Channel")
    if (
        any(name_of(its) != "Objective" for its in root.iterfind("{*}Instrument/*"))
        or any(name_of(its) in _ACQUISITION_IN_ROOT for its in root)
        or any(name_of(its) in _ACQUISITION_IN_IMAGE for its in own)
        or any(name in its.attrib for its in channels for name in _ACQUISITION_IN_CHANNEL)
    ):
        yield ACQUISITION


def _indices(pixels: Element, order: str, positions: int = 1) -> list[dict[str, int]]:
    """The index along each of the letters in ``order``, for each plane as they are stored."""
    sizes = {letter: int(pixels.get(f"Size{letter}", 1)) for letter in "TZC"} | {"R": positions}
    samples = [int(its.get("SamplesPerPixel", 1)) for its in pixels.iterfind("{*}Channel")]
    sizes["C"] = max(sizes["C"] // max(samples, default=1), 1)
    ranges = (range(sizes.get(letter, 1)) for letter in order)
    return [dict(zip(order, index, strict=True)) for index in product(*ranges)]


def _source_planes(template: Template) -> list[Element | None]:
    """Each plane's element by its number. Empty if the XML counts other planes than were read."""
    indices = _indices(template.images[0].pixels, template.page_order, len(template.images))
    stated = {
        (position, *(int(plane.get(f"The{letter}", 0)) for letter in "TZC")): plane
        for position, image in enumerate(template.images)
        for plane in image.pixels.iterfind("{*}Plane")
    }
    planes = [stated.get(tuple(index.get(letter, 0) for letter in "RTZC")) for index in indices]
    return planes if len(planes) == template.plane_count else []


def _keeps_its_indices(template: Template, like: Dataset) -> bool:
    """Whether a shape's TheT, TheZ and TheC still name the same plane."""
    pixels = template.images[0].pixels
    times = prod(size for a, size in zip(like.axes, like.shape, strict=True) if a == "T")
    stated = [int(pixels.get(f"Size{letter}", 1)) for letter in "TZ"]
    return template.planes.size == template.plane_count and stated == [times, like.size("Z")]


def carried(template: Template, like: Dataset, numbers: list[int] | None) -> set[str]:
    """Which of the `native` names `graft` keeps."""
    if not template.images or not is_convertible(template.images[0].root):
        return set()
    names = {ANNOTATIONS}
    if len(template.channels) == like.size("C"):  # Else the channels' settings fit no channel.
        names.add(ACQUISITION)
    if numbers is not None and _source_planes(template):
        names.add(PLANES)
    if _keeps_its_indices(template, like):
        names.add(ROIS)
    return names


def _remove(root: Element, is_unwanted: Callable[[Element], bool]) -> None:
    for holder in list(root.iter()):
        holder[:] = [child for child in holder if not is_unwanted(child)]


def _references(root: Element) -> set[str | None]:
    return {its.get("ID") for its in root.iter() if its.tag.endswith(("ROIRef", "AnnotationRef"))}


def _prune(root: Element, image: Element, source: Element) -> None:
    """Remove what only the ``source``'s other images or its storage had, and links to that."""
    stored = {
        its.get("ID") for its in root.iterfind("StructuredAnnotations/*") if _is_of_storage(its)
    }
    linked = _references(source)
    _remove(root, lambda its: its.tag == "ImageRef" and its.get("ID") != image.get("ID"))
    _remove(
        root,
        lambda its: its.tag.endswith(("Annotation", "AnnotationRef")) and its.get("ID") in stored,
    )
    while True:  # An annotation may belong to a ROI that has just gone.
        unused = linked - _references(root) - {None}
        holders = [root, *root.iterfind("StructuredAnnotations")]
        gone = [(holder, its) for holder in holders for its in holder if its.get("ID") in unused]
        if not gone:
            return
        for holder, its in gone:
            holder.remove(its)


def _graft_channels(pixels: Element, template: Template) -> None:
    stated = template.images[0].pixels.findall("{*}Channel")
    written = pixels.findall("Channel")
    if len(written) != len(template.channels) or not stated:
        return
    for channel, number in zip(written, template.channels, strict=True):
        own = plain(stated[min(number, len(stated) - 1)])  # One may stand for several samples.
        if own.get("Color") != "-1":  # Any but the default, white, is among the dataset's fields.
            own.attrib.pop("Color", None)
        channel.attrib, channel[:] = own.attrib | channel.attrib, list(own)


def _graft_planes(pixels: Element, template: Template, numbers: list[int]) -> None:
    stated = _source_planes(template)
    indices = _indices(pixels, pixels.attrib["DimensionOrder"][:1:-1])
    planes = []
    for number, index in zip(numbers, indices, strict=True):
        if (source := stated[number]) is not None:
            planes.append(plane := plain(source))
            plane.attrib |= {f"The{letter}": str(at) for letter, at in index.items()}
            _remove(plane, lambda its: its.tag == "HashSHA1")
    if planes:
        pixels[:] = [its for its in pixels if its.tag != "Plane"] + planes


def graft(root: Element, template: Template, like: Dataset, numbers: list[int] | None) -> None:
    """Put the source's elements into ``root``, the `plain` document that tifffile has written.

    ``numbers`` has the source's plane for each of the result's.
    """
    if not (kept := carried(template, like, numbers)):
        return
    source, pixels = template.images[0], root.findall("Image/Pixels")[0]
    modulo = root.findall("StructuredAnnotations/*")  # How a second T axis is stored.
    _graft_channels(pixels, template)
    if PLANES in kept and numbers is not None:
        _graft_planes(pixels, template, numbers)
    unwanted = {"Pixels", "Description"}
    unwanted |= set() if ROIS in kept else {"ROIRef"}
    unwanted |= {"StageLabel"} if template.images[1:] else set()
    image = Element("Image", root.findall("Image")[0].attrib | source.element.attrib)
    image.extend([plain(its) for its in source.element if name_of(its) not in unwanted])
    image.extend([pixels, *root.findall("Image/Description")])
    root[:] = [image, *(plain(its) for its in source.root if name_of(its) != "Image")]
    _prune(root, image, source.root)
    for annotation in modulo:
        annotation.set("ID", _MODULO_ID)
        SubElement(image, "AnnotationRef", ID=_MODULO_ID)
        holder = root.find("StructuredAnnotations")
        (SubElement(root, "StructuredAnnotations") if holder is None else holder).append(annotation)
