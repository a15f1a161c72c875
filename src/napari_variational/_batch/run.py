"""Runs a batch: each input to its outputs, whole or not at all."""

import hashlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from math import prod
from pathlib import Path
from typing import Any

from .. import _checks, _notices
from .._atomic import Drafts
from .._files import handles, planes, saving, suffix_of
from .._files.completeness import fault_of
from .._files.dataset import Dataset, NotAnImage, library
from .._pipeline.progress import Progress, settings_for
from .._pipeline.recipe import RUN_KEY, Recipe
from .._pipeline.request import Request, as_model, open_source
from .._pipeline.result import float_type, output_type
from .._tiling import cluster, tasks
from .._tiling.tiles import memory_budget
from . import methods_file
from .account import Outcome, explain
from .excerpts import Excerpts
from .inputs import Input, find
from .labels import in_array_order, labelled
from .noise_maps import NoiseMap
from .outputs import FORMATS, Outputs, check_room, is_one_file, labels_of, run_of

_TIMEOUT = 15  # Seconds for which a scheduler that does not answer is tried.


class Cancelled(BaseException):
    """Raised by a progress callback. Unlike an error in one file, it ends the whole batch."""


def _is_finished(run: str, like: Dataset, path: Path) -> bool:
    return run_of(path) == run and fault_of(path, like) is None


@dataclass(frozen=True)
class _Shared:
    """What the inputs of one run share."""

    outputs: Outputs
    client: Any
    notify: Callable[[str], object]
    drafts: Drafts = field(default_factory=dict)
    results: dict[Path, tuple[Recipe, methods_file.Asked]] = field(default_factory=dict)
    """How each finished image was made, for the methods text."""


