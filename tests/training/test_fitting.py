"""These need torch, so `make train` runs them and `make test` skips them."""

from pathlib import Path

import numpy as np
import pytest

from napari_variational._noise.learned import features, network, variances
from training import examples, surveys

torch = pytest.importorskip("torch")

from training import fitting, reference  # noqa: E402


@pytest.fixture(scope="module")
def shards(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(examples, "SHARD", 12)
        patch.setattr(examples, "SHAPES", {(48, 48): 1})
        shard = examples.make_shard(tmp_path_factory.mktemp("examples"), 0, 0)
    return [surveys.survey_shard(Path(network.__file__).with_name("survey.npz"), 0, shard)]


def test_torch_and_numpy_give_the_same_answer(monkeypatch):
    monkeypatch.setattr(variances, "_DOUBTFUL", (1e3, 2e3))  # The first survey alone.
    found = reference.outputs()
    cells = features.measure(found["planes"], valid=found["valid"])
    expected = np.log(variances.survey(cells, [1], False).variances)
    np.testing.assert_allclose(found["survey"], expected, atol=1e-3)


@pytest.mark.parametrize("name", ["survey", "follow"])
def test_a_run_that_was_stopped_ends_as_one_that_was_not(name, shards, tmp_path, monkeypatch):
    monkeypatch.setattr(fitting, "_SAVED_EVERY", 2)
    whole, parted = tmp_path / "whole", tmp_path / "parted"
    whole.mkdir()
    parted.mkdir()
    expected = dict(np.load(fitting.train(name, shards, 0, 4, whole)))
    with monkeypatch.context() as patch:
        patch.setattr("builtins.print", lambda *_, **__: 1 / 0)  # Just after the first save.
        with pytest.raises(ZeroDivisionError):
            fitting.train(name, shards, 0, 4, parted)
    assert not np.array_equal(np.load(parted / f"{name}.npz")["bands"], expected["bands"])
    np.testing.assert_equal(dict(np.load(fitting.train(name, shards, 0, 4, parted))), expected)
