"""Carries out the commands."""

import argparse
import json
import logging
import signal
import sys
import textwrap
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, fields
from typing import Any

from tqdm import tqdm

from .._api import estimate_noise
from .._batch.faults import explain, guarded, reading
from .._batch.inputs import Input, find
from .._batch.labels import in_array_order, labelled
from .._batch.noise_maps import NoiseMap
from .._batch.outputs import labels_of
from .._batch.run import Batch
from .._files.handles import close_all
from .._models import MODELS
from .._models.interface import traits
from .._run.request import Request
from .._tiling.cluster import SCHEDULER_LOST
from . import arguments
from .spelling import for_command


def _complain(text: str) -> None:
    tqdm.write(text, file=sys.stderr)


def _is_no_error(record: logging.LogRecord) -> bool:
    """A client logs tracebacks when it loses its scheduler, which the run reports in one line."""
    return record.levelno < logging.ERROR


def _batch(options: argparse.Namespace) -> Batch:
    request = Request(
        model=arguments.chosen_model(options),
        noise=options.noise,
        select=options.select,
        strength=options.strength,
        solver=options.solver,
        tol=options.tol,
        max_iter=options.max_iter,
        dtype=options.dtype,
        across=options.across,
    )
    return Batch(
        request=request,
        noise_map=options.noise_map and NoiseMap.of(options.noise_map),
        psf=arguments.chosen_psf(options, request.model)
        if options.command == "deconvolve"
        else None,
        output=options.output,
        axes=options.axes,
        spacing=options.spacing,
        format=options.format,
        residual=options.residual,
        overwrite=options.overwrite,
        memory=options.memory,
        workers=options.workers,
        scheduler=options.scheduler,
    )


def _denoise(options: argparse.Namespace) -> int:
    batch = _batch(options)
    inputs = batch.inputs(options.inputs)
    numbers = {its.paths[0]: n for n, its in enumerate(inputs, 1) if not its.is_left_out}
    counts: Counter[str] = Counter()
    is_cut_off = False
    layout = "{l_bar}{bar}| {elapsed}<{remaining}"
    pause = 0.1 if sys.stderr.isatty() else 10  # A log file should not fill with bars.
    with tqdm(
        total=1, bar_format=layout, mininterval=pause, leave=False, disable=options.quiet
    ) as bar:

        def progress(source: Input, fraction: float) -> None:
            path = source.paths[0]
            bar.set_description(f"{numbers[path]}/{len(numbers)} {path.name}", refresh=False)
            bar.update(max(0.9999 * fraction - bar.n, 0))

        for source, outcome in batch.run(inputs, progress, _complain):
            counts[outcome.status] += 1
            for remark in outcome.warnings:
                _complain(f"warning: {source}: {for_command(remark)}")
            if outcome.message == SCHEDULER_LOST:
                if not is_cut_off:
                    _complain(f"error: {outcome.message}")
                is_cut_off = True
            elif outcome.status == "failed":
                _complain(f"error: {source}: {for_command(outcome.message)}")
            elif outcome.status == "left out":
                _complain(f"left out: {source}: {for_command(outcome.message)}")
            elif not options.quiet:
                tqdm.write(f"{outcome.status}: {outcome.message}")
    if counts.total() > 1 and not options.quiet:
        print(", ".join(f"{count} {status}" for status, count in counts.items()))
    return int("failed" in counts)


def _noises(source: Input, options: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """A report for each channel of each image, printed as it comes unless JSON is asked for."""
    with reading():
        datasets = source.read()
    for found, label in zip(datasets, labels_of(datasets), strict=True):
        dataset = labelled(guarded(found), options.axes, options.spacing)
        for remark in dataset.remarks:
            _complain(f"warning: {source}: {for_command(remark)}")
        noise = estimate_noise(
            dataset.array,
            options.kind,
            axes=dataset.axes,
            spacing=in_array_order(options.spacing, dataset.axes, options.axes)
            or dataset.spacing(dataset.axes),
            method=options.method,
        )
        title = f"{source}{label.replace('_', ', ', 1)}"
        for channel, its in enumerate(noise if isinstance(noise, list) else [noise]):
            place = {"file": str(source.paths[0]), "axes": dataset.axes, "channel": channel}
            yield place | ({"image": label[1:]} if label else {}) | asdict(its)
            if not options.json:
                print(f"{title}{f', channel {channel}' * isinstance(noise, list)}: {its}")


def _estimate(options: argparse.Namespace) -> int:
    reports: list[dict[str, Any]] = []
    status = 0
    for source in find(options.inputs, ndim=len(options.axes or "")):
        try:
            reports.extend(_noises(source, options))
        except Exception as error:
            what = "left out" if source.is_left_out else "error"
            _complain(f"{what}: {source}: {for_command(explain(error))}")
            status |= not source.is_left_out
        finally:
            close_all()
    if options.json:
        print(json.dumps(reports, indent=2))
    return status


def _models(options: argparse.Namespace) -> int:
    print("auto\n    The hybrid, with whatever noise is found.")
    for name, model in MODELS.items():
        flags = sorted(
            (arguments.flag_of(item.name) for item in fields(model)),
            key=lambda f: ("weight" not in f, len(f)),
        )
        lines = (
            f"{traits(model).title}. {traits(model).good_for}",
            f"options: {' '.join(flags)}",
            f"solvers: {', '.join(['auto', *traits(model).solvers])}",
        )
        print(
            name,
            *(
                textwrap.fill(line, 96, initial_indent="    ", subsequent_indent="    ")
                for line in lines
            ),
            sep="\n",
        )
    return 0


def _demo(options: argparse.Namespace) -> int:
    from .demo import run  # It draws with matplotlib, which the other commands do without.

    run(options.output, options.overwrite)
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):  # A console may lack σ, and a file name may be odd.
        getattr(stream, "reconfigure", lambda **_: None)(errors="backslashreplace")
    options = arguments.parser().parse_args(argv)
    logging.getLogger("tifffile").addHandler(logging.NullHandler())  # Its reader reports faults.
    logging.getLogger("distributed.client").addFilter(_is_no_error)
    if argv is None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that drafts are removed.
    commands = {
        "denoise": _denoise,
        "deconvolve": _denoise,
        "estimate": _estimate,
        "models": _models,
        "demo": _demo,
    }
    try:
        return commands[options.command](options)
    except (ValueError, TypeError, OSError, ImportError) as error:
        _complain(f"error: {for_command(error)}")
        return 2
    except KeyboardInterrupt:
        _complain("Stopped. Finished outputs are kept, and the same command goes on from there.")
        return 130
