"""The controls that say where each channel's PSF comes from, and the picture of it."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

from magicgui.widgets import ComboBox
from napari.layers import Image

from ... import _notices
from ..._messages import capitalised
from ..._run.blur import Blur
from ..._run.layout import Layout
from ..._run.recipe import Recipe
from ..._run.request import Request
from ..layer_tools import provenance
from ..layer_tools.axes import spacing_of
from ..panels.model_choice import ModelChoice
from ..panels.shell import Shell
from ..qt import controls
from ..qt.plots import Plot
from ..runs import typed
from ..runs.inputs import edits_of
from ..runs.typed import spatial_letters
from ..spelling import for_widgets
from . import optics, psf_view
from .optics import Channel
from .optics_form import OpticsForm
from .psfs import Blurs, Computed, Deconvolution, Grid, Measured, Plan, check_complete

_OPTICS, _IMAGE, _BEADS = "optics", "image", "beads"


class PsfChoice:
    def __init__(self, shell: Shell, models: ModelChoice) -> None:
        self._viewer, self._models = shell.viewer, models
        self._choice = choice = models.inputs.choice
        self._blurs = Blurs()
        self._runner = shell.status.new_runner(self._failed)
        self._pictured: object = None
        self._about_psf = self._about_others = ""
        self.source = ComboBox(
            name="psf_from",
            label="PSF from",
            choices=[
                ("the optics", _OPTICS),
                ("a layer with the PSF", _IMAGE),
                ("a layer of beads", _BEADS),
            ],
            tooltip="The point spread function is the image of a point of light.\n"
            "Deep in a specimen, beads give a truer one than the optics.",
        )
        self.layer = choice.helper(
            "psf_layer",
            "PSF layer",
            lambda: [it for it in choice.images() if not it.rgb],
            "It is resampled if its scale is not the image's. One with as many channels as\n"
            "the image serves them in order.",
        )
        self.channel = ComboBox(
            name="psf_channel", label="Channel", tooltip="The one whose optics and PSF are shown."
        )
        self.optics = OpticsForm(choice.refresh, self._share_steps)
        self.rows = [self.source, self.layer, self.channel, *self.optics.rows]
        self.plot, self.words = Plot(self._viewer, 120), controls.text()
        self.plot.tooltip = "Sections through the PSF, with its widths at half maximum."
        self._listed: list[Channel] = []
        self._names: list[str] = []
        self.source.changed.connect(choice.refresh)
        self.layer.changed.connect(self._leave_psf_layer)
        self.channel.changed.connect(self._show)
        choice.changed.connect(self._show)
        choice.switched.connect(self._follow_layer)
        shell.expose(self.source, self.layer, are_arguments=True)

    def request(self, layer: Image) -> Request:
        """A loaded recipe that has PSFs brings its own."""
        request = self._models.request(layer)
        if self._is_from_recipe:
            return request
        own = optics.channels_in([layer], self._layout(layer).size("C"))
        plans = tuple(map(self._plan, own))
        return Deconvolution(request.model, strength=request.strength, psf=plans, blurs=self._blurs)

    @property
    def _is_from_recipe(self) -> bool:
        return self._models.loaded is not None and bool(self._models.loaded.blurs)

    def _layout(self, layer: Image) -> Layout:
        return typed.layout_of(layer, self._choice.required())

    def _grid(self, layer: Image) -> Grid:
        layout = self._layout(layer)
        return Grid.of(layout, optics.steps_of(layer, layout.axes))

    def _channels_beside(self, layer: Image) -> list[Channel]:
        """All those of its image."""
        own = self._choice.channels()
        layers = own if layer in own else provenance.channels_of(self._viewer, layer)
        return optics.channels_in(layers, self._layout(layer).size("C"))

    def _plan(self, channel: Channel) -> Plan:
        grid = self._grid(channel.layer)
        grid.check_plane()
        if self.source.value != _OPTICS:
            return self._measured(channel, grid)
        microscope = channel.microscope()
        if microscope.missing() or not grid.is_calibrated:
            self._check_complete(channel.layer)
        return Computed(microscope, grid)

    def _check_complete(self, layer: Image) -> None:
        """It names what any channel lacks, so that the user need not find them one by one."""
        channels = self._channels_beside(layer)
        microscopes = [it.microscope() for it in channels]
        check_complete(microscopes, optics.labels_for(channels), self._grid(layer))

    def _measured(self, channel: Channel, grid: Grid) -> Measured:
        chosen, has_beads = controls.chosen_in(self.layer), self.source.value == _BEADS
        if chosen is None:
            what = "beads" if has_beads else "the PSF"
            raise ValueError(f"Missing: an image of {what}. Open it, and choose it as PSF layer.")
        if chosen is channel.layer and not has_beads:
            raise ValueError(f"“{chosen.name}” is the PSF. Choose the image under Layer.")
        wanted, layout = self._channels_beside(channel.layer), typed.layout_of(chosen, chosen)
        layers = provenance.channels_of(self._viewer, chosen)
        layers = [it for it in layers if it is chosen or it not in {c.layer for c in wanted}]
        offered = optics.channels_in(layers, layout.size("C"))
        if len(offered) == len(wanted):
            taken = offered[wanted.index(channel)]
        elif layout.size("C") == 1:
            taken = Channel(chosen)
        else:
            raise ValueError(
                f"“{chosen.name}” has {layout.size('C')} channels, and the image {len(wanted)}. "
                "Split it, and choose one channel as PSF layer."
            )
        layer = taken.layer
        own_grid = Grid.of(layout, optics.steps_of(layer, layout.axes))
        version, pixels = (layer.unique_id, edits_of(layer)), provenance.pixels_of(layer)
        return Measured(
            layer.name, version, pixels, layout, taken.number, own_grid, has_beads, grid
        )

    def _share_steps(self) -> None:
        """The denoising goes by the ratios of a pixel size that is typed here, too."""
        layer, geometry = self._choice.named, self._models.inputs.geometry
        if layer is not None:
            with suppress(ValueError):  # Half typed.
                layout = self._layout(layer)
                steps = optics.steps_of(layer, layout.axes)
                own = (
                    steps.values() if optics.typed_steps(layer) else spacing_of(layer, layout.axes)
                )
                geometry.spacing.value = ", ".join(f"{step:.4g}" for step in own)

    def _leave_psf_layer(self) -> None:
        """Opening a PSF has made it the layer to work on. Go back to the image."""
        chosen = controls.chosen_in(self.layer)
        if chosen is None:
            return
        own = provenance.channels_of(self._viewer, chosen)
        images = [it for it in self._choice.images() if not provenance.is_derived(it)]
        others = [it for it in images if it not in own]
        if self._choice.named in own and others:
            self._viewer.layers.selection.active = self._choice.box.value = others[-1]

    def _follow_layer(self) -> None:
        self._names = []

    def _list_channels(self, named: Image) -> Channel:
        """Fill the Channel box, and give the one in it."""
        channels = self._channels_beside(named)
        names = optics.labels_for(channels)
        if (channels, names) != (self._listed, self._names):
            self._listed, self._names = channels, names
            with self.channel.changed.blocked():
                self.channel.choices = [(name, number) for number, name in enumerate(names)]
                self.channel.value = [it.layer for it in channels].index(named)
        return channels[self.channel.value]

    def _show(self) -> None:
        named, is_own = self._choice.named, not self._is_from_recipe
        has_optics = self.source.value == _OPTICS
        controls.set_shown(self.source, is_own)
        controls.set_shown(self.layer, is_own and not has_optics)
        try:
            shown, axes = self._list_channels(self._choice.required()), self._layout(named).axes
        except (ValueError, TypeError):  # The layer's description says why.
            self._listed, self._names, shown, axes = [], [], None, ""
        controls.set_shown(self.channel, len(self._listed) > 1)
        self.optics.display(self._listed, shown if is_own else None, axes, has_optics)
        self._about_others = ""
        try:
            self._picture(shown)
        except (ValueError, TypeError) as error:
            self._picture(None)
            self._failed(error)
        else:
            self._about_others = self._lacking() if shown and is_own and has_optics else ""
            self._say(self._about_psf)

    def _lacking(self) -> str:
        try:
            self._check_complete(self._choice.required())
        except ValueError as error:
            return f"⚠ {error}"
        return ""

    def _picture(self, channel: Channel | None) -> None:
        wanted: tuple[Plan | Blur, Grid] | None = None
        if channel and self._is_from_recipe:
            wanted = self._in_recipe(channel)
        elif channel:
            wanted = self._plan(channel), self._grid(channel.layer)
        if wanted is None:
            self._runner.cancel()
            self.plot.clear()
            self._say("")
        elif wanted != self._pictured:
            self._runner.start(lambda _: self._made(wanted[0]), partial(self._draw, wanted[1]))
        self._pictured = wanted

    def _in_recipe(self, channel: Channel) -> tuple[Blur, Grid] | None:
        recipe = self._models.request(channel.layer).model
        assert isinstance(recipe, Recipe)
        blur, letters = (
            recipe.blurs[channel.number % len(recipe.blurs)],
            spatial_letters(recipe.axes),
        )
        steps = tuple(map(self._grid(channel.layer).known_steps.get, letters))
        return (blur, Grid(letters, blur.psf.shape, steps)) if {"Y", "X"} <= set(letters) else None

    def _made(self, plan: Plan | Blur) -> tuple[Blur, list[str]]:
        """The PSF, and what there is to say of it."""
        with _notices.collected() as caught:
            blur = plan if isinstance(plan, Blur) else self._blurs.of(plan)
        origin = [] if isinstance(plan, Computed) else [f"The PSF was {blur.origin or 'given'}."]
        return blur, origin + [capitalised(for_widgets(it)) for it in caught]

    def _draw(self, grid: Grid, made: tuple[Blur, list[str]]) -> None:
        self.plot.draw(partial(psf_view.paint, made[0].psf, grid))
        self._say("\n".join(made[1]))

    def _failed(self, error: Exception) -> None:
        """Without a notification, since a number may be half typed."""
        self.plot.clear()
        self._say(f"⚠ {for_widgets(error)}")

    def _say(self, words: str) -> None:
        self._about_psf = words
        self.words.value = "\n".join(filter(None, [self._about_others, words]))
        self.words.native.setHidden(not self.words.value)
