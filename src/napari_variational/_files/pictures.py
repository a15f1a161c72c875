"""PNG and JPEG."""

import io
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import ExifTags, Image

from .._messages import Setting, bad_file, bad_format
from .dataset import CUT_SHORT, NOTE_KEY, Dataset, check_size
from .losses import of_colours, of_polarity, of_row_order
from .orientation import upright
from .targets import Reordered, Target

_AFTER_HEADER = 33  # The signature and the IHDR chunk.
_TEXTS = (b"tEXt", b"zTXt", b"iTXt")
_COLOUR_SPACES = (b"gAMA", b"cHRM", b"sRGB", b"iCCP", b"cICP")
_BOOKKEEPING = (b"Software\0", b"date:")  # Keywords that say which program wrote it, and when.
_EXIF_MARK = b"Exif\0\0"

Chunk = tuple[bytes, bytes]
"""A name and a body."""


@dataclass(frozen=True)
class _Template:
    chunks: tuple[Chunk, ...]


def _chunks(content: bytes) -> Iterator[Chunk]:
    """A PNG's chunks, without the pixels. Raises at one whose checksum is wrong."""
    start, view = 8, memoryview(content)
    while start + 8 <= len(content):
        length, name = struct.unpack_from(">I4s", content, start)
        end = start + 8 + length
        if zlib.crc32(view[start + 4 : end]).to_bytes(4) != content[end : end + 4]:
            raise bad_file(f"its chunk at byte {start} fails its checksum.", CUT_SHORT)
        if name == b"IEND":
            return
        if name != b"IDAT":
            yield name, content[start + 8 : end]
        start = end + 4


def _packed(name: bytes, body: bytes) -> bytes:
    return len(body).to_bytes(4) + name + body + zlib.crc32(name + body).to_bytes(4)


def _stays_true(name: bytes, body: bytes) -> bool:
    """PNG marks a chunk that outlasts a change of the pixels by a last letter in lower case."""
    is_recipe = name in _TEXTS and body.startswith(NOTE_KEY.encode() + b"\0")
    return (name[3:].islower() or name in _COLOUR_SPACES) and not is_recipe


def _described(array: np.ndarray, chunks: list[Chunk], exif: Image.Exif) -> Dataset:
    """Upright, and with the chunks as they are true of that."""
    orientation = exif.get(ExifTags.Base.Orientation, 1)
    kept = [chunk for chunk in chunks if _stays_true(*chunk)]
    if orientation != 1:
        exif[ExifTags.Base.Orientation] = 1
        restated = {b"eXIf": exif.tobytes().removeprefix(_EXIF_MARK)}
        if orientation >= 5 and (density := dict(kept).get(b"pHYs")):  # Rows are now columns.
            restated[b"pHYs"] = density[4:8] + density[:4] + density[8:]
        kept = [(name, restated.get(name, body)) for name, body in kept]
    has_text = any(name in _TEXTS and not body.startswith(_BOOKKEEPING) for name, body in kept)
    native = ["the picture's text"] if has_text else []
    native += ["the EXIF tags"] if set(exif) - {ExifTags.Base.Orientation} else []
    native += ["the colour profile"] if b"iCCP" in dict(kept) else []
    dataset = Dataset(array, "YXS"[: array.ndim], template=_Template(tuple(kept)))
    return upright(replace(dataset, native=tuple(native)), orientation)


def _jpeg_chunks(picture: Image.Image) -> Iterator[Chunk]:
    """A JPEG's metadata, as PNG would hold it."""
    if exif := picture.info.get("exif"):
        yield b"eXIf", exif.removeprefix(_EXIF_MARK)
    if comment := picture.info.get("comment"):
        yield b"tEXt", b"Comment\0" + comment.replace(b"\0", b"")
    if picture.mode in ("L", "RGB") and (profile := picture.info.get("icc_profile")):
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(profile)


def read(path: Path) -> list[Dataset]:
    content = path.read_bytes()
    if imagecodecs.png_check(content):  # Pillow would cut 16-bit colour down to 8.
        check_size(struct.unpack(">II", content[16:24])[::-1], np.uint8, len(content))
        chunks, exif = list(_chunks(content)), Image.Exif()
        if b"acTL" in dict(chunks):
            raise bad_file("it is an animated PNG.", "Save its frames as a TIFF stack.")
        exif.load(dict(chunks).get(b"eXIf", b""))
        return [_described(imagecodecs.png_decode(content), chunks, exif)]
    with Image.open(io.BytesIO(content)) as picture:
        check_size(picture.size[::-1], np.uint8, len(content))
        array = np.asarray(picture if picture.mode == "L" else picture.convert("RGB"))
        return [_described(array, list(_jpeg_chunks(picture)), picture.getexif())]


def note(path: Path) -> str | None:
    with Image.open(path) as picture:
        return picture.info.get(NOTE_KEY)


def carried(path: Path, like: Dataset, dtype: np.dtype) -> set[str]:
    return {"native"} if isinstance(like.template, _Template) else set()


def losses(path: Path, like: Dataset, dtype: np.dtype) -> Iterator[str]:
    yield from of_polarity(like, "PNG")
    yield from of_row_order(like, "PNG")
    yield from of_colours(like, "PNG")
    is_square = len(set(like.spacing("YX"))) == 1
    if like.unit or not is_square or like.affine is not None or any(like.origin.values()):
        yield "PNG has no room for the pixel size and position. Write a TIFF to keep them."


@contextmanager
def create(path: Path, like: Dataset, dtype: np.dtype, text: str, cores: Any) -> Iterator[Target]:
    if sorted(like.axes.replace("S", "")) != ["X", "Y"]:
        raise bad_format(
            f"PNG holds one plane, and the axes are {like.axes}.", "Write a TIFF instead."
        )
    if dtype.name not in ("uint8", "uint16"):
        raise bad_format(
            f"PNG cannot hold {dtype.name}.",
            ("Write a TIFF, or ", Setting("dtype", "uint16"), ", which rounds and clips."),
        )
    order = [like.axes.index(letter) for letter in "YXS" if letter in like.axes]
    array = np.zeros([like.shape[axis] for axis in order], dtype.name)
    yield Reordered(array, order)
    inherited = like.template.chunks if isinstance(like.template, _Template) else ()
    chunks = [its for its in inherited if not (like.is_residual and its[0] in _COLOUR_SPACES)]
    chunks.append((b"tEXt", NOTE_KEY.encode() + b"\0" + text.encode()))
    content, added = imagecodecs.png_encode(array), b"".join(_packed(*its) for its in chunks)
    path.write_bytes(content[:_AFTER_HEADER] + added + content[_AFTER_HEADER:])
