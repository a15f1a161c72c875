"""Where regions land on an image, and their means, against plain indexing."""

import dask.array as da
import numpy as np
import pytest
from napari.layers import Image, Labels, Shapes

import napari_variational as nv
from napari_variational._run.layout import Layout, Source
from napari_variational._widgets.measure import boxes, injection
from napari_variational._widgets.measure.injection import Step, inject
from napari_variational._widgets.measure.subjects import Outcome, Subject
from napari_variational._widgets.measure.table import measurer

BOX = np.array([[3.5, 5.5], [3.5, 11.5], [7.5, 11.5], [7.5, 5.5]])
INSIDE = np.s_[..., 4:8, 6:12]


def noise(*shape):
    return np.random.default_rng(0).normal(100, 10, shape).astype(np.float32)


def subject(layer, axes, outcome=None):
    return Subject(layer, Layout.of(layer.data.shape, axes, None), outcome)


def measured(layer, axes, drawn, outcome=None):
    return measurer([subject(layer, axes, outcome)], drawn)(lambda _: None)


def painted(shape, index=INSIDE, label=7):
    labels = np.zeros(shape, np.int64)
    labels[index] = label
    return labels


@pytest.mark.parametrize("piece", [1 << 23, 50])
@pytest.mark.parametrize("axes", ["TCZYX", "CTZYX", "ZCTYX"])
def test_a_flat_region_covers_every_plane_of_a_lazy_image(axes, piece, monkeypatch):
    monkeypatch.setattr(boxes, "_PIECE", piece)
    pixels = noise(3, 2, 4, 16, 20)
    expected = pixels[INSIDE].transpose([axes.index(a) for a in "CTZYX"]).mean((2, 3, 4), float)
    layer = Image(da.from_array(pixels, chunks=(1, 1, 2, 8, 20)), contrast_limits=(0, 1))
    for drawn in (Labels(painted((16, 20), label=2**40 + 1)), Shapes([BOX])):
        found = measured(layer, axes, drawn)
        np.testing.assert_allclose(found.inputs[0], expected)
        assert (found.pixels == 24 * pixels.shape[axes.index("Z")]).all()


def test_a_region_drawn_in_one_frame_serves_all_frames_and_only_its_plane():
    pixels = noise(5, 3, 16, 20)
    labels = painted(pixels.shape, np.s_[2, 1, 4:8, 6:12])
    for drawn in (Labels(labels), Shapes([np.c_[np.tile([2, 1], (4, 1)), BOX]])):
        found = measured(Image(pixels), "TZYX", drawn)
        np.testing.assert_allclose(found.inputs[0, 0], pixels[:, 1][INSIDE].mean((1, 2), float))


def test_a_label_in_several_frames_is_followed():
    pixels, labels = noise(3, 16, 20), np.zeros((3, 16, 20), int)
    labels[0, :2, :2] = labels[2, 5:9, 5:9] = 4
    found = measured(Image(pixels), "TYX", Labels(labels))
    expected = [pixels[0, :2, :2].mean(), np.nan, pixels[2, 5:9, 5:9].mean()]
    np.testing.assert_allclose(found.inputs[0, 0], expected, rtol=1e-6)
    assert "only where drawn: label 4" in found.remarks()[0]


def test_regions_are_placed_by_scale_translation_and_unit():
    pixels = noise(16, 20)
    layer = Image(pixels, scale=(0.5, 0.25), translate=(10, -3), units=("µm", "µm"))
    coarse = painted((8, 10), np.s_[2:4, 3:6])
    for drawn in (
        Labels(coarse, scale=(1000, 500), translate=(10_250, -2875), units=("nm", "nm")),
        Shapes([BOX * (0.5, 0.25) + (10, -3)], units=("µm", "µm")),
    ):
        found = measured(layer, "YX", drawn)
        assert found.pixels.item() == 24
        assert found.inputs.item() == pytest.approx(pixels[INSIDE].mean())


def test_each_kind_of_shape_covers_its_pixels_and_may_overlap_or_miss():
    square = np.array([[10, 10], [10, 50], [50, 50], [50, 10]])
    outlines = [square, square + 0.5, [[5, -9], [5, 9]], square + 500]
    drawn = Shapes(outlines, shape_type=["ellipse", "rectangle", "line", "polygon"])
    found = measured(Image(noise(64, 64)), "YX", drawn)
    disc = np.count_nonzero(np.hypot(*np.indices((64, 64)) - 30) <= 20)
    assert found.pixels.ravel().tolist() == [disc, 1600, 10, 0]
    assert found.remarks()[0] == "Outside the image: polygon 4."


def test_nan_and_alpha_are_left_out():
    pixels = noise(16, 20)
    pixels[4, 6:9] = np.nan, np.inf, np.nan
    found = measured(Image(pixels, contrast_limits=(0, 1)), "YX", Shapes([BOX]))
    assert found.pixels.item() == 21
    assert found.inputs.item() == pytest.approx(np.ma.masked_invalid(pixels[INSIDE]).mean())
    colours = np.random.default_rng(0).integers(0, 255, (16, 20, 4), np.uint8)
    found = measured(Image(colours, rgb=True), "YXS", Shapes([BOX]))
    assert (found.pixels.item(), found.inputs.item()) == (24, colours[4:8, 6:12, :3].mean())


@pytest.mark.parametrize(
    ("drawn", "words"), [(np.zeros((16, 20), int), "is empty"), (painted((40, 40), 39), "lies on")]
)
def test_no_region_is_an_error_with_a_remedy(drawn, words):
    with pytest.raises(ValueError, match=f"{words}.*Draw"):
        measured(Image(noise(16, 20)), "YX", Labels(drawn))


def test_a_partial_result_has_means_only_for_regions_that_it_holds():
    pixels, window = noise(4, 16, 20), np.s_[1:3, 2:10, 0:14]
    outcome = Outcome("result", 0, 2 * pixels[window], window, None, None)
    layer = Image(pixels, scale=(0.1, 1, 1), units=("s", "µm", "µm"))
    found = measured(layer, "TYX", Shapes([BOX, BOX + 4], units=("µm", "µm")), outcome)
    np.testing.assert_allclose(found.results[0, 0], found.inputs[0, 0] * [np.nan, 2, 2, np.nan])
    assert np.isnan(found.results[1]).all()
    assert found.header == ["region", "channel", "time (s)", "pixels", "input", "result"]
    assert found.row(3)[:4] == ["rectangle 1", layer.name, 0.3, 24]


def test_the_injection_is_share_kept_of_a_step_in_the_region(monkeypatch):
    pixels = noise(3, 2, 24, 200)
    result = nv.denoise(pixels, nv.TV(12), axes="TCYX")
    source = Source.of(pixels, "TCYX", None, None)
    whole = boxes.whole(pixels.shape)
    outcome = Outcome("result", 0, result.image, whole, result.recipe, lambda: source)
    found = measured(Image(pixels), "TCYX", Shapes([BOX]), outcome)
    signal = np.zeros_like(pixels)
    signal[1:, 1, 4:8, 6:12] = -30
    share = nv.share_kept(pixels, signal, result.recipe)
    assert 0.2 < share < 0.9
    for largest in (1 << 25, 0):
        monkeypatch.setattr(injection, "_LARGEST_WHOLE", largest)
        words = inject(found, Step(0, 1, 1, 5, -30), lambda _: None)
        assert words.startswith(f"{100 * share:.0f} % was kept. A step of -30 was added to the 24")
        assert "“channel 1”, in time points 1 to 2." in words
