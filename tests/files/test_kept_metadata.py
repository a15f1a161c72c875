"""Within a format, a result's raw metadata differs from its source's only where it must."""

import json
from pathlib import Path
from xml.etree import ElementTree

import mrcfile
import numpy as np
import pytest
import tifffile
import zarr
from files.makers import denoise, planes, read, write_image
from files.ome_makers import NOTE, STACK, copy, valid_ome, write_rich_ome
from PIL import Image, PngImagePlugin

import napari_variational as nv
from napari_variational._batch.labels import labelled
from napari_variational._files import tiff
from napari_variational._files.dataset import Dataset
from napari_variational._files.opening import open_path
from napari_variational._files.saving import save


def changed(before, after):
    return {key for key in before.keys() | after.keys() if before.get(key) != after.get(key)}


def flat_xml(path):
    """Each attribute and text, by the names and identities of its elements."""

    def entries(element, above):
        own = [element.get(key) for key in ("ID", "TheC", "TheZ") if key in element.attrib]
        place = f"{above}/{element.tag.rpartition('}')[2]}{''.join(f'[{n}]' for n in own)}"
        yield place, (element.text or "").strip()
        yield from ((f"{place}@{key}", value) for key, value in element.items())
        for child in element:
            yield from entries(child, place)

    return dict(entries(ElementTree.fromstring(tifffile.tiffcomment(path)), ""))


def test_ome_xml():
    write_rich_ome("in.ome.tif")
    assert copy(open_path("in.ome.tif")[0], "out.ome.tif", "f4") == []
    valid_ome("out.ome.tif")
    allowed = ("[Image:8]", "[Annotation:other]", "/OME@", "/HashSHA1", "/Description")
    allowed += ("@Type", "@SignificantBits", "/LightPath")
    after = flat_xml("out.ome.tif")
    differences = changed(flat_xml("in.ome.tif"), after)
    assert {key for key in differences if not any(part in key for part in allowed)} == set()
    stale = ("[Image:8]", "[Annotation:other]", "HashSHA1", "SignificantBits")
    assert not [key for key in after if any(part in key for part in stale)]
    assert after["/OME/Image[Image:7]/Description"].startswith("fixed\n")
    assert tiff.note(Path("out.ome.tif")) == NOTE
    np.testing.assert_array_equal(tifffile.imread("out.ome.tif"), STACK)
    assert [(o.na, o.emission) for o in read("out.ome.tif").optics] == [(1.2, 0.51), (1.2, 0.6)]


def test_an_older_schema_is_brought_up_to_date():
    def older(xml):
        laser, point = (
            '<Laser ID="LightSource:0" Wavelength="488"/>',
            '<Point ID="Shape:0" X="3" Y="4" TheZ="2"/>',
        )
        xml = xml.replace(
            laser, '<LightSource ID="LightSource:0"><Laser Wavelength="488"/></LightSource>'
        )
        xml = xml.replace(
            point, '<Shape ID="Shape:0" TheZ="2" Visible="true"><Point X="3" Y="4"/></Shape>'
        )
        space = "http://www.openmicroscopy.org/Schemas/ROI/2016-06"
        return xml.replace("<ROI ", f'<ROI xmlns="{space}" ').replace("2016-06", "2015-01")

    write_rich_ome("in.ome.tif", older)
    assert copy(open_path("in.ome.tif")[0], "out.ome.tif") == []
    document = valid_ome("out.ome.tif")
    assert document.instruments[0].lasers[0].wavelength == 488
    assert document.rois[0].union.points[0].the_z == 2


def test_micro_managers_names_become_valid_identities():
    write_rich_ome("in.ome.tif", lambda xml: xml.replace("Detector:0", "Left camera"))
    copy(open_path("in.ome.tif")[0], "out.ome.tif")
    channel = valid_ome("out.ome.tif").images[0].pixels.channels[0]
    assert channel.detector_settings.id == "Detector:Left_camera"


def test_an_axis_of_angles_is_named_as_lost():
    tifffile.imwrite("in.ome.tif", STACK, photometric="minisblack", metadata={"axes": "TAYX"})
    (loss,) = copy("in.ome.tif", "out.ome.tif")
    assert "further axes" in loss


