"""How much of what people measure the default keeps, on simulated experiments."""

import numpy as np

import napari_variational as nv
from simulations import experiments, signals
from simulations.acquisitions import acquire

from .common import table


def _spread(values):
    return f"{np.median(values):.2f}", f"{min(values):.2f} to {max(values):.2f}"


def _injected(make):
    cases = (make(np.random.default_rng(seed)) for seed in range(16))
    return _spread([nv.share_kept(image, signal, **options) for image, signal, options in cases])


def _measured(run):
    kept, _, results = zip(*(run(np.random.default_rng(seed)) for seed in range(6)), strict=True)
    return *_spread(kept), f"{sum(bool(nv.assess(result)) for result in results)} of 6"


def measurements(images):
    makers = signals.spot, signals.faint_spot, signals.spikes, signals.transients, signals.decay
    rows = [[make.__name__, *_injected(make), ""] for make in makers]
    for name in ("lifetimes", "sim_stripes", "small_rings", "tracks", "bragg_spots"):
        rows.append([name, *_measured(getattr(experiments, name))])
    fields = (experiments.ice(np.random.default_rng(seed)) for seed in range(6))
    dots = [experiments.largest_dot(nv.denoise(f).image, empty) for f, _, empty in fields]
    rows.append(["largest dot in empty ice", *_spread(dots), ""])
    loud = (acquire("loud_pixels", seed) for seed in range(12))
    counts = [experiments.false_spots(nv.denoise(case.noisy).image, case.clean) for case in loud]
    rows.append(["false spots in a frame with loud pixels", *_spread(counts), ""])
    table("Measurements", ["Measured", "Median", "Range", "With a verdict"], rows)
