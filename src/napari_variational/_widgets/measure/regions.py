"""Labels and shapes as regions on an image's grid."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product
from math import prod
from typing import NamedTuple

import numpy as np
from napari.layers import Image, Labels, Shapes
from scipy import ndimage
from skimage import draw, measure

from ..._run.layout import Array, Layout
from ..._run.progress import Progress
from ..._tiling.tiles import Box
from ..layer_tools.provenance import pixels_of
from ..layer_tools.regions import _grid as grid_of
from ..layer_tools.regions import outlines_on
from . import boxes


class Patch(NamedTuple):
    """The pixels of a box at which ``inside``, of the box's shape, is true."""

    box: Box
    inside: np.ndarray


@dataclass(frozen=True, eq=False)
class Region:
    name: str
    patches: tuple[Patch, ...]
    """Over all the image's axes. They share no pixel, and there are none if it misses the image."""
    is_tracked: bool = False
    """Whether it was drawn in several time points or channels, and so holds in those alone."""


def region_finder(
    drawn: Labels | Shapes, image: Image, layout: Layout
) -> Callable[[Progress], list[Region]]:
    """Note where the layers lie now. What it returns reads them, and may run in the background."""
    if isinstance(drawn, Labels):
        onto_image = grid_of(drawn, image, "layer")[1]
        return partial(_of_labels, pixels_of(drawn), onto_image, layout)
    shapes = zip(_names_of(drawn), drawn.shape_type, outlines_on(drawn, image), strict=True)
    return partial(_of_shapes, list(shapes), layout, image.ndim - drawn.ndim)


def _names_of(drawn: Shapes) -> list[str]:
    """By a feature called "name" if that tells them apart, and else in the order of drawing."""
    names = [str(name) for name in drawn.features.get("name", ())]
    if len(set(names)) == drawn.nshapes:
        return names
    return [f"{kind} {number}" for number, kind in enumerate(drawn.shape_type, 1)]


def _of_labels(
    labels: Array, onto_image: np.ndarray, layout: Layout, progress: Progress
) -> list[Region]:
    first = len(layout.axes.removesuffix("S")) - len(labels.shape)
    found: dict[int, list[Patch]] = defaultdict(list)
    pieces = list(boxes.pieces(boxes.whole(labels.shape)))
    for number, piece in enumerate(pieces):
        progress(number / len(pieces))
        for label, patch in _labelled_patches(np.asarray(labels[piece]), piece):
            found[label].append(_resampled(patch, onto_image, layout.shape[first:]))
    return [_placed(f"label {label}", found[label], layout, first) for label in sorted(found)]


def _labelled_patches(block: np.ndarray, piece: Box) -> Iterator[tuple[int, Patch]]:
    is_painted = block != 0
    labels, ranks = np.unique(block[is_painted], return_inverse=True)
    numbered = np.zeros(block.shape, np.int32)  # Labels may be negative, or huge.
    numbered[is_painted] = ranks + 1
    for rank, inner in enumerate(ndimage.find_objects(numbered)):
        box = tuple(
            slice(origin.start + part.start, origin.start + part.stop)
            for part, origin in zip(inner, piece, strict=True)
        )
        yield int(labels[rank]), Patch(box, numbered[inner] == rank + 1)


def _box_around(points: np.ndarray, shape: Sequence[int]) -> Box:
    """The pixels of an array that lie among those points. A side is 0 if there are none."""
    sizes = shape[: points.shape[1]]
    starts = np.clip(np.floor(points.min(axis=0)), 0, sizes).astype(int)
    stops = np.clip(np.ceil(points.max(axis=0)) + 1, 0, sizes).astype(int)
    return tuple(map(slice, starts.tolist(), stops.tolist()))


def _resampled(patch: Patch, onto_image: np.ndarray, shape: Sequence[int]) -> Patch:
    """Each pixel of the image takes the label that is nearest to its centre."""
    corners = np.array(list(product(*((part.start - 0.5, part.stop - 0.5) for part in patch.box))))
    box = _box_around(corners @ onto_image[:-1, :-1].T + onto_image[:-1, -1], shape)
    if not prod(boxes.sides(box)):
        return Patch(box, np.zeros(boxes.sides(box), bool))
    back = np.linalg.inv(onto_image)
    start = back[:-1] @ [*(part.start for part in box), 1]
    inside = ndimage.affine_transform(
        patch.inside,
        back[:-1, :-1],
        start - [part.start for part in patch.box],
        boxes.sides(box),
        order=0,
        mode="grid-constant",
    )
    return Patch(box, inside)