@dataclass(frozen=True, kw_only=True)
class Batch:
    """What to do with every input."""

    output: Path
    request: Request = field(default_factory=Request)
    axes: str | None = None
    spacing: Sequence[float] | None = None
    noise_map: NoiseMap | None = None
    format: str | None = None
    residual: bool = False
    overwrite: bool = False
    memory: int | str | None = None
    workers: int | None = None
    scheduler: str | None = None

    def inputs(self, paths: Sequence[Path]) -> list[Input]:
        """The images to work on, then what is left out. Raises if the whole batch cannot run."""
        self.request.check()
        memory_budget(self.memory)
        settings_for(self.workers, None)
        _checks.choice("format", self.format or "tiff", FORMATS)
        _checks.flag("residual", self.residual)
        _checks.flag("overwrite", self.overwrite)
        if is_one_file(self.output):
            saving.check_format(self.output)
        elif self.output.is_file():
            raise ValueError(f"{self.output} is a file. Give a folder, or an image's name.")
        try:
            found = find(paths, self.output, len(self.axes or ""))
        finally:
            handles.close_all()
        images = [its.paths[0] for its in found if not its.is_left_out]
        if is_one_file(self.output) and len(images) > 1:
            are_planes = [len(images)] == [len(group) for group in planes.sequences(images)]
            raise ValueError(
                f"There are {len(images)} images, and the output is one file. Give a folder."
                + " To stack them instead, name the stack's axes, such as --axes ZYX." * are_planes
            )
        return found

    @contextmanager
    def _client(self) -> Iterator[Any]:
        if not self.scheduler:
            yield None
            return
        distributed = library("distributed", "--scheduler")
        with distributed.Client(self.scheduler, timeout=_TIMEOUT, set_as_default=False) as client:
            yield client

    def run(
        self,
        inputs: Sequence[Input],
        progress: Callable[[Input, float], object],
        notify: Callable[[str], object],
    ) -> Iterator[tuple[Input, Outcome]]:
        """Work through ``inputs``. A failure is an outcome, and the others still run.

        ``progress`` is given the input at work and the fraction of the batch that is done.
        ``notify`` is given what cannot wait for an outcome.
        """
        count = max(sum(not its.is_left_out for its in inputs), 1)
        with self._client() as client, ExitStack() as at_the_end:
            outputs = Outputs(self.output, self.format, self.residual, inputs)
            if self.noise_map and self.noise_map.path:
                outputs.protect_input(self.noise_map.path)
            shared = _Shared(outputs, client, notify)
            at_the_end.callback(self._describe, shared)
            for number, source in enumerate(inputs):

                def report(fraction: float, source: Input = source, number: int = number) -> None:
                    progress(source, min((number + fraction) / count, 1))

                try:
                    if not source.is_left_out:
                        report(0)
                    for outcome in self._each_image(source, shared, report):
                        yield source, outcome
                finally:
                    handles.close_all()

    def _describe(self, shared: _Shared) -> None:
        """Write the methods text. A run that is stopped does so too, since it changed results."""
        if shared.results and not is_one_file(self.output):
            try:
                methods_file.write(self.output, shared.results)
            except OSError as error:
                shared.notify(f"warning: the methods text was not written: {error}")

    def _each_image(self, source: Input, shared: _Shared, progress: Progress) -> Iterator[Outcome]:
        try:
            with _notices.collected() as on_opening:
                datasets = source.read()
        except Exception as error:
            is_left_out = source.is_optional and isinstance(error, NotAnImage)
            yield Outcome(source.paths, "left out" if is_left_out else "failed", explain(error))
            return
        fingerprint = cache(source.fingerprint)
        for number, (dataset, label) in enumerate(zip(datasets, labels_of(datasets), strict=True)):

            def report(fraction: float, number: int = number) -> None:
                progress((number + fraction) / len(datasets))

            remarks: list[str] = []
            with _notices.collected() as caught:
                try:
                    paths = shared.outputs.paths(source, label, dataset)
                    outcome = self._one(
                        source, dataset, paths, fingerprint(), shared, report, remarks
                    )
                except Exception as error:
                    which = " ".join(
                        filter(None, (label[1:], dataset.name and f"({dataset.name})"))
                    )
                    outcome = Outcome(
                        source.paths, "failed", f"{which}: " * bool(label) + explain(error)
                    )
            if outcome.status != "skipped":
                remarks += map(str, on_opening + caught)
            yield replace(outcome, warnings=tuple(dict.fromkeys(remarks)))

    def _request_for(self, dataset: Dataset, path: Path) -> Request:
        """The batch's request, as it applies to one image and its output."""
        request = self.request
        if suffix_of(path) == ".png" and request.dtype is None:
            request = replace(request, dtype="same")
        return request.for_magnitude_image() if dataset.is_mr_magnitude else request

    def _digest(self, fingerprint: bytes, request: Request) -> str:
        """Of an input and the options, however those were spelled."""
        if isinstance(request.model, str):
            request = replace(request, model=as_model(request.model))
        request = replace(request, strength=float(request.strength))
        spacing = None if self.spacing is None else list(_checks.numbers("spacing", self.spacing))
        # Named only if it is given, so that outputs from before it existed still count as done.
        across = () if request.across is None else (request.across,)
        options = repr((request, self.axes, spacing, *across)).encode()
        options += self.noise_map.digest() if self.noise_map else b""
        return hashlib.sha256(fingerprint + options).hexdigest()[:32]

    def _one(
        self,
        source: Input,
        dataset: Dataset,
        paths: list[Path],
        fingerprint: bytes,
        shared: _Shared,
        progress: Progress,
        remarks: list[str],
    ) -> Outcome:
        request = self._request_for(dataset, paths[0])
        run = self._digest(fingerprint, request)
        wanted = {}
        for kind, path in zip(tasks.KINDS, paths, strict=False):
            if not self.overwrite and os.path.lexists(path) and run_of(path) == run:
                if fault := fault_of(path, dataset):  # Someone may have edited it, so it stays.
                    raise FileExistsError(
                        f"{path} is from this input, but is no longer whole: {fault}. "
                        "Write it again with --overwrite."
                    )
                continue
            saving.check_replaceable(path)
            if not self.overwrite and os.path.lexists(path):
                raise FileExistsError(
                    f"{path} exists, and is not from this input with these settings. "
                    "Choose another output, or replace it with --overwrite."
                )
            wanted[kind] = path
        asked = request.departures(noise_map=self.noise_map)
        if not wanted:
            with suppress(ValueError):  # A later release may have written it.
                shared.results[paths[0]] = Recipe.load(paths[0]), asked
            return Outcome(source.paths, "skipped", f"{paths[0]} is already finished", tuple(paths))
        likely = request.model.axes if isinstance(request.model, Recipe) else None
        dataset = labelled(dataset.loaded(), self.axes, self.spacing, likely)
        remarks += dataset.remarks
        if request.noise != self.request.noise:
            remarks.append(
                "it is an MR magnitude image, so its noise is taken as Rician and the bias of that "
                "is removed. To keep the mean as it is, set the noise to gaussian."
            )
        with cluster.explaining_faults(shared.client):
            recipe = self._write(dataset, request, run, wanted, shared, progress, remarks)
        shared.results[paths[0]] = recipe, asked
        noises = "; ".join(str(noise) for noise in recipe.noises if noise)
        message = f"{paths[0]} ({dataset.axes}{', ' * bool(noises)}{noises})"
        return Outcome(source.paths, "done", message, tuple(paths))

    def _write(
        self,
        dataset: Dataset,
        request: Request,
        run: str,
        paths: Mapping[str, Path],
        shared: _Shared,
        progress: Progress,
        remarks: list[str],
    ) -> Recipe:
        """Denoise one image into a file for each of the kinds in ``paths``."""
        likes = {kind: replace(dataset, is_residual=kind == "residual") for kind in paths}
        for kind, path in paths.items():
            saving.check_fit(path, likes[kind])
        spacing = in_array_order(self.spacing, dataset.axes, self.axes)
        # A file without a calibration takes the recipe's spacing.
        if spacing is None and (dataset.unit or set(dataset.spacing(dataset.axes)) != {1}):
            spacing = dataset.spacing(dataset.axes)
        sigmas = self.noise_map and self.noise_map.along(dataset.axes)
        image = open_source(dataset.array, request.model, dataset.axes, spacing, None, None, sigmas)
        settings, share = settings_for(self.workers, progress), request.share_of_time(image)
        first, itemsize = (
            next(iter(paths.values())),
            image.array.dtype.itemsize if request.dtype else 4,
        )
        check_room(first, prod(dataset.shape) * len(paths) * itemsize)
        recipe = request.recipe(image, settings.part(0, share))
        budget = cluster.task_budget(self.memory, shared.client)
        tiled = tasks.TiledRun.of(image, recipe, budget, settings.part(share, share))
        note = recipe.to_json().replace("{", f'{{\n  "{RUN_KEY}": "{run}",', 1)
        types = {
            "image": output_type(image.array.dtype, recipe),
            "residual": float_type(image.array.dtype),
        }
        first.parent.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            targets = {
                kind: stack.enter_context(
                    saving.writing(
                        path,
                        likes[kind],
                        types[kind],
                        note,
                        tiled.cores,
                        overwrite=self.overwrite,
                        drafts=shared.drafts,
                        is_finished=partial(_is_finished, run, dataset),
                    )
                )
                for kind, path in paths.items()
            }
            if excerpts := "image" in targets and Excerpts(targets["image"], image, types["image"]):
                targets["image"] = excerpts
            if shared.client is None:
                tiled.write(image, targets, settings.part(share, 1))
            else:
                cluster.write(
                    shared.client, tiled, image, targets, settings.part(share, 1), shared.notify
                )
            remarks += excerpts.verdict(recipe) if excerpts else ()
        for kind, path in paths.items():
            remarks += saving.losses(path, likes[kind], types[kind])
        return recipe
