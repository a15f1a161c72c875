"""How quickly the widgets answer, in a real viewer."""

import time

import dask.array as da
import numpy as np

from .common import camera, in_units, noisy, seconds, table


def preview(images):
    import napari
    from qtpy.QtWidgets import QApplication

    from napari_variational._widgets.qt import background

    def wait(is_done):
        while not is_done():
            QApplication.processEvents()
            time.sleep(0.001)

    def row(title, name, data):
        viewer = napari.Viewer()
        viewer.add_image(data, contrast_limits=(0, 255), multiscale=isinstance(data, list))
        _, widget = viewer.window.add_plugin_dock_widget("napari-variational", title)
        wait(lambda until=time.monotonic() + 0.5: time.monotonic() > until)  # noqa: B008
        viewer.scene.camera.zoom = np.sqrt(np.prod(viewer.canvas.size)) / 512
        widget.preview.value = True
        wait(lambda: widget._preview.layer is not None)
        layer, turns = widget._preview.layer, iter(range(100))

        def move():
            shown, factor = layer.data, 1 + 0.05 * (1 + next(turns) % 3)
            if title == "Denoise":
                widget.strength.value = factor
            else:
                widget.weight.value = 18 * factor
            wait(lambda: layer.data is not shown)
            widget._runners[1].cancel()  # What follows in a volume would slow the unit's job.

        delay = in_units(move, rounds=7)
        running = ""
        if not isinstance(data, list):
            widget.run.native.click()
            wait(lambda: (widget._runner.fraction or 0) > 0.3 or widget.run.enabled)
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
