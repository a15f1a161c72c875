"""Adds to each example what the first network made of it, which the second is to be told."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from napari_variational._noise import law, spectrum, summary
from napari_variational._noise.learned import network

from .examples import load_shard, save_shard

_EVEN_KEPT = 0.3  # The second network meets even noise too, in a frame that differs from the rest.


def _described(example: dict[str, np.ndarray], ops: network.Trained) -> dict[str, np.ndarray]:
    given = {name: values[None].astype(np.float32) for name, values in example.items()}
    share, valid = given["share"].ravel(), given["valid"].ravel() + 1e-5
    bins = law.bins_of(given["rank"].ravel(), share).astype(np.float32)[None]
    inputs = network.Inputs(*(given[name] for name in network.Inputs._fields))
    logarithms, _ = network.survey(ops, inputs, given["share"], bins)
    found = summary.summarised(np.exp(logarithms[0].astype(float)), share.astype(float), valid)
    expected = np.maximum(found.law.at(share) / found.variance, law.LEAST_SHARE)
    return {
        "unit": np.log([[found.variance]]),
        "expected": np.log(expected)[:, None],
        "spectrum": np.log(spectrum.in_bands(spectrum.table_of(found.bands)))[None],
        "unevenness": np.array([[found.unevenness]]),
        "has_uneven_spectrum": np.array([[found.has_uneven_spectrum]]),
        "is_uneven": np.array(found.is_uneven),
    }


def survey_shard(weights: Path, seed: int, shard: Path) -> Path:
    """Write the examples of ``shard`` again with those entries, unless that has been done."""
    path = shard.with_name(f"surveyed-{shard.name}")
    if path.exists():
        return path
    layers, kept = network.read_weights(weights), defaultdict(list)
    rng = np.random.default_rng([seed, int(shard.stem)])
    for grid, arrays in load_shard(shard).items():
        for values in zip(*arrays.values(), strict=True):
            example = dict(zip(arrays, values, strict=True))
            example |= _described(example, network.Trained(layers, (1, *grid)))
            if example["is_uneven"] or rng.random() < _EVEN_KEPT:
                kept[grid].append(example)
    return save_shard(path, kept)
