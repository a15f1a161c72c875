"""A NIfTI's header and sidecars reach its result, and no other file's are taken for them."""

import json
import os
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from files.makers import MODEL, contents, read
from files.scan_makers import B_VALUES, PARAMETERS, TURN, VECTORS, VOLUMES, affine_of, write_bids

import napari_variational as nv
from napari_variational import _atomic
from napari_variational._batch.labels import labelled
from napari_variational._files.acquisition import Diffusion
from napari_variational._files.dataset import Dataset
from napari_variational._files.saving import save

ENDINGS = (".json", ".bval", ".bvec")
SCAN = Dataset(
    VOLUMES, "TZYX", {"X": 2, "Y": 2.5, "Z": 3, "T": 2}, "millimeter", affine=affine_of()
)


def run(source, target, **options):
    (outcome,) = nv.denoise_files(source, target, MODEL, **options)
    return outcome


def sidecars(stem):
    return {e: Path(stem + e).read_bytes() for e in ENDINGS if Path(stem + e).exists()}


def write_plain(name):
    nibabel.save(nibabel.Nifti1Image(VOLUMES[0].T, affine_of()), name)


@pytest.mark.parametrize(("ending", "written"), [(".nii.gz", ".nii.gz"), (".hdr", ".nii")])
def test_sidecars_are_copied_and_not_left_out(ending, written):
    write_bids("raw/sub-01_dwi", ending)
    outcome = run("raw", "out", residual=True)
    assert outcome.status == "done"
    assert not [text for text in outcome.warnings if "metadata" in text]
    assert set(outcome.inputs) == set(Path("raw").iterdir())
    assert outcome.outputs[0].name == f"sub-01_dwi{written}"
    for stem in ("out/sub-01_dwi", "out/sub-01_dwi_residual"):
        assert sidecars(stem) == sidecars("raw/sub-01_dwi")
    assert run("raw", "out", residual=True).status == "skipped"
    assert run("raw", "out", residual=True, overwrite=True).status == "done"


def test_a_result_is_not_finished_once_a_sidecar_changes_or_goes():
    write_bids("in")
    run("in.nii.gz", "out.nii")
    os.remove("out.bvec")
    assert "out.bvec" in run("in.nii.gz", "out.nii").message
    assert run("in.nii.gz", "out.nii", overwrite=True).status == "done"
    np.savetxt("in.bval", 2 * B_VALUES[None])
    assert run("in.nii.gz", "out.nii").status == "failed"
    assert run("in.nii.gz", "out.nii", overwrite=True).status == "done"
    assert sidecars("out") == sidecars("in")


@pytest.mark.parametrize("handedness", [1, -1])
def test_a_bvec_is_along_the_axes_of_a_left_handed_image(handedness):
    """So the same numbers mean the same direction, whichever way X is stored."""
    in_patient = VECTORS @ (TURN * [-1, 1, 1]).T
    write_bids("in", handedness=handedness)
    source = read("in.nii.gz")
    np.testing.assert_allclose(source.diffusion.gradients, in_patient, atol=1e-6)
    assert source.bids == PARAMETERS
    scan = replace(SCAN, affine=affine_of(handedness), diffusion=Diffusion(B_VALUES, in_patient))
    assert save("out.nii", scan) == []
    np.testing.assert_allclose(np.loadtxt("out.bvec"), VECTORS.T, atol=1e-7)
    np.testing.assert_array_equal(np.loadtxt("out.bval"), B_VALUES)


def test_a_scan_without_diffusion_gets_no_table_and_no_warning():
    assert save("out.nii", SCAN) == []
    assert os.listdir() == ["out.nii"]


def test_what_no_longer_fits_the_axes_is_named_and_not_written():
    scan = replace(SCAN, diffusion=Diffusion(B_VALUES, VECTORS), bids={"SliceTiming": [0] * 5})
    said = " ".join(save("out.nii", replace(scan, axes="ZTYX")))
    assert "diffusion gradients" in said
    assert "SliceTiming" in said
    assert os.listdir() == ["out.nii"]


@pytest.mark.parametrize(
    ("times", "direction", "code"),
    [
        ([0, 1.2, 0.4, 1.6, 0.8], "k", 3),
        ([0, 1.2, 0.4, 1.6, 0.8], "k-", 4),
        ([0, 0.4, 0.8, 1.2, 1.6], "k", 1),
        ([1.6, 1.2, 0.8, 0.4, 0], "k", 2),
        ([0.8, 0, 1.2, 0.4, 1.6], "k", 5),
        ([1.6, 0.4, 1.2, 0, 0.8], "k", 6),
        ([0, 0.8, 0, 0.8, 0], "k", 0),
    ],
)
def test_the_header_has_the_order_of_the_slices(times, direction, code):
    stated = PARAMETERS | {"SliceTiming": times, "SliceEncodingDirection": direction}
    assert save("out.nii", replace(SCAN, bids=stated)) == []
    header = nibabel.load("out.nii").header
    assert (header["slice_code"], header["dim_info"]) == (code, 57)
    assert json.loads(Path("out.json").read_text()) == stated
    if code:
        by_index = times[::-1] if direction == "k-" else times
        np.testing.assert_allclose(header.get_slice_times(), by_index, atol=1e-6)


def test_overwriting_leaves_no_stale_sidecar():
    write_bids("out")
    write_plain("plain.nii")
    run("plain.nii", "out.tif")
    assert run("plain.nii", "out.nii.gz", overwrite=True).status == "done"
    assert sorted(os.listdir()) == ["out.nii.gz", "out.tif", "plain.nii"]


