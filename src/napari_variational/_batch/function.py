"""The command's batch as a public function."""

import logging
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from numpy.typing import ArrayLike, DTypeLike

from .. import _checks
from .._messages import bad_argument
from .._run.layout import checked_axes
from .._run.progress import Progress, settings_for
from .._run.request import ModelLike, NoiseLike, Request
from .account import Outcome
from .inputs import Input
from .noise_maps import NoiseMap
from .psfs import psf_source
from .run import Batch, Cancelled

PathLike = str | os.PathLike[str]


def _path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        complaint = f"must be a path, but is {value!r:.60}."
        raise bad_argument(name, complaint, "For an array, use denoise.", TypeError)
    if not os.fspath(value):
        raise bad_argument(name, "is an empty string.", "Give the path of a file or a folder.")
    return Path(value)


def denoise_files(
    inputs: PathLike | Iterable[PathLike],
    output: PathLike,
    model: ModelLike = "auto",
    *,
    noise: NoiseLike = "auto",
    select: str = "auto",
    strength: float = 1.0,
    solver: str = "auto",
    axes: str | None = None,
    across: str | None = None,
    spacing: Sequence[float] | None = None,
    noise_map: ArrayLike | PathLike | None = None,
    psf: ArrayLike | Sequence[ArrayLike] | PathLike | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    dtype: DTypeLike | None = None,
    format: str | None = None,
    residual: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
    memory: int | str | None = None,
    scheduler: str | None = None,
) -> list[Outcome]:
    """Denoise files and folders as the command does, and return what became of each.

    A bad argument raises before anything is written. A bad file does not: it gets the status
    ``"failed"``, and the others still run. So look at the outcomes.

    Parameters
    ----------
    inputs
        A file or a folder, or several. Folders are searched at any depth.
    output
        A folder, which mirrors the inputs' folders and gets a ``methods.txt``. For one input it may
        be an image's name.
    model, noise, select, strength, solver
        As in `denoise`.
    axes
        By default each file's own. Numbered planes with fewer axes than this are stacked.
    across
        As in `denoise`.
    spacing
        By default each file's own. It runs Z, Y, X, or in the order of ``axes`` if that is given.
        It steers the smoothing, and an output keeps the steps that its input states.
    noise_map
        As in `denoise`, or a file that holds it. It serves every image.
    psf
        To deconvolve: a PSF as in `deconvolve`, a file that holds one, or ``"optics"`` to compute
        it from each image's metadata. One from a file is resampled to each image's pixels.
    tol, max_iter, dtype
        As in `denoise`.
    format
        In a folder: ``"tiff"``, ``"ome-tiff"``, ``"zarr"``, ``"nifti"``, ``"dicom"``, ``"mrc"``,
        ``"nrrd"`` or ``"png"``. By default the input's, or TIFF where that is only read.
    residual
        Whether to write what was removed as well, as ``NAME_residual``.
    overwrite
        Whether to replace outputs that exist. Without it, finished ones are skipped.
    workers
        As in `denoise`.
    progress
        Called with the fraction of the whole batch that is done. It may raise to cancel.
    memory
        As in `denoise`.
    scheduler
        The address of a ``dask.distributed`` cluster to solve on.

    Returns
    -------
    list of Outcome
        One for each image, and then one for each thing in the folders that was left out.

    Examples
    --------
    >>> import numpy as np, tifffile, napari_variational as nv
    >>> tifffile.imwrite("cells.tif", np.random.default_rng(0).normal(100, 10, (64, 64)))
    >>> [outcome.status for outcome in nv.denoise_files("cells.tif", "clean")]
    ['done']
    >>> [outcome.status for outcome in nv.denoise_files("cells.tif", "clean")]
    ['skipped']
    """
    batch = Batch(
        output=_path("output", output),
        request=Request(model, noise, select, strength, solver, tol, max_iter, dtype, across),
        axes=axes,
        spacing=spacing,
        noise_map=None if noise_map is None else NoiseMap.of(noise_map),
        psf=psf_source(psf),
        format=format,
        residual=residual,
        overwrite=overwrite,
        memory=memory,
        workers=workers,
        scheduler=scheduler,
    )
    is_many = isinstance(inputs, Iterable) and not isinstance(inputs, str | bytes)
    paths = [_path("inputs", path) for path in (inputs if is_many else [inputs])]  # type: ignore[union-attr]
    if not paths:
        raise bad_argument("inputs", "is empty.", "Give at least one file or folder.")
    if axes is not None:
        checked_axes(axes)
    if spacing is not None:
        _checks.numbers("spacing", spacing, 0, above=True)
    onward = settings_for(workers, progress).progress

    def report(source: Input, fraction: float) -> None:
        try:
            onward(fraction)
        except Exception as error:  # Else it would count as one file's failure.
            raise Cancelled(error) from None

    notify = logging.getLogger("napari_variational").warning
    try:
        account = [outcome for _, outcome in batch.run(batch.inputs(paths), report, notify)]
    except Cancelled as cancelled:
        raise cancelled.args[0] from None
    onward(1.0)
    return account
