"""How much of what people measure the default keeps, on simulated experiments."""

import numpy as np

import napari_variational as nv
from simulations.experiments import (
    bragg_spots,
    ice,
    largest_dot,
    lifetimes,
    sim_stripes,
    small_rings,
    spikes,
    tracks,
)

from .common import table


def measurements(images):
    experiments = {
        "Spike height, cell of radius 7": spikes,
        "Spike height, cell of radius 4": lambda rng: spikes(rng, 4, 100, 0.07),
        "Mean arrival time": lifetimes,
        "Modulation of SIM stripes": sim_stripes,
        "Height of a thin track": tracks,
        "Depth of a small ring's hole": small_rings,
        "Light of Bragg spots": bragg_spots,
    }
    rows = []
    for name, run in experiments.items():
        kept, left, results = zip(*(run(np.random.default_rng(s)) for s in range(4)), strict=True)
        ranges = (f"{min(values):.2f} to {max(values):.2f}" for values in (kept, left))
        rows.append([name, *ranges, f"{sum(bool(nv.assess(r)) for r in results)} of 4"])
    fields = [ice(np.random.default_rng(seed)) for seed in range(4)]
    dots = [largest_dot(nv.denoise(counts).image, empty) for counts, _, empty in fields]
    rows.append(["Largest dot in empty ice", f"{min(dots):.2f} to {max(dots):.2f}", "", ""])
    table("Measurements", ["Measured", "Share kept", "Noise left", "With a verdict"], rows)
