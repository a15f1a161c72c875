"""Ordinary sequences of actions that could give a wrong result, or lose one."""

import numpy as np
import pytest
import tifffile
from files.makers import read
from files.vendor_makers import write_lif
from qtpy.QtCore import QPoint
from qtpy.QtWidgets import QTabBar
from scenes import noisy, photograph, scene

import napari_variational as nv
from napari_variational._widgets.qt import notice

PLUGIN = "napari-variational"
IMAGE = noisy(scene((40, 48)))


def write_imagej(path, array, axes, **more):
    metadata = {"axes": axes, "unit": "um", "spacing": 0.4}
    tifffile.imwrite(path, array, imagej=True, resolution=(4, 4), metadata=metadata, **more)


def test_a_preview_between_two_runs_does_not_lead_to_denoising_twice(session):
    source = session.viewer.add_image(IMAGE, name="a")
    widget = session.open()
    session.viewer.reset_view()
    for control in (widget.run, widget.preview, widget.preview):
        session.press(control)
    assert (widget.layer.value, session.visible) == (source, ["denoised: a"])
    session.press(widget.run)
    assert session.names == ["a", "denoised: a"]
    np.testing.assert_array_equal(session.result.data, nv.denoise(IMAGE).image)


def test_channels_that_napari_takes_for_colours_keep_their_pixel_size(session, tmp_path):
    tifffile.imwrite(
        tmp_path / "a.tif",
        np.uint16(np.dstack([IMAGE.clip(0)] * 3)),
        photometric="minisblack",
        planarconfig="contig",
        resolution=(40_000, 40_000),
        resolutionunit="centimeter",
    )
    (source,) = session.viewer.open(tmp_path / "a.tif", plugin="napari")
    widget = session.open()
    assert (source.rgb, widget.axes.value) == (True, "YXC")
    session.answer_dialogs(tmp_path / "b")
    for button in (widget.run, widget.save_result):
        session.press(button)
    saved, original = read(tmp_path / "b.ome.tif"), read(tmp_path / "a.tif")
    assert saved.unit == original.unit is not None
    assert saved.spacing("YX") == pytest.approx(original.spacing("YX"))
    reopened = session.viewer.open(tmp_path / "b.ome.tif", plugin="napari-variational")
    assert [layer.metadata["recipe"].axes for layer in reopened] == ["YX"] * 3
    assert "without its pixel size" in widget._denoiser.view.calibration.words.value


@pytest.mark.parametrize("is_open_first", [True, False])
def test_run_acts_on_the_scene_on_screen(session, tmp_path, is_open_first):
    scenes = [np.uint8(noisy(scene((40, 48)), seed=seed).clip(0, 255)) for seed in range(3)]
    write_lif(tmp_path / "a.lif", [(its, "YX", {"Y": 1e-6, "X": 1e-6}, "") for its in scenes])
    widget = session.open() if is_open_first else None
    first, second, _ = session.viewer.open(tmp_path / "a.lif", plugin=PLUGIN)
    widget = widget or session.open()
    session.press(widget.run)
    assert session.visible == [f"denoised: {first.name}"]
    second.visible = True
    session.press(widget.run)
    np.testing.assert_array_equal(session.result.data, nv.denoise(scenes[1]).image)


def test_a_result_lies_directly_above_its_source_and_under_what_is_drawn(session):
    session.viewer.add_image(IMAGE, name="a")
    session.viewer.add_labels(np.uint8(IMAGE > 100), name="cells")
    session.viewer.add_points([[5, 5]], name="spots")
    widget = session.open()
    session.press(widget.run)
    assert session.names == ["a", "denoised: a", "cells", "spots"]
    session.press(widget.view["residual"])
    assert session.visible == ["residual: a", "cells", "spots"]


def test_a_reopened_result_says_why_it_misses_its_source_and_a_button_mends_it(session, tmp_path):
    write_imagej(tmp_path / "a.tif", np.float32(noisy(scene((4, 24, 28)))), "ZYX")
    (source,) = session.viewer.open(tmp_path / "a.tif", plugin="napari")
    spots = session.viewer.add_points([[2, 8, 12]])
    widget = session.open()
    assert widget._denoiser.view.calibration.native.isHidden()
    session.answer_dialogs(tmp_path / "b")
    for button in (widget.run, widget.save_result):
        session.press(button)
    (again,) = session.viewer.open(tmp_path / "b.ome.tif", plugin=PLUGIN)
    assert "“a” without its pixel size, 0.25 µm" in widget._denoiser.view.calibration.words.value
    assert "itself a result" in widget.found.value
    session.press(widget._denoiser.view.calibration.buttons[0])
    for layer in (source, session.result):
        np.testing.assert_allclose(layer.extent.world, again.extent.world)
    np.testing.assert_allclose(spots.data_to_world(spots.data[0]), (0.8, 2, 3))
    widget.layer.value = source
    assert widget._denoiser.view.calibration.native.isHidden()
    assert "Done" in widget.status.value


def test_widgets_are_tabs_and_the_wheel_scrolls_them_without_changing_a_box(window):
    for name in "ab":
        window.viewer.add_image(IMAGE, name=name)
    first = window.open()
    height, size = first.native.height(), window.window.size()
    widget = window.open("Destripe")
    (tabs,) = (it for it in window.window.findChildren(QTabBar) if it.isVisible())
    assert [tabs.tabText(n) for n in range(tabs.count())] == ["Denoise", "Destripe"]
    assert (widget.native.height() > 0.9 * height, window.window.size()) == (True, size)
    assert window.is_in_sight(widget.run)

    for fold in (widget._form[-2], widget.advanced):
        fold[0].native.click()
    before, bar = widget.asdict(), widget._scrollers[0].verticalScrollBar()
    window.qtbot.waitUntil(lambda: bar.maximum() > 0)
    for box, turn in ((widget.layer, 120), (widget.noise, -120)):
        place = box.native.mapTo(window.window, box.native.rect().center())
        window.wheel(place, QPoint(0, turn))
    assert widget.asdict() == before
    assert bar.value() > 0


