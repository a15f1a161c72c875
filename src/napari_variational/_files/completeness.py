"""Whether all of a result is there. In every format, its own reader must get it back."""

import gzip
from math import prod
from pathlib import Path

import tifffile

from . import format_of, is_store, sidecars, tiff
from .dataset import Dataset
from .handles import close_all
from .opening import open_path
from .stores import check_chunks, images_in, levels_of

_PNG_END = b"IEND\xaeB`\x82"


def fault_of(path: Path, like: Dataset) -> str | None:
    """What is wrong with the result at ``path``, which should have the pixels of ``like``."""
    try:
        datasets = open_path(path)
        found, wanted = sum(prod(its.shape) for its in datasets), prod(like.shape)
        if found != wanted:
            return f"it has {found} pixels of {wanted}"
        _read_ends(path, datasets)
        if not _has_its_trailer(path):
            return "its end is cut off"
        if lacking := sidecars.lacking(path, like):
            return f"it lacks {lacking[0].name}"
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # Each library has its own for a file that is cut short.
        return str(error).partition(". ")[0].removesuffix(".") or type(error).__name__
    finally:
        close_all()
    return None


def _read_ends(path: Path, datasets: list[Dataset]) -> None:
    """Reach the end of each file, which is where a copy or a full disk leaves it short."""
    if is_store(path):  # Its reader would take a missing chunk for zeros.
        for image in images_in(path):
            for level in levels_of(image):
                check_chunks(level)
    elif path.suffix.lower() == ".gz" and path.is_file():  # Its reader would unpack it to a disk.
        with gzip.open(path) as packed:
            while packed.read(1 << 20):
                pass
    else:
        for dataset in datasets:
            along = "YXS" if path.is_dir() else dataset.axes  # In a folder, a plane may be a file.
            dataset.array[tuple(-1 if a in along else slice(None) for a in dataset.axes)]


def _has_its_trailer(path: Path) -> bool:
    """TIFF and PNG go on after their pixels, with what our readers can do without."""
    if format_of(path) is tiff:
        with tifffile.TiffFile(path.absolute()) as file:
            place, trailer = file.pages.next_page_offset, bytes(file.tiff.offsetsize)
    elif path.suffix.lower() == ".png":
        place, trailer = path.stat().st_size - len(_PNG_END), _PNG_END
    else:
        return True
    with open(path, "rb") as opened:
        opened.seek(place or 0)
        return opened.read(len(trailer)) == trailer
