"""The public functions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike, DTypeLike

from . import _checks
from ._keywords import keywords_of
from ._messages import bad_argument
from ._models.interface import missing_weights
from ._noise.description import KINDS, Noise
from ._run.channel import METHODS, noise_per_channel, with_data
from ._run.layout import Source
from ._run.progress import Progress, settings_for
from ._run.recipe import Recipe
from ._run.request import ModelLike, NoiseLike, Request, as_model, open_source
from ._run.result import Collector, Result
from ._selection.choose import WeightCurve
from ._settings import Settings
from ._tiling import eager

if TYPE_CHECKING:
    import dask.array


def denoise(
    image: ArrayLike,
    model: ModelLike = "auto",
    *,
    noise: NoiseLike = "auto",
    select: str = "auto",
    strength: float = 1.0,
    solver: str = "auto",
    axes: str | None = None,
    across: str | None = None,
    spacing: Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    weight_map: ArrayLike | None = None,
    noise_map: ArrayLike | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    memory: int | str | None = None,
) -> Result:
    """Remove the noise from an image, keeping its units.

    Parameters
    ----------
    image
        Real or complex numbers of any type. It is never written to.
    model
        ``"auto"``, a model's name, a model such as ``TV(weight=20)``, or a `Recipe`. Weights that
        are not given are chosen. With a recipe nothing is estimated, and it supplies the
        arguments below that are left at their defaults.
    noise
        ``"auto"``, a kind to estimate (``"gaussian"``, ``"poisson-gaussian"``, ``"impulse"``,
        ``"speckle"``, ``"rician"``), a Gaussian σ, a `Noise`, or a list with one of these for each
        channel. A given weight acts on the data as it is, unless noise that depends on the
        intensity is asked for here.
    select
        The rule for missing weights: ``"sure"`` (the default), ``"snr"``, ``"discrepancy"``,
        ``"half-discrepancy"`` or ``"rule"``.
    strength
        Multiplies the smoothing that was chosen automatically, or that a recipe holds.
    solver
        ``"auto"`` for the tuned one, or the name of a paper's algorithm.
    axes
        A letter for each axis. Z, Y and X are smoothed together; T and C are separate images,
        and each C has its own noise; S holds RGB samples, which share their edges. By default
        ``X``, ``YX``, ``ZYX``, ``TZYX`` or ``TCZYX``, ending in S for an RGB shape.
    across
        ``"T"``, ``"C"`` or ``"TC"`` lets the images along those axes help each other, with the
        default model. The noise that is left is then no longer independent between them, which
        spoils fluctuation analysis. Off by default; ``""`` turns a recipe's off.
    spacing
        The distance between pixels along each Z, Y, X axis, in any one unit.
    mask
        True where the data is valid. Other pixels, and NaN or infinite ones, come back as they
        were and influence nothing.
    weight_map
        A factor of 0 or more on the weights at each pixel, in any shape that ``mask`` may have.
        Automatic weights are chosen without it, so 2 smooths twice as much as is automatic.
    noise_map
        The noise's σ at each pixel, in the image's units and in any shape that ``mask`` may have,
        as from dark frames or a noise scan. It is the whole σ, shot noise included, and replaces
        the law and the level. The spectrum is still estimated.
    tol
        The RMS distance to the exact minimiser, over the RMS of what that removes; 0.01.
    max_iter
        Reaching it gives ``converged=False`` and a `ConvergenceWarning`; 100 000.
    dtype
        The result's type: float32 (float64 for float64 input), ``"same"``, or any real type.
        Integers are rounded and clipped.
    workers
        The number of threads; all cores. It does not change the result.
    progress
        Called with the fraction done, possibly from another thread. It may raise to cancel.
    memory
        The working memory allowed, in bytes or as in ``"4GB"``; by default most of what is free.
        A frame that needs more is solved in overlapping tiles.

    Returns
    -------
    Result
        The denoised ``image``, the ``residual``, and the ``recipe`` that repeats the run.

    Raises
    ------
    ValueError, TypeError
        For a bad argument, with the remedy.
    MemoryError
        Before any solving, if the result would not fit.

    See Also
    --------
    assess : Says what looks wrong with a result.
    denoise_lazy : For arrays that are larger than memory.
    denoise_files : For files and folders.

    Examples
    --------
    >>> import numpy as np, napari_variational as nv
    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64))
    >>> bool(nv.denoise(noisy).image.std() < 2)
    True

    A given weight gives exactly that energy's minimiser:

    >>> nv.denoise(noisy, nv.TV(weight=20)).converged
    True
    """
    request = Request(model, noise, select, strength, solver, tol, max_iter, dtype, across)
    settings = settings_for(workers, progress)
    source = open_source(image, model, axes, spacing, mask, weight_map, noise_map)
    return run_now(source, request, settings, memory)


def run_now(
    source: Source, request: Request, settings: Settings, memory: int | str | None
) -> Result:
    """Find the recipe, and follow it on the whole image."""
    share = request.share_of_time(source)
    recipe = request.recipe(source, settings.part(0, share))
    collector = Collector(source, recipe)
    eager.run(collector, eager.working_budget(source, recipe, memory), settings.part(share, 1))
    maps = {name: getattr(source, name) for name in ("mask", "weight_map", "noise_map")}
    result = collector.result(request.departures(**maps))
    settings.progress(1.0)
    return result


def sorted_out(
    image: ArrayLike,
    model: ModelLike,
    *,
    axes: str | None,
    spacing: Sequence[float] | None,
    mask: ArrayLike | None,
    weight_map: ArrayLike | None,
    noise_map: ArrayLike | None,
    workers: int | None,
    progress: Progress | None,
    **choices: Any,
) -> tuple[Source, Request, Settings]:
    """The keywords of `denoise`, but for ``memory``, as what to denoise, how, and by what means."""
    settings = settings_for(workers, progress)
    source = open_source(image, model, axes, spacing, mask, weight_map, noise_map)
    return source, Request(model, **choices), settings


@keywords_of(denoise)
def choose_recipe(image: ArrayLike, model: ModelLike = "auto", **keywords: Any) -> Recipe:
    """Find the recipe that `denoise` would follow, from samples and without solving the image.

    Parameters
    ----------
    image, model
        As in `denoise`.
    noise, select, strength, solver, axes, across, spacing, mask, weight_map, noise_map
        As in `denoise`.
    tol, max_iter, dtype
        As in `denoise`. The recipe keeps them.
    workers, progress, memory
        As in `denoise`. It reads small crops, so ``memory`` has no effect.

    Returns
    -------
    Recipe
        With each channel's noise and weights. Pass it as the model of any run.

    Examples
    --------
    >>> import numpy as np, napari_variational as nv
    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64))
    >>> recipe = nv.choose_recipe(noisy, "tv")
    >>> np.array_equal(nv.denoise(noisy, recipe).image, nv.denoise(noisy, "tv").image)
    True
    """
    del keywords["memory"]  # Crops take little.
    source, request, settings = sorted_out(image, model, **keywords)
    return request.recipe(source, settings)


@keywords_of(denoise)
def denoise_lazy(array: ArrayLike, model: ModelLike = "auto", **keywords: Any) -> dask.array.Array:
    """Denoise a dask, zarr or memory-mapped array of any size, as a dask array.

    Noise and weights are estimated now, once, from samples. Tiles are solved when the result is
    computed, on the active ``dask.distributed`` client if there is one.

    Parameters
    ----------
    array
        Anything with a shape and a dtype that can be sliced. It is read in parts.
    model
        As in `denoise`. To keep the recipe, pass one from `choose_recipe`.
    noise, select, strength, solver, axes, across, spacing, mask, weight_map, noise_map
        As in `denoise`.
    tol, max_iter, dtype, workers
        As in `denoise`.
    progress
        Called with the fraction of the estimation that is done.
    memory
        The working memory for one tile, by default 1 GiB or less. A frame that needs more is cut
        up, which raises ``ValueError`` for a model that cannot be tiled.

    Returns
    -------
    dask.array.Array
        The denoised image, not yet computed.

    Examples
    --------
    >>> import numpy as np, napari_variational as nv
    >>> movie = np.random.default_rng(0).normal(100, 10, (20, 64, 64))
    >>> lazy = nv.denoise_lazy(movie, "tv", axes="TYX")
    >>> bool(lazy[3].compute().std() < 3)
    True
    """
    from ._tiling import lazy  # Importing dask.array takes longer than most denoising.

    memory = keywords.pop("memory")
    source, request, settings = sorted_out(array, model, **keywords)
    recipe = request.recipe(source, settings)
    return lazy.denoised(source, recipe, memory, settings.part(1, 1))


def estimate_noise(
    image: ArrayLike,
    kind: str = "auto",
    *,
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    method: str = "auto",
) -> Noise | list[Noise]:
    """Measure an image's noise.

    Parameters
    ----------
    image
        As in `denoise`.
    kind
        ``"auto"`` to find out, or one of the kinds that `denoise` takes.
    axes, spacing, mask
        As in `denoise`.
    method
        ``"auto"`` is what `denoise` uses. Two classic estimates assume white Gaussian noise:
        ``"differences"``, from the median difference between neighbours, and ``"wavelet"``.

    Returns
    -------
    Noise or list of Noise
        A list if the image has several channels.

    Examples
    --------
    >>> import numpy as np, napari_variational as nv
    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64))
    >>> noise = nv.estimate_noise(noisy)
    >>> noise.kind, 9 < noise.sigma < 11
    ('gaussian', True)
    """
    _checks.choice("kind", kind, ("auto", *KINDS))
    if _checks.choice("method", method, METHODS) != "auto" and kind not in ("auto", "gaussian"):
        raise bad_argument(
            "method", f"{method!r} measures Gaussian noise only.", f'Use "auto" for {kind}.'
        )
    source = Source.of(image, axes, spacing, mask)
    noises = [c.estimate(kind, method).noise for c in with_data(source, settings_for(1, None))]
    return noises if len(noises) > 1 else noises[0]


def weight_curve(
    image: ArrayLike,
    model: ModelLike = "tv",
    *,
    select: str = "auto",
    noise: NoiseLike = "auto",
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> WeightCurve | list[WeightCurve]:
    """Trace the curve on which a rule chooses a weight. `denoise` makes the same choice.

    Parameters
    ----------
    image
        As in `denoise`.
    model
        A model's name, or a model with at least one weight left as None.
    select
        As in `denoise`. ``"rule"`` searches nothing, so its choice is shown on SURE's curve.
    noise, axes, spacing, mask, workers, progress
        As in `denoise`.

    Returns
    -------
    WeightCurve or list of WeightCurve
        A list if the image has several channels.

    Examples
    --------
    >>> import numpy as np, napari_variational as nv
    >>> noisy = np.random.default_rng(0).normal(np.pad(np.full((32, 32), 100.0), 16), 10)
    >>> curve = nv.weight_curve(noisy, "tv")
    >>> curve.model == nv.choose_recipe(noisy, "tv").models[0]
    True
    """
    searched = as_model(model)
    Request(model=searched, select=select).check()
    if not missing_weights(searched):
        raise ValueError(f"model is {searched!r}, with every weight given. Leave one as None.")
    source = Source.of(image, axes, spacing, mask)
    curves = []
    drawn = with_data(source, settings_for(workers, progress))
    for channel, asked in zip(drawn, noise_per_channel(noise, source), strict=True):
        fitted = channel.fit(searched)
        found = channel.noise_for(fitted, asked)
        assert found is not None
        curves.append(channel.selection(fitted, select, found).curve())
    return curves if len(curves) > 1 else curves[0]
