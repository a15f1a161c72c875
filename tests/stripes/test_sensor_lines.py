import numpy as np
import pytest
from scenes import ball, noisy, photograph, rms, scene
from scipy import ndimage

from napari_variational._defects.sensor_lines import measure_lines, remove_lines
from napari_variational._frame import Frame

SHAPE = (200, 240)
PLAIN = noisy(scene(SHAPE), 5)


def offsets(shape, rows, columns, seed=1):
    rng = np.random.default_rng(seed)
    *planes, height, width = shape
    return rng.normal(0, rows, (*planes, height, 1)) + rng.normal(0, columns, (*planes, 1, width))


def frame(image, valid=None):
    return Frame(image[None], (1.0,) * image.ndim, valid)


def with_fibres(image, *rows):
    image = image.copy()
    for row in rows:
        image[row : row + 2] += 25
    return image


def lattice(period):
    y, x = np.indices(SHAPE)
    return noisy(40 * (1 + np.cos(2 * np.pi * y / period)) * (1 + np.cos(x)), 2)


@pytest.mark.parametrize("sigmas", [(2, 0), (0, 2), (1.5, 3), (20, 20)])
def test_offsets_are_measured_and_removed(sigmas):
    lines = offsets(SHAPE, *sigmas)
    striped = frame(PLAIN + lines)
    found = measure_lines([striped])
    assert found == pytest.approx(sigmas, rel=0.25)
    result = remove_lines(striped, *found).data[0]
    assert np.std(result - PLAIN) < 0.35 * lines.std()
    assert result.mean() == pytest.approx(striped.data.mean(), rel=1e-9)


@pytest.mark.parametrize(
    "image",
    [
        PLAIN,
        noisy(photograph(), 5),
        photograph(),
        with_fibres(PLAIN, 30, 77, 120),
        *map(lattice, (2, 4, 7.3)),
        np.kron(PLAIN, np.ones((2, 2))),
        ndimage.zoom(PLAIN, 1.7, order=1),
        np.stack([PLAIN[:64, :64]] * 40),
        np.zeros(SHAPE),
        PLAIN[0],
        PLAIN[:3],
    ],
)
def test_no_offsets_are_found_where_there_are_none(image):
    assert measure_lines([frame(image)]) == (0, 0)


def test_a_fibre_that_spans_the_image_is_kept():
    striped = frame(with_fibres(PLAIN, 30) + offsets(SHAPE, 2, 2))
    result = remove_lines(striped, *measure_lines([striped])).data[0] - PLAIN
    assert result[30:32].mean() - result[np.r_[20:28, 34:42]].mean() == pytest.approx(25, rel=0.15)


def test_the_result_scales_and_shifts_with_the_input():
    image = PLAIN + offsets(SHAPE, 2, 2)
    plain, moved = (
        remove_lines(f, *measure_lines([f])).data for f in (frame(image), frame(1e-5 * image - 3))
    )
    assert rms((moved + 3) / 1e-5 - plain) < 1e-3


def test_masked_pixels_come_back_and_influence_nothing():
    valid, lines = ball(SHAPE, 0.2) == 0, offsets(SHAPE, 2, 2)
    valid[:5] = False
    frames = [frame(np.where(valid, PLAIN + lines, other), valid) for other in (np.nan, 1e9)]
    first, second = (remove_lines(f, *measure_lines([f])).data[0] for f in frames)
    np.testing.assert_array_equal(first[valid], second[valid])
    assert (second[~valid] == 1e9).all()
    assert np.std((first - PLAIN)[valid]) < 0.4 * lines.std()
    assert first[valid].mean() == pytest.approx((PLAIN + lines)[valid].mean(), rel=1e-9)


@pytest.mark.parametrize("depth", [0, 2])
def test_each_plane_of_a_volume_has_its_own_offsets(depth):
    plain = noisy(scene((8, 72, 80)), 5)
    lines = offsets(plain.shape, 3, 0)
    striped = frame(np.moveaxis(plain + lines, 0, depth))
    found = measure_lines([striped], depth)
    assert found == pytest.approx((3, 0), rel=0.2)
    result = np.moveaxis(remove_lines(striped, *found, depth).data[0], depth, 0)
    assert np.std(result - plain) < 0.45 * lines.std()


@pytest.mark.parametrize("shape", [(9,), (1, 9), (2, 2), (3, 40), (2, 5, 3)])
def test_small_frames_of_integers_give_finite_results(shape):
    image = np.random.default_rng(0).integers(0, 255, shape, np.uint8)
    assert np.isfinite(remove_lines(frame(image), 2, 2).data).all()
