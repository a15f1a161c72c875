from dataclasses import replace
from functools import cache

import numpy as np
import oracle
import pytest
from scenes import noisy, scene, sprinkled

import napari_variational as nv

MODELS = [
    *oracle.CONVEX,
    nv.TV(15, isotropic=False),
    nv.HighOrderTV(0, 10),
    nv.TVHilbert(15, space="L2"),
    nv.TVHilbert(30, space="H"),
]
PERIODIC = [replace(m, boundary="periodic") for m in MODELS if hasattr(m, "boundary")]
GEOMETRIES = {"plane": ((13, 18), None), "volume": ((5, 8, 7), (2.0, 1.0, 1.3))}


def with_solvers(models):
    pairs = [(model, solver) for model in models for solver in ("auto", *model._solvers)]
    return pytest.mark.parametrize(("model", "solver"), pairs, ids=repr)


@cache
def solved(model, geometry, masked=False, rgb=False):
    shape, spacing = GEOMETRIES[geometry]
    image = noisy(scene(shape)[..., None] * [1, 0.6, 0.3] if rgb else scene(shape))
    mask = np.random.default_rng(1).random(shape) > 0.15 if masked else None
    exact = oracle.minimiser(model, image, spacing, mask, rgb)
    axes = "ZYX"[-len(shape) :] + "S" * rgb
    return image, exact, {"spacing": spacing, "mask": mask, "axes": axes}


def check(model, solver, tol, *case):
    image, exact, options = solved(model, *case)
    result = nv.denoise(image, model, solver=solver, tol=tol, **options)
    error = oracle.error(result.image, exact, image)
    assert result.converged
    assert error <= tol
    assert result.error_bound is None or result.error_bound >= error - 2e-5


@pytest.mark.parametrize("geometry", GEOMETRIES)
@with_solvers(MODELS + PERIODIC)
def test_every_solver_reaches_the_minimiser(model, solver, geometry):
    check(model, solver, 2e-3, geometry)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_tight_tolerance_is_met(model):
    check(model, "auto", 2e-4, "plane")


@with_solvers([m for m in MODELS if not isinstance(m, nv.TVHilbert)] + PERIODIC[:1])
def test_a_mask_cuts_the_differences_that_touch_it(model, solver):
    check(model, solver, 5e-3, "plane", True)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_colour_samples_share_one_norm(model):
    check(model, "auto", 5e-3, "plane", False, True)


@pytest.mark.parametrize("weight", [0.02, 0.5, 20, 300, 1e5])
@pytest.mark.parametrize("kind", [nv.TV, nv.BoundedHessian, lambda w: nv.TGV(w, 2 * w)])
def test_weak_and_strong_weights_meet_the_default_tolerance(kind, weight):
    image = noisy(scene((40, 36)))
    result = nv.denoise(image, kind(weight))
    exact = oracle.minimiser(kind(weight), image)
    assert oracle.error(result.image, exact, image) <= 0.01


@pytest.mark.parametrize("solver", ["auto", *nv.TV._solvers])
def test_signal(solver):
    signal = noisy(scene((200,)))
    result = nv.denoise(signal, nv.TV(40), solver=solver, tol=2e-3)
    assert oracle.error(result.image, oracle.minimiser(nv.TV(40), signal), signal) <= 2e-3


@pytest.mark.parametrize("geometry", GEOMETRIES)
@with_solvers([nv.L1TV(0.7), nv.L1TV(0.6, isotropic=False)])
def test_l1_solvers_reach_the_least_energy(model, solver, geometry):
    shape, spacing = GEOMETRIES[geometry]
    image = sprinkled(scene(shape), 0.3)
    least = oracle.energy(model, image, oracle.minimiser(model, image, spacing), spacing)
    result = nv.denoise(image, model, solver=solver, spacing=spacing)
    assert oracle.energy(model, image, result.image, spacing) <= least * 1.001


def test_a_frequency_weight_of_a_constant_rescales_the_weight():
    image, exact, _ = solved(nv.TV(15), "plane")
    for solver in ("auto", "chambolle"):
        model = nv.TVHilbert(60, space=lambda cycles: 4)
        assert oracle.error(nv.denoise(image, model, solver=solver).image, exact, image) <= 0.01


def test_a_frequency_weight_reproduces_h_on_a_signal():
    signal = noisy(scene((60,)))
    model = nv.TVHilbert(30, space=lambda cycles: 4 * np.sin(np.pi * np.minimum(cycles, 0.5)) ** 2)
    exact = oracle.minimiser(nv.TVHilbert(30, space="H"), signal)
    assert oracle.error(nv.denoise(signal, model, tol=1e-3).image, exact, signal) <= 0.01
