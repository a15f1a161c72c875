"""Opens napari on a sample, with the Denoise widget at work."""

import napari


def show() -> None:
    viewer = napari.Viewer()
    viewer.open_sample("napari-variational", "cells")
    _, widget = viewer.window.add_plugin_dock_widget("napari-variational", "Denoise")
    widget.run.native.click()
    napari.run()
