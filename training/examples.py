"""Draws acquisitions, and turns each into what a network sees and what it should say."""

from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from napari_variational._frame import Frame
from napari_variational._noise import law
from napari_variational._noise.learned import features
from napari_variational._noise.learned.variances import survey_inputs

from . import detectors, processing
from .draws import Random, Shape, blur, log_uniform, one_of, pick
from .specimens import (
    anatomy,
    cloth,
    coloured_photograph,
    dead_leaves,
    fibres,
    landscape,
    puncta,
    scaled,
    specimen,
    stained_bodies,
)

SHAPES = {(184, 184): 11.0, (312, 312): 1.2, (96, 96): 4.0, (40, 104): 1.5, (32, 32): 0.7}
SHARD = 500
ORDINARY = 80
"""So many shards come first. Those after them hold hard examples alone."""
_EXPOSURES = 3  # One is shown. The difference of the other two is its noise, drawn afresh.


class Acquisition(NamedTuple):
    exposures: np.ndarray
    intensity: np.ndarray | None = None
    valid: np.ndarray | None = None
    axis: tuple[float, ...] = (1.0,)
    is_difference: bool = False
    is_speckle: bool = False


def _in_colour(rng: Random, shape: Shape) -> Acquisition:
    """A mixture of a picture's colours, such as its luma or a chroma."""
    scene = coloured_photograph(rng, shape)
    if rng.random() < 0.5:
        layers = np.array([one_of(rng, [specimen, dead_leaves, anatomy])(rng, shape) for _ in "ab"])
        shares = rng.uniform(0.05, 1, (3, 2)) * [1, rng.random() ** 3]
        scene = np.tensordot(shares.astype(np.float32), layers, 1)
    scenes = np.repeat(blur(scene, log_uniform(rng, 0.4, 2.5)).clip(0)[None], _EXPOSURES, axis=0)
    for one in scenes[: _EXPOSURES * (rng.random() < 0.3)]:  # The shutter shakes the camera.
        one += rng.uniform(0, 0.3) * (np.roll(one, one_of(rng, [-1, 1]), rng.integers(1, 3)) - one)
    make = detectors.colour_camera if rng.random() < 0.8 else detectors.additive
    pictures, axis = make(rng, scenes), rng.normal(size=3)
    axis = 1 + 0.2 * axis if rng.random() < 0.5 else axis - axis.mean() + 0.03 * rng.normal()
    axis = (axis / np.linalg.norm(axis)).astype(np.float32)
    mixture = np.einsum("c,ecyx->eyx", axis, pictures)
    return Acquisition(mixture, np.tensordot(axis**2, pictures[0], 1), axis=tuple(axis.tolist()))


def _in_grey(rng: Random, shape: Shape) -> Acquisition:
    """One image, or the difference between two frames of a movie."""
    clean, is_difference = specimen(rng, shape), rng.random() < 0.07
    scenes = np.repeat(clean[None], _EXPOSURES + is_difference, axis=0)
    if is_difference:
        moved = ndimage.shift(
            clean, rng.normal(0, log_uniform(rng, 0.02, 2), 2), order=1, mode="mirror"
        )
        scenes[-1] = moved.clip(0) * rng.lognormal(0, 0.05)
    # Light that is lost before the detector and made up after it leaves the noise uneven.
    gain = processing.shading(rng, shape) if rng.random() < 0.1 else np.float32(1)
    detector = pick(rng, detectors.DETECTORS)
    images = detector(rng, scenes / gain) * gain
    for _ in range(rng.choice(4, p=[0.42, 0.33, 0.21, 0.04])):
        images = pick(rng, processing.STEPS)(rng, np.asarray(images, np.float32))
    found = Acquisition(images[:_EXPOSURES], is_speckle=detector is detectors.speckle)
    if not is_difference:
        return found
    shown = (images[0] - images[-1]) / 2**0.5
    return found._replace(
        exposures=np.array([shown, *images[1:_EXPOSURES]]),
        intensity=(images[0] + images[-1]) / 2,
        is_difference=True,
    )


