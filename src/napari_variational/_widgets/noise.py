"""The "Estimate noise" widget."""

from functools import partial

import napari.viewer
import numpy as np
from magicgui.widgets import PushButton, Table
from matplotlib.figure import Figure

from .._noise.estimate import METHODS, Estimate
from .._pipeline.plan import Progress, settings_for, with_data
from . import controls
from .plots import BLUE, ORANGE, Plot
from .source import SourcePanel, in_words


def _rows(found: list[Estimate]) -> dict[str, str]:
    noise, by_differences, by_wavelet = (estimate.noise for estimate in found)
    return {
        "Kind": noise.kind.replace("poisson-gaussian", "shot"),
        "σ, flat patches": f"{noise.sigma:.4g}",
        "σ, median difference": f"{by_differences.sigma:.4g}",
        "σ, wavelet": f"{by_wavelet.sigma:.4g}",
        "Gain": f"{noise.gain:.4g}" if noise.gain else "none",
        "Correlation": ", ".join(f"{(*lags, 0)[0]:.2f}" for lags in noise.correlation) or "none",
        "Impulses": f"{100 * noise.impulse_density:.2g} %" if noise.impulse_density else "none",
    }


def _paint(estimates: list[Estimate], figure: Figure) -> None:
    axes = figure.subplots()
    axes.set(xlabel="intensity", ylabel="noise variance")
    for channel, (noise, curve) in enumerate(estimates):
        if curve is None:
            continue
        alone = len(estimates) == 1
        ends = curve.intensity[[0, -1]]
        sizes = 4 + 18 * np.sqrt(curve.support / curve.support.max())
        axes.scatter(
            curve.intensity,
            curve.variance,
            sizes,
            BLUE if alone else f"C{channel}",
            label="measured" if alone else f"ch. {channel}",
        )
        axes.plot(
            ends,
            noise.gain * ends + noise.offset,
            color=ORANGE if alone else f"C{channel}",
            label="fitted" if alone else None,
        )
    if axes.collections:
        axes.set_ylim(0, 1.5 * max(np.max(line.get_ydata()) for line in axes.lines) or 1)
        figure.legend(loc="outside upper center", ncols=4, columnspacing=0.6, handletextpad=0.1)


class NoiseWidget(SourcePanel):
    def __init__(self, viewer: napari.viewer.Viewer) -> None:
        super().__init__(viewer)
        self.mask.label, self.mask.tooltip = (
            "Region",
            "Measure only where a Shapes or Labels layer covers.",
        )
        self.run = PushButton(
            name="run", text="Estimate", tooltip="Measure the noise. Nothing is changed."
        )
        self.table = Table(name="table")
        self.plot = Plot(self._viewer, 180)
        self._while_idle.append(self.run)
        self._on(self.run.clicked, self._estimate)
        form = controls.group([self.layer, self._geometry, self.mask], labels=True)
        self._lay_out(form, self.run, self._busy, self.status, self.found, self.table, self.plot)
        self.table.native.setHidden(True)

    def _estimate(self) -> None:
        chosen = self._chosen()
        self._working_on = [chosen.layer]

        def work(progress: Progress) -> list[list[Estimate]]:
            drawn = with_data(chosen.source, settings_for(None, progress))
            return [[channel.estimate("auto", method) for method in METHODS] for channel in drawn]

        def then(channels: list[list[Estimate]]) -> None:
            columns = {
                f"ch. {i}" if len(channels) > 1 else "value": _rows(c)
                for i, c in enumerate(channels)
            }
            controls.fill(self.table, columns)
            words = f"{channels[0][0].noise}; " * (len(channels) == 1) + in_words(chosen.layout)
            self.found.value = words[0].upper() + words[1:]
            self.plot.draw(partial(_paint, [found[0] for found in channels]))
            self._say("")

        self._runner.start(work, then)
