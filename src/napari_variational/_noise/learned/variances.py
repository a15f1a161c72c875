"""Runs the networks on an image's cells, and converts to and from their logarithmic units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..law import bins_of, ranks_of
from . import network
from .features import Cells
from .network import Inputs, Trained, packaged

_LEAST_VALID = 1e-5  # A masked cell still counts this much, so that no average is empty.
_DOUBTFUL = (0.2, 0.3)  # Between these uncertainties, the second survey comes to count in full.


class Survey(NamedTuple):
    """What `network.survey` estimates of one image."""

    variances: np.ndarray
    """(cells, 49): the noise's variance in each band, in the units of `Cells.energy`."""
    uncertainty: float
    """The error that the network expects in its own log variances."""
    speckle: float
    """The probability that the noise is speckle."""


def _rows(values: np.ndarray) -> np.ndarray:
    """From (*grid, ...) to the networks' float32 (1, cells, channels)."""
    return values.reshape(1, np.prod(values.shape[:3]), -1).astype(np.float32, copy=False)


def survey_inputs(
    cells: Cells, axis: Sequence[float], is_difference: bool
) -> tuple[Inputs, np.ndarray, np.ndarray, float]:
    """The ``inputs``, ``intensity`` and ``bins`` of `network.survey`, and their log unit.

    That unit is the cells' mean log energy. The image's gain and offset change nothing else, and
    its sign only mirrors the intensity and the bins.
    """
    valid, mean = _rows(cells.valid) + _LEAST_VALID, _rows(cells.mean)
    energy = np.log(_rows(cells.energy) + np.float32(cells.least))
    unit = float(np.average(energy.mean(axis=2, keepdims=True), weights=valid))
    rank, share = (
        values.astype(np.float32).reshape(mean.shape)
        for values in ranks_of(mean.ravel(), valid.ravel())
    )
    # Cues that are odd in the image get the sign that makes the background dark, as most are.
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
    """The noise of the colour mixture ``axis``, in frames or in a difference of two.

    Where the network is in doubt, a second one is asked, which learned from other simulations.
    Their answers are averaged with the weights ``uncertainty⁻⁴``, as logarithms.
    """
    inputs, intensity, bins, unit = survey_inputs(cells, axis, is_difference)

    def answer(name: str) -> tuple[np.ndarray, np.ndarray]:
        """The log variances (cells, 49), and the log uncertainty and log odds of speckle."""
        ops = Trained(packaged(name), cells.mean.shape)
        logarithms, verdict = network.survey(ops, inputs, intensity, bins)
        return logarithms[0].clip(-30, 30).astype(float), verdict[0].astype(float)

    logarithms, verdict = answer("survey")
    if doubt := np.interp(verdict[0], np.log(_DOUBTFUL), (0, 1)):
        others, its_verdict = answer("second_survey")
        share = doubt * special.expit(4 * (verdict[0] - its_verdict[0]))
        logarithms += share * (others - logarithms)
        verdict += share * (its_verdict - verdict)
    uncertainty, speckle = np.exp(verdict[0]), special.expit(verdict[1])
    return Survey(np.exp(logarithms + unit), float(uncertainty), float(speckle))


def follow(
    cells: Cells,
    spectrum: np.ndarray,
    level: np.ndarray,
    unevenness: float,
    has_uneven_spectrum: bool,
) -> np.ndarray:
    """``log(variance / (spectrum × level))`` in each band of each cell, (*grid, 49).

    ``spectrum`` is (49,), and ``level`` is the variance that the law gives on the grid. That and
    the cells' energy are in units of the noise's σ². The last two arguments are those of `Noise`.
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