def test_a_widget_without_strength_speaks_of_its_weights_and_lowers_them(session):
    session.viewer.add_image(noisy(photograph(128)))
    widget = session.open("Total variation")
    widget.weight.value = 80
    session.press(widget.run)
    assert "Lower the weights" in widget.status.value
    assert "strength" not in widget.status.value
    session.press(widget._status.notice.buttons[0])
    assert session.result.metadata["recipe"].models[0].weight == pytest.approx(56)


def test_an_error_goes_with_its_cause(session):
    widget = session.open("Total variation")
    session.press(widget.run)
    assert (widget._status.notice.tone, widget.status.value) == (
        notice.FAILED,
        session.errors.pop(),
    )
    session.viewer.add_image(IMAGE)
    assert widget.status.value == ""
    widget.tol.value = "small"
    session.press(widget.run)
    assert widget.status.value == session.errors.pop()
    widget.tol.value = "0.01"
    assert widget.status.value == ""

    batch = session.open("Denoise folder")
    session.press(batch.run)
    assert batch.status.value == session.errors.pop()
    batch.input.value = "raw"
    assert batch.status.value == ""


def test_a_result_outlives_its_widget(session, tmp_path):
    source = session.viewer.add_image(IMAGE, name="a")
    session.press(session.open().run)
    session.widgets.pop().native.close()
    widget = session.open()
    assert "Done" in widget.status.value
    session.answer_dialogs(tmp_path / "b")
    session.press(widget.save_result)
    np.testing.assert_array_equal(read(tmp_path / "b.ome.tif").array, session.result.data)
    session.widgets.pop().native.close()
    source.data = IMAGE * 2
    assert "has changed" in session.open().status.value


def test_one_widget_leaves_anothers_result_and_ends_its_preview(session):
    session.viewer.add_image(IMAGE, name="a")
    first, second = session.open(), session.open("Total variation")
    session.viewer.reset_view()
    for control in (first.run, first.preview, second.run):
        session.press(control)
    assert session.names == ["a", "denoised: a", "denoised tv: a"]
    assert not first.preview.value


def test_grid_view_shows_the_original_beside_the_result(session):
    session.viewer.add_image(IMAGE, name="a")
    widget, grid = session.open(), session.viewer.canvas.grid
    session.press(widget.run)
    grid.enabled = True
    assert session.visible == ["a", "denoised: a"]
    session.press(widget.view["residual"])
    assert session.visible == ["a", "denoised: a", "residual: a"]
    grid.enabled = False
    assert session.visible == ["residual: a"]


def test_a_files_colours_reach_its_results(session, tmp_path):
    stack = np.uint8([IMAGE.clip(0, 255)] * 2)
    write_lif(tmp_path / "a.lif", [(stack, "CYX", {"Y": 1e-6, "X": 1e-6}, "")], ("Red", "Yellow"))
    session.viewer.open(tmp_path / "a.lif", plugin=PLUGIN)
    session.press(session.open().run)
    assert [it.colormap.name for it in session.viewer.layers if it.visible] == ["red", "yellow"]


def test_saving_suggests_the_sources_folder(session, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", IMAGE)
    session.viewer.open(tmp_path / "a.tif", plugin="napari")
    widget = session.open()
    session.answer_dialogs("")
    for button in (widget.run, widget.save_result, widget.save_recipe):
        session.press(button)
    assert session.suggested == [str(tmp_path / "a denoised"), str(tmp_path / "a.json")]


def test_a_script_reads_and_sets_the_controls_by_the_names_of_denoise(session):
    stack = noisy(scene((3, 24, 28)))
    source = session.viewer.add_image(stack, name="a")
    session.viewer.add_image(IMAGE)
    widget = session.open()
    wanted = {"model": "tv", "strength": 1.5, "axes": "TYX", "spacing": (2, 1), "noise": "gaussian"}
    widget.update(wanted, layer="a", dtype=np.float32, mask=None)
    assert widget.asdict().items() >= (wanted | {"layer": source, "mask": None}).items()
    session.press(widget.run)
    expected = nv.denoise(stack, dtype="float32", **wanted).image
    np.testing.assert_array_equal(session.result.data, expected, strict=True)
    np.testing.assert_array_equal(
        nv.add_denoised(session.viewer, **widget.asdict()).image, expected
    )
    for bad, words in (({"strenght": 2}, "no setting 'strenght'"), ({"noise": "x"}, "one of")):
        with pytest.raises(ValueError, match=words):
            widget.update(bad)

    widget = session.open("Total generalised variation")
    widget.update(weight=12, tol=0.05)
    assert widget.asdict().items() >= {"weight": 12, "second_weight": None, "tol": 0.05}.items()


@pytest.mark.parametrize("title", ["Estimate noise", "Choose weight", "Compare", "Denoise folder"])
def test_each_tool_takes_back_its_own_values(session, title):
    session.viewer.add_image(IMAGE)
    first, second = session.open(title), session.open(title)
    first.noise.value = "rician"
    second.update(first.asdict())
    assert second.asdict() == first.asdict()
    assert second.noise.value == "rician"
