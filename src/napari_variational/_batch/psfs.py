"""Where a batch gets the PSF for each of its images."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import _notices
from .._files.dataset import UNKNOWN, Dataset, completed
from .._files.optics import Optics
from .._files.units import METRES
from .._messages import bad_argument, prefixed
from .._optics import psf as psfs
from .._optics.beads import bead_psf
from .._run.blur import Blur, on_axes
from .._run.layout import SPATIAL
from .._run.microscope import Microscope, blurs_of
from .faults import read_one


def micrometres(dataset: Dataset) -> dict[str, float]:
    """The steps in µm along the spatial axes that the file calibrates."""
    if dataset.unit is None:
        return {}
    return {a: s * METRES[dataset.unit] * 1e6 for a, s in dataset.steps.items() if a in SPATIAL}


def _steps(dataset: Dataset, spacing: Sequence[float] | None) -> dict[str, float]:
    """The image's steps in µm. The user's ``spacing``, in the array's order, wins."""
    letters = [letter for letter in dataset.axes if letter in SPATIAL]
    return micrometres(dataset) if spacing is None else dict(zip(letters, spacing, strict=True))


@dataclass(frozen=True)
class FromOptics:
    """Each image's own metadata, with what the user gave in its place."""

    given: tuple[Microscope, ...] = (Microscope(),)
    """One for all channels, or one for each."""
    path = None

    def digest(self) -> bytes:
        return repr(self).encode()

    def of(self, dataset: Dataset, spacing: Sequence[float] | None) -> object:
        """The ``psf`` argument for one image."""
        count = dataset.size("C")
        if len(self.given) not in (1, count):
            complaint = f"has {len(self.given)} numbers, and the image {count} channels."
            raise bad_argument("wavelength", complaint, "Give one, or one for each channel.")
        microscopes = [
            Microscope.stated(optics).updated(self.given[c % len(self.given)])
            for c, optics in enumerate(dataset.optics or [Optics()] * count)
        ]
        names = [
            f"channel {name or c}" for c, name in enumerate(dataset.channel_names or [""] * count)
        ]
        sizes = {letter: dataset.size(letter) for letter in dataset.axes if letter in SPATIAL}
        return blurs_of(microscopes, names, sizes, _steps(dataset, spacing))


@dataclass(frozen=True, eq=False)
class FromFile:
    """A measured PSF, or one for each channel, which is resampled to each image's grid."""

    channels: tuple[np.ndarray, ...]
    """Mended, each as (Z, Y, X) or (Y, X)."""
    steps: dict[str, float]
    """In µm, where the file states them."""
    origin: str
    remarks: tuple[str, ...]
    path: Path

    @classmethod
    def read(cls, path: str | os.PathLike[str], has_beads: bool = False) -> FromFile:
        label = f"The {'beads' if has_beads else 'PSF'} {path}: "
        dataset = read_one(path, label)
        axes = completed(dataset.axes, "CZYX") if UNKNOWN in dataset.axes else dataset.axes
        if "Z" not in axes:  # ImageJ calls the planes of a plain stack time points.
            axes = axes.replace("T", "Z", 1)
        sizes = dict(zip(axes, dataset.shape, strict=True))
        kept = [letter for letter in "CZYX" if sizes.get(letter, 1) > 1 or letter in "YX"]
        if np.prod([sizes.get(letter, 0) for letter in kept]) != dataset.array.size:
            complaint = f"is {path}, which has the axes {axes}."
            raise bad_argument("psf", complaint, "Give YX or ZYX, and perhaps channels.")
        others = [axis for axis, letter in enumerate(axes) if letter not in kept]
        array = dataset.array.transpose([*others, *map(axes.index, kept)])
        images = array.reshape(-1, *(sizes[letter] for letter in kept if letter != "C"))
        spacing = dataset.spacing("".join(kept))
        try:
            found = [psfs.mended(bead_psf(its, spacing) if has_beads else its) for its in images]
        except ValueError as error:
            raise ValueError(prefixed(label, error.args[0])) from None
        origin = f"{'measured on the beads in' if has_beads else 'read from'} {Path(path).name}"
        remarks = tuple(remark for _, said in found for remark in said)
        return cls(
            tuple(psf for psf, _ in found), micrometres(dataset), origin, remarks, Path(path)
        )

    def digest(self) -> bytes:
        content = b"".join(repr(psf.shape).encode() + psf.tobytes() for psf in self.channels)
        return hashlib.sha256(content + repr(self.steps).encode()).digest()

    def of(self, dataset: Dataset, spacing: Sequence[float] | None) -> object:
        """The ``psf`` argument for one image. A single plane gets the PSF's plane of focus."""
        channels, steps, origin = self.channels, _steps(dataset, spacing), self.origin
        if dataset.size("Z") == 1 and channels[0].ndim == 3:
            channels = tuple(psf[len(psf) // 2] / psf[len(psf) // 2].sum() for psf in channels)
        letters = "ZYX"[-channels[0].ndim :]
        known = [letter for letter in letters if letter in steps and letter in self.steps]
        old, new = ([its[a] if a in known else 1 for a in letters] for its in (self.steps, steps))
        if not np.allclose(old, new, rtol=1e-3, atol=0):
            if not np.allclose(np.log(np.divide(old, new)), 0, atol=np.log(20)):
                complaint = (
                    f"has pixels of {self.steps['X']:g} µm, and the image of {steps['X']:g} µm."
                )
                raise bad_argument("psf", complaint, "Check the units of both files.")
            channels = tuple(psfs.resampled(psf, old, new) for psf in channels)
            origin += " and resampled to the image's pixels"
        elif len(known) < len(letters) and (steps or self.steps):
            _notices.warn(
                "the pixel size of the PSF or of the image is not stated, so they are taken to be "
                "the same."
            )
        for remark in self.remarks:
            _notices.warn(remark)
        axes = [letter for letter in dataset.axes if letter in SPATIAL]
        return [replace(on_axes(Blur(psf), letters, axes), origin=origin) for psf in channels]


@dataclass(frozen=True, eq=False)
class AsGiven:
    """An array or a list of them, on the grid of every image."""

    psf: object
    path = None

    def digest(self) -> bytes:
        arrays: Sequence[Any] = self.psf if isinstance(self.psf, list | tuple) else [self.psf]
        content = (repr(np.shape(a)).encode() + np.asarray(a).tobytes() for a in arrays)
        return hashlib.sha256(b"".join(content)).digest()

    def of(self, dataset: Dataset, spacing: Sequence[float] | None) -> object:
        return self.psf


PsfSource = FromOptics | FromFile | AsGiven


def psf_source(given: object) -> PsfSource | None:
    """For the ``psf`` of `denoise_files`."""
    if given is None:
        return None
    if isinstance(given, str) and given == "optics":
        return FromOptics()
    return FromFile.read(given) if isinstance(given, str | os.PathLike) else AsGiven(given)
