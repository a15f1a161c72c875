"""The simulator tells the truth about its own noise, and a seed fixes all that it draws."""

import numpy as np
import pytest

from napari_variational._noise.learned.features import SIZES
from training import detectors, examples, processing, specimens

SHAPE = (96, 96)
NOISY_STEPS = ("compress", "fill_impulses", "quantise")
by_name = lambda table: pytest.mark.parametrize("make", table, ids=lambda f: f.__name__)  # noqa: E731


@by_name(specimens.SPECIMENS)
def test_a_specimen_is_finite_and_differs_from_seed_to_seed(make):
    images = [specimens.scaled(make(np.random.default_rng(seed), SHAPE)) for seed in range(3)]
    assert np.isfinite(images).all()
    assert np.shape(images) == (3, *SHAPE)
    assert np.ptp(images, axis=0).max() > 0.01


@by_name(detectors.DETECTORS)
def test_the_exposures_of_a_detector_are_independent(make):
    scenes = np.repeat(np.linspace(0.2, 1, 96, dtype=np.float32)[None, None], 96, 1).repeat(4, 0)
    first, second, third, fourth = make(np.random.default_rng(1), scenes)
    assert np.std(first - second) > 0
    assert abs(np.corrcoef((first - second).ravel(), (third - fourth).ravel())[0, 1]) < 0.15


@by_name([s for s in processing.STEPS if s.__name__ not in NOISY_STEPS])
def test_a_step_adds_no_noise_of_its_own(make):
    copies = np.random.default_rng(0).random(SHAPE, np.float32)[None].repeat(3, axis=0)
    images = make(np.random.default_rng(2), copies)
    assert images.shape == copies.shape
    assert np.isfinite(images).all()
    np.testing.assert_allclose(images[1], images[0], rtol=1e-5, atol=1e-5)


def test_the_truth_is_the_variance_of_the_noise_that_is_shown(monkeypatch):
    noise = np.random.default_rng(0).normal(0, 3, (3, *SHAPE))
    monkeypatch.setattr(examples, "acquire", lambda *_: examples.Acquisition(noise))
    found = examples.example(np.random.default_rng(0), SHAPE)
    shown, truth = (np.exp(found[name]).mean(axis=0) @ SIZES for name in ("energy", "truth"))
    assert truth == pytest.approx(shown, rel=0.05)
    assert abs(np.corrcoef(found["energy"][:, -1], found["truth"][:, -1])[0, 1]) < 0.4


def test_a_shard_is_the_same_for_a_seed_and_is_not_drawn_twice(tmp_path, monkeypatch):
    monkeypatch.setattr(examples, "SHARD", 4)
    folders = [tmp_path / name for name in "abc"]
    for folder in folders:
        folder.mkdir()
    one, same, other = (
        dict(np.load(examples.make_shard(folder, seed, 0)))
        for folder, seed in zip(folders, (5, 5, 6), strict=True)
    )
    np.testing.assert_equal(one, same)
    assert any(not np.array_equal(values, other.get(name)) for name, values in one.items())
    monkeypatch.setattr(examples, "example", None)
    assert examples.make_shard(folders[0], 5, 0).exists()
