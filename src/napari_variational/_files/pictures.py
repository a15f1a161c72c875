"""PNG and JPEG."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import Image

from .dataset import NOTE_KEY, Dataset, check_size
from .targets import Reordered, Target, order_for

_AFTER_HEADER = 33  # The signature and the IHDR chunk.


def read(path: Path) -> list[Dataset]:
    content = path.read_bytes()
    if imagecodecs.png_check(content):  # Pillow would cut 16-bit colour down to 8.
        check_size(struct.unpack(">II", content[16:24])[::-1], np.uint8, len(content))
        array = imagecodecs.png_decode(content)
    else:
        with Image.open(path) as picture:
            check_size(picture.size[::-1], np.uint8, len(content))
            array = np.asarray(picture if picture.mode == "L" else picture.convert("RGB"))
    return [Dataset(array, "YXS"[: array.ndim])]


def note(path: Path) -> str | None:
    with Image.open(path) as picture:
        return picture.info.get(NOTE_KEY)


@contextmanager
def create(path: Path, like: Dataset, dtype: np.dtype, text: str, cores: Any) -> Iterator[Target]:
    if sorted(like.axes.replace("S", "")) != ["X", "Y"]:
        raise ValueError(
            f"PNG holds one plane, and the axes are {like.axes}. Write a TIFF instead."
        )
    if dtype.name not in ("uint8", "uint16"):
        raise ValueError(
            f"PNG cannot hold {dtype.name}. Write a TIFF, or round and clip with --dtype uint16."
        )
    order = [axis for axis in order_for(like.axes, "YXS", "PNG") if axis is not None]
    array = np.zeros([like.shape[axis] for axis in order], dtype.name)
    yield Reordered(array, order)
    content, body = (
        imagecodecs.png_encode(array),
        b"tEXt" + NOTE_KEY.encode() + b"\0" + text.encode(),
    )
    chunk = struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))
    path.write_bytes(content[:_AFTER_HEADER] + chunk + content[_AFTER_HEADER:])
