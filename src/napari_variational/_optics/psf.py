"""Checks a point spread function, mends what can be mended, and moves it to another grid.

A PSF is an array of floats that sums to 1, with its centre at ``shape // 2``.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .._messages import Message, Option, Text, bad_argument

_SMALLEST_MEASURED = 9  # Pixels along the longest side. A smaller kernel has no room for a rim.
_PEAKED = 6.0  # How far a peak stands above the background, in the spread of that.
_EVEN = 0.25  # Of the background. A tail that still falls is spread more widely.
_NOTICEABLE = 0.02  # Of the light. Less background, or less below zero, changes little.
_NOISE_FLOOR = 2.5  # In standard deviations of the blurred noise, below which a tail is cut off.
_OFF_CENTRE = 1.5  # Pixels.
_UNRESOLVED = 0.6  # The share of the light in one pixel, beyond which little blur is left to undo.


def _said(cause: Text, remedy: Text = ()) -> Message:
    return Message(cause, remedy, kind="argument", place="psf")


def _as_floats(psf: object) -> np.ndarray:
    try:
        values = np.asarray(psf)
    except (TypeError, ValueError):
        values = np.empty((), object)
    if values.dtype.kind not in "biuf" or values.ndim == 0:
        complaint = f"must be an array of real numbers, but is {psf!r:.60}."
        raise bad_argument("psf", complaint, "Make one with optical_psf or bead_psf.", TypeError)
    if not np.isfinite(values).all():
        raise bad_argument("psf", "holds NaN or infinity.", "Set those pixels to 0.")
    if not values.any():
        raise bad_argument("psf", "is empty: it holds no light.", "Check how it was made or read.")
    return values / np.abs(values, dtype=float).max()


def background_of(values: np.ndarray) -> tuple[float, float]:
    """The level and the σ of what most of the pixels hold, read from the darker half of them."""
    low, level = np.quantile(values, [0.08, 0.4])
    sigma = float(level - low) / 1.15  # Those quantiles of a Gaussian are at -1.40 and -0.25 σ.
    return float(level) + 0.25 * sigma, sigma


def above_background(values: np.ndarray, level: float, sigma: float) -> np.ndarray:
    """``values − level``, and 0 where that is lost in noise of that σ.

    Merely clipping the noise at 0 would leave a pedestal, which could outweigh the peak.
    """
    signal = values - level
    smooth = ndimage.gaussian_filter(signal, 1.0)
    axes = sum(size > 1 for size in values.shape)
    is_lit = smooth > _NOISE_FLOOR * sigma * (4 * np.pi) ** (-axes / 4)
    parts = ndimage.label(is_lit)[0]
    return np.asarray(np.maximum(signal, 0) * (parts == parts.flat[smooth.argmax()]))


def _without_background(psf: np.ndarray) -> tuple[np.ndarray, Message | None]:
    level, sigma = background_of(psf)
    is_measured = max(psf.shape) >= _SMALLEST_MEASURED and psf.max() - level > _PEAKED * sigma
    light = float(np.sum(psf - level))
    if is_measured and light > 0 and sigma < _EVEN * abs(level):
        share = abs(level) * psf.size / (abs(level) * psf.size + light)
        if share > _NOTICEABLE:
            cause = f"The PSF lies on a background that holds {100 * share:.0f} % of its light."
            return above_background(psf, level, sigma), _said(f"{cause} That was subtracted.")
    negative = -float(psf[psf < 0].sum())
    if psf.sum() <= 0 or psf.max() < -2 * psf.min():
        raise bad_argument(
            "psf",
            f"is negative in places, down to {psf.min():.2g} times its largest size.",
            "Give the image of a point of light, which is bright on a dark ground.",
        )
    if negative <= _NOTICEABLE * psf.sum():
        return psf.clip(0), None
    mended = above_background(psf, 0.0, sigma) if is_measured else psf.clip(0)
    return mended, _said("The PSF has negative values, which were taken for noise and set to 0.")


def _centred(psf: np.ndarray) -> tuple[np.ndarray, Message | None]:
    """With odd sides, and moved if its centre lies outside its peak."""
    centre, peak = np.array(psf.shape) // 2, np.array(np.unravel_index(psf.argmax(), psf.shape))
    remark = None
    mass = np.array(ndimage.center_of_mass(psf))
    is_wrapped = not peak.any() and psf.flat[-1] > 10 * psf[*centre]  # As an FFT wants it.
    is_off = min(np.abs(at - centre).max() for at in (peak, mass)) > _OFF_CENTRE
    if (is_off or is_wrapped) and psf[*centre] < psf.max() / 2:
        remark = _said(
            f"The PSF's peak is at {tuple(peak.tolist())}, and not at its centre, "
            f"{tuple(centre.tolist())}. It was moved there, so that the result stays in place."
        )
        psf, centre = (np.fft.fftshift(psf), centre) if is_wrapped else (psf, peak)
    half = np.maximum(centre, np.array(psf.shape) - 1 - centre)
    return np.pad(psf, np.c_[half - centre, half + centre + 1 - psf.shape]), remark


def radii(psf: np.ndarray, share: float) -> list[int]:
    """Along each axis, the least distance from the centre within which that share of light lies."""
    found = []
    for axis, size in enumerate(psf.shape):
        along = np.moveaxis(psf, axis, 0).reshape(size, -1).sum(axis=1, dtype=float)
        within = np.cumsum(np.bincount(np.abs(np.arange(size) - size // 2), along))
        found.append(int(np.searchsorted(within, share * within[-1] * (1 - 1e-12))))
    return found


def full_widths(values: np.ndarray, peak: Sequence[int] | np.ndarray) -> list[int]:
    """Along each axis through a peak, the length of the run of pixels that is above half of it."""
    widths = []
    for axis, at in enumerate(peak):
        runs = ndimage.label(values[*peak[:axis], :, *peak[axis + 1 :]] > values[*peak] / 2)[0]
        widths.append(int(np.count_nonzero(runs == runs[at])))
    return widths


def mended(psf: object) -> tuple[np.ndarray, list[Message]]:
    """A usable PSF with odd sides, and what the user should be told of it."""
    values, of_background = _without_background(_as_floats(psf))
    values, of_centre = _centred(values / values.sum())
    remarks = [remark for remark in (of_background, of_centre) if remark]
    if values.max() > _UNRESOLVED:
        remarks.append(
            _said(
                f"One pixel holds {100 * values.max():.0f} % of the PSF, so the pixels are too "
                "coarse for deconvolution to help.",
                "Check the pixel size. If it is right, denoise instead, or sample more finely.",
            )
        )
    return values, remarks


def check_fit(psf: np.ndarray, shape: Sequence[int]) -> None:
    """Refuse a PSF whose peak the image could not hold. Its tails may be longer than the image."""
    widths = full_widths(psf, np.array(np.unravel_index(psf.argmax(), psf.shape)))
    if any(width > size for width, size in zip(widths, shape, strict=True)):
        raise bad_argument(
            "psf",
            f"has a peak of {' × '.join(map(str, widths))} pixels, which is larger than "
            f"the image's {' × '.join(map(str, shape))}.",
            ("Check that it has the image's pixel size and ", Option("axes"), "."),
        )


def resampled(psf: np.ndarray, old: Sequence[float], new: Sequence[float]) -> np.ndarray:
    """From pixels of the sizes ``old`` to those of the sizes ``new``, about the centre.

    A new pixel takes the light within it, from a monotone cubic through the cumulative sums.
    """
    from scipy.interpolate import PchipInterpolator  # It is slow to import, and seldom needed.

    for axis, (before, after) in enumerate(zip(old, new, strict=True)):
        size = psf.shape[axis]
        if size == 1 or np.isclose(before, after, rtol=1e-3):
            continue
        edges = (np.arange(size + 1) - size // 2 - 0.5) * before
        half = int(np.ceil(-edges[0] / after - 0.5))
        wanted = ((np.arange(2 * half + 2) - half - 0.5) * after).clip(edges[0], edges[-1])
        sums = np.insert(np.cumsum(psf, axis), 0, 0, axis)
        psf = np.diff(PchipInterpolator(edges, sums, axis)(wanted), axis=axis).clip(0)
    return np.asarray(psf / psf.sum())
