"""A volume on disk that is larger than the memory allowed."""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import zarr

import napari_variational as nv

from .common import camera, noisy, race, table


def _write(path, shape):
    group = zarr.open_group(path, mode="w")
    array = group.create_array("0", shape=shape, chunks=(64, 128, 128), dtype="u2")
    clean = 1000 + camera(64, *shape[1:])
    for start in range(0, shape[0], 64):
        array[start : start + 64] = noisy(clean, seed=start)[: shape[0] - start].astype("u2")
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 1]}]}
    axes = [{"name": name, "type": "space"} for name in "zyx"]
    group.attrs["ome"] = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": [level]}]}
    return array


def _run(source, target):
    """The seconds and the peak resident bytes of the command."""
    options = ["--model", "tv", "--memory", "1GB", "--quiet"]
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(
        [sys.executable, "-m", "napari_variational", "denoise", source, "-o", target, *options]
    )
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.02)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return time.perf_counter() - start, peak


def large(images):
    def row(shape):
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder) / "in.ome.zarr"
            part = _write(source, shape)[:100]
            spent, peak = _run(source, Path(folder) / "out.ome.zarr")
            in_memory = part.size / race(partial(nv.denoise, part, "tv", axes="ZYX"), rounds=1)[0]
        size = f"{' × '.join(map(str, shape))}, {2 * np.prod(shape) / 1e9:.1f} GB"
        return (
            size,
            f"{spent:.0f} s",
            f"{peak / 1e9:.2f} GB",
            f"{100 * np.prod(shape) / spent / in_memory:.0f} %",
        )

    header = ["uint16 OME-Zarr", "Time", "Peak memory", "Of the throughput in memory"]
    table("TV with --memory 1GB", header, map(row, [(464, 464, 464), (1000, 1000, 1000)]))
