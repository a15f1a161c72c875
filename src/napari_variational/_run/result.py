"""Collects the solutions of frames and tiles into a result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from .. import _notices
from .._frame import Frame
from .._solvers.solution import Solution
from .layout import Index, Source, nothing_valid
from .methods import methods
from .recipe import Recipe


class ConvergenceWarning(RuntimeWarning):
    """A solver reached ``max_iter`` before ``tol``.

    Examples
    --------
    >>> import numpy as np, napari_variational as nv
    >>> import warnings
    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64))
    >>> with warnings.catch_warnings(action="ignore", category=nv.ConvergenceWarning):
    ...     nv.denoise(noisy, nv.TV(20), max_iter=2).converged
    False
    """


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `denoise` and `deconvolve` return.

    Attributes
    ----------
    image
        The denoised image, in the input's shape and units.
    residual
        The input minus ``image``, as floats. After `deconvolve`, minus ``image`` under the PSF.
    components
        For the models that have them, named parts that add up to ``image``.
    recipe
        Everything that was chosen.
    converged
        Whether every frame met ``tol`` before ``max_iter``.
    iterations
        The most that any frame took.
    error_bound
        What the duality gap guarantees for the worst frame, in the unit of ``tol``; None for a
        model without one. It is typically two to five times the true error.

    Examples
    --------
    >>> import numpy as np, napari_variational as nv
    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64))
    >>> result = nv.denoise(noisy)
    >>> np.allclose(result.image + result.residual, noisy)
    True
    """

    image: np.ndarray
    residual: np.ndarray
    components: dict[str, np.ndarray]
    recipe: Recipe
    converged: bool
    iterations: int
    error_bound: float | None
    _asked: Mapping[str, object] | None = field(default=None, init=False)

    def methods(self) -> str:
        """Describe the run in a paragraph, for the methods section of a paper.

        Returns
        -------
        str
            The version, the model with its references, the noise, the weights, and each setting
            that was not the default.

        Examples
        --------
        >>> import numpy as np, napari_variational as nv
        >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64))
        >>> print(nv.denoise(noisy, "tv", strength=1.5).methods())
        Noise was removed with napari-variational ..., using the model "tv" (Total variation;
        Rudin et al. 1992, doi:10.1016/0167-2789(92)90242-F). The noise found was Gaussian
        noise, σ ... The run used strength 1.5. Everything else was automatic or at its default.
        """
        return methods(self.recipe, self._asked)

    def __repr__(self) -> str:
        return f"<Result {self.image.shape} {self.image.dtype} by {self.recipe.models}>"


def float_type(dtype: np.dtype) -> np.dtype:
    if dtype.kind == "c":
        return np.dtype(np.complex128 if dtype.itemsize > 8 else np.complex64)
    return np.dtype(np.float64 if dtype.kind == "f" and dtype.itemsize >= 8 else np.float32)


def _wide_type(source: np.dtype, output: np.dtype) -> np.dtype:
    """The type of a residual or a component, which is as precise as the input and the output."""
    return np.result_type(float_type(source), float_type(output))


def output_type(dtype: np.dtype, recipe: Recipe) -> np.dtype:
    if recipe.dtype is None:
        return float_type(dtype)
    return dtype if recipe.dtype == "same" else np.dtype(recipe.dtype)


