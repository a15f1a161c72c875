"""The File menu's commands that open with calibration, and the dialog that saves a result."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import napari
from napari.layers import Image
from napari.utils import history, notifications
from qtpy.QtWidgets import QApplication, QFileDialog, QMessageBox

from ..._files import READABLE, dicom, format_of, mrc, nrrd, suffix_of
from ..layer_tools.provenance import Provenance, path_of, provenance_of
from ..qt.background import Runner
from .reader import LayerData, announce, read_layers
from .writer import with_ending

_IMAGES = f"Images ({' '.join(f'*{ending}' for ending in READABLE)});;All files (*)"
_WRITTEN = {
    "OME-TIFF (*.ome.tif)": ".ome.tif",
    "OME-Zarr (*.ome.zarr)": ".ome.zarr",
    "NIfTI (*.nii.gz *.nii)": ".nii.gz",
    "TIFF for ImageJ (*.tif)": ".tif",
    "DICOM series, as a folder (*.dicom)": ".dicom",
    "MRC (*.mrc)": ".mrc",
    "NRRD (*.nrrd)": ".nrrd",
}

_opening: set[Runner] = set()


def open_files() -> None:
    """Open any format that is read, also those that the reader leaves to napari's own."""
    paths, _ = QFileDialog.getOpenFileNames(
        QApplication.activeWindow(), "Open with calibration", _last_folder(), _IMAGES
    )
    # Slices that are picked together are one series. Any other file is an image of its own.
    slices = [path for path in paths if suffix_of(Path(path)) in ("", ".dcm", ".dicom", ".ima")]
    others = [[path] for path in paths if path not in slices]
    open_in(napari.current_viewer(), [*others, slices] if slices else others)


def open_folder() -> None:
    path = QFileDialog.getExistingDirectory(
        QApplication.activeWindow(), "Open a folder with calibration", _last_folder()
    )
    open_in(napari.current_viewer(), [[path]] if path else [])


def _last_folder() -> str:
    return next(iter(history.get_open_history()), "")


def open_in(viewer: Any, groups: list[list[str]]) -> None:
    if not groups:
        return
    history.update_open_history(groups[0][0])

    def add(found: list[tuple[list[LayerData], list[str]]]) -> Iterator[None]:
        for layers, remarks in found:
            for data, options, _ in layers:
                viewer.add_image(data, **options)
                yield
            announce(remarks)

    def let_go_when_idle() -> None:
        if runner.fraction is None:
            _opening.discard(runner)

    runner = Runner(let_go_when_idle, lambda error: notifications.show_error(str(error)))
    _opening.add(runner)
    runner.start(lambda _: [read_layers(group) for group in groups], add)


def beside(source: Image, ending: str, whole_image: bool) -> str:
    """A path to suggest: in the folder of the layer's file, and named after either."""
    stem, folder = source.name, Path(next(iter(history.get_save_history()), ""))
    if path := path_of(source):
        folder = path.parent
        own = provenance_of(source).image_name or path.name[: -len(suffix_of(path)) or None]
        stem = own if whole_image else stem
    return str(folder / re.sub(r"[^\w .-]", "_", stem + ending))


def _kinds_for(known: Provenance) -> list[str]:
    """The formats to offer. First are those that keep a scan's place or a map's header."""
    file, own = known.file, known.path and format_of(known.path)
    is_dicom = file is not None and isinstance(file.template, dicom.Template)
    is_scan = file is not None and file.affine is not None
    first = {"MRC": own is mrc, "NRRD": own is nrrd, "NIfTI": is_scan, "DICOM": is_dicom}
    ranks = {name: rank for rank, name in enumerate(first) if first[name]}
    offered = [kind for kind in _WRITTEN if is_dicom or "DICOM" not in kind]
    return sorted(offered, key=lambda kind: ranks.get(kind.split()[0], len(first)))


def ask_where_to_save(parent: Any, source: Image, ending: str) -> Path | None:
    """The path for a result of ``source``. The user has agreed to replace any file there."""
    kinds = _kinds_for(provenance_of(source))
    # Without a format's ending, so that the format that is picked in the dialog decides it.
    suggestion = beside(source, ending, True)
    typed, kind = QFileDialog.getSaveFileName(parent, "Save result", suggestion, ";;".join(kinds))
    if not typed:
        return None
    path, has_asked = with_ending(typed, _WRITTEN.get(kind, _WRITTEN[kinds[0]]))
    if path.exists() and not has_asked:
        answer = QMessageBox.question(parent, "Save result", f"{path.name} exists. Replace it?")
        return path if answer == QMessageBox.StandardButton.Yes else None
    return path
