"""The optics come from each microscope's format, and reach an OME-TIFF that is valid."""

import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from files.makers import planes, read
from files.ome_makers import copy, valid_ome
from files.test_instruments import stand_in_nd2
from files.vendor_makers import write_czi, write_dv, write_ims, write_lif

from napari_variational._files.dataset import Dataset
from napari_variational._files.optics import CONFOCAL, Optics
from napari_variational._files.saving import save

PAIR = planes((2, 12, 14), np.uint8)
OIL = Optics(objective="Apo 60x Oil λS", magnification=60, na=1.4, immersion="Oil", index=1.515)
GREEN = replace(OIL, excitation=0.488, emission=0.525, pinhole=38.3, mode=CONFOCAL)


def test_an_nd2s_optics_are_written_in_omes_units(monkeypatch):
    stand_in_nd2(monkeypatch, PAIR, "CYX")
    assert copy("in.nd2", "out.ome.tif") == []
    document = valid_ome("out.ome.tif")
    (image,), (lens,) = document.images, document.instruments[0].objectives
    assert (lens.model, lens.nominal_magnification, lens.lens_na) == ("Apo 60x Oil λS", 60, 1.4)
    assert lens.immersion.value == "Oil"
    assert image.instrument_ref.id == document.instruments[0].id
    assert (image.objective_settings.id, image.objective_settings.refractive_index) == (
        lens.id,
        1.515,
    )
    green, red = image.pixels.channels
    assert (green.excitation_wavelength, green.emission_wavelength) == (488, 525)
    assert (red.excitation_wavelength, red.emission_wavelength) == (640, None)
    assert (green.emission_wavelength_unit.value, green.pinhole_size_unit.value) == ("nm", "µm")
    assert (green.pinhole_size, green.acquisition_mode.value) == (38.3, CONFOCAL)
    assert read("out.ome.tif").optics == (GREEN, replace(GREEN, excitation=0.64, emission=None))
    assert read("out.ome.tif").native == ()
    np.testing.assert_array_equal(tifffile.imread("out.ome.tif"), PAIR)


@pytest.mark.parametrize("name", ["out.tif", "out.ome.zarr", "out.nii"])
def test_other_formats_say_that_they_lose_them(name):
    losses = save(name, Dataset(PAIR[0], "YX", optics=(GREEN,)))
    assert sum("the optics" in loss for loss in losses) == 1


def test_channels_from_two_objectives_keep_their_light_and_warn():
    (loss,) = save("out.ome.tif", Dataset(PAIR, "CYX", optics=(GREEN, replace(GREEN, na=0.8))))
    assert "the optics" in loss
    assert {(its.na, its.emission) for its in read("out.ome.tif").optics} == {(None, 0.525)}


def test_czi():
    light = (
        "<ExcitationWavelength>488</ExcitationWavelength><EmissionWavelength>525"
        f"</EmissionWavelength><AcquisitionMode>{CONFOCAL}</AcquisitionMode>"
    )
    metadata = f"""
        <Experiment><Detector Id="b"><PinholeDiameter>9e-5</PinholeDiameter></Detector></Experiment>
        <Information><Instrument><Objectives>
          <Objective Id="Objective:0"><LensNA>0.3</LensNA></Objective>
          <Objective Id="Objective:1" Name="Apo 60x Oil λS"><LensNA>1.4</LensNA>
            <NominalMagnification>60</NominalMagnification><Immersion>Oil</Immersion></Objective>
        </Objectives></Instrument><Image>
          <ObjectiveSettings><ObjectiveRef Id="Objective:1"/>
            <RefractiveIndex>1.515</RefractiveIndex></ObjectiveSettings>
          <Dimensions><Channels><Channel Id="a">{light}<PinholeSize>38.3</PinholeSize></Channel>
            <Channel Id="b">{light}</Channel></Channels></Dimensions>
        </Image></Information>"""
    write_czi("in.czi", [(plane, {"C": c}) for c, plane in enumerate(PAIR)], metadata)
    assert read("in.czi").optics == (GREEN, replace(GREEN, pinhole=90))
    (loss,) = copy("in.czi", "out.ome.tif")
    assert loss.endswith(": ZEN's acquisition settings.")


def test_a_lifs_sequential_scans_each_have_their_laser_and_band():
    def scan(channel, lines):
        lasers = "".join(
            f'<LaserLineSetting LaserLine="{line}" IntensityDev="{5 * (line in lines)}"/>'
            for line in (405, 488, 496, 561)
        )
        detectors = "".join(
            f'<Detector Channel="{n}" IsActive="{int(n == channel)}"/>' for n in (1, 2)
        )
        return (
            f"<ATLConfocalSettingDefinition>{lasers}<DetectorList>{detectors}</DetectorList>"
            "</ATLConfocalSettingDefinition>"
        )

    settings = f"""
        <Attachment Name="HardwareSetting">
        <ATLConfocalSettingDefinition ObjectiveName="Apo  60x Oil λS " Magnification="60"
            NumericalAperture="1.4" Immersion="OIL" RefractionIndex="1.515" Pinhole="3.83e-5">
          <Spectro><MultiBand Channel="1" LeftWorld="500" RightWorld="550"/>
            <MultiBand Channel="2" LeftWorld="580" RightWorld="620"/></Spectro>
        </ATLConfocalSettingDefinition>
        <LDM_Block_Sequential><LDM_Block_Sequential_List>{scan(2, [561])}{scan(1, [488, 561])}
        </LDM_Block_Sequential_List></LDM_Block_Sequential></Attachment>"""
    write_lif("in.lif", [(PAIR, "CYX", {}, settings)])
    assert read("in.lif").optics == (replace(GREEN, excitation=0.561, emission=0.6), GREEN)


def test_deltavision_and_imaris():
    write_dv("in.dv", PAIR[:, None, None])
    content = bytearray(Path("in.dv").read_bytes())
    struct.pack_into("<h", content, 162, 10100)  # Olympus 10X/0.30
    struct.pack_into("<f", content, 1024 + 4 * (8 + 10), 490)
    Path("in.dv").write_bytes(content)
    found = [(o.magnification, o.na, o.excitation, o.emission) for o in read("in.dv").optics]
    assert found == [(10, 0.3, 0.49, 0.525), (10, 0.3, None, 0.632)]
    write_ims("in.ims", PAIR[None, :, None], [{"LSMEmissionWavelength": "525 nm"}, {}])
    assert read("in.ims").optics == (Optics(emission=0.525), Optics())


def test_a_file_that_states_none_has_none():
    save("out.ome.tif", Dataset(PAIR, "CYX"))
    assert read("out.ome.tif").optics == ()
