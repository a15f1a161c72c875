"""Deconvolves a denoised image by Richardson and Lucy's iteration, accelerated and stopped early.

With x the light above a baseline, p the same of the data, H the blur and B a back projector, a step
is ``x ← y (1 + B((p − H y) / H y))``, where y extrapolates the last two x (Biggs and Andrews 1997).
B starts as Hᵀ, and turns towards H's inverse (Guo et al. 2020). So what the optics pass well is
restored first and gently, and a widefield stack's haze still goes within some tens of steps.
The result is x under a narrow Gaussian, which H includes: a sieve (Snyder and Miller 1985).

`benchmarks/deconvolution.py` measures how near `steps_for` comes to the best count.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import count, islice
from math import ceil

import numpy as np

from .._kernels.boxes import in_slabs
from .._kernels.jit import lean_kernel
from .._settings import Settings
from .._solvers.convolution import Convolution, convolved, with_three_axes

_SIEVE = np.array([0.005, 0.1, 0.79, 0.1, 0.005], np.float32)  # A Gaussian of σ 0.5 pixels.
_PLAIN_STEPS = 10  # After so many, B has gone half of the way to the inverse.
_LEAST_GAIN = 0.02  # B inverts no frequency of which the optics pass less than this.
_SOFT = 0.02  # In σ. The width of the bend by which light is kept above the baseline.
_DARKEST = 0.005  # The share of the pixels that may lie under the baseline.
_UNDER_HAZE = 1.5  # The blur has raised the dark parts by this many times what a second blur does.
_FEWEST_STEPS, _MOST_STEPS = 3, 60
# See `steps_for`. They are from a search on 120 random blurs of sparse and of smooth specimens.
_WORTH, _BY_MISFIT, _BY_SHARPNESS, _BY_CONTRAST = 0.0037, 0.45, 0.25, 0.2


@lean_kernel
def _project(coefficients: np.ndarray, gains: np.ndarray) -> None:
    for i in range(gains.size):
        coefficients[i] *= gains[i]


@lean_kernel
def _relative_misfit(data: np.ndarray, blurred: np.ndarray) -> None:
    """``blurred ← (data − blurred) / blurred``, for flat arrays of which ``data`` is positive."""
    for i in range(data.size):
        expected = max(blurred[i], np.float32(1e-3) * data[i])
        blurred[i] = (data[i] - expected) / expected


@lean_kernel
def _back_project(coefficients: np.ndarray, gains: np.ndarray, knee: float) -> None:
    """``coefficients ×= Ḡ (1 + knee) / (|G| + knee)``, for flat arrays and H's gains G."""
    for i in range(gains.size):
        factor = (np.float32(1) + knee) / (abs(gains[i]) + knee)
        coefficients[i] *= np.conj(gains[i]) * factor


@lean_kernel
def _advance(x: np.ndarray, y: np.ndarray, change: np.ndarray, momentum: float) -> None:
    """Take the step and extrapolate, on flat arrays. ``change`` becomes a copy of the new y."""
    for i in range(x.size):
        new = max(y[i] * max(np.float32(1) + change[i], np.float32(0.05)), np.float32(1e-12))
        y[i] = change[i] = max(new + momentum * (new - x[i]), np.float32(0.5) * new)
        x[i] = new


