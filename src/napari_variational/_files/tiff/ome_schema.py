"""OME-XML as a tree without namespaces, in the schema of 2016-06, and as text again."""

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

_SCHEMAS = "http://www.openmicroscopy.org/Schemas/"
_OLDEST = "2012-06"  # From here on, only light sources and shapes have changed their form.
_ORDERS = {
    "OME": """Rights Project Dataset Folder Experiment Plate Screen Experimenter ExperimenterGroup
        Instrument Image StructuredAnnotations ROI""",
    "Image": """AcquisitionDate ExperimenterRef Description ExperimentRef ExperimenterGroupRef
        InstrumentRef ObjectiveSettings ImagingEnvironment StageLabel Pixels ROIRef
        MicrobeamManipulationRef AnnotationRef""",
}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def name_of(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def is_convertible(root: Element) -> bool:
    """Whether `plain` brings the document's elements to the schema of 2016-06."""
    version = re.search(r"/(\d{4}-\d\d)}", root.tag)
    return bool(version and version[1] >= _OLDEST)


def _unwrapped(wrapper: Element) -> Element:
    """Before 2016, a Laser lay inside a LightSource, and a Rectangle inside a Shape."""
    common = [its for its in wrapper if its.tag in ("Transform", "AnnotationRef")]
    own = next((its for its in wrapper if its not in common), wrapper)
    if own is not wrapper:
        own.attrib |= {k: v for k, v in wrapper.items() if k not in ("Visible", "LineCap")}
        own[:0] = common
    return own


def _mend_identity(element: Element) -> None:
    """Micro-Manager gives its devices any name as an ID, where the schema asks for Kind:name."""
    kind, name = element.tag.removesuffix("Ref").removesuffix("Settings"), element.get("ID")
    is_device = kind in ("Instrument", "Detector", "Objective")
    if is_device and name is not None and not re.fullmatch(rf"(urn:lsid:\S+:)?{kind}:\S+", name):
        element.set("ID", f"{kind}:{'_'.join(name.split()) or 0}")


def plain(element: Element) -> Element:
    """A copy without OME's namespaces. What an annotation holds in another one stays there."""
    is_own = element.tag.startswith("{" + _SCHEMAS) and "/Additions/" not in element.tag
    copy = Element(name_of(element) if is_own else element.tag, element.attrib)
    if not element.tag.startswith("{"):
        copy.set("xmlns", "")
    elif is_own:
        _mend_identity(copy)
    copy.text, copy.tail = element.text, element.tail
    copy.extend(map(plain, element))
    return _unwrapped(copy) if is_own and copy.tag in ("LightSource", "Shape") else copy


def legal(text: str) -> str:
    """With U+FFFD for each character that XML cannot hold, such as most control characters."""
    return _NOT_XML.sub("\ufffd", text)


def _sort(holder: Element) -> None:
    places = {name: n for n, name in enumerate(_ORDERS[holder.tag].split())}
    holder[:] = sorted(holder, key=lambda child: places.get(child.tag, len(places)))


def serialised(root: Element) -> bytes:
    """The document, with its elements in the schema's order."""
    for holder in (root, *root.iterfind("Image")):
        _sort(holder)
    root.set("xmlns", _SCHEMAS + "OME/2016-06")
    text = ElementTree.tostring(root, "unicode")
    return legal('<?xml version="1.0" encoding="UTF-8"?>' + text).encode()
