"""Checks an image, and says which of its axes are smoothed together."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from .. import _checks
from .._frame import Frame, dimensions
from .._messages import Setting, bad_argument
from .input_warnings import about_axes, warn

Array = Any
"""Anything with a shape, a dtype and numpy's slicing: numpy, memory-mapped, dask or zarr."""
Index = tuple[int | slice, ...]

LARGEST = np.float64(1e145)  # No float holds the variance of more, so that marks missing data.
SPATIAL = "ZYX"
PER_PIXEL = ("array", "mask", "weight_map", "noise_map")
"""The arrays of a `Source`, which all have one shape."""
_DEFAULT_AXES = {1: "X", 2: "YX", 3: "ZYX", 4: "TZYX", 5: "TCZYX"}


def as_array(image: object, name: str = "image") -> Array:
    """``image`` as an array of numbers, without reading a lazy one."""
    is_lazy = all(hasattr(image, a) for a in ("shape", "chunks", "__getitem__"))
    if (
        is_lazy
        and isinstance(getattr(image, "dtype", None), np.dtype)
        and not hasattr(image, "dims")
    ):
        array: Array = image
    else:
        try:
            array = np.asarray(image)
        except (TypeError, ValueError) as error:
            raise bad_argument(
                name, f"is not an array of numbers: {error}", error=TypeError
            ) from None
    if array.dtype.kind == "c" and name != "image":
        raise bad_argument(
            name, f"is complex ({array.dtype}).", "Give real numbers.", error=TypeError
        )
    if array.dtype.kind not in "biufc":
        what = type(image).__name__ if array.ndim == 0 else f"an array of {array.dtype}"
        raise bad_argument(
            name,
            f"must be an array of real numbers, but is {what}.",
            "Read files first.",
            error=TypeError,
        )
    if array.ndim == 0:
        raise bad_argument(name, "is a single number.", "Pass an array with at least one axis.")
    if not all(size > 0 for size in array.shape):
        raise bad_argument(
            name, f"is empty: its shape is {array.shape}.", "Pass at least one pixel."
        )
    return array


def default_axes(shape: Sequence[int], is_complex: bool = False) -> str:
    """The roles that an array's axes have unless they are named. RGB is guessed as napari does."""
    is_rgb = len(shape) > 2 and shape[-1] in (3, 4) and min(shape[-3:-1]) > 30 and not is_complex
    if len(shape) - is_rgb not in _DEFAULT_AXES:
        remedy = ("To name them, ", Setting("axes"), ".")
        raise bad_argument("image", f"has {len(shape)} axes, too many to guess.", remedy)
    return _DEFAULT_AXES[len(shape) - is_rgb] + "S" * is_rgb


def checked_axes(axes: object, ndim: int | None = None) -> str:
    if not isinstance(axes, str):
        raise bad_argument(
            "axes", f'must be a string such as "ZYX", but is {axes!r}.', error=TypeError
        )
    letters = axes.upper()
    if ndim is not None and len(letters) != ndim:
        raise bad_argument(
            "axes", f"is {axes!r}, but the image has {ndim} axes.", "Give a letter for each."
        )
    if set(letters) - set("TCZYXS") or any(letters.count(letter) > 1 for letter in "CZYXS"):
        raise bad_argument(
            "axes", f"is {axes!r}.", "Use T, C, Z, Y, X and S; only T may be repeated."
        )
    if not set(letters) & set(SPATIAL):
        raise bad_argument(
            "axes", f"is {axes!r}, with nothing to smooth along.", "Include Z, Y or X."
        )
    return letters


def checked_spacing(spacing: object, axes: str) -> tuple[float, ...]:
    """``spacing`` relative to its smallest number."""
    names = [letter for letter in axes if letter in SPATIAL]
    steps = (
        (1.0,) * len(names)
        if spacing is None
        else _checks.numbers("spacing", spacing, 0, above=True)
    )
    if len(steps) != len(names):
        raise bad_argument(
            "spacing",
            f"has {len(steps)} numbers, but axes {axes!r} need {len(names)}.",
            f"Give one for each of {', '.join(names)}.",
        )
    # Rounded, so that the unit of length cannot show in the last digit.
    return tuple(float(f"{step / min(steps):.10g}") for step in steps)


