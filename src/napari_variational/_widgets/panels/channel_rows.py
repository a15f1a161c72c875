"""Which layers Run acts on, and a row for each channel: on or off, its strength, its verdict."""

from __future__ import annotations

from functools import partial

from magicgui.widgets import CheckBox, Container, FloatSpinBox, Label
from napari.layers import Image
from qtpy.QtWidgets import QSizePolicy

from ..qt import controls
from ..runs.report import OUTDATED, Channel, Report, labels_of
from ..spelling import for_widgets
from .layer_choice import LayerChoice

_LONGEST_LABEL = 12
_Chosen = tuple[frozenset[Image], dict[Image, float]]


def _summary(channel: Channel | None) -> tuple[str, str]:
    """A few words on a channel's result, and its whole verdict."""
    if channel is None or channel.recipe is None:
        return "raw", "It has no result."
    words = "\n".join(map(for_widgets, channel.verdict)) or "Nothing looks wrong."
    if OUTDATED in channel.verdict:
        return "out of date", words
    if channel.account.verdict is None:
        return "not judged", "Its file holds no verdict."
    sign = "⚠ check" if any(it.is_warning for it in channel.verdict) else "✓ good"
    strength = (channel.account.asked or {}).get("strength")
    return f"{sign} at {strength:.3g}" if isinstance(strength, float) else sign, words


class _Row(Container):
    def __init__(self, has_strength: bool) -> None:
        self.on = CheckBox(tooltip="Whether Run acts on this channel.")
        # A long name must not widen the dock.
        self.on.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.strength = FloatSpinBox(
            min=0.05,
            max=16,
            step=0.25,
            value=1,
            tooltip="This channel's own strength. The slider sets that of all the ticked ones.",
        )
        self.strength.native.setDecimals(2)
        self.strength.native.setKeyboardTracking(False)
        self.strength.native.setFixedWidth(100)
        self.strength.native.wheelEvent = lambda event: event.ignore()  # So that the form scrolls.
        self.verdict = Label()
        self.verdict.native.setFixedWidth(104)
        cells = [self.on, self.strength, self.verdict] if has_strength else [self.on, self.verdict]
        super().__init__(widgets=cells, layout="horizontal", labels=False)
        self.margins = (0, 0, 0, 0)


class ChannelRows:
    name = "channel_rows"

    def __init__(self, choice: LayerChoice, slider: controls.Strength | None) -> None:
        self._choice, self._slider = choice, slider
        self._ticked: frozenset[Image] = frozenset()
        """Those that were picked row by row, while "all channels" is not ticked."""
        self._strengths: dict[Image, float] = {}
        self.all_channels = CheckBox(
            name="all_channels",
            text="all channels",
            value=True,
            tooltip="Also run on this image's other channels. Each gets its own noise and weights.",
        )
        self.selected = CheckBox(
            name="selected",
            text="all selected layers",
            tooltip="Also run on the other selected images. Each gets its own noise and weights.",
        )
        self.boxes = controls.group([self.all_channels, self.selected], label=" ")
        self.rows: list[_Row] = []
        self.fold = controls.folded("Channels", [], labels=False)
        self.all_channels.changed.connect(self._all_ticked)
        if slider is not None:
            slider.changed.connect(self._slid)

    @property
    def value(self) -> _Chosen:
        return self._ticked, dict(self._strengths)

    @value.setter
    def value(self, chosen: _Chosen) -> None:
        self._ticked, self._strengths = chosen[0], dict(chosen[1])
        self._choice.refresh()

    def ticked(self) -> list[Image]:
        """The channels of the named layer's image that Run acts on."""
        channels = self._choice.channels()
        if self.all_channels.value:
            return channels
        picked = [it for it in channels if it in self._ticked]
        return picked or [it for it in channels if it is self._choice.box.value]

    def to_run(self) -> list[Image]:
        self._choice.required()
        further = self._further() if self.selected.value else []
        return [it for it in self._choice.box.choices if it in (*self.ticked(), *further)]

    def _further(self) -> list[Image]:
        ticked, named = self.ticked(), self._choice.box.value
        return [it for it in self._choice.selected() if it not in ticked and it is not named]

    def strength_of(self, layer: Image, otherwise: float) -> float:
        return self._strengths.get(layer, otherwise)

    def set_strength(self, layer: Image, strength: float) -> None:
        self._strengths[layer] = strength
        self._choice.refresh()

    def description(self) -> list[str]:
        """What the rows change, since they may be folded away."""
        channels, ticked = self._choice.channels(), self.ticked()
        labels = dict(zip(channels, labels_of(channels), strict=True))
        own = [
            f"{self._strengths[it]:.3g} for {labels[it]}" for it in ticked if it in self._strengths
        ]
        lines = [f"Under Channels, the strength is {', '.join(own)}."] if own else []
        if len(ticked) < len(channels):
            lines.append(f"Run acts on {', '.join(labels[it] for it in ticked)} only.")
        return lines

    def show(self, report: Report | None) -> None:
        channels, ticked = self._choice.channels(), self.ticked()
        self.all_channels.text = f"all {len(channels)} channels"
        offers = {self.all_channels: channels[1:], self.selected: self._further()}
        for box, others in offers.items():
            controls.set_shown(box, bool(others))
        controls.set_shown(self.boxes, any(offers.values()))
        self.fold.native.setHidden(not channels[1:])
        while channels[1:] and len(self.rows) < len(channels):
            self._add_row()
        for number, row in enumerate(self.rows):
            row.native.setHidden(number >= len(channels))
        done = {its.source: its for its in report.channels} if report else {}
        for row, layer, label in zip(self.rows, channels, labels_of(channels), strict=False):
            row.on.text = (
                label if len(label) <= _LONGEST_LABEL else f"…{label[1 - _LONGEST_LABEL :]}"
            )
            row.verdict.value, row.verdict.tooltip = _summary(done.get(layer))
            with row.on.changed.blocked(), row.strength.changed.blocked():
                row.on.value = layer in ticked
                if self._slider is not None:
                    strength = self.strength_of(layer, self._slider.value)
                    row.strength.value = min(max(strength, row.strength.min), row.strength.max)

    def _add_row(self) -> None:
        row, number = _Row(self._slider is not None), len(self.rows)
        row.on.changed.connect(partial(self._row_ticked, number))
        row.strength.changed.connect(partial(self._row_set, number))
        self.rows.append(row)
        self.fold[1].append(row)

    def _row_ticked(self, number: int, is_on: bool) -> None:
        channels = self._choice.channels()
        own, before = {channels[number]}, frozenset(self.ticked())
        self._ticked = (before | own if is_on else before - own) or before  # One always stays on.
        with self.all_channels.changed.blocked():
            self.all_channels.value = len(self._ticked) == len(channels)
        self._choice.refresh()

    def _row_set(self, number: int, strength: float) -> None:
        self.set_strength(self._choice.channels()[number], strength)

    def _all_ticked(self) -> None:
        self._ticked = frozenset()
        self._choice.refresh()

    def _slid(self) -> None:
        for layer in self.ticked():
            self._strengths.pop(layer, None)
        self._choice.refresh()
