"""From each format that is read to each that is written, metadata is kept or a warning names it."""

import re
from dataclasses import asdict, fields, replace
from pathlib import Path

import h5py
import imagecodecs
import mrcfile
import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
import zarr
from files import dicom_makers, makers, scan_makers, vendor_makers
from files.makers import planes, read
from files.test_dicom import write
from files.test_instruments import CZI_XML, stand_in_nd2

from napari_variational._batch.labels import labelled
from napari_variational._files import READABLE, format_of, suffix_of
from napari_variational._files.dataset import Dataset, origin_of
from napari_variational._files.saving import save
from napari_variational._files.units import METRES

STACK, MOVIE = planes((5, 12, 14)), planes((2, 3, 2, 12, 14))
ENDINGS = [".tif", ".ome.tif", ".ome.zarr", ".nii.gz", ".nrrd", ".mrc", ".dicom", ".png"]

MAY_CHANGE = {
    "array": "is compared by its axes' letters",
    "axes": "each format has its own order",
    "unit": "lengths are compared in metres",
    "numbered_axes": "is read from the names of the files",
    **dict.fromkeys(("nifti_header", "template"), "is the writer's copy of the other fields"),
    **dict.fromkeys(("name", "address"), "names the image within the source's container"),
    **dict.fromkeys(("modality", "component"), "only chooses the model of the source's noise"),
    **dict.fromkeys(("coarser", "remarks", "is_residual"), "is not metadata of the file"),
}
# The words by which a warning names a loss. Those of bids and native are their own entries.
WORDS = {
    "steps": "time step|pixel size|without a unit",
    "origin": "position|start time|without a unit",
    "affine": "orientation|position",
    "channel_names": "channels' names",
    "channel_colours": "colour",
    "colour_tables": "colour table",
    "optics": "optics",
    "diffusion": "diffusion gradients",
    "value_unit": "unit of the values",
    "min_is_white": "min-is-white",
    "rows_run_up": "upside down",
}


def imagej(name):
    tables = [np.tile(np.arange(256, dtype="u1")[::-1], (3, 1))] * 2
    stated = {"axes": "TZCYX", "unit": "um", "spacing": 0.6, "finterval": 2.5, "xorigin": -20}
    stated |= {"vunit": "photons", "LUTs": tables, "Labels": ["DAPI", "GFP"] * 6}
    tifffile.imwrite(name, MOVIE, imagej=True, resolution=(10, 5), metadata=stated)


def ome(name):
    channels = {"Name": ["DAPI", "GFP"], "Color": [65535, 16711935]}
    channels |= {"EmissionWavelength": [461, 509], "PinholeSize": [40, 45]}
    stated = {"axes": "TZCYX", "TimeIncrement": 2.5, "Channel": channels}
    stated |= {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.2, "PhysicalSizeZ": 0.6}
    stated["Plane"] = {"PositionX": [7] * 12, "PositionXUnit": ["µm"] * 12}
    tifffile.imwrite(name, MOVIE, metadata=stated)


def ome_zarr(name):
    units = ["second", "nanometer", "nanometer"]
    makers.write_image(zarr.open_group(name, mode="w"), STACK, "tyx", [2.5, 200, 100], units)


def nifti(name):
    image = nibabel.Nifti1Image(scan_makers.VOLUMES.T, np.diag([2, 2.5, 3, 1]) + np.eye(4, k=3))
    image.header.set_xyzt_units("mm", "msec")
    image.header["toffset"] = 500
    image.header.set_intent("z score")
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("afni", b"<AFNI/>"))
    nibabel.save(image, name)


def map_nrrd(name):
    stated = {"kinds": ["domain"] * 3, "spacings": [0.1, 0.2, 0.6], "units": ["um"] * 3}
    stated |= {"axis mins": [1, 2, 3], "sample units": "ms", "labels": list("abc"), "site": "Bern"}
    nrrd.write(name, STACK.T, stated)


def metaimage(name):
    image = sitk.GetImageFromArray(STACK)
    image.SetSpacing((0.1, 0.2, 0.6))
    image.SetDirection(scan_makers.TURN.ravel().tolist())
    image.SetMetaData("EchoTime", "30")
    sitk.WriteImage(image, name)


def mrc(name):
    with mrcfile.new(name, STACK) as file:
        file.voxel_size, file.header.origin = (1, 2, 6), (10, 20, 30)
        file.set_extended_header(np.ones(160, "u1"))


def hdf5(name):
    with h5py.File(name, "w") as file:
        file["raw"] = STACK
        file["raw"].attrs.update(element_size_um=[0.6, 0.2, 0.1], axes="zyx", stain="DAPI")


def czi(name):
    blocks = [(MOVIE[at], dict(zip("TZC", at, strict=True))) for at in np.ndindex(2, 3, 2)]
    vendor_makers.write_czi(name, blocks, CZI_XML)


def lif(name):
    steps = {"T": 8, "Z": 0.6e-6, "Y": 0.2e-6, "X": 0.1e-6}
    vendor_makers.write_lif(name, [(MOVIE.astype("u1"), "TZCYX", steps, "")], ("Red", "Green"))


def picture(name):
    imagecodecs.imwrite(name, planes((12, 14, 3), np.uint8))


def negative(name):
    tifffile.imwrite(name, STACK[0], photometric="miniswhite", resolution=(300, 150))


def relaxation_map(name):
    write(name, dicom_makers.philips(RealWorldValueMappingSequence=[dicom_makers.mapping()]))


