"""A file's optics and its own format's metadata, for the channels that layers show of it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from napari.layers import Image

from ..._files.dataset import Dataset
from ..._files.optics import Optics
from ..layer_tools.provenance import Provenance, provenance_of


def _optics(known: Provenance) -> Optics:
    """Of a layer that is one channel."""
    stated = known.file.optics if known.file else ()
    if known.channel is not None and stated:
        return stated[known.channel]
    return stated[0] if len(stated) == 1 else Optics()


def _in_order(own: list[int], file_axes: str, axes: str) -> list[int]:
    """The file's axes ``own`` as ``axes`` has them, or as the viewer does if they were renamed."""
    is_renamed = sorted(file_axes[n] for n in own) != sorted(axes)
    return sorted(own, key=lambda n: ("TZCYXS" if is_renamed else axes).index(file_axes[n]))


def _template(dataset: Dataset, known: Sequence[Provenance]) -> Any:
    """One that describes channels or planes has ``rearranged``, and serves one image only."""
    template, file = dataset.template, known[0].file
    if file is None or not hasattr(template, "rearranged"):
        return template
    channels = [its.channel for its in known if its.channel is not None]
    if known[1:] and (len({its.image_id for its in known}) > 1 or len(channels) < len(known)):
        return None
    axis = file.axes.index("C") if channels else None
    is_alone = len(channels) == 1  # One channel's layer has no axis of channels.
    own = [n for n in range(len(file.axes)) if not (is_alone and n == axis)]
    return template.rearranged(_in_order(own, file.axes, dataset.axes), axis, channels)


def inherited(dataset: Dataset, layers: Sequence[Image]) -> Dataset:
    """The dataset of these layers, which are in the order of its channels."""
    known = [provenance_of(layer) for layer in layers]
    optics = dataset.optics
    if len(layers) == dataset.size("C"):
        optics = tuple(map(_optics, known))
    is_stated = any(its != Optics() for its in optics)
    return replace(dataset, optics=optics if is_stated else (), template=_template(dataset, known))
