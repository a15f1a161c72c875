"""The verdict, the wipe, the plots, the methods text and the help."""

import gc
import threading
from functools import cache

import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication
from scenes import noisy, photograph, scene

import napari_variational as nv
from napari_variational._widgets.panels import warm_up
from napari_variational._widgets.qt import notice
from napari_variational._widgets.qt.manual import Manual

START = warm_up.start  # Before the fixtures replace it.
CHANNELS = np.stack([noisy(np.full((48, 48), 100.0), 25, seed) for seed in range(2)])


def grainy_quarters(window):
    """For each quarter of the canvas from left to right, whether it shows noise."""
    picture = window.viewer.screenshot(flash=False)[..., :3].astype(float)
    rows = picture[len(picture) // 4 : -len(picture) // 4 : 20]
    assert rows.mean() == pytest.approx(127, abs=25)  # Each channel is there, and only once.
    return [bool(part.std(axis=0).mean() > 15) for part in np.array_split(rows, 4, axis=1)]


def test_the_wipe_and_the_keys_work_on_every_channel_of_a_preview_and_a_result(window):
    window.viewer.theme = "light"  # Additive layers need their lowest to blacken the canvas.
    looks = {"colormap": ["green", "magenta"], "contrast_limits": [(0, 200)] * 2}
    window.viewer.add_image(CHANNELS, channel_axis=0, name=["a", "b"], blending="additive", **looks)
    widget = window.open()
    window.viewer.scene.camera.zoom *= 1.3
    window.click(widget.preview)
    assert window.visible == ["preview: a", "preview: b"]
    window.key(Qt.Key.Key_N)
    assert window.visible == ["a", "b"]
    window.click(widget.view["wipe"])
    assert grainy_quarters(window) == [True, True, False, False]
    window.drag((0.5, 0.5), (0.75, 0.5))
    window.click(widget.run)
    assert window.names == ["a", "denoised: a", "b", "denoised: b"]
    assert grainy_quarters(window) == [True, True, True, False]
    window.close(widget)
    assert grainy_quarters(window) == [False] * 4


def test_a_hidden_channel_stays_hidden_and_a_preview_leaves_nothing_behind(session):
    _, second = session.viewer.add_image(CHANNELS, channel_axis=0, name=["a", "b"])
    widget = session.open()
    session.viewer.reset_view()
    second.visible = False
    for control in (widget.preview, widget.view["residual"]):
        session.press(control)
    assert session.visible == ["a", "preview residual: a"]
    session.viewer.layers.remove("preview: a")
    assert (widget.preview.value, session.names, session.visible) == (False, ["a", "b"], ["a"])
    assert gc.get_freeze_count() == 0
    for control in (widget.run, widget.view["original"], widget.view["denoised"]):
        session.press(control)
    assert (len(session.names), session.visible) == (4, ["denoised: a"])


def curves(session, widget):
    session.qtbot.waitUntil(lambda: not widget.profile._soon.isActive())
    session.settle()
    (axes,) = widget.profile.plot.figure.axes
    return axes.get_xlabel(), axes.lines[0].get_xdata(), *(it.get_ydata() for it in axes.lines)


def test_both_images_are_plotted_along_a_line_in_the_slice_on_screen(session):
    stack = noisy(scene((3, 32, 40)))
    place = {"scale": (1, 0.5, 0.5), "translate": (0, 10, -4), "units": ("µm",) * 3}
    session.viewer.add_image(stack, name="a", **place)
    widget = session.open()
    for button in (widget.run, widget.profile.line):
        session.press(button)
    widget.profile.drawn.add_lines([[(25, 22), (25, 60)]])  # It runs off the image.
    for plane in (0, 2):
        session.viewer.dims.set_current_step(0, plane)
        label, distances, original, denoised = curves(session, widget)
        np.testing.assert_array_equal(original, stack[plane, 5, 30:])
        np.testing.assert_array_equal(denoised, session.result.data[plane, 5, 30:])
    assert "µm" in label
    np.testing.assert_allclose(distances, np.arange(10) / 2)
    assert widget.profile.region.native.isHidden()
    assert len(widget.mask.choices) == 1
    session.press(widget.profile.line)
    assert (session.visible, widget.profile.plot.figure.axes) == (["denoised: a"], [])
    session.press(widget.profile.line)
    assert session.names == ["a", "denoised: a", "where to plot"]


def test_a_regions_mean_is_plotted_through_time(session):
    movie = noisy(scene((5, 32, 32)))
    session.viewer.add_image(movie, axis_labels=tuple("tyx"))
    widget = session.open()
    for button in (widget.run, widget.profile.region):
        session.press(button)
    widget.profile.drawn.add_rectangles([[(3.6, 9.6), (8.4, 20.4)]])
    _, frames, *means = curves(session, widget)
    assert list(frames) == [0, 1, 2, 3, 4]
    both = np.array([movie, session.result.data])
    np.testing.assert_allclose(means, both[..., 4:9, 10:21].mean(axis=(2, 3)), rtol=1e-5)


def test_a_doubtful_verdict_looks_different_and_its_button_lowers_the_strength(session):
    image = noisy(photograph(128))
    session.viewer.add_image(image)
    widget = session.open()
    session.press(widget.run)
    card = widget._status.notice
    assert (card.tone, card.heading.value[0], card.actions) == (notice.GOOD, "✓", {})
    widget.strength.value = 4
    session.press(widget.run)
    assert (card.tone, card.heading.value[0]) == (notice.DOUBTFUL, "⚠")
    assert nv.assess(nv.denoise(image, strength=4))[0] in widget.status.value
    assert "Lower the strength" in widget.status.value
    session.press(card.buttons[0])
    np.testing.assert_array_equal(session.result.data, nv.denoise(image, strength=2.8).image)


def test_a_verdict_leads_to_another_model_from_any_widget(window):
    image = noisy(scene((128, 128)).T + np.random.default_rng(1).normal(0, 4, 128), 5)
    window.viewer.add_image(image, name="a")
    denoise = window.open()
    for widget in (denoise, window.open("Hybrid")):
        denoise.model.value = "auto"
        window.press(widget.run)
        (button,) = (it for it in widget._status.notice.buttons if "Destripe" in it.text)
        window.press(button)
        assert (denoise.model.value, window.visible) == ("destripe", ["denoised destripe: a"])
    assert window.is_in_sight(denoise.run)


def test_copy_methods_gives_the_text_of_the_same_call(session):
    session.viewer.add_image(CHANNELS, channel_axis=0)
    widget = session.open()
    widget.update(model="tv", strength=1.5)
    for button in (widget.run, widget.copy_methods):
        session.press(button)
    expected = nv.denoise(CHANNELS, "tv", strength=1.5, axes="CYX").methods()
    assert QApplication.clipboard().text() == expected


def test_axes_are_asked_about_only_when_nothing_says_what_they_are(session):
    stack = noisy(scene((3, 24, 28)))
    session.viewer.add_image(stack, axis_labels=tuple("zyx"))
    widget = session.open()
    question = widget._own.inputs.geometry.stack
    assert question._labeled_widget().native.isHidden()
    session.viewer.add_image(stack)
    assert not question._labeled_widget().native.isHidden()
    question.native.setCurrentText("3 time points")
    session.press(widget.run)
    assert session.result.metadata["recipe"].axes == "TYX"


@pytest.mark.parametrize(
    ("title", "heading"),
    [
        *((it, it) for it in ("Denoise", "Estimate noise", "Choose weight", "Compare", "Rings")),
        ("Denoise folder", "Denoise folder"),
        ("Destripe", "Stripes"),
        ("Hybrid", "Choosing a model"),
    ],
)
def test_help_opens_the_manual_at_the_widgets_heading(session, title, heading):
    widget = session.open(title)
    widget.help.native.click()
    assert widget.native.findChild(Manual).textCursor().block().text() == heading


def test_the_first_widget_warms_up_the_default_in_the_background(session, monkeypatch):
    threads = []
    monkeypatch.setattr(warm_up, "start", start := cache(START.__wrapped__))
    monkeypatch.setattr(warm_up, "assess", lambda _: threads.append(threading.current_thread()))
    session.open()
    session.open("Estimate noise")
    assert start.cache_info().hits == 1
    start().join()
    assert (threads, start().error) == ([start()], None)
