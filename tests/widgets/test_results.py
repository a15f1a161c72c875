"""What Run acts on, what is seen afterwards, and that no figure outlives its result."""

import threading

import numpy as np
import pytest
from qtpy.QtWidgets import QApplication
from scenes import noisy, photons, rms, scene

import napari_variational as nv

IMAGE = noisy(scene((64, 72)))
CHANNELS = np.stack([noisy(scene((64, 72)), sigma, seed) for seed, sigma in enumerate((5, 20))])


def run_script(session):
    names = {"viewer": session.viewer}
    exec(QApplication.clipboard().text(), names)
    return names["result"]


def test_the_switch_shows_one_kind_of_layer_for_all_channels(session):
    session.viewer.add_image(CHANNELS.copy(), channel_axis=0, name=["a", "b"])
    widget = session.open()
    session.press(widget.run)
    assert session.visible == ["denoised: a", "denoised: b"]
    session.press(widget.view["residual"])
    assert session.visible == ["residual: a", "residual: b"]
    session.press(widget.view["original"])
    assert session.visible == ["a", "b"]
    np.testing.assert_array_equal([session.viewer.layers[n].data for n in "ab"], CHANNELS)


def test_the_residuals_eye_shows_it(session):
    session.viewer.add_image(IMAGE, name="a")
    widget = session.open()
    session.press(widget.run)
    for view in ("residual", "denoised"):
        session.press(widget.view[view])
    _, result, residual = session.viewer.layers
    residual.visible = True
    assert session.visible == [residual.name]
    assert widget.view["residual"].native.isChecked()
    residual.visible = False
    assert session.visible == [result.name]


def test_deleting_the_result_brings_back_its_source(session):
    session.viewer.add_image(IMAGE, name="a")
    session.press(session.open().run)
    session.viewer.layers.remove_selected()
    assert session.visible == ["a"]


def test_source_and_result_share_their_contrast(session):
    source = session.viewer.add_image(IMAGE)
    session.press(session.open().run)
    session.viewer.layers[-1].contrast_limits = (50, 90)
    assert source.contrast_limits == [50, 90]


def test_the_layer_follows_the_user_and_never_jumps_to_a_result(session):
    first, second = (session.viewer.add_image(IMAGE, name=name) for name in "ab")
    widget, layers = session.open(), session.viewer.layers
    assert widget.layer.value is second
    layers.selection.active = first
    assert widget.layer.value is first
    session.press(widget.run)
    assert widget.layer.value is first
    session.press(widget.view["residual"])
    layers.remove("residual: a")
    session.settle()
    assert widget.layer.value is first
    layers.selection.active = second
    layers.selection.active = session.result
    assert widget.layer.value is first
    widget.layer.value = session.result
    assert "itself a result" in widget.found.value


def test_typed_axes_and_spacing_stay_with_their_layer(session):
    first, second = (session.viewer.add_image(noisy(scene((4, 32, 32)))) for _ in range(2))
    widget = session.open()
    widget.spacing.value = "3, 1, 1"
    widget.layer.value = first
    widget.axes.value = "TYX"
    session.press(widget.run)
    for its in (widget, session.open("Estimate noise")):
        its.layer.value = second
        assert (its.axes.value, its.spacing.value) == ("ZYX", "3, 1, 1")
        its.layer.value = first
        assert (its.axes.value, its.spacing.value) == ("TYX", "1, 1")


def test_a_rerun_replaces_its_result_unless_that_is_kept_or_renamed(session):
    session.viewer.add_image(IMAGE, name="a")
    widget = session.open()

    def run(strength):
        widget.strength.value = strength
        session.press(widget.run)

    run(1)
    run(2)
    assert session.names == ["a", "denoised ×2: a"]
    widget.keep.value = True
    run(0.5)
    session.viewer.layers[-1].name = "mine"
    run(4)
    assert session.names == ["a", "denoised ×2: a", "mine", "denoised ×4: a"]
    assert session.visible == ["denoised ×4: a"]
    np.testing.assert_array_equal(
        session.viewer.layers[1].data, nv.denoise(IMAGE, strength=2).image
    )
    session.viewer.layers.selection.active = session.viewer.layers["mine"]
    assert session.visible == ["mine"]


