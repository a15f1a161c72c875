import os
import signal
import time
import tracemalloc
from types import SimpleNamespace

import dask.array as da
import numpy as np
import psutil
import pytest
import zarr
from distributed import Client, LocalCluster
from scenes import noisy, photons, rms, scene, with_weights

import napari_variational as nv
from napari_variational._cli.main import main
from napari_variational._kernels import threads
from napari_variational._run.layout import Source
from napari_variational._settings import Settings
from napari_variational._tiling.tiles import bytes_per_pixel, reach
from napari_variational._tiling.window import denoise_window

SIGMA = 20


def discs(shape, radius):
    """Discs of several sizes, placed so that any border between tiles cuts some."""
    rng, grid = np.random.default_rng(3), np.indices(shape, sparse=True)
    image = np.full(shape, 60.0)
    for _ in range(14):
        squares = sum((x - rng.uniform(0, n)) ** 2 for x, n in zip(grid, shape, strict=True))
        image += rng.uniform(30, 90) * (squares < rng.uniform(0.3, 1) ** 2 * radius**2)
    return image.astype(np.float32)


def check_against_whole(image, model, chunks, local_sigma=None, **options):
    lazy = nv.denoise_lazy(da.from_array(image, chunks), model, **options)
    whole = nv.denoise(image, model, **options)
    sigma = whole.recipe.noises[0].sigma if whole.recipe.noises[0] else SIGMA
    seams = np.zeros(image.shape, bool)
    for axis, sizes in enumerate(lazy.chunks):
        for cut in np.cumsum(sizes)[:-1]:
            np.moveaxis(seams, axis, 0)[cut - 1 : cut + 1] = True
    difference = (lazy.compute() - whole.image) / (sigma if local_sigma is None else local_sigma)
    assert seams.any()
    assert rms(difference) < 0.02
    assert rms(difference[seams]) < 0.05


@pytest.mark.parametrize(
    "model",
    [
        "auto",
        *map(
            with_weights,
            (
                "tv",
                "hessian",
                "laplace",
                "high-order",
                "tgv",
                "infconv",
                "cep2",
                "l1-tv",
                "tv-packets",
            ),
        ),
        nv.TVPackets("rof", weight=20, second_weight=17),
        nv.TV(80),
    ],
    ids=repr,
)
def test_tiles_of_a_plane_agree_with_the_whole(model):
    check_against_whole(noisy(discs((200, 900), 70), SIGMA), model, 64)


@pytest.mark.parametrize("model", ["auto", "tv"])
def test_tiles_of_a_volume_with_shot_noise_agree_with_the_whole(model):
    image = photons(discs((24, 100, 330), 30) / 6, 4, 100)
    check_against_whole(image, model, 16, spacing=(2, 1, 1))


@pytest.mark.parametrize("model", ["auto", "tv"])
@pytest.mark.parametrize(
    ("shape", "radius", "chunks"), [((120, 700), 60, 64), ((16, 64, 200), 30, 16)]
)
def test_tiles_agree_where_flat_fielding_makes_the_noise_uneven(model, shape, radius, chunks):
    light = 0.06 + 0.94 * np.sin(np.linspace(0, 11, shape[-1])) ** 2
    clean = discs(shape, radius) / 2
    check_against_whole(photons(clean * light) / light, model, chunks, np.sqrt(clean / light))


@pytest.mark.parametrize("model", ["auto", "tv"])
def test_tiles_agree_on_counts_from_one_photon_to_dozens(model):
    clean = (discs((120, 700), 60) / 60) ** 3
    check_against_whole(photons(clean), model, 64, np.sqrt(clean))


@pytest.mark.parametrize("kind", ["numpy", "dask", "zarr"])
def test_tiles_overlap_as_the_largest_factor_of_a_weight_map_demands(kind):
    image = noisy(discs((2, 120, 1500), 90), SIGMA)
    factors = np.broadcast_to(np.geomspace(1, 30, 120)[:, None], (120, 1500)).copy()
    given = {"numpy": np.asarray, "dask": da.from_array, "zarr": zarr.array}[kind](factors)
    check_against_whole(image, nv.TV(3), 64, axes="TYX", weight_map=given)


def test_a_window_and_tiles_in_memory_follow_the_weight_map():
    image, factors = noisy(discs((300, 400), 60)), 2 * discs((300, 400), 90) / 100
    whole = nv.denoise(image, nv.TV(8), weight_map=factors)
    tiled = nv.denoise(image, nv.TV(8), weight_map=factors, memory="4MB")
    assert 0 < rms(tiled.image - whole.image) < 0.02 * SIGMA
    source, box = Source.of(image, None, None, None, factors), np.s_[100:160, 200:280]
    overlap = reach(source.layout, whole.recipe, [SIGMA], source.largest_weight)
    window = denoise_window(source, whole.recipe, box, overlap, Settings())
    assert rms(window.image - whole.image[box]) < 0.02 * SIGMA


def test_a_bright_square_leaves_no_ghost_in_other_chunks():
    volume = noisy(np.zeros((150, 32, 32)), 5)
    volume[79, 8:24, 8:24] += 500
    lazy = nv.denoise_lazy(da.from_array(volume, 8), nv.TV(4))
    assert lazy.numblocks[0] > 1
    assert np.abs(np.delete(lazy.compute()[:, 8:24, 8:24].mean(axis=(1, 2)), 79)).max() < 2


