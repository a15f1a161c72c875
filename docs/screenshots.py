"""Makes the screenshots from the built-in samples: ``make pictures``."""

import sys
import time
from pathlib import Path

import napari
import numpy as np
from qtpy.QtGui import QPainter
from qtpy.QtWidgets import QApplication
from scipy import ndimage

import napari_variational
from napari_variational import _samples

FOLDER = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "images"


def settle(widget):
    """Let the window work until the widget has been idle for a moment."""
    idle_turns = 0
    while idle_turns < 100:
        QApplication.processEvents()
        time.sleep(0.005)
        is_busy = any(runner.fraction is not None for runner in widget._status.runners)
        idle_turns = 0 if is_busy else idle_turns + 1


def shoot(name, sample, title, act, theme="dark"):
    viewer = napari.Viewer()
    viewer.theme = theme
    viewer.window.resize(1366, 768)
    viewer.open_sample("napari-variational", sample)
    _, widget = viewer.window.add_plugin_dock_widget("napari-variational", title)
    settle(widget)
    viewer.reset_view()
    act(viewer, widget)
    settle(widget)
    window = widget.native.window()
    picture = window.grab()
    if hasattr(widget, "pictures"):  # A window of its own, which lies over the canvas.
        painter = QPainter(picture)
        painter.drawPixmap(window.centralWidget().pos(), widget.pictures.grab())
        painter.end()
    picture.save(str(FOLDER / f"{name}.png"))
    viewer.close()


def draw(viewer, widget, button, shape, kind):
    button.native.click()
    settle(widget)
    widget.profile.drawn.add([shape], shape_type=kind)
    viewer.layers.selection.active = widget.layer.value


def denoise(viewer, widget):
    widget.run.native.click()
    settle(widget)
    widget.view["wipe"].native.click()
    viewer.scene.camera.center, viewer.scene.camera.zoom = (0, 110, 250), 3.3
    draw(viewer, widget, widget.profile.line, [(138, 195), (138, 305)], "line")


def verdict(viewer, widget):
    widget.strength.value = 3
    widget.run.native.click()
    settle(widget)
    widget.view["residual"].native.click()


def movie(viewer, widget):
    widget.across.value = "T"
    widget.run.native.click()
    settle(widget)
    clean = _samples.time_lapse()[0]
    brief = clean - ndimage.grey_opening(clean, (3, 1, 1), mode="nearest")
    brief[:8] = 0  # So that the spark lies well inside the plot.
    frame, *spark = np.unravel_index(np.argmax(brief), brief.shape)
    viewer.dims.set_current_step(0, frame)
    draw(viewer, widget, widget.profile.region, np.add(spark, [[-3], [3]]), "rectangle")


def measure(viewer, widget):
    dock, denoiser = viewer.window.add_plugin_dock_widget("napari-variational", "Denoise")
    denoiser.across.value = "T"
    denoiser.run.native.click()
    settle(denoiser)
    viewer.window.remove_dock_widget(dock)
    mean = ndimage.gaussian_filter(_samples.time_lapse()[0].mean(axis=0), 2)
    peaks = np.argwhere(mean == ndimage.maximum_filter(mean, 25))
    brightest = peaks[np.argsort(mean[*peaks.T])[-3:]]
    boxes = [np.add(peak, [[-5], [5]]) for peak in brightest]
    viewer.add_shapes(boxes, name="regions", face_color="transparent", edge_color="orange")
    widget.run.native.click()


def deconvolve(viewer, widget):
    widget.run.native.click()
    settle(widget)
    widget.view["wipe"].native.click()


def model(viewer, widget):
    widget.advanced[0].native.click()
    widget.preview.value = True


def weight(viewer, widget):
    widget.search.native.click()
    settle(widget)
    widget.preview.value = True


def compare(viewer, widget):
    clean = viewer.add_image(_samples.cells()[0], name="clean", visible=False)
    viewer.layers.selection.active = viewer.layers["cells"]
    widget.reference.value = clean
    viewer.scene.camera.center = (0, 110, 250)
    viewer.scene.camera.zoom = 4
    widget.compare.native.click()


napari_variational.denoise(_samples.cells()[1])  # So that no picture shows the time to compile.
shoot("denoise", "cells", "Denoise", denoise)
shoot("verdict", "photograph", "Denoise", verdict, "light")
shoot("movie", "time_lapse", "Denoise", movie)
shoot("measure", "time_lapse", "Measure", measure, "light")
shoot("deconvolve", "blurred_stack", "Deconvolve", deconvolve)
shoot("model", "stack", "Total generalised variation", model)
shoot("noise", "cells", "Estimate noise", lambda _, widget: widget.run.native.click(), "light")
shoot("weight", "photograph", "Choose weight", weight)
shoot("compare", "cells", "Compare", compare)
