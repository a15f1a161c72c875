"""The level and tilt of the noise over one frame, measured on a grid of patches.

They are measured within a fixed reach while a frame is denoised. So a recipe holds no map, and a
tile finds what the whole image would.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._frame import Frame
from .._kernels.threads import parallel_map
from . import patches
from .bands import bands_for, middle_frequency
from .description import Noise
from .level import Levels, Readings, believed, trust
from .planes import plane_axes, with_plane_axes
from .spectrum import band_variances

_START = 3  # Where the grid starts: off the blocks of a JPEG, and off doubled pixels.
_PATCHES = 2048  # For one thread at a time.
# Tilts compare the fine half of the spectrum with the coarse half. These powers of that ratio
# apply at a frequency of zero, at the one that parts the halves, and at twice that.
_NODES = (-0.2, 0.35, 1.3)
_POWERS = np.array(
    [(1, y, x, max(y, 0) * max(x, 0) / _NODES[2]) for y in _NODES for x in _NODES], np.float32
)


@dataclass(frozen=True)
class LevelMap:
    shape: tuple[int, ...]
    axes: list[int]
    """Those within the planes."""
    spectrum: np.ndarray
    """In the shape of a patch."""
    starts: tuple[int, ...]
    levels: np.ndarray
    tilts: np.ndarray | None
    """See `Levels.tilts`."""

    @classmethod
    def measure(
        cls,
        values: np.ndarray,
        intensity: np.ndarray | None,
        frame: Frame,
        noise: Noise,
        by_law: Callable[[np.ndarray, Any], np.ndarray],
        workers: int,
        is_cautious: bool,
    ) -> LevelMap | None:
        """None if the noise is even, or the frame too small to tell. See `Levels.caution`."""
        if not (noise.unevenness or noise.uneven_spectrum):
            return None
        axes = plane_axes(frame.shape, frame.spacing, np.shape(noise.spectrum))
        plane = with_plane_axes(values, axes).shape[1:]
        side = (
            max(*np.shape(noise.spectrum), patches.SIDE)
            if min(plane) >= patches.SIDE
            else patches.SIDE
        )
        patch = patches.shape_for(plane, side)
        if np.less(plane, patch).any():
            return None
        starts = tuple(
            min(_START, n - size) * (size > 1) for n, size in zip(plane, patch, strict=True)
        )
        sizes = dict(zip(axes[::-1], patch[::-1], strict=False))
        spectrum = band_variances(
            noise, [sizes.get(axis, 1) for axis in range(values.ndim)]
        ).reshape(patch)
        bands = bands_for(spectrum / spectrum.mean())

        def cut(array: np.ndarray) -> np.ndarray:
            return patches.windows(
                with_plane_axes(array, axes)[:, starts[0] :, starts[1] :], patch, max(patch)
            )

        grid = cut(values).shape[:3]

        def read(part: tuple[slice, slice]) -> tuple[np.ndarray, ...]:
            pixels = cut(values)[part]
            coefficients, mean = patches.transform(pixels)
            usable = np.asarray(coefficients.any(axis=1))
            if frame.valid is not None:
                usable &= cut(frame.valid)[part].all(axis=(3, 4)).ravel()
            if intensity is not None:
                mean = cut(intensity)[part].mean(axis=(3, 4)).ravel()
            return mean, *Readings.of(coefficients, usable, bands)

        rows = max(_PATCHES // grid[2], 1)
        planes = max(rows // grid[1], 1)
        parts = [
            (slice(z, z + planes), slice(y, y + rows))
            for z in range(0, grid[0], planes)
            for y in range(0, grid[1], rows)
        ]
        joined = map(np.concatenate, zip(*parallel_map(read, parts, workers), strict=True))
        mean, *readings = (array.reshape(*grid, *array.shape[1:]) for array in joined)
        level = np.ones(grid, np.float32)
        for _ in range(3 if noise.kind == "rician" else 1):  # Its law depends on the level.
            levels = Levels(Readings(*readings).over(by_law(mean, level) / level), bands)
            measured = levels.near()
            level = believed(measured, noise.unevenness)
        if noise.uneven_spectrum and min(patch) > 1:
            return cls(frame.shape, axes, spectrum, starts, measured, levels.tilts(measured))
        if is_cautious:
            level *= levels.caution(measured) ** trust(noise.unevenness)
        return cls(frame.shape, axes, spectrum, starts, level, None)

    @property
    def is_tilted(self) -> bool:
        return self.tilts is not None

    def _at(
        self,
        grid: np.ndarray,
        places: Sequence[np.ndarray],
        then: Callable[[np.ndarray], np.ndarray] = np.asarray,
    ) -> np.ndarray:
        """Values on the grid, interpolated at pixel coordinates along each axis.

        ``grid`` has one more axis in front, which ``then`` may change first.
        """
        ndim = len(places)
        layout = dict(
            zip(
                self.axes[::-1],
                zip(self.starts[::-1], self.spectrum.shape[::-1], strict=True),
                strict=False,
            )
        )
        order = np.argsort([axis for axis in range(ndim) if axis not in layout] + self.axes)
        grid = grid.reshape(len(grid), *grid.shape[4 - ndim :]).transpose(0, *(order + 1))
        positions = []
        for axis, at in enumerate(places):
            start, side = layout.get(axis, (0, 1))
            position = np.clip((at - start - (side - 1) / 2) / side, 0, grid.shape[axis + 1] - 1)
            first = int(position[0])
            grid = grid[(*[slice(None)] * (axis + 1), slice(first, int(np.ceil(position[-1])) + 1))]
            positions.append(position - first)
        grid = then(grid)
        for axis, position in reversed(list(enumerate(positions, 1))):
            index = position.astype(int)
            share = np.float32(position - index).reshape(-1, *[1] * (ndim - axis))
            rise = np.diff(grid, axis=axis, append=grid.take([-1], axis)).take(index, axis)
            grid = grid.take(index, axis)
            grid += np.multiply(rise, share, out=rise)
        return grid

    def _places(self, slab: slice) -> list[np.ndarray]:
        return [np.arange(self.shape[0])[slab], *map(np.arange, self.shape[1:])]

    def level(self, slab: slice) -> np.ndarray:
        """At each pixel of a run of the first axis."""
        return self._at(self.levels[None], self._places(slab))[0]

    def coarse_level(self, slab: slice) -> np.ndarray | float:
        """That of the coarse bands, over `level`."""
        if self.tilts is None:
            return 1.0
        return self._at(self.tilts, self._places(slab), lambda tilts: np.exp(tilts[:1]))[0]

    def split(self, bands: np.ndarray) -> np.ndarray:
        """A block's band variances as parts, one for each of `factors`."""
        if self.tilts is None:
            return bands[None]
        hats = []
        for i, axis in enumerate(self.axes):
            at = (
                np.arange(bands.shape[axis])
                / bands.shape[axis]
                / middle_frequency(self.spectrum, i)
            )
            shape = (-1, *[1] * (bands.ndim - 1 - axis))
            hats.append([np.interp(at**2, (0, 1, 4), node).reshape(shape) for node in np.eye(3)])
        return np.array([bands * row * column for row in hats[0] for column in hats[1]], np.float32)

    def factors(self, places: Sequence[np.ndarray]) -> np.ndarray:
        assert self.tilts is not None
        return self._at(
            self.tilts, places, lambda tilts: np.exp(np.einsum("ij,j...->i...", _POWERS, tilts))
        )
