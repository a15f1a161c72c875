"""Turns the header of a source's file into that of a file in a new, derived series.

Every element is kept, private ones too, unless it has become false.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any

from ..dataset import NOTE_KEY, library
from .encoding import set_text, text_of
from .restating import Restatement
from .slices import Slice
from .storage import Storage

_GROUP, _NOTE = 0x0099, 0x01
_LONGEST_DESCRIPTION, _LONGEST_DERIVATION = 64, 1024
_SERIES_OFFSET = 1000
_SMOOTHING = ("113087", "Smoothing")
_SHARPENING = ("113086", "Edge enhancement")  # DICOM's derivations (CID 7203) lack deconvolution.
_SUBTRACTION = ("113062", "Pixel by pixel subtraction")

# These describe the source's own pixels, bytes or identity.
_STALE = frozenset(
    """
    SmallestImagePixelValue LargestImagePixelValue SmallestPixelValueInSeries
    LargestPixelValueInSeries IconImageSequence HistogramSequence ExtendedOffsetTable
    ExtendedOffsetTableLengths EncapsulatedPixelDataValueTotalLength DigitalSignaturesSequence
    MACParametersSequence InstanceCreatorUID ConcatenationUID InConcatenationNumber
    InConcatenationTotalNumber ConcatenationFrameOffsetNumber SOPInstanceUIDOfConcatenationSource
    SourceImageSequence SourceImageEvidenceSequence DerivationImageSequence DataSetTrailingPadding
    """.split()  # noqa: SIM905
)
_OF_DISPLAY = ("WindowCenter", "WindowWidth", "WindowCenterWidthExplanation", "VOILUTSequence")
_GROUPS = ("SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence")


def _item(**attributes: Any) -> Any:
    item = library("pydicom", "Writing DICOM").Dataset()
    item.update(attributes)
    return item


def _code(value: str, meaning: str) -> list[Any]:
    return [_item(CodeValue=value, CodingSchemeDesignator="DCM", CodeMeaning=meaning)]


def _new_uid() -> str:
    return library("pydicom.uid", "Writing DICOM", "pydicom").generate_uid(None)


def _nested(header: Any, skipped: tuple[str, ...] = ()) -> Iterator[Any]:
    """The header, and every item in its sequences."""
    yield header
    for element in list(header):
        if element.VR == "SQ" and element.keyword not in skipped:
            for item in element.value:
                yield from _nested(item)


def _unshare_mappings(header: Any) -> None:
    """Give each frame its own copy of a real-world mapping, to be restated for its rescale."""
    for shared in header.get("SharedFunctionalGroupsSequence") or ():
        if mappings := shared.pop("RealWorldValueMappingSequence", None):
            for group in header.PerFrameFunctionalGroupsSequence:
                group.add(deepcopy(mappings))


def note_in(header: Any) -> str | None:
    """The note, which may be empty, or None if the file was not written here."""
    try:
        text = header.private_block(_GROUP, NOTE_KEY)[_NOTE].value or ""
    except KeyError:
        return None
    # An archive that stores implicit VRs hands private values back as bytes.
    return text.decode().rstrip("\0 ") if isinstance(text, bytes) else text


@dataclass(frozen=True)
class Series:
    """What the files of one result share."""

    storage: Storage
    note: str
    is_residual: bool
    extent: float
    """The largest size of a value."""
    uid: str = field(default_factory=_new_uid)
    organisation: str = field(default_factory=_new_uid)
    made: datetime = field(default_factory=datetime.now)

    @cached_property
    def _is_deconvolved(self) -> bool:
        """Whether the note is a recipe that undoes a blur."""
        with suppress(ValueError, TypeError, KeyError):
            return any("blur" in channel for channel in json.loads(self.note)["channels"])
        return False

    def derive(self, header: Any, slices: list[Slice]) -> None:
        """Change a source's header, for a file with the frames of those slices, one for each."""
        frames = [its.frame for its in slices]
        if groups := header.get("PerFrameFunctionalGroupsSequence"):
            header.PerFrameFunctionalGroupsSequence = [groups[frame] for frame in frames]
            header.NumberOfFrames = len(frames)
        if self.storage.slope is not None:
            self._restate(header, slices)
        for holder in _nested(header):
            self._revise(holder)
        self._refer_to_source(header, frames)
        self._describe_pixels(header)
        self._identify(header)

    def _restate(self, header: Any, slices: list[Slice]) -> None:
        """For the new rescale. What the frames share follows the first one's old rescale."""
        changes = [
            Restatement(its.rescale, its.stored.kind == "i", self.storage, self.is_residual)
            for its in slices
        ]
        shared, own = (header.get(name) or () for name in _GROUPS)
        if own and len({its.rescale for its in slices}) > 1:
            _unshare_mappings(header)
        for holder in _nested(header, skipped=_GROUPS[1:]):
            changes[0].apply(holder)
        for group, change in zip(own, changes, strict=False):
            for holder in _nested(group):
                change.apply(holder)
        if not own and not shared:
            changes[0].set_rescale(header)
            if header.get("Modality") != "CT" and "Units" not in header:
                header.RescaleType = header.get("RescaleType") or "US"
        elif not any(group.get("PixelValueTransformationSequence") for group in shared):
            for group in own or shared:
                if not group.get("PixelValueTransformationSequence"):
                    kind = header.get("RescaleType") or "US"
                    group.PixelValueTransformationSequence = [_item(RescaleType=kind)]
                changes[0].set_rescale(group.PixelValueTransformationSequence[0])

    def _revise(self, holder: Any) -> None:
        """One level of the header. An enhanced file has these attributes in its groups."""
        for element in list(holder):
            if element.keyword in _STALE:
                del holder[element.tag]
        for name in ("ImageType", "FrameType"):
            if name in holder and holder[name].VM > 1:
                holder[name].value = ["DERIVED", *holder[name].value[1:]]
        if "DimensionOrganizationUID" in holder:
            holder.DimensionOrganizationUID = self.organisation
        if self.is_residual and any(name in holder for name in _OF_DISPLAY):
            for name in _OF_DISPLAY:
                holder.pop(name, None)
            holder.WindowCenter, holder.WindowWidth = 0, f"{max(2 * self.extent, 1):.6g}"

    def _refer_to_source(self, header: Any, frames: list[int]) -> None:
        def reference(**more: Any) -> Any:
            return _item(
                ReferencedSOPClassUID=header.SOPClassUID,
                ReferencedSOPInstanceUID=header.get("SOPInstanceUID"),
                **more,
            )

        def derivation(**more: Any) -> dict[str, Any]:
            purpose = _code("121322", "Source image for image processing operation")
            source = reference(
                PurposeOfReferenceCodeSequence=purpose, SpatialLocationsPreserved="YES", **more
            )
            how = _SHARPENING if self._is_deconvolved else _SMOOTHING
            how = _SUBTRACTION if self.is_residual else how
            return {"SourceImageSequence": [source], "DerivationCodeSequence": _code(*how)}

        if not (groups := header.get("PerFrameFunctionalGroupsSequence")):
            earlier = list(header.get("DerivationCodeSequence") or ())
            header.update(derivation())
            header.DerivationCodeSequence = [*earlier, *header.DerivationCodeSequence]
            return
        for group, frame in zip(groups, frames, strict=True):
            group.DerivationImageSequence = [_item(**derivation(ReferencedFrameNumber=frame + 1))]
        series = _item(
            SeriesInstanceUID=header.get("SeriesInstanceUID"), ReferencedSOPSequence=[reference()]
        )
        header.SourceImageEvidenceSequence = [
            _item(
                StudyInstanceUID=header.get("StudyInstanceUID"), ReferencedSeriesSequence=[series]
            )
        ]

    def _describe_pixels(self, header: Any) -> None:
        dtype, bits = self.storage.dtype, self.storage.bits
        header.BitsAllocated, header.BitsStored, header.HighBit = 8 * dtype.itemsize, bits, bits - 1
        header.PixelRepresentation = int(dtype.kind == "i")
        if not header.PhotometricInterpretation.startswith("MONOCHROME"):
            header.PhotometricInterpretation = "RGB"
            header.SamplesPerPixel, header.PlanarConfiguration = 3, 0

    def _identify(self, header: Any) -> None:
        if self._is_deconvolved:
            what = "Residual of deconvolution" if self.is_residual else "Deconvolved"
        else:
            what = "Residual of denoising" if self.is_residual else "Denoised"
        what = f"{what if self.note else 'Processed'}, not for diagnosis"
        old = text_of(header, "SeriesDescription")
        words = old if old.startswith(what) else f"{what}: {old}" if old else what
        set_text(header, "SeriesDescription", words[:_LONGEST_DESCRIPTION])
        history = f"{what}. Made with {NOTE_KEY}. {text_of(header, 'DerivationDescription')}"
        set_text(header, "DerivationDescription", history[:_LONGEST_DERIVATION].rstrip())
        header.SeriesInstanceUID, header.SOPInstanceUID = self.uid, _new_uid()
        number = int(header.get("SeriesNumber") or 0) + _SERIES_OFFSET * (1 + self.is_residual)
        header.SeriesNumber = min(number, 2**31 - 1)
        # The series' date and time stay, since PET's decay correction counts from them.
        header.InstanceCreationDate = self.made.strftime("%Y%m%d")
        header.InstanceCreationTime = self.made.strftime("%H%M%S")
        kind = header.ImageType[2:] if "ImageType" in header and header["ImageType"].VM > 1 else []
        is_enhanced = "PerFrameFunctionalGroupsSequence" in header  # Which must be primary.
        header.ImageType = ["DERIVED", "PRIMARY" if is_enhanced else "SECONDARY", *kind]
        if "ContentQualification" in header:
            header.ContentQualification = "RESEARCH"
        header.private_block(_GROUP, NOTE_KEY, create=True).add_new(_NOTE, "UT", self.note)
