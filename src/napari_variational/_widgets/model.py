"""A widget for each model, made from the model's declaration."""

from dataclasses import Field, fields
from typing import Any, ClassVar

import napari.viewer
from magicgui.widgets import CheckBox, ComboBox, LineEdit, Widget

from .._models import MODELS, Model
from .._noise.description import KINDS
from .._pipeline.plan import Request
from .._pipeline.recipe import Recipe
from .._selection.choose import RULE_NAMES
from .._settings import DEFAULT_TOL
from . import controls
from .denoising import DenoisingPanel

_ADVANCED = ("boundary",)


def _control_for(item: Field[Any]) -> Widget:
    tooltip, label = item.metadata["help"], item.name.capitalize()
    if "typical" in item.metadata:
        return controls.WeightBox(item.name, tooltip)
    if isinstance(item.default, bool):
        return CheckBox(name=item.name, value=item.default, tooltip=tooltip)
    choices = list(item.metadata["choices"])
    return ComboBox(
        name=item.name, label=label, value=item.default, choices=choices, tooltip=tooltip
    )


class ModelWidget(DenoisingPanel):
    _model: ClassVar[type[Model]]

    def __init__(self, viewer: napari.viewer.Viewer) -> None:
        super().__init__(viewer)
        model = self._model
        self._fields = {item.name: _control_for(item) for item in fields(model)}
        self._weights = {k: w for k, w in self._fields.items() if isinstance(w, controls.WeightBox)}
        self._is_shot_noise = False
        for name, control in self._fields.items():
            setattr(self, name, control)
        for box in self._weights.values():
            box.auto.changed.connect(self._keep_noise)
        rules = RULE_NAMES if model._is_gaussian else {"auto": "impulse density"}
        self.select = ComboBox(
            name="select",
            label="Chosen by",
            choices=[(text, rule) for rule, text in rules.items()],
            tooltip="The rule for automatic weights.",
        )
        self.noise = ComboBox(
            name="noise",
            label="Noise",
            choices=["auto", *KINDS],
            tooltip="With a typed weight, the data is smoothed as it is\n"
            "unless poisson-gaussian is chosen here.",
        )
        self.solver = ComboBox(
            name="solver",
            label="Solver",
            choices=["auto", *model._solvers],
            tooltip="auto is the fastest. The others are the papers' algorithms.",
        )
        self.tol = LineEdit(
            name="tol",
            label="Tolerance",
            value=f"{DEFAULT_TOL:g}",
            tooltip="The solver's error, as a fraction of what is removed.",
        )
        self.components.enabled = model._parts is not None
        self.tooltip = self.run.tooltip = model._good_for
        basic = [w for name, w in self._fields.items() if name not in (*_ADVANCED, *self._weights)]
        advanced = [w for name, w in self._fields.items() if name in _ADVANCED]
        self._lay_out(
            controls.text(model._good_for),
            controls.group(
                [self.layer, self._geometry, *self._weights.values(), self.select, *basic],
                labels=True,
            ),
            self.found,
            self._actions,
            self._busy,
            self.status,
            controls.folded("Options", self._output_options),
            controls.folded("Advanced", [self.noise, self.solver, *advanced, self.tol]),
            controls.group([self.save_recipe, self.copy_python], across=True),
        )
        for control in (*self._fields.values(), self.select, self.noise, self.solver):
            control.changed.connect(self._preview.update)

    def _request(self) -> Request:
        return Request(
            model=self._model(**{name: control.value for name, control in self._fields.items()}),
            select=self.select.value,
            noise=self.noise.value,
            solver=self.solver.value,
            tol=controls.typed_number("Tolerance", self.tol.value),
        )

    def _show_recipe(self, recipe: Recipe) -> None:
        model, noise = recipe._channel(0)
        self._is_shot_noise = bool(noise and noise.gain)
        for name, box in self._weights.items():
            box.show_choice(model._given(name))

    def _keep_noise(self, automatic: bool) -> None:
        """A weight that was chosen for stabilised data means the same only with the same noise."""
        if not automatic and self._is_shot_noise and self.noise.value == "auto":
            self.noise.value = "poisson-gaussian"


# The manifest names these: TVWidget, TGVWidget, and so on.
for _each in MODELS.values():
    _name = f"{_each.__name__}Widget"
    globals()[_name] = type(_name, (ModelWidget,), {"_model": _each, "__module__": __name__})
