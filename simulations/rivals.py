"""The simple filters that a result is judged against, on an `Acquisition`."""

import numpy as np
from scipy import ndimage, special

import napari_variational as nv


def simple_filters(case):
    """Gaussian blurs, a median and total variation, each at many sizes."""
    image = case.noisy.astype(np.float32)
    axes = nv.choose_recipe(image, nv.TV(1), axes=case.options.get("axes")).axes
    spatial = np.array([axis in "ZYX" for axis in axes])
    median = ndimage.median_filter(image, [3 if axis in "YX" else 1 for axis in axes])
    for width in 0.5 * 2 ** np.arange(0, 3.5, 0.5):
        yield ndimage.gaussian_filter(image, width * spatial)
        yield ndimage.gaussian_filter(median, (width - 0.5) * spatial)
    for weight in np.std(image - case.clean) * np.geomspace(0.25, 4, 9):
        yield nv.denoise(image, nv.TV(weight), axes=axes, tol=0.03).image


def without_rician_bias(means, sigma):
    """The signal whose magnitude has that mean."""
    signals = np.linspace(0, 200, 8000)
    expected = np.sqrt(np.pi / 2) * special.hyp1f1(-0.5, 1, -(signals**2) / 2)
    return sigma * np.interp(means / sigma, expected, signals)


def margin(case, result):
    """In dB over the best simple filter, which is picked with the clean image in hand."""
    rivals = list(simple_filters(case))
    if np.any(case.rician_sigma):
        rivals += [without_rician_bias(rival, case.rician_sigma) for rival in rivals]
    errors = [np.mean(np.square(image - case.clean)) for image in (result, *rivals)]
    return 10 * np.log10(min(errors[1:]) / errors[0])
