"""The public `noise_map`."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ._defects.order import repaired
from ._noise.description import Noise
from ._noise.field import Field
from ._run.channel import noise_per_channel, with_data
from ._run.layout import Source
from ._run.progress import settings_for
from ._run.request import NoiseLike
from ._run.result import float_type


def noise_map(
    image: ArrayLike,
    noise: NoiseLike = "auto",
    *,
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    mask: ArrayLike | None = None,
) -> np.ndarray:
    """The σ of the noise at each pixel, in the image's shape and units.

    It is what `denoise` allows for, with the same arguments. Masked pixels, padding and alpha get
    0. For Rician noise and complex images it is the σ of the real and the imaginary part.

    Parameters
    ----------
    image
        As in `denoise`.
    noise
        ``"auto"``, a kind to estimate, a σ or a `Noise`, as in `denoise`.
    axes, spacing, mask
        As in `denoise`.

    Returns
    -------
    numpy.ndarray
        Floats, which `denoise` takes as its ``noise_map``.

    Examples
    --------
    >>> import numpy as np, napari_variational as nv
    >>> photons = np.random.default_rng(0).poisson(np.linspace(20, 400, 128), (128, 128))
    >>> sigmas = nv.noise_map(photons)
    >>> bool(sigmas[:, -1].mean() > 2 * sigmas[:, 0].mean())
    True
    """
    source, settings = Source.of(image, axes, spacing, mask), settings_for(None, None)
    layout = source.layout
    sigmas = np.zeros(layout.shape, np.empty(0, float_type(source.array.dtype)).real.dtype)
    asked = noise_per_channel(noise, source)
    for number, channel in enumerate(with_data(source, settings)):
        wish = asked[number]
        found = channel.estimate(wish).noise if isinstance(wish, str) else wish
        found = found if isinstance(found, Noise) else Noise("gaussian", found)
        for index in layout.indices(number) if found.sigma else ():
            frame = source.frame(index)
            frame = frame and repaired(frame, found)
            if frame and not frame.is_empty:
                valid = True if frame.valid is None else frame.valid
                local = Field(frame, found, settings.workers).sigmas()
                local = np.hypot(*local)[None] / 2**0.5 if layout.is_complex else local
                np.copyto(layout.samples_first(sigmas[index]), local, "same_kind", valid)
    return sigmas
