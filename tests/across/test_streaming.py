"""Every way of running gives one result, from a window of frames at a time."""

import tracemalloc
from functools import cache

import dask.array as da
import numpy as np
import pytest
import tifffile
from distributed import Client, LocalCluster
from scenes import noisy, photograph, rms

import napari_variational as nv
from napari_variational._cli.main import main
from napari_variational._filters.across import filter as joint
from napari_variational._frame import Frame
from napari_variational._run.layout import Source
from napari_variational._settings import Settings
from napari_variational._solvers.solution import Solution
from napari_variational._tiling.crossfade import Fader, Piece
from napari_variational._tiling.window import denoise_window

TIME = {"axes": "TYX", "across": "T"}
SIGMA = 20
CLEAN = np.tile(photograph()[60:92, 110:142], (66, 1, 1))  # Three windows.
MOVIE = noisy(CLEAN, SIGMA).astype(np.float32)
SHORT = noisy(np.array([photograph()[60 + t : 108 + t, 100:148] for t in range(6)]), SIGMA)


@cache
def whole():
    return nv.denoise(MOVIE, **TIME)


@cache
def short():
    return nv.denoise(SHORT, **TIME)


def test_no_step_shows_where_one_window_gives_way_to_the_next(monkeypatch):
    # What the test of the residual puts back by chance makes steps in any frame.
    monkeypatch.setattr(joint, "_restore", lambda *arguments: None)
    image = nv.denoise(MOVIE, **TIME).image
    assert max(map(rms, np.diff(image, axis=0))) < 0.6 * rms(image[20] - image[36])


def test_later_frames_and_threads_change_nothing():
    early = nv.denoise(MOVIE[:45], whole().recipe, workers=3).image
    assert np.array_equal(early[:24], whole().image[:24])
    assert np.array_equal(nv.denoise(SHORT, workers=1, **TIME).image, short().image)


def test_a_lazy_result_is_the_same_and_reads_only_its_window():
    read = []

    def noted(block, block_id=None):
        read.append(block_id[0])
        return block

    frames = da.from_array(MOVIE, chunks=(1, -1, -1)).map_blocks(noted, meta=MOVIE[:0])
    lazy = nv.denoise_lazy(frames, whole().recipe)
    assert np.array_equal(lazy[40].compute(), whole().image[40])
    assert set(read) == set(range(24, 56))
    assert np.array_equal(lazy.compute(), whole().image)


@pytest.mark.parametrize("frames", [slice(0, 1), slice(27, 28), slice(54, 58)])
def test_a_preview_is_the_result_for_its_frames(frames):
    source, box = Source.of(MOVIE, "TYX", None, None), (frames, slice(4, 20), slice(0, 32))
    shown = denoise_window(source, whole().recipe, box, [48, 48], Settings())
    assert np.array_equal(shown.image, whole().image[box])


def test_files_and_a_cluster_give_the_same(tmp_path):
    raw, outputs = tmp_path / "raw.tif", [tmp_path / f"{name}.tif" for name in "ab"]
    tifffile.imwrite(raw, MOVIE, imagej=True, metadata={"axes": "TYX"})
    assert main(["denoise", str(raw), "-o", str(outputs[0]), "--across", "T"]) == 0
    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False}
    with LocalCluster(n_workers=2, threads_per_worker=1, protocol="tcp", **local) as cluster:
        nv.denoise_files(raw, outputs[1], across="T", scheduler=cluster.scheduler_address)
        with Client(cluster):
            assert np.array_equal(nv.denoise_lazy(MOVIE, whole().recipe).compute(), whole().image)
    for path in outputs:
        assert np.array_equal(tifffile.imread(path), whole().image)
        assert nv.Recipe.load(path).across == "T"


def test_time_and_channels_may_lie_along_any_axes():
    movie = np.stack([SHORT[:3], 2 * SHORT[3:]], axis=1)
    result = nv.denoise(movie, axes="TCYX", across="TC")
    turned = nv.denoise_lazy(movie.transpose(2, 1, 3, 0), result.recipe, axes="YCXT", across="ct")
    assert np.array_equal(turned.compute().transpose(3, 1, 0, 2), result.image)
    source, box = Source.of(movie, "TCYX", None, None), np.s_[1:2, 1:2, 0:48, 0:48]
    shown = denoise_window(source, result.recipe, box, [0, 0], Settings())
    assert np.array_equal(shown.image, result.image[box])


