"""Image files. This package knows arrays, calibration and a note of text; nothing of denoising.

Each format's module has ``read``. One that can be written has ``create``, which gives a target
for blocks, and ``note``, which reads back the text that was stored with them.
"""

import importlib
from pathlib import Path
from typing import Any

_SUFFIXES = {
    "tiff": (".ome.tif", ".ome.tiff", ".ome.btf", ".tif", ".tiff", ".btf", ".tf8"),
    "ome_zarr": (".ome.zarr", ".zarr"),
    "nifti": (".nii.gz", ".nii"),
    "pictures": (".png", ".jpg", ".jpeg"),
    "dicom": (".dcm", ".dicom", ".ima"),
}
WRITABLE = (*_SUFFIXES["tiff"], *_SUFFIXES["ome_zarr"], *_SUFFIXES["nifti"], ".png")


def suffix_of(path: Path) -> str:
    """The image format's ending that the name has, in lower case, or an empty string."""
    return next((s for own in _SUFFIXES.values() for s in own if path.name.lower().endswith(s)), "")


def is_store(path: Path) -> bool:
    """Whether the name is that of a folder which holds one image."""
    return suffix_of(path) in _SUFFIXES["ome_zarr"]


def format_of(path: Path) -> Any:
    """The module for the file's format, going by its name, or None."""
    names = [name for name, suffixes in _SUFFIXES.items() if suffix_of(path) in suffixes]
    return importlib.import_module(f"{__name__}.{names[0]}") if names else None
