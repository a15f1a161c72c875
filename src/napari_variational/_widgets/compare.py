"""The "Compare" widget: several models on the visible region, side by side."""

import time
from functools import partial
from typing import Any, NamedTuple

import napari.viewer
import numpy as np
from magicgui.widgets import ComboBox, PushButton, Select, Table
from matplotlib.figure import Figure
from qtpy.QtWidgets import QAbstractItemView

from .. import metrics
from .._models import MODELS
from .._pipeline.expected_error import estimated_error
from .._pipeline.plan import Progress, Request, settings_for
from .._pipeline.recipe import Recipe
from .._tiling.tiles import Box
from .._tiling.window import denoise_window, narrowed, part_of
from . import controls, geometry
from .denoising import DenoisingPanel
from .plots import Plot
from .source import Chosen

_NO_REFERENCE = "none"


class _Entry(NamedTuple):
    recipe: Recipe
    picture: np.ndarray
    cells: dict[str, str]


def _paint(pictures: dict[str, np.ndarray], limits: tuple[float, float], figure: Figure) -> None:
    widths = [len(pictures), 1.4]
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=widths, facecolor="none")[0]
    frames, profile = left.subplots(1, len(pictures), squeeze=False)[0], right.subplots()
    for i, (axes, (title, picture)) in enumerate(zip(frames, pictures.items(), strict=True)):
        row, colour = len(picture) // 2, f"C{i - 1}" if i else "grey"
        axes.imshow(
            np.clip((picture - limits[0]) / np.ptp(limits), 0, 1), cmap="gray", vmin=0, vmax=1
        )
        axes.axhline(row, color=colour, linewidth=0.8)
        axes.set_title(
            title, color=colour if i else profile.xaxis.label.get_color(), fontweight="bold"
        )
        axes.set_axis_off()
        profile.plot(
            picture[row].reshape(picture.shape[1], -1).mean(axis=1),
            color=colour,
            linewidth=1 if i else 0.5,
        )
    profile.set(title="along the line", xlabel="pixel", ylabel="intensity")


