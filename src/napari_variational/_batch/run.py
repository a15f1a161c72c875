"""Runs a batch: each input to its outputs, whole or not at all."""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatch
from functools import cache, partial
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

from .. import _checks, _notices
from .._atomic import Drafts
from .._files import handles, planes, saving, suffix_of
from .._files.completeness import fault_of
from .._files.dataset import Dataset, NotAnImage, library
from .._messages import Message, Setting, bad_argument, prefixed, text_of
from .._run.progress import Progress, settings_for
from .._run.recipe import Recipe, Stamp, input_of, stamped_json, with_channels, with_names
from .._run.request import Request, as_model, open_source
from .._run.result import float_type, output_type
from .._tiling import cluster, tasks
from .._tiling.tiles import memory_budget
from . import methods_file, replay, residuals
from .account import Outcome
from .excerpts import Excerpts
from .faults import explain, guarded, reading
from .inputs import Input, find
from .labels import in_array_order, labelled
from .noise_maps import NoiseMap
from .outputs import FORMATS, Outputs, check_room, is_one_file, labels_of, note_of, run_of, stamp_of
from .psfs import PsfSource

_TIMEOUT = 15  # Seconds for which a scheduler that does not answer is tried.
_TAKEN_AS_RICIAN = Message(
    "it is an MR magnitude image, so its noise is taken as Rician and the bias of that is removed.",
    ("To keep the mean as it is, ", Setting("noise", "gaussian"), "."),
    kind="noise",
)
_IS_A_RESULT = Message(
    "it is itself a result of napari-variational, and is now processed a second time.",
    "To avoid that, keep results out of the folder of inputs.",
    kind="file",
)


class _Unwanted(NotAnImage):
    """An image that the batch was told to leave out. It is still never written over."""


class Cancelled(BaseException):
    """Raised by a progress callback. Unlike an error in one file, it ends the whole batch."""


def _tell(remarks: Iterable[str]) -> None:
    """Add to the warnings of the outcome that is being worked on."""
    for remark in remarks:
        _notices.warn(remark)


def _is_finished(run: str, like: Dataset, path: Path) -> bool:
    return run_of(path) == run and fault_of(path, like) is None


def _is_wanted(path: Path, run: str, like: Dataset, overwrite: bool) -> bool:
    """Whether the output is still to be written. Raises if something else is in its way."""
    is_taken = not overwrite and os.path.lexists(path)
    if is_taken and run_of(path) == run:
        if fault := fault_of(path, like):  # Someone may have edited it, so it stays.
            cause = f"{path} is from this input, but is no longer whole: {fault}."
            remedy = ("To write it again, ", Setting("overwrite", True), ".")
            raise FileExistsError(Message(cause, remedy, kind="output", place=path))
        return False
    saving.check_replaceable(path)
    if is_taken:
        cause = f"{path} exists, and is not from this input with these settings."
        remedy = ("Choose another output, or ", Setting("overwrite", True), ".")
        raise FileExistsError(Message(cause, remedy, kind="output", place=path))
    return True


