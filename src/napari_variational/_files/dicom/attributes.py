"""Looks up a frame's attributes, wherever a classic or an enhanced file keeps them."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from .private import PHILIPS_FRAME, SIEMENS_XA_FRAME, Blocks, Private, siemens_csa

# The functional groups of an enhanced file, whose attributes a classic file has at the top.
_GROUPS = (
    "PixelMeasuresSequence",
    "PlanePositionSequence",
    "PlaneOrientationSequence",
    "PixelValueTransformationSequence",
    "FrameContentSequence",
    "MREchoSequence",
    "MRImageFrameTypeSequence",
    "MRTimingAndRelatedParametersSequence",
    "CardiacSynchronizationSequence",
    "MRDiffusionSequence",
    "MRFOVGeometrySequence",
    "MRModifierSequence",
    "MRImagingModifierSequence",
    "MRArterialSpinLabelingSequence",
)


def finite(value: Any, count: int) -> np.ndarray | None:
    """The first ``count`` numbers of a value that an image can do without, if it has as many."""
    with suppress(TypeError, ValueError):
        numbers = np.array(value, float, ndmin=1)[:count]
        if len(numbers) == count and np.isfinite(numbers).all():
            return numbers
    return None


def scalar(*values: Any) -> float | None:
    """The first of the values that is a finite number, or starts with one."""
    numbers = (finite(value, 1) for value in values if value is not None)
    return next((float(number[0]) for number in numbers if number is not None), None)


class Attributes:
    """One frame's attributes: its own, or else the shared ones, or else the file's."""

    def __init__(self, header: Any, frame: int) -> None:
        own = header.get("PerFrameFunctionalGroupsSequence") or []
        holders = [*own[frame : frame + 1], *(header.get("SharedFunctionalGroupsSequence") or [])]
        self._header, self._holders = header, [*holders, header]
        self._places = [h[name][0] for h in holders for name in _GROUPS if h.get(name)]
        self._places.append(header)
        if "RECON" in str(header.get("ImageType")):  # Nuclear medicine keeps its geometry here.
            self._places += list(header.get("DetectorInformationSequence") or [])[:1]

    def get(self, *names: str) -> Any:
        """The first of these that has a value."""
        values = (place[name].value for name in names for place in self._places if name in place)
        return next((value for value in values if value is not None and value != ""), None)

    def numbers(self, *names: str) -> np.ndarray | None:
        value = self.get(*names)
        return None if value is None else np.array(value, float, ndmin=1)

    def number(self, *names: str, default: float = 0.0) -> float:
        values = self.numbers(*names)
        return default if values is None or not values.size else float(values[0])

    def items(self, name: str) -> list[Any]:
        """Of a sequence that is a functional group, or is in one."""
        sequences = (holder.get(name) for holder in self._holders)
        return list(next(filter(None, sequences), None) or self.get(name) or ())

    @cached_property
    def _blocks(self) -> list[Blocks]:
        found = []
        for blocks in map(Blocks, self._holders):
            groups = (blocks.element(name) for name in (PHILIPS_FRAME, SIEMENS_XA_FRAME))
            found += [Blocks(group.value[0]) for group in groups if group and group.VR == "SQ"]
            found.append(blocks)
        return found

    def private(self, name: Private) -> Any:
        elements = (blocks.element(name) for blocks in self._blocks)
        return next((element.value for element in elements if element), None)

    @cached_property
    def csa(self) -> dict[str, list[Any]]:
        """Siemens's own header, which is slow to parse. Only a mosaic cannot do without it."""
        with suppress(ImportError):
            return siemens_csa(self._header)
        return {}
