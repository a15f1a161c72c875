import csv

import numpy as np
import pytest
from napari.utils import history

import napari_variational as nv

BOX = np.array([[3.5, 5.5], [3.5, 11.5], [7.5, 11.5], [7.5, 5.5]])


def movie(session):
    """Two channels in separate layers, denoised, with a box drawn in one frame."""
    pixels = np.random.default_rng(0).normal(100, 10, (2, 4, 32, 40)).astype(np.float32)
    place = {"scale": (0.5, 2, 2), "units": ("s", "µm", "µm"), "axis_labels": ("t", "y", "x")}
    layers = session.viewer.add_image(pixels, channel_axis=0, name=["=red", "green"], **place)
    denoise = session.open()
    denoise.update(model="tv")
    session.press(denoise.run)
    results = [session.viewer.layers[f"denoised tv: {it.name}"] for it in layers]
    widget = session.open("Measure")
    session.viewer.add_shapes([np.c_[[1] * 4, BOX]], name="cells", **place)
    return widget, layers, results


def test_regions_are_measured_on_input_and_result_and_saved(session, tmp_path, monkeypatch):
    monkeypatch.setattr(history, "update_save_history", lambda _: None)
    widget, layers, results = movie(session)
    session.press(widget.run)
    session.answer_dialogs(tmp_path / "means.csv")
    session.press(widget.save_csv)
    with open(tmp_path / "means.csv", encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["region", "channel", "time (s)", "pixels", "input", "result"]
    assert rows[1][:4] == ["rectangle 1", "'=red", "0.5", "24"]
    expected = [
        [it.data[:, 4:8, 6:12].mean((1, 2), float) for it in its] for its in (layers, results)
    ]
    saved = np.array([row[4:] for row in rows], float).T
    np.testing.assert_allclose(saved, np.reshape(expected, (2, -1)))
    widget.table.view.clicked.emit(widget.table.view.model().index(2, 0))
    plotted = [line.get_ydata() for line in widget.plot.figure.axes[0].lines]
    np.testing.assert_allclose(plotted, np.array(expected)[:, 0])


def test_the_test_uses_the_results_recipe_at_the_time_on_screen(session):
    widget, layers, results = movie(session)
    session.press(widget.run)
    widget.pick(0, 1)
    session.viewer.dims.set_current_step(0, 2)
    session.press(widget.share_kept)
    recipe, signal = results[1].metadata["recipe"], np.zeros((4, 32, 40), np.float32)
    signal[2, 4:8, 6:12] = sigma = float(f"{recipe.noises[0].sigma:.3g}")
    share = nv.share_kept(layers[1].data, signal, recipe)
    assert widget.status.value.startswith(f"{100 * share:.0f} % was kept. A step of {sigma:g}, the")
    assert "24 pixels of “rectangle 1” in “green”, in time point 2 alone" in widget.status.value
    widget.update(step_height="0")
    session.press(widget.share_kept)
    assert "Type another" in session.errors.pop()


@pytest.mark.parametrize("change", ["shape", "place", "pixels", "result"])
def test_the_numbers_go_when_what_they_were_measured_on_changes(session, change):
    widget, layers, results = movie(session)
    session.press(widget.run)
    drawn = session.viewer.layers["cells"]
    session.viewer.layers.selection.active = results[0]
    assert widget.table.view.model().rowCount() == 8
    if change == "shape":
        drawn.data = [drawn.data[0] + 1]
    elif change == "place":
        drawn.translate = (0, 4, 4)
    elif change == "pixels":
        layers[1].data = layers[1].data + 1
    else:
        session.viewer.layers.remove(results[1])
    assert widget.table.view.model() is None
    assert "Press Measure again" in widget.status.value


def test_it_says_what_is_missing_and_can_be_cancelled(session):
    widget = session.open("Measure")
    session.press(widget.run)
    assert "no image yet" in session.errors.pop()
    session.viewer.add_image(np.ones((8, 8)))
    session.press(widget.run)
    assert "Add a Shapes or Labels layer" in session.errors.pop()
    session.viewer.add_labels(np.eye(8, dtype=int))
    widget.run.native.click()
    session.press(widget.cancel)
    assert (widget.status.value, widget.table.view.model()) == ("Cancelled.", None)
    session.press(widget.run)
    assert widget.table.view.model().columnCount() == 5
    assert "no result" in widget.found.value
