"""The level and spectrum of the noise over one frame, measured on the grid of cells.

They are measured within a fixed reach while a frame is denoised. So a recipe holds no map, and a
tile finds what the whole image would.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from .._frame import Frame
from .._kernels.matmul import serial_product
from .._kernels.threads import parallel_map
from .description import Noise
from .learned import features, network, variances
from .learned.features import CENTRES, SIZES, STEP, WINDOW
from .planes import plane_axes, with_plane_axes
from .spectrum import band_variances, importance, in_bands

_SIDE = 96  # Cells. One thread takes a square of this side at a time, or as many in small planes.
_MARGIN = network.REACH + -(-features.REACH // STEP)  # Cells that are read around such a square.
_LEAST = 1e-5  # `Cells.least`, as a fraction of the noise's variance.


def _hats(frequencies: np.ndarray, along: np.ndarray) -> np.ndarray:
    """(3, frequencies): hat functions of f² that add up to 1, with f as a fraction of Nyquist's.

    They peak at 0, at the median frequency of the (16,) energies ``along`` an axis, and at twice
    it.
    """
    middle = np.interp(0.5, np.r_[0, np.cumsum(along)] / along.sum(), np.linspace(0, 1, WINDOW + 1))
    return np.array([np.interp((frequencies / middle) ** 2, (0, 1, 4), node) for node in np.eye(3)])


def _to_nodes(table: np.ndarray) -> np.ndarray:
    """(49, 9): the least-squares fit of 3 × 3 products of `_hats` to values in the bands.

    ``table`` is the (16, 16) spectrum, which places the hats and gives the bands' `importance`.
    """
    design = np.kron(*(_hats(CENTRES / WINDOW, table.sum(axis=1 - axis)) for axis in (0, 1)))
    weighted = design * importance(in_bands(table))
    return np.linalg.solve(weighted @ design.T + 1e-3 * np.eye(9), weighted).T.astype(np.float32)


@dataclass(frozen=True)
class LevelMap:
    """Factors on the variance of one colour component, which are interpolated between cells."""

    shape: tuple[int, ...]
    axes: list[int]
    """The two spatial axes that span the planes."""
    spectrum: np.ndarray
    """(16, 16): the variances of a cell's coefficients over the whole image, with a mean of 1."""
    levels: np.ndarray
    """(planes, rows, columns): each cell's variance over what the law gives."""
    band_factors: np.ndarray | None
    """(9, planes, rows, columns): further factors at the peaks of the `_hats`, coarsest first."""

    @classmethod
    def measure(
        cls,
        values: np.ndarray,
        intensity: np.ndarray | None,
        frame: Frame,
        noise: Noise,
        by_law: Callable[[np.ndarray, Any], np.ndarray],
        typical: float,
        workers: int,
    ) -> LevelMap | None:
        """Runs `variances.follow` on a component. None if the noise is even or the frame thin.

        ``values`` has the frame's shape. ``intensity`` is what the law reads, or None for
        ``values``. ``by_law`` is `Component.by_law`, and ``typical`` the mean variance in the same
        units.
        """
        if not (noise.unevenness or noise.uneven_spectrum):
            return None
        axes = plane_axes(frame.shape, frame.spacing, np.shape(noise.spectrum))
        count, *plane = with_plane_axes(values, axes).shape
        if min(plane) < WINDOW:
            return None
        sizes = [WINDOW if axis in axes else 1 for axis in range(values.ndim)]
        table = band_variances(noise, sizes).reshape(WINDOW, WINDOW)
        table = table / table.mean()
        bands, grid = in_bands(table), (count, *(size // STEP - 1 for size in plane))
        energies = np.float32(SIZES * bands / (SIZES @ bands))
        levels = np.empty(grid, np.float32)
        band_factors = np.empty((*grid, 9), np.float32) if noise.uneven_spectrum else None

        def measure_box(box: tuple[slice, ...]) -> None:
            first = [max(part.start - _MARGIN, 0) for part in box[1:]]
            pairs = list(zip(first, box[1:], strict=True))
            pixels = box[0], *(slice(a * STEP, (b.stop + _MARGIN + 1) * STEP) for a, b in pairs)
            inner = slice(None), *(slice(b.start - a, b.stop - a) for a, b in pairs)
            planes, intensities, valid = (
                None if array is None else with_plane_axes(array, axes)[pixels]
                for array in (values, intensity, frame.valid)
            )
            assert planes is not None
            cells = features.measure(planes, intensities, valid, _LEAST * typical)
            cells = cells._replace(energy=cells.energy / np.float32(typical), least=_LEAST)
            expected = np.full_like(cells.mean, 1) * by_law(cells.mean, 1.0)
            ratios = variances.follow(
                cells, bands, expected / typical, noise.unevenness, noise.uneven_spectrum
            )[inner].clip(-20, 20)
            level = measured = np.einsum("...j,j", np.exp(ratios), energies)
            if band_factors is not None:
                departures = (ratios - np.log(level)[..., None]).reshape(-1, len(SIZES))
                band_factors[box] = np.exp(serial_product(departures, _to_nodes(table))).reshape(
                    *level.shape, 9
                )
            if noise.kind == "rician":  # Its law depends on the level, so iterate to a fixed point.
                for _ in range(3):
                    level = level * measured * expected[inner] / by_law(cells.mean[inner], level)
            levels[box] = level

        steps = max(_SIDE**2 // (2 * grid[1] * grid[2]), 1), _SIDE, _SIDE
        cuts = [
            [slice(at, at + step) for at in range(0, size, step)]
            for size, step in zip(grid, steps, strict=True)
        ]
        parallel_map(measure_box, list(product(*cuts)), workers)
        return cls(
            frame.shape,
            axes,
            table,
            levels,
            None if band_factors is None else np.moveaxis(band_factors, 3, 0),
        )

    @property
    def has_uneven_spectrum(self) -> bool:
        return self.band_factors is not None

    def _interpolated(self, grid: np.ndarray, places: Sequence[np.ndarray]) -> np.ndarray:
        """Linear interpolation from (n, planes, rows, columns) to (n, *lengths of ``places``).

        ``places`` has rising pixel coordinates for each spatial axis. The border cells are
        extended.
        """
        ndim = len(places)
        order = np.argsort([axis for axis in range(ndim) if axis not in self.axes] + self.axes)
        grid = grid.reshape(len(grid), *grid.shape[4 - ndim :]).transpose(0, *(order + 1))
        positions = []
        for axis, at in enumerate(places):
            position = (at - (WINDOW - 1) / 2) / STEP if axis in self.axes else at
            position = np.clip(position, 0, grid.shape[axis + 1] - 1)
            first = int(position[0])
            grid = grid[(*[slice(None)] * (axis + 1), slice(first, int(np.ceil(position[-1])) + 1))]
            positions.append(position - first)
        for axis, position in reversed(list(enumerate(positions, 1))):
            index = position.astype(int)
            share = np.float32(position - index).reshape(-1, *[1] * (ndim - axis))
            rise = np.diff(grid, axis=axis, append=grid.take([-1], axis)).take(index, axis)
            grid = grid.take(index, axis)
            grid += np.multiply(rise, share, out=rise)
        return grid

    def _coordinates(self, slab: slice) -> list[np.ndarray]:
        return [np.arange(self.shape[0])[slab], *map(np.arange, self.shape[1:])]

    def level(self, slab: slice) -> np.ndarray:
        """The level at each pixel of a slice of the first spatial axis."""
        return self._interpolated(self.levels[None], self._coordinates(slab))[0]

    def coarse_level(self, slab: slice) -> np.ndarray | float:
        """The further factor at zero frequency at those pixels, or 1 if the spectrum is even."""
        return (
            1.0
            if self.band_factors is None
            else self._interpolated(self.band_factors[:1], self._coordinates(slab))[0]
        )

    def split(self, bands: np.ndarray) -> np.ndarray:
        """A block's variances times the `_hats`: (9, *block), or (1, *block) if even."""
        if self.band_factors is None:
            return bands[None]
        rows, columns = (
            _hats(np.arange(size) / size, self.spectrum.sum(axis=1 - i)).reshape(
                3, -1, *[1] * (bands.ndim - 1 - axis)
            )
            for i, axis in enumerate(self.axes)
            for size in [bands.shape[axis]]
        )
        return np.array([bands * row * column for row in rows for column in columns], np.float32)

    def factors(self, places: Sequence[np.ndarray]) -> np.ndarray:
        """(9, *lengths of ``places``): the factor on each part of `split` at those coordinates."""
        assert self.band_factors is not None
        return self._interpolated(self.band_factors, places)
