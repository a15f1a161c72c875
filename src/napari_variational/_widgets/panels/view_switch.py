"""The Original / Wipe / Denoised / Residual switch, and its keys."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import Container
from napari.utils.key_bindings import coerce_keybinding

from ..layer_tools.provenance import DENOISED, RESIDUAL
from ..qt import controls
from ..runs.history import ORIGINAL, WIPE

_TOOLTIPS = {
    ORIGINAL: "Show the input. The key N flips between it and the result.",
    WIPE: "Show the input and the result on either side of a divider that you drag.",
    DENOISED: "Show the result. The key N flips between it and the input.",
    RESIDUAL: "Show what was removed, which should look like noise. Key: Shift+N.",
}
_KEYS = {"N": ORIGINAL, "Shift-N": RESIDUAL}  # No kind of layer has a use for them.


class ViewSwitch(Container):
    def __init__(self, viewer: Any, choose: Callable[[str], None]) -> None:
        self._viewer, self._choose = viewer, choose
        self._view: str | None = None
        self._home = DENOISED
        self._buttons = {
            view: controls.toggle(view, view.capitalize(), tooltip)
            for view, tooltip in _TOOLTIPS.items()
        }
        super().__init__(
            widgets=list(self._buttons.values()), layout="horizontal", labels=False, name="view"
        )
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(1)
        for view, button in self._buttons.items():
            button.native.clicked.connect(lambda _=False, view=view: choose(view))

    def display(self, view: str | None, has_source: bool) -> None:
        self._view = view
        if view in (WIPE, DENOISED):
            self._home = view
        for its, button in self._buttons.items():
            button.native.setChecked(its == view)
        self._buttons[ORIGINAL].enabled = has_source
        self._buttons[WIPE].enabled = has_source and not self._viewer.canvas.grid.enabled

    def take_keys(self) -> None:
        """From another of our widgets, but not from the user or another plugin."""
        for key, view in _KEYS.items():
            bound = self._viewer.keymap.get(coerce_keybinding(key))
            if bound is None or hasattr(bound, "view_switch"):

                def flip(_: object, view: str = view) -> None:
                    self._choose(self._home if self._view == view else view)

                flip.view_switch = self  # type: ignore[attr-defined]
                self._viewer.bind_key(key, flip, overwrite=True)

    def release_keys(self) -> None:
        for key in map(coerce_keybinding, _KEYS):
            if getattr(self._viewer.keymap.get(key), "view_switch", None) is self:
                del self._viewer.keymap[key]
