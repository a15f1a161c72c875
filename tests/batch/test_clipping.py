"""A type that cannot hold a result is named as the cause."""

import numpy as np
import pytest
import tifffile
from scenes import noisy, scene

import napari_variational as nv

IMAGE = noisy(scene((96, 96))).astype(np.float32)


def run(folder, image, name="out.tif", model=None, **options):
    tifffile.imwrite(folder / "in.tif", image)
    (outcome,) = nv.denoise_files(folder / "in.tif", folder / name, model or nv.TV(15), **options)
    return outcome


@pytest.mark.parametrize(("shift", "dtype"), [(-100, "uint16"), (150, "uint8")])
def test_clipping_is_not_put_down_to_the_strength(tmp_path, shift, dtype):
    said = " ".join(run(tmp_path, IMAGE + shift, dtype=dtype).warnings)
    assert f"do not fit {dtype}, and were clipped" in said
    assert "Lower the strength" not in said


def test_a_type_that_holds_the_result_gets_no_such_warning(tmp_path):
    assert run(tmp_path, IMAGE - 100, dtype="int16").warnings == ()
    saturated = (IMAGE + 100).clip(0, 255).astype(np.uint8)
    assert "do not fit" not in " ".join(run(tmp_path, saturated, "b.tif", dtype="same").warnings)


def test_peaks_that_a_deconvolution_raises_beyond_the_type_are_named(tmp_path):
    psf, image = np.outer([1, 2, 1], [1, 2, 1]), np.full((32, 32), 10, np.uint8)
    image[15:18, 15:18] += (50 * psf).astype(np.uint8)
    outcome = run(tmp_path, image, "out.png", nv.TV(0.1), psf=psf)
    assert "do not fit uint8" in " ".join(outcome.warnings)


def test_mrc_refuses_what_would_become_infinite(tmp_path):
    outcome = run(tmp_path, 1e60 * IMAGE.astype(float), "out.mrc", nv.TV(15e60))
    assert outcome.status == "failed"
    assert "MRC cannot hold values beyond 3.4e+38" in outcome.message
    assert not (tmp_path / "out.mrc").exists()
