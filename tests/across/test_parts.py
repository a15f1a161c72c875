"""The pieces of the filter along time, each against something independent."""

import numpy as np
import pytest
from scipy import fft, ndimage

from napari_variational._filters.across.block_dct import BlockGrid
from napari_variational._filters.across.block_matching import Tracker, guide_from
from napari_variational._filters.across.filter import denoise
from napari_variational._filters.across.linear_algebra import eigenvectors, gram, product
from napari_variational._filters.across.stack import Stack
from napari_variational._filters.across.time_windows import LONGEST, OVERLAP, windows
from napari_variational._kernels.matmul import serial_product
from napari_variational._settings import Settings


def white(data):
    data = np.ascontiguousarray(data[None], np.float32)
    return Stack(data, np.ones_like(data), (1.0,) * (data.ndim - 2), lambda c, size: np.ones(size))


def texture(shape, seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 2)
    return 3 * field / field.std()


@pytest.mark.parametrize(
    ("shape", "spacing", "side"),
    [((200,), (1,), 128), ((40, 50), (1, 1), 8), ((21, 50), (1, 1), 32), ((9, 9, 9), (4, 1, 1), 8)],
)
def test_blocks_are_transformed_by_the_dct_and_cover_the_frame(shape, spacing, side):
    blocks = BlockGrid(shape, spacing, side)
    values = np.random.default_rng(0).normal(size=(2, 3, *blocks.size)).astype(np.float32)
    expected = fft.dctn(values, norm="ortho", axes=range(2, values.ndim)).reshape(2, 3, -1)
    assert np.allclose(blocks.transformed(values.reshape(2, 3, -1)), expected, atol=1e-5)
    assert np.allclose(blocks.restored(expected), values.reshape(2, 3, -1), atol=1e-5)
    covered = (blocks.corners[:, None] + blocks.indices) @ blocks.strides
    assert np.array_equal(np.unique(covered), np.arange(np.prod(shape)))


@pytest.mark.parametrize("shape", [(64, 64), (24, 24, 24)])
def test_a_block_follows_a_shift_and_stays_put_in_noise(shape):
    rng, axes = np.random.default_rng(1), range(len(shape))
    path = np.cumsum(rng.integers(-1, 2, (7, len(shape))), axis=0)
    moving = np.array([np.roll(texture(shape), step, axes) for step in path])
    blocks = BlockGrid(shape, (1,) * len(shape), 32 if len(shape) == 2 else 16)
    corner = (np.subtract(shape, blocks.size) // 2)[None]
    for clean, course in ((moving, path - path[3]), (0 * moving, 0 * path)):
        stack = white(clean + rng.normal(size=clean.shape))
        tracker = Tracker(stack, guide_from(stack, stack.data, 1.2), blocks, 2)
        origins, clarity = tracker.follow(corner, slice(7))
        assert np.array_equal(origins[0], (corner + course) @ blocks.strides)
        assert clarity[0] == 1


@pytest.mark.parametrize("size", [1, 2, 3, 16, 40])
def test_the_small_matrices_agree_with_lapack(size):
    values = np.random.default_rng(0).normal(size=(4, size, 700)).astype(np.float32)
    values[0] *= np.geomspace(1e-2, 1e4, size, dtype=np.float32)[:, None]
    values[1], values[2] = values[1, :1], 0  # Of rank 1, and of rank 0.
    covariances = np.concatenate([gram(values), np.eye(size)[None]])
    assert np.allclose(covariances[3], values[3] @ values[3].T, atol=1e-2)
    rows = eigenvectors(covariances)
    assert np.allclose(rows @ rows.mT, np.eye(size), atol=1e-5)
    assert np.allclose(product(rows[3], values[3]), rows[3] @ values[3], atol=1e-5)
    for basis, covariance in zip(rows, covariances, strict=True):
        expected = np.diag(np.linalg.eigvalsh(covariance))
        assert np.allclose(basis @ covariance @ basis.T, expected, atol=1e-6 * expected.max())


def test_a_course_that_hangs_on_a_tie_has_no_vote():
    stripes = np.tile([0.0, 0, 5, 5], (2, 32, 8))
    stripes[0] = np.roll(stripes[0], 2, axis=1)  # As far to the left as to the right.
    stack = white(stripes)
    tracker = Tracker(stack, guide_from(stack, stack.data, 0), BlockGrid((32, 32), (1, 1), 8), 3)
    assert tracker.follow(np.array([[12, 12]]), slice(2))[1][0] == 0


def test_the_noise_left_by_a_blur_is_predicted():
    stack = white(np.random.default_rng(0).normal(size=(1, 400, 400)))
    for width in (1.0, 2.0, 4.0):
        measured = ndimage.gaussian_filter(stack.data[0, 0], width, mode="wrap").var()
        assert stack.noise_left(0, width) == pytest.approx(measured, rel=0.15)


def test_windows_share_out_every_frame_and_do_not_move_as_a_series_grows():
    for length in range(1, 130):
        total, found = np.zeros(length), windows(length)
        for window in found:
            total[window.given] += window.shares()
            assert window.read.start <= window.given.start < window.given.stop <= window.read.stop
            assert min(length, 32) <= window.read.stop - window.read.start <= LONGEST
            assert np.abs(np.diff(window.shares())).max(initial=0) < 1 / OVERLAP
        assert np.allclose(total, 1)
        assert found[:-1] == windows(1000)[: len(found) - 1]


def test_a_still_scene_is_cleaner_than_its_mean_and_unrelated_frames_are_left_to_themselves():
    noise = np.random.default_rng(0).normal(size=(8, 48, 48))
    still = texture((48, 48)) + 0 * noise
    image, unhelped = denoise(white(still + noise), np.ones(1), np.ones(1), Settings())
    assert np.mean((image[0] - still) ** 2) < 0.5 / len(noise)
    assert unhelped.mean() < 0.05
    unrelated = np.array([texture((48, 48), seed) for seed in range(8)])
    assert (
        denoise(white(unrelated + noise), np.ones(1), np.ones(1), Settings()).unhelped.mean() > 0.8
    )


@pytest.mark.parametrize("count", [0, 5, 128, 1000])
def test_a_product_in_runs_of_rows_is_the_whole_product(count):
    rows, matrix = np.split(np.random.default_rng(0).normal(size=(count + 64, 64)), [count])
    for factor in (matrix, matrix[:, :6], matrix[0]):
        assert np.allclose(serial_product(rows, factor), rows @ factor)
