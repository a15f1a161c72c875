"""What a widget's own controls tell the shared ones."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from napari.layers import Image

from ..._run.recipe import Recipe
from ..._run.request import ModelLike, Request
from ..qt.controls import Strength
from ..runs.findings import Findings


@dataclass(frozen=True)
class Method:
    request: Callable[[Image], Request]
    """For a layer. The noise, ``across`` and the output type are added to it."""
    model: Callable[[], ModelLike] = lambda: "auto"
    offers_across: Callable[[], bool] = lambda: False
    strength: Strength | None = None
    """With a slider, each channel may also have a strength of its own."""
    rescaling: Callable[[float, list[Findings]], dict[str, Any]] = lambda factor, runs: {}
    """Without a slider: the settings that smooth that many times as much as those runs, if any."""
    show_found: Callable[[Recipe | None], None] = lambda recipe: None
    """Given what was chosen for the channel on screen, or None if that no longer holds."""
    description: Callable[[bool], list[str]] = lambda is_found: []
    """Lines that go above the layer's description."""
    doing: str = "Denoising"
