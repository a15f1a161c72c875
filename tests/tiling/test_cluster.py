"""A cluster gives the local result and the local warnings, or an error."""

import shutil
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from distributed import Client, LocalCluster
from scenes import noisy, photons, rms, scene

import napari_variational as nv
from napari_variational._batch import run
from napari_variational._cli import main as command
from napari_variational._files import dataset, pyramid
from napari_variational._run.request import Request
from napari_variational._tiling import cluster

IMAGE = noisy(scene((64, 64))).astype(np.float32)
MODEL = nv.TV(20)
LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}


def denoise(*words):
    return command.main(["denoise", "--model", "tv", "--weight", "20", *words])


@pytest.fixture(scope="module")
def address():
    """A cluster whose worker keeps the working folder that the tests then leave."""
    with LocalCluster(n_workers=1, **LOCAL) as running:
        yield running.scheduler_address


@pytest.fixture(autouse=True)
def inputs(address, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(dataset, "READ_AT_ONCE", 0)  # So that the worker reads the file.
    zarr.create_array("in.zarr", data=IMAGE, chunks=(32, 32))
    tifffile.imwrite("in.tif", IMAGE)


@pytest.mark.parametrize("name", ["in.zarr", "in.tif"])
def test_a_relative_input_gives_the_local_result(address, name):
    assert denoise(name, "-o", "out.tif", "--scheduler", address) == 0
    np.testing.assert_array_equal(tifffile.imread("out.tif"), nv.denoise(IMAGE, MODEL).image)


@pytest.mark.parametrize(("model", "memory"), [("hybrid", "2MB"), ("tv", "1.3MB")])
@pytest.mark.parametrize("dimmest", [1, 0.06], ids=["counts", "flat-fielded"])
def test_tiles_on_a_cluster_follow_the_local_noise(address, model, memory, dimmest):
    light = dimmest + (1 - dimmest) * np.sin(np.linspace(0, 8, 640)) ** 2
    clean = 2 + scene((96, 640)) / 4
    image = np.float32(photons(clean * light) / light)
    tifffile.imwrite("uneven.tif", image)
    for name, where in (("here.tif", None), ("there.tif", address)):
        nv.denoise_files("uneven.tif", name, model=model, memory=memory, scheduler=where)
    tiled = tifffile.imread("there.tif")
    np.testing.assert_array_equal(tiled, tifffile.imread("here.tif"))
    assert 0 < rms((tiled - nv.denoise(image, model).image) / np.sqrt(clean / light)) < 0.02


@pytest.mark.parametrize("memory", ["1GB", "2MB"], ids=["whole", "tiles"])
def test_a_noise_map_reaches_the_workers(address, memory):
    clean = scene((96, 640))
    sigmas = np.broadcast_to(np.geomspace(3, 40, 640, dtype=np.float32), clean.shape)
    tifffile.imwrite("sigmas.tif", sigmas)
    tifffile.imwrite("uneven.tif", np.float32(np.random.default_rng(0).normal(clean, sigmas)))
    common = ["uneven.tif", "--memory", memory, "--noise-map", "sigmas.tif", "-o"]
    assert denoise(*common, "here.tif") == 0
    assert denoise(*common, "there.tif", "--scheduler", address) == 0
    assert denoise("uneven.tif", "--memory", memory, "-o", "without.tif") == 0
    here, there, without = (tifffile.imread(f"{n}.tif") for n in ("here", "there", "without"))
    np.testing.assert_array_equal(there, here)
    assert rms(there - without) > 1


def test_a_store_that_the_worker_cannot_see_is_an_error(address, tmp_path, monkeypatch, capsys):
    def write(*arguments, write=cluster.write):
        shutil.rmtree("in.zarr")
        write(*arguments)

    monkeypatch.setattr(cluster, "write", write)
    assert denoise("in.zarr", "-o", "out.tif", "--scheduler", address) == 1
    assert "every worker must see" in capsys.readouterr().err
    assert not (tmp_path / "out.tif").exists()


@pytest.mark.parametrize(
    "opened", [zarr.open, da.from_zarr, lambda name: 1 * da.from_array(zarr.open(name))]
)
def test_a_lazy_result_of_a_relative_store_is_right_or_an_error(address, opened):
    with Client(address):
        lazy = nv.denoise_lazy(opened("in.zarr"), MODEL)
        np.testing.assert_allclose(lazy.compute(), nv.denoise(IMAGE, MODEL).image, atol=1)
        lazy = nv.denoise_lazy(opened("in.zarr"), MODEL)
        shutil.rmtree("in.zarr")
        with pytest.raises(FileNotFoundError, match="every worker must see"):
            lazy.compute()


def test_the_command_gives_the_local_warnings(address, capsys):
    said = []
    for more in (["-o", "near.tif"], ["-o", "far.tif", "--scheduler", address]):
        assert denoise("in.tif", "--max-iter", "2", "--quiet", *more) == 0
        said.append(capsys.readouterr().err)
    assert "stopped at max_iter=2" in said[0]
    assert said[0] == said[1]


def test_a_lazy_result_gives_the_local_warnings(address):
    with Client(address) as client, pytest.warns(nv.ConvergenceWarning, match="max_iter=2"):  # noqa: PT031
        nv.denoise_lazy(IMAGE, MODEL, max_iter=2).compute()
        client.submit(int, pure=False).result()  # The warning travels apart from the result.


def test_an_empty_cluster_is_reported_and_then_waited_for(monkeypatch):
    said = []
    with LocalCluster(n_workers=0, processes=False, protocol="tcp://", **LOCAL) as empty:
        with Client(empty), pytest.warns(UserWarning, match="no workers"):
            nv.denoise_lazy(IMAGE, MODEL)
        monkeypatch.setattr(command, "_complain", lambda text: (said.append(text), empty.scale(1)))
        assert denoise("in.tif", "-o", "out.tif", "--scheduler", empty.scheduler_address) == 0
    assert ["waiting for workers" in text for text in said] == [True]


def test_a_lost_scheduler_is_named_for_every_file(monkeypatch, tmp_path):
    for name in ("b.tif", "c.tif"):
        shutil.copy("in.tif", name)
    monkeypatch.setattr(cluster, "_PATIENCE", 0.05)
    monkeypatch.setattr(run, "_TIMEOUT", 2)
    with LocalCluster(n_workers=0, **LOCAL) as doomed:
        batch = run.Batch(output=tmp_path / "out", request=Request(model=MODEL))
        batch = replace(batch, scheduler=doomed.scheduler_address)
        inputs = batch.inputs([tmp_path / name for name in ("in.tif", "b.tif", "c.tif")])
        account = [its for _, its in batch.run(inputs, lambda *_: None, lambda _: doomed.close())]
    assert [its.status for its in account] == ["failed"] * 3
    assert all("scheduler was lost" in its.message for its in account)
    assert not list((tmp_path / "out").iterdir())


def test_a_cluster_writes_the_same_pyramid(address, monkeypatch):
    monkeypatch.setattr(pyramid, "LARGEST_SIDE", 16)
    assert denoise("in.tif", "-o", "near.zarr") == 0
    assert denoise("in.tif", "-o", "far.zarr", "--scheduler", address) == 0
    np.testing.assert_array_equal(zarr.open("far.zarr/2")[:], zarr.open("near.zarr/2")[:])
