import pytest
from napari.utils import notifications


class Session:
    """A real viewer, whose widgets come through the manifest."""

    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot, self.errors = viewer, qtbot, []

    def open(self, title="Denoise"):
        self.dock, self.widget = self.viewer.window.add_plugin_dock_widget(
            "napari-variational", title
        )
        return self.widget

    def is_idle(self):
        return all(runner.fraction is None for runner in self.widget._runners)

    def settle(self):
        self.qtbot.wait(150)
        self.qtbot.waitUntil(self.is_idle, timeout=120_000)

    def press(self, button):
        button.native.click()
        self.settle()

    @property
    def names(self):
        return [layer.name for layer in self.viewer.layers]


@pytest.fixture
def session(make_napari_viewer, qtbot, monkeypatch):
    its = Session(make_napari_viewer(show=True), qtbot)
    monkeypatch.setattr(notifications, "show_error", its.errors.append)
    for name in ("show_info", "show_warning"):
        monkeypatch.setattr(notifications, name, lambda message: None)
    yield its
    if hasattr(its, "widget"):
        its.widget._closed()
