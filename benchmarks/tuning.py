"""A coordinate search for the constants in `_filters/hybrid/tuning.py`, starting from today's.

Each set of constants is scored by the mean PSNR of the images that select it. It prints what it
finds, and changes no file. Take a gain only if it holds on the seed that was kept out, and on real
pairs.
"""

from itertools import product
from unittest import mock

import numpy as np
from skimage import data

import napari_variational as nv
from napari_variational._filters.hybrid import tuning
from napari_variational._run.layout import Source
from simulations.acquisitions import KINDS, Acquisition, acquire

from .common import noisy, table

STEPS = (1.25, 1.1)
WORTHWHILE = 0.003  # dB


def _cases(seed):
    for name in KINDS:
        if (case := acquire(name, seed)).options.get("axes") is None:
            yield case
    for picture in (data.camera(), data.coins(), data.text(), data.astronaut(), data.coffee()):
        clean = np.float32(picture[:256, 128:384])
        yield from (Acquisition(noisy(clean, sigma, seed), clean) for sigma in (15, 40))


def by_preset(cases):
    """The cases with their noise, under the name of the constants that each one selects."""
    names = {value: name for name, value in vars(tuning).items() if type(value) is tuning.Tuning}
    groups = {}
    for case in cases:
        (noise,) = nv.choose_recipe(case.noisy, **case.options).noises
        source = Source.of(case.noisy, None, case.options.get("spacing"), None)
        preset = tuning.for_frame(source.frame(next(source.layout.indices(0))), noise)
        if preset in names:  # The others are mixtures, or derived from these.
            options = {**case.options, "noise": noise}
            groups.setdefault(names[preset], []).append(case._replace(options=options))
    return groups


def score(name, constants, cases):
    with mock.patch.object(tuning, name, constants):
        errors = [nv.denoise(case.noisy, **case.options).image - case.clean for case in cases]
    return -10 * np.mean([np.log10(np.mean(np.square(error))) for error in errors])


def search(name, cases, steps=STEPS, fields=tuning.Tuning._fields):
    best = getattr(tuning, name)
    highest = score(name, best, cases)
    for step, field in product(steps, fields):
        for factor in (step, 1 / step):
            other = best._replace(**{field: round(getattr(best, field) * factor, 2)})
            if (found := score(name, other, cases)) > highest + WORTHWHILE:
                best, highest = other, found
                break
    return best


def constants(images):
    searched, kept_out = (by_preset(_cases(seed)) for seed in (0, 1))

    def gain(name, best, cases):
        return f"{score(name, best, cases) - score(name, getattr(tuning, name), cases):+.2f}"

    def row(name):
        best = search(name, searched[name])
        gains = (gain(name, best, group[name]) for group in (searched, kept_out))
        return name, len(searched[name]), tuple(best), *gains

    header = ["Constants", "Images", "Best found", "Gain in dB", "On another seed"]
    table("The hybrid's constants", header, map(row, sorted(searched.keys() & kept_out.keys())))