def test_planes_follow_renamed_axes_and_rois_that_cannot_are_named():
    write_rich_ome("in.ome.tif")
    (loss,) = copy(labelled(open_path("in.ome.tif")[0], "CTYX", None), "out.ome.tif")
    assert loss.endswith(": OME's ROIs.")
    document = valid_ome("out.ome.tif")
    stamps = {(p.the_c, p.the_t): p.delta_t for p in document.images[0].pixels.planes}
    assert stamps == {(c, t): 10 * c + t for c, t in np.ndindex(2, 3)}
    assert not document.rois


def test_a_second_time_axis_survives_two_copies():
    save("in.ome.tif", Dataset(STACK, "TTYX"))
    copy("in.ome.tif", "once.ome.tif")
    assert copy("once.ome.tif", "twice.ome.tif") == []
    assert len(valid_ome("twice.ome.tif").structured_annotations) == 1
    assert (read("twice.ome.tif").axes, read("twice.ome.tif").shape) == ("TTYX", STACK.shape)


def test_a_change_of_format_names_what_is_lost_once():
    write_rich_ome("in.ome.tif")
    (loss,) = [its for its in copy(open_path("in.ome.tif")[0], "out.tif") if "metadata" in its]
    for name in ("optics", "times and positions", "ROIs", "annotations", "instrument"):
        assert name in loss
    assert "description" not in loss


IMAGEJ = {
    "axes": "ZCYX",
    "Info": "Objective = 63×\n",
    "Labels": [f"plane {n}" for n in range(6)],
    "ROI": b"Iout" + bytes(60),
    "Overlays": [b"Iout" + bytes([n] * 60) for n in range(2)],
    "Properties": {"stain": "DAPI"},
    "Ranges": (1.0, 20.0, 3.0, 40.0),
    "min": 1.0,
    "max": 20.0,
    "mode": "color",
    "fps": 12,
}


def properties(path):
    with tifffile.TiffFile(path) as file:
        return file.imagej_metadata


def test_imagej():
    tifffile.imwrite("in.tif", STACK.swapaxes(0, 1), imagej=True, metadata=dict(IMAGEJ))
    assert denoise("in.tif", "out.tif", "--residual") == 0
    assert changed(properties("in.tif"), properties("out.tif")) == {"Info"}
    residual = properties("out_residual.tif")
    assert changed(properties("in.tif"), residual) == {"Info", "min", "max", "Ranges"}
    assert properties("out.tif")["Info"].startswith(IMAGEJ["Info"])
    assert nv.Recipe.load("out.tif").axes == "ZCYX"
    assert copy("out.tif", "again.tif") == []
    assert properties("again.tif")["Info"].count('"napari-variational"') == 1
    assert "labels, ImageJ's ROIs, ImageJ's properties" in copy("in.tif", "out.ome.tif")[-1]


def test_a_display_range_of_stored_values_goes_with_their_function():
    function = {"cf": 0, "c0": -1000, "c1": 2, "min": 1.0, "max": 20.0}
    tifffile.imwrite("in.tif", STACK[0, 0], imagej=True, metadata=function)
    copy("in.tif", "out.tif")
    assert not properties("out.tif").keys() & {"cf", "c0", "min", "max"}


def raw_tags(path):
    with tifffile.TiffFile(path) as file:
        return {tag.name: tag.value for tag in file.pages.first.tags}


@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif"])
def test_plain_tags(name):
    tags = [
        (271, "s", 0, "Maker"),
        (315, "s", 0, "Zoë".encode()),
        (281, "H", 1, 4095),
        (33550, "d", 3, (30.0, 30.0, 0.0)),
        (34682, "s", 0, "[Beam]\r\nHV=5000\r\n"),
        (65000, "2I", 2, (1, 3, 5, 7)),
        (65001, "H", 1, 258),
    ]
    options = {"software": "Scope 2", "datetime": "2024:03:01 10:00:00", "description": "a cell"}
    tifffile.imwrite("in.tif", STACK[0, 0], byteorder=">", extratags=tags, metadata=None, **options)
    assert copy("in.tif", name, "f4") == []
    storage = {"BitsPerSample", "SampleFormat", "StripByteCounts", "MaxSampleValue"}
    text = {"StripOffsets", "ImageDescription", "IJMetadata", "IJMetadataByteCounts"}
    assert changed(raw_tags("in.tif"), raw_tags(name)) - text == storage
    assert b"a cell" in Path(name).read_bytes().replace(b"\0", b"")
    assert "TIFF tags" in copy("in.tif", "out.ome.zarr")[-1]


