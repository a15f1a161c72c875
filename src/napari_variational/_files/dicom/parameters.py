"""An image's diffusion weighting, its parameters under BIDS's names, and what has no such name."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..acquisition import Diffusion
from ..dataset import Dataset
from . import private
from .attributes import Attributes, scalar
from .slices import Slice, header_of

# These have the same name and unit in DICOM and in BIDS. None of them identifies a patient.
_TEXTS = ("MRAcquisitionType", "ScanningSequence", "DecayCorrection")
_NUMBERS = ("MagneticFieldStrength", "PixelBandwidth")

_MANUFACTURERS = ("Siemens", "Philips", "GE", "Canon", "Toshiba", "Bruker", "Hitachi", "UIH")
_PET_UNITS = {"BQML": "Bq/mL", "GML": "g/mL"}
_MAY_VARY = ("EchoTime", "FlipAngle", "InversionTime")
_NATIVE = {
    "RadiopharmaceuticalInformationSequence": "the tracer's dose and times",
    "PixelPaddingValue": "the padding value",
}


def _scanner(found: Attributes) -> dict[str, Any]:
    maker = str(found.get("Manufacturer") or "")
    known = (name for name in _MANUFACTURERS if name.upper() in maker.upper().split())
    texts = {name: found.get(name) for name in _TEXTS}
    unit = found.get("Units")
    return {
        "Manufacturer": next(known, maker or None),
        "ManufacturersModelName": str(found.get("ManufacturerModelName") or "") or None,
        **{name: "\\".join(np.ravel(text)) for name, text in texts.items() if text},
        **{name: scalar(found.get(name)) for name in _NUMBERS},
        "Units": _PET_UNITS.get(str(unit), unit and str(unit)),
    }


def _phase_encoding(found: Attributes, first: Slice) -> dict[str, Any]:
    """Only Siemens's polarity and echo spacing are read. Positive is towards higher indices."""
    axis = {"ROW": "i", "COL": "j"}.get(str(found.get("InPlanePhaseEncodingDirection"))[:3])
    if axis is None:
        return {}
    is_positive = scalar(
        found.private(private.SIEMENS_XA_PHASE_IS_POSITIVE),
        found.csa.get("PhaseEncodingDirectionPositive"),
    )
    entries: dict[str, Any] = {"PhaseEncodingAxis": axis}
    if is_positive is not None:
        entries = {"PhaseEncodingDirection": axis if is_positive else f"{axis}-"}
    bandwidth = scalar(
        found.private(private.SIEMENS_XA_PHASE_BANDWIDTH),
        found.private(private.SIEMENS_PHASE_BANDWIDTH),
        found.csa.get("BandwidthPerPixelPhaseEncode"),
    )
    if bandwidth:
        lines = first.shape["ji".index(axis)]
        spacing = 1 / (bandwidth * lines)
        entries["EffectiveEchoSpacing"] = float(f"{spacing:.6g}")
        entries["TotalReadoutTime"] = float(f"{spacing * (lines - 1):.6g}")
    return entries


def _slice_timing(volumes: list[list[Slice]]) -> list[float] | None:
    """Seconds from a volume's first slice. Some sequences state wrong ones in the first volume."""
    for volume in volumes[:2]:
        times = [its.clock if its.mosaic_time is None else its.mosaic_time for its in volume]
        first = volume[0]
        if None not in times and (first.is_mosaic or first.is_echo_planar):
            offsets = np.array(times, float) - np.array(times, float).min()
            if 0 < offsets.max() < (first.repetition or np.inf):
                return offsets.round(5).tolist()
    return None


def _gathered(volumes: list[list[Slice]]) -> tuple[dict[str, Any], list[str]]:
    """The slices' own parameters, and the names of those that vary as BIDS cannot say."""
    own = [[its.timing | its.quantities.bids for its in volume] for volume in volumes]
    entries, varying = {}, []
    for name in dict.fromkeys(name for volume in own for its in volume for name in its):
        values = [{its.get(name) for its in volume} for volume in own]
        distinct = set().union(*values)
        if len(distinct) == 1:
            entries[name] = distinct.pop()
        elif name in _MAY_VARY and None not in distinct and max(map(len, values)) == 1:
            entries[name] = [value for (value,) in values]
        else:
            varying.append(f"each slice's {name}")
    return entries, varying


def _diffusion(volumes: list[list[Slice]]) -> Diffusion | None:
    """None unless each volume has one weighting, with a direction that can be told."""
    rows = []
    for volume in volumes:
        if any(its.weighting.gradient is None for its in volume):
            return None
        own = np.array(
            [np.append(its.weighting.b_value, its.weighting.gradient or ()) for its in volume]
        )
        if not np.allclose(own, own[0], rtol=0.01, atol=0.01):
            return None
        rows.append(own[0])
    table = np.array(rows)
    return Diffusion(table[:, 0], table[:, 1:] * [-1, -1, 1] + 0.0)


def _native(found: Attributes, slices: list[Slice]) -> Iterator[str]:
    yield from (name for its in slices for name in its.quantities.native)
    yield from (name for keyword, name in _NATIVE.items() if found.get(keyword) not in (None, []))
    if any(its.spin_label for its in slices):
        yield "which volumes are label and control"


def with_parameters(dataset: Dataset, volumes: list[list[Slice]]) -> Dataset:
    """``volumes`` are the dataset's slices, along T and then along Z."""
    slices = [its for volume in volumes for its in volume]
    first = slices[0]
    found = Attributes(header_of(first.path), first.frame)
    bids, varying = _gathered(volumes)
    native = [*_native(found, slices), *varying]
    value_unit = dataset.value_unit or bids.get("Units")
    if dataset.modality in ("MR", "PT"):
        bids = _scanner(found) | bids | _phase_encoding(found, first)
        bids["SliceTiming"] = _slice_timing(volumes)
    diffusion = None
    if any(its.weighting.b_value for its in slices):
        diffusion = None if first.position is None else _diffusion(volumes)
        native += [] if diffusion else ["the diffusion gradients"]
    return replace(
        dataset,
        diffusion=diffusion,
        bids={name: value for name, value in bids.items() if value is not None},
        native=tuple(dict.fromkeys(native)),
        value_unit=value_unit,
    )