@pytest.mark.parametrize("source", ["in.nii.gz", "plain.nii"])
def test_a_sidecar_in_the_way_is_not_silently_replaced_or_adopted(source):
    write_bids("in")
    write_plain("plain.nii")
    Path("out.bval").write_text("0 5")
    before = contents()
    assert "out.bval exists" in run(source, "out.nii").message
    assert contents() == before


def test_the_sidecars_of_another_image_are_never_changed():
    write_bids("in")
    write_plain("plain.nii")
    tifffile.imwrite("cells.tif", VOLUMES[0, 0])
    Path("cells.json").write_text('{"Stain": "DAPI"}')
    before = contents()
    assert "may belong to cells.tif" in run("in.nii.gz", "cells.nii", overwrite=True).message
    assert contents() == before
    assert "in.bval is left alone" in " ".join(run("plain.nii", "in.nii", overwrite=True).warnings)
    assert run("in.nii.gz", "in.nii", overwrite=True).status == "done"
    assert contents().items() >= before.items()


def test_an_outdated_residual_takes_its_sidecars_along():
    write_bids("in")
    run("in.nii.gz", "out.nii", residual=True)
    run("in.nii.gz", "out.nii", overwrite=True, max_iter=50)
    assert not list(Path().glob("out_residual*"))


def test_directions_follow_axes_that_are_renamed():
    stated = PARAMETERS | {"SliceTiming": [0, 1, 2, 3, 4]}
    save("out.nii", labelled(replace(SCAN, bids=stated), "TYZX", None))
    turned = {"PhaseEncodingDirection": "k-", "SliceEncodingDirection": "j"}
    assert json.loads(Path("out.json").read_text()) == stated | turned
    assert nibabel.load("out.nii").header.get_dim_info() == (0, 2, 1)


def test_a_recipe_under_the_stem_is_no_sidecar():
    write_plain("plain.nii")
    run("plain.nii", "out.nii")
    nv.Recipe.load("out.nii").save("out.json")
    assert run("plain.nii", "out.nii", overwrite=True).status == "done"
    assert nv.Recipe.load("out.json") == nv.Recipe.load("out.nii")
    assert read("out.nii").bids == {}


@pytest.mark.parametrize("overwrite", [False, True])
def test_sidecars_arrive_with_their_image_or_not_at_all(overwrite, monkeypatch):
    def refusing(move):
        def moved(source, target):
            if Path(target).name == "out.nii":
                raise OSError(5, "Input/output error")
            return move(source, target)

        return moved

    write_bids("in")
    if overwrite:
        save("out.nii", replace(SCAN, bids={"EchoTime": 1}))
    before = contents()
    monkeypatch.setattr(_atomic.os, "replace", refusing(os.replace))
    monkeypatch.setattr(_atomic, "_moved_if_free", refusing(_atomic._moved_if_free))
    assert run("in.nii.gz", "out.nii", overwrite=overwrite).status == "failed"
    assert contents() == before


def test_sidecars_that_cannot_be_read_are_copied_with_a_warning():
    write_bids("in")
    Path("in.bval").write_text("0 1000")
    Path("in.json").write_text("{")
    said = " ".join(run("in.nii.gz", "out.nii").warnings)
    assert "each of 4 volumes" in said
    assert "not a JSON object" in said
    assert sidecars("out") == sidecars("in")


def test_numbered_volumes_with_sidecars_are_stacked_and_keep_what_they_share():
    os.mkdir("raw")
    for echo in (1, 2):
        write_plain(f"raw/echo{echo}.nii")
        Path(f"raw/echo{echo}.json").write_text(json.dumps({"EchoTime": echo, "FlipAngle": 9}))
    outcome = run("raw", "out.nii", axes="TXYZ")
    assert "EchoTime" in " ".join(outcome.warnings)
    assert json.loads(Path("out.json").read_text()) == {"FlipAngle": 9}


@pytest.mark.parametrize("order", "<>")
def test_the_header_is_kept_but_for_what_became_false(order):
    header = nibabel.Nifti1Header(endianness=order)
    image = nibabel.Nifti1Image(VOLUMES.T, affine_of(), header, dtype=np.int16)
    image.header.set_intent("t test", (12,), "contrast")
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("afni", b"<AFNI/>"))
    for name, value in {"descrip": b"TE=30", "cal_max": 90, "glmax": 99, "dim_info": 57}.items():
        image.header[name] = value
    nibabel.save(image, "in.nii")
    run("in.nii", "out.nii", residual=True)
    old, new, rest = (nibabel.load(f"{n}.nii").header for n in ("in", "out", "out_residual"))

    def changed(its):
        return {key for key in old if old[key].tobytes() != its[key].tobytes()}

    assert changed(new) == {"datatype", "bitpix", "glmax"}
    assert changed(rest) - changed(new) == {"cal_max", "intent_code", "intent_p1", "intent_name"}
    assert new.extensions[0] == old.extensions[0]
    assert "extensions, the intent (t test)" in " ".join(run("in.nii", "out.nrrd").warnings)


@pytest.mark.parametrize("intercept", [0, 2])
def test_both_parts_of_a_complex_value_are_scaled(intercept):
    image = nibabel.Nifti1Image(np.full((8, 9), 1000 + 500j, np.complex64), np.eye(4))
    image.header.set_slope_inter(0.01, intercept)
    nibabel.save(image, "in.nii")
    assert run("in.nii", "out.nii").status == "done"
    found = np.asarray(nibabel.load("out.nii").dataobj)
    np.testing.assert_allclose(found, 10 + 5j + intercept * (1 + 1j), rtol=1e-5)
