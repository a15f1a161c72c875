"""A stack that stops early never passes for a shorter one, and checksums are checked."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from files.makers import denoise, read
from PIL import Image, PngImagePlugin

from napari_variational._files.handles import close_all
from napari_variational._files.opening import open_path

STACK = np.random.default_rng(0).integers(1, 60000, (9, 12, 14), np.uint16)


def _page_by_page(path):
    with tifffile.TiffWriter(path) as file:
        for plane in STACK:
            file.write(plane, metadata=None, rowsperstrip=4)


def _by_pillow(path):
    first, *others = map(Image.fromarray, STACK)
    first.save(path, save_all=True, append_images=others, compression="tiff_lzw")


def _writer(**options):
    return lambda path: tifffile.imwrite(path, STACK, **options)


WRITERS = {
    "OME": _writer(ome=True, metadata={"axes": "ZYX"}),
    "OME, deflated BigTIFF": _writer(ome=True, compression="zlib", bigtiff=True),
    "ImageJ": _writer(imagej=True, metadata={"axes": "ZYX"}, byteorder=">"),
    "ImageJ, deflated": _writer(imagej=True, compression="zlib"),
    "shaped": _writer(),
    "plain": _writer(metadata=None),
    "page by page": _page_by_page,
    "libtiff": _by_pillow,
}


def _passes_for_another(path, whole):
    try:
        (found, *more) = open_path(path)
        np.asarray(found.array)
    except Exception:
        return False
    finally:
        close_all()
    is_same = not more and (found.shape, found.axes) == (whole.shape, whole.axes)
    return not is_same and not found.remarks


@pytest.mark.parametrize("is_zeroed", [True, False], ids=["zeroed", "cut"])
@pytest.mark.parametrize("kind", WRITERS)
def test_a_stack_that_stops_early_is_never_a_shorter_one(kind, is_zeroed):
    WRITERS[kind]("whole.tif")
    whole, content = read("whole.tif"), Path("whole.tif").read_bytes()
    assert (whole.shape, whole.remarks) == (STACK.shape, ())
    with tifffile.TiffFile("whole.tif") as file:
        form = file.tiff
        links = [p.offset + form.tagnosize + form.tagsize * len(p.tags) for p in file.pages]
    cuts = [*np.random.default_rng(1).integers(8, len(content), 30), *links]
    for cut in cuts:
        Path("in.tif").write_bytes(content[:cut].ljust(len(content) * is_zeroed, b"\0"))
        assert not _passes_for_another("in.tif", whole), cut


def test_an_ome_tiff_whose_last_quarter_is_zeros_is_refused(capsys):
    WRITERS["OME"]("in.ome.tif")
    content = Path("in.ome.tif").read_bytes()
    Path("in.ome.tif").write_bytes(content[: len(content) * 3 // 4].ljust(len(content), b"\0"))
    assert denoise("in.ome.tif", "out.tif") == 1
    assert "damaged or cut short" in "".join(capsys.readouterr())
    assert not Path("out.tif").exists()


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"metadata": None}])
def test_black_planes_at_the_end_are_no_damage(options):
    with tifffile.TiffWriter("in.tif", imagej=options.get("imagej", False)) as file:
        for plane in STACK * (np.arange(9) < 5)[:, None, None].astype("u2"):
            file.write(plane, contiguous="imagej" in options, metadata=options.get("metadata", {}))
    assert (read("in.tif").shape, read("in.tif").remarks) == (STACK.shape, ())


def _flip(path, place):
    content = bytearray(Path(path).read_bytes())
    content[place] ^= 1
    Path(path).write_bytes(content)


def _png(path):
    info = PngImagePlugin.PngInfo()
    info.add_text("dose", "5")
    Image.fromarray(STACK[0]).save(path, pnginfo=info, compress_level=0)
    _flip(path, Path(path).read_bytes().index(b"dose") if "text" in path else 200)


def _deflated(path):
    # Stored blocks, so that nothing but the checksum can tell.
    tifffile.imwrite(path, STACK, compression="zlib", compressionargs={"level": 0})
    _flip(path, Path(path).read_bytes().index(STACK[4, 5].tobytes()))


def _fletcher(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("image", data=STACK, fletcher32=True)
    _flip(path, Path(path).read_bytes().index(STACK[4, 5].tobytes()))


def _crc32c(path):
    zarr.create_array(path, data=STACK, chunks=STACK.shape, compressors=zarr.codecs.Crc32cCodec())
    _flip(f"{path}/c/0/0/0", 100)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("in.png", _png),
        ("text.png", _png),
        ("in.tif", _deflated),
        ("in.h5", _fletcher),
        ("in.zarr", _crc32c),
    ],
)
def test_one_wrong_bit_fails_the_checksum(name, write, reading):
    write(name)
    with pytest.raises(ValueError, match="damaged or cut short"):
        np.asarray(read(name).array)
