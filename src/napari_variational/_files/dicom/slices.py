"""What a DICOM header says of each plane: where it lies, when it was taken, and its rescale."""

from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ..._messages import bad_file
from ..dataset import CUT_SHORT, NotAnImage, check_size, library
from ..units import even_step, positive
from .attributes import Attributes, scalar
from .diffusion import Weighting, weighting_of
from .private import PHILIPS_LABEL
from .quantities import Quantities, quantities_of

_COMPONENTS = ("magnitude", "phase", "real", "imaginary")
_CENTIMETRES = 3  # Among the units of an ultrasound region.


@dataclass(frozen=True, kw_only=True, eq=False)
class Slice:
    path: Path
    frame: int
    frames: int
    corner: tuple[int, int] = (0, 0)
    """Where in its frame it starts, which in a mosaic is not at zero."""
    shape: tuple[int, ...]
    stored: np.dtype
    bits: int
    is_float: bool
    rescale: tuple[float, float] | None
    """The slope and intercept, or None where the file has a table of values or colours instead."""
    steps: dict[str, float]
    """In millimetres and seconds."""
    aspect: float
    position: np.ndarray | None
    directions: np.ndarray | None
    """Of a row and of a column."""
    kind: tuple[object, ...]
    """What tells unlike images of one series apart, such as a magnitude and a phase."""
    echo: float
    time_point: float
    """Its number, or 0 if the file gives none."""
    acquisition: float
    rank: tuple[float, ...]
    """Orders the planes that are taken at one position."""
    clock: float | None
    trigger: float
    repetition: float | None
    """These three are in seconds."""
    timing: dict[str, float]
    """The sequence's times and flip angle, under BIDS's names and in its units."""
    weighting: Weighting
    spin_label: str
    """In arterial spin labelling, whether it is a label or a control."""
    quantities: Quantities
    is_mosaic: bool = False
    mosaic_time: float | None = None
    """When a tile was taken, in seconds from the start of its mosaic."""
    is_echo_planar: bool
    is_timed: bool
    is_derived: bool
    number: float
    uid: str
    """These two are its file's."""
    traits: dict[str, Any]
    """Fields of its `Dataset`."""

    @property
    def box(self) -> tuple[slice, ...]:
        return tuple(slice(at, at + n) for at, n in zip(self.corner, self.shape, strict=False))


@dataclass(frozen=True, eq=False)
class Template:
    """Where each plane of an image came from, so that a result's can go to the same place."""

    slices: tuple[Slice, ...]
    shape: tuple[int, ...]
    stepped: frozenset[str]
    """The axes whose steps the files state."""

    def __deepcopy__(self, memo: object) -> "Template":
        return self  # napari copies a layer's metadata, and a series has thousands of slices.


def load(path: Path, **options: Any) -> Any:
    pydicom = library("pydicom", "Reading DICOM")
    file = pydicom.dcmread(path, force=True, **options)  # Old files have no preamble.
    if "TransferSyntaxUID" not in file.file_meta:
        is_implicit, is_little = file.original_encoding
        uid = pydicom.uid
        explicit = uid.ExplicitVRLittleEndian if is_little else uid.ExplicitVRBigEndian
        file.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if is_implicit else explicit
    return file


def header_of(path: Path) -> Any:
    header = load(path, stop_before_pixels=True)
    if "Rows" in header and "BitsAllocated" in header:
        return header
    kind = header.get("SOPClassUID") or header.file_meta.get("MediaStorageSOPClassUID")
    if not kind or "Image" in kind.name:
        raise bad_file("it is not a whole DICOM file.", CUT_SHORT)
    raise NotAnImage(f"it is a DICOM file without an image ({kind.name}).")