def test_four_windows_fade_to_the_same_block_in_any_order():
    images = np.random.default_rng(0).normal(size=(4, 1, 50)).astype(np.float32)
    shares, frame = np.outer([2 / 9, 7 / 9], [4 / 9, 5 / 9]).ravel(), Frame(images[0], (1.0,))
    pieces = [
        Piece((slice(0, 50),), images[0], frame, Solution(images[i]), shares[i], (i,))
        for i in range(4)
    ]
    blocks = []
    for order in (pieces, pieces[::-1]):
        fader = Fader()
        [block] = [whole for piece in order for whole in fader.add(piece)]
        blocks.append(block.solution.image)
    assert np.array_equal(*blocks)
    assert np.allclose(blocks[0], np.tensordot(shares, images, 1), atol=1e-6)


def test_tiles_agree_within_the_memory_allowed():
    scene = np.tile(photograph(), (1, 2))[:80]
    movie = noisy(np.array([np.roll(scene, t, 1) for t in range(6)]), SIGMA).astype(np.float32)
    plain = nv.denoise(movie, **TIME)
    tracemalloc.start()
    tiled = nv.denoise(movie, plain.recipe, memory="12MB", workers=1).image
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0 < np.abs(tiled - plain.image).max() < 0.05 * SIGMA
    assert peak < 12e6 + 2 * movie.nbytes
    with pytest.raises(ValueError, match=r"A window of 6 frames of 80 × 512 needs .* Allow"):
        nv.denoise(movie, plain.recipe, memory="1MB")


def test_the_result_scales_and_shifts():
    moved = nv.denoise(1e-3 * SHORT + 50, **TIME).image
    assert np.abs((moved - 50) / 1e-3 - short().image).max() < 0.01 * SIGMA


def test_masked_pixels_and_frames_come_back_and_influence_nothing():
    mask = np.ones(SHORT.shape, bool)
    mask[:, :10, :20] = mask[2] = mask[4, 30:] = False
    recipe, kept = short().recipe, np.where(mask, SHORT, 1e9)
    image = nv.denoise(kept, recipe, mask=mask).image
    holed = nv.denoise(np.where(mask, SHORT, np.inf), recipe).image
    assert np.array_equal(image[~mask], kept[~mask])
    assert np.array_equal(image[mask], holed[mask])
    shown = mask.any(axis=(1, 2))
    unmasked = nv.denoise(SHORT[shown], recipe).image
    assert rms((image[shown] - unmasked)[mask[shown]]) < 0.15 * SIGMA


def test_a_blank_frame_in_one_channel_stays_blank():
    movie = np.stack([SHORT[:3], SHORT[3:]], axis=1)
    movie[1, 0] = 7
    image = nv.denoise(movie, short().recipe, axes="TCYX", across="TC").image
    assert np.array_equal(image[1, 0], movie[1, 0])
    assert 0.7 * SIGMA < rms(image[:, 1] - movie[:, 1]) < SIGMA


def test_strength_and_a_weight_map_set_the_smoothing():
    recipe, factors = short().recipe, np.ones((48, 48))
    removed = [rms(nv.denoise(SHORT, recipe, strength=k).residual) for k in (0.5, 1, 2)]
    assert removed == sorted(set(removed))
    factors[:, :24] = 0
    residual = nv.denoise(SHORT, recipe, weight_map=factors).residual
    assert np.abs(residual[..., :24]).max() < 0.01 * SIGMA
    assert rms(residual[..., 32:]) > 0.8 * SIGMA


def test_progress_is_steady_and_can_cancel():
    seen = []
    nv.denoise(SHORT, short().recipe, progress=seen.append)
    assert seen[-1] == 1
    assert np.diff([0, *seen]).max() < 0.2

    def cancel(fraction):
        if fraction > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        nv.denoise(SHORT, short().recipe, progress=cancel)


def test_a_recipe_keeps_it_and_gives_it_up_where_it_cannot_apply():
    recipe = nv.Recipe.from_json(short().recipe.to_json())
    assert recipe.across == "T"
    assert nv.choose_recipe(SHORT, axes="TYX").across is None
    alone = nv.denoise(SHORT, recipe, across="")
    assert alone.recipe.across is None
    assert np.array_equal(nv.denoise(SHORT[0], recipe).image, alone.image[0])
    assert np.array_equal(nv.denoise(SHORT[:1], recipe).image, alone.image[:1])


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"across": "Z"}, ValueError, "'Z'. Give \"T\" for time"),
        ({"across": True}, TypeError, "across must be"),
        ({"across": "T"}, ValueError, "axes 'ZYX' have no T. Name its axes"),
        ({"across": "TC", "axes": "TYX"}, ValueError, "have no C"),
        ({"model": "tv", **TIME}, ValueError, "tv does not support. Use the default model, hybrid"),
    ],
)
def test_a_bad_request_names_the_remedy(options, error, words):
    with pytest.raises(error, match=words):
        nv.denoise(SHORT, **options)
