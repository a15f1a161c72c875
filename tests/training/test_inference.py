"""The package runs the networks as training did. `training/reference.py` stores torch's outputs."""

from pathlib import Path

import numpy as np
import pytest
from scipy import special

from napari_variational._noise.learned import features, variances

TOLERANCE = 1e-3  # In the logarithm of a variance.


@pytest.fixture(scope="module")
def stored():
    with np.load(Path(__file__).with_name("torch_outputs.npz")) as arrays:
        return dict(arrays)


@pytest.fixture
def cells(stored):
    return features.measure(stored["planes"], valid=stored["valid"])


def test_the_survey_agrees_with_torch(stored, cells, monkeypatch):
    monkeypatch.setattr(variances, "_DOUBTFUL", (1e3, 2e3))  # The first survey alone.
    found = variances.survey(cells, [1], False)
    np.testing.assert_allclose(np.log(found.variances), stored["survey"], atol=TOLERANCE)
    verdict = np.log(found.uncertainty), special.logit(found.speckle)
    np.testing.assert_allclose(verdict, stored["verdict"], atol=TOLERANCE)


def test_the_second_network_agrees_with_torch(stored, cells):
    spectrum, level = stored["spectrum"], stored["level"]
    factors = variances.follow(cells, spectrum, level, float(stored["unevenness"]), True)
    found = factors.reshape(level.size, -1) + np.log(np.outer(level, spectrum))
    np.testing.assert_allclose(found, stored["follow"], atol=TOLERANCE)