def _steps(found: Attributes) -> dict[str, float]:
    sizes = found.numbers("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing")
    regions = {
        (10 * region.PhysicalDeltaY, 10 * region.PhysicalDeltaX)
        for region in found.get("SequenceOfUltrasoundRegions") or ()
        if {region.get(f"PhysicalUnits{a}Direction") for a in "XY"} == {_CENTIMETRES}
    }
    y, x = (
        np.resize(sizes, 2) if sizes is not None else regions.pop() if len(regions) == 1 else (0, 0)
    )
    depth = found.number("SpacingBetweenSlices") or found.number("SliceThickness")
    gaps = found.numbers("FrameTimeVector")
    step = found.number("FrameTime") or (even_step(np.cumsum(gaps)) if gaps is not None else 0)
    return positive({"Y": y, "X": x, "Z": depth, "T": (step or 0) / 1000})


def _component(found: Attributes, header: Any) -> str | None:
    words = {str(word).lower() for word in np.ravel(found.get("FrameType", "ImageType") or ())[2:]}
    stated = str(found.get("ComplexImageComponent")).lower()
    if "GE" in str(header.get("Manufacturer", "")).split() and (0x0043, 0x102F) in header:
        code = header[0x0043, 0x102F].value  # GE numbers them, in a tag of its own.
        stated = dict(enumerate(_COMPONENTS)).get(code[0] if isinstance(code, bytes) else code, "")
    if stated in _COMPONENTS:
        return stated
    return next((name for name in _COMPONENTS if words & {name, name[0]}), None)


def clock_of(found: Attributes) -> float | None:
    """When the frame was taken, in seconds from some fixed moment."""
    valuerep = library("pydicom.valuerep", "Reading DICOM", "pydicom")
    stamp = found.get("FrameAcquisitionDateTime", "AcquisitionDateTime")
    if stamp is None and (time := found.get("AcquisitionTime")):
        stamp = f"{found.get('AcquisitionDate') or 20000101}{str(time).replace(':', '')}"
    try:
        moment = valuerep.DT(str(stamp)).replace(tzinfo=None)
    except ValueError:
        return None
    return (moment - datetime(2000, 1, 1)).total_seconds()


def _timing(found: Attributes) -> dict[str, float]:
    milliseconds = {
        "RepetitionTime": found.get("RepetitionTime"),
        "EchoTime": found.get("EffectiveEchoTime", "EchoTime"),
        "InversionTime": found.get("InversionTimes", "InversionTime"),
    }
    timing = {name: round((scalar(time) or 0) / 1000, 9) for name, time in milliseconds.items()}
    timing["FlipAngle"] = scalar(found.get("FlipAngle")) or 0
    return {name: value for name, value in timing.items() if value > 0}


def _has_table(header: Any) -> bool:
    """Whether a table gives the values. Anonymisers leave empty ones, beside a valid rescale."""
    table: Any = next(iter(header.get("ModalityLUTSequence") or ()), {})
    parts = [table.get(name) not in (None, b"", []) for name in ("LUTDescriptor", "LUTData")]
    if any(parts) and not all(parts) and header.get("RescaleSlope") is None:
        raise bad_file(
            "its table of values (ModalityLUTSequence) is incomplete, and it has no rescale to use "
            "instead.",
            "Export it again.",
        )
    return all(parts)


