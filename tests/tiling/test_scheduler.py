"""What a run asks of a scheduler, and says when that dies."""

import asyncio
import subprocess
import sys
from types import SimpleNamespace

import distributed  # noqa: F401
import numpy as np
import pytest
import tifffile

from napari_variational._tiling import cluster

SCHEDULER = """
import asyncio, distributed

async def serve():
    local = {"host": "127.0.0.1", "port": 0, "dashboard_address": "127.0.0.1:0"}
    async with distributed.Scheduler(**local) as it:
        print(it.address, flush=True)
        await it.finished()

asyncio.run(serve())
"""
COMMAND = """
import sys
from napari_variational._batch import run
from napari_variational._cli.main import main

run._TIMEOUT = 2
sys.exit(main(sys.argv[1:]))
"""
WORKERS = [{"memory_limit": limit << 30, "nthreads": 1} for limit in (4, 4, 4, 4, 4, 4, 1)]


def five_by_default(n_workers=5):
    return {"workers": dict(enumerate(WORKERS if n_workers == -1 else WORKERS[:n_workers]))}


@pytest.mark.parametrize("scheduler_info", [five_by_default, lambda **_: five_by_default(-1)])
def test_a_tile_fits_the_smallest_of_all_workers(scheduler_info):
    assert cluster.task_budget(None, SimpleNamespace(scheduler_info=scheduler_info)) == 1 << 29


def test_a_call_that_the_client_cancels_is_a_lost_scheduler():
    client = SimpleNamespace(status="running")
    with pytest.raises(ConnectionError, match="was lost"), cluster.explaining_faults(client):
        raise asyncio.CancelledError


def test_a_scheduler_that_is_killed_while_the_run_waits_costs_one_line(tmp_path):
    names = [f"{letter}.tif" for letter in "abc"]
    for name in names:
        tifffile.imwrite(tmp_path / name, np.ones((8, 8), np.float32))
    piped = {"cwd": tmp_path, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", SCHEDULER], **piped) as scheduler:
        try:
            address = scheduler.stdout.readline().strip()
            options = ["--model", "tv", "--weight", "1", "--quiet", "--scheduler", address]
            words = [sys.executable, "-c", COMMAND, "denoise", *names, "-o", "out", *options]
            run = subprocess.Popen(words, stderr=subprocess.PIPE, **piped)
            first = run.stderr.readline()
        finally:
            scheduler.kill()
    said = run.communicate(timeout=120)[1]
    assert "waiting for workers" in first
    assert (run.returncode, said) == (1, f"error: {cluster.SCHEDULER_LOST}\n")
    assert not list((tmp_path / "out").iterdir())
