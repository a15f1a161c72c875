"""The injection test, and what it shows the default to keep of random signals."""

import dask.array as da
import numpy as np
import pytest
from scenes import noisy, scene

import napari_variational as nv
from simulations import signals

IMAGE = noisy(scene((160, 160)), 10)
SPOT = 25 * np.pad(np.outer(*[np.hanning(7)] * 2), [(20, 133), (120, 33)])


@pytest.mark.parametrize("model", ["auto", nv.TV(8)])
def test_it_is_the_projection_of_what_the_signal_changes(model):
    without = nv.denoise(IMAGE, model)
    change = nv.denoise(IMAGE + SPOT, without.recipe).image - without.image
    expected = np.sum(change * SPOT) / np.sum(SPOT**2)
    assert 0.1 < expected < 0.95
    for image, how in ((IMAGE, model), (da.from_array(IMAGE, 50), without.recipe)):
        assert nv.share_kept(image, SPOT, how) == pytest.approx(expected, abs=0.01)


def test_closed_forms():
    assert nv.share_kept(IMAGE, np.ones_like(IMAGE)) == pytest.approx(1, abs=1e-3)
    assert nv.share_kept(IMAGE, SPOT, nv.TV(0)) == pytest.approx(1)
    # Total variation takes 2 w / length off a plateau of a signal, and spreads it over the rest.
    step = np.repeat([0.0, 1, 0], [40, 20, 40])
    assert nv.share_kept(np.zeros(100), 4 * step, nv.TV(10)) == pytest.approx(0.75, abs=0.005)


def test_integers_are_neither_rounded_nor_wrapped():
    counts = np.rint(IMAGE).clip(0, 255).astype(np.uint8)
    plain = nv.share_kept(counts.astype(float), -8 * SPOT, nv.TV(8))
    assert nv.share_kept(counts, -8 * SPOT, nv.TV(8), dtype="same") == pytest.approx(
        plain, abs=0.01
    )


def test_a_signal_may_lie_in_one_channel_or_be_shared_by_all():
    both = np.stack([IMAGE, IMAGE])
    recipe = nv.Recipe((nv.TV(0), nv.TV(8)), (None, None), axes="CYX", spacing=None)
    second = nv.share_kept(both, [0 * SPOT, SPOT], recipe)
    assert second == pytest.approx(nv.share_kept(IMAGE, SPOT, nv.TV(8)), abs=0.01)
    assert nv.share_kept(both, SPOT, recipe) == pytest.approx((1 + second) / 2, abs=0.01)


@pytest.mark.parametrize(
    ("signal", "options", "words"),
    [
        (0 * SPOT, {}, "signal is 0 everywhere"),
        (SPOT * np.nan, {}, "signal holds NaN"),
        (SPOT[5:], {}, "signal has shape"),
        (SPOT, {"mask": SPOT == 0}, "signal lies on no valid pixel"),
    ],
)
def test_a_bad_signal_is_refused_with_the_cause(signal, options, words):
    with pytest.raises(ValueError, match=words):
        nv.share_kept(IMAGE, signal, nv.TV(8), **options)


@pytest.mark.parametrize(
    ("make", "least"), [(signals.spikes, 0.65), (signals.transients, 0.55), (signals.decay, 0.65)]
)
def test_most_of_a_random_signal_in_time_is_kept(make, least):
    cases = (make(np.random.default_rng([1, seed]), frames=32) for seed in range(3))
    kept = [nv.share_kept(image, signal, **options) for image, signal, options in cases]
    assert np.median(kept) > least
    assert max(kept) < 1.2


def test_most_of_a_clear_spot_is_kept():
    cases = (signals.spot(np.random.default_rng([1, seed])) for seed in range(16))
    assert np.median([nv.share_kept(image, signal) for image, signal, _ in cases]) > 0.72