class CompareWidget(DenoisingPanel):
    def __init__(self, viewer: napari.viewer.Viewer) -> None:
        super().__init__(viewer)
        self._compared: Chosen | None = None
        self._entries: dict[str, _Entry] = {}
        self._dock: Any = None
        titles = [(model._title, name) for name, model in MODELS.items()]
        self.models = Select(
            name="models",
            label="Models",
            choices=titles,
            value=["hybrid", "tv", "tgv"],
            tooltip="Click to add or drop a model.",
        )
        self.models.native.setSelectionMode(QAbstractItemView.SelectionMode.MultiSelection)
        self.models.native.setFixedHeight(130)
        self.reference = ComboBox(
            name="reference",
            label="Reference",
            choices=self._references,
            tooltip="A clean image of the same shape, for PSNR and SSIM.",
        )
        self.compare = PushButton(
            name="compare", text="Compare", tooltip="Run the models on what is on screen."
        )
        self.table = Table(
            name="table",
            tooltip="The error is SURE's estimate, in the image's units.\nClick a row to pick it.",
        )
        self.table.native.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.table.native.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.plot = Plot(self._viewer, 220)
        self.run.text = "Apply the picked model"
        self._while_idle.append(self.compare)
        self._on(self.compare.clicked, self._compare)
        self._lay_out(
            controls.group([self.layer, self._geometry, self.models, self.reference], labels=True),
            self.compare,
            self.table,
            self._actions,
            self._busy,
            self.status,
            controls.folded("Options", self._output_options),
        )
        self.table.native.setHidden(True)

    def _references(self, _: object = None) -> list[tuple[str, Any]]:
        return [(_NO_REFERENCE, _NO_REFERENCE), *self._images()]

    def _layers_changed(self) -> None:
        super()._layers_changed()
        self.reference.reset_choices()

    def _request(self) -> Request:
        row = self.table.native.currentRow()
        if self._compared is None or self._compared.layer is not self.layer.value or row < 0:
            raise ValueError("No model is picked. Press Compare, then click a row of the table.")
        return Request(model=list(self._entries.values())[row].recipe)

    def _closed(self) -> None:
        super()._closed()
        if self._dock is not None:
            self._dock.hide()

    def _compare(self) -> None:
        chosen, names = self._chosen(), list(self.models.value)
        window = geometry.visible_window(self._viewer, chosen.layer, chosen.layout)
        if not names or window is None:
            raise ValueError("Choose at least one model, and bring the layer into view.")
        reference = (
            None
            if self.reference.value == _NO_REFERENCE
            else geometry.pixels_of(self.reference.value)
        )
        if reference is not None and tuple(reference.shape) != chosen.layout.shape:
            raise ValueError(
                f"The reference has shape {reference.shape}, and the layer "
                f"{chosen.layout.shape}. They must match."
            )
        shown = geometry.displayed_axes(self._viewer, chosen.layer)[-2:]
        self._working_on = [chosen.layer]

        def flat(array: np.ndarray) -> np.ndarray:
            """The plane on screen, or the middle one of a volume."""
            array = np.moveaxis(np.asarray(array, float), shown, (0, 1))
            middle = [size // 2 for size in array.shape[2 : chosen.layer.ndim]]
            return array[:, :, *middle][..., :3] if chosen.layer.rgb else array[:, :, *middle]

        def work(progress: Progress) -> tuple[np.ndarray, dict[str, _Entry]]:
            clean, whole = (
                None if reference is None else flat(reference[window]),
                settings_for(None, progress),
            )
            entries = {}
            for i, name in enumerate(names):
                entry = self._try(
                    chosen, name, window, whole.part(i / len(names), (i + 1) / len(names))
                )
                entries[name] = entry._replace(picture=flat(entry.picture))
                if clean is not None:
                    colours = -1 if chosen.layer.rgb else None
                    entry.cells["PSNR"] = f"{metrics.psnr(clean, entries[name].picture):.2f}"
                    entry.cells["SSIM"] = (
                        f"{metrics.ssim(clean, entries[name].picture, channel_axis=colours):.3f}"
                    )
            return flat(chosen.source.array[window]), entries

        self._runner.start(work, lambda found: self._show(chosen, *found))
        self._say("Comparing…")

    def _try(self, chosen: Chosen, name: str, window: Box, settings: Any) -> _Entry:
        recipe = Request(model=name).recipe(chosen.source, settings.part(0, 0.6))
        overlap = self._estimates.overlap(chosen, recipe, settings.part(0.6, 0.6).progress)
        start = time.perf_counter()
        result = denoise_window(chosen.source, recipe, window, overlap, settings.part(0.6, 0.8))
        seconds = time.perf_counter() - start
        shown = narrowed(recipe, chosen.source, window)
        # In a volume, SURE must see the neighbouring slices that the model uses.
        around = list(window)
        for axis in chosen.layout.spatial:
            if window[axis].stop - window[axis].start == 1:
                around[axis] = slice(max(window[axis].start - 6, 0), window[axis].stop + 6)
        error = estimated_error(
            part_of(chosen.source, tuple(around)), shown, 0, settings.part(0.8, 1)
        )
        cells = {"weight": f"{shown.models[0]._given():.3g}", "time": f"{seconds:.2f} s"}
        return _Entry(
            recipe, result.image, cells | {"error": "–" if error is None else f"{error:.3g}"}
        )

    def _show(self, chosen: Chosen, noisy: np.ndarray, entries: dict[str, _Entry]) -> None:
        self._compared, self._entries = chosen, entries
        columns = next(iter(entries.values())).cells
        controls.fill(
            self.table,
            {c: {name: entry.cells[c] for name, entry in entries.items()} for c in columns},
        )
        errors = [float(entry.cells["error"].replace("–", "inf")) for entry in entries.values()]
        self.table.native.selectRow(int(np.argmin(errors)))
        pictures = {"input": noisy} | {name: entry.picture for name, entry in entries.items()}
        self.plot.draw(partial(_paint, pictures, tuple(chosen.layer.contrast_limits)))
        if hasattr(self._viewer, "window"):
            if self._dock is None or self.plot.native.parent() is None:
                self._dock = self._viewer.window.add_dock_widget(
                    self.plot.native, name="Comparison", area="bottom"
                )
            self._dock.show()
        self._say("The least estimated error is picked. Click a row to pick another.")
