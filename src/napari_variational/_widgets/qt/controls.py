"""Small controls that several widgets use."""

from collections.abc import Sequence
from math import log2
from typing import Any

from magicgui.widgets import (
    CheckBox,
    ComboBox,
    Container,
    Label,
    LineEdit,
    PushButton,
    Slider,
    Table,
    Widget,
)
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QComboBox, QHeaderView, QLabel, QSizePolicy, QStyledItemDelegate, QWidget

from ... import _checks
from ..._noise.description import KINDS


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
                label.setMinimumWidth(width + 8)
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


def typed_number(name: str, typed: str) -> float:
    try:
        return float(typed.replace(",", "."))
    except ValueError:
        raise ValueError(f"{name} is “{typed}”. Type a number, such as 0.004 or 2e3.") from None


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
        self._slider.changed.connect(self._show)

    def _show(self) -> None:
        self._readout.value = f"{self.value:.2f}"

    @property
    def value(self) -> float:
        return 2 ** (self._slider.value / self._STEPS)

    @value.setter
    def value(self, factor: float) -> None:
        self._slider.value = round(self._STEPS * log2(factor))


class WeightBox(Container):
    """A weight of any size, with a switch to have it chosen. None stands for automatic."""

    def __init__(self, name: str, tooltip: str, least: float = 0) -> None:
        self._least = least
        self.entry = LineEdit(tooltip=tooltip)
        self.entry.native.setReadOnly(True)
        self.entry.native.setPlaceholderText("not chosen yet")
        self.auto = CheckBox(
            value=True, text="auto", tooltip="Find it from the image, and show what was found."
        )
        label = name.replace("_", " ").capitalize()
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