def _slice(path: Path, header: Any, frame: int, frames: int) -> Slice:
    found = Attributes(header, frame)
    position = found.numbers("ImagePositionPatient")
    directions = found.numbers("ImageOrientationPatient")
    is_placed = position is not None and directions is not None and directions.any()
    colours = "PALETTE" in header.PhotometricInterpretation
    samples = (3,) if colours or header.get("SamplesPerPixel", 1) > 1 else ()
    scale = found.number("RescaleSlope", default=1.0) * found.number("DoseGridScaling", default=1.0)
    has_table = colours or _has_table(header)
    rescale = None if has_table else (scale or 1.0, found.number("RescaleIntercept"))
    aspect, clock = found.numbers("PixelAspectRatio"), clock_of(found)
    delay = found.number("NominalCardiacTriggerDelayTime", "TriggerTime")
    indices = found.numbers("DimensionIndexValues")
    unit = found.get("DoseUnits", "Units", "RescaleType")
    modality = header.get("Modality") or None
    component = _component(found, header) if modality == "MR" else None
    return Slice(
        path=path,
        frame=frame,
        frames=frames,
        shape=(header.Rows, header.Columns, *samples),
        stored=np.dtype(
            f"{'ui'[header.get('PixelRepresentation') or 0]}{-(-header.BitsAllocated // 8)}"
        ),
        bits=header.get("BitsStored") or header.BitsAllocated,
        is_float=header.BitsAllocated >= 32 and "PixelRepresentation" not in header,
        rescale=rescale,
        steps=_steps(found),
        aspect=aspect[0] / aspect[1]
        if aspect is not None and aspect.size == 2 and aspect.all()
        else 1,
        position=position if is_placed else None,
        directions=np.asarray(directions).reshape(2, 3) if is_placed else None,
        kind=(component, str(found.get("FrameType", "ImageType")), unit, found.get("StackID")),
        echo=found.number("EchoNumbers", "EffectiveEchoTime", "EchoTime"),
        time_point=found.number("TemporalPositionIndex", "TemporalPositionIdentifier"),
        acquisition=found.number("AcquisitionNumber"),
        rank=(
            found.number("EffectiveEchoTime", "EchoTime"),
            delay,
            found.number("AcquisitionNumber"),
            *(() if indices is None else indices),
            found.number("FrameReferenceTime"),
            clock or 0.0,
            found.number("InstanceNumber"),
            frame,
        ),
        clock=clock,
        trigger=delay / 1000,
        repetition=found.number("RepetitionTime") / 1000 or None,
        timing=_timing(found) if modality == "MR" else {},
        weighting=weighting_of(found) if modality == "MR" else Weighting(),
        spin_label=str(found.get("ASLContext") or found.private(PHILIPS_LABEL) or ""),
        quantities=quantities_of(found, rescale),
        is_echo_planar="EP" in np.ravel(found.get("ScanningSequence") or ()).tolist()
        or found.get("EchoPlanarPulseSequence") == "YES",
        is_derived="DERIVED" in np.ravel(found.get("FrameType", "ImageType") or ()).tolist()[:1],
        number=found.number("InstanceNumber"),
        uid=str(header.get("SOPInstanceUID")),
        is_timed=found.get("FrameTime", "FrameTimeVector") is not None,
        traits={
            "modality": modality,
            "component": component,
            "value_unit": None if unit in (None, "US") else str(unit),  # US is "unspecified".
            "min_is_white": header.PhotometricInterpretation == "MONOCHROME1",
            "name": str(header.get("SeriesDescription") or ""),
        },
    )


def frames_of(path: Path, header: Any) -> list[Slice]:
    frames, syntax = int(header.get("NumberOfFrames") or 1), header.file_meta.TransferSyntaxUID
    shape = frames, header.Rows, header.Columns, header.get("SamplesPerPixel", 1)
    is_packed = syntax.is_compressed or syntax.is_deflated or header.BitsAllocated < 8
    is_packed = is_packed or "422" in header.PhotometricInterpretation
    check_size(shape, f"u{-(-header.BitsAllocated // 8)}", path.stat().st_size, is_packed)
    first = _slice(path, header, 0, frames)
    groups = header.get("PerFrameFunctionalGroupsSequence")
    if groups and len(groups) < frames:
        raise bad_file(f"it describes {len(groups)} of its {frames} frames.", CUT_SHORT)
    if groups or frames == 1:
        slices = [first, *(_slice(path, header, frame, frames) for frame in range(1, frames))]
        if frames == 1 or first.position is None or "PlanePositionSequence" in groups[0]:
            return slices
    else:
        slices = [replace(first, frame=n, rank=(*first.rank[:-1], n)) for n in range(frames)]
    if first.position is None or first.directions is None or first.is_timed:
        return slices
    # Only the first frame has a position, and the others follow along the normal.
    found = Attributes(header, 0)
    offsets = found.numbers("GridFrameOffsetVector")
    if offsets is None:
        offsets = np.arange(frames) * (
            found.number("SpacingBetweenSlices") or first.steps.get("Z", 0)
        )
    if not offsets.any():
        return [replace(its, position=None) for its in slices]
    places = first.position + np.outer(offsets - offsets[0], np.cross(*first.directions))
    return [replace(its, position=place) for its, place in zip(slices, places, strict=False)]
