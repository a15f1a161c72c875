"""Asks the networks for the variance of each band of each cell, in the units of the image."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..law import bins_of, ranks_of
from . import network
from .features import Cells
from .network import Inputs, Trained, packaged

_LEAST_VALID = 1e-5  # A masked cell still counts this much, so that no average is empty.


class Survey(NamedTuple):
    variances: np.ndarray
    """A row for each cell."""
    uncertainty: float
    """By how much the logarithms of the variances that matter are expected to be wrong."""
    speckle: float
    """The probability that the noise is speckle."""


def _rows(values: np.ndarray) -> np.ndarray:
    """From the grid's axes to those of a network."""
    return values.reshape(1, np.prod(values.shape[:3]), -1).astype(np.float32, copy=False)


def survey_inputs(
    cells: Cells, axis: Sequence[float], is_difference: bool
) -> tuple[Inputs, np.ndarray, np.ndarray, float]:
    """The arguments of `network.survey`, and the logarithm of the variance that is their unit.

    Neither a gain, an offset nor a change of sign changes them.
    """
    valid, mean = _rows(cells.valid) + _LEAST_VALID, _rows(cells.mean)
    energy = np.log(_rows(cells.energy) + np.float32(cells.least))
    unit = float(np.average(energy.mean(axis=2, keepdims=True), weights=valid))
    rank, share = (
        values.astype(np.float32).reshape(mean.shape)
        for values in ranks_of(mean.ravel(), valid.ravel())
    )
    # Most images have a dark background. Of one that has a bright one, the negative is shown.
    sign = float(np.tanh(12 * (0.5 - np.average(share, weights=valid))))
    dark, bright = np.log(share + 0.01), np.log(1.01 - share)
    contrast = np.log(np.ptp(mean[valid > valid.max() / 2]) ** 2 + cells.least) - unit
    odd = [_rows(cells.skew), 4 * rank - 2, 2 * share - 1, (dark - bright) / 2]
    cues = [_rows(cells.texture), valid, (dark + bright) / 2 + 1, sign * np.concatenate(odd, 2)]
    # A camera treats luma and chroma in ways of its own. A single sample, or a dye, has neither.
    mixed, opposed = 1 - np.max(np.square(axis)), 1 - abs(sum(axis)) / np.abs(axis).sum()
    size = 8 / (valid.sum() + 16) ** 0.5
    hints = np.array([[[2 * mixed, opposed, is_difference, size, contrast / 5]]], np.float32)
    inputs = Inputs((energy - unit).clip(-20, 20), np.concatenate(cues, axis=2), valid, hints)
    return inputs, share, bins_of(rank.ravel(), share.ravel()).astype(np.float32)[None], unit


def survey(cells: Cells, axis: Sequence[float], is_difference: bool) -> Survey:
    """The cells are of that mixture of colour samples, and perhaps of a difference of frames."""
    inputs, intensity, bins, unit = survey_inputs(cells, axis, is_difference)
    logarithms, verdict = network.survey(
        Trained(packaged("survey"), cells.mean.shape), inputs, intensity, bins
    )
    uncertainty, speckle = verdict[0].tolist()
    variances = np.exp(logarithms[0].clip(-30, 30).astype(float) + unit)
    return Survey(variances, float(np.exp(uncertainty)), float(special.expit(speckle)))


def follow(
    cells: Cells,
    spectrum: np.ndarray,
    level: np.ndarray,
    unevenness: float,
    has_uneven_spectrum: bool,
) -> np.ndarray:
    """On the grid, each band's variance over that of ``spectrum × level``, as a logarithm.

    The cells are in units of the noise's σ.
    """
    valid = _rows(cells.valid) + _LEAST_VALID
    energy = np.log(_rows(cells.energy) + np.float32(cells.least)).clip(-20, 20)
    cues = np.concatenate([_rows(cells.texture), valid], axis=2)
    inputs = Inputs(
        energy,
        cues,
        valid,
        np.array([[[np.log(unevenness + 0.05), has_uneven_spectrum]]], np.float32),
    )
    expected = np.log(spectrum, dtype=np.float32)[None, None], np.log(_rows(level))
    found = network.follow(Trained(packaged("follow"), cells.mean.shape), inputs, *expected)
    return np.asarray(found - expected[0] - expected[1]).reshape(cells.energy.shape)
