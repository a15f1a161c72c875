"""A deconvolved file holds its whole PSF, and does not pass for a denoised one."""

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from files.dicom_makers import scan
from files.test_dicom import write

import napari_variational as nv

RANDOM = np.random.default_rng(0)
PLANE = RANDOM.integers(900, 1100, (200, 200)).astype(np.uint16)


def deconvolve(source, target, psf, **options):
    options |= {"psf": psf, "max_iter": 2, "noise": "gaussian", "workers": 1}
    (outcome,) = nv.denoise_files(source, target, nv.TV(5), **options)
    return outcome.status


@pytest.mark.parametrize("ending", ["dcm", "png", "tif", "ome.tif", "nii", "nrrd", "mrc"])
def test_a_recipe_with_a_large_psf_survives(ending):
    psf, name = RANDOM.uniform(0.5, 1, (191, 191)), f"out.{ending}"
    write("in.dcm", scan(PLANE, "Any"))
    assert [deconvolve("in.dcm", name, psf) for _ in range(2)] == ["done", "skipped"]
    recipe = nv.Recipe.load(name)
    assert len(recipe.to_json()) > 1 << 17  # Twice what a length of 16 bits can state.
    np.testing.assert_allclose(recipe.blurs[0].psf, psf / psf.sum(), rtol=1e-5)
    assert sitk.ReadImage(name).GetSize()[:2] == PLANE.shape


def test_a_dicom_says_that_it_was_deconvolved():
    write("in.dcm", scan(PLANE[:24, :24], "Any", SeriesDescription="T1"))
    assert deconvolve("in.dcm", "out.dcm", np.outer([1, 4, 1], [1, 4, 1]), residual=True) == "done"
    for name, what, how in (
        ("out.dcm", "Deconvolved", "Edge enhancement"),
        ("out_residual.dcm", "Residual of deconvolution", "Pixel by pixel subtraction"),
    ):
        file = pydicom.dcmread(name)
        assert file.SeriesDescription == f"{what}, not for diagnosis: T1"
        assert file.DerivationDescription.startswith(what)
        assert [code.CodeMeaning for code in file.DerivationCodeSequence] == [how]
