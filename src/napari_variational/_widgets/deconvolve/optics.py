"""Each channel's optics and a layer's pixel size: as stated, and as the user typed them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Image

from ..._batch.psfs import micrometres
from ..._run.layout import SPATIAL
from ..._run.microscope import OPTIONS, Microscope
from ..layer_tools import provenance
from ..layer_tools.axes import spacing_of, unit_factor
from ..runs.report import labels_of

METADATA_KEY = "optics"
"""``layer.metadata`` may hold the fields of `Microscope` under it, as the sample's does."""


class Field(NamedTuple):
    label: str
    least: float
    most: float
    example: str
    factor: float = 1.0
    """How many of the typed unit make one of `Microscope`'s."""


NUMBERS = {
    "na": Field("NA", 0.01, 2, "1.4"),
    "index": Field("Immersion index", 1, 3, "1.33 for water or 1.515 for oil"),
    "wavelength": Field("Emission (nm)", 100, 20_000, "520", 1000),
    "excitation": Field("Excitation (nm)", 100, 20_000, "488", 1000),
    "pinhole": Field("Pinhole (Airy units)", 0.01, 20, "1"),
}
SHARED = ("microscope", "na", "index")
"""What is typed for these holds for all the channels of an image."""

_STEPS = 0, "spacing"
_typed: WeakKeyDictionary[Image, dict[tuple[int, str], str]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Channel:
    """A layer, or one index along its C axis."""

    layer: Image
    number: int = 0
    count: int = 1
    """How many channels the layer has."""

    @property
    def name(self) -> str:
        if self.count == 1:
            return self.layer.name
        file = provenance.file_of(self.layer)
        is_named = file is not None and len(file.channel_names) == self.count
        return (file and is_named and file.channel_names[self.number]) or f"channel {self.number}"

    def stated(self) -> Microscope:
        """By the layer's file, and by its metadata."""
        given = self.layer.metadata.get(METADATA_KEY)
        known = {k: v for k, v in given.items() if k in OPTIONS} if isinstance(given, dict) else {}
        return self._in_file().updated(Microscope(**known))

    def _in_file(self) -> Microscope:
        file, own = provenance.file_of(self.layer), provenance.provenance_of(self.layer).channel
        stated = [Microscope.stated(optics) for optics in file.optics] if file else []
        if len(stated) == self.count:
            return stated[self.number]
        if self.count == 1 and own is not None and own < len(stated):
            return stated[own]
        # It is not known which of the file's channels this is, so only what they share holds.
        values = {name: {asdict(its)[name] for its in stated} for name in OPTIONS}
        return Microscope(**{name: its.pop() for name, its in values.items() if len(its) == 1})

    def typed(self, field: str) -> str:
        return _typed.get(self.layer, {}).get((self.number, field), "")

    def type(self, field: str, text: str) -> None:
        """An empty text leaves the field as it is stated."""
        _typed.setdefault(self.layer, {})[self.number, field] = text.strip()

    def microscope(self) -> Microscope:
        """What is stated, with what was typed in its place."""
        texts = {field: text for field in NUMBERS if (text := self.typed(field))}
        numbers: dict[str, Any] = {name: self._number(name, it) for name, it in texts.items()}
        return self.stated().updated(Microscope(self.typed("microscope") or None, **numbers))

    def _number(self, name: str, text: str) -> float:
        field = NUMBERS[name]
        try:
            number = float(text.replace(",", "."))
        except ValueError:
            number = np.nan
        if not field.least <= number <= field.most:
            whose = "" if name in SHARED else f" for “{self.name}”"
            raise ValueError(
                f"{field.label} is “{text}”{whose}. Type a number from {field.least:g} to "
                f"{field.most:g}, such as {field.example}."
            )
        return number / field.factor


def channels_in(layers: Sequence[Image], count: int) -> list[Channel]:
    """Of an image's layers, each of which has ``count`` channels."""
    return [Channel(layer, number, count) for layer in layers for number in range(count)]


def labels_for(channels: Sequence[Channel]) -> list[str]:
    """Shorter than their names, which all start with the image's."""
    if channels[0].count == 1:
        return labels_of([channel.layer for channel in channels])
    return [channel.name for channel in channels]


def as_text(field: str, microscope: Microscope) -> str:
    value = getattr(microscope, field)
    return "" if value is None else f"{value * NUMBERS[field].factor:.6g}"


def stated_steps(layer: Image, axes: str) -> dict[str, float]:
    """The pixel size in µm along those of Z, Y and X for which the layer or its file states one.

    A scale without a unit is taken as µm, since that is how most scripts give it.
    """
    letters = [letter for letter in axes if letter in SPATIAL]
    units = [unit for unit, letter in zip(layer.units, axes, strict=False) if letter in SPATIAL]
    if len(units) != len(letters) or not units:
        return {}
    steps, micrometre = spacing_of(layer, axes), type(units[-1])("micrometer")
    if units[-1].is_compatible_with(micrometre):
        factor = unit_factor(units[-1], micrometre)
        known = zip(letters, steps, units, strict=True)
        return {a: step * factor for a, step, unit in known if unit.is_compatible_with(micrometre)}
    if layer.scale[-1] != 1:
        return dict(zip(letters, steps, strict=True))
    file = provenance.file_of(layer)
    in_file: Mapping[str, float] = micrometres(file) if file else {}
    return {letter: in_file[letter] for letter in letters if letter in in_file}


def typed_steps(layer: Image) -> str:
    return _typed.get(layer, {}).get(_STEPS, "")


def type_steps(layer: Image, text: str) -> None:
    _typed.setdefault(layer, {})[_STEPS] = text.strip()


def steps_of(layer: Image, axes: str) -> dict[str, float]:
    """`stated_steps`, unless others were typed."""
    if not (text := typed_steps(layer)):
        return stated_steps(layer, axes)
    letters = [letter for letter in axes if letter in SPATIAL]
    try:
        steps = [float(part) for part in re.split(r"[,;×x\s]+", text) if part]
    except ValueError:
        steps = []
    if len(steps) != len(letters) or not all(0 < step < np.inf for step in steps):
        example = ", ".join("0.2" if letter == "Z" else "0.065" for letter in letters)
        raise ValueError(
            f"The pixel size is “{text}”. Type µm for each of {', '.join(letters)}, "
            f"such as {example}."
        )
    return dict(zip(letters, steps, strict=True))