@dataclass(frozen=True)
class Layout:
    """The roles of an array's axes."""

    shape: tuple[int, ...]
    axes: str
    spacing: tuple[float, ...]
    is_complex: bool = False
    """The real and the imaginary part are then two samples, as colours are."""

    @classmethod
    def of(
        cls, shape: Sequence[int], axes: str | None, spacing: object, is_complex: bool = False
    ) -> Layout:
        letters = (
            default_axes(shape, is_complex) if axes is None else checked_axes(axes, len(shape))
        )
        if is_complex and "S" in letters:
            raise bad_argument(
                "axes", f"is {letters!r}, but a complex image has no colours.", "Use C for S."
            )
        if "S" in letters and shape[letters.index("S")] > 4:
            raise bad_argument(
                "axes",
                f"is {letters!r}, but the S axis has {shape[letters.index('S')]} entries.",
                "S is for RGB or RGBA samples; call other channels C.",
            )
        return cls(tuple(shape), letters, checked_spacing(spacing, letters), is_complex)

    @property
    def spatial(self) -> list[int]:
        return [axis for axis, letter in enumerate(self.axes) if letter in SPATIAL]

    @property
    def frame_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.spatial)

    @property
    def ndim(self) -> int:
        """That of its frames."""
        return dimensions(self.frame_shape)

    def size(self, letter: str) -> int:
        return self.shape[self.axes.index(letter)] if letter in self.axes else 1

    @property
    def samples(self) -> int:
        """The colour samples that are smoothed. The last of two or four is alpha."""
        return 3 if self.size("S") >= 3 else 1 + self.is_complex

    def indices(self, channel: int) -> Iterator[Index]:
        """The index of each frame of a channel."""
        fixed: dict[str, int | slice] = {"C": channel, "S": slice(self.samples)}
        options = (
            range(size) if letter == "T" else [fixed.get(letter, slice(None))]
            for size, letter in zip(self.shape, self.axes, strict=True)
        )
        return product(*options)

    def within(self, index: Index, box: Sequence[slice]) -> Index:
        """A frame's index, narrowed to a box along the spatial axes."""
        parts = iter(box)
        return tuple(
            next(parts) if a in SPATIAL else i for a, i in zip(self.axes, index, strict=True)
        )

    def samples_first(self, part: np.ndarray) -> np.ndarray:
        """A view of ``array[index]`` in a frame's order of axes."""
        if part.dtype.kind == "c":
            return np.moveaxis(part[..., None].view(part.real.dtype), -1, 0)
        kept = [letter for letter in self.axes if letter in SPATIAL + "S"]
        return np.moveaxis(part, kept.index("S"), 0) if "S" in kept else part[None]


@dataclass(frozen=True)
class Source:
    """An image with its layout, mask, weight map and noise map."""

    array: Array
    layout: Layout
    mask: Array | None
    """Of the array's shape."""
    weight_map: Array | None = None
    """Of the array's shape."""
    largest_weight: float = 1.0
    """No factor in the weight map is larger."""
    are_axes_guessed: bool = False
    """Whether the guess is still to be looked into."""
    noise_map: Array | None = None
    """Of the array's shape."""

    @classmethod
    def of(
        cls,
        image: object,
        axes: str | None,
        spacing: object,
        mask: object,
        weight_map: object = None,
        noise_map: object = None,
    ) -> Source:
        array = as_array(image)
        layout = Layout.of(array.shape, axes, spacing, array.dtype.kind == "c")
        valid = None if mask is None else _checked_mask(mask, layout)
        if isinstance(getattr(image, "_meta", image), np.ma.MaskedArray):  # Dask's, or numpy's.
            getmask: Any = np.ma.getmaskarray
            present = ~(
                array.map_blocks(getmask, dtype=bool) if hasattr(array, "dask") else getmask(image)
            )
            valid = present if valid is None else valid & present
        has_alpha = layout.size("S") == 4
        source = cls(array, layout, valid, are_axes_guessed=axes is None and not has_alpha)
        if axes is None and has_alpha:  # No weight or model would touch it, so this cannot wait.
            for doubt in about_axes(source):
                warn(doubt)
        if noise_map is not None:
            sigmas = as_array(noise_map, "noise_map")
            source = replace(source, noise_map=spread_over(sigmas, layout, "noise_map"))
            _largest(sigmas, "noise_map", "σ", "values")
        if weight_map is None:
            return source
        factors = as_array(weight_map, "weight_map")
        spread = spread_over(factors, layout, "weight_map")
        return replace(source, weight_map=spread, largest_weight=_largest(factors, "weight_map"))

    def with_arrays(self, change: Callable[[Array], Array]) -> Source:
        """With that change to each of its arrays, which may cut them."""
        arrays = {n: change(a) for n in PER_PIXEL if (a := getattr(self, n)) is not None}
        return replace(self, layout=replace(self.layout, shape=arrays["array"].shape), **arrays)

    def frame(self, index: Index) -> Frame | None:
        """Read one frame, or a box of it. None if it has no valid pixel."""
        data = self.layout.samples_first(np.asarray(self.array[index]))
        if data.dtype.kind == "b":
            data = data.view(np.uint8)
        valid = None
        if data.dtype.kind == "f" and not -LARGEST < data.min() <= data.max() < LARGEST:
            valid = (np.abs(data) < LARGEST).all(axis=0)
        if self.mask is not None:
            given = self.layout.samples_first(np.asarray(self.mask[index])).all(axis=0)
            valid = given if valid is None else valid & given
        if valid is not None and not valid.any():
            return None
        valid = None if valid is None or valid.all() else valid
        sigmas = None
        if self.noise_map is not None:
            sigmas = self.layout.samples_first(np.asarray(self.noise_map[index]))
            sigmas = np.broadcast_to(sigmas, data.shape)
        return Frame(data, self.layout.spacing, valid, self._weights(index), sigmas)

    def _weights(self, index: Index) -> np.ndarray | None:
        """Colour samples share their norms, so they share the mean of their factors."""
        if self.weight_map is None:
            return None
        factors = self.layout.samples_first(np.asarray(self.weight_map[index]))
        factors = factors.astype(np.result_type(factors.dtype, np.float32), copy=False)
        return factors[0] if len(factors) == 1 else factors.mean(axis=0)


