"""Carries out the commands."""

import argparse
import json
import logging
import signal
import sys
import textwrap
import threading
from collections import Counter
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import asdict, fields
from typing import Any

from tqdm import tqdm

from .._api import estimate_noise
from .._batch.inputs import Input, find, labelled
from .._batch.run import Batch, explain
from .._files.dataset import library
from .._models import MODELS
from .._pipeline.plan import Progress, Request
from . import arguments


def _complain(text: str) -> None:
    tqdm.write(text, file=sys.stderr)


def _denoise(options: argparse.Namespace) -> int:
    names = [item.name for item in fields(Request) if item.name != "model"]
    request = Request(
        model=arguments.chosen_model(options), **{name: getattr(options, name) for name in names}
    )
    connection: Any = nullcontext()
    if options.scheduler:
        connection = library("distributed", "--scheduler").Client(
            options.scheduler, timeout=15, set_as_default=False
        )
    with connection as client:
        passed = [
            item.name for item in fields(Batch) if item.name not in ("request", "client", "notify")
        ]
        batch = Batch(
            request=request,
            client=client,
            notify=_complain,
            **{name: getattr(options, name) for name in passed},
        )
        inputs = batch.inputs(options.inputs)
        counts: Counter[str] = Counter()
        layout = "{l_bar}{bar}| {elapsed}<{remaining}"
        pause = 0.1 if sys.stderr.isatty() else 10  # A log file should not fill with bars.
        with tqdm(
            total=len(inputs),
            bar_format=layout,
            mininterval=pause,
            leave=False,
            disable=options.quiet,
        ) as bar:

            def progress(source: Input) -> Progress:
                start = inputs.index(source)
                bar.set_description(
                    f"{start + 1}/{len(inputs)} {source.paths[0].name}", refresh=False
                )
                return lambda fraction: bar.update(max(start + 0.9999 * fraction - bar.n, 0))

            for outcome in batch.run(inputs, progress):
                counts[outcome.status] += 1
                for remark in outcome.remarks:
                    _complain(f"warning: {outcome.source}: {remark}")
                if outcome.status == "failed":
                    _complain(f"error: {outcome.source}: {outcome.message}")
                elif not options.quiet:
                    tqdm.write(f"{outcome.status}: {outcome.message}")
    if counts.total() > 1 and not options.quiet:
        print(", ".join(f"{count} {status}" for status, count in counts.items()))
    return int("failed" in counts)


def _estimate(options: argparse.Namespace) -> int:
    reports, status = [], 0
    for source in find(options.inputs):
        try:
            for found in source.read():
                dataset, remark = labelled(found, options.axes, options.spacing)
                if remark:
                    _complain(f"warning: {source}: {remark}")
                noise = estimate_noise(
                    dataset.array,
                    options.kind,
                    axes=dataset.axes,
                    spacing=dataset.spacing(dataset.axes),
                    method=options.method,
                )
                for channel, its in enumerate(noise if isinstance(noise, list) else [noise]):
                    place = {"file": str(source.paths[0]), "axes": dataset.axes, "channel": channel}
                    reports.append(place | asdict(its))
                    if not options.json:
                        print(f"{source}{f', channel {channel}' * isinstance(noise, list)}: {its}")
        except Exception as error:
            _complain(f"error: {source}: {explain(error)}")
            status = 1
    if options.json:
        print(json.dumps(reports, indent=2))
    return status


def _models(options: argparse.Namespace) -> int:
    print("auto\n    The hybrid, after filling any impulses and stabilising any shot noise.")
    for name, model in MODELS.items():
        flags = sorted(
            (arguments.flag_of(item.name) for item in fields(model)),
            key=lambda f: ("weight" not in f, len(f)),
        )
        lines = (
            f"{model._title}. {model._good_for}",
            f"options: {' '.join(flags)}",
            f"solvers: {', '.join(['auto', *model._solvers])}",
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
    if argv is None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that drafts are removed.
    commands = {"denoise": _denoise, "estimate": _estimate, "models": _models, "demo": _demo}
    try:
        return commands[options.command](options)
    except (ValueError, TypeError, OSError, ImportError) as error:
        _complain(f"error: {error}")
        return 2
    except KeyboardInterrupt:
        _complain("Stopped. Finished outputs are kept, and the same command goes on from there.")
        return 130