def test_figures_go_when_their_layer_data_or_recipe_does(session, tmp_path):
    other = session.viewer.add_image(IMAGE / 10)
    source = session.viewer.add_image(IMAGE)
    widget, words = session.open(), str(nv.estimate_noise(IMAGE))
    session.press(widget.run)
    assert words in widget.found.value
    widget.layer.value = other
    assert (words not in widget.found.value, widget.status.value) == (True, "")
    widget.layer.value = source
    assert words in widget.found.value
    assert "Done" in widget.status.value

    loaded = nv.choose_recipe(IMAGE, noise=7)
    loaded.save(tmp_path / "r.json")
    session.answer_dialogs(tmp_path / "r.json")
    session.press(widget.load_recipe)
    assert words not in widget.found.value
    assert str(loaded.noises[0]) in widget.found.value
    session.press(widget.load_recipe)

    source.data = IMAGE * 2
    assert words not in widget.found.value
    assert "has changed since this result" in widget.status.value
    session.press(widget.copy_python)
    assert "Preview or run first" in session.errors.pop()


def test_an_estimate_goes_when_the_layer_changes(session):
    other, _ = (session.viewer.add_image(data) for data in (IMAGE / 10, IMAGE))
    widget = session.open("Estimate noise")
    session.press(widget.run)
    assert "σ" in widget.found.value
    widget.layer.value = other
    assert "σ" not in widget.found.value
    assert (widget.table.shape[0], widget.plot.figure.axes) == (0, [])


def test_replacing_the_data_stops_a_run(session, monkeypatch):
    source = session.viewer.add_image(IMAGE, name="a")
    widget, replaced = session.open(), threading.Event()
    estimate = widget._denoiser.estimates.recipe
    monkeypatch.setattr(
        widget._denoiser.estimates, "recipe", lambda *a: replaced.wait(30) and estimate(*a)
    )
    widget.run.native.click()
    source.data = IMAGE / 10
    replaced.set()
    session.settle()
    assert session.names == ["a"]
    assert "was changed meanwhile" in widget.status.value


def test_copied_python_repeats_a_run_on_the_current_slice(session):
    session.viewer.add_image(noisy(scene((3, 2, 40, 44))), axis_labels=tuple("tcyx"))
    widget = session.open()
    session.viewer.dims.current_step = (2, 1, 0, 0)
    widget.scope.value = "current slice"
    for button in (widget.run, widget.copy_python):
        session.press(button)
    shown = session.viewer.layers[-1]
    np.testing.assert_array_equal(run_script(session).image, shown.data)
    assert session.viewer.layers[-1] is not shown
    np.testing.assert_array_equal(session.viewer.layers[-1].translate, shown.translate)


@pytest.mark.parametrize("kind", ["labels", "image"])
def test_a_layer_is_the_weight_map(session, kind):
    factors = np.ones(IMAGE.shape, np.float32)
    factors[:, 40:] = 3
    viewer, source = session.viewer, session.viewer.add_image(IMAGE)
    painted = viewer.add_image(factors) if kind == "image" else viewer.add_labels(factors > 1)
    widget = session.open("Total variation")
    widget.layer.value, widget.weight_map.value, widget.painted_weight.value = source, painted, 3
    for button in (widget.run, widget.copy_python):
        session.press(button)
    expected = nv.denoise(IMAGE, "tv", weight_map=factors).image
    np.testing.assert_array_equal(session.result.data, expected)
    np.testing.assert_array_equal(run_script(session).image, expected)


def test_the_preview_lies_under_the_paint_and_follows_it(session):
    session.viewer.add_image(IMAGE, name="a")
    labels = session.viewer.add_labels(np.zeros(IMAGE.shape, "u1"), name="paint")
    widget = session.open("Total variation")
    session.viewer.reset_view()
    widget.weight_map.value, widget.painted_weight.value, widget.preview.value = labels, 0, True
    session.settle()
    assert session.names == ["a", "preview: a", "paint"]
    assert session.viewer.layers.selection.active is labels
    labels.brush_size = 30
    labels.paint((32, 36), 1)
    session.settle()
    middle = np.s_[27:37, 31:41]
    assert rms(session.preview.data[middle] - IMAGE[middle]) < 0.5


