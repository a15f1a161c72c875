"""Prints the figures as Markdown tables."""

import argparse
import warnings
from pathlib import Path

from napari_variational import ConvergenceWarning

from . import (
    across,
    deconvolution,
    default,
    files,
    interactive,
    kernels,
    large,
    margins,
    measurements,
    papers,
    quality,
    speed,
    stripes,
    tuning,
)

PARTS = {
    part.__name__: part
    for part in (
        *(quality.fmd, quality.pairs, quality.synthetic, quality.selection),
        *(margins.margins, margins.mri, stripes.stripes, measurements.measurements),
        *(default.default, default.default_series, default.default_otherwise),
        *(speed.peers, speed.models, speed.growth, speed.startup),
        *(kernels.kernels, kernels.engines, tuning.constants),
        *(interactive.preview, interactive.stalls, large.large),
        *(across.across, across.across_speed, across.across_peers),
        *(deconvolution.deconvolution, deconvolution.deconvolution_speed),
        *(files.files, files.batches),
        *(papers.thesis, papers.li, papers.lu),
    )
}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("parts", nargs="*", help=f"by default all of: {', '.join(PARTS)}")
parser.add_argument(
    "--images", type=Path, help="a folder with the images that docs/benchmarks.md lists"
)
options = parser.parse_args()
if unknown := set(options.parts) - set(PARTS):
    parser.error(f"there is no part {unknown.pop()!r}")
warnings.simplefilter("ignore", ConvergenceWarning)  # The papers' tables stop solvers early.
for name in options.parts or PARTS:
    PARTS[name](options.images)