class _Placed(NamedTuple):
    """An image with every axis named."""

    dataset: Dataset
    spacing: Sequence[float] | None
    """To smooth with, in the array's order. None is a recipe's, or else the same along all axes."""
    sigmas: Any
    """The noise map, or None."""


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
    psf: PsfSource | None = None
    """None denoises, or follows a recipe's own PSF."""
    format: str | None = None
    residual: bool = False
    overwrite: bool = False
    memory: int | str | None = None
    workers: int | None = None
    scheduler: str | None = None
    patterns: Sequence[str] = ()
    """Such as "*.czi". Of a folder's images, only those whose name fits one are taken."""
    leaves_results: bool = False
    """Whether a folder's images that hold a recipe are left out. Otherwise they get a warning."""

    def inputs(self, paths: Sequence[Path]) -> list[Input]:
        """The images to work on, then what is left out. Raises if the whole batch cannot run."""
        replace(self.request, psf=self.psf).check()
        memory_budget(self.memory)
        settings_for(self.workers, None)
        _checks.choice("format", self.format or "tiff", FORMATS)
        _checks.flag("residual", self.residual)
        _checks.flag("overwrite", self.overwrite)
        if is_one_file(self.output):
            saving.check_format(self.output)
        elif self.output.is_file():
            remedy = "Give a folder, or an image's name."
            raise ValueError(
                Message(f"{self.output} is a file.", remedy, kind="output", place=self.output)
            )
        try:
            with _notices.ignored():  # Each file gives its warnings when it is read for the run.
                found = sorted(
                    map(self._sifted, self._find(paths)), key=lambda its: its.is_left_out
                )
        finally:
            handles.close_all()
        images = [its.paths[0] for its in found if not its.is_left_out]
        if is_one_file(self.output) and len(images) > 1:
            are_planes = [len(images)] == [len(group) for group in planes.sequences(images)]
            stacking = (" To stack them instead, name the axes: ", Setting("axes", "ZYX"), ", say.")
            raise bad_argument(
                "output",
                f"is one file, and there are {len(images)} images.",
                ("Give a folder.", *(stacking if are_planes else ())),
            )
        return found

    @property
    def _recipe(self) -> Recipe | None:
        return self.request.model if isinstance(self.request.model, Recipe) else None

    def _find(self, paths: Sequence[Path]) -> list[Input]:
        """Planes are stacked if the axes are named, or if a recipe was made from their stack."""
        recipe = self._recipe
        if self.axes is None and recipe and input_of(recipe):
            return find(paths, self.output, len(recipe.axes), partial(replay.is_made_from, recipe))
        return find(paths, self.output, len(self.axes or ""))

    def _sifted(self, source: Input) -> Input:
        if source.is_left_out or not source.is_optional:
            return source
        names = [path.name.lower() for path in source.paths]
        fits = any(fnmatch(name, each.lower()) for name in names for each in self.patterns)
        if self.patterns and not fits:
            return replace(
                source, fault=_Unwanted(f"it does not fit {' or '.join(self.patterns)}.")
            )
        if self.leaves_results and note_of(source.paths[0]):
            return replace(source, fault=_Unwanted("it is itself a result of napari-variational."))
        return source

    @contextmanager
    def _client(self) -> Iterator[Any]:
        if not self.scheduler:
            yield None
            return
        distributed = library("distributed", "A cluster")
        client = distributed.Client(self.scheduler, timeout=_TIMEOUT, set_as_default=False)
        try:
            yield client
        finally:
            with suppress(*cluster.CUT_OFF):  # Each unfinished file has been told of that.
                client.close()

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
            for further in (self.noise_map, self.psf):
                if further and further.path:
                    outputs.protect_input(further.path)
            for unwanted in (its for its in inputs if isinstance(its.fault, _Unwanted)):
                for path in unwanted.paths:
                    outputs.protect_input(path)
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
            with _notices.collected() as on_opening, reading():
                datasets = source.read()
        except Exception as error:
            is_left_out = source.is_optional and isinstance(error, NotAnImage)
            reason = explain(error, source.paths[0])
            yield Outcome(source.paths, "left out" if is_left_out else "failed", reason)
            return
        fingerprint = cache(source.fingerprint)
        for number, (dataset, label) in enumerate(zip(datasets, labels_of(datasets), strict=True)):

            def report(fraction: float, number: int = number) -> None:
                progress((number + fraction) / len(datasets))

            with _notices.collected() as caught:
                try:
                    paths = shared.outputs.paths(source, label, dataset)
                    outcome = self._one(source, dataset, paths, fingerprint(), shared, report)
                except Exception as error:
                    which = " ".join(
                        filter(None, (label[1:], dataset.name and f"({dataset.name})"))
                    )
                    reason = explain(error, source.paths[0])
                    reason = prefixed(f"{which}: " if label else "", reason)
                    outcome = Outcome(source.paths, "failed", reason)
            remarks = [] if outcome.status == "skipped" else map(text_of, on_opening + caught)
            yield replace(outcome, warnings=tuple(dict.fromkeys(remarks)))

    def _request_for(self, dataset: Dataset, path: Path) -> Request:
        """The batch's request, as it applies to one image and its output."""
        request = self.request
        has_png_type = self._recipe is not None and self._recipe.dtype in ("uint8", "uint16")
        if suffix_of(path) == ".png" and request.dtype is None and not has_png_type:
            request = replace(request, dtype="same")
        return request.for_magnitude_image() if dataset.is_mr_magnitude else request

    def _digest(self, fingerprint: bytes, request: Request, is_repeat: bool) -> str:
        """Of an input and the options, however those were spelled."""
        if isinstance(request.model, str):
            request = replace(request, model=as_model(request.model))
        request = replace(request, strength=float(request.strength))
        spacing = None if self.spacing is None else list(_checks.numbers("spacing", self.spacing))
        # Named only if it is given, so that outputs from before it existed still count as done.
        across = () if request.across is None else (request.across,)
        options = repr((request, self.axes, spacing, *across)).encode()
        options += self.noise_map.digest() if self.noise_map else b""
        options += self.psf.digest() if self.psf else b""
        options += repr(self._recipe.blurs).encode() if self._recipe and self._recipe.blurs else b""
        names = self._recipe.channel_names if self._recipe else ()
        options += repr(names).encode() if names else b""
        options += b"repeat" if is_repeat else b""
        return hashlib.sha256(fingerprint + options).hexdigest()[:32]

    def _placed(self, dataset: Dataset, is_repeat: bool) -> _Placed:
        """With the user's axes and spacing, else a repeated run's, the file's, or a recipe's."""
        recipe, axes, spacing, in_file = self._recipe, self.axes, self.spacing, dataset.axes
        if recipe and is_repeat:
            axes, spacing = replay.overrides(recipe, dataset, axes, spacing)
        dataset = labelled(dataset, axes, spacing, recipe.axes if recipe else None)
        _tell(dataset.remarks)
        if recipe and axes is None:
            _tell(replay.about_axes(recipe, dataset.axes))
        if recipe and self.request.across is None:
            _tell(replay.about_across(recipe, dataset.axes))
        spacing = in_array_order(spacing, dataset.axes, axes)
        if spacing is None and (dataset.unit or set(dataset.spacing(dataset.axes)) != {1}):
            spacing = dataset.spacing(dataset.axes)
            _tell(replay.about_spacing(recipe, dataset, self.axes) if recipe else ())
        sigmas = self.noise_map.along(dataset.axes, in_file) if self.noise_map else None
        return _Placed(dataset, spacing, sigmas)

    def _one(
        self,
        source: Input,
        dataset: Dataset,
        paths: list[Path],
        fingerprint: bytes,
        shared: _Shared,
        progress: Progress,
    ) -> Outcome:
        request, result = self._request_for(dataset, paths[0]), paths[0]
        content = replay.input_digest(fingerprint, dataset)
        is_repeat = self._recipe is not None and input_of(self._recipe) == content
        stamp = Stamp(self._digest(fingerprint, request, is_repeat), content)
        wanted = {
            kind: path
            for kind, path in zip(tasks.KINDS, paths, strict=False)
            if _is_wanted(path, stamp.run, dataset, self.overwrite)
        }
        asked = request.departures(noise_map=self.noise_map)
        if not wanted:
            with suppress(ValueError):  # A later release may have written it.
                shared.results[result] = Recipe.load(result), asked
            return Outcome(source.paths, "skipped", f"{result} is already finished", tuple(paths))
        placed = self._placed(guarded(dataset), is_repeat)
        if self._recipe:
            names = placed.dataset.channel_names
            _tell(replay.about_channels(self._recipe, names))
            if order := replay.channel_order(self._recipe, names):
                request = replace(request, model=with_channels(self._recipe, order))
        if source.is_optional and note_of(source.paths[0]):
            _notices.warn(_IS_A_RESULT)
        if request.noise != self.request.noise:
            _notices.warn(_TAKEN_AS_RICIAN)
        if self.psf:
            given = in_array_order(self.spacing, placed.dataset.axes, self.axes)
            request = replace(request, psf=self.psf.of(placed.dataset, given))
        replaced = stamp_of(result) if self.overwrite else None
        with cluster.explaining_faults(shared.client):
            recipe = self._write(placed, request, stamp, wanted, shared, progress)
        shared.results[result] = recipe, asked
        if not self.residual:
            _tell(residuals.retire(result, replaced, shared.outputs, self.overwrite))
        noises = "; ".join(str(noise) for noise in recipe.noises if noise)
        message = f"{result} ({placed.dataset.axes}{', ' * bool(noises)}{noises})"
        for origin in filter(None, dict.fromkeys(blur.origin for blur in recipe.blurs)):
            message += f"\n  PSF: {origin}"
        return Outcome(source.paths, "done", message, tuple(paths))

    def _write(
        self,
        placed: _Placed,
        request: Request,
        stamp: Stamp,
        paths: Mapping[str, Path],
        shared: _Shared,
        progress: Progress,
    ) -> Recipe:
        """Denoise one image into a file for each of the kinds in ``paths``."""
        dataset, spacing, sigmas = placed
        likes = {kind: replace(dataset, is_residual=kind == "residual") for kind in paths}
        for kind, path in paths.items():
            saving.check_fit(path, likes[kind])
        image = open_source(dataset.array, request.model, dataset.axes, spacing, None, None, sigmas)
        settings, share = settings_for(self.workers, progress), request.share_of_time(image)
        first, itemsize = (
            next(iter(paths.values())),
            image.array.dtype.itemsize if request.dtype else 4,
        )
        check_room(first, prod(dataset.shape) * len(paths) * itemsize)
        recipe = with_names(request.recipe(image, settings.part(0, share)), dataset.channel_names)
        budget = cluster.task_budget(self.memory, shared.client)
        tiled = tasks.TiledRun.of(image, recipe, budget, settings.part(share, share))
        note = stamped_json(recipe, stamp)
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
                        is_finished=partial(_is_finished, stamp.run, dataset),
                    )
                )
                for kind, path in paths.items()
            }
            excerpts = Excerpts(image, recipe, types) if "image" in targets else None
            targets = excerpts.tapped(targets) if excerpts else targets
            if shared.client is None:
                tiled.write(image, targets, settings.part(share, 1))
            else:
                cluster.write(
                    shared.client, tiled, image, targets, settings.part(share, 1), shared.notify
                )
            _tell(excerpts.verdict() if excerpts else ())
        for kind, path in paths.items():
            _tell(saving.losses(path, likes[kind], types[kind]))
        return recipe
