"""With a blur, the convex models give the minimiser that cvxpy finds."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from scenes import noisy, rms, scene
from scipy import ndimage

import napari_variational as nv
from napari_variational._models.interface import scaled
from napari_variational._solvers.convolution import Convolution
from simulations.blurs import acquisition

MODELS = [scaled(model, 0.1) for model in oracle.CONVEX if model.name != "tv-hilbert"]
BELL = ndimage.gaussian_filter(np.pad([[1.0]], 3), 1.2)


def lopsided(ndim):
    psf = 0.1 + np.random.default_rng(ndim).random((3, 3, 5)[-ndim:])
    psf[tuple(side // 2 for side in psf.shape)] = 2
    return psf / psf.sum()


def check(model, shape, psf, **options):
    image = noisy(ndimage.convolve(scene(shape), psf), 5)
    exact, valid = oracle.deblurred(model, image, psf, **options), options.get("mask", ...)
    result = nv.deconvolve(image, 7 * psf, model, tol=0.005, **options)
    assert result.converged
    assert oracle.error(result.image[valid], exact[valid], image[valid]) < 0.005
    return image, result


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
@pytest.mark.parametrize("psf", [lopsided(2), BELL], ids=["lopsided", "symmetric"])
def test_in_a_plane(model, psf):
    image, result = check(model, (13, 18), psf)
    blurred = ndimage.convolve(result.image, psf, mode="reflect")
    np.testing.assert_allclose(result.residual, image - blurred, atol=1e-3)


@pytest.mark.parametrize("model", [MODELS[0], MODELS[3], MODELS[-1]], ids=lambda model: model.name)
def test_in_a_volume_with_spacing(model):
    check(model, (5, 8, 7), lopsided(3), spacing=(2.0, 1.0, 1.3))


def test_with_a_mask_a_periodic_boundary_and_in_a_signal():
    mask = np.random.default_rng(0).random((13, 18)) > 0.15
    image, result = check(MODELS[0], mask.shape, lopsided(2), mask=mask)
    np.testing.assert_array_equal(result.image[~mask], image[~mask])
    check(replace(MODELS[0], boundary="periodic"), (13, 18), lopsided(2))
    check(MODELS[0], (40,), lopsided(1))


@pytest.mark.parametrize("seed", range(12))
def test_the_operator_is_scipys_and_has_its_adjoint(seed):
    rng = np.random.default_rng(seed)
    shape, periodic = tuple(rng.integers(3, 9, 3).tolist()), seed % 3 == 0
    psf = rng.random(2 * rng.integers(0, 4, 3) + 1)
    for axis in range(3 * (seed % 2)):
        psf = psf + np.flip(psf, axis)
    blur, (u, v) = Convolution(psf, shape, 1, periodic), rng.normal(size=(2, *shape))
    expected = ndimage.convolve(u, psf, mode="wrap" if periodic else "reflect")
    np.testing.assert_allclose(blur(u), expected, atol=1e-9)
    assert np.vdot(blur(u), v) == pytest.approx(np.vdot(u, blur.adjoint(v)))


def test_a_weight_that_is_left_out_is_chosen_for_the_blur():
    case = acquisition(1, (64, 64))
    result = nv.deconvolve(case.image, case.psf, "hessian")
    weight = result.recipe.models[0].weight
    others = (nv.deconvolve(case.image, case.psf, nv.BoundedHessian(k * weight)) for k in (0.1, 10))
    assert rms(result.image - case.sharp) < min(rms(each.image - case.sharp) for each in others)


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        *(
            (name, {}, f"{name}, which cannot deconvolve. Choose one of: auto")
            for name in ("l1-tv", "tv-hilbert", "bregman-tv", "tv-packets", "curvature", "destripe")
        ),
        ("tv", {"solver": "chambolle"}, "solver is 'chambolle'"),
        (nv.TV(0), {}, "weight of 0"),
    ],
)
def test_the_rest_refuse(model, options, words):
    with pytest.raises(ValueError, match=words):
        nv.deconvolve(scene((16, 16)), BELL, model, **options)
