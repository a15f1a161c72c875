"""Real files against their results, and how the time grows with the number and size of files."""

import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import tifffile

import napari_variational as nv
from napari_variational._batch.inputs import find
from napari_variational._files.opening import open_path
from napari_variational._files.units import METRES, SYMBOLS

from .common import seconds, table


def _sizes(dataset):
    """Along each axis that has more than one pixel. Colours may have become channels."""
    sizes = defaultdict(lambda: 1)
    for letter, size in zip(dataset.axes.replace("S", "C"), dataset.shape, strict=True):
        sizes[letter] *= size
    return {letter: size for letter, size in sizes.items() if size > 1}


def _steps(dataset):
    metres = METRES.get(dataset.unit, 1)
    return {
        a: s * (1 if a == "T" else metres) for a, s in dataset.steps.items() if a in dataset.axes
    }


def _differences(source, result, means):
    before, after = _steps(source), _steps(result)
    is_guessed = "?" in source.axes
    return [
        what
        for what, is_same in {
            "axes": is_guessed or _sizes(source) == _sizes(result),
            "steps": all(np.isclose(after.get(a, 1), s, 1e-5, 0) for a, s in before.items()),
            "names": source.channel_names == result.channel_names,
            "mean": np.isclose(*means, 1e-3, 0),
        }.items()
        if not is_same
    ]


def _rows(folder, scratch):
    outcomes = defaultdict(list)
    for outcome in nv.denoise_files(folder, scratch):
        outcomes[outcome.inputs].append(outcome)
    for source in find([folder]):
        name, own = source.paths[0].relative_to(folder), outcomes[source.paths]
        for number, outcome in enumerate(own):
            if outcome.status != "done":
                yield name, "", "", "", "", f"{outcome.status}: {outcome.message}"
                continue
            pair = source.read()[number], open_path(outcome.outputs[0])[0]
            means = [np.nanmean(np.asarray(dataset.array), dtype=float) for dataset in pair]
            result = pair[1]
            units = dict.fromkeys("ZYX", SYMBOLS.get(result.unit, "")) | {"T": "s"}
            stated = (a for a in result.axes if a in result.steps)
            steps = ", ".join(f"{a} {result.steps[a]:.6g} {units[a]}".strip() for a in stated)
            yield (
                outcome.outputs[0].relative_to(scratch),
                f"{result.axes} {'×'.join(map(str, result.shape))}",
                steps,
                *(f"{mean:.7g}" for mean in means),
                ", ".join(_differences(*pair, means)) or "nothing",
            )


def files(folder):
    """Denoise every file under ``--images`` with the defaults, and read each result back."""
    if folder:
        with tempfile.TemporaryDirectory() as scratch:
            header = ["Result", "Axes", "Steps", "Mean before", "Mean after", "Differs in"]
            table("Files", header, _rows(folder, Path(scratch)))


def _many(folder, count):
    image = np.random.default_rng(0).normal(100, 10, (16, 16)).astype(np.float32)
    for number in range(count):
        tifffile.imwrite(folder / f"{number}.tif", image)
    return f"{count} TIFFs of 16×16", count


def _gzipped(folder, frames):
    import nibabel

    array = np.random.default_rng(0).integers(90, 110, (128, 128, 16, frames)).astype(np.float32)
    nibabel.Nifti1Image(array, np.eye(4)).to_filename(folder / "series.nii.gz")
    return f"A .nii.gz of {frames} volumes, each 1 MiB", frames


def batches(_):
    def row(make, size):
        with tempfile.TemporaryDirectory() as scratch:
            raw, clean = Path(scratch, "raw"), Path(scratch, "clean")
            raw.mkdir()
            title, count = make(raw, size)
            first, again = (seconds(lambda: nv.denoise_files(raw, clean, nv.TV(2))) for _ in "12")
        return title, first, 1000 * first / count, again

    row(_many, 1), row(_gzipped, 1)  # Compiles.
    cases = [(_many, 1000), (_many, 10_000), (_gzipped, 60), (_gzipped, 68), (_gzipped, 136)]
    header = ["Input", "Seconds", "ms for each", "Seconds for a rerun"]
    table("Batches", header, (row(*case) for case in cases))
