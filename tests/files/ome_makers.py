"""An OME-TIFF with all kinds of metadata, and an independent reader of the results."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import ome_types
import tifffile
from files.makers import ome_xml, planes, read
from lxml import etree

from napari_variational._files.saving import save

NOTE = '{"napari-variational": "1"}'
STACK = planes((2, 3, 12, 14))
"""CZYX."""

_BEFORE = """
<Dataset ID="Dataset:0" Name="March"><ImageRef ID="Image:7"/><ImageRef ID="Image:8"/></Dataset>
<Experimenter ID="Experimenter:0" LastName="Ångström"/>
<Instrument ID="Instrument:0"><Laser ID="LightSource:0" Wavelength="488"/>
  <Detector ID="Detector:0" Model="HyD"/>
  <Objective ID="Objective:0" LensNA="0.3"/>
  <Objective ID="Objective:1" LensNA="1.2" Immersion="Water" Correction="PlanApo"/></Instrument>
"""
_AFTER = """
<StructuredAnnotations>
  <MapAnnotation ID="Annotation:0"><Value><M K="dose">5 µM</M></Value></MapAnnotation>
  <CommentAnnotation ID="Annotation:other"><Value>of the other image</Value></CommentAnnotation>
  <XMLAnnotation ID="Annotation:loose"><Value><a xmlns="urn:lab" b="c"/></Value></XMLAnnotation>
</StructuredAnnotations>
<ROI ID="ROI:0"><Union><Point ID="Shape:0" X="3" Y="4" TheZ="2"/></Union></ROI>
"""


def _image():
    channels = "".join(
        f'<Channel ID="Channel:0:{c}" Name="{name}" SamplesPerPixel="1" Fluor="{name}" '
        f'EmissionWavelength="{wave}" EmissionWavelengthUnit="µm">'
        f'<DetectorSettings ID="Detector:0" Gain="{c + 1}"/></Channel>'
        for c, (name, wave) in enumerate([("GFP", 0.51), ("RFP", 0.6)])
    )
    stamps = "".join(
        f'<Plane TheZ="{z}" TheT="0" TheC="{c}" DeltaT="{10 * c + z}" PositionX="5" '
        f'PositionXUnit="µm"><HashSHA1>{"ab" * 20}</HashSHA1></Plane>'
        for c, z in np.ndindex(2, 3)
    )
    return f"""
    <Image ID="Image:7" Name="cell"><AcquisitionDate>2024-03-01T10:00:00</AcquisitionDate>
      <ExperimenterRef ID="Experimenter:0"/><Description>fixed</Description>
      <InstrumentRef ID="Instrument:0"/>
      <ObjectiveSettings ID="Objective:1" CorrectionCollar="0.17"/>
      <Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SignificantBits="12" SizeX="14"
        SizeY="12" SizeZ="3" SizeC="2" SizeT="1" PhysicalSizeX="0.1" PhysicalSizeXUnit="µm">
        {channels}<TiffData IFD="0" PlaneCount="6"/>{stamps}</Pixels>
      <ROIRef ID="ROI:0"/><AnnotationRef ID="Annotation:0"/></Image>
    <Image ID="Image:8"><Pixels ID="Pixels:1" DimensionOrder="XYZCT" Type="uint16" SizeX="14"
        SizeY="12" SizeZ="1" SizeC="1" SizeT="1"><TiffData IFD="6" PlaneCount="1"/></Pixels>
      <AnnotationRef ID="Annotation:other"/></Image>"""


def write_rich_ome(path, edit=str):
    """Two images, of which the first is `STACK`."""
    xml = edit(ome_xml(_BEFORE + _image() + _AFTER)).encode()
    pages = np.concatenate([STACK.reshape(6, 12, 14), STACK[0, :1]])
    tifffile.imwrite(path, pages, description=xml, metadata=None, photometric="minisblack")


def valid_ome(path):
    """The file's OME-XML as ome-types reads it. Raises unless the schema allows it."""
    xml = tifffile.tiffcomment(path)
    schema = etree.parse(Path(ome_types.__file__).with_name("ome-2016-06.xsd"))
    for other in schema.findall("{*}import"):  # Unused, and on the network.
        schema.getroot().remove(other)
    etree.XMLSchema(schema).assertValid(etree.fromstring(xml.encode()))
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        return ome_types.from_xml(xml)


def copy(source, target, dtype=None, **changes):
    """Write a file's image as a run does, and return the warnings."""
    dataset = read(source) if isinstance(source, str) else source
    array = np.asarray(dataset.array, dtype)
    return save(target, replace(dataset, array=array, **changes), NOTE)
