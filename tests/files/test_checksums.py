"""Damage to a compressed file is noticed, and a failure in writing names its cause."""

import gzip
import os
import shutil
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import mrcfile
import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK as sitk
from files.makers import MODEL, pixels, read

import napari_variational as nv
from napari_variational._files import handles, nifti, saving

STACK = pixels((6, 40, 44), np.int16)


def write_nifti(name):
    nibabel.save(nibabel.Nifti1Image(STACK.T, np.eye(4)), name)


WRITERS = {
    "in.nii.gz": write_nifti,
    "in.img.gz": write_nifti,
    "in.hdr.gz": write_nifti,
    "in.mrc.gz": lambda name: mrcfile.new(name, STACK, compression="gzip").close(),
    "gzip.nrrd": lambda name: nrrd.write(name, STACK.T, {"encoding": "gzip"}),
    "bzip2.nrrd": lambda name: nrrd.write(name, STACK.T, {"encoding": "bzip2"}),
    "in.mha": lambda name: sitk.WriteImage(sitk.GetImageFromArray(STACK), name, True),
}


def damaged(content, start, random):
    """With a bit flipped, a run zeroed or made noise, or the end cut off, after ``start``."""
    at = int(random.integers(start, len(content) - 2))
    count = min(int(random.integers(2, 600)), len(content) - at)
    flipped = bytes([content[at] ^ 1 << int(random.integers(8))])
    patch = [flipped, bytes(count), random.bytes(count), None][random.integers(4)]
    return content[:at] if patch is None else content[:at] + patch + content[at + len(patch) :]


@pytest.mark.parametrize("part", [(), (0, 0)], ids=["whole", "one row"])
@pytest.mark.parametrize("name", WRITERS)
def test_damage_anywhere_is_refused_or_changes_nothing(name, part):
    WRITERS[name](name)
    content, sound = Path(name).read_bytes(), read(name)
    wanted, random, refused = sound.array[part], np.random.default_rng(0), 0
    header_end = {".nrrd": b"\n\n", ".mha": b"LOCAL\n"}.get(Path(name).suffix, b"")
    for _ in range(40):
        handles.close_all()
        Path(name).write_bytes(damaged(content, content.index(header_end) + 12, random))
        try:
            found = read(name)
            block = found.array[part]
        except Exception:
            refused += 1
        else:
            np.testing.assert_array_equal(block, wanted)
            assert found.steps == sound.steps
    assert refused >= 36


@pytest.mark.parametrize("fault", ["checksum", "length", "longer"])
@pytest.mark.parametrize("name", ["in.nii.gz", "in.mrc.gz", "in.img.gz"])
def test_a_gzip_trailer_that_does_not_match_fails_the_run(name, fault, reading):
    WRITERS[name](name)
    content = bytearray(Path(name).read_bytes())
    if fault == "longer":  # As zeros in the stream make it.
        content[:-8] = gzip.compress(gzip.decompress(content) + bytes(1 << 16))[:-8]
    else:
        content[-8 if fault == "checksum" else -4] ^= 1
    Path(name).write_bytes(content)
    (outcome,) = nv.denoise_files(name, "out.tif", MODEL)
    assert outcome.status == "failed"
    assert "damaged" in outcome.message


def test_a_gzip_of_several_members_with_padding_is_sound():
    write_nifti("plain.nii")
    content = Path("plain.nii").read_bytes()
    members = (gzip.compress(content[at : at + 5000]) for at in range(0, len(content), 5000))
    Path("in.nii.gz").write_bytes(b"".join(members) + bytes(100))
    np.testing.assert_array_equal(read("in.nii.gz").array, STACK.T)


@pytest.mark.parametrize("stage", ["start", "block", "end"])
def test_a_librarys_refusal_blames_neither_the_disk_nor_the_input(stage, monkeypatch):
    class Target:
        def __setitem__(self, window, block):
            refuse("block")

    def refuse(now):
        if now == stage:
            raise ValueError("no such tag")

    @contextmanager
    def create(*_):
        refuse("start")
        yield Target()
        refuse("end")

    write_nifti("in.nii")
    monkeypatch.setattr(nifti, "create", create)
    (outcome,) = nv.denoise_files("in.nii", "out.nii", MODEL)
    assert outcome.message.startswith("out.nii cannot be written (ValueError: no such tag)")
    assert os.listdir() == ["in.nii"]


@pytest.mark.parametrize(("free", "words"), [(0, "disk is full"), (1 << 40, "disk has room")])
def test_a_result_that_cannot_be_read_back_blames_only_a_full_disk(free, words, monkeypatch):
    write_nifti("in.nii")
    monkeypatch.setattr(saving, "fault_of", lambda *_: "its end is cut off")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free))
    with pytest.raises(OSError, match=f"its end is cut off.*{words}"):
        saving.save("out.nii", read("in.nii"))
