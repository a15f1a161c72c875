"""Sorts slices into volumes, and volumes into images with a time axis."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..._messages import bad_file
from ..dataset import UNKNOWN, Dataset, origin_of
from ..units import even_step
from .parameters import with_parameters
from .pixels import array_of, has_negatives
from .slices import Slice, Template

Volume = list[Slice]
Item = TypeVar("Item")

_SAME_PLACE = 0.01  # Millimetres.
_SHORTEST_VOLUME = 0.2  # Seconds. A shorter repetition is a part of a volume.
_REMEDY = "so some are missing or repeated. Give the whole series once, or the files one by one."


def _grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def _alike(
    items: Iterable[Item], key: Callable[[Item], np.ndarray], tolerance: float
) -> list[list[Item]]:
    """Groups whose numbers agree. Rounding instead would part two that straddle a boundary."""
    groups: list[tuple[np.ndarray, list[Item]]] = []
    for item in items:
        own = key(item)
        near = (g for known, g in reversed(groups) if np.abs(known - own).max() <= tolerance)
        if (group := next(near, None)) is None:
            groups.append((own, group := []))
        group.append(item)
    return [group for _, group in groups]


def by_orientation(slices: list[Slice]) -> list[list[Slice]]:
    """The slices in groups that are parallel, and have one pixel size."""

    def key(its: Slice) -> np.ndarray:
        return np.append(np.asarray(its.directions), [its.steps.get(a, 0) for a in "YX"])

    return _alike(slices, key, 1e-3)


def _places(slices: list[Slice]) -> np.ndarray:
    return np.array([its.position for its in slices])


def _normal(its: Slice) -> np.ndarray:
    return np.cross(*np.asarray(its.directions))


def _by_height(slices: list[Slice]) -> list[list[Slice]]:
    """The slices at each position along the normal, in the order in which they were taken."""
    heights = _places(slices) @ _normal(slices[0])
    order = np.argsort(heights, kind="stable")
    runs = np.split(order, np.flatnonzero(np.diff(heights[order]) > _SAME_PLACE) + 1)
    return [sorted((slices[i] for i in run), key=lambda its: its.rank) for run in runs]


def _by_rescale(slices: list[Slice]) -> list[list[Slice]]:
    """Where each rescale covers every position once, that tells the volumes apart best."""
    parts, count = _grouped(slices, lambda its: its.rescale), len(_by_height(slices))
    is_telling = all(len(part) == count == len(_by_height(part)) for part in parts)
    return parts if is_telling else [slices]


def _matched(stacks: list[list[Slice]]) -> list[list[Slice]]:
    """Each position's slices in the first one's order of contrasts, if all have the same.

    Philips numbers its files at random, so their order alone would mix gradients in a volume.
    """
    contrasts = [[(its.weighting, its.spin_label) for its in stack] for stack in stacks]
    if any(Counter(own) != Counter(contrasts[0]) for own in contrasts):
        return stacks
    matched = []
    for stack, own in zip(stacks, contrasts, strict=True):
        waiting = defaultdict(list)
        for its, contrast in zip(stack, own, strict=True):
            waiting[contrast].append(its)
        matched.append([waiting[contrast].pop(0) for contrast in contrasts[0]])
    return matched


def _volumes(slices: list[Slice]) -> list[Volume]:
    """The volumes of one kind of image, by echo and then in the order of time."""
    labelled = _grouped(slices, lambda its: (its.echo, its.time_point, its.is_mosaic and its.path))
    if len(labelled) == len(slices) == len(_by_height(slices)):  # The labels only count slices.
        labelled = [slices]
    volumes = []
    for group in (part for whole in labelled for part in _by_rescale(whole)):
        stacks = _by_height(group)
        counts = sorted({len(stack) for stack in stacks})
        if len(counts) > 1:
            raise bad_file(
                f"its series has {counts[0]} to {counts[-1]} slices at each position, {_REMEDY}"
            )
        volumes += [list(volume) for volume in zip(*_matched(stacks), strict=True)]
    volumes.sort(key=lambda volume: (volume[0].echo, volume[0].time_point, volume[0].rank))
    counts = sorted({len(volume) for volume in volumes})
    if len(counts) > 1:
        raise bad_file(
            f"the volumes of its series have {counts[0]} to {counts[-1]} slices, {_REMEDY}"
        )
    if len({(v[0].echo, v[0].time_point, v[0].rank) for v in volumes}) < len(volumes):
        raise bad_file(f"nothing tells apart two slices at one position of its series, {_REMEDY}")
    return volumes


def _by_place(volumes: list[Volume]) -> list[list[Volume]]:
    """The volumes in groups that lie on each other. Any that moved are a group of their own."""
    groups = _alike(volumes, _places, 10 * _SAME_PLACE)
    places = np.concatenate([_places(group[0]) for group in groups])
    if len(np.unique(places.round(2), axis=0)) < len(places):
        raise bad_file(f"the volumes of its series share only some positions, {_REMEDY}")
    return groups


def _are_even(gaps: np.ndarray) -> bool:
    return bool(np.ptp(gaps) <= 0.05 * gaps.mean())


def _unevenness(volume: Volume, gaps: np.ndarray) -> str:
    """Tells a scan that was planned with several spacings from one that has lost slices."""
    apart = f"{gaps.min():g} to {gaps.max():g} mm apart"
    counted = np.abs(np.diff([its.number for its in volume]))
    thicknesses = {its.steps.get("Z") for its in volume}
    is_counted = bool((counted == 1).all())
    # An export may number what is left anew, so a lone gap among equal slices is still a loss.
    is_lone = len(thicknesses) == 1 and (gaps > 1.5 * gaps.min()).sum() == 1
    if (is_counted and not is_lone) or (len(thicknesses) > 1 and not counted.any()):
        return (
            f"the slices of its series are unevenly spaced, {apart}, and a volume has one step. "
            "Put each evenly spaced part in a folder of its own."
        )
    at = int(np.argmax(counted if counted.max() > 1 else gaps))
    return (
        f"the slices of its series are {apart}, with a gap between {volume[at].path.name} and "
        f"{volume[at + 1].path.name}, {_REMEDY}"
    )


def _slice_step(volume: Volume) -> np.ndarray:
    places, normal = _places(volume), _normal(volume[0])
    if len(volume) == 1:
        return normal * volume[0].steps.get("Z", 1.0)
    step, gaps = (places[-1] - places[0]) / (len(volume) - 1), np.diff(places @ normal)
    if not _are_even(gaps):
        raise bad_file(_unevenness(volume, gaps))
    astray = np.abs(places - places[0] - np.outer(range(len(volume)), step)).max()
    if astray > max(0.5 * gaps.mean(), volume[0].steps.get("X", 1)):
        raise bad_file(
            f"a slice of its series lies {astray:g} mm off the line of the others.",
            "Give one stack at a time, or the files one by one.",
        )
    return step


def _is_rounded_from(times: np.ndarray, step: float) -> bool:
    """Whether times are what a clock with whole seconds makes of that even step."""
    return not np.mod(times, 1).any() and np.ptp(times - step * np.arange(len(times))) < 1


def _interval(volumes: list[Volume]) -> float | None:
    """The seconds between volumes. Raises if their numbers show that one is missing."""
    firsts = [volume[0] for volume in volumes]
    numbers = np.unique([its.time_point or its.is_mosaic * its.acquisition for its in firsts])
    if len(numbers) > 2 and np.ptp(np.diff(numbers)):
        raise bad_file(f"the time points of its series are not numbered evenly, {_REMEDY}")
    first = firsts[0]
    if len({its.echo for its in firsts}) > 1:
        return None
    clocks = [[its.clock for its in volume if its.clock is not None] for volume in volumes]
    starts = np.array([min(own) for own in clocks] if all(clocks) else [])
    triggered = even_step([its.trigger for its in firsts])
    measured = triggered or even_step(starts)
    if first.repetition and not triggered and (first.is_mosaic or first.is_echo_planar):
        step = first.repetition * (numbers[1] - numbers[0] if len(numbers) > 1 else 1)
        is_silent = not starts.size or not np.ptp(starts)
        agrees = step > _SHORTEST_VOLUME and (is_silent or _is_rounded_from(starts, step))
        if agrees or (measured is None and first.is_mosaic):
            return step
    if measured is None and starts.size > 2:
        mean = np.ptp(starts) / (len(starts) - 1)
        measured = mean if _is_rounded_from(starts, mean) else None
    # The clock jitters. Where a volume takes one repetition, that is the exact step.
    if first.repetition and measured and abs(measured / first.repetition - 1) < 0.05:
        return first.repetition
    return measured or first.steps.get("T")


def _dataset(slices: list[Slice], lead: dict[str, int], steps: dict[str, float]) -> Dataset:
    first = slices[0]
    lead = {letter: size for letter, size in lead.items() if size > 1}
    axes = "".join(lead) + "YXS"[: len(first.shape)]
    steps = {a: step for a, step in steps.items() if a != "T" or a in axes}
    unit = "millimeter" if "X" in steps else None
    if unit is None:  # A thickness alone has nothing to be compared with.
        steps.pop("Z", None)
        steps |= {"X": 1.0, "Y": float(first.aspect)} if first.aspect != 1 else {}
    dataset = Dataset(array_of(slices, tuple(lead.values())), axes, steps, unit, **first.traits)
    # A subtraction or a map keeps the label of the magnitudes that it was computed from.
    if dataset.is_mr_magnitude and (any(its.is_derived for its in slices) or has_negatives(slices)):
        dataset = replace(dataset, component=None)
    depth = len(slices) // lead.get("T", 1)
    dataset = with_parameters(
        dataset, [slices[n : n + depth] for n in range(0, len(slices), depth)]
    )
    return replace(dataset, template=Template(tuple(slices), dataset.shape, frozenset(steps)))


def _placed(volumes: list[Volume]) -> Dataset:
    first, along_z = volumes[0][0], _slice_step(volumes[0])
    steps = {a: step for a, step in first.steps.items() if a != "T"}
    if len(volumes[0]) > 1:
        steps["Z"] = float(along_z @ _normal(first))
    if len(volumes) > 1 and (interval := _interval(volumes)):
        steps["T"] = float(interval)
    affine = np.eye(4)
    affine[:3, :2] = np.asarray(first.directions).T * [steps.get(a, 1) for a in "XY"]
    affine[:3, 2:] = np.c_[along_z, np.asarray(first.position)]
    slices = [its for volume in volumes for its in volume]
    dataset = _dataset(slices, {"T": len(volumes), "Z": len(volumes[0])}, steps)
    # DICOM counts to the left and back.
    return replace(dataset, origin=origin_of(affine), affine=np.diag([-1, -1, 1, 1]) @ affine)


def datasets_of(slices: list[Slice]) -> list[Dataset]:
    """An image for each direction, kind and place. Echoes or time points make its T axis."""
    first = slices[0]
    if any(its.position is None for its in slices):
        letter = "T" if first.is_timed else "Z" if "Z" in first.steps else UNKNOWN
        return [_dataset(slices, {letter: len(slices)}, first.steps)]
    datasets: list[Dataset] = []
    for parallel in by_orientation(slices):
        # Within one volume the type may vary, so it parts only slices that share their positions.
        is_repeated = len(_by_height(parallel)) < len(parallel)
        kinds = _grouped(parallel, lambda its: its.kind if is_repeated else its.kind[-1])  # noqa: B023
        kinds.sort(
            key=lambda kind: (
                kind[0].traits["component"] != "magnitude",
                min(its.rank for its in kind),
            )
        )
        for kind in kinds:
            for volumes in _by_place(_volumes(kind)):
                echoes = _grouped(volumes, lambda volume: volume[0].echo)
                if len({len(echo) for echo in echoes}) > 1:
                    raise bad_file(f"the echoes of its series differ in length, {_REMEDY}")
                datasets += map(_placed, echoes if len(echoes) < len(volumes) else [volumes])
    return datasets
