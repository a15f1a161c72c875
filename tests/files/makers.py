"""Small files of each kind, and the steps that the tests of files share."""

from pathlib import Path

import numpy as np
import tifffile
import zarr
from scenes import noisy, scene

import napari_variational as nv
from napari_variational._cli.main import main
from napari_variational._files.opening import open_path

MODEL = nv.TV(15)


def pixels(shape, kind=np.uint16):
    return noisy(scene(shape)).clip(0, 255).astype(kind)


def planes(shape, kind=np.uint16):
    """Noise with another mean in each plane, so that any mix-up of planes shows."""
    levels = np.arange(np.prod(shape[:-2], dtype=int)).reshape(*shape[:-2], 1, 1)
    return (np.random.default_rng(0).integers(20, size=shape) + 3 * levels).astype(kind)


def denoise(source, target, *options):
    return main(
        ["denoise", str(source), "-o", str(target), "--model", "tv", "--weight", "15", *options]
    )


def read(path):
    (found,) = open_path(path)
    return found


def expected(array, axes, spacing=None):
    return nv.denoise(array, MODEL, axes=axes, spacing=spacing).image


def assert_holds(dataset, array, axes, steps=None, unit=None):
    """The dataset is that array, whole and in parts, with those axes and steps."""
    assert (dataset.axes, dataset.unit) == (axes, unit)
    assert dataset.steps.keys() == (steps or {}).keys()
    for letter, step in (steps or {}).items():
        np.testing.assert_allclose(dataset.steps[letter], step, rtol=1e-6)
    np.testing.assert_allclose(np.asarray(dataset.array), array, rtol=1e-6, atol=1e-9)
    part = tuple(slice(size // 2, size) for size in array.shape)
    np.testing.assert_allclose(dataset.array[part], array[part], rtol=1e-6, atol=1e-9)


def contents(folder="."):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def ome_xml(body, uuid=None):
    own = f' UUID="urn:uuid:{uuid}"' if uuid else ""
    space = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    return f'<?xml version="1.0" encoding="UTF-8"?><OME xmlns="{space}"{own}>{body}</OME>'


def ome_image(names, shape, step=0.2):
    """An image whose Z planes are in those files, which are their own UUIDs too."""
    data = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{name}">urn:uuid:{name}</UUID></TiffData>'
        for z, name in enumerate(names)
    )
    return (
        f'<Image ID="Image:{names[0]}"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" '
        f'SizeX="{shape[-1]}" SizeY="{shape[-2]}" SizeZ="{len(names)}" SizeC="1" SizeT="1" '
        f'PhysicalSizeX="{step}" PhysicalSizeY="{step}" PhysicalSizeZ="{step}">'
        f'<Channel ID="Channel:0" SamplesPerPixel="1"/>{data}</Pixels></Image>'
    )


def write_ome_set(folder, array, holder=None):
    """A file for each plane. All have the whole XML, or else only the file ``holder``."""
    folder.mkdir(exist_ok=True)
    names = [f"z{z}.ome.tif" for z in range(len(array))]
    image = ome_image(names, array.shape)
    pointer = f'<BinaryOnly MetadataFile="{holder}" UUID="urn:uuid:{holder}"/>'
    for name, plane in zip(names, array, strict=True):
        xml = ome_xml(image if holder in (None, name) else pointer, name)
        tifffile.imwrite(folder / name, plane, description=xml, metadata=None)
    if holder and holder not in names:
        (folder / holder).write_text(ome_xml(image, holder))


def set_ome(group, **entries):
    is_new = group.metadata.zarr_format == 3
    group.attrs.update({"ome": {"version": "0.5", **entries}} if is_new else entries)


def write_image(group, array, axes="yx", scale=None, units=None):
    group.create_array("0", data=array)
    level = {
        "path": "0",
        "coordinateTransformations": [{"type": "scale", "scale": scale or [1] * array.ndim}],
    }
    described = [
        {"name": name, "type": "time" if name == "t" else "space"}
        | ({"unit": unit} if unit else {})
        for name, unit in zip(axes, units or [None] * array.ndim, strict=True)
    ]
    set_ome(group, multiscales=[{"axes": described, "datasets": [level]}])


def write_plate(path, version=2):
    """Two wells of two fields. Returns each field's pixels by its path."""
    plate, fields = zarr.open_group(path, mode="w", zarr_format=version), {}
    set_ome(plate, plate={"wells": [{"path": "A/1"}, {"path": "A/2"}]})
    for name in ("A/1", "A/2"):
        well = plate.require_group(name)
        set_ome(well, well={"images": [{"path": "0"}, {"path": "1"}]})
        for field in "01":
            fields[f"{name}/{field}"] = array = planes((12, 14)) + 50 * len(fields)
            write_image(well.create_group(field), array)
    return fields
