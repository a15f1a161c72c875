"""How quickly the widgets answer, in a real viewer."""

import tempfile
import time
from itertools import pairwise
from pathlib import Path
from unittest.mock import patch

import dask.array as da
import numpy as np

from .common import camera, in_units, noisy, seconds, table


def wait(is_done):
    from qtpy.QtWidgets import QApplication

    while not is_done():
        QApplication.processEvents()
        time.sleep(0.001)


def longest_stall(action, widget=None):
    """The longest time without a turn of the event loop, until the widget has been idle a while."""
    from qtpy.QtCore import QEventLoop, QTimer

    loop, timer, turns = QEventLoop(), QTimer(), [time.perf_counter()]
    idle_turns = 0

    def turn():
        nonlocal idle_turns
        turns.append(time.perf_counter())
        is_busy = widget is not None and any(
            it.fraction is not None for it in widget._status.runners
        )
        idle_turns = 0 if is_busy else idle_turns + 1
        if idle_turns > 60:
            loop.quit()

    timer.timeout.connect(turn)
    timer.start(5)
    QTimer.singleShot(0, action)
    loop.exec()
    timer.stop()
    return max(later - earlier for earlier, later in pairwise(turns))


def stalls(images):
    import napari
    from qtpy.QtWidgets import QFileDialog

    from napari_variational._widgets.panels import warm_up

    def column(data, options, folder):
        viewer = napari.Viewer()
        viewer.window.resize(1366, 768)
        longest_stall(lambda: None)
        stall = {"napari adds the layer": longest_stall(lambda: viewer.add_image(data, **options))}

        def opened(title):
            add = viewer.window.add_plugin_dock_widget
            viewer.window.remove_dock_widget("all")
            stall[f"Open {title}"] = longest_stall(lambda: add("napari-variational", title))
            return add("napari-variational", title)[1]

        def press(name, button):
            stall[name] = longest_stall(button.native.click, widget)

        widget = opened("Denoise")
        background = warm_up.start()
        wait(lambda: not background.is_alive())
        press("Preview", widget.preview)
        press("End the preview", widget.preview)
        press("Run", widget.run)
        press("Run again", widget.run)
        press("Switch to the residual", widget.view["residual"])
        press("Switch to the wipe", widget.view["wipe"])
        press("Plot along a line", widget.profile.line)
        line = [[(10, 10), (200, 240)]]
        stall["Draw the line"] = longest_stall(lambda: widget.profile.drawn.add_lines(line), widget)
        press("End the plot", widget.profile.line)
        stall["napari adds a Shapes layer"] = longest_stall(viewer.add_shapes)
        with patch.object(QFileDialog, "getSaveFileName", lambda *_: (f"{folder}/a.ome.tif", "")):
            press("Save result", widget.save_result)
        widget = opened("Estimate noise")
        press("Add noise map", widget.noise_map)
        widget = opened("Choose weight")
        press("Find weight", widget.search)
        widget = opened("Compare")
        press("Compare", widget.compare)
        viewer.close()
        return stall

    layers = {
        "512²": (noisy(camera(512, 512)), {}),
        "2048²": (noisy(np.tile(camera(512, 512), (4, 4))), {}),
        "3 channels of 16 × 256²": (
            noisy(np.stack([camera(16, 256, 256)] * 3)),
            {"channel_axis": 0},
        ),
    }
    with tempfile.TemporaryDirectory() as folder:
        columns = [column(*layer, Path(folder)) for layer in layers.values()]
    table(
        "The window's longest stall, in seconds",
        ["Action", *layers],
        ([name, *(f"{stall[name]:.2f}" for stall in columns)] for name in columns[0]),
    )


def preview(images):
    import napari

    from napari_variational._widgets.qt import background

    def row(title, name, data):
        viewer = napari.Viewer()
        viewer.add_image(data, contrast_limits=(0, 255), multiscale=isinstance(data, list))
        _, widget = viewer.window.add_plugin_dock_widget("napari-variational", title)
        wait(lambda until=time.monotonic() + 0.5: time.monotonic() > until)  # noqa: B008
        viewer.scene.camera.zoom = np.sqrt(np.prod(viewer.canvas.size)) / 512
        widget.preview.value = True
        wait(lambda: len(viewer.layers) > 1 and widget._denoiser.previewing.fraction is None)
        layer, turns = viewer.layers[-1], iter(range(100))

        def move():
            shown, factor = layer.data, 1 + 0.05 * (1 + next(turns) % 3)
            if title == "Denoise":
                widget.strength.value = factor
            else:
                widget.weight.value = 18 * factor
            wait(lambda: layer.data is not shown)
            # What follows in a volume would slow the unit's job.
            widget._denoiser.previewing.cancel()

        delay = in_units(move, rounds=7)
        running = ""
        if not isinstance(data, list):
            widget.run.native.click()
            wait(lambda: (widget._status.runner.fraction or 0) > 0.3 or widget.run.enabled)
            widget.cancel.native.click()
            stopping = seconds(lambda: [task.join() for task in list(background._started)])
            running = f"{stopping:.2f} s"
        viewer.close()
        return title, name, f"{delay:.2f} Y", running

    tile = da.from_array(noisy(camera(512, 512)))
    layers = {
        "4096²": noisy(np.tile(camera(512, 512), (8, 8))),
        "51 200², dask, multiscale": [da.tile(tile, (100, 100)), da.zeros((800, 800), dtype="f4")],
        "64 × 1024², first picture": noisy(np.tile(camera(64, 512, 512), (1, 2, 2))),
    }
    rows = (
        row(title, *item) for title in ("Total variation", "Denoise") for item in layers.items()
    )
    table(
        "From a change to its preview, on a 512² view",
        ["Widget", "Layer", "Delay", "Cancel stops a run in"],
        rows,
    )
