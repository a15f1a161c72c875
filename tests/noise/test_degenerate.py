"""Any finite array gets a result, and where it has noise, that is found."""

import numpy as np
import pytest
from scenes import rms
from scipy import ndimage

import napari_variational as nv

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::napari_variational.InputWarning"),
]

SIGMA = 3.0
# Each step takes and gives the clean image and its noise, whose σ is SIGMA or 0 at each pixel.
STEPS = {}


def step(function):
    STEPS[function.__name__] = function
    return function


def region(rng, shape, least, most):
    """A band along an edge, a band through the middle, or all outside a disc, of that share."""
    share = rng.uniform(least, most)
    y, x = np.meshgrid(*(np.linspace(0, 1, n) for n in shape[-2:]), indexing="ij")
    score = [y, x, abs(y - 0.5), abs(x - 0.5), -np.hypot(y - 0.5, x - 0.5)][rng.integers(5)]
    return np.broadcast_to(score <= np.quantile(score, share), shape)


def filled(clean, noise, where, value):
    return np.where(where, value, clean), np.where(where, 0, noise)


@step
def mostly_padding(rng, clean, noise):
    return filled(clean, noise, region(rng, clean.shape, 0.5, 0.8), rng.choice([0, -1024, 4095]))


@step
def far_off_values(rng, clean, noise):
    value = rng.choice([65535, -32768, -9999 * 300, 1e12, float(np.finfo(np.float32).min)])
    return filled(clean, noise, region(rng, clean.shape, 0.02, 0.3), value)


@step
def constant_part(rng, clean, noise):
    where = region(rng, clean.shape, 0.1, 0.4).copy()
    if clean.ndim == 3 and rng.random() < 0.5:
        where[:] = np.arange(len(clean))[:, None, None] == rng.integers(len(clean))
    return filled(clean, noise, where, np.median(clean))


@step
def steep_ramp(rng, clean, noise):
    y, x = np.indices(clean.shape[-2:])
    slope, angle = SIGMA * 10 ** rng.uniform(0.5, 1.7), rng.uniform(0, np.pi)
    along = y * np.sin(angle) + x * np.cos(angle)
    ramp = slope * along * (1 + rng.choice([0, 0.005]) * along)
    return clean + ramp * (noise != 0), noise


@step
def huge_offset(rng, clean, noise):
    return clean + rng.choice([-1, 1]) * 10 ** rng.uniform(6, 12), noise


@step
def few_levels(rng, clean, noise):
    width = SIGMA * rng.uniform(1, 2.5)
    return clean, np.where(noise, width * np.rint((clean + noise) / width) - clean, 0)


def degenerate(seed):
    """The steps' names, an image, its truth, the pixels that have noise, and the options."""
    rng = np.random.default_rng([25, seed])
    depth = rng.choice([0, 0, 2, 2, 3, 7])
    shape = (depth, *rng.integers(64, 97, 2)) if depth else tuple(rng.integers(72, 145, 2))
    field = ndimage.gaussian_filter(rng.normal(size=shape[-2:]), 8)
    clean, noise = (
        np.broadcast_to(100 + 15 * field / field.std(), shape),
        rng.normal(0, SIGMA, shape),
    )
    names = list(rng.choice(list(STEPS), rng.integers(1, 4), replace=False))
    for name in names:
        clean, noise = STEPS[name](rng, clean, noise)
    unit = 10.0 ** rng.choice([0, 0, -2.5, -12, 9])
    options = {"axes": "TYX", "across": "T"} if depth and rng.random() < 0.5 else {}
    is_noisy = noise != 0
    if rng.random() < 0.4:
        options["mask"] = ~region(rng, shape, 0.05, 0.3)
        is_noisy &= options["mask"]
    return names, unit * (clean + noise), unit * clean, is_noisy, options


@pytest.mark.parametrize("seed", range(60))
def test_the_noise_of_a_degenerate_array_is_found(seed):
    names, image, clean, is_noisy, options = degenerate(seed)
    result = nv.denoise(image, **options)
    nv.assess(result)
    assert np.isfinite(result.image).all()
    if is_noisy.sum() > 1000:
        sigma = rms((image - clean)[is_noisy])
        assert result.recipe.noises[0].sigma == pytest.approx(sigma, rel=0.25), names
        # A steep ramp fills many of the filter's bands, whose noise then stays.
        most = 0.92 if "steep_ramp" in names else 0.7
        assert rms((result.image - clean)[is_noisy]) < most * sigma, names


@pytest.mark.filterwarnings("ignore::napari_variational.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(60))
def test_a_tiny_or_nearly_constant_array_gets_a_result(seed):
    rng = np.random.default_rng([26, seed])
    shape = tuple(rng.choice([1, 2, 3, 5, 16, 17, 40], rng.integers(1, 4)))
    levels = rng.choice([0, 1, 2, 255, -3e4, 1e-30, 1e30, np.finfo(float).min], rng.integers(1, 4))
    image = rng.choice(levels, shape, p=rng.dirichlet([0.3] * len(levels)))
    image += rng.normal(size=shape) * (rng.random(shape) < rng.choice([0, 0.02, 1]))
    image.flat[0] = 1
    options = (
        {"axes": "T" + "YX"[3 - len(shape) :], "across": "T"} if shape[1:] and seed % 2 else {}
    )
    if rng.random() < 0.5:
        options["mask"] = rng.random(shape) < rng.choice([0.1, 0.9])
        options["mask"].flat[0] = True
    result = nv.denoise(image, **options)
    nv.assess(result)
    assert image.min() <= result.image.min() <= result.image.max() <= image.max()


@pytest.mark.parametrize("dtype", [np.uint32, np.int64])
def test_large_integers_get_a_type_that_holds_them(dtype):
    clean = 1e9 + np.pad(np.full((40, 40), 200.0), 28)
    image = np.rint(np.random.default_rng(0).normal(clean, 12)).astype(dtype)
    for result in (nv.denoise(image).image, nv.denoise_lazy(image).compute()):
        assert rms(result - clean) < 4
    assert rms(sum(nv.denoise(image, "infconv").components.values()) - clean) < 5
    assert nv.denoise(image - dtype(1e9 - 100)).image.dtype == np.float32


@pytest.mark.parametrize("scale", [1e200, 1e-200])
def test_values_whose_variance_no_float_holds_are_refused_by_name(scale):
    image = scale * np.random.default_rng(0).normal(100, 10, (48, 48))
    with pytest.raises(ValueError, match=r"(Divide|Multiply) .* by a constant"):
        nv.denoise(image)
