"""Complex images, as MRI has before its magnitude is taken."""

import nibabel
import numpy as np
import pytest
from scenes import NAMES, rms

import napari_variational as nv
from napari_variational._files.opening import open_path
from simulations.detectors import complex_noise
from simulations.specimens import anatomy

RNG = np.random.default_rng(0)
SIZE = 100 * anatomy(RNG, 128)
CLEAN = SIZE * np.exp(1j * np.add.outer(np.linspace(0, 2, 128) ** 2, np.linspace(0, 3, 128)))
IMAGE = (CLEAN + 25 * complex_noise(RNG, CLEAN.shape)).astype(np.complex64)


def test_the_result_is_complex_and_its_magnitude_beats_that_of_the_magnitude():
    result = nv.denoise(IMAGE)
    assert result.image.dtype == result.residual.dtype == np.complex64
    np.testing.assert_allclose(result.image + result.residual, IMAGE, atol=1e-3)
    assert rms(abs(result.image - CLEAN)) < 0.4 * rms(abs(IMAGE - CLEAN))
    assert rms(abs(result.image) - SIZE) < rms(nv.denoise(abs(IMAGE), noise="rician").image - SIZE)
    assert nv.assess(result) == []
    assert nv.estimate_noise(IMAGE).sigma == pytest.approx(25, rel=0.05)
    assert np.median(nv.noise_map(IMAGE)) == pytest.approx(25, rel=0.05)


@pytest.mark.parametrize("name", [name for name in NAMES if "curvature" not in name])
def test_every_model_takes_them(name):
    result = nv.denoise(IMAGE[40:88, 40:88], name)
    assert rms(abs(result.image - CLEAN[40:88, 40:88])) < 0.75 * 25 * 2**0.5
    assert all(part.dtype == np.complex64 for part in result.components.values())


def test_gaps_wide_types_views_tiles_and_lazy_arrays():
    image = np.vstack([IMAGE] * 3).astype(">c16").T
    image[5, 9] = np.nan
    whole = nv.denoise(image).image
    assert (whole.dtype, np.isnan(whole).sum()) == (np.complex128, 1)
    lazy = nv.denoise_lazy(image, memory="8MB")
    assert lazy.npartitions > 1
    for other in (nv.denoise(image, memory="8MB").image, lazy):
        assert np.nanstd(np.asarray(other) - whole) < 0.3


@pytest.mark.parametrize("count", [2, 10])
def test_frames_help_each_other(count):
    movie = CLEAN[32:96, 32:96] + 25 * complex_noise(np.random.default_rng(1), (count, 64, 64))
    alone, together = (
        rms(abs(nv.denoise(movie, axes="TYX", across=across).image - CLEAN[32:96, 32:96]))
        for across in ("", "T")
    )
    assert together < alone < 15


@pytest.mark.parametrize("ending", [".nii.gz", ".tif", ".ome.zarr"])
def test_a_nifti_file_comes_back_complex(ending, tmp_path):
    nibabel.save(nibabel.Nifti1Image(IMAGE, np.diag([2, 2, 1, 1])), tmp_path / "a.nii")
    (outcome,) = nv.denoise_files(tmp_path / "a.nii", tmp_path / f"b{ending}", residual=True)
    assert outcome.status == "done", outcome.message
    (found,) = open_path(tmp_path / f"b{ending}")
    image = np.squeeze(found.array[(slice(None),) * len(found.shape)])
    image = image if found.axes.index("X") < found.axes.index("Y") else image.T
    np.testing.assert_allclose(image, nv.denoise(IMAGE).image, atol=0.05)
    (refused,) = nv.denoise_files(tmp_path / "a.nii", tmp_path / "c.mrc")
    assert "cannot hold complex" in refused.message


@pytest.mark.parametrize(
    ("options", "words"), [({"noise": "rician"}, "magnitude"), ({"dtype": "int16"}, "is complex")]
)
def test_what_has_no_meaning_for_them_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        nv.denoise(IMAGE, **options)