def _hard(rng: Random, shape: Shape) -> Acquisition:
    """What a network that has learned the rest still gets wrong most often."""
    if (chance := rng.random()) < 0.17:
        return _in_colour(rng, shape)
    if chance < 0.33:
        textured = scaled(one_of(rng, [cloth, landscape])(rng, shape))
        scenes = np.repeat(textured[None], _EXPOSURES, axis=0)
        return Acquisition(one_of(rng, [detectors.additive] * 3 + [detectors.camera])(rng, scenes))
    # Small bright things, whose shot noise is far louder than that of the cells they lie in.
    clean = scaled(one_of(rng, [puncta, fibres, stained_bodies, specimen, specimen])(rng, shape))
    clean = clean + rng.uniform(0, 2) * scaled(puncta(rng, shape)) * (rng.random() < 0.3)
    scenes = np.repeat(clean[None], _EXPOSURES, axis=0)
    images = one_of(rng, [detectors.camera, detectors.multiplier] * 4 + [detectors.loud_sensor])(
        rng, scenes
    )
    first = [processing.deconvolve_hard, processing.register_parts, processing.resize]
    for step in (
        one_of(rng, [*first, None]),
        pick(rng, processing.STEPS) if rng.random() < 0.35 else None,
    ):
        images = step(rng, np.asarray(images, np.float32)) if step else images
    return Acquisition(images)


def acquire(rng: Random, shape: Shape, is_hard: bool = False) -> Acquisition:
    drawn = (max(shape[0], 96), max(shape[1], 96))
    found = (_hard if is_hard else _in_colour if rng.random() < 0.12 else _in_grey)(rng, drawn)
    box = np.s_[..., : shape[0], : shape[1]]
    intensity = None if found.intensity is None else found.intensity[box]
    found = found._replace(exposures=found.exposures[box], intensity=intensity)
    if intensity is not None or rng.random() > 0.12:
        return found
    is_scattered = rng.random() < 0.25
    holes = (
        rng.random(shape) < rng.uniform(0, 0.3) if is_scattered else processing.region(rng, shape)
    )
    if holes.mean() > 0.8:
        return found
    filled = Frame(found.exposures, (1.0, 1.0), ~holes).filled().data
    return found._replace(exposures=filled, valid=~holes)


def example(rng: Random, shape: Shape, is_hard: bool = False) -> dict[str, np.ndarray] | None:
    """Arrays with a row for each cell, or one for the image. None if the draw came out constant."""
    found = acquire(rng, shape, is_hard)
    origin, unit = float(found.exposures[0].mean()), float(found.exposures[0].std())
    if not unit > 1e-5 * abs(origin) + 1e-9:
        return None
    shown, one, other = ((found.exposures[:, None] - origin) / unit).astype(np.float32)
    intensity = None if found.intensity is None else (found.intensity[None] / unit).astype("f4")
    cells = features.measure(shown, intensity, None if found.valid is None else found.valid[None])
    inputs, share, _, log_unit = survey_inputs(cells, found.axis, found.is_difference)
    transformed = features.coefficients((one - other) / np.float32(2**0.5))
    truth = features.in_bands(np.square(transformed))
    truth[..., 0] = np.square(transformed[..., 0, 0])
    truth = (truth + cells.least) / np.exp(log_unit)
    level = ndimage.gaussian_filter(truth[0] @ features.SIZES / features.SIZES.sum(), 1.5)
    return {
        **{name: values[0] for name, values in inputs._asdict().items()},
        "share": share[0],
        "rank": law.ranks_of(cells.mean.ravel(), inputs.valid.ravel())[0][:, None],
        "truth": np.log(truth).reshape(level.size, -1).clip(-25, 25),
        "level": np.log(level).reshape(-1, 1),
        "is_speckle": np.array(found.is_speckle),
    }


def save_shard(path: Path, examples: dict[Shape, list[dict[str, np.ndarray]]]) -> Path:
    """The examples are sorted by the shape of their grid of cells."""
    arrays: dict[str, Any] = {
        f"{rows} {columns} {name}": np.array([each[name] for each in alike], np.float16)
        for (rows, columns), alike in examples.items()
        for name in alike[0]
    }
    with open(draft := path.with_suffix(".draft"), "wb") as file:
        np.savez(file, **arrays)
    return draft.rename(path)


def load_shard(path: Path) -> dict[Shape, dict[str, np.ndarray]]:
    groups: dict[Shape, dict[str, np.ndarray]] = defaultdict(dict)
    with np.load(path) as shard:
        for key in shard:
            rows, columns, name = key.split()
            groups[int(rows), int(columns)][name] = shard[key]
    return groups


def make_shard(folder: Path, seed: int, number: int) -> Path:
    """Draw `SHARD` examples into a file, unless that has been done."""
    path = folder / f"{number:04}.npz"
    if path.exists():
        return path
    groups = defaultdict(list)
    for index in range(SHARD):
        rng = np.random.default_rng([seed, number, index])
        rows, columns = pick(rng, SHAPES)
        if drawn := example(rng, (rows, columns), number >= ORDINARY):
            groups[rows // features.STEP - 1, columns // features.STEP - 1].append(drawn)
    return save_shard(path, groups)
