"""Makes the screenshots from the built-in samples: ``make pictures``."""

import sys
import time
from pathlib import Path

import napari
from qtpy.QtGui import QPainter
from qtpy.QtWidgets import QApplication

import napari_variational
from napari_variational import _samples

FOLDER = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "images"


def settle(widget):
    """Let the window work until the widget has been idle for a moment."""
    idle_since = time.monotonic()
    while time.monotonic() - idle_since < 0.6:
        QApplication.processEvents()
        time.sleep(0.005)
        if any(runner.fraction is not None for runner in widget._runners):
            idle_since = time.monotonic()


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


def denoise(viewer, widget):
    widget.run.native.click()
    settle(widget)
    viewer.canvas.grid.enabled = True
    for layer in viewer.layers:
        layer.visible = True
    viewer.layers.move(1, 3)
    viewer.canvas.grid.shape = (1, 3)
    settle(widget)
    viewer.scene.camera.center = (0, 256, 250)
    viewer.scene.camera.zoom = 1.5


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
shoot("model", "stack", "Total generalised variation", model)
shoot("noise", "cells", "Estimate noise", lambda _, widget: widget.run.native.click(), "light")
shoot("weight", "photograph", "Choose weight", weight)
shoot("compare", "cells", "Compare", compare)