@pytest.mark.parametrize("kind", ["zarr", "memmap", "dask"])
def test_lazy_arrays_with_time_channels_colours_and_a_mask(kind, tmp_path):
    image = noisy(np.broadcast_to(scene((40, 44))[..., None], (2, 2, 40, 44, 4))).astype(np.float32)
    mask = np.broadcast_to(np.arange(44) > 5, (40, 44))
    np.save(tmp_path / "a.npy", image)
    array = {
        "zarr": lambda: zarr.create_array(tmp_path / "a.zarr", data=image),
        "memmap": lambda: np.load(tmp_path / "a.npy", mmap_mode="r"),
        "dask": lambda: da.from_array(image, (1, 2, 40, 44, 2)),
    }[kind]()
    options = {"axes": "TCYXS", "mask": mask}
    np.testing.assert_array_equal(
        nv.denoise_lazy(array, **options).compute(), nv.denoise(image, **options).image
    )


def test_a_part_of_a_huge_lazy_result_reads_little():
    reads = []

    def block(block_id):
        reads.append(block_id)
        return np.random.default_rng(block_id).normal(100, 10, (500, 500))

    huge = da.map_blocks(block, chunks=((500,) * 60,) * 2, meta=np.empty((0, 0)))
    assert nv.denoise_lazy(huge, "tv")[7000:7100, :100].compute().std() < 2
    assert len(reads) < 100


def test_denoise_tiles_by_itself_within_the_memory_given():
    image, model = noisy(discs((400, 500), 60)), with_weights("tv-packets")
    tiled, whole = nv.denoise(image, model, memory="4MB"), nv.denoise(image, model)
    assert 0 < rms(tiled.image - whole.image) < 0.02 * SIGMA
    assert rms(tiled.components["texture"] - whole.components["texture"]) < 0.02 * SIGMA


@pytest.mark.parametrize(
    "name",
    ["hybrid", "tv", "tgv", "infconv", "tv-hilbert", "tv-packets", "curvature", "bregman-tv"],
)
def test_the_memory_estimate_covers_what_is_used(name):
    volume = noisy(scene((48, 96, 96))).astype(np.float32)
    recipe = nv.choose_recipe(volume, with_weights(name), noise=20, tol=0.2)
    nv.denoise(volume[:8, :16, :16], recipe)
    tracemalloc.start()
    nv.denoise(volume, recipe)
    used = tracemalloc.get_traced_memory()[1] / volume.size
    tracemalloc.stop()
    layout = SimpleNamespace(ndim=3, samples=1)
    assert used < bytes_per_pixel(recipe, layout, volume.dtype) < 2 * used


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (nv.TVHilbert(5), "cannot be tiled: its data term"),
        (nv.TV(5, boundary="periodic"), "cannot be tiled: its periodic"),
        (nv.TV(5000), "overlap by .* pixels, which takes"),
    ],
)
def test_what_cannot_be_tiled_says_so_with_the_numbers(model, words):
    with pytest.raises(ValueError, match=f"needs .*MiB.*{words}"):
        nv.denoise_lazy(noisy(scene((500, 500))), model, memory="1MB")


def test_a_result_that_cannot_fit_is_refused_with_the_numbers(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=10**8))
    with pytest.raises(MemoryError, match=r"need 1.00 GiB.*denoise_lazy"):
        nv.denoise(da.zeros((512, 512, 512), dtype="u2"), nv.TV(5))


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as connected:
        yield connected


def test_a_cluster_survives_a_killed_worker_and_starts_no_threads(client):
    image = noisy(discs((400, 2400), 70))
    lazy = nv.denoise_lazy(da.from_array(image, 128), "auto")
    tasks, victim = client.persist(lazy), next(iter(client.run(os.getpid).values()))
    futures = client.futures_of(tasks)
    while not any(future.done() for future in futures):
        time.sleep(0.005)
    assert not all(future.done() for future in futures)
    psutil.Process(victim).send_signal(getattr(signal, "SIGKILL", signal.SIGTERM))
    np.testing.assert_array_equal(tasks.compute(), lazy.compute(scheduler="synchronous"))
    assert not any(client.run(lambda: threads._pool.cache_info().currsize).values())


@pytest.mark.parametrize("name", ["weight_map", "noise_map"])
def test_a_cluster_follows_a_map_and_a_mask(client, name):
    image = noisy(discs((100, 900), 60))
    options = {name: np.linspace(0, 2, 900) + 9 * (name == "noise_map"), "mask": image > 20}
    lazy = nv.denoise_lazy(image, nv.TV(15), memory="3MB", **options)
    assert lazy.npartitions > 1
    assert rms(lazy.compute() - nv.denoise(image, nv.TV(15), **options).image) < 0.02 * SIGMA


def test_the_command_on_a_cluster_gives_the_local_result(client, tmp_path):
    zarr.create_array(tmp_path / "in.zarr", data=noisy(discs((300, 700), 60)), chunks=(100, 100))
    common = ["denoise", str(tmp_path / "in.zarr"), "--model", "tv", "--memory", "2MB", "-o"]
    assert main([*common, str(tmp_path / "far.zarr"), "--scheduler", client.scheduler.address]) == 0
    assert main([*common, str(tmp_path / "near.zarr")]) == 0
    np.testing.assert_array_equal(
        *(zarr.open(tmp_path / name)["0"][:] for name in ("far.zarr", "near.zarr"))
    )
