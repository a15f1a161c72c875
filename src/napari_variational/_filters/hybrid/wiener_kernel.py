"""Wiener shrinkage of overlapping blocks in a separable transform.

The arrays are flat and in polyphase order: pixels one block stride apart are neighbours in
memory. One pixel of `BATCH` successive blocks is then a contiguous run, and every operation on a
block is a vector operation on the batch. Nothing here knows the number of dimensions.

The shrinkage is that of Ghael, Sayeed and Baraniuk (1997).
"""

import numpy as np

from ..._kernels.jit import lean_kernel, subroutine
from .dct_kernel import BATCH, FORWARD, INVERSE, LONGEST, MEANS, transform

_PLAIN = np.float32(6)  # Noise variances. A block whose pilot has less detail energy is plain.
_ZERO, _LANES = np.float32(0), np.uint64(BATCH)


@subroutine
def _gather(image: np.ndarray, taps: np.ndarray, first: int, blocks: np.ndarray) -> None:
    """Copy `BATCH` blocks from ``first`` on into ``blocks``, a flat (pixels, `BATCH`)."""
    for tap in range(taps.size):
        # Unsigned indices spare the test for a negative one, which would stop vectorisation.
        source, target = np.uint64(taps[tap] + first), np.uint64(tap * BATCH)
        for i in range(_LANES):
            blocks[target + i] = image[source + i]


Tables = tuple[np.ndarray, ...]
"""Indices along each of three axes."""


@lean_kernel
def pack(image: np.ndarray, sources: Tables, places: Tables, flat: np.ndarray) -> None:
    """``flat[Σ places] = image[sources]``, over the grid of the three axes' indices."""
    for z in range(sources[0].size):
        for y in range(sources[1].size):
            row, start = image[sources[0][z], sources[1][y]], places[0][z] + places[1][y]
            for x in range(sources[2].size):
                flat[np.uint64(start + places[2][x])] = row[np.uint64(sources[2][x])]


@lean_kernel
def pack_means(
    image: np.ndarray,
    sources: Tables,
    bins: Tables,
    shifts: np.ndarray,
    pixels: int,
    sums: np.ndarray,
    means: np.ndarray,
) -> None:
    """Each block's mean of ``image``, from the sums of the bins at ``shifts`` from its first.

    ``bins`` leads from a pixel to its bin, as in `pack`. ``sums`` and ``means`` start as zeros.
    """
    for z in range(sources[0].size):
        for y in range(sources[1].size):
            row, start = image[sources[0][z], sources[1][y]], bins[0][z] + bins[1][y]
            for x in range(sources[2].size):
                sums[np.uint64(start + bins[2][x])] += row[np.uint64(sources[2][x])]
    for shift in shifts:
        for i in range(np.uint64(means.size)):
            means[i] += sums[np.uint64(shift) + i] * np.float32(1 / pixels)


@lean_kernel
def add_result(
    sums: np.ndarray,
    weights: np.ndarray,
    places: Tables,
    corner: tuple[int, int, int],
    variance: np.ndarray,
    all_sums: np.ndarray,
    all_weights: np.ndarray,
    share: float,
    preference: float,
) -> None:
    """Add ``sums / weights`` from `shrink_blocks` to the whole image's sums, at ``corner``.

    Its weight is ``share × (weights × variance)^preference``. That product is the factor by which
    the blocks reduced the noise's variance.
    """
    for z in range(places[0].size):
        for y in range(places[1].size):
            i, j, start = corner[0] + z, corner[1] + y, places[0][z] + places[1][y]
            for x in range(places[2].size):
                at, k = np.uint64(start + places[2][x]), np.uint64(corner[2] + x)
                reduction = weights[at] * variance[i, j, k]
                weight = share * reduction
                if preference == 2:  # The usual powers are far quicker when spelled out.
                    weight *= reduction
                elif preference == 1.5:
                    weight *= np.sqrt(reduction)
                elif preference > 1:
                    weight *= reduction ** np.float32(preference - 1)
                all_sums[i, j, k] += weight * (sums[at] / weights[at])
                all_weights[i, j, k] += weight


@subroutine
def _expect_noise(spectra: np.ndarray, levels: np.ndarray, first: int, noises: np.ndarray) -> None:
    """``noises[band, block] = Σ spectra[part, band] × levels[part, first + block]``, over parts."""
    for k in range(spectra.shape[1]):
        at, share = np.uint64(k * BATCH), spectra[0, k]
        for i in range(_LANES):
            noises[at + i] = share * levels[0, np.uint64(first) + i]
        for part in range(1, len(spectra)):
            if spectra[part, k]:
                for i in range(_LANES):
                    noises[at + i] += spectra[part, k] * levels[part, np.uint64(first) + i]