def test_tags_of_later_pages_are_named():
    with tifffile.TiffWriter("in.tif") as file:
        for n, plane in enumerate(STACK[0]):
            file.write(plane, description=f"frame={n}", metadata=None)
    assert "each further page" in copy("in.tif", "out.tif", axes="TYX")[-1]


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"ome": True}, {"metadata": None}])
def test_a_plain_tiff_has_nothing_to_lose(options):
    tifffile.imwrite("in.tif", planes((5, 12, 14)), datetime=True, **options)
    assert read("in.tif").native == ()


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr(version):
    group = zarr.open_group("in.zarr", mode="w", zarr_format=version)
    write_image(group, STACK[0, 0])
    window = {"min": 0, "max": 4095, "start": 2, "end": 9}
    channel = {"label": "GFP", "color": "00FF00", "active": False, "window": window}
    omero = {"channels": [channel], "rdefs": {"model": "color"}}
    own = dict(group.attrs).get("ome", dict(group.attrs)) | {"omero": omero}
    own["multiscales"][0]["name"] = "cell"
    group.attrs.update(({"ome": own} if version == 3 else own) | {"lab": {"dose": 5}})
    group["0"].attrs["gain"] = 2
    assert copy("in.zarr", "out.zarr", "f4") == []
    after = json.loads(Path("out.zarr/.zattrs").read_text())
    assert changed(own | {"lab": {"dose": 5}}, after) <= {
        "multiscales",
        "version",
        "napari-variational",
    }
    assert changed(own["multiscales"][0], after["multiscales"][0]) == {"version"}
    assert dict(zarr.open_array("out.zarr/0").attrs) == {"gain": 2}
    copy("in.zarr", "residual.zarr", is_residual=True)
    shown = zarr.open_group("residual.zarr").attrs["omero"]["channels"][0]["window"]
    assert shown["end"] == STACK[0, 0].max()
    assert "zarr attributes" in copy("in.zarr", "out.tif")[-1]


@pytest.mark.parametrize("spacing", [None, (3, 1, 1)])
@pytest.mark.parametrize("kind", ["<i2", ">i2"])
def test_mrc(spacing, kind):
    with mrcfile.new("in.mrc", STACK[0].astype(kind)) as file:
        file.voxel_size = (2, 2, 0)
        file.add_label("SerialEM: tilt axis 85.3")
        file.set_extended_header(np.arange(20, dtype=kind[0] + "f4"))
        file.header.exttyp = b"SERI"
    assert copy(labelled(read("in.mrc"), None, spacing), "out.mrc", "f4") == []
    with mrcfile.open("in.mrc") as source, mrcfile.open("out.mrc") as result:
        before, after = (
            {name: its.header[name].tobytes() for name in its.header.dtype.names}
            for its in (source, result)
        )
        assert changed(before, after) - {"dmean", "rms"} == {"mode", "nsymbt"} | (
            {"cella"} if spacing else set()
        )
        assert result.extended_header.tobytes()[:80] == source.extended_header.tobytes()
        np.testing.assert_array_equal(result.data, source.data)
    assert "MRC labels, the MRC extended header" in copy("in.mrc", "out.nrrd")[-1]


def test_png():
    info, exif = PngImagePlugin.PngInfo(), Image.Exif()
    info.add_text("Author", "Zoë", zip=True)
    info.add_itxt("Title", "細胞")
    info.add(b"gAMA", (45455).to_bytes(4))
    exif[271], exif[274] = "Maker", 6
    Image.fromarray(STACK[0, 0].astype("u1")).save(
        "in.png", pnginfo=info, exif=exif, dpi=(100, 200)
    )
    assert copy("in.png", "once.png") == copy("once.png", "out.png") == []
    with Image.open("in.png") as source, Image.open("out.png") as result:
        assert changed(source.info, result.info) == {"napari-variational", "exif", "dpi"}
        assert result.info["dpi"] == source.info["dpi"][::-1]
        assert dict(result.getexif()) == {271: "Maker", 274: 1}
        np.testing.assert_array_equal(result, np.rot90(source, -1))
    assert Path("out.png").read_bytes().count(b"tEXtnapari-variational") == 1
    assert "text, the EXIF tags" in copy("in.png", "out.tif")[-1]