def _of_shapes(
    shapes: Sequence[tuple[str, str, np.ndarray]], layout: Layout, first: int, progress: Progress
) -> list[Region]:
    regions: list[Region] = []
    for name, kind, outline in shapes:
        progress(len(regions) / len(shapes))
        regions.append(_placed(name, [_filled(name, kind, outline, layout, first)], layout, first))
    return regions


def _filled(name: str, kind: str, outline: np.ndarray, layout: Layout, first: int) -> Patch:
    """The pixels whose centres a shape covers, in the plane in which it was drawn."""
    is_spanned = np.ptp(outline, axis=0) > 1e-6
    if is_spanned.sum() > 2:
        raise ValueError(f"“{name}” lies in no plane of the image. Draw it again, or paint labels.")
    plane = np.sort(np.argsort(is_spanned, kind="stable")[-2:])
    corners = np.floor(outline + 0.5)
    corners[:, plane] = outline[:, plane]
    for axis in range(outline.shape[1]):
        if axis not in plane and layout.axes[first + axis] in "TC":
            corners[:, axis] = 0  # It serves them all, also from one that this image lacks.
    box = _box_around(corners, layout.shape[first:])
    sides = boxes.sides(box)
    if not prod(sides):
        return Patch(box, np.zeros(sides, bool))
    points = outline[:, plane] - [box[axis].start for axis in plane]
    return Patch(box, _covered(kind, points, (sides[plane[0]], sides[plane[1]])).reshape(sides))


def _covered(kind: str, points: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    if kind == "ellipse":  # Its points are the corners of the parallelogram around it.
        radii = np.array([points[1] - points[0], points[3] - points[0]]) / 2
        offsets = np.moveaxis(np.indices(shape), 0, -1) - points.mean(axis=0)
        is_inside = np.square(offsets @ np.linalg.pinv(radii)).sum(axis=-1) <= 1 + 1e-9
        return np.asarray(is_inside & (np.linalg.matrix_rank(radii) == 2))
    if kind not in ("line", "path"):
        return np.asarray(measure.grid_points_in_poly(shape, points))
    inside = np.zeros(shape, bool)
    for start, end in pairwise(np.rint(points).astype(int)):
        pixels = np.transpose(draw.line(*start, *end))
        inside[*pixels[((pixels >= 0) & (pixels < shape)).all(axis=1)].T] = True
    return inside


def _trimmed(patch: Patch) -> Patch:
    (inner,) = ndimage.find_objects(patch.inside.view(np.uint8))
    box = tuple(
        slice(origin.start + part.start, origin.start + part.stop)
        for part, origin in zip(inner, patch.box, strict=True)
    )
    return Patch(box, patch.inside[inner])


def _placed(name: str, patches: Sequence[Patch], layout: Layout, first: int) -> Region:
    """From patches on the axes from ``first`` on to a region on all of them.

    It extends along the axes that its layer lacks, and from a single time point or channel to all.
    """
    patches = [_trimmed(patch) for patch in patches if patch.inside.any()]
    if not patches:
        return Region(name, ())
    drawn = dict(enumerate(boxes.sides(boxes.hull([patch.box for patch in patches])), first))
    own = [axis for axis, side in drawn.items() if side > 1 or layout.axes[axis] not in "TC"]
    sizes = [
        min(size, layout.samples) if letter == "S" else size
        for letter, size in zip(layout.axes, layout.shape, strict=True)
    ]
    placed = []
    for patch in patches:
        box = tuple(
            patch.box[axis - first] if axis in own else slice(0, size)
            for axis, size in enumerate(sizes)
        )
        inside = np.expand_dims(patch.inside, [a for a in range(len(box)) if a not in drawn])
        placed.append(Patch(box, np.broadcast_to(inside, boxes.sides(box))))
    return Region(name, tuple(placed), any(layout.axes[axis] in "TC" for axis in own))
