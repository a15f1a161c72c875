"""The verdict's card, and its buttons, each of which changes a setting and runs again."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from napari.layers import Image

from ..._models import MODELS
from ..._models.interface import traits
from ..layer_tools.provenance import DENOISED
from ..qt import docking
from ..qt.notice import DOUBTFUL, GOOD, PLAIN
from ..runs.findings import Findings
from ..runs.history import Record
from ..runs.report import OUTDATED, Report
from ..spelling import for_widgets
from .channel_rows import ChannelRows
from .method import Method
from .shell import Shell
from .status import Actions

_HANDED_OVER = ("layer", "noise", "mask", "weight_map", "noise_map", "dtype", "all_channels")


class Remedies:
    def __init__(
        self,
        shell: Shell,
        method: Method,
        channels: ChannelRows,
        run: Callable[[Sequence[Image]], None],
    ) -> None:
        self._shell, self._method, self._channels, self._run = shell, method, channels, run

    def card(
        self, report: Report, record: Record | None, are_controls_alike: bool
    ) -> tuple[str, str, Actions]:
        """Its tone, words and buttons. ``record`` is None for a result that was opened."""
        if all(its.is_outdated for its in report.done):
            return PLAIN, for_widgets(OUTDATED), {}
        verdict, has_strength = report.verdict(), self._method.strength is not None
        lines = [*(for_widgets(it, has_strength) for it in verdict), report.about_raw()]
        is_own = record is not None and record.maker is type(self._shell.widget)
        if record and not is_own:
            lines.insert(0, f"About “{record.layers[DENOISED].name}”:")
        if report.extent:
            lines.append(f"Only {report.extent} was run.")
        if record:
            lines.append(f"Done in {record.seconds:.1f} s.")
        actions: Actions = {}
        for sentence, channels in verdict.items() if is_own and are_controls_alike else ():
            runs = [its.findings for its in channels if its.findings]
            actions |= self._buttons(sentence.changes, runs, report)
        tone = DOUBTFUL if any(it.is_warning for it in verdict) else GOOD if verdict else PLAIN
        return tone, "\n".join(filter(None, lines)), actions

    def _buttons(self, remedy: Mapping[str, Any], runs: list[Findings], report: Report) -> Actions:
        changes = dict(remedy)
        if factor := changes.pop("strength", None):
            label = "Smooth less" if factor < 1 else "Smooth more"
            if self._method.strength is not None:
                return {f"{label} and run again": partial(self._rescale, factor, runs)}
            changes |= self._method.rescaling(
                factor, [it.findings for it in report.done if it.findings]
            )
        elif "model" in changes:
            label = f"Use {traits(MODELS[changes['model']]).title}"
            if self._method.strength is None:
                is_docked = self._shell.widget.native.parent() is not None
                return {label: partial(self._hand_over, changes)} if is_docked else {}
        else:
            label = ", ".join(f"Set {name.capitalize()} to {it}" for name, it in changes.items())
        known = self._shell.settings()  # A loaded recipe disables some.
        if not changes or not all(name in known and known[name].enabled for name in changes):
            return {}
        return {f"{label} and run again": partial(self._run_with, changes)}

    def _run_with(self, changes: Mapping[str, Any]) -> None:
        self._shell.update(changes)
        self._run(self._channels.to_run())

    def _rescale(self, factor: float, runs: list[Findings]) -> None:
        """Only the channels of the finding change: by the slider if it stands for just those."""
        wanted = {it.inputs.layer: float(f"{it.request.strength * factor:.3g}") for it in runs}
        if wanted.keys() == set(self._channels.to_run()) and len(set(wanted.values())) == 1:
            self._shell.update({"strength": next(iter(wanted.values()))})
        else:
            for layer, strength in wanted.items():
                self._channels.set_strength(layer, strength)
        self._run(list(wanted))

    def _hand_over(self, changes: Mapping[str, Any]) -> None:
        """To the Denoise widget, which has every model."""
        denoise, known = docking.opened(self._shell.viewer, "Denoise"), self._shell.settings()
        for name in _HANDED_OVER:
            getattr(denoise, name).value = known[name].value
        denoise.update(changes)
        denoise.run.native.click()