def converted(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """``values`` in ``dtype``, rounded and clipped where they do not fit."""
    if (
        values.dtype == dtype
        or dtype.kind == "c"
        or (dtype.kind == "f" and np.can_cast(values.dtype, dtype))
    ):
        return values.astype(dtype, copy=False)
    if dtype.kind == "b":
        return values >= 0.5
    if dtype.kind == "f":
        top = np.finfo(dtype).max
        return np.where(np.isinf(values), values, np.clip(values, -top, top)).astype(dtype)
    wide = values.astype(np.float32 if dtype.itemsize <= 2 and values.itemsize <= 4 else np.float64)
    limits = np.iinfo(dtype)
    # As a float, the largest 64-bit integer rounds up to one that no longer fits.
    top = np.nextafter(float(limits.max), 0) if dtype.itemsize == 8 else limits.max
    np.nan_to_num(wide, copy=False)
    return np.clip(np.rint(wide, out=wide), limits.min, top, out=wide).astype(dtype)


@dataclass
class Collector:
    """The output arrays, which frames and tiles are written into as they finish."""

    source: Source
    recipe: Recipe
    keep_components: bool = True
    image: np.ndarray | None = None
    components: dict[str, np.ndarray] = field(default_factory=dict)
    blurred: np.ndarray | None = None
    solved: list[Solution] = field(default_factory=list)

    def add(
        self, index: Index, frame: Frame, solution: Solution, core: tuple[slice, ...] = ()
    ) -> None:
        """Store the part ``core`` of a frame's solution at ``index``."""
        layout, array = self.source.layout, self.source.array
        dtype = output_type(array.dtype, self.recipe)
        image = converted(solution.image[:, *core], np.empty(0, dtype).real.dtype)
        valid = True if frame.valid is None else frame.valid[core]
        is_everything = (
            image.size == array.size
            and valid is True
            and "S" not in layout.axes
            and not layout.is_complex
        )
        if self.image is None and is_everything:
            self.image = image.reshape(array.shape)
        else:
            np.copyto(layout.samples_first(self.output()[index]), image, where=valid)
        for name, part in solution.components.items() if self.keep_components else ():
            if name not in self.components:  # Pixels that were left alone belong to the first part.
                start = np.zeros(array.shape, np.float32) if self.components else array
                self.components[name] = np.array(start, _wide_type(array.dtype, dtype))
            target = layout.samples_first(self.components[name][index])
            np.copyto(target, part[:, *core], where=valid, casting="same_kind")
        if solution.blurred is not None:
            if self.blurred is None:
                self.blurred = np.array(array, _wide_type(array.dtype, dtype))
            target = layout.samples_first(self.blurred[index])
            np.copyto(target, solution.blurred[:, *core], where=valid, casting="same_kind")
        self.solved.append(replace(solution, image=np.empty(0), components={}, blurred=None))

    def residual(self) -> np.ndarray:
        """The input less the image so far, or less its blur if it was deconvolved."""
        fitted = self.output() if self.blurred is None else self.blurred
        return residual_of(np.asarray(self.source.array), fitted)

    def output(self) -> np.ndarray:
        """The image so far. Whatever no frame has written is the input's."""
        if self.image is None:
            array = self.source.array
            self.image = converted(np.array(array), output_type(array.dtype, self.recipe))
        return self.image

    def warn_unless_converged(self) -> bool:
        converged = all(solution.converged for solution in self.solved)
        if not converged:
            _notices.warn(
                f"The solver stopped at max_iter={self.recipe.max_iter} before it met "
                f"tol={self.recipe.tol:g}. Raise either.",
                ConvergenceWarning,
                stacklevel=5,
            )
        return converged

    def result(self, asked: Mapping[str, object] | None = None) -> Result:
        """``asked`` is `Request.departures`, for the methods text."""
        if not self.solved:
            raise nothing_valid()
        bounds = [s.error_bound for s in self.solved if s.error_bound is not None]
        result = Result(
            self.output(),
            self.residual(),
            self.components,
            self.recipe,
            self.warn_unless_converged(),
            max(solution.iterations for solution in self.solved),
            max(bounds) if len(bounds) == len(self.solved) else None,
        )
        object.__setattr__(result, "_asked", asked)
        return result


def residual_of(array: np.ndarray, image: np.ndarray) -> np.ndarray:
    kind = _wide_type(array.dtype, image.dtype)
    exact = np.result_type(array.dtype, image.dtype, kind)
    with np.errstate(invalid="ignore"):  # An infinite pixel minus itself.
        return np.subtract(
            array, image, out=np.empty(array.shape, kind), dtype=exact, casting="unsafe"
        )
