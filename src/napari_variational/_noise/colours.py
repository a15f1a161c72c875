"""Mixes colour samples into components that can be denoised one by one."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from .._frame import Frame
from .._wavelets.cosines import cosines
from .description import Noise, law_of
from .spectrum import WEAKEST

_STEP = 4  # Pixels. In means over boxes of this side, detail outweighs the noise.
_UNRELATED = 0.3  # Samples whose detail correlates less than this show different things.


def principal_axes(frames: list[Frame]) -> np.ndarray:
    """Orthonormal rows, (colours, colours): the principal components of the coarse gradients.

    The strongest comes first. For a photograph they are luma and two chromas. Dyes that were merged
    into one picture stay apart, and a constant colour is a component of its own.
    """
    count = len(frames[0].data)
    if count == 2:  # The parts of a complex number, which have the same noise in every direction.
        return np.eye(2)
    products = np.zeros((count, count))
    for frame in frames:
        data = frame.filled().data
        smooth = ndimage.uniform_filter(data - data.flat[0], [1, *[_STEP] * (data.ndim - 1)])
        coarse = smooth[:, *[slice(None, None, _STEP)] * (data.ndim - 1)].astype(float)
        for axis in range(1, data.ndim):
            steps = np.diff(coarse, axis=axis).reshape(count, -1)
            products += steps @ steps.T
    sizes = np.sqrt(np.diag(products))
    products[np.abs(products) < _UNRELATED * np.outer(sizes, sizes)] = 0
    axes = np.linalg.eigh(products)[1].T[::-1]
    # Each sign is fixed by a direction that no simple mixture is orthogonal to.
    return axes * np.sign(axes @ np.pi ** -np.arange(count))[:, None]


def components(noise: Noise, count: int) -> tuple[np.ndarray, tuple[Noise, ...], np.ndarray]:
    """Orthonormal rows, (count, count), the noise along each, and a factor on each variance.

    Without stored axes, all samples correlate alike, by ρ. The DCT then decorrelates them, with the
    factor ``1 + (count − 1) ρ`` for their mean and ``1 − ρ`` for the rest.
    """
    if len(noise.colours) == count:
        return np.array(noise.colour_axes), noise.colours, np.ones(count)
    if count == 1 and not noise.colours:
        return np.ones((1, 1)), (noise,), np.ones(1)
    shared = noise.sample_correlation
    factors = np.r_[1 + (count - 1) * shared, [max(1 - shared, 0.01)] * (count - 1)]
    return cosines(count), (replace(noise, colour_axes=(), colours=()),) * count, factors


def mixed(matrix: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """``matrix @ samples`` over the first axis. A 1 × 1 matrix is taken to be the identity."""
    if matrix.size == 1:
        return samples
    return np.einsum("ij,j...->i...", matrix.astype(samples.dtype), samples, order="C")


def summary(axes: np.ndarray, colours: list[Noise]) -> Noise:
    """One `Noise` with the RMS σ of the components, and the first noisy one's law and spectrum."""
    covariance = axes.T @ np.diag([colour.sigma**2 for colour in colours]) @ axes
    total, count = np.trace(covariance), len(colours)
    if total == 0:
        return Noise("gaussian", 0)
    shared = (covariance.sum() - total) / (count - 1) / total
    first = next(colour for colour in colours if colour.sigma)
    sigma = (total / count) ** 0.5
    law = law_of(first).converted(0, 1, (sigma / first.sigma) ** 2)
    return replace(
        first,
        sigma=sigma,
        gain=law.gain,
        offset=law.offset,
        law=law.points,
        sample_correlation=round(min(shared, 1), 3) if shared > WEAKEST else 0.0,
        colour_axes=tuple(axes.tolist()),
        colours=tuple(colours),
    )
