"""How far the main kernels are from the machine's limits, on one core."""

from functools import partial

import numba
import numpy as np

import napari_variational as nv
from napari_variational._filters.across.aggregation_kernel import gather, scatter
from napari_variational._filters.across.block_dct import BlockGrid
from napari_variational._filters.hybrid import dct_kernel, sliding_dct, wiener_kernel
from napari_variational._frame import Frame
from napari_variational._kernels import grid
from napari_variational._settings import Settings
from napari_variational._solvers.convex_solver import ConvexProblem
from napari_variational._solvers.energy import Energy
from napari_variational._solvers.primal_dual import TunedPrimalDual

from .common import camera, noisy, race, table


def _iteration(model, shape):
    frame = Frame(noisy(camera(*shape))[None], (1.0,) * len(shape))
    return TunedPrimalDual(ConvexProblem(frame, Energy(model._norms)), Settings(), None)


def _in_first_cache(model, shape, count=20_000):
    """A job that iterates on rows that fit the L1 cache, with no Python between the iterations."""
    solver = _iteration(model, shape)
    numbers = solver.grid._table({**solver.numbers, **solver.schedule(np.full(1, 20))}, 1)
    plan = grid._plan([(i % 2, 0, 0, shape[0], 0) for i in range(2)])[0]

    def job():
        repeated = np.tile(plan, (count, 1))
        repeated[:, 1] = 0
        solver.grid._follow([(repeated, shape[0])], numbers, 1)

    return job, count * np.prod(shape)


def _row(name, model, tiny, large, copying):
    solver = _iteration(model, large)
    cached, updates = _in_first_cache(model, tiny)
    near, far, copy = race(cached, partial(solver.advance, 24), copying)
    near, far = 1e9 * near / updates, 1e9 * far / (24 * np.prod(large))
    # A plain iteration reads every field and writes all but the data, once each.
    streamed = 4 * (2 * len(solver.grid.program.fields) - 1) * 1e9 * copy / (2 << 28)
    return name, " × ".join(map(str, large)), far, near, f"{100 * near / far:.0f} %", streamed


def kernels(images):
    source, target = np.ones((2, 1 << 28), np.uint8)
    copying = partial(np.copyto, target, source)
    cases = [
        ("TV", nv.TV(20), (2, 512), (2048, 2048)),
        ("TV", nv.TV(20), (2, 2, 256), (64, 256, 256)),
        ("TGV", nv.TGV(20, 40), (2, 256), (2048, 2048)),
        ("TGV", nv.TGV(20, 40), (2, 2, 96), (64, 256, 256)),
    ]
    header = [
        "Kernel",
        "Image",
        "ns a pixel and iteration",
        "In L1 cache",
        "Share of that limit",
        "If it streamed memory",
    ]
    table("Kernels, on one core", header, (_row(*case, copying) for case in cases))

    image, matrix = noisy(camera(1024, 1024)) / 25, np.ones((64, 64), np.float32)
    sums, white = np.zeros((2, *image.shape), np.float32), np.ones((1, 256), np.float32)
    work = sliding_dct.WienerArrays(
        image, image, np.ones_like(image), lambda _: white, None, 1.0, *sums
    )
    blocks = sliding_dct.BlockSize((16, 16), (4, 4))

    def block():
        for box in sliding_dct.boxes_for(image.shape, [blocks]):
            sliding_dct.add_wiener(work, blocks, box)

    own, blas, copy = race(block, lambda: [matrix @ matrix for _ in range(2000)], copying)
    rates = image.size * 16 * 3 * 2 * 16 / own / 1e9, 2000 * 64**3 / blas / 1e9
    rows = [
        (
            "Sliding 16 × 16 Wiener filter, all its work included",
            f"{rates[0]:.0f} G multiply-adds a second",
        ),
        ("BLAS on 64 × 64 matrices, in cache", f"{rates[1]:.0f} G multiply-adds a second"),
        ("Copying memory, read plus written", f"{(2 << 28) / copy / 1e9:.0f} GB a second"),
    ]
    table("Other limits, on one core", ["Job", "Speed"], rows)


def _by_lanes(rows, side):
    """`across`'s transform by the default's kernel, which wants the blocks along the last axis."""
    sizes, matrices = sliding_dct._tables(sliding_dct.BlockSize((side, side), (side, side)))[:2]
    batches = rows.reshape(-1, dct_kernel.BATCH, side**2).mT.copy()
    buffers, lanes = wiener_kernel.room_for(side**2)
    _each_batch(matrices, sizes, batches.reshape(len(batches), -1), buffers[0], lanes[0])
    return batches.mT.reshape(rows.shape)


@numba.njit
def _each_batch(matrices, sizes, batches, spare, line):
    for batch in batches:
        dct_kernel.transform(matrices, dct_kernel.FORWARD, sizes, batch, spare, line)


def _by_matrices(image, blocks):
    """The default's pass by `across`'s engine: its copies and transforms, with no shrinkage."""
    frames, origins = image.reshape(1, 1, -1), (blocks.corners @ blocks.strides)[:, None]
    totals = np.zeros((2, *frames.shape), np.float32)
    for some in np.array_split(origins, len(origins) * blocks.pixels // 65536 + 1):
        both = np.empty((2, len(some), 1, 1, blocks.pixels), np.float32)
        for values in both:
            gather(frames, 0, some, blocks.lines, values)
        rows = both.reshape(2, -1, blocks.pixels)
        found = blocks.restored(blocks.transformed(rows)[:1]).reshape(both[0].shape)
        votes = np.ones(found.shape[:3], np.float32)
        scatter(found, votes, blocks.taper, 0, some, blocks.lines, *totals, 0, 1)


def engines(images):
    """Each of the two block transforms on the other's job."""
    image = noisy(camera(512, 512)) / 25
    sums = np.zeros((2, *image.shape), np.float32)

    def row(side):
        blocks, white = BlockGrid(image.shape, (1, 1), side), np.ones((1, side**2), np.float32)
        work = sliding_dct.WienerArrays(
            image, image, 0 * image + 1, lambda _: white, None, 1, *sums
        )
        size = sliding_dct.BlockSize((side, side), (side // 2,) * 2)
        rows = image.ravel()[:65536].reshape(-1, 32, side**2)
        np.testing.assert_allclose(_by_lanes(rows, side), blocks.transformed(rows), atol=1e-3)
        times = race(
            partial(_by_matrices, image, blocks),
            partial(sliding_dct.add_wiener, work, size, (slice(0, 512),) * 2),
            partial(_by_lanes, rows, side),
            partial(blocks.transformed, rows),
            rounds=15,
        )
        return f"{side}²", *(f"{other / own:.1f}×" for other, own in times.reshape(2, 2))

    header = ["Blocks", "The default's pass", "The transform of `across`"]
    table("Time with the other engine, over its own", header, map(row, (8, 16, 32)))
