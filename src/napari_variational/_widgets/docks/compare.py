"""The "Compare" widget: several models on the visible region, side by side."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import napari.viewer
import numpy as np
from magicgui.widgets import Select, Table
from napari.layers import Image
from qtpy.QtCore import QPoint, QRect
from qtpy.QtWidgets import QAbstractItemView, QMainWindow

from ... import _notices, metrics
from ..._assess.expected_error import estimated_error
from ..._models import MODELS
from ..._models.interface import given_weights, traits
from ..._run.progress import Progress, settings_for
from ..._run.recipe import Recipe
from ..._run.request import Request
from ..._settings import Settings
from ..._tiling.tiles import Box
from ..._tiling.window import denoise_window, narrowed, part_of
from ..layer_tools import viewport
from ..layer_tools.axes import to_world
from ..layer_tools.provenance import pixels_of
from ..layer_tools.results import display_of
from ..panels.base import Panel
from ..panels.denoiser import Denoiser
from ..panels.input_controls import InputControls
from ..panels.method import Method
from ..qt import controls
from ..qt.controls import chosen_in
from ..qt.picture_grid import PictureGrid
from ..qt.plots import Plot
from ..runs.inputs import Inputs, edits_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SLICES_AROUND = 6  # In a volume, SURE must see the neighbouring slices that the model uses.


class _Entry(NamedTuple):
    recipe: Recipe
    picture: np.ndarray
    error: float | None
    cells: dict[str, str]


@dataclass(frozen=True)
class _Comparison:
    inputs: Inputs
    choices: object
    """What `CompareWidget._choices` gave."""
    noisy: np.ndarray
    entries: dict[str, _Entry]

    @property
    def pictures(self) -> dict[str, np.ndarray]:
        return {"input": self.noisy} | {name: it.picture for name, it in self.entries.items()}


def _paint_profiles(pictures: dict[str, np.ndarray], figure: "Figure") -> None:
    axes = figure.subplots()
    for i, (name, picture) in enumerate(pictures.items()):
        row = picture[len(picture) // 2].reshape(picture.shape[1], -1).mean(axis=1)
        axes.plot(row, color=f"C{i - 1}" if i else "grey", linewidth=1 if i else 0.5, label=name)
    axes.set(xlabel="pixel along the middle row", ylabel="intensity")
    figure.legend(loc="outside upper center", ncols=4, columnspacing=0.6, handlelength=1)


def _plane(array: Any, layer: Image, shown: list[int]) -> np.ndarray:
    """The plane on screen, or the middle one of a volume."""
    array = np.moveaxis(np.asarray(array, float), shown, (0, 1))
    plane = array[:, :, *(size // 2 for size in array.shape[2 : layer.ndim])]
    return plane[..., :3] if layer.rgb else plane


class CompareWidget(Panel):
    _page = "napari.md#compare"

    def __init__(self, viewer: napari.viewer.Viewer) -> None:
        super().__init__(viewer)
        self._comparison: _Comparison | None = None
        self.models = Select(
            name="models",
            label="Models",
            choices=[(traits(model).title, name) for name, model in MODELS.items()],
            value=["hybrid", "tv", "tgv"],
            tooltip="Click to add or drop a model.",
        )
        self.models.native.setSelectionMode(QAbstractItemView.SelectionMode.MultiSelection)
        self.models.native.setFixedHeight(96)
        self._inputs = InputControls(self._shell)
        choice = self._inputs.choice
        choice.changed.connect(self._drop_stale_comparison)
        self._denoiser = Denoiser(self._shell, self._inputs, Method(self._request))
        self.reference = choice.helper(
            "reference",
            "Reference",
            choice.images,
            "A clean image of the same shape, for PSNR and SSIM.",
        )
        self.compare = self._status.button(
            "compare", "Compare", "Run the models on what is on screen.", self._compare
        )
        self.table = Table(
            name="table",
            tooltip="The error is SURE's estimate, in the image's units.\nClick a row to pick it.",
        )
        self.table.native.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.table.native.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.table.native.setHidden(True)
        self.plot = Plot(self._viewer, 150)
        self.pictures = PictureGrid(self.native, "Comparison", self._picture_clicked)
        self.table.native.itemSelectionChanged.connect(self._row_picked)
        self.run.text, self.run.tooltip = "Apply", "Run the picked model on the whole layer."
        # The pictures lie over the canvas, where a result or a preview will be.
        self.run.clicked.connect(self._hide_pictures)
        self.preview.changed.connect(self._preview_switched)
        self._shell.on_close.append(self._hide_pictures)
        self._shell.arguments += [self.models, self.reference]
        self._lay_out(
            self._denoiser.form(
                [self.models],
                options=[self.reference],
                buttons=[self.compare],
                outcome=[self.table, self.plot],
            )
        )

    def _choices(self) -> object:
        reference = chosen_in(self.reference)
        return self.noise.value, reference, edits_of(reference)

    def _request(self, layer: Image) -> Request:
        row = self.table.native.currentRow()
        if self._comparison is None or row < 0:
            raise ValueError("No model is picked. Press Compare, then click a row of the table.")
        # By name, so that each channel gets weights of its own. For this one they are the same.
        return Request(model=list(self._comparison.entries)[row])

    def _drop_stale_comparison(self) -> None:
        shown = self._comparison
        if shown and not (
            self._inputs.describes(shown.inputs) and shown.choices == self._choices()
        ):
            self._comparison = None
            self.table.native.setHidden(True)
            self.plot.clear()
            self.pictures.hide()
            self._status.say("")

    def _preview_switched(self, is_on: bool) -> None:
        if is_on:
            self.pictures.hide()

    def _hide_pictures(self) -> None:
        self.pictures.hide()

    def _picture_clicked(self, index: int) -> None:
        if index:  # The first is the input.
            self.table.native.selectRow(index - 1)

    def _row_picked(self) -> None:
        self.pictures.mark(self.table.native.currentRow() + 1)
        self._inputs.choice.refresh()

    def _compare(self) -> None:
        inputs, names, choices = self._inputs.read(), list(self.models.value), self._choices()
        layer, reference = inputs.layer, chosen_in(self.reference)
        window = viewport.visible_window(self._viewer, layer, inputs.layout)
        if not names or window is None:
            raise ValueError("Choose at least one model, and bring the layer into view.")
        truth = None if reference is None else pixels_of(reference)
        if truth is not None and tuple(truth.shape) != inputs.layout.shape:
            raise ValueError(
                f"The reference has shape {truth.shape}, and the layer {inputs.layout.shape}. "
                "They must match."
            )
        shown, noise = (
            viewport.displayed_axes(self._viewer, layer)[-2:],
            self._inputs.noise_kind(layer),
        )
        self._inputs.choice.working_on = inputs.layers

        def work(progress: Progress) -> _Comparison:
            clean = None if truth is None else _plane(truth[window], layer, shown)
            whole, entries = settings_for(None, progress), {}
            for i, name in enumerate(names):
                part = whole.part(i / len(names), (i + 1) / len(names))
                with _notices.ignored():  # Apply reports them.
                    entry = self._try(inputs, Request(model=name, noise=noise), window, part)
                picture = _plane(entry.picture, layer, shown)
                entries[name] = entry._replace(picture=picture)
                if clean is not None:
                    similarity = metrics.ssim(
                        clean, picture, channel_axis=-1 if layer.rgb else None
                    )
                    entry.cells["PSNR"] = f"{metrics.psnr(clean, picture):.2f}"
                    entry.cells["SSIM"] = f"{similarity:.3f}"
            return _Comparison(
                inputs, choices, _plane(inputs.pixels[window], layer, shown), entries
            )

        self._status.runner.start(work, partial(self._show, shown))
        self._status.say("Comparing…")

    def _try(self, inputs: Inputs, request: Request, window: Box, settings: Settings) -> _Entry:
        source = inputs.source
        recipe = inputs.informed(request).recipe(source, settings.part(0, 0.6))
        overlap = self._denoiser.estimates.overlap(inputs, recipe, settings.part(0.6, 0.6).progress)
        start = time.perf_counter()
        result = denoise_window(source, recipe, window, overlap, settings.part(0.6, 0.8))
        seconds = time.perf_counter() - start
        shown, around = narrowed(recipe, source, window), list(window)
        for axis in inputs.layout.spatial:
            start, stop = window[axis].start, window[axis].stop
            if stop - start == 1:
                around[axis] = slice(max(start - _SLICES_AROUND, 0), stop + _SLICES_AROUND)
        # An estimate of 0 is one that came out negative, and says nothing.
        error = estimated_error(part_of(source, tuple(around)), shown, 0, settings.part(0.8, 1))
        cells = {
            "weight": f"{given_weights(shown.models[0])['weight']:.3g}",
            "time": f"{seconds:.2f} s",
        }
        cells["error"] = f"{error:.3g}" if error else "–"
        return _Entry(recipe, result.image, error or None, cells)

    def _show(self, shown_axes: list[int], comparison: _Comparison) -> Iterator[None]:
        self._comparison, entries, layer = comparison, comparison.entries, comparison.inputs.layer
        columns = next(iter(entries.values())).cells
        controls.fill(
            self.table, {c: {name: it.cells[c] for name, it in entries.items()} for c in columns}
        )
        low, high = display_of(layer)["contrast_limits"]
        captions = ["Input", *(traits(MODELS[name]).title for name in entries)]
        levels = (np.clip((it - low) / (high - low), 0, 1) for it in comparison.pictures.values())
        tall, wide = np.linalg.norm(to_world(layer)[:-1, shown_axes], axis=0)
        pictures = {name: it**layer.gamma for name, it in zip(captions, levels, strict=True)}
        self.pictures.display(pictures, float(tall / wide))
        self._cover_canvas()
        errors = [it.error or np.inf for it in entries.values()]
        self.table.native.selectRow(int(np.argmin(errors)))
        self._status.say(
            "The least estimated error is picked. Click a picture or a row to pick another."
            if np.isfinite(errors).any()
            else "The errors cannot be estimated here. Click the picture that looks best."
        )
        yield
        self.plot.draw(partial(_paint_profiles, comparison.pictures))
        self._row_picked()  # It also drops all this, if the controls have changed meanwhile.

    def _cover_canvas(self) -> None:
        if not self.pictures.isVisible():
            window = self.native.window()
            canvas = window.centralWidget() if isinstance(window, QMainWindow) else None
            if canvas is None:
                self.pictures.resize(720, 640)
            else:
                self.pictures.setGeometry(QRect(canvas.mapToGlobal(QPoint()), canvas.size()))
        self.pictures.show()
        self.pictures.raise_()
