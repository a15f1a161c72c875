"""Restates the attributes that describe stored values, for a result with another rescale."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import private
from .attributes import finite, scalar
from .storage import Storage

_PALETTES = [f"{colour}PaletteColorLookupTable" for colour in ("Red", "Green", "Blue", "Alpha")]
_ENDS = ("RealWorldValueFirstValueMapped", "RealWorldValueLastValueMapped")
PADDING = ("PixelPaddingValue", "PixelPaddingRangeLimit")


def _decimal(number: float) -> str:
    return f"{number:.9g}"  # A decimal string has at most 16 characters.


def signed(value: float, is_signed: bool) -> float:
    """A stored value. Files with signed pixels often state a negative one as unsigned."""
    return value - 65536 if is_signed and value > 32767 else value


@dataclass(frozen=True)
class Restatement:
    """From a frame's stored values v to the result's v′, where RS′·v′ = RS·v + RI."""

    rescale: tuple[float, float] | None
    """RS and RI. None if a table gave the values, so that no line leads back to v."""
    was_signed: bool
    storage: Storage
    is_residual: bool
    """A residual is a difference: the slopes hold for it, and intercepts and tables do not."""

    def apply(self, holder: Any) -> None:
        """Change one level of a header."""
        for table in holder.get("ModalityLUTSequence") or ():
            if table.get("ModalityLUTType"):
                holder.RescaleType = table.ModalityLUTType
        holder.pop("ModalityLUTSequence", None)
        if "RescaleSlope" in holder:
            self.set_rescale(holder)
        self._restate_padding(holder)
        self._restate_mappings(holder)
        self._restate_palette(holder)
        self._restate_philips(private.Blocks(holder))

    def set_rescale(self, holder: Any) -> None:
        holder.RescaleSlope, holder.RescaleIntercept = f"{self.storage.slope:g}", 0

    @property
    def _source_line(self) -> tuple[float, float]:
        """The a and b of v = a·v′ + b."""
        slope, intercept = self.rescale or (1, 0)
        return (self.storage.slope or 1) / slope, -intercept / slope

    def _line(self, slope: float, intercept: float) -> tuple[float, float]:
        """The line through v′ that gives what slope·v + intercept gave."""
        a, b = self._source_line
        return slope * a, 0.0 if self.is_residual else intercept + slope * b

    def _stored(self, value: float) -> int:
        slope, intercept = self.rescale or (1, 0)
        return int(self.storage.stored(np.array(value * slope + intercept), self.rescale))

    def _restate_padding(self, holder: Any) -> None:
        for name in PADDING:
            value = scalar(holder.get(name))
            holder.pop(name, None)
            if value is not None and self.rescale and not self.is_residual:
                holder.add_new(name, self.storage.vr, self._stored(signed(value, self.was_signed)))

    def _restate_mappings(self, holder: Any) -> None:
        """PS3.3 C.7.6.16.2.11: they map stored values, whatever the rescale is."""
        if items := holder.get("RealWorldValueMappingSequence"):
            holder.RealWorldValueMappingSequence = list(self._mappings(items))
            if not holder.RealWorldValueMappingSequence:
                del holder.RealWorldValueMappingSequence

    def _mappings(self, items: Any) -> Iterator[Any]:
        for item in items if self.rescale else ():
            slope = scalar(item.get("RealWorldValueSlope"))
            if slope is None:
                continue
            line = self._line(slope, scalar(item.get("RealWorldValueIntercept")) or 0.0)
            item.RealWorldValueSlope, item.RealWorldValueIntercept = line
            ends = finite([item.get(name) for name in _ENDS], 2)
            if ends is not None and ends[0] > ends[1]:
                ends[0] = signed(ends[0], self.was_signed)
            mapped = list(self.storage.limits)
            if ends is not None and not self.is_residual:
                mapped = sorted(map(self._stored, ends))
            for name, end in zip(_ENDS, mapped, strict=True):
                item.add_new(name, self.storage.vr, end)
                item.pop(f"DoubleFloat{name}", None)
            yield item

    def _restate_palette(self, holder: Any) -> None:
        """A grey image's supplemental palette has a colour for each stored value of a range."""
        is_lost = self.is_residual or not self.rescale
        if is_lost and holder.get("PixelPresentation") in ("COLOR", "MIXED"):
            holder.PixelPresentation = "MONOCHROME"
        if "MONOCHROME" not in str(holder.get("PhotometricInterpretation")):
            return  # An icon's palette is for its own pixels.
        for name in _PALETTES:
            descriptor = holder.pop(f"{name}Descriptor", None)
            table = holder.pop(f"{name}Data", None)
            if is_lost or not (descriptor and descriptor.VM == 3 and table and table.value):
                continue
            count, first, bits = descriptor.value
            count, first = count or 65536, signed(first, self.was_signed)
            entries = np.frombuffer(table.value, "u1" if len(table.value) < 2 * count else "<u2")
            low, high = sorted(map(self._stored, (first, first + count - 1)))
            a, b = self._source_line
            indices = np.rint(a * np.arange(low, high + 1) + b - first).astype(int)
            colours = entries.take(indices, mode="clip")
            holder.add_new(f"{name}Descriptor", self.storage.vr, [len(colours) % 65536, low, bits])
            holder.add_new(f"{name}Data", "OW", colours.tobytes())
            holder.pop("PaletteColorLookupTableUID", None)

    def _restate_philips(self, blocks: private.Blocks) -> None:
        """Its quantitative value is (v − SI) / SS, and it keeps a copy of the rescale."""
        a, b = self._source_line
        changes = {
            private.PHILIPS_SCALE_SLOPE: lambda slope: slope / a,
            private.PHILIPS_SCALE_INTERCEPT: lambda at: 0.0 if self.is_residual else (at - b) / a,
        }
        slope = blocks.element(private.PHILIPS_RESCALE_SLOPE)
        if old := slope and scalar(slope.value):
            changes[private.PHILIPS_RESCALE_SLOPE] = lambda _: old * a
            changes[private.PHILIPS_RESCALE_INTERCEPT] = lambda at: self._line(old, at)[1]
        for name, change in changes.items():
            element = blocks.element(name)
            if element and (value := scalar(element.value)) is not None:
                element.value = _decimal(change(value)) if element.VR == "DS" else change(value)
