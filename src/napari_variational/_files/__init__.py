"""Image files. This package knows arrays, calibration and a note of text; nothing of denoising.

`opening.open_path` gives a path's datasets, and `saving.save` writes one.

Each format's module has ``read``, which gives a `Dataset` for each image. One whose images can lie
in several files has ``members``, which names them. One that can be written has ``create``, which
gives a target for blocks; ``losses``, which says what it has no room for; ``carried``, which
names the dataset's fields of metadata that it keeps; and ``note``, which reads back the text that
was stored with the blocks. One that keeps metadata beside the image has ``sidecars_for``, which
gives the content of those files.
"""

import importlib
from pathlib import Path
from typing import Any

from .stores import is_node

_TIFF = (".tif", ".tiff", ".btf", ".tf2", ".tf8")
_WRITTEN = {
    "tiff": (*(f".ome{suffix}" for suffix in _TIFF), *_TIFF),
    "ome_zarr": (".ome.zarr", ".zarr"),
    "nifti": (".nii.gz", ".nii"),
    "pictures": (".png",),
    "dicom": (".dcm", ".dicom"),
    "mrc": (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali"),
    "nrrd": (".nrrd",),
}
_READ_ONLY = {
    "tiff": (".lsm", ".stk", ".companion.ome"),
    "nifti": (".hdr", ".img", ".hdr.gz", ".img.gz"),
    "pictures": (".jpg", ".jpeg"),
    "dicom": (".ima",),
    "czi": (".czi",),
    "nd2": (".nd2",),
    "lif": (".lif",),
    "mrc": (".mrc.gz", ".map.gz"),
    "nrrd": (".nhdr",),
    "hdf5": (".h5", ".hdf5", ".hdf", ".he5"),
    "imaris": (".ims",),
    "deltavision": (".dv", ".r3d"),
    "metaimage": (".mha", ".mhd"),
    "gatan": (".dm3", ".dm4"),
}
_MODULES = {s: name for table in (_WRITTEN, _READ_ONLY) for name in table for s in table[name]}

WRITABLE = tuple(suffix for suffixes in _WRITTEN.values() for suffix in suffixes)
READABLE = tuple(_MODULES)
FORMAT_NAMES = (
    "TIFF, OME-Zarr, NIfTI, DICOM, CZI, LSM, ND2, LIF, STK, Imaris, DeltaVision, MRC, DM3, DM4, "
    "NRRD, MetaImage, HDF5, PNG or JPEG"
)

_FOREIGN = """
    .am .apng .avi .avif .bmp .emd .eps .exr .fit .fits .gif .gipl .heic .ics .ids
    .j2k .jp2 .jxl .klb .lof .mat .mgh .mgz .mnc .mov .mp4 .n5 .ndpi .npy .npz .oib
    .oif .oir .pbm .pdf .pgm .pic .pnm .ppm .psd .qptiff .raw .scn .ser .svg .svs .tga .vsi .vtk
    .webp .xlef .zvi .gz .zip
"""


def suffix_of(path: Path) -> str:
    """The image format's ending that the name has, in lower case, or an empty string."""
    name = path.name.lower()
    return next((suffix for suffix in READABLE if name.endswith(suffix)), "")


def is_image_name(path: Path) -> bool:
    """Whether the name ends as an image file's does, even one of a format that is not read."""
    return bool(suffix_of(path)) or path.suffix.lower() in _FOREIGN.split()


def is_store(path: Path) -> bool:
    """Whether the path is that of a zarr store, or of a part of one such as a plate's well."""
    return suffix_of(path) in _WRITTEN["ome_zarr"] or is_node(path)


def format_of(path: Path) -> Any:
    """The module for the file's format, going by its name, or None."""
    name = _MODULES.get(suffix_of(path)) or ("ome_zarr" if is_node(path) else None)
    return name and importlib.import_module(f"{__name__}.{name}")
