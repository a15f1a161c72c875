"""A plugin that has pydicom decode with imagecodecs what it otherwise needs a GPL library for."""

from typing import Any

import imagecodecs
import numpy as np

# By the transfer syntax.
_CODECS = {
    "1.2.840.10008.1.2.4.51": "jpeg8",  # Extended, with 12 bits.
    "1.2.840.10008.1.2.4.57": "jpeg8",  # Lossless.
    "1.2.840.10008.1.2.4.70": "jpeg8",
    "1.2.840.10008.1.2.4.80": "jpegls",
    "1.2.840.10008.1.2.4.81": "jpegls",
    **{f"1.2.840.10008.1.2.4.{n}": "jpeg2k" for n in (90, 91, 201, 202, 203)},
}


def is_available(syntax: str) -> bool:
    return syntax in _CODECS


def decode(content: bytes, runner: Any) -> bytes:
    """One frame's stored values. Pydicom then converts their colour space."""
    codec, options = _CODECS[runner.transfer_syntax], {}
    if codec == "jpeg8" and runner.samples_per_pixel == 3:  # Naming both prevents a conversion.
        options = {"colorspace": "RGB", "outcolorspace": "RGB"}
    pixels = getattr(imagecodecs, f"{codec}_decode")(content, **options)
    if runner.samples_per_pixel > 1:
        runner.set_option("planar_configuration", int(pixels.shape[-1] != runner.samples_per_pixel))
    stored = np.asarray(pixels).astype(runner.pixel_dtype)
    # JPEG has no sign, so the highest stored bit is spread over the unused ones.
    unused = 8 * stored.itemsize - runner.bits_stored if stored.dtype.kind == "i" else 0
    return (stored << unused >> unused).astype(stored.dtype).tobytes()
