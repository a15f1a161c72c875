"""The manual, read inside napari, so that help needs no network."""

import re
from pathlib import Path

from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import QDesktopServices, QTextCursor
from qtpy.QtWidgets import QTextBrowser, QWidget

from .controls import ACCENT

_PACKAGE = Path(__file__).parents[2]
_FOLDERS = (_PACKAGE.parents[1] / "docs", _PACKAGE / "_manual")  # In a checkout, and in a wheel.


class Manual(QTextBrowser):
    def __init__(self, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self.setWindowTitle("Variational Denoising")
        self.setOpenLinks(False)
        self.anchorClicked.connect(self._follow)
        self._page = ""

    @classmethod
    def window_of(cls, parent: QWidget) -> "Manual":
        """A widget's one window for reading in, shown."""
        manual = parent.findChild(cls)
        if manual is None:
            manual = cls(parent)
            manual.setWindowFlags(Qt.WindowType.Tool)
            manual.resize(720, 600)
        manual.show()
        return manual

    def display(self, markdown: str) -> None:
        """Without pictures, and with links that can be read on a dark theme."""
        self.setMarkdown(re.sub(r"!\[.*?\]\(.*?\)", "", markdown))
        self.setHtml(re.sub(r"(<a href[^>]*><span[^>]*color:)#\w+", rf"\1{ACCENT}", self.toHtml()))

    def open(self, address: str) -> None:
        """Such as ``"napari.md#judge"``."""
        page, _, heading = address.partition("#")
        self._page = page or self._page
        path = next((it / self._page for it in _FOLDERS if (it / self._page).is_file()), None)
        if path is None or path.suffix != ".md":
            self.display(f"`{self._page}` is in the source code. [The manual](napari.md)")
            return
        self.display(path.read_text("utf-8"))
        block = self.document().begin()
        while block.isValid():
            words = re.sub(r"[^\w -]", "", block.text().lower()).replace(" ", "-")
            if block.blockFormat().headingLevel() and words == heading:
                self.moveCursor(QTextCursor.MoveOperation.End)  # Then it ends up at the top.
                self.setTextCursor(QTextCursor(block))
            block = block.next()

    def _follow(self, link: QUrl) -> None:
        if link.isRelative():
            self.open(link.toString())
        else:
            QDesktopServices.openUrl(link)
