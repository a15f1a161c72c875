"""The fields of a NIfTI header that describe the acquisition and the meaning of the values."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from . import bids
from .dataset import Dataset

_SCANNER_SPACES = (0, 1, 2)  # The codes unknown, scanner and aligned. The others name a template.


def _slice_code(times: np.ndarray) -> int:
    """nifti1.h's code for the order of the slices, or 0 if it has none, as for multiband."""
    up = np.arange(len(times))
    down = up[::-1]
    orders = [
        up,
        down,
        np.r_[up[::2], up[1::2]],
        np.r_[down[::2], down[1::2]],
        np.r_[up[1::2], up[::2]],
        np.r_[down[1::2], down[::2]],
    ]
    codes = (code for code, order in enumerate(orders, 1) if (np.diff(times[order]) > 0).all())
    return next(codes, 0) if len(times) > 1 else 0


def _phase_letter(like: Dataset) -> str | None:
    # dcm2niix writes the second where the polarity is not known.
    stated = like.bids.get("PhaseEncodingDirection", like.bids.get("PhaseEncodingAxis"))
    return bids.letter_of(stated)


def set_acquisition(header: Any, like: Dataset) -> None:
    """Set ``dim_info`` and the fields of slice timing from the scan's parameters."""
    times, phase, across = bids.slice_times(like), _phase_letter(like), bids.slice_letter(like)
    if phase and phase != across:
        (frequency,) = set("XYZ") - {phase, across}
        header.set_dim_info(*map("XYZ".index, (frequency, phase, across)))
    elif times is not None:
        header.set_dim_info(slice="XYZ".index(across))
    if times is not None and (code := _slice_code(times)):
        header["slice_code"], header["slice_end"] = code, len(times) - 1
        if "T" in like.steps:  # Else the header has no unit of time.
            header["slice_duration"] = np.ptp(times) / (len(times) - 1)


def native_names(header: Any, extensions: Sequence[Any], dataset: Dataset) -> Iterator[str]:
    """What the header says that neither the dataset nor another format has a place for."""
    if extensions:
        yield "the NIfTI header's extensions"
    if header["intent_code"]:
        yield f"the intent ({header.get_value_label('intent_code')})"
    if header["slice_code"] and "SliceTiming" not in dataset.bids:
        yield "the order of the slices"
    if header.get_dim_info()[1] is not None and not _phase_letter(dataset):
        yield "the axis of phase encoding"
    code = "sform_code" if header["sform_code"] else "qform_code"
    if header[code] not in _SCANNER_SPACES:
        yield f"the name of the space ({header.get_value_label(code)})"
