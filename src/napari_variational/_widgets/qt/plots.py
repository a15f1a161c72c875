"""Matplotlib figures that follow napari's theme."""

from collections.abc import Callable
from typing import Any

import qtpy.QtWidgets  # noqa: F401  # Matplotlib takes the binding that is already imported.
from magicgui.widgets import Container
from matplotlib import rc_context
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from napari.utils.theme import get_theme

BLUE, ORANGE = "#3d9be9", "#e8862a"
"""Both are clear on the dark theme and on the light one, and to colour-blind eyes."""


class Plot(Container):
    def __init__(self, viewer: Any, height: int) -> None:
        super().__init__(labels=False, name="plot")
        self.margins = (0, 0, 0, 0)
        self.figure = Figure(figsize=(3.2, height / 100), layout="constrained")
        self.canvas = FigureCanvasQTAgg(self.figure)
        self.canvas.setMinimumWidth(220)
        self.canvas.setFixedHeight(height)
        self.native.layout().addWidget(self.canvas)
        self._viewer = viewer
        viewer.events.theme.connect(self._repaint)
        self.clear()

    def clear(self) -> None:
        self.draw(lambda figure: None)
        self.native.setHidden(True)

    def draw(self, paint: Callable[[Figure], None]) -> None:
        """Show what ``paint`` draws, now and again whenever the theme changes."""
        self._paint = paint
        self.native.setHidden(False)
        self._repaint()

    def _repaint(self) -> None:
        theme = get_theme(self._viewer.theme)
        ink, paper = (colour.as_hex(format="long") for colour in (theme.text, theme.background))
        inked = ("text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color")
        style: Any = {"font.size": 8, "axes.facecolor": paper, "legend.frameon": False}
        style |= dict.fromkeys(inked, ink) | dict.fromkeys(
            ("axes.spines.top", "axes.spines.right"), False
        )
        with rc_context(style):
            self.figure.clear()
            self.figure.set_facecolor(paper)
            self._paint(self.figure)
            for axes in self.figure.axes:  # Ticks are made while drawing, outside this context.
                axes.tick_params(which="both", colors=ink, labelsize=8)
        self.canvas.draw_idle()