class _Path:
    """The iterates for one colour sample. Its arrays are float32 in units of σ, with three axes."""

    def __init__(
        self, image: np.ndarray, psf: np.ndarray, baseline: float, sigma: float, workers: int
    ) -> None:
        image, psf = with_three_axes(image), with_three_axes(psf).astype(np.float32)
        self._workers, light = workers, ((image - baseline) / sigma).astype(np.float32)
        self.data = np.maximum(
            (light + np.hypot(light, np.float32(2 * _SOFT))) / 2, 1e-6, order="C"
        )
        self.blur = Convolution(psf, self.data.shape, workers)
        taps = (_SIEVE if side > 1 else np.ones(1, np.float32) for side in psf.shape)
        self._sieve = reduce(np.multiply.outer, taps)
        self.blur.gains *= self.blur.gains_of(self._sieve)

    def _on_slabs(
        self, kernel: Callable[..., None], arrays: Sequence[np.ndarray], *numbers: float
    ) -> None:
        given = [np.float32(number) for number in numbers]
        in_slabs(
            lambda slab: kernel(*(array[slab].ravel() for array in arrays), *given),
            arrays[0].shape,
            self._workers,
        )

    def _correction(self, y: np.ndarray, knee: float) -> np.ndarray:
        """``B((p − H y) / H y)``, which may take the place of ``y``."""
        blur = self.blur
        coefficients = blur.transformed(y)
        self._on_slabs(_project, (coefficients, blur.gains))
        blurred = blur.restored(coefficients)
        self._on_slabs(_relative_misfit, (self.data, blurred))
        coefficients = blur.transformed(blurred)
        self._on_slabs(_back_project, (coefficients, blur.gains), knee)
        return blur.restored(coefficients)

    def __iter__(self) -> Iterator[np.ndarray]:
        """x after 1, 2, … steps from a flat start. Each step overwrites it."""
        x, y, work = (np.full_like(self.data, self.data.mean(dtype=float)) for _ in range(3))
        for step in count(1):
            knee = max((_PLAIN_STEPS / step) ** 3, _LEAST_GAIN)
            work = self._correction(work, knee)
            self._on_slabs(_advance, (x, y, work), (step - 1) / (step + 2))
            yield x

    def change(self, x: np.ndarray) -> np.ndarray:
        """What an iterate adds to the image, after a step with B = Hᵀ, which keeps the light."""
        coefficients = self.blur.transformed(x * (1 + self._correction(x.copy(), 1e9)))
        coefficients *= self.blur.gains_of(self._sieve)
        return np.asarray(self.blur.restored(coefficients) - self.data)


def deconvolved(
    image: np.ndarray,
    psf: np.ndarray,
    baseline: float,
    sigma: float,
    steps: float,
    settings: Settings,
) -> np.ndarray:
    """A float (colours, *space) after so many steps, of which the last may be a fraction.

    What lies under the ``baseline`` passes unchanged, so that is lowered for a darker image.
    """
    baseline = min(baseline, _darkest(image) + sigma)
    result, whole = image.copy(), max(ceil(steps), 2)
    for c, sample in enumerate(result):
        path = _Path(sample, psf, baseline, sigma, settings.workers)
        iterates = iter(path)
        for step in range(whole - 1):
            settings.progress((c + step / whole) / len(result))
            x = next(iterates)
        before = x.copy()
        before += np.float32(max(steps - whole + 1, 0)) * (next(iterates) - before)
        sample += sigma * path.change(before).reshape(sample.shape).astype(sample.dtype)
    return result


def _darkest(image: np.ndarray) -> float:
    return float(np.quantile(image.ravel()[:: 1 + 2 * (image.size // 400_000)], _DARKEST))


def baseline_of(image: np.ndarray, psf: np.ndarray, workers: int) -> float:
    """The level under which a denoised (colours, *space) would have next to no pixel, if sharp.

    That is the camera's baseline plus any even background. Haze from out of focus lies on top.
    """
    darkest = _darkest(image)
    return darkest - _UNDER_HAZE * max(_darkest(convolved(image, psf, workers)) - darkest, 0)


def steps_for(
    images: Sequence[np.ndarray], psf: np.ndarray, baseline: float, sigma: float, settings: Settings
) -> float:
    """The count of steps after which denoised samples of a channel would get worse.

    A step is worth taking while ``mean((H Δx)²) > a mean((p − H x)²)^b (Σ psf²)^c var(p)^d``, in
    units of σ. The less it explains of what is left, the more it adds of what the blur has hidden.
    A wide PSF hides more of the specimen itself, and a bright one shows more of the PSF's error.
    """
    paths = [_Path(image, psf, baseline, sigma, settings.workers) for image in images]
    sharpness, before, margin = float(np.square(psf).sum()), [path.data for path in paths], np.inf
    contrast = float(np.mean([path.data.var(dtype=float) for path in paths])) + 1e-30
    for step, iterates in enumerate(islice(zip(*paths, strict=True), _MOST_STEPS), 1):
        settings.progress(step / _MOST_STEPS)
        fits = [path.blur(x) for path, x in zip(paths, iterates, strict=True)]
        explained, misfit = (
            np.mean(
                [np.mean(np.square(a - b), dtype=float) for a, b in zip(fits, others, strict=True)]
            )
            + 1e-30
            for others in (before, [path.data for path in paths])
        )
        worth = _WORTH * misfit**_BY_MISFIT * sharpness**_BY_SHARPNESS * contrast**_BY_CONTRAST
        last, margin, before = margin, float(np.log(explained / worth)), fits
        if margin < 0 and step > _FEWEST_STEPS:
            # Where the margin crosses 0, so that the count changes smoothly with the image.
            return step - 1.5 + (last / (last - margin) if last > 0 else 0)
    return _MOST_STEPS
