"""The deconvolve command, and the PSFs that it takes from files."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from scenes import photons, rms
from scipy import ndimage

import napari_variational as nv
from napari_variational._cli.main import main
from napari_variational._files.optics import CONFOCAL, Optics
from napari_variational._run.microscope import Microscope
from simulations.blurs import fibres

LENS = {"na": 1.4, "index": 1.515}
PSFS = [
    nv.optical_psf("widefield", **LENS, wavelength=w, spacing=(0.07, 0.07)) for w in (0.46, 0.62)
]
SHARP = 5 + 400 * fibres(np.random.default_rng(0), (64, 64))
IMAGE = np.float32([photons(ndimage.convolve(SHARP, psf)) for psf in PSFS])
FLAGS = "--microscope widefield --na 1.4 --index 1.515"


def write(name, image, axes, pixel=0.07, **more):
    sizes = {"PhysicalSizeX": pixel, "PhysicalSizeY": pixel} if pixel else {}
    tifffile.imwrite(
        name, image, ome=True, photometric="minisblack", metadata={"axes": axes, **sizes, **more}
    )


def run(words):
    return main(["deconvolve", *words.split()])


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(
        "a.ome.tif",
        IMAGE,
        "CYX",
        Channel={
            "Name": ["dapi", "red"],
            "EmissionWavelength": [460, 620],
            "AcquisitionMode": ["WideField"] * 2,
        },
    )


def test_the_optics_come_from_the_file_and_are_shown(capsys):
    xml = tifffile.tiffcomment("a.ome.tif")
    lens = '<Objective ID="Objective:0" LensNA="1.4" Immersion="Oil"/>'
    xml = xml.replace("<Image ", f'<Instrument ID="Instrument:0">{lens}</Instrument><Image ')
    xml = xml.replace("<Pixels ", '<ObjectiveSettings ID="Objective:0"/><Pixels ')
    tifffile.tiffcomment("a.ome.tif", xml.encode())
    assert run("a.ome.tif -o out --residual") == 0
    expected = nv.deconvolve(IMAGE, PSFS, axes="CYX")
    np.testing.assert_allclose(tifffile.imread("out/a.ome.tif"), expected.image, rtol=1e-4)
    np.testing.assert_allclose(
        tifffile.imread("out/a_residual.ome.tif"), expected.residual, atol=0.01
    )
    for text in (capsys.readouterr().out, Path("out/methods.txt").read_text("utf-8")):
        assert "widefield microscope (NA 1.4, index 1.515, emission 0.62 µm" in text
    assert [it.status for it in nv.denoise_files("a.ome.tif", "out", psf="optics")] == ["skipped"]
    assert run("a.ome.tif -o out --na 1.3") == 1


def test_what_is_missing_is_named(capsys):
    assert run("a.ome.tif -o b.tif") == 1
    assert "lacks the NA; the immersion's index. Give --na, --index, or" in capsys.readouterr().err
    write("bare.ome.tif", IMAGE[0], "YX", None)
    assert run(f"bare.ome.tif -o b.tif {FLAGS}") == 1
    assert "the emitted wavelength; the pixel size in µm along Y, X" in capsys.readouterr().err
    assert run(f"bare.ome.tif -o b.tif {FLAGS} --wavelength 460 --spacing 0.07,0.07") == 1
    assert "--wavelength is 460, which looks like nm" in capsys.readouterr().err
    assert run(f"bare.ome.tif -o b.tif {FLAGS} --wavelength 0.46 --spacing 0.07,0.07") == 0
    np.testing.assert_allclose(
        tifffile.imread("b.tif"), nv.deconvolve(IMAGE[0], PSFS[0]).image, rtol=1e-4
    )


@pytest.mark.parametrize("ending", ["tif", "ome.tif", "ome.zarr", "nii.gz", "nrrd", "mrc"])
def test_an_output_holds_a_large_psf_and_repeats_the_run(ending):
    rng = np.random.default_rng(0)
    psf = nv.optical_psf(
        "widefield", **LENS, wavelength=0.5, spacing=(0.2, 0.07, 0.07), shape=(21, 41, 41)
    )
    tifffile.imwrite("psf.tif", np.float32(psf * rng.uniform(0.99, 1, psf.shape)))
    write("z.ome.tif", np.float32(photons(np.repeat(IMAGE[:1, :24, :24], 8, 0))), "ZYX", None)
    assert run(f"z.ome.tif -o first.{ending} --psf psf.tif") == 0
    assert run(f"z.ome.tif -o again.{ending} --recipe first.{ending}") == 0
    first, again = (nv.Recipe.load(f"{name}.{ending}") for name in ("first", "again"))
    assert first == again
    np.testing.assert_allclose(first.blurs[0].psf, psf, rtol=0.02)


def test_a_psf_on_another_grid_is_resampled_and_never_overwritten(capsys):
    fine = [
        nv.optical_psf("widefield", **LENS, wavelength=w, spacing=(0.03, 0.03), shape=(121, 121))
        for w in (0.46, 0.62)
    ]
    write("psf.ome.tif", np.float32(fine), "CYX", 0.03)
    assert run("a.ome.tif -o b.tif --psf psf.ome.tif") == 0
    assert "resampled" in capsys.readouterr().out
    expected = nv.deconvolve(IMAGE, PSFS, axes="CYX").image
    assert rms(tifffile.imread("b.tif") - expected) < 0.05 * rms(IMAGE - expected)
    assert run("a.ome.tif -o psf.ome.tif --psf psf.ome.tif --overwrite") == 1
    assert run("a.ome.tif -o c.tif --psf nothing.tif") == 2
    assert run("a.ome.tif -o c.tif --psf psf.ome.tif --na 1") == 2


def test_a_psf_is_measured_on_beads():
    points = np.zeros((200, 200))
    points[25::50, 25::50] = 3e4
    write("beads.ome.tif", np.float32(photons(20 + ndimage.convolve(points, PSFS[0]))), "YX")
    write("one.ome.tif", IMAGE[0], "YX")
    assert run("one.ome.tif -o b.tif --beads beads.ome.tif") == 0
    assert rms(tifffile.imread("b.tif") - SHARP) < 0.6 * rms(IMAGE[0] - SHARP)


def test_a_pinhole_is_taken_in_airy_units_or_estimated_from_its_size():
    stated = {"na": 1.22, "emission": 0.5, "magnification": 60, "immersion": "Water"}
    pinholes = [Optics(**stated, pinhole=size) for size in (15, 45, 120)]
    pinholes.append(Optics(**stated, pinhole=120, airy_units=1.1, mode=CONFOCAL))
    found = list(map(Microscope.stated, pinholes))
    assert [its.pinhole for its in found] == [0.5, 1, 2, 1.1]
    assert {(its.microscope, its.index) for its in found} == {("confocal", 1.333)}
