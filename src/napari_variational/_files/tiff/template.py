"""What a TIFF source leaves for a TIFF result, and which of its planes the result has."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from ..dataset import Dataset
from .ome import Image
from .tags import Tag

TEXT, TAGS = "the description", "the descriptive and private TIFF tags"


@dataclass(frozen=True, eq=False)
class Template:
    text: str
    """The source's description or Info, without a recipe."""
    tags: tuple[Tag, ...]
    imagej: Mapping[str, Any]
    """ImageJ's properties, as tifffile reads them."""
    images: tuple[Image, ...]
    """The image's OME-XML. Micro-Manager's positions are one array, with an image for each."""
    page_order: str
    """The letters of OME's planes from the slowest, where R is the image among ``images``."""
    shape: tuple[int, ...]
    planes: np.ndarray
    """The source's number for each plane. It has the axes of ``shape``, with 1 along Y, X and S."""
    plane_count: int
    """How many planes the source has."""
    channels: tuple[int, ...]
    """The source's number for each channel."""

    @staticmethod
    def layout(dataset: Dataset) -> dict[str, Any]:
        """The fields that say that a dataset is the whole source."""
        sizes = zip(dataset.axes, dataset.shape, strict=True)
        lead = [1 if letter in "YXS" else size for letter, size in sizes]
        return {
            "shape": dataset.shape,
            "planes": np.arange(prod(lead)).reshape(lead),
            "plane_count": prod(lead),
            "channels": tuple(range(dataset.size("C"))),
        }

    def rearranged(
        self, order: Sequence[int], axis: int | None, channels: Sequence[int]
    ) -> Template:
        """With only those ``channels`` along ``axis``, and then only the axes in ``order``."""
        own, shape = self, list(self.shape)
        if axis is not None:
            shape[axis] = len(channels)
            planes = self.planes.take(channels if self.planes.shape[axis] > 1 else [0], axis)
            own = replace(self, planes=planes, channels=tuple(channels))
        dropped = [n for n in range(len(shape)) if n not in order]
        planes = own.planes.transpose([*dropped, *order])[(0,) * len(dropped)]
        return replace(own, planes=planes, shape=tuple(shape[n] for n in order))

    def numbers(self, order: Sequence[int | None], count: int) -> list[int] | None:
        """The source's plane for each of ``count`` that are written with the axes in ``order``."""
        moved = self.planes.transpose([axis for axis in order if axis is not None])
        return moved.ravel().tolist() if moved.size == count else None


def template_of(like: Dataset) -> Template | None:
    """The dataset's template, if that is a TIFF's and still has its shape."""
    fits = isinstance(like.template, Template) and like.template.shape == like.shape
    return like.template if fits else None