def test_the_kind_of_noise_and_the_output_type_can_be_set(session):
    image = np.uint16(photons(scene((64, 72)), 2))
    session.viewer.add_image(image)
    widget = session.open()
    widget.noise.value, widget.dtype.value = "speckle", "same"
    session.press(widget.run)
    expected = nv.denoise(image, noise="speckle", dtype="same").image
    np.testing.assert_array_equal(session.result.data, expected, strict=True)


def test_a_warning_about_the_input_is_shown_in_the_controls_terms(session):
    movie = np.tile(scene((64, 64)), (24, 1, 1))
    movie[11, 20:40, 20:40] += 200
    session.viewer.add_image(noisy(movie, 10))
    widget = session.open()
    session.press(widget.run)
    assert "looks like time" in widget.status.value
    assert "Type TYX under Options > Axes" in widget.status.value
    session.press(widget._status.notice.buttons[0])
    assert session.result.metadata["recipe"].axes == widget.axes.value == "TYX"


@pytest.mark.parametrize(
    ("title", "model"), [("Denoise", "auto"), ("Total variation", "tv"), ("Destripe", "destripe")]
)
def test_the_preview_agrees_with_run_on_uneven_noise_and_weights(session, title, model):
    shape, rng = (420, 420), np.random.default_rng(0)
    level = 5 + 25 * np.linspace(0, 1, shape[0])[:, None] ** 2
    image = scene(shape) + level * rng.normal(size=shape)
    image += rng.normal(0, 10, shape[1]) * (model == "destripe")
    factors = np.tile(np.linspace(1, 3, shape[1]), (shape[0], 1))
    weights, source = (session.viewer.add_image(data) for data in (factors, image))
    widget = session.open(title)
    widget.weight_map.value = weights
    session.viewer.scene.camera.center, session.viewer.scene.camera.zoom = (0, 230, 200), 9
    widget.preview.value = True
    session.settle()
    preview, whole = session.preview, nv.denoise(image, model, weight_map=factors)
    assert whole.recipe.noises[0].unevenness > 0.17
    assert preview.data.size < source.data.size / 16
    box = tuple(
        map(slice, np.int64(preview.translate), np.int64(preview.translate) + preview.data.shape)
    )
    assert rms(preview.data - whole.image[box]) < 0.02 * rms(whole.residual[box])


@pytest.mark.parametrize(("letter", "box"), [("T", "time"), ("C", "channels")])
def test_neighbours_are_offered_previewed_and_used(session, letter, box):
    axes, stack = f"{letter}YX", noisy(scene((10, 48, 48)))
    session.viewer.add_image(IMAGE)
    widget = session.open()
    assert widget.across.native.isHidden()
    session.viewer.add_image(stack, axis_labels=tuple(axes))
    assert [it.name for it in widget.across if not it.native.isHidden()] == [box]
    session.viewer.reset_view()
    session.viewer.dims.set_current_step(0, 3)
    widget.across[box].value = widget.preview.value = True
    session.settle()
    expected = nv.denoise(stack, axes=axes, across=letter).image
    assert rms(session.preview.data - expected[3]) < 0.2
    session.press(widget.run)
    np.testing.assert_array_equal(session.result.data, expected)


def test_a_layer_is_the_noise_map(session):
    sigmas = np.broadcast_to(np.linspace(2, 30, IMAGE.shape[1], dtype=np.float32), IMAGE.shape)
    source, given = session.viewer.add_image(IMAGE), session.viewer.add_image(sigmas)
    widget = session.open("Denoise")
    widget.layer.value, widget.noise_map.value = source, given
    for button in (widget.run, widget.copy_python):
        session.press(button)
    expected = nv.denoise(IMAGE, noise_map=sigmas).image
    assert rms(expected - nv.denoise(IMAGE).image) > 1
    np.testing.assert_array_equal(session.result.data, expected)
    np.testing.assert_array_equal(run_script(session).image, expected)
