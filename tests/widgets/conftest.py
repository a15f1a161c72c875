import pytest
from napari.components import ViewerModel
from napari.utils import notifications
from npe2 import PluginManager
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QCheckBox, QFileDialog, QMessageBox

from napari_variational._widgets.layer_tools.provenance import provenance_of
from napari_variational._widgets.panels import warm_up

PLUGIN = "napari-variational"


def contributions():
    return PluginManager.instance().get_manifest(PLUGIN).contributions


class Session:
    """A viewer and its widgets, which come through the manifest."""

    def __init__(self, viewer, qtbot, monkeypatch):
        self.viewer, self.qtbot, self._monkeypatch = viewer, qtbot, monkeypatch
        self.errors, self.notes, self.widgets, self.suggested = [], [], [], []
        monkeypatch.setattr(notifications, "show_error", self.errors.append)
        for name in ("show_info", "show_warning"):
            monkeypatch.setattr(notifications, name, self.notes.append)

    def open(self, title="Denoise"):
        kind = next(it for it in contributions().widgets if it.display_name == title).get_callable()
        self.widgets.append(kind(self.viewer))
        self.qtbot.addWidget(self.widgets[-1].native)
        return self.widgets[-1]

    def is_idle(self):
        return all(runner.fraction is None for it in self.widgets for runner in it._status.runners)

    def settle(self):
        self.qtbot.wait(20)
        for widget in self.widgets:
            if hasattr(widget, "_denoiser"):
                widget._denoiser.live.update()
        self.qtbot.waitUntil(self.is_idle, timeout=180_000)

    def press(self, button):
        button.native.click()
        self.settle()

    def answer_dialogs(self, path, kind=""):
        """As if the user picked that path in whichever file dialog opens next."""
        answers = {
            "getSaveFileName": (str(path), kind),
            "getOpenFileName": (str(path), kind),
            "getOpenFileNames": ([str(path)], kind),
            "getExistingDirectory": str(path),
        }
        for name, answer in answers.items():

            def dialog(parent, title, suggestion, *_, answer=answer, asked=self.suggested):
                asked.append(suggestion)
                return answer

            self._monkeypatch.setattr(QFileDialog, name, dialog)

    def answer_questions(self, is_yes):
        """Returns the list that the questions' words are added to."""
        asked, buttons = [], QMessageBox.StandardButton

        def question(parent, title, words):
            asked.append(words)
            return buttons.Yes if is_yes else buttons.No

        self._monkeypatch.setattr(QMessageBox, "question", question)
        return asked

    def _newest(self, role):
        return [it for it in self.viewer.layers if provenance_of(it).role == role][-1]

    @property
    def result(self):
        return self._newest("denoised")

    @property
    def preview(self):
        return self._newest("preview")

    @property
    def names(self):
        return [layer.name for layer in self.viewer.layers]

    @property
    def visible(self):
        return [layer.name for layer in self.viewer.layers if layer.visible]


class WindowSession(Session):
    """With a laptop's window, to which the mouse and the keys go as they would from a person."""

    def __init__(self, viewer, qtbot, monkeypatch):
        super().__init__(viewer, qtbot, monkeypatch)
        self.window.resize(1366, 768)

    @property
    def window(self):
        return self.viewer.window._qt_window

    def open(self, title="Denoise"):
        self.dock, widget = self.viewer.window.add_plugin_dock_widget(PLUGIN, title)
        self.widgets.append(widget)
        self.settle()
        self.qtbot.wait(1)  # A dock takes its place among the tabs, and then they are laid out.
        return widget

    def close(self, widget):
        self.viewer.window.remove_dock_widget(widget.native)
        self.widgets = [it for it in self.widgets if it is not widget]

    def command(self, title):
        """Run one of the File menu's. napari leaves plugins out of the menus of a test's window."""
        offered = contributions()
        listed = [item.command for item in offered.menus["napari/file/io_utilities"]]
        next(it for it in offered.commands if it.title == title and it.id in listed).exec()

    def is_in_sight(self, control):
        native = control.native
        return native.isVisible() and native.visibleRegion().boundingRect() == native.rect()

    def click(self, control):
        """Scroll to it, and click on the window where it then lies."""
        native = control.native
        scrollers = [it for widget in self.widgets for it in widget._scrollers]

        def is_scrolled_to():
            for scroller in (it for it in scrollers if it.isAncestorOf(native)):
                scroller.ensureWidgetVisible(native)
            return self.is_in_sight(control)

        self.qtbot.waitUntil(is_scrolled_to)
        assert native.isEnabled()
        across = 8 if isinstance(native, QCheckBox) else native.width() // 2
        place = native.mapTo(self.window, QPoint(across, native.height() // 2))
        QTest.mouseClick(self.window.windowHandle(), Qt.MouseButton.LeftButton, pos=place)
        self.settle()

    def drag(self, start, end):
        """Between two places on the canvas, given as shares of its width and height."""
        canvas = self.viewer.window._qt_viewer.canvas.native
        first, last = (
            canvas.mapTo(self.window, QPoint(int(x * canvas.width()), int(y * canvas.height())))
            for x, y in (start, end)
        )
        handle = self.window.windowHandle()
        QTest.mousePress(handle, Qt.MouseButton.LeftButton, pos=first)
        for place in ((first + last) / 2, last):
            QTest.mouseMove(handle, place)
            self.qtbot.wait(30)
        QTest.mouseRelease(handle, Qt.MouseButton.LeftButton, pos=last)
        self.settle()

    def wheel(self, place, turn):
        """QTest has no wheel in every binding, so it goes up the parents as Qt would send it."""
        target = self.window.childAt(place)
        while target is not None:
            at = QPointF(target.mapFrom(self.window, place))
            plain = Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier
            event = QWheelEvent(at, at, QPoint(), turn, *plain, Qt.ScrollPhase.NoScrollPhase, False)
            is_taken = QApplication.sendEvent(target, event) and event.isAccepted()
            target = None if is_taken else target.parentWidget()

    def key(self, key, modifier=Qt.KeyboardModifier.NoModifier):
        QTest.keyClick(self.window.focusWidget() or self.window, key, modifier)
        self.settle()

    def type(self, control, text):
        self.click(control)
        self.key(Qt.Key.Key_A, Qt.KeyboardModifier.ControlModifier)
        QTest.keyClicks(self.window.focusWidget(), text)
        self.settle()


@pytest.fixture(autouse=True)
def plugins_found(monkeypatch):
    PluginManager.instance().discover()
    monkeypatch.setattr(warm_up, "start", lambda: None)  # It would outlast the test.


def _until_closed(session):
    yield session
    for widget in session.widgets:
        widget._shell.close()
    errors = session.errors
    vars(session).clear()  # napari checks that nothing keeps its window alive.
    assert errors == []


@pytest.fixture
def session(qtbot, monkeypatch):
    """Without a window, which takes longer to make than most tests take."""
    yield from _until_closed(Session(ViewerModel(), qtbot, monkeypatch))


@pytest.fixture
def window(make_napari_viewer, qtbot, monkeypatch):
    yield from _until_closed(WindowSession(make_napari_viewer(show=True), qtbot, monkeypatch))
