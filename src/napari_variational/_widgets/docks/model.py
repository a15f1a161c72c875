"""A widget for each model, made from the model's declaration."""

from dataclasses import Field, fields
from typing import Any, ClassVar

import napari.viewer
from magicgui.widgets import CheckBox, ComboBox, LineEdit, Widget
from napari.layers import Image

from ..._models import MODELS, Hybrid, Model
from ..._models.interface import given_weights, stronger, traits, weight_names
from ..._run.recipe import Recipe, channel_of
from ..._run.request import Request
from ..._selection.choose import RULE_NAMES
from ..._settings import DEFAULT_TOL
from ..panels.base import Panel
from ..panels.denoiser import Denoiser
from ..panels.input_controls import InputControls
from ..panels.method import Method
from ..qt import controls
from ..runs.findings import Findings

_LABELS = {
    "second_weight": "Slope weight",
    "boundary": "Borders",
    "isotropic": "treat all directions alike",
    "space": "Keep most",
    "method": "Texture kept by",
    "angle": "Stripe angle",
    "length": "Stripe length",
    "dark": "Dark level",
    "stripes": "Stripes are",
    "centre_y": "Centre row",
    "centre_x": "Centre column",
}
_SECOND_WEIGHTS = {"bregman-tv": "Most to remove", "tv-packets": "Texture weight"}
_CHOICES = {
    "H-1": "coarse shapes (H⁻¹)",
    "H": "fine detail (H)",
    "L2": "all sizes alike (L²)",
    "shrink": "a threshold",
    "rof": "total variation",
    "reflect": "mirrored",
    "periodic": "wrapped around",
    "additive": "offsets",
    "multiplicative": "shadows",
}
_BASIC = {
    "destripe": ("angle", "length", "stripe_weight"),
    "rings": ("centre_y", "centre_x", "ring_weight"),
}


def _control_for(model: type[Model], item: Field[Any]) -> Widget:
    name, tooltip = item.name, item.metadata["help"]
    label = _LABELS.get(name, name.replace("_", " ").capitalize())
    if name == "second_weight":
        is_hybrid = model is Hybrid or traits(model).artefact
        label = "Detail weight" if is_hybrid else _SECOND_WEIGHTS.get(model.name, label)
    if "typical" in item.metadata:
        return controls.WeightBox(name, label, tooltip, item.metadata.get("least", 0))
    if isinstance(item.default, bool):
        return CheckBox(name=name, text=label, value=item.default, tooltip=tooltip)
    choices = [(_CHOICES.get(choice, choice), choice) for choice in item.metadata["choices"]]
    return ComboBox(name=name, label=label, value=item.default, choices=choices, tooltip=tooltip)


def _rescaling(factor: float, runs: list[Findings]) -> dict[str, Any]:
    """Typed weights hold for every channel, so they cannot stand for several automatic ones."""
    models = {model for its in runs for model in its.recipe.models}
    return {} if len(models) > 1 else dict(given_weights(stronger(models.pop(), factor)))


class ModelWidget(Panel):
    _model: ClassVar[type[Model]]

    def __init__(self, viewer: napari.viewer.Viewer) -> None:
        super().__init__(viewer)
        model = self._model
        self._fields = {item.name: _control_for(model, item) for item in fields(model)}
        self._weights = {k: w for k, w in self._fields.items() if isinstance(w, controls.WeightBox)}
        self._found_kind = "auto"
        self._held_kind: str | None = None
        """The kind of noise that this widget has set by itself, for a typed weight."""
        self._inputs = InputControls(self._shell, self._model_asked)
        method = Method(
            self._request,
            self._model_asked,
            lambda: traits(model).shares_frames,
            rescaling=_rescaling,
            show_found=self._show_weights,
        )
        self._denoiser = Denoiser(self._shell, self._inputs, method)
        for name in weight_names(model):  # Before the change clears what was found.
            self._weights[name].auto.changed.connect(self._keep_noise, priority=1)
        self.select = controls.rule_choice(
            "Chosen by", ["auto", *(RULE_NAMES if traits(model).is_gaussian else ())]
        )
        self.solver = ComboBox(
            name="solver",
            label="Solver",
            choices=["auto", *traits(model).solvers],
            tooltip="auto is the fastest. The others are the papers' algorithms.",
        )
        self.tol = LineEdit(
            name="tol",
            label="Tolerance",
            value=f"{DEFAULT_TOL:g}",
            tooltip="The solver's error, as a fraction of what is removed.",
        )
        self.components.enabled = bool(traits(model).parts)
        if artefact := traits(model).artefact:
            self.components.text, self.components.value = artefact, True
        self.tooltip = traits(model).good_for
        names = _BASIC.get(model.name, weight_names(model))
        own = [*self._fields.values(), self.select, self.solver, self.tol]
        self.advanced = controls.folded("Advanced", [it for it in own if it.name not in names])
        self._shell.expose(*own, are_arguments=True)
        for control in own:
            control.changed.connect(self._settings_changed)
        form = self._denoiser.form([self._fields[name] for name in names], folds=[self.advanced])
        self._lay_out(
            form._replace(settings=[controls.text(traits(model).good_for), *form.settings])
        )

    def _settings_changed(self) -> None:
        self._denoiser.live.update()
        self._inputs.choice.refresh()

    def _model_asked(self) -> Model:
        return self._model(**{name: control.value for name, control in self._fields.items()})

    def _request(self, layer: Image) -> Request:
        return Request(
            model=self._model_asked(),
            select=self.select.value,
            solver=self.solver.value,
            tol=controls.typed_number("Tolerance", self.tol.value),
        )

    def _show_weights(self, recipe: Recipe | None) -> None:
        model, noise = channel_of(recipe, 0) if recipe else (None, None)
        self._found_kind = "poisson-gaussian" if noise and (noise.gain or noise.law) else "auto"
        if noise and noise.kind in ("rician", "speckle"):
            self._found_kind = noise.kind
        for name, box in self._weights.items():
            box.show_choice(getattr(model, name, None))

    def _keep_noise(self, automatic: bool) -> None:
        """A weight that was chosen for one kind of noise means the same only with that kind."""
        if not automatic and self.noise.value == "auto":
            self.noise.value = self._held_kind = self._found_kind
        elif all(self._weights[name].auto.value for name in weight_names(self._model)):
            if self.noise.value == self._held_kind:
                self.noise.value = "auto"
            self._held_kind = None


# The manifest names these: TVWidget, TGVWidget, and so on.
for _each in MODELS.values():
    _name = f"{_each.__name__}Widget"
    _page = f"models.md#{traits(_each).artefact or 'choosing-a-model'}"
    globals()[_name] = type(
        _name, (ModelWidget,), {"_model": _each, "_page": _page, "__module__": __name__}
    )
