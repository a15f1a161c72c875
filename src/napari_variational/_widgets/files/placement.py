"""From a file's calibration to a layer's place in the viewer, and back.

napari cannot slice a volume that is turned out of the plane. So an image from a scanner is shown
along its own axes, at its distance from the scanner's origin along each of them, and its
orientation is put back when it is saved.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from ..._files.dataset import Dataset
from ..._files.units import length_unit
from ..._run.layout import SPATIAL
from ..layer_tools.axes import axes_of, to_world, unit_factor
from ..layer_tools.provenance import file_of, path_of, provenance_of


def _directions(file: Dataset) -> np.ndarray:
    """The image's X, Y and Z axes in the scanner, as columns of length 1."""
    if file.affine is None or np.linalg.matrix_rank(file.affine[:3, :3]) < 3:
        return np.eye(3)
    return file.affine[:3, :3] / np.linalg.norm(file.affine[:3, :3], axis=0)


def _position(file: Dataset) -> dict[str, float]:
    if file.affine is None:
        return file.origin
    along = np.linalg.solve(_directions(file), file.affine[:3, 3])
    return file.origin | dict(zip("XYZ", along.tolist(), strict=True))


def _step(file: Dataset, letter: str) -> float:
    return file.spacing(letter)[0] if letter in SPATIAL else file.steps.get(letter, 1.0)


def layer_place(file: Dataset, axes: str) -> dict[str, Any]:
    """The keywords that place a layer whose axes are those of the file's."""
    letters, position = axes.replace("S", ""), _position(file)
    units = dict.fromkeys(SPATIAL, file.unit) | {"T": "second" if "T" in file.steps else None}
    return {
        "axis_labels": tuple(letters.lower()),
        "scale": [_step(file, letter) for letter in letters],
        "translate": [position.get(letter, 0.0) for letter in letters],
        "units": tuple(units.get(letter) or "pixel" for letter in letters),
    }


def _is_bare(layer: Layer) -> bool:
    is_plain = np.allclose(layer.scale, 1) and all(unit == "pixel" for unit in layer.units)
    return is_plain and provenance_of(layer).image_id is None


def lost_calibration(layer: Image) -> Dataset | None:
    """The layer's file, if that has a pixel size which napari's own reader has dropped."""
    file = file_of(layer) if _is_bare(layer) else None
    return file if file and file.unit and "X" in file.steps else None


def restore_calibration(viewer: Any, source: Image) -> None:
    """Give a layer its file's pixel size, and with it the layers that lie on it."""
    file = lost_calibration(source)
    assert file is not None
    place = layer_place(file, axes_of(source)[: source.ndim])
    bare = [it for it in viewer.layers if _is_bare(it)]
    own = [it for it in bare if isinstance(it, Image) and path_of(it) == path_of(source)]
    drawn = [it for it in bare if not isinstance(it, Image) and it.ndim <= source.ndim]
    # While another image is in pixels, labels and points may belong to that one.
    layers = own + drawn * (len(own) == sum(isinstance(it, Image) for it in bare))
    # Read first, since a result moves as soon as its source does.
    for layer, before in [(it, it.translate.copy()) for it in layers]:
        scale, shift, units = (place[key][-layer.ndim :] for key in ("scale", "translate", "units"))
        layer.scale, layer.translate = scale, shift + scale * before
        layer.units = units
    viewer.reset_view()


def _matrix_and_units(layer: Image, axes: str, file: Dataset) -> tuple[np.ndarray, list[Any]]:
    """The layer's place. One that was opened without its calibration gets the file's."""
    matrix, units = to_world(layer), list(layer.units)
    if _is_bare(layer):
        place = layer_place(file, axes[: layer.ndim])  # napari may take channels for colours.
        stated = np.diag([*place["scale"], 1.0])
        stated[:-1, -1] = place["translate"]
        return stated @ matrix, [type(units[0])(name) for name in place["units"]]
    return matrix, units


def calibrated(layer: Image, axes: str) -> Dataset:
    """The layer's calibration as a file would state it, with no pixels yet."""
    file = provenance_of(layer).file or Dataset(None, axes)
    matrix, units = _matrix_and_units(layer, axes, file)
    index = {letter: axis for axis, letter in enumerate(axes[: layer.ndim]) if letter in SPATIAL}
    base = units[max(index.values())]
    unit = length_unit(base)
    matrix[:-1] *= np.c_[[unit_factor(its, base) for its in units]]

    # From X, Y, Z indices to the viewer's world. A plane keeps the file's thickness and depth.
    flat = {a: a not in index and a not in file.axes and unit == file.unit for a in "XYZ"}
    linear = np.diag([_step(file, a) if flat[a] else 1.0 for a in "XYZ"])
    shift = np.array([_position(file).get(a, 0.0) if flat[a] else 0.0 for a in "XYZ"])
    rows, own = ["XYZ".index(letter) for letter in index], list(index.values())
    linear[np.ix_(rows, rows)], shift[rows] = matrix[np.ix_(own, own)], matrix[own, -1]
    lengths = dict(zip("XYZ", np.linalg.norm(linear, axis=0).tolist(), strict=True))

    def is_known(letter: str) -> bool:
        if letter not in index:
            return flat[letter] and letter in file.steps
        is_stand_in = letter not in file.steps and np.isclose(lengths[letter], _step(file, letter))
        if is_stand_in and (provenance_of(layer).file or not unit):
            return False
        return bool(length_unit(units[index[letter]])) == bool(unit)

    steps = {a: float(f"{length:.12g}") for a, length in lengths.items() if is_known(a)}
    if steps and not unit:  # They are ratios, in which a 1 counts too.
        steps = {letter: lengths[letter] for letter in index} | steps
    is_upright = np.allclose(linear / list(lengths.values()), np.eye(3))
    position = dict(zip("XYZ", shift.tolist(), strict=True))
    origin = {a: at for a, at in position.items() if is_upright and (at or a in file.origin)}
    if "T" in axes and units[time := axes.index("T")].is_compatible_with("s"):
        seconds = unit_factor(units[time], "s")
        steps["T"] = float(f"{abs(matrix[time, time]) * seconds:.12g}")
        origin |= {"T": matrix[time, -1] * seconds} if matrix[time, -1] else {}
    affine = None
    if file.affine is not None or not is_upright:
        affine = np.eye(4)
        affine[:3] = _directions(file) @ np.c_[linear, shift]
    is_unmoved = (
        (unit, steps.keys()) == (file.unit, file.steps.keys())
        and np.allclose([steps[a] for a in steps], [file.steps[a] for a in steps])
        and np.allclose(shift, [_position(file).get(a, 0.0) for a in "XYZ"])
        and is_upright
    )
    turn = _directions(replace(file, affine=affine)) @ np.linalg.inv(_directions(file))
    return replace(
        file,
        diffusion=file.diffusion and file.diffusion.turned(turn),  # They turn with the anatomy.
        axes=axes,
        steps=steps,
        unit=unit,
        origin=origin,
        affine=file.affine if is_unmoved else affine,
        nifti_header=file.nifti_header if is_unmoved else None,
        template=file.template if is_unmoved else None,
        channel_names=(),
        remarks=(),
    )
