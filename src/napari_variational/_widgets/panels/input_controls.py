"""The controls that pick a layer and say how to read it. Together they give `Inputs`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from magicgui.widgets import FloatSpinBox, Widget
from napari.layers import Image, Labels, Shapes

from ..._noise.description import Noise
from ..._run.recipe import Recipe
from ..._run.request import ModelLike, Request
from ..layer_tools import provenance, regions
from ..layer_tools.axes import axes_of
from ..qt import controls
from ..qt.controls import chosen_in
from ..runs import known_noise, typed
from ..runs.inputs import Inputs, in_words
from ..runs.known_noise import KnownNoise
from ..spelling import for_widgets
from .layer_choice import LayerChoice
from .shell import Shell, Translation
from .typed_fields import Geometry, NoiseFields


class Maps:
    """A noise map and a weight map."""

    def __init__(self, choice: LayerChoice) -> None:
        self._noise = choice.helper(
            "noise_map",
            "Noise map",
            choice.images,
            "An image of the noise's σ at each pixel, as from dark frames or a noise scan.",
        )
        self._weight = choice.helper(
            "weight_map",
            "Weight map",
            lambda: [*choice.regions(), *(it for it in choice.images() if not it.rgb)],
            "Smooth more in some places than in others: where you have painted labels\n"
            "or drawn shapes, or by an image's values, of which 1 changes nothing.",
        )
        self._painted = FloatSpinBox(
            name="painted_weight",
            label="Where painted",
            value=regions.PAINTED_WEIGHT,
            max=16,
            step=0.25,
            tooltip="The factor on the smoothing under the labels or shapes. 0 leaves them alone.",
        )
        self.rows = [self._noise, self._weight, self._painted]
        self._painted.changed.connect(choice.refresh)
        choice.changed.connect(self._offer)

    def _offer(self) -> None:
        controls.set_shown(self._painted, isinstance(self._weight.value, Labels | Shapes))

    def fields(self) -> dict[str, Any]:
        """Those of `Inputs`."""
        maps = {"noise_map": chosen_in(self._noise)}
        if (layer := chosen_in(self._weight)) is not None:
            maps |= {"weight_map": layer, "painted_weight": self._painted.value}
        return maps


class InputControls:
    """A widget that only measures leaves out the maps and the known noise."""

    def __init__(
        self,
        shell: Shell,
        model: Callable[[], ModelLike] = lambda: "auto",
        *,
        only_measures: bool = False,
    ) -> None:
        self._viewer, self._model = shell.viewer, model
        self._last: dict[Image, Inputs] = {}
        self.choice = LayerChoice(shell)
        self.geometry = Geometry(self.choice)
        self.noise = controls.noise_choice()
        self.mask = self.choice.helper(
            "mask",
            "Mask",
            self.choice.regions,
            "Use only the pixels that a Shapes or Labels layer covers.",
        )
        self.found = controls.text()
        self.found.name = "found"
        self._maps = None if only_measures else Maps(self.choice)
        self._known = None if only_measures else NoiseFields(self.choice)
        maps = self._maps.rows if self._maps else []
        known = self._known.fields if self._known else []
        reading = [self.geometry.axes, self.geometry.spacing, self.noise]
        self.options: list[Widget] = [*reading, *known, self.mask, *maps]
        shell.expose(*reading, self.mask, *maps, are_arguments=True)
        shell.expose(self.found, *known)
        if self._known:
            shell.translations["noise"] = Translation(self._noise_argument, self._set_noise)
        self.noise.changed.connect(self.choice.refresh)
        self.choice.switched.connect(self.forget)
        shell.on_open.append(lambda: typed.changed.connect(self.choice.refresh))

    def _noise_argument(self) -> object:
        """The kind, unless the noise is known."""
        layer, kind = self.choice.named, self.noise.value
        if layer is None or (known := KnownNoise.of(layer)) is None:
            return kind
        noises = known.noises(self.read().source, kind)
        return noises if noises[1:] else noises[0]

    def _set_noise(self, noise: Any) -> None:
        if isinstance(noise, str):
            controls.set_argument(self.noise, noise)
            if self.choice.named is not None:
                known_noise.adopt(self.choice.named, ())
        else:
            given = noise if isinstance(noise, list | tuple) else [noise]
            noises = [it if isinstance(it, Noise) else Noise("gaussian", it) for it in given]
            known_noise.adopt(self.choice.required(), noises)

    def forget(self) -> None:
        """Work out masks afresh, since they can be changed in place, unseen."""
        self._last = {}

    def noise_kind(self, layer: Image) -> str:
        request = Request(self._model(), self.noise.value)
        is_magnitude = provenance.is_mr_magnitude(layer)
        return str((request.for_magnitude_image() if is_magnitude else request).noise)

    def read(self, layer: Image | None = None) -> Inputs:
        """A layer as the controls describe it; by default the named one."""
        named = self.choice.required()
        layer = named if layer is None else layer
        layout = typed.layout_of(layer, named)
        inputs = Inputs(
            layer,
            layout,
            provenance.pixels_of(layer),
            named,
            are_axes_guessed=typed.is_guess(layer) and layout.axes == axes_of(layer),
            mask=chosen_in(self.mask),
            known=KnownNoise.of(layer) if self._known else None,
            **self._maps.fields() if self._maps else {},
        ).as_now()
        if inputs != self._last.get(layer):  # That has its mask worked out already.
            self._last[layer] = inputs
        return self._last[layer]

    def describes(self, inputs: Inputs) -> bool:
        """Whether the controls still name that layer and read it so, and it is unchanged."""
        try:
            return inputs.layer is self.choice.named and inputs == self.read()
        except (ValueError, TypeError):
            return False

    def description(self) -> list[str]:
        """How the layer will be read, with whatever is in force under the folded options."""
        try:
            inputs = self.read()
            kind, is_recipe = self.noise_kind(inputs.layer), isinstance(self._model(), Recipe)
        except (ValueError, TypeError) as error:
            return [for_widgets(error)]
        lines = [words] if (words := in_words(inputs.layout)) != "2-D" else []
        if kind != self.noise.value:
            lines.append("A DICOM MR magnitude image, so its noise is taken as Rician.")
        if inputs.known and not is_recipe:
            lines.append(f"The noise is given under Options: {inputs.known}.")
        if inputs.mask is not None:
            lines.append(f"Only the pixels under the mask “{inputs.mask.name}” are used.")
        for what, layer in (("noise", inputs.noise_map), ("weight", inputs.weight_map)):
            if layer is not None:
                lines.append(f"“{layer.name}” is the {what} map.")
        if provenance.is_derived(inputs.layer) or provenance.recipe_of(inputs.layer):
            source = provenance.source_of(self._viewer, inputs.layer)
            remedy = "" if source is None else f" To start again, pick “{source.name}”."
            lines.append(f"This layer is itself a result.{remedy}")
        return lines
