"""Runs at the same time keep their own warnings, and their entries in the methods text."""

import re
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pydicom
import pytest
import tifffile
from files.makers import MODEL, pixels

import napari_variational as nv
from napari_variational._batch import methods_file

# Each process waits for the other, and is slow between reading the text and writing it.
PROCESS = """
import pathlib, sys, time
from napari_variational._batch import methods_file
from napari_variational._cli.main import main

def slowly(*arguments, updated=methods_file._updated):
    update = updated(*arguments)
    time.sleep(0.3)
    return update

def together(*arguments, write=methods_file.write):
    pathlib.Path(sys.argv[1] + ".ready").touch()
    for _ in range(6000):
        if len(list(pathlib.Path().glob("*.ready"))) == 2:
            break
        time.sleep(0.01)
    write(*arguments)

methods_file._updated, methods_file.write = slowly, together
options = ["--model", "tv", "--weight", "15", "--max-iter", sys.argv[1], "--quiet"]
sys.exit(main(["denoise", sys.argv[1], "-o", "out", *options]))
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_dicom(path):
    file = pydicom.Dataset()
    file.SOPClassUID, file.Modality = pydicom.uid.CTImageStorage, "CT"
    file.SeriesInstanceUID = pydicom.uid.generate_uid(entropy_srcs=[path])
    file.set_pixel_data(pixels((24, 24)), "MONOCHROME2", 16)
    file.save_as(path, enforce_file_format=True)


def inputs(run):
    """A folder for a run. Returns the names of its results."""
    Path(str(run)).mkdir()
    names = [
        f"{letter}{run}.{ending}"
        for letter, ending in zip("abc", ["tif", "dcm", "dcm"], strict=True)
    ]
    tifffile.imwrite(f"{run}/{names[0]}", pixels((24, 24)))
    for name in names[1:]:
        write_dicom(f"{run}/{name}")
    return {Path(name).stem for name in names}


def listed():
    assert [path.name for path in Path("out").glob("*methods*")] == ["methods.txt"]
    return set(re.findall(r"^- (\w+)", Path("out/methods.txt").read_text("utf-8"), re.MULTILINE))


def test_threads_keep_their_warnings_and_their_entries(monkeypatch):
    runs, is_over = [1, 2, 3, 4], threading.Event()
    names, together = set().union(*map(inputs, runs)), threading.Barrier(len(runs), timeout=60)

    def write(*arguments, write=methods_file.write):
        together.wait()
        write(*arguments)

    def silence():
        while not is_over.is_set():
            with warnings.catch_warnings(action="ignore"):
                time.sleep(0.002)

    monkeypatch.setattr(methods_file, "write", write)
    with ThreadPoolExecutor(len(runs) + 1) as pool:
        pool.submit(silence)
        try:
            accounts = list(
                pool.map(lambda n: nv.denoise_files(str(n), "out", MODEL, max_iter=n), runs)
            )
        finally:
            is_over.set()
    for run, account in zip(runs, accounts, strict=True):
        said = [re.findall(r"max_iter=(\d)", " ".join(its.warnings)) for its in account]
        assert said == [[str(run)]] * 3
    assert listed() == names


def test_two_processes_keep_their_warnings_and_their_entries():
    names = inputs(1) | inputs(2)
    processes = {
        run: subprocess.Popen([sys.executable, "-c", PROCESS, run], stderr=subprocess.PIPE)
        for run in "12"
    }
    for run, process in processes.items():
        said = process.communicate()[1].decode(errors="replace")
        assert (process.returncode, re.findall(r"max_iter=(\d)", said)) == (0, [run] * 3)
    assert listed() == names


def test_the_lock_of_a_run_that_was_killed_is_taken_over(monkeypatch):
    monkeypatch.setattr(methods_file, "_LONGEST_TURN", 0.05)
    names = inputs(1)
    Path("out", methods_file._LOCK).mkdir(parents=True)
    nv.denoise_files("1", "out", MODEL)
    assert listed() == names
