"""The noise map of a batch, which serves each of its images."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .. import _notices
from .._files.dataset import UNKNOWN
from .._run.layout import as_array
from .faults import read_one


@dataclass(frozen=True, eq=False)
class NoiseMap:
    sigmas: np.ndarray
    axes: str = ""
    path: Path | None = None

    @classmethod
    def of(cls, given: object) -> "NoiseMap":
        """From an array, or a file with one image."""
        if not isinstance(given, str | os.PathLike):
            return cls(np.asarray(as_array(given, "noise_map")))
        dataset = read_one(given, f"The noise map {given}: ")
        return cls(dataset.array, dataset.axes, Path(given))

    def digest(self) -> bytes:
        # Spatial labels are left out, so that outputs of earlier releases still count as done.
        labels = self.axes if {"T", "C"} & set(self.axes) else ""
        layout = f"{self.sigmas.shape!r}{labels}".encode()
        return hashlib.sha256(layout + self.sigmas.tobytes()).digest()

    def along(self, axes: str, in_file: str) -> np.ndarray:
        """With each of its axes where an image has that letter, and length 1 along the others.

        ``in_file`` are the image's letters before the user renamed them to ``axes``. A map without
        labels is matched by its shape, as in `denoise`.
        """
        if not self.axes or UNKNOWN in self.axes or self.axes in (axes, in_file):
            return self.sigmas
        letters = [a for a, size in zip(self.axes, self.sigmas.shape, strict=True) if size > 1]
        for named in (axes, in_file):
            if all(letters.count(a) == named.count(a) == 1 for a in letters):
                places = [named.index(letter) for letter in letters]
                ordered = self.sigmas.squeeze().transpose(np.argsort(places))
                return np.expand_dims(ordered, [i for i in range(len(named)) if i not in places])
        _notices.warn(
            f"the noise map's axes, {self.axes}, are not among the image's, {axes}, so it is "
            "matched by its shape. Check that it is the map for this image."
        )
        return self.sigmas
