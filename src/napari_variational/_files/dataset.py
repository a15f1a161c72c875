"""An image in a file: its pixels, which may not be read yet, and what they mean."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from math import prod
from types import ModuleType
from typing import Any, NoReturn

import numpy as np

from .._messages import Message, bad_file
from .._sizes import format_bytes
from .acquisition import Diffusion
from .lazy import Deferred, Window, indexed
from .optics import Optics

NOTE_KEY = "napari-variational"
"""Under which name an output file holds its recipe, where the format lets us choose."""

UNKNOWN = "?"
LARGEST_IMAGE = 1 << 44
LARGEST_RATIO = 5000
READ_AT_ONCE = 1 << 26

Colour = tuple[int, int, int]
"""Red, green and blue, from 0 to 255."""

CUT_SHORT = "It is damaged or cut short; copy or export it again."


class NotAnImage(ValueError):
    """A file that is intact, but of no use here. In a folder it is left out, and is no failure."""


@dataclass(frozen=True)
class Dataset:
    """What every reader gives and every writer takes. What a file does not state is left empty."""

    array: Any
    axes: str
    """A letter of TCZYXS for each axis, or `UNKNOWN` where the file does not say."""
    steps: dict[str, float] = field(default_factory=dict)
    """The distance between pixels along Z, Y and X in ``unit``, and along T in seconds."""
    unit: str | None = None
    """A key of `units.METRES`."""
    channel_names: tuple[str, ...] = ()
    origin: dict[str, float] = field(default_factory=dict)
    """Where the first pixel lies, in the units of ``steps``. Empty if the image is turned."""
    _: KW_ONLY
    affine: np.ndarray | None = None
    """From (X, Y, Z) indices to the patient's right, front and top, in ``unit``."""
    nifti_header: Any = None
    template: Any = None
    """What a reader leaves for its own format's writer, which checks that it fits."""
    native: tuple[str, ...] = ()
    """Names, for the user, of the metadata that only the file's own format has a place for."""
    optics: tuple[Optics, ...] = ()
    """One for each channel, or none. An image with no C axis has one channel."""
    diffusion: Diffusion | None = None
    bids: dict[str, Any] = field(default_factory=dict)
    """The scan's parameters under BIDS's names and units. Its i, j and k are X, Y and Z."""
    is_residual: bool = False
    """Whether it is what denoising removed, and no picture of the specimen."""
    value_unit: str | None = None
    min_is_white: bool = False
    rows_run_up: bool = False
    """Whether the format's convention shows the first row at the bottom, as MRC's does."""
    channel_colours: tuple[Colour, ...] = ()
    """Each channel's brightest colour. An image with no C axis has one channel."""
    colour_tables: tuple[np.ndarray, ...] = ()
    """For each channel, 256 × 3 bytes, unless all are the ramps from black to its colour."""
    modality: str | None = None
    """DICOM's code, such as MR, CT or US."""
    component: str | None = None
    """Of a complex signal: magnitude, phase, real or imaginary."""
    numbered_axes: int = 0
    """How many of the first axes run over the numbers in files' names, until they are settled."""
    name: str = ""
    """What the file calls this image."""
    address: str = ""
    """Its path within a container that has such paths, as a plate has A/1/0."""
    coarser: tuple[Any, ...] = ()
    """The further levels of a pyramid, unread, for a viewer. They have the same axes."""
    remarks: tuple[str, ...] = ()
    """What the user should know of how the file was read."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape)

    @property
    def is_mr_magnitude(self) -> bool:
        return (self.modality, self.component) == ("MR", "magnitude")

    @property
    def volumes(self) -> int:
        """How many volumes lie along the axes that are neither space nor colour samples."""
        return prod(n for a, n in zip(self.axes, self.shape, strict=True) if a not in "ZYXS")

    @property
    def fitting_diffusion(self) -> Diffusion | None:
        """``diffusion``, unless new axes or a crop have changed the number of volumes."""
        fits = self.diffusion is not None and len(self.diffusion.b_values) == self.volumes
        return self.diffusion if fits else None

    def size(self, letter: str) -> int:
        return self.shape[self.axes.index(letter)] if letter in self.axes else 1

    def spacing(self, axes: str) -> list[float]:
        """To smooth with, along the spatial ones of ``axes``. X's stands in for a missing step."""
        return [self.steps.get(a, self.steps.get("X", 1.0)) for a in axes if a in "ZYX"]

    def with_remarks(self, *remarks: str) -> Dataset:
        return replace(self, remarks=(*self.remarks, *remarks))

    def shows(self, count: int) -> bool:
        """Whether that many colours are one for each channel. RGB samples have their own."""
        return count == self.size("C") and "S" not in self.axes

    def with_channels(self, names: Sequence[object]) -> Dataset:
        """With these names, if there is one for each channel and not all are blank.

        Colours and optics that no longer fit the channels go too.
        """
        fits = "C" in self.axes and len(names) == self.size("C") and any(names)
        named = replace(self, channel_names=tuple(str(n or "") for n in names) if fits else ())
        if len(self.optics) != self.size("C"):
            named = replace(named, optics=())
        if self.shows(len(self.channel_colours)):
            return named
        return replace(named, channel_colours=(), colour_tables=())

    def scenes(self, axes: Sequence[int]) -> list[Dataset]:
        """An image for each index along those axes, such as a stage's positions."""
        if not axes:
            return [self]
        kept = "".join(letter for axis, letter in enumerate(self.axes) if axis not in axes)
        like = replace(self, axes=kept, coarser=())
        return [
            replace(like, array=indexed(self.array, dict(zip(axes, index, strict=True))))
            for index in np.ndindex(*(self.shape[axis] for axis in axes))
        ]

    def loaded(self) -> Dataset:
        """With the pixels in memory if they are few, which is quicker than reading in parts."""
        return replace(self, array=np.asarray(self.array)) if is_small(self.array) else self


