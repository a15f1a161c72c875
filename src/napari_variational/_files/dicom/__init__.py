"""DICOM files, and series of them.

Classic slices, enhanced multi-frame files and mosaics all become a list of `slices.Slice`,
which `volumes` sorts into images. So they share one account of geometry.
"""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from ..dataset import Dataset, NotAnImage
from .mosaics import slices_of
from .slices import Template, header_of
from .volumes import by_orientation, datasets_of
from .writing import carried, check, create, losses, note, obstacle, obstacle_to_replacing

__all__ = [
    "Template",
    "carried",
    "check",
    "create",
    "losses",
    "note",
    "obstacle",
    "obstacle_to_replacing",
]


def is_dicom(path: Path) -> bool:
    if path.suffix.lower() in (".dcm", ".dicom", ".ima"):
        return True
    with open(path, "rb") as file:
        return file.read(132)[128:] == b"DICM"


def series(paths: Sequence[Path]) -> tuple[list[list[Path]], dict[Path, NotAnImage]]:
    """The files in groups that are read together, and apart from them those without an image."""
    groups, found, imageless = defaultdict(list), [], {}
    for path in paths:
        try:
            header = header_of(path)
            first = slices_of(path, header)[0]
            # A dose grid or a cine loop is whole in itself.
            is_part = first.frames == 1 or "PerFrameFunctionalGroupsSequence" in header
            if is_part and first.position is not None:
                groups[path.parent, header.SeriesInstanceUID, first.shape].append(first)
                continue
        except NotAnImage as error:
            imageless[path] = error
            continue
        except Exception:  # Reading it alone will report what is wrong.
            pass
        found.append([path])
    for part in (part for group in groups.values() for part in by_orientation(group)):
        files = [its.path for its in part]
        # Copies of one image make no series, and nothing is missing from any of them.
        marks = {(its.kind, its.echo, its.time_point, its.rank, str(its.position)) for its in part}
        found += [[file] for file in files] if len(marks) == 1 else [files]
    return found, imageless


def read(path: Path) -> list[Dataset]:
    return read_series([path])


def read_series(paths: Sequence[Path]) -> list[Dataset]:
    """The images that files of one series hold, in whatever order they are given."""
    return datasets_of([its for path in paths for its in slices_of(path, header_of(path))])