def nothing_valid() -> Exception:
    return bad_argument(
        "image",
        f"has no valid pixel: all are NaN, infinite, beyond {LARGEST:.0e} or outside the mask.",
        "The mask must be True where the data is valid. Divide huge values by a constant.",
    )


def _checked_mask(mask: object, layout: Layout) -> Array:
    valid = as_array(mask, "mask")
    if valid.dtype != bool:
        raise bad_argument(
            "mask", f"has type {valid.dtype}.", "Give booleans, such as mask > 0.", error=TypeError
        )
    return spread_over(valid, layout, "mask")


def sliceable(array: Array) -> Array:
    """A numpy or dask array. A zarr array can neither gain axes nor be reduced."""
    if isinstance(array, np.ndarray) or hasattr(array, "dask"):
        return array
    import dask.array as da  # Importing it takes longer than most denoising.

    return da.from_array(array, chunks=array.chunks or "auto", name=False)


def _largest(values: Array, name: str, one: str = "factor", many: str = "factors") -> float:
    """The largest value of a map, all of whose values must be finite and 0 or more."""
    factors = sliceable(values)
    ends = np.asarray(np.stack([factors.min(), factors.max()]), float)  # One pass, if it is lazy.
    if not np.isfinite(ends).all():
        raise bad_argument(
            name,
            "holds NaN or infinity.",
            f"Give a finite {one} at every pixel, and leave pixels out with mask.",
        )
    if ends[0] < 0:
        raise bad_argument(name, f"goes down to {ends[0]:g}.", f"Give {many} of 0 or more.")
    return float(ends[1])


def spread_over(values: Array, layout: Layout, name: str) -> Array:
    """A mask or a map in the image's shape, without a copy."""
    if values.shape == layout.shape:
        return values
    # Axes that are not spatial may be left out: all of them, or the colours and leading ones.
    colourless = [axis for axis, letter in enumerate(layout.axes) if letter != "S"]
    for kept in (
        layout.spatial,
        colourless[-values.ndim :],
        range(len(layout.shape))[-values.ndim :],
    ):
        sizes = [layout.shape[axis] for axis in kept]
        if len(sizes) == values.ndim and all(
            m in (1, n) for m, n in zip(values.shape, sizes, strict=True)
        ):
            spread = tuple(
                slice(None) if axis in kept else None for axis in range(len(layout.shape))
            )
            return np.broadcast_to(sliceable(values)[spread], layout.shape)
    raise bad_argument(
        name,
        f"has shape {values.shape}, which does not fit the image's {layout.shape}.",
        f"Give that shape, or the spatial shape {layout.frame_shape}.",
    )