def is_small(array: Any) -> bool:
    return prod(array.shape) * array.dtype.itemsize <= READ_AT_ONCE


def _refuse(reason: str, window: Window) -> NoReturn:
    raise bad_file(reason)


def unreadable(reason: str, name: str = "") -> Dataset:
    """An image whose pixels raise, so that the file's others keep their numbers and can be read."""
    return Dataset(Deferred((1, 1), np.dtype(np.uint8), partial(_refuse, reason)), "YX", name=name)


def completed(axes: str, usual: str) -> str:
    """Name each unknown axis, from the last, by the ``usual`` letters not yet taken, then T."""
    free = [letter for letter in usual if letter not in axes]
    return "".join(a if a != UNKNOWN else free.pop() if free else "T" for a in axes[::-1])[::-1]


def origin_of(affine: np.ndarray) -> dict[str, float]:
    """An affine's translation if it only scales and shifts. Else no origin can stand for it."""
    scales = np.diag(affine)[:3]
    if (scales > 0).all() and np.allclose(affine[:3, :3] / scales, np.eye(3), atol=1e-5):
        return dict(zip("XYZ", affine[:3, 3].tolist(), strict=True))
    return {}


def check_size(
    shape: Sequence[int], dtype: Any, stored: int | None, compressed: bool = True
) -> None:
    """Refuse a header that claims more pixels than ``stored`` bytes can hold."""
    claimed = prod(map(int, shape)) * np.dtype(dtype).itemsize
    if claimed > LARGEST_IMAGE:
        reason = f"the limit is {format_bytes(LARGEST_IMAGE)}"
    elif stored is not None and not compressed and claimed > stored:
        reason = f"the file holds only {format_bytes(max(stored, 0))}"
    elif stored is not None and claimed > max(LARGEST_RATIO * stored, READ_AT_ONCE):
        reason = f"the limit is {LARGEST_RATIO} times the file's {format_bytes(stored)}"
    else:
        return
    raise bad_file(
        f"its header claims {' × '.join(map(str, shape))} pixels ({claimed / 2**30:.3g} GiB), and "
        f"{reason}.",
        "The file is probably damaged or cut short; export it again.",
    )


def missing_files(paths: Sequence[object]) -> Message:
    """Why a set of files that lacks ``paths`` is refused."""
    more = f" and {len(paths) - 1} more" if len(paths) > 1 else ""
    cause = f"it is one of a set of files that lacks {paths[0]}{more}."
    return Message(cause, "Put the whole set together.", kind="file")


def library(name: str, purpose: str, package: str | None = None) -> ModuleType:
    """An optional library, or an error that says how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        package, extra = package or name, "cluster" if name == "distributed" else "files"
        raise ImportError(
            f"{purpose} needs {package}. Install it with: pip install {package}, or with the "
            f'extra that has it: pip install "napari-variational[{extra}]"'
        ) from None
