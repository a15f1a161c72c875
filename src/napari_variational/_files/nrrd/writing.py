"""Writes NRRD. A NRRD source lends its header, with its space and its order of axes."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..dataset import NOTE_KEY, UNKNOWN, Dataset
from ..losses import of_colours, of_polarity, of_row_order, of_start_time, of_unknown_steps
from ..targets import Arrangement, Raw, Reordered, Target, storage_type
from ..units import SYMBOLS
from . import dwi
from .header import LPS, TYPE_NAMES, Header, pynrrd, vector
from .reading import Template, axis_fields, to_patient

_OF_STORAGE = (
    *("type", "endian", "encoding", "data file", "line skip", "byte skip"),
    *("min", "max", "block size", "number"),
)
_OF_QUANTISATION = ("old min", "old max")


def _source(like: Dataset) -> Template | None:
    return like.template if isinstance(like.template, Template) else None


def _lies_alike(like: Dataset, source: Dataset) -> bool:
    """Whether the steps and the place are the same, but for digits that a viewer changes."""
    if like.unit != source.unit or (like.affine is None) != (source.affine is None):
        return False
    if like.affine is None or source.affine is None:
        places = [[its.origin.get(a, 0) for a in "XYZ"] for its in (like, source)]
    else:
        places = [like.affine.tolist(), source.affine.tolist()]
    steps = [[its.steps.get(a, 0) for a in "XYZT"] for its in (like, source)]
    return all(np.allclose(new, old, 1e-6, 1e-12) for new, old in (places, steps))


def _lent_order(like: Dataset) -> list[int] | None:
    """The dataset's axis for each of the source's, if the source's header still describes it."""
    source = _source(like)
    if source is None or len(like.axes) != len(source.described.axes):
        return None
    letters, free = source.described.axes, list(range(len(like.axes)))
    order = [0] * len(letters)
    for axis in sorted(range(len(letters)), key=lambda axis: letters[axis] == UNKNOWN):
        matches = [its for its in free if letters[axis] in (like.axes[its], UNKNOWN)]
        if not matches:
            return None
        order[axis] = matches[0]
        free.remove(matches[0])
    has_shape = [like.shape[axis] for axis in order] == source.header.shape
    return order if has_shape and _lies_alike(like, source.described) else None


def _space(like: Dataset, letters: str, spanning: str) -> dict[str, str]:
    """The fields that place axes with those letters, in a space of the ``spanning`` ones."""
    matrix = np.zeros((4, 5))  # From X, Y, Z, T and 1 to the same.
    matrix[:, :4] = np.diag([like.steps.get(letter, 1.0) for letter in "XYZT"])
    matrix[:, 4] = [like.origin.get(letter, 0.0) for letter in "XYZT"]
    rows = ["XYZT".index(letter) for letter in spanning]
    fields = {"space dimension": str(len(rows))}
    if like.affine is not None:
        matrix[:3, [0, 1, 2, 4]] = np.diag(LPS) @ like.affine[:3]
        fields = {"space": "left-posterior-superior" + "-time" * ("T" in spanning)}
    fields["space directions"] = " ".join(
        vector(matrix[rows, "XYZT".index(a)]) if a in spanning else "none" for a in letters
    )
    if like.affine is not None or like.origin:
        fields["space origin"] = vector(matrix[rows, 4])
    length = SYMBOLS[like.unit].replace("µ", "u").replace("Å", "angstrom") if like.unit else ""
    units = [length, length, length, "s" if "T" in like.steps else ""]
    if any(units[row] for row in rows):
        fields["space units"] = " ".join(f'"{units[row]}"' for row in rows)
    if "T" in like.steps and "T" in letters and "T" not in spanning:
        fields["spacings"] = " ".join(
            repr(float(matrix[3, 3])) if a == "T" else "nan" for a in letters
        )
        fields["units"] = " ".join('"s"' if a == "T" else '""' for a in letters)
    return fields


def _is_colour(like: Dataset) -> bool:
    return "C" not in like.axes and like.size("S") in (3, 4)


def _is_list(like: Dataset) -> bool:
    """Whether T counts volumes, and is no dimension of the space."""
    source = _source(like)
    return bool(like.fitting_diffusion or (source and "list" in source.header.kinds))


def _letters(like: Dataset) -> str:
    """The axes of a new header, from the fastest."""
    # Even one slice lies in space.
    has_depth = like.affine is not None or like.origin.get("Z") or like.fitting_diffusion
    held = like.axes.replace("S", "C") + ("ZYX" if has_depth else "YX")
    return "".join(a for a in ("CXYZT" if _is_colour(like) else "XYZTC") if a in held)


