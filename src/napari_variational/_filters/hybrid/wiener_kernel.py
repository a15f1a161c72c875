"""Wiener shrinkage of overlapping blocks in a separable transform.

The arrays are flat and in polyphase order: pixels one block stride apart are neighbours in
memory. One pixel of `BATCH` successive blocks is then a contiguous run, and every operation on a
block is a vector operation on the batch. Nothing here knows the number of dimensions.

The shrinkage is that of Ghael, Sayeed and Baraniuk (1997).
"""

import numpy as np

from ..._kernels.jit import lean_kernel, subroutine
from .dct_kernel import BATCH, FORWARD, INVERSE, LONGEST, MEANS, transform

_PLAIN = np.float32(6)  # Variances. A block whose pilot has less energy holds next to nothing.
_ZERO, _LANES = np.float32(0), np.uint64(BATCH)


@subroutine
def _gather(image: np.ndarray, taps: np.ndarray, first: int, blocks: np.ndarray) -> None:
    for tap in range(taps.size):
        # Unsigned indices spare the test for a negative one, which would stop vectorisation.
        source, target = np.uint64(taps[tap] + first), np.uint64(tap * BATCH)
        for i in range(_LANES):
            blocks[target + i] = image[source + i]


Tables = tuple[np.ndarray, ...]
"""Indices along each of three axes."""


@lean_kernel
def pack(image: np.ndarray, sources: Tables, places: Tables, flat: np.ndarray) -> None:
    """Copy the pixels at ``sources`` to the sums of their ``places``."""
    for z in range(sources[0].size):
        for y in range(sources[1].size):
            row, start = image[sources[0][z], sources[1][y]], places[0][z] + places[1][y]
            for x in range(sources[2].size):
                flat[np.uint64(start + places[2][x])] = row[np.uint64(sources[2][x])]


@lean_kernel
def pack_means(
    image: np.ndarray,
    sources: Tables,
    cells: Tables,
    shifts: np.ndarray,
    pixels: int,
    sums: np.ndarray,
    means: np.ndarray,
) -> None:
    """The mean of each block, which is made of the cells at ``shifts`` from its first.

    ``sums`` and ``means`` start as zeros.
    """
    for z in range(sources[0].size):
        for y in range(sources[1].size):
            row, start = image[sources[0][z], sources[1][y]], cells[0][z] + cells[1][y]
            for x in range(sources[2].size):
                sums[np.uint64(start + cells[2][x])] += row[np.uint64(sources[2][x])]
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
    """Add what `shrink_blocks` found to the box at ``corner`` of whole images."""
    for z in range(places[0].size):
        for y in range(places[1].size):
            i, j, start = corner[0] + z, corner[1] + y, places[0][z] + places[1][y]
            for x in range(places[2].size):
                at, k = np.uint64(start + places[2][x]), np.uint64(corner[2] + x)
                sure = weights[at] * variance[i, j, k]
                weight = share * sure
                if preference > 1:
                    weight *= sure if preference == 2 else np.sqrt(sure)
                all_sums[i, j, k] += weight * (sums[at] / weights[at])
                all_weights[i, j, k] += weight


@subroutine
def _expect_noise(spectra: np.ndarray, levels: np.ndarray, first: int, noises: np.ndarray) -> None:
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
    """Scale the pilot's power to what the data shows, both averaged over neighbouring bands."""
    data, power, spare = buffers[0], buffers[1], buffers[2]
    noise, shown, claimed = buffers[3], buffers[4], buffers[5]
    for i in range(data.size):
        counts = np.float32(i >= BATCH)  # The mean does not.
        shown[i] = counts * (data[i] * data[i] / noise[i] - np.float32(1))
        claimed[i] = counts * power[i] / noise[i]
    transform(matrices, MEANS, sizes, shown, spare, line)
    transform(matrices, MEANS, sizes, claimed, spare, line)
    for k in range(chance.size):
        at, error = np.uint64(k * BATCH), chance[k]
        for i in range(_LANES):
            power[at + i] *= (max(shown[at + i], _ZERO) + error) / (claimed[at + i] + error)


@subroutine
def _shrink(
    data: np.ndarray,
    powers: np.ndarray,
    noises: np.ndarray,
    stands_out: float,
    kept: np.ndarray,
    limits: np.ndarray,
) -> None:
    """``kept`` gets the variance of the noise that is left in each block."""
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
    votes: np.ndarray,
    window: np.ndarray,
    taps: np.ndarray,
    first: int,
    sums: np.ndarray,
    weights: np.ndarray,
) -> None:
    for tap in range(taps.size):
        source, target, taper = np.uint64(tap * BATCH), np.uint64(taps[tap] + first), window[tap]
        for i in range(_LANES):
            sums[target + i] += taper * votes[i] * data[source + i]
        for i in range(_LANES):
            weights[target + i] += taper * votes[i]


def room_for(pixels: int) -> tuple[np.ndarray, np.ndarray]:
    """What `shrink_blocks` works in. Each buffer starts on a cache line."""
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
        for i in range(BATCH):  # A block counts by the inverse of the noise that is left in it.
            kept[i] = np.float32(taps.size) / kept[i] if first + i < count else _ZERO
        transform(matrices, INVERSE, sizes, data, spare, line)
        _scatter(spare if is_odd else data, kept, window, taps, first, sums, weights)