@subroutine
def _calibrate(
    buffers: np.ndarray,
    matrices: np.ndarray,
    sizes: np.ndarray,
    chance: np.ndarray,
    line: np.ndarray,
) -> None:
    """``power ×= (max(M(data² / noise − 1), 0) + chance) / (M(power / noise) + chance)``.

    ``M`` is the mean over neighbouring bands, and ``chance`` a multiple of its standard error.
    """
    data, power, spare = buffers[0], buffers[1], buffers[2]
    noise, observed, predicted = buffers[3], buffers[4], buffers[5]
    for i in range(data.size):
        is_detail = i >= BATCH  # The blocks' means are left out.
        observed[i] = data[i] * data[i] / noise[i] - np.float32(1) if is_detail else _ZERO
        predicted[i] = power[i] / noise[i] if is_detail else _ZERO
    transform(matrices, MEANS, sizes, observed, spare, line)
    transform(matrices, MEANS, sizes, predicted, spare, line)
    for k in range(chance.size):
        at, error = np.uint64(k * BATCH), chance[k]
        for i in range(_LANES):
            power[at + i] *= (max(observed[at + i], _ZERO) + error) / (predicted[at + i] + error)


@subroutine
def _shrink(
    data: np.ndarray,
    powers: np.ndarray,
    noises: np.ndarray,
    stands_out: float,
    kept: np.ndarray,
    limits: np.ndarray,
) -> None:
    """Multiply ``data`` by ``g = P / (P + noise)``, but for the mean. ``kept = Σ g² noise``.

    ``P = power + max(data² − limit × noise, 0)``. The limit is ``stands_out``, and up to twice that
    in a plain block. The first three are flat (bands, `BATCH`), and ``limits`` is scratch.
    """
    for i in range(_LANES):
        kept[i], limits[i] = noises[i], _ZERO
    for start in range(BATCH, data.size if stands_out < np.inf else 0, BATCH):
        for i in range(_LANES):
            limits[i] += powers[np.uint64(start) + i]
    for i in range(_LANES):
        detail = limits[i] / (_PLAIN * noises[i])
        limits[i] = stands_out * (1 + 1 / (1 + detail * detail))
    for start in range(BATCH, data.size, BATCH):  # The first coefficient is the mean, and stays.
        at = np.uint64(start)
        for i in range(_LANES):
            value, power, noise = data[at + i], powers[at + i], noises[at + i]
            power += max(value * value - limits[i] * noise, _ZERO)
            gain = power / (power + noise)
            data[at + i] = gain * value
            kept[i] += gain * gain * noise


@subroutine
def _scatter(
    data: np.ndarray,
    block_weights: np.ndarray,
    window: np.ndarray,
    taps: np.ndarray,
    first: int,
    sums: np.ndarray,
    weights: np.ndarray,
) -> None:
    """The reverse of `_gather`: add blocks with the weight ``window × block_weights``."""
    for tap in range(taps.size):
        source, target, taper = np.uint64(tap * BATCH), np.uint64(taps[tap] + first), window[tap]
        for i in range(_LANES):
            sums[target + i] += taper * block_weights[i] * data[source + i]
        for i in range(_LANES):
            weights[target + i] += taper * block_weights[i]


def room_for(pixels: int) -> tuple[np.ndarray, np.ndarray]:
    """The ``buffers`` and ``lanes`` of `shrink_blocks`, each starting on a cache line."""
    size = 6 * pixels * BATCH
    memory = np.empty(size + (3 * LONGEST + 1) * BATCH, np.float32)
    memory = memory[-memory.ctypes.data % 64 // memory.itemsize :]
    return memory[:size].reshape(6, -1), memory[size:][: 3 * LONGEST * BATCH].reshape(3, -1)


@lean_kernel
def shrink_blocks(
    noisy: np.ndarray,
    pilot: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
    taps: np.ndarray,
    sizes: np.ndarray,
    matrices: np.ndarray,
    chance: np.ndarray,
    window: np.ndarray,
    spectra: np.ndarray,
    levels: np.ndarray,
    stands_out: float,
    count: int,
    buffers: np.ndarray,
    lanes: np.ndarray,
) -> None:
    """Filter ``count`` blocks, and add them to ``sums`` and ``weights``.

    ``taps`` holds the place of each pixel of the first block. ``matrices`` holds the forward and
    the inverse transforms, and a third if the pilot's power is to be scaled to what the data shows
    in neighbouring bands, which takes two axes. The variance of a coefficient's noise is the sum,
    over the rows of ``spectra`` and ``levels``, of the coefficient's entry times the block's.

    A coefficient whose square exceeds ``stands_out`` variances adds the excess to the pilot's
    power, which brings back detail that the pilot lost. In a plain block it takes twice as much,
    so that no dots appear in an empty field. ``buffers`` and ``lanes`` come from `room_for`.
    """
    data, guide, spare, noises = buffers[0], buffers[1], buffers[2], buffers[3]
    kept, limits, line, is_odd = lanes[0], lanes[1], lanes[2], sizes.size % 2
    for first in range(0, count, BATCH):
        for image, blocks in ((noisy, data), (pilot, guide)):
            source, other = (spare, blocks) if is_odd else (blocks, spare)
            _gather(image, taps, first, source)
            transform(matrices, FORWARD, sizes, source, other, line)
        _expect_noise(spectra, levels, first, noises)
        for i in range(guide.size):
            guide[i] *= guide[i]
        if len(matrices) > 2:
            _calibrate(buffers, matrices, sizes, chance, line)
        _shrink(data, guide, noises, stands_out, kept, limits)
        for i in range(BATCH):  # A block's weight is the inverse of the noise that is left in it.
            kept[i] = np.float32(taps.size) / kept[i] if first + i < count else _ZERO
        transform(matrices, INVERSE, sizes, data, spare, line)
        _scatter(spare if is_odd else data, kept, window, taps, first, sums, weights)
