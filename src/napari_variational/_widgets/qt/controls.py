"""Small controls that several widgets use."""

from collections.abc import Sequence
from math import log2
from typing import Any

import numpy as np
from magicgui.widgets import (
    CheckBox,
    ComboBox,
    Container,
    FileEdit,
    Label,
    LineEdit,
    PushButton,
    Select,
    Slider,
    Table,
    Widget,
)
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QComboBox, QHeaderView, QLabel, QSizePolicy, QStyledItemDelegate, QWidget

from ... import _checks
from ..._noise.description import KINDS
from ..spelling import typed_number, typed_numbers

NO_LAYER = "none"
ACCENT = "#3d9be9"


class _LabelAligner(QObject):
    """Starts a form's controls in one column, once it is shown and so has napari's font."""

    def __init__(self, form: QWidget) -> None:
        super().__init__(form)
        form.installEventFilter(self)

    def eventFilter(self, form: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Show:
            labels = [it for it in form.findChildren(QLabel) if it.parent().parent() is form]
            width = max((it.fontMetrics().horizontalAdvance(it.text()) for it in labels), default=0)
            for label in labels:
                label.setMinimumWidth(width + 12)
        return False


def group(
    widgets: Sequence[Widget], *, across: bool = False, labels: bool = False, **options: Any
) -> Container:
    """Widgets without a margin of their own, one below another or side by side."""
    box = Container(
        widgets=list(widgets),
        layout="horizontal" if across else "vertical",
        labels=labels,
        **options,
    )
    box.margins = (0, 0, 0, 0)
    for widget in widgets:
        if isinstance(widget, ComboBox):  # Else the longest layer name would widen the dock.
            policy = QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
            widget.native.setSizeAdjustPolicy(policy)
            widget.native.setMinimumContentsLength(6)
    box.native.layout().setSpacing(4)
    if labels:
        _LabelAligner(box.native)
    return box


def text(value: str = "") -> Label:
    """A label that wraps, and never widens its dock."""
    label = Label(value=value)
    label.native.setWordWrap(True)
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    policy = QSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    policy.setHeightForWidth(True)
    label.native.setSizePolicy(policy)
    return label


def link(words: str, tooltip: str) -> PushButton:
    button = PushButton(name=words.lower(), text=words, tooltip=tooltip, gui_only=True)
    button.native.setStyleSheet(f"background: none; color: {ACCENT}; text-decoration: underline")
    button.native.setCursor(Qt.CursorShape.PointingHandCursor)
    return button


def toggle(name: str, words: str, tooltip: str) -> PushButton:
    button = PushButton(name=name, text=words, tooltip=tooltip)
    button.native.setCheckable(True)
    button.native.setStyleSheet(
        f"QPushButton:checked {{ font-weight: bold; border-bottom: 2px solid {ACCENT} }}"
    )
    return button


def folded(title: str, widgets: Sequence[Widget], labels: bool = True) -> Container:
    """A heading that shows and hides a form."""
    body, heading = group(widgets, labels=labels), PushButton(text=f"▸ {title}")
    heading.tooltip = "Show or hide these controls."
    heading.native.setStyleSheet("text-align: left; background: transparent; padding-left: 0")
    body.native.setHidden(True)

    @heading.clicked.connect
    def _toggle() -> None:
        opening = body.native.isHidden()
        body.native.setHidden(not opening)
        heading.text = f"{'▾' if opening else '▸'} {title}"

    return group([heading, body], name=title.lower().replace(" ", "_"))


def set_shown(widget: Widget, is_shown: bool) -> None:
    """Show or hide a control, together with its label if it is in a form."""
    row = widget._labeled_widget() or widget
    row.native.setHidden(not is_shown)


def is_deleted(widget: Widget) -> bool:
    """Whether Qt has destroyed it, which does not disconnect it from the viewer's events."""
    try:
        widget.native.objectName()
    except RuntimeError:
        return True
    return False


def chosen_in(control: ComboBox) -> Any:
    return None if control.value == NO_LAYER else control.value


def noise_choice() -> ComboBox:
    names = {"poisson-gaussian": "shot (Poisson-Gaussian)", "rician": "Rician (MRI)"}
    names |= {"gaussian": "Gaussian", "speckle": "speckle (OCT, ultrasound)"}
    return ComboBox(
        name="noise",
        label="Noise",
        choices=[(names.get(kind, kind), kind) for kind in ("auto", *KINDS)],
        tooltip="The kind of noise. auto finds out, and takes DICOM MR magnitudes as Rician.\n"
        "With a typed weight, the data is smoothed as it is unless a kind is chosen here.",
    )


def type_choice() -> ComboBox:
    integers = [(name, name) for name in ("uint8", "uint16", "int16")]
    return ComboBox(
        name="dtype",
        label="Output type",
        choices=[("floating point", ""), ("as the input", "same"), *integers, ("float32",) * 2],
        tooltip="The type of the result and its file. Values are never rescaled:\n"
        "for an integer type they are rounded, and clipped to its range.",
    )


def rule_choice(label: str, rules: Sequence[str]) -> ComboBox:
    words = {
        "sure": "least estimated error",
        "snr": "best estimated signal-to-noise",
        "discrepancy": "removing as much as the noise",
        "half-discrepancy": "removing half as much",
        "rule": "the noise level alone",
    }
    return ComboBox(
        name="select",
        label=label,
        choices=[(words.get(rule, rule), rule) for rule in rules],
        tooltip="How a weight is chosen, with no clean image to go by.",
    )


def is_setting(name: str, control: object) -> bool:
    kinds = (CheckBox, ComboBox, LineEdit, Select)
    return isinstance(control, kinds) and not name.startswith("_")


def argument_of(control: Widget) -> Any:
    """A control's value as `denoise` would take it."""
    value = control.line_edit.value if isinstance(control, FileEdit) else control.value
    if isinstance(value, str) and value in ("", NO_LAYER):
        return None
    if control.name == "spacing":
        return typed_numbers(control.label, value)
    return typed_number(control.label, value) if control.name == "tol" else value


def set_argument(control: Widget, value: Any) -> None:
    """The reverse of `argument_of`. A layer may also be given by its name."""
    if isinstance(control, FileEdit):
        control, value = control.line_edit, str(value or "")
    elif isinstance(control, LineEdit):
        numbers = () if isinstance(value, str | None) else np.ravel(value)
        value = value if isinstance(value, str) else ", ".join(f"{n:.10g}" for n in numbers)
    elif isinstance(control, ComboBox) and not isinstance(control, Select):
        named = {getattr(it, "name", it): it for it in control.choices}
        if isinstance(value, type | np.dtype):
            value = np.dtype(value).name
        if value is None:
            value = next((it for it in ("", NO_LAYER) if it in named), None)
        value = named.get(value, "auto" if value == "hybrid" else value)
        if value not in (control.choices or [None]):
            raise ValueError(f"{control.name} is {value!r}. Choose one of {list(named)}.")
        if value is None:
            return
    control.value = value


class Across(Container):
    """Which images help each other. Its value is "T", "C", "TC" or empty."""

    def __init__(self) -> None:
        self._boxes = {
            "T": CheckBox(
                name="time",
                text="use neighbouring time points",
                tooltip="Removes much more noise from a time-lapse, and keeps brief events.\n"
                "The frames' noise becomes dependent, so not for fluctuation analysis.",
            ),
            "C": CheckBox(
                name="channels",
                text="use the other channels",
                tooltip="Removes more noise where channels share their shapes, as in a spectrum.",
            ),
        }
        super().__init__(widgets=list(self._boxes.values()), labels=False, name="across")
        self.margins = (0, 0, 0, 0)
        self._offered = "TC"

    def offer(self, letters: str) -> None:
        self._offered = letters
        for letter, box in self._boxes.items():
            box.native.setHidden(letter not in letters)
        self.native.setHidden(not letters)

    @property
    def value(self) -> str:
        return "".join(a for a, box in self._boxes.items() if box.value and a in self._offered)

    @value.setter
    def value(self, letters: str | None) -> None:
        for letter, box in self._boxes.items():
            box.value = letter in (letters or "")


class Strength(Container):
    """A slider from a quarter to four times the automatic smoothing, in equal ratios."""

    _STEPS = 20  # For each doubling.

    def __init__(self) -> None:
        tip = "1 is the automatic choice. Higher is smoother; lower keeps more grain."
        self._slider = Slider(
            min=-2 * self._STEPS, max=2 * self._STEPS, value=0, readout=False, tooltip=tip
        )
        self._readout = Label(value="1.00")
        super().__init__(
            widgets=[self._slider, self._readout],
            layout="horizontal",
            labels=False,
            name="strength",
            label="Strength",
            tooltip=tip,
        )
        self.margins = (0, 0, 0, 0)
        self._value = 1.0
        self._slider.changed.connect(self._slid, priority=1)

    def _slid(self, step: int) -> None:
        self.value = 2 ** (step / self._STEPS)

    @property
    def value(self) -> float:
        """Exactly what was set, also between the slider's steps and beyond its ends."""
        return self._value

    @value.setter
    def value(self, factor: float) -> None:
        self._value = _checks.number("strength", factor, 0, above=True)
        with self._slider.changed.blocked():
            self._slider.value = round(self._STEPS * min(max(log2(factor), -2), 2))
        with self._readout.changed.blocked():
            self._readout.value = f"{factor:.2f}"
        self.changed.emit(self)


class WeightBox(Container):
    """A weight of any size, with a switch to have it chosen. None stands for automatic."""

    def __init__(self, name: str, label: str, tooltip: str, least: float = 0) -> None:
        self._least = least
        self.entry = LineEdit(tooltip=tooltip)
        self.entry.native.setReadOnly(True)
        self.entry.native.setPlaceholderText("not chosen yet")
        self.auto = CheckBox(
            value=True, text="auto", tooltip="Find it from the image, and show what was found."
        )
        super().__init__(
            widgets=[self.entry, self.auto],
            layout="horizontal",
            labels=False,
            name=name,
            label=label,
            tooltip=tooltip,
        )
        self.margins = (0, 0, 0, 0)
        self.auto.changed.connect(self._switch)

    def _switch(self, automatic: bool) -> None:
        self.entry.native.setReadOnly(automatic)

    @property
    def value(self) -> float | None:
        return (
            None
            if self.auto.value
            else _checks.number(self.label, typed_number(self.label, self.entry.value), self._least)
        )

    @value.setter
    def value(self, weight: float | None) -> None:
        self.auto.value = weight is None  # First, or the entry would be taken for an old choice.
        if weight is not None:
            self.entry.value = f"{weight:.12g}"

    def show_choice(self, weight: float | None) -> None:
        if self.auto.value:
            with self.entry.changed.blocked():
                self.entry.value = "" if weight is None else f"{weight:.4g}"


def fill(table: Table, columns: dict[str, dict[str, str]]) -> None:
    """Show a read-only table, just tall enough for its rows."""
    table.value = columns
    table.read_only = True
    native = table.native
    native.setItemDelegate(QStyledItemDelegate(native))  # magicgui's would reformat the numbers.
    native.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
    native.horizontalHeader().setMinimumSectionSize(40)
    native.verticalHeader().setMinimumSectionSize(16)
    native.verticalHeader().setDefaultSectionSize(native.fontMetrics().height() + 6)
    native.setHidden(False)
    native.setFixedHeight(
        native.horizontalHeader().sizeHint().height() + native.verticalHeader().length() + 4
    )
