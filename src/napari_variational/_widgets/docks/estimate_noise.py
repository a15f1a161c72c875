"""The "Estimate noise" widget."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import napari.viewer
import numpy as np
from magicgui.widgets import PushButton, Table

from ... import _notices
from ..._messages import capitalised
from ..._noise.component import Estimate
from ..._noise.description import UNEVEN, law_of
from ..._noise_map import noise_map
from ..._run.channel import METHODS, with_data
from ..._run.progress import Progress, settings_for
from ..layer_tools import stack
from ..layer_tools.results import noise_map_layer
from ..panels.layer_choice import LayerPanel
from ..qt import controls
from ..qt.plots import BLUE, ORANGE, Plot
from ..runs.inputs import Inputs
from ..spelling import for_widgets

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class _Measurement:
    inputs: Inputs
    kind: str
    channels: list[list[Estimate]]
    """For each channel, an estimate by each of `METHODS`."""
    warnings: list[str]


def _measure(inputs: Inputs, kind: str, progress: Progress) -> _Measurement:
    with _notices.collected() as caught:
        channels = [
            [channel.estimate(kind if method == "auto" else "auto", method) for method in METHODS]
            for channel in with_data(inputs.source, settings_for(None, progress))
        ]
    return _Measurement(inputs, kind, channels, [for_widgets(it) for it in caught])


def _rows(found: list[Estimate]) -> dict[str, str]:
    noise, by_differences, by_wavelet = (estimate.noise for estimate in found)
    return {
        "Kind": noise.kind.replace("poisson-gaussian", "shot"),
        "σ, flat patches": f"{noise.sigma:.4g}",
        "σ, median difference": f"{by_differences.sigma:.4g}",
        "σ, wavelet": f"{by_wavelet.sigma:.4g}",
        "Gain": f"{noise.gain:.4g}" if noise.gain else "none",
        "Level": "uneven" if noise.unevenness > UNEVEN else "even",
        "Correlation": ", ".join(f"{(*lags, 0)[0]:.2f}" for lags in noise.correlation) or "none",
        "Impulses": f"{100 * noise.impulse_density:.2g} %" if noise.impulse_density else "none",
    }


def _paint(estimates: list[Estimate], figure: "Figure") -> None:
    axes, is_alone = figure.subplots(), len(estimates) == 1
    axes.set(xlabel="intensity", ylabel="noise variance")
    for channel, (noise, curve, _) in enumerate(estimates):
        if curve is None:
            continue
        intensities = np.linspace(curve.intensity[0], curve.intensity[-1], 64)
        axes.scatter(
            curve.intensity,
            curve.variance,
            4 + 18 * np.sqrt(curve.share / curve.share.max()),
            BLUE if is_alone else f"C{channel}",
            label="measured" if is_alone else f"ch. {channel}",
        )
        axes.plot(
            intensities,
            np.maximum(law_of(noise).at(intensities), 0),
            color=ORANGE if is_alone else f"C{channel}",
            label="fitted" if is_alone else None,
        )
    if axes.collections:
        axes.set_ylim(0, 1.5 * max(np.max(line.get_ydata()) for line in axes.lines) or 1)
        figure.legend(loc="outside upper center", ncols=4, columnspacing=0.6, handletextpad=0.1)


class NoiseWidget(LayerPanel):
    _page = "napari.md#estimate-noise"

    def __init__(self, viewer: napari.viewer.Viewer) -> None:
        super().__init__(viewer)
        self._measurement: _Measurement | None = None
        self.mask.label = "Region"
        self.mask.tooltip = "Measure only where a Shapes or Labels layer covers."
        self.run = PushButton(
            name="run", text="Estimate", tooltip="Measure the noise. Nothing is changed."
        )
        self.noise_map = PushButton(
            name="noise_map",
            text="Add noise map",
            tooltip="Add a layer with the noise's σ at each pixel, in the image's units.",
        )
        self.table = Table(name="table", tooltip="σ is in the image's units.")
        self.table.native.setHidden(True)
        self.plot = Plot(self._viewer, 180)
        self._while_idle += [self.run, self.noise_map]
        self._on(self.run.clicked, self._estimate)
        self._on(self.noise_map.clicked, self._add_map)
        form = controls.group([*self._layer_rows, self.mask], labels=True)
        options = controls.folded("Options", [self.axes, self.spacing, self.noise])
        self._lay_out(
            [form, options], [self.noise_map, self.run], [self.found, self.table, self.plot]
        )
        self._follow_viewer()

    def _refresh(self) -> None:
        shown = self._measurement
        if shown and not (
            shown.inputs.layer is self.layer.value
            and shown.kind == self._noise_kind(shown.inputs.layer)
            and self._are_current(shown.inputs)
        ):
            self._measurement = None
            self.table.clear()
            self.table.native.setHidden(True)
            self.plot.clear()
            self._say("")
        super()._refresh()

    def _description(self) -> list[str]:
        channels = self._measurement.channels if self._measurement else []
        noises = [capitalised(str(channels[0][0].noise))] if len(channels) == 1 else []
        return noises + super()._description()

    def _start(self) -> tuple[Inputs, str]:
        self._last_inputs = {}  # A region can be changed in place, unseen.
        inputs = self._inputs()
        self._working_on = inputs.layers
        self._say("Measuring…")
        return inputs, self._noise_kind(inputs.layer)

    def _estimate(self) -> None:
        self._runner.start(partial(_measure, *self._start()), self._show)

    def _add_map(self) -> None:
        inputs, kind = self._start()

        def work(progress: Progress) -> tuple[_Measurement, np.ndarray]:
            measurement, source = _measure(inputs, kind, progress), inputs.source
            noises = [estimates[0].noise for estimates in measurement.channels]
            axes, spacing = source.layout.axes, source.layout.spacing
            sigmas = noise_map(source.array, noises, axes=axes, spacing=spacing, mask=source.mask)
            return measurement, sigmas

        def then(found: tuple[_Measurement, np.ndarray]) -> Iterator[None]:
            place = stack.place_above(self._viewer, inputs.layer)
            self._viewer.layers.insert(place, noise_map_layer(inputs.layer, found[1]))
            yield
            self._show(found[0])

        self._runner.start(work, then)

    def _show(self, measurement: _Measurement) -> None:
        self._measurement, channels = measurement, measurement.channels
        names = [f"ch. {i}" for i in range(len(channels))] if channels[1:] else ["value"]
        controls.fill(self.table, dict(zip(names, map(_rows, channels), strict=True)))
        self.plot.draw(partial(_paint, [found[0] for found in channels]))
        self._say("\n".join(dict.fromkeys(measurement.warnings)))
        self._refresh()
