"""Every way in hands over each keyword that decides the recipe, under its own name."""

from dataclasses import fields
from unittest import mock

import numpy as np
import pytest
import tifffile

import napari_variational as nv
from napari_variational._cli.main import main
from napari_variational._run.request import Request

IMAGE = np.random.default_rng(0).normal(100, 10, (2, 24, 24))
CHOICES = {
    "noise": "gaussian",
    "select": "rule",
    "strength": 1.5,
    "solver": "jz",
    "tol": 0.05,
    "max_iter": 900,
    "dtype": "float64",
    "across": "T",
}


def by_command(image, model, **keywords):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in keywords.items()]
    main(["denoise", "in.tif", "-o", "out.tif", "--model", model.name, *flags])


def by_files(image, model, **keywords):
    nv.denoise_files("in.tif", "out.tif", model, **keywords)


@pytest.mark.parametrize(
    "run", [nv.denoise, nv.choose_recipe, nv.denoise_lazy, by_files, by_command]
)
def test_each_choice_arrives(run, tmp_path, monkeypatch):
    assert {"model", "psf", *CHOICES} == {item.name for item in fields(Request)}
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("in.tif", IMAGE)
    with mock.patch.object(Request, "recipe", autospec=True, side_effect=Request.recipe) as spy:
        run(IMAGE, nv.Hybrid(), axes="TYX", **CHOICES)
    assert spy.call_args.args[0] == Request(nv.Hybrid(), **CHOICES)
