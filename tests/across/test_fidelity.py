"""Frames help each other, and neither smear nor invent."""

import numpy as np
import pytest
from scenes import photons, rms
from scipy import ndimage, signal

import napari_variational as nv
from napari_variational import _samples

TIME = {"axes": "TYX", "across": "T"}


def cells(shape=(64, 64), seed=0):
    """Patches with a grain, from 0 to about 1."""
    coarse, fine = np.random.default_rng(seed).normal(size=(2, *shape))
    coarse, fine = ndimage.gaussian_filter(coarse, 4), ndimage.gaussian_filter(fine, 1.2)
    return ndimage.gaussian_filter((coarse > 0) * (1 + 0.3 * fine / fine.std()), 0.8).clip(0)


def spot(place, width=2.0, shape=(64, 64)):
    y, x = np.indices(shape) - np.reshape(place, (2, 1, 1))
    return np.exp(-(y**2 + x**2) / (2 * width**2))


def gains(clean, noisy, axes="TYX", across="T", **options):
    """In dB over denoising one by one, for each index of the first axis."""
    alone, together = (nv.denoise(noisy, axes=axes, across=a, **options) for a in (None, across))
    errors = [[rms(e) for e in result.image - clean] for result in (alone, together)]
    return 20 * np.log10(np.divide(*errors))


def test_every_frame_of_a_still_scene_gains_alike():
    clean = np.tile(2 + 15 * cells(), (16, 1, 1))
    found = gains(clean, photons(clean))
    assert found.min() > 5
    assert min(found[0], found[-1]) > found.mean() - 1


def test_two_frames_are_enough():
    clean = np.tile(2 + 15 * cells((96, 96)), (2, 1, 1))
    assert gains(clean, photons(clean)).min() > 1


@pytest.mark.parametrize(
    ("shape", "axes", "step"), [((96, 96), "TYX", (1.3, -0.8)), ((16, 32, 32), "TZYX", (0, 1, 0.4))]
)
def test_drift_is_followed(shape, axes, step):
    still = 2 + 15 * cells(shape)
    clean = np.array([ndimage.shift(still, np.multiply(step, t), mode="mirror") for t in range(8)])
    assert gains(clean, photons(clean.clip(0)), axes).mean() > 2.5


def test_colours_and_signals_gain_too():
    picture = 40 + 120 * np.stack([cells(seed=seed) for seed in range(3)], axis=-1)
    for clean, axes in ((picture, "TYXS"), (picture[::16, :, 0].ravel(), "TX")):
        movie = np.stack([clean] * 6)
        assert gains(movie, np.random.default_rng(0).normal(movie, 15), axes).min() > 3


def test_a_flash_keeps_its_light_and_its_frame():
    still, places = 5 + 15 * cells(), [(0, 14, 14), (5, 14, 48), (10, 48, 14), (15, 48, 48)]
    clean = np.tile(still, (16, 1, 1))
    for t, *place in places:
        clean[t] += 5 * np.sqrt(still[*place]) * spot(place)
    extra = nv.denoise(photons(clean), **TIME).image - still
    for t, *place in places:
        near = spot(place) > 0.05
        trace = extra[:, near].sum(axis=1) / (clean[t] - still)[near].sum()
        assert 0.8 < trace[t] < 1.25
        assert np.abs(np.delete(trace, t)).max() < 0.1


def test_calcium_transients_keep_their_onset_and_height():
    places, onsets = [(14, 14), (14, 46), (32, 30), (50, 14), (48, 50)], [5, 12, 20, 27, 33]
    traces = signal.lfilter([1.5], [1, -0.85], np.eye(40)[onsets])
    somata = np.array([spot(place, 3) for place in places])
    clean = 1 + cells() + np.tensordot(1 + traces.T, 3 * somata, 1)
    image = nv.denoise(photons(clean), **TIME).image
    heights = []
    for soma, onset in zip(somata > 0.4, onsets, strict=True):
        true, found = (
            trace / trace[: onset - 1].mean() - 1
            for trace in (movie[:, soma].mean(axis=1) for movie in (clean, image))
        )
        assert found[onset - 1] < 0.15 * true[onset] < 0.7 * true[onset] < found[onset]
        heights.append(found[onset] / true[onset])
    assert np.mean(heights) == pytest.approx(1, abs=0.1)


def share_of_transients_kept(rng):
    """Nine cells double their light once each. Their amplitude in the result over the data's."""
    places = 12 + 20 * np.indices((3, 3)).reshape(2, -1).T + rng.uniform(-2, 2, (9, 2))
    somata = 3 * np.array([spot(place, 3) for place in places])
    traces = signal.lfilter([1], [1, -0.85], np.eye(40)[rng.integers(4, 30, 9)])
    events = np.tensordot(traces.T, somata, 1)
    counts = rng.poisson(1 + cells(seed=rng) + somata.sum(axis=0) + events)
    template = events - events.mean(axis=0)
    return np.sum(nv.denoise(counts, **TIME).image * template) / np.sum(counts * template)


def test_slow_transients_keep_their_amplitude():
    """Shrinkage takes nearly 5 % off their amplitude, and refitting their height halves that."""
    kept = [share_of_transients_kept(np.random.default_rng(seed)) for seed in range(4)]
    assert 0.966 < np.mean(kept) < 1.02


def test_bleaching_and_each_frames_light_are_kept():
    noisy = photons(0.85 ** np.arange(12)[:, None, None] * (2 + 30 * cells()))
    image = nv.denoise(noisy, **TIME).image
    assert np.allclose(image.sum(axis=(1, 2)), noisy.sum(axis=(1, 2)), rtol=2e-3)