def _spanning(like: Dataset) -> str:
    return "".join(a for a in ("XYZ" if _is_list(like) else "XYZT") if a in _letters(like))


def _frame(like: Dataset) -> np.ndarray | None:
    """The measurement frame in a new header's space. New gradients are in that space itself."""
    source, count = _source(like), len(_spanning(like))
    if like.fitting_diffusion:
        return np.eye(count)
    if source is None or source.header.frame is None or len(source.header.frame) != count:
        return None
    signs = np.diag(to_patient(source.header, like)) * (1 if like.affine is None else np.array(LPS))
    return np.diag([*signs, 1][:count]) @ source.header.frame


def _new_header(like: Dataset, shape: tuple[int, ...]) -> Header:
    """With whatever of a NRRD source's header does not depend on its axes."""
    source, letters = _source(like), _letters(like)
    old = source.header if source else Header({})
    kinds = {
        "T": "list" if _is_list(like) else "time",
        "C": f"{'RGBA'[: like.size('S')]}-color" if _is_colour(like) else "vector",
    }
    fields = {
        "dimension": str(len(letters)),
        "sizes": " ".join(map(str, shape[::-1])),
        "kinds": " ".join(kinds.get(letter, "domain") for letter in letters),
        **_space(like, letters, _spanning(like)),
        **{name: old.fields[name] for name in ("content", *_OF_QUANTISATION) if name in old.fields},
    }
    if (frame := _frame(like)) is not None:
        fields["measurement frame"] = " ".join(map(vector, frame.T))
    if like.value_unit:
        fields["sample units"] = " ".join(like.value_unit.split())
    pairs = {
        k: text for k, text in old.pairs.items() if not (like.diffusion and dwi.is_table_key(k))
    }
    if diffusion := like.fitting_diffusion:
        pairs |= dwi.pairs_for(diffusion if like.affine is None else diffusion.turned(np.diag(LPS)))
    return Header(fields, pairs, old.comments)


def _restated(header: Header, like: Dataset, stored: np.dtype, text: str) -> Header:
    """With the fields that describe the stored values, and the note."""
    false = _OF_STORAGE + _OF_QUANTISATION if like.is_residual else _OF_STORAGE
    fields = {
        "type": TYPE_NAMES[stored.str[1:]][0],
        **{name: its for name, its in header.fields.items() if name not in false},
        "endian": "little",
        "encoding": "raw",
    }
    pairs = {key: its for key, its in header.pairs.items() if key != NOTE_KEY}
    if text:
        pairs[NOTE_KEY] = " ".join(map(str.strip, text.splitlines()))
    return Header(fields, pairs, header.comments)


def carried(path: Path, like: Dataset, dtype: np.dtype) -> list[str]:
    kept = {"diffusion": like.fitting_diffusion, "native": _source(like), "value_unit": True}
    return [field for field, is_kept in kept.items() if is_kept]


def losses(path: Path, like: Dataset, dtype: np.dtype) -> Iterator[str]:
    yield from of_polarity(like, "NRRD")
    yield from of_row_order(like, "NRRD")
    yield from of_colours(like, "NRRD")
    if like.channel_names:
        yield "NRRD has no room for the channels' names. Write a TIFF to keep them."
    if _lent_order(like) is not None:
        return
    yield from of_unknown_steps(like, "NRRD")
    if "T" not in _spanning(like):
        yield from of_start_time(like, "a NRRD with no axis of time")
    if (diffusion := like.fitting_diffusion) and dwi.loses_b_values(diffusion):
        yield (
            "NRRD gives a b-value by the length of its gradient, so volumes with no gradient "
            "direction read as b = 0. Write NIfTI to keep their b-values."
        )
    if source := _source(like):
        lost = list(axis_fields(source.header))
        if source.header.frame is not None and _frame(like) is None:
            lost.append("the measurement frame")
        if lost:
            yield f"the axes or steps are not the source's, so it loses {', '.join(lost)}."


@contextmanager
def create(path: Path, like: Dataset, dtype: np.dtype, text: str, cores: Any) -> Iterator[Target]:
    """The header is written here, since pynrrd writes one only with the whole array."""
    pynrrd()
    stored = storage_type(dtype).newbyteorder("<")

    def raw_behind(header: Header) -> Raw:
        offset = path.write_bytes(_restated(header, like, stored, text).encoded())
        return Raw(path, offset, tuple(header.shape), stored)

    if (order := _lent_order(like)) is not None:
        yield Reordered(raw_behind(like.template.header), order)
    else:
        arrangement = Arrangement.of(like, _letters(like)[::-1], "NRRD")
        yield arrangement.over(raw_behind(_new_header(like, arrangement.shape)))
