"""The orientation tag that TIFF and EXIF share."""

from dataclasses import replace

from .dataset import Dataset
from .lazy import turned

# By the tag's value: the stored axes that run backwards. From 5 on, rows are columns as well.
_REVERSED = {2: "X", 3: "YX", 4: "Y", 5: "", 6: "Y", 7: "YX", 8: "X"}


def upright(dataset: Dataset, orientation: int) -> Dataset:
    """The image as the tag says that it is to be shown."""
    axes = dataset.axes
    if orientation not in _REVERSED or not {"Y", "X"} <= set(axes):
        return dataset
    swap = {"X": "Y", "Y": "X"} if orientation >= 5 else {}
    order = [axes.index(swap[a]) if a in swap else axis for axis, a in enumerate(axes)]
    return replace(
        dataset,
        array=turned(dataset.array, order, [axes.index(a) for a in _REVERSED[orientation]]),
        steps={swap.get(letter, letter): step for letter, step in dataset.steps.items()},
        origin={swap.get(letter, letter): at for letter, at in dataset.origin.items()},
    )
