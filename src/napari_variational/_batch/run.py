"""Runs a batch: each input to its outputs, whole or not at all."""

import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

from dask.utils import format_bytes

from .._atomic import whole_or_nothing
from .._files import WRITABLE, format_of, is_store, suffix_of
from .._files.dataset import Dataset
from .._files.stores import beyond_one_image
from .._pipeline.plan import Progress, Request, open_source, settings_for
from .._pipeline.recipe import RUN_KEY, Recipe
from .._pipeline.run import float_type, output_type
from .._tiling import blocks, cluster, notices
from .._tiling.tiles import memory_budget
from .inputs import Input, find, labelled

FORMATS = {
    "tiff": ".tif",
    "ome-tiff": ".ome.tif",
    "zarr": ".ome.zarr",
    "nifti": ".nii.gz",
    "png": ".png",
}


class Cancelled(BaseException):
    """Raised by a progress callback. Unlike an error in one file, it ends the whole batch."""


class Outcome(NamedTuple):
    source: Input
    status: str
    """``"done"``, ``"skipped"`` or ``"failed"``."""
    message: str
    remarks: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class Batch:
    """What to do with every input."""

    output: Path
    request: Request = field(default_factory=Request)
    axes: str | None = None
    spacing: Sequence[float] | None = None
    format: str | None = None
    residual: bool = False
    overwrite: bool = False
    memory: str | None = None
    workers: int | None = None
    client: Any = None
    notify: Callable[[str], object] = print

    def inputs(self, paths: Sequence[Path]) -> list[Input]:
        """The images to work on. Raises if the batch as a whole cannot run."""
        self.request.check()
        memory_budget(self.memory)
        settings_for(self.workers, None)
        found = find(paths, skip=self.output)
        if suffix_of(self.output) and suffix_of(self.output) not in WRITABLE:
            raise ValueError(
                f"{self.output}: that format is read only. Write {', '.join(FORMATS.values())}."
            )
        if suffix_of(self.output) and len(found) > 1:
            raise ValueError(
                f"There are {len(found)} images, and the output is one file. Give a folder."
            )
        if self.output.is_file() and not suffix_of(self.output):
            raise ValueError(f"{self.output} is a file. Give a folder, or an image's name.")
        return found

    def run(
        self, inputs: Sequence[Input], progress: Callable[[Input], Progress | None]
    ) -> Iterator[Outcome]:
        """Work through ``inputs``. A failure is an outcome, and the others still run."""
        sources = [path.resolve() for source in inputs for path in source.paths]
        claimed: dict[str, Input] = {}
        for source in inputs:
            remarks: list[str] = []
            try:
                datasets = source.read()
                for number, dataset in enumerate(datasets):
                    paths = self._paths(source, f"_series{number + 1}" * (len(datasets) > 1))
                    for path in paths:
                        _protect(path, sources)
                        if path.is_dir() and (more := beyond_one_image(path)):
                            raise FileExistsError(
                                f"{path} holds more than one image, such as {more}, and is never "
                                "replaced. Choose another output, or remove it yourself."
                            )
                        if (other := claimed.setdefault(str(path).lower(), source)) is not source:
                            raise ValueError(
                                f"its result, {path}, would replace that of {other}. Rename one."
                            )
                    yield self._one(source, dataset, paths, progress(source), remarks)
            except Exception as error:
                yield Outcome(source, "failed", explain(error), remarks)

    def _paths(self, source: Input, series: str) -> list[Path]:
        """The result's path, and the residual's if that is wanted."""
        if suffix := suffix_of(self.output):
            stem = self.output.with_name(self.output.name[: -len(suffix)])
            ending = self.output.name[-len(suffix) :]
        else:
            stem, own = self.output / source.name, suffix_of(source.paths[0])
            kept = source.paths[0].name[-len(own) :] if own in WRITABLE else ".tif"
            ending = FORMATS[self.format] if self.format else kept
        paths = [stem.with_name(f"{stem.name}{series}{ending}")]
        if self.residual:  # It has fractions and both signs, which PNG cannot hold.
            ending = ".tif" if ending.lower() == ".png" else ending
            paths.append(stem.with_name(f"{stem.name}{series}_residual{ending}"))
        return paths

    def _one(
        self,
        source: Input,
        dataset: Dataset,
        paths: list[Path],
        progress: Progress | None,
        remarks: list[str],
    ) -> Outcome:
        request = self.request
        if suffix_of(paths[0]) == ".png" and request.dtype is None:
            request = replace(request, dtype="same")
        run = hashlib.sha256(
            source.fingerprint() + repr((request, self.axes, self.spacing)).encode()
        ).hexdigest()[:32]
        existing = [path for path in paths if os.path.lexists(path) and not self.overwrite]
        for path in existing:
            if _run_of(path) != run:
                raise FileExistsError(
                    f"{path} exists, and is not from this input with these settings. "
                    "Choose another output, or replace it with --overwrite."
                )
        if existing == paths:
            return Outcome(source, "skipped", f"{paths[0]} is already finished")
        recipe = request.model if isinstance(request.model, Recipe) else None
        dataset, remark = labelled(
            dataset, self.axes, self.spacing, recipe.axes if recipe else None
        )
        remarks += [remark] if remark else []
        # A file without a calibration takes the recipe's spacing.
        spacing: list[float] | None = dataset.spacing(dataset.axes)
        if self.spacing is None and not dataset.unit and set(spacing or ()) == {1}:
            spacing = None
        image = open_source(dataset.array, request.model, dataset.axes, spacing, None)
        settings, share = settings_for(self.workers, progress), request.share_of_time(image)
        wanted = {
            kind: path
            for kind, path in zip(blocks.KINDS, paths, strict=False)
            if path not in existing
        }
        _check_room(
            wanted[next(iter(wanted))],
            prod(dataset.shape)
            * len(wanted)
            * (image.array.dtype.itemsize if request.dtype else 4),
        )
        recipe = request.recipe(image, settings.part(0, share))
        budget = cluster.task_budget(self.memory, self.client)
        job = blocks.Job.of(image, recipe, budget, settings.part(share, share))
        note = json.dumps({**json.loads(recipe.to_json()), RUN_KEY: run}, indent=2)
        types = {
            "image": output_type(image.array.dtype, recipe),
            "residual": float_type(image.array.dtype),
        }
        with ExitStack() as stack, notices.collected() as caught:
            targets = {}
            for kind, path in wanted.items():
                draft = stack.enter_context(whole_or_nothing(path, overwrite=self.overwrite))
                targets[kind] = stack.enter_context(
                    format_of(path).create(draft, dataset, types[kind], note, job.cores)
                )
            if self.client is None:
                job.write(image, targets, settings.part(share, 1))
            else:
                cluster.write(
                    self.client, job, image, targets, settings.part(share, 1), self.notify
                )
        remarks += dict.fromkeys(str(warning) for warning in caught)
        noises = "; ".join(str(noise) for noise in recipe.noises if noise)
        return Outcome(
            source, "done", f"{paths[0]} ({dataset.axes}{', ' * bool(noises)}{noises})", remarks
        )


