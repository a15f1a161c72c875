"""The "Estimate noise" widget."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import napari.viewer
import numpy as np
from magicgui.widgets import Table

from ... import _notices
from ..._messages import capitalised
from ..._noise.component import Estimate
from ..._noise.description import UNEVEN, law_of
from ..._noise_map import noise_map
from ..._run.channel import METHODS, with_data
from ..._run.progress import Progress, settings_for
from ..csv_files import CsvButton, Rows
from ..files.dialogs import beside
from ..layer_tools import stack
from ..layer_tools.results import noise_map_layer
from ..panels.base import Form, Panel
from ..panels.input_controls import InputControls
from ..qt import controls
from ..qt.plots import BLUE, ORANGE, Plot
from ..runs import known_noise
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


def _figures(found: list[Estimate]) -> dict[str, object]:
    """One channel's, with all their digits."""
    noise, by_differences, by_wavelet = (estimate.noise for estimate in found)
    return {
        "Kind": noise.kind,
        "σ, flat patches": noise.sigma,
        "σ, median difference": by_differences.sigma,
        "σ, wavelet": by_wavelet.sigma,
        "Gain": noise.gain,
        "Variance at zero": noise.offset,
        "Unevenness": noise.unevenness,
        "Share of impulses": noise.impulse_density,
        "Largest correlation": max(
            ((*its, 0.0)[0] for its in noise.correlation), key=abs, default=0.0
        ),
    }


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


class NoiseWidget(Panel):
    _page = "napari.md#estimate-noise"

    def __init__(self, viewer: napari.viewer.Viewer) -> None:
        super().__init__(viewer)
        self._measurement: _Measurement | None = None
        self._inputs = InputControls(self._shell, only_measures=True)
        self.mask.label = "Region"
        self.mask.tooltip = "Measure only where a Shapes or Labels layer covers."
        button = self._status.button
        self.run = button(
            "run", "Estimate", "Measure the noise. Nothing is changed.", self._estimate
        )
        self.noise_map = button(
            "noise_map",
            "Add noise map",
            "Add a layer with the noise's σ at each pixel, in the image's units.",
            self._add_map,
        )
        self.use = button(
            "use",
            "Use this noise",
            "Have the other widgets take this for the whole layer's noise, and estimate none.",
            self._use,
        )
        self.save_csv = CsvButton(
            self._numbers, lambda: beside(self.layer.value, " noise.csv", False)
        )
        self._taking = controls.group([self.use, self.save_csv], across=True)
        self.table = Table(name="table", tooltip="σ is in the image's units.")
        self.table.native.setHidden(True)
        self.plot = Plot(self._viewer, 180)
        self._inputs.choice.changed.connect(self._refresh)
        rows = controls.group([self.layer, self._inputs.geometry.stack, self.mask], labels=True)
        options = controls.folded("Options", [self.axes, self.spacing, self.noise])
        outcome = [self.found, self.table, self.plot]
        self._lay_out(Form([rows, options], [self.noise_map, self.run], outcome, [self._taking]))

    def _refresh(self) -> None:
        shown = self._measurement
        if shown and not (
            self._inputs.describes(shown.inputs)
            and shown.kind == self._inputs.noise_kind(shown.inputs.layer)
        ):
            self._measurement = None
            self.table.clear()
            self.table.native.setHidden(True)
            self.plot.clear()
            self._status.say("")
        channels = self._measurement.channels if self._measurement else []
        noises = [capitalised(str(channels[0][0].noise))] if len(channels) == 1 else []
        self.found.value = "\n".join(noises + self._inputs.description())
        self._taking.native.setHidden(not channels)

    def _measured(self) -> _Measurement:
        if self._measurement is None:
            raise ValueError("Nothing is measured yet. Press Estimate first.")
        return self._measurement

    def _use(self) -> None:
        measurement = self._measured()
        layer = measurement.inputs.layer
        known_noise.adopt(layer, [estimates[0].noise for estimates in measurement.channels])
        self._status.say(
            f"The other widgets now take this for the noise of “{layer.name}”. "
            "To undo that, clear the numbers under their Options."
        )

    def _numbers(self) -> tuple[list[str], Rows]:
        measurement = self._measured()
        name, rows = measurement.inputs.layer.name, list(map(_figures, measurement.channels))
        cells = ([name, channel, *row.values()] for channel, row in enumerate(rows))
        return ["Layer", "Channel", *rows[0]], cells

    def _start(self) -> tuple[Inputs, str]:
        self._inputs.forget()
        inputs = self._inputs.read()
        self._inputs.choice.working_on = inputs.layers
        self._status.say("Measuring…")
        return inputs, self._inputs.noise_kind(inputs.layer)

    def _estimate(self) -> None:
        self._status.runner.start(partial(_measure, *self._start()), self._show)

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

        self._status.runner.start(work, then)

    def _show(self, measurement: _Measurement) -> None:
        self._measurement, channels = measurement, measurement.channels
        names = [f"ch. {i}" for i in range(len(channels))] if channels[1:] else ["value"]
        controls.fill(self.table, dict(zip(names, map(_rows, channels), strict=True)))
        self.plot.draw(partial(_paint, [found[0] for found in channels]))
        self._status.say("\n".join(dict.fromkeys(measurement.warnings)))
        self._refresh()