def test_channels_help_each_other_and_keep_their_ratios_and_their_own_spots():
    shared, place = cells(), (32, 32)
    clean = np.array([k * (1 + 8 * shared) for k in (1, 3, 0.5, 2)])
    own = np.array([0, 40, 0, 0])[:, None, None] * spot(place)
    without = photons(clean)
    clean, noisy = clean + own, without + photons(own, seed=1)
    assert gains(clean, noisy, "CYX", "C").mean() > 1.5
    image, near = nv.denoise(noisy, axes="CYX", across="C").image, spot(place) > 0.1
    change = image - nv.denoise(without, axes="CYX", across="C").image
    errors = (change - (noisy - without))[:, near].mean(axis=1) / own[1, near].mean()
    assert np.abs(errors).max() < 0.1
    assert np.abs(errors[[0, 2, 3]]).max() < 0.04
    inside = shared > 0.5
    assert np.allclose(image[:, inside].mean(axis=1), clean[:, inside].mean(axis=1), rtol=0.02)


def test_time_and_channels_together_beat_time_alone():
    clean = np.tile([k * (1 + 4 * cells()) for k in (1, 2, 1.5, 1)], (4, 1, 1, 1))
    noisy = photons(clean)
    errors = [rms(nv.denoise(noisy, axes="TCYX", across=a).image - clean) for a in ("T", "TC")]
    assert errors[1] < 0.9 * errors[0]


@pytest.mark.parametrize("after", [cells(seed=1), np.roll(cells(), (17, -23), (0, 1))])
def test_a_cut_or_a_jump_leaves_no_ghost(after):
    clean = 2 + 15 * np.array([cells()] * 7 + [after] * 7)
    error = nv.denoise(photons(clean), **TIME).image - clean
    step = clean[7] - clean[6]
    assert np.abs(np.tensordot(error, step, 2) / np.sum(step**2)).max() < 0.02


@pytest.mark.parametrize("contrast", [1, 8])
def test_unrelated_frames_lose_next_to_nothing(contrast):
    clean = np.array([1 + contrast * cells(seed=seed) for seed in range(10)])
    assert gains(clean, photons(clean)).mean() > -0.3


def test_copies_of_a_frame_do_not_vouch_for_its_noise():
    copies = np.stack([photons(2 + 15 * cells())] * 3)
    recipe = nv.choose_recipe(copies, **TIME)
    assert np.array_equal(nv.denoise(copies, recipe).image, nv.denoise(copies, axes="TYX").image)


def test_differences_tell_coarse_noise_from_fine_texture():
    rng = np.random.default_rng(0)
    coarse = ndimage.gaussian_filter(rng.normal(size=(8, 96, 96)), (0, 2, 2))
    grainy = 60 * cells((96, 96)) + rng.normal(0, 20, (96, 96))
    for movie in (60 * cells((96, 96)) + 5 * coarse / coarse.std(), rng.normal([grainy] * 8, 5)):
        assert nv.choose_recipe(movie, **TIME).noises[0].sigma == pytest.approx(5, rel=0.15)


def test_uneven_noise_is_measured_in_the_frames():
    light = 0.15 + spot((48, 48), 30, (96, 96))
    clean = np.tile(8 + 30 * cells((96, 96)), (10, 1, 1))
    assert gains(clean, photons(light * clean) / light).mean() > 4


def test_a_bright_texture_that_changes_fast_is_not_taken_for_noise():
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(14, 64, 64)), (0, 1, 1))
    clean = 20 + 3000 * spot((32, 32), 8) * np.exp(texture)
    assert gains(clean, photons(clean)).mean() > -0.3


def test_pulsation_is_calmed_and_activation_is_kept():
    rng, still = np.random.default_rng(0), 200 + 200 * cells() + 60 * cells((256, 256))[::4, ::4]
    active = 40 * np.outer(np.arange(24) % 12 >= 6, spot((32, 32), 4)).reshape(24, 64, 64)
    shifts = ndimage.gaussian_filter(rng.normal(size=(24, 64, 64)), (0, 1.5, 1.5))
    pulsation = 0.4 * shifts / shifts.std() * np.gradient(still, axis=0)
    movie = rng.normal(still + active + pulsation, 10)
    calmed, kept = (nv.denoise(movie, noise=n, **TIME).image for n in ("auto", "gaussian"))
    assert rms(calmed - still - active) < 0.8 * rms(kept - still - active)
    response, resting = active - active.mean(axis=0), nv.denoise(movie - active, **TIME).image
    assert np.sum((calmed - resting) * response) / np.sum(response**2) == pytest.approx(1, abs=0.15)


def test_rician_noise_loses_its_bias():
    decay = np.exp(-np.linspace(0, 2, 10))[:, None, None]
    clean = 200 * decay * cells()
    real, imaginary = np.random.default_rng(0).normal(0, 15, (2, *clean.shape))
    noisy, dim = np.hypot(clean + real, imaginary), (clean > 20) & (clean < 35)
    image = nv.denoise(noisy, noise="rician", **TIME).image
    assert abs((image - clean)[dim].mean()) < 1.5 < 4 < (noisy - clean)[dim].mean()


def test_the_sample_shows_the_gain():
    clean, noisy = (movie[:12, :96, :96] for movie in _samples.time_lapse())
    assert gains(clean, noisy).mean() > 2
