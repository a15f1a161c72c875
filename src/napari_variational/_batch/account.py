"""What became of each file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

Status = Literal["done", "skipped", "failed", "left out"]


@dataclass(frozen=True)
class Outcome:
    """What became of one image, or of one file that is none. `denoise_files` returns a list.

    Attributes
    ----------
    inputs
        All the files that it is read from: one, or a set such as a DICOM series.
    status
        ``"done"``; ``"skipped"``, since an earlier run finished it; ``"failed"``; or
        ``"left out"``, for what is in a folder and is no image.
    message
        The output and its noise, or else the reason.
    outputs
        The result, and the residual if that was asked for. Empty unless done or skipped.
    warnings
        What was guessed, what the output has no room for, and the solver's warnings.

    Examples
    --------
    >>> import napari_variational as nv
    >>> (outcome,) = nv.denoise_files("missing.tif", "clean")
    >>> outcome.status, outcome.outputs
    ('failed', ())
    """

    inputs: tuple[Path, ...]
    status: Status
    message: str
    outputs: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.status}: {self.inputs[0]}: {self.message}"