def _protect(path: Path, sources: Sequence[Path]) -> None:
    target, exists = path.resolve(), path.exists()
    for source in sources:
        is_same = exists and source.exists() and path.samefile(source)
        is_inside = source in target.parents and source.is_dir() and suffix_of(source)
        if is_same or is_inside or target in source.parents:
            raise ValueError(
                f"writing {path} would change the input {source}. Choose another output."
            )


def _check_room(path: Path, size: int) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    free = shutil.disk_usage(path.parent).free
    if size > free * (4 if is_store(path) else 1):  # A store is compressed.
        raise OSError(
            f"the result needs {format_bytes(size)}, and {path.parent} has {format_bytes(free)} "
            "free. Make room, or choose another disk."
        )


def _run_of(path: Path) -> str | None:
    try:
        return json.loads(format_of(path).note(path))[RUN_KEY]
    except Exception:  # Whatever it is, it is not a finished result.
        return None


def explain(error: Exception) -> str:
    """An error as a sentence. Those that a file's own library raises get a cause and a remedy."""
    trace = error.__traceback__
    while trace and trace.tb_next:
        trace = trace.tb_next
    is_ours = trace is not None and trace.tb_frame.f_globals.get("__name__", "").startswith(
        "napari_variational"
    )
    if getattr(error, "errno", None) or (
        is_ours and isinstance(error, ValueError | TypeError | OSError | ImportError | MemoryError)
    ):
        return str(error)
    return f"it cannot be read ({type(error).__name__}: {error}). Check that it is not damaged."