CHANNELS = [{"Name": "DAPI", "Color": "0 0 1", "LSMEmissionWavelength": 461}, {"Name": "GFP"}]
SCALES = [(0.1, "nm", -4.0), (0.2, "nm", 0.0)]
SOURCES = {
    "imagej.tif": imagej,
    "negative.tif": negative,
    "in.ome.tif": ome,
    "in.lsm": lambda name: vendor_makers.write_lsm(
        name, planes((1, 3, 3, 12, 14)), (1e-7, 2e-7, 6e-7)
    ),
    "in.stk": lambda name: vendor_makers.write_stk(name, STACK, 100, 600),
    "in.ome.zarr": ome_zarr,
    "statistic.nii": nifti,
    "dwi.nii.gz": lambda _: scan_makers.write_bids("dwi"),
    "analyze.hdr": lambda name: nibabel.save(nibabel.AnalyzeImage(STACK.T / 2, None), name),
    "dwi.nrrd": scan_makers.write_dwi_nrrd,
    "map.nhdr": map_nrrd,
    "in.mha": metaimage,
    "in.mrc": mrc,
    "in.h5": hdf5,
    "in.czi": czi,
    "in.nd2": None,
    "in.lif": lif,
    "in.ims": lambda name: vendor_makers.write_ims(name, MOVIE.swapaxes(1, 2), CHANNELS),
    "in.dv": lambda name: vendor_makers.write_dv(name, MOVIE.transpose(2, 0, 1, 3, 4)),
    "in.dm4": lambda name: vendor_makers.write_dm(name, STACK[0], SCALES),
    "in.png": picture,
    "in.jpg": picture,
    "pet.dcm": lambda name: write(name, dicom_makers.philips_pet()),
    "map.dcm": relaxation_map,
    "diffusion series": lambda _: dicom_makers.write_diffusion(),
    "mosaic series": lambda _: dicom_makers.write_mosaics(),
}


def in_order(dataset):
    """The pixels as TZYX and channels, with no axes of length 1."""
    order = np.argsort(["TZYXCS".index(letter) for letter in dataset.axes], kind="stable")
    return np.asarray(dataset.array).transpose(order).squeeze()


def stated(dataset, name):
    """A field in a form that does not depend on the format. Lengths are in metres."""
    value, metres = getattr(dataset, name), METRES.get(dataset.unit, 1)
    if name in ("steps", "origin"):
        return {a: its * (1 if a == "T" else metres) for a, its in value.items() if its}
    if name == "affine" and value is not None:
        return value[:3] * metres
    if name == "optics":
        return [{k: v for k, v in asdict(its).items() if v is not None} for its in value]
    return asdict(value) if name == "diffusion" and value else value


def is_kept(old, new):
    """Whether all that ``old`` states is in ``new``, which may add its format's defaults."""
    if isinstance(old, np.ndarray | float):
        atol = 1e-6 * np.abs(old).max()
        return new is not None and np.shape(old) == np.shape(new) and np.allclose(new, old, 0, atol)
    if not old:
        return True
    if isinstance(old, dict):
        return all(is_kept(its, (new or {}).get(key)) for key, its in old.items())
    if isinstance(old, tuple | list):
        return len(old) == len(new or ()) and all(map(is_kept, old, new))
    return old == new


def silent_losses(source, result, said):
    if result.affine is None and source.affine is not None and origin_of(source.affine):
        source = replace(source, affine=None)  # Its steps and origin say the same.
    if source.affine is not None and result.affine is not None:  # Which holds the position.
        source = replace(source, origin={"T": source.origin.get("T")})
    # The thickness of a single slice may go, and BIDS's Units is the field value_unit.
    steps = {letter: step for letter, step in source.steps.items() if letter in source.axes}
    bids = {key: its for key, its in source.bids.items() if key != "Units"}
    source = replace(source, steps=steps, bids=bids)
    for name, words in WORDS.items():
        old, new = stated(source, name), stated(result, name)
        if not is_kept(old, new) and not re.search(words, said):
            yield f"{name}: {old} became {new}"
    lost = [key for key, its in source.bids.items() if not is_kept(its, result.bids.get(key))]
    lost += [name for name in source.native if name not in result.native]
    yield from (name for name in lost if name not in said)


def has_room(ending, source):
    """The formats that refuse some images altogether."""
    return {
        ".png": source.axes in ("YX", "YXS") and source.array.dtype.kind == "u",
        ".mrc": source.size("C") * source.size("S") == 1,
        ".dicom": source.modality is not None,
    }.get(ending, True)


def test_every_field_and_every_reader_is_covered():
    assert {*MAY_CHANGE, *WORDS, "bids", "native"} == {its.name for its in fields(Dataset)}
    readers = [{format_of(Path(name)) for name in its} for its in (SOURCES, READABLE)]
    assert readers[0] >= readers[1]


@pytest.mark.parametrize("name", SOURCES)
def test_what_a_file_states_is_kept_or_named_by_a_warning(name, monkeypatch):
    if name == "in.nd2":
        stand_in_nd2(monkeypatch, MOVIE, "TZCYX")
    else:
        SOURCES[name](name)
    source, faults = labelled(read(name if Path(name).suffix else "scan"), None, None), []
    for ending in ENDINGS:
        if not has_room(ending, source):
            with pytest.raises(ValueError, match="Write"):
                save(f"out{ending}", source)
            continue
        said = " ".join(save(f"out{ending}", source))
        result = labelled(read(f"out{ending}"), None, None)
        np.testing.assert_allclose(in_order(result), in_order(source), rtol=1e-4)
        faults += [f"{ending}: {loss}" for loss in silent_losses(source, result, said)]
        if ending == suffix_of(Path(name)):
            assert "no place" not in said
    assert not faults, "\n".join(faults)
