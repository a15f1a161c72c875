"""What a recipe holds of one channel's blur, and its JSON form."""

from __future__ import annotations

import base64
import hashlib
import zlib
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from math import prod
from typing import Any

import numpy as np

from .. import _checks
from .._messages import bad_argument
from .._solvers.convolution import is_symmetric

_MOST_VALUES = 1 << 27
_MOST_STEPS = 10_000


@dataclass(frozen=True, eq=False)
class Blur:
    """One channel's blur, and how far the default model undoes it. It is part of a `Recipe`.

    Attributes
    ----------
    psf
        The point spread function, with odd sides and a sum of 1. It is read-only.
    steps
        How many steps of Richardson-Lucy follow the denoising. None for a convex model.
    baseline
        The level of no light, in the image's units. None for a convex model.
    origin
        Where the PSF came from, in words for the methods text.

    Examples
    --------
    >>> import numpy as np, napari_variational as nv
    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64))
    >>> nv.deconvolve(noisy, np.ones((3, 3))).recipe.blurs[0].psf.shape
    (3, 3)
    """

    psf: np.ndarray
    _: KW_ONLY
    steps: float | None = None
    baseline: float | None = None
    origin: str = ""

    def __post_init__(self) -> None:
        psf = np.array(self.psf, np.float32)
        is_odd = 1 <= psf.ndim <= 3 and all(side % 2 for side in psf.shape)
        if not (is_odd and psf.min() >= 0 and abs(psf.sum(dtype=float) - 1) < 1e-4):
            raise bad_argument(
                "psf",
                "must have odd sides, no negative value and a sum of 1.",
                "Pass it to deconvolve, which sees to that.",
            )
        if is_symmetric(psf):  # To the last bit, so that one corner can stand for it.
            psf = _unfolded(psf[_corner(psf.shape)])
        psf.flags.writeable = False
        object.__setattr__(self, "psf", psf)
        if self.steps is not None:
            object.__setattr__(self, "steps", _checks.number("steps", self.steps, 1, _MOST_STEPS))
        if self.baseline is not None:
            object.__setattr__(self, "baseline", _checks.number("baseline", self.baseline))
        if not isinstance(self.origin, str):
            raise bad_argument("origin", f"must be text, but is {self.origin!r}.", error=TypeError)

    def __repr__(self) -> str:
        digest = hashlib.sha256(self.psf.tobytes()).hexdigest()[:16]
        return f"<Blur {self.psf.shape} {digest}, steps={self.steps}, baseline={self.baseline}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Blur) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))


def on_axes(blur: Blur, old: Sequence[str], new: Sequence[str]) -> Blur:
    """For an image with the spatial axes ``new``. Along a new one, nothing is blurred."""
    if lost := [
        a for a, side in zip(old, blur.psf.shape, strict=True) if a not in new and side > 1
    ]:
        raise bad_argument(
            "psf",
            f"has the axes {''.join(old)}, but the image has no {lost[0]}.",
            "Give a PSF with the image's axes, such as its plane of focus.",
        )
    psf = np.squeeze(blur.psf, tuple(i for i, a in enumerate(old) if a not in new))
    letters = [a for a in old if a in new] + [a for a in new if a not in old]
    psf = psf.reshape(*psf.shape, *[1] * (len(new) - psf.ndim))
    return replace(blur, psf=psf.transpose([letters.index(a) for a in new]))


def _corner(shape: Sequence[int]) -> tuple[slice, ...]:
    return tuple(slice(side // 2, None) for side in shape)


def _unfolded(corner: np.ndarray) -> np.ndarray:
    return np.pad(corner, [(side - 1, 0) for side in corner.shape], "reflect")


ENTRIES = ["shape", "symmetric", "values"], ["steps", "baseline", "origin"]
"""Those that a blur's block must have, and those that it may."""


def as_block(blur: Blur) -> dict[str, Any]:
    """The PSF is deflated little-endian float32 in base64: from its centre on, if symmetric."""
    symmetric = is_symmetric(blur.psf)
    values = blur.psf[_corner(blur.psf.shape)] if symmetric else blur.psf
    return {
        **{name: getattr(blur, name) for name in ENTRIES[1]},
        "shape": list(blur.psf.shape),
        "symmetric": symmetric,
        "values": base64.b64encode(zlib.compress(values.astype("<f4").tobytes())).decode(),
    }


def from_block(block: dict[str, Any]) -> Blur:
    """The inverse of `as_block`."""
    symmetric = _checks.flag("symmetric", block["symmetric"])
    sides = [int(side) for side in _checks.numbers("shape", block["shape"], 1, _MOST_VALUES)]
    shape = [side // 2 + 1 for side in sides] if symmetric else sides
    try:
        packed = base64.b64decode("".join(block["values"].split()), validate=True)
        inflater = zlib.decompressobj()
        content = inflater.decompress(packed, 4 * min(prod(shape), _MOST_VALUES) + 1)
        values = np.frombuffer(content if inflater.eof else b"", "<f4").reshape(shape)
    except (ValueError, AttributeError, zlib.error):
        raise ValueError("the PSF's values are damaged. Save the recipe again.") from None
    given = {name: block[name] for name in ENTRIES[1] if name in block}
    return Blur(_unfolded(values) if symmetric else values, **given)
