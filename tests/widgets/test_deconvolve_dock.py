from dataclasses import replace

import numpy as np
import pytest
from qtpy.QtWidgets import QApplication
from scipy import ndimage

import napari_variational as nv
from napari_variational import _samples
from napari_variational._files.dataset import Dataset
from napari_variational._files.optics import Optics
from napari_variational._widgets.deconvolve.psf_view import half_width
from napari_variational._widgets.layer_tools.provenance import KEY, Provenance

OPTICS = {"na": 1.2, "wavelength": 0.52, "index": 1.33}
STEPS = (0.08, 0.08)
PLACE = {"scale": STEPS, "units": ("µm", "µm")}


def blurred(seed=0):
    rng = np.random.default_rng(seed)
    points = 3000 * (rng.random((64, 64)) < 0.01)
    return rng.poisson(20 + ndimage.gaussian_filter(1.0 * points, 1.3)).astype(np.uint16)


def gaussian(sigma, side=21):
    values = np.exp(-np.square(np.indices((side, side)) - side // 2).sum(axis=0) / 2 / sigma**2)
    return values / values.sum()


def with_optics(session):
    metadata = {"optics": {"microscope": "widefield", **OPTICS}}
    return session.viewer.add_image(blurred(), name="cells", metadata=metadata, **PLACE)


def from_file(session, *optics):
    """A layer for each channel, as the reader leaves them."""
    known = Provenance(Dataset(None, "CYX", optics=optics), image_id=1)
    return [
        session.viewer.add_image(
            blurred(c), name=f"c{c}", metadata={KEY: replace(known, channel=c)}, **PLACE
        )
        for c in range(len(optics))
    ]


def psf_of(layer):
    return layer.metadata["recipe"].blurs[0].psf


def test_the_sample_states_its_optics_and_run_is_in_sight(window):
    window.window.resize(1280, 720)
    window.viewer.open_sample("napari-variational", "blurred_stack")
    widget = window.open("Deconvolve")
    form = widget._psf.optics
    shown = [form.kind.value, form.numbers["wavelength"].value, form.steps.value]
    assert shown == ["widefield", "520", "0.25, 0.065, 0.065"]
    psf = nv.optical_psf("widefield", **_samples.BLURRED_OPTICS, spacing=_samples.BLURRED_SPACING)
    top, side = (axes.images[0].get_array() for axes in widget._psf.plot.figure.axes)
    assert (top.shape, side.shape) == (psf.shape[1:], psf.shape[::2])
    assert window.window.height() == 720
    assert window.is_in_sight(widget.run)


def test_preview_and_run_give_what_deconvolve_does(session):
    layer, widget = with_optics(session), session.open("Deconvolve")
    psf = nv.optical_psf("widefield", **OPTICS, spacing=STEPS)
    expected = nv.deconvolve(layer.data, psf, strength=2).image
    widget.update(strength=2, preview=True)
    session.settle()
    np.testing.assert_allclose(session.preview.data, expected, rtol=1e-3)
    session.press(widget.run)
    assert session.names == ["cells", "deconvolved ×2: cells"]
    np.testing.assert_allclose(session.result.data, expected, rtol=1e-3)
    session.press(widget.copy_methods)
    assert "widefield microscope (NA 1.2, index 1.33" in QApplication.clipboard().text()


def test_it_names_what_is_missing_and_takes_it_when_typed(session):
    session.viewer.add_image(blurred())
    widget = session.open("Deconvolve")
    form, words = widget._psf.optics, widget._psf.words
    assert "the NA; the emitted wavelength; the immersion's index; the pixel size" in words.value
    form.kind.value, form.steps.value = "widefield", "0.08, 0.08"
    form.numbers["na"].value, form.numbers["index"].value = "1,2", "1.33"
    session.press(widget.run)
    assert session.errors.pop().startswith("Missing: the emitted wavelength. Fill")
    form.numbers["wavelength"].value = "0.52"
    assert "Emission (nm) is “0.52”" in words.value
    form.numbers["wavelength"].value = "520"
    form.numbers["na"].value = "1.4"
    session.settle()
    assert "1.4, which is above the index, 1.33" in words.value
    form.numbers["na"].value = "1.2"
    session.press(widget.run)
    expected = nv.optical_psf("widefield", **OPTICS, spacing=STEPS)
    np.testing.assert_allclose(psf_of(session.result), expected, atol=1e-6)
    assert words.value == ""


def test_each_channel_has_its_own_psf_in_the_result_its_file_and_its_recipe(session, tmp_path):
    stated = Optics(na=1.2, immersion="Water", mode="WideField")
    layers = from_file(session, replace(stated, emission=0.45), stated)
    widget = session.open("Deconvolve")
    assert "Missing: the emitted wavelength of “c1”." in widget._psf.words.value
    widget._psf.channel.value = 0
    session.settle()
    assert widget._psf.plot.figure.axes
    assert "of “c1”" in widget._psf.words.value
    widget._psf.channel.value = 1
    widget._psf.optics.numbers["wavelength"].value = "650"
    widget._psf.optics.numbers["na"].value = "1.1"
    session.press(widget.run)
    results = [session.viewer.layers[f"deconvolved: {it.name}"] for it in layers]
    for result, wavelength in zip(results, (0.45, 0.65), strict=True):
        light = {"na": 1.1, "wavelength": wavelength, "index": 1.333}
        expected = nv.optical_psf("widefield", **light, spacing=STEPS)
        np.testing.assert_allclose(psf_of(result), expected, atol=1e-6)
    images = np.array([it.data for it in results])
    for button, name in ((widget.save_result, "sharp.ome.tif"), (widget.save_recipe, "sharp.json")):
        session.answer_dialogs(tmp_path / name)
        session.press(button)
        replayed = nv.denoise(np.array([it.data for it in layers]), nv.Recipe.load(tmp_path / name))
        np.testing.assert_allclose(replayed.image, images, rtol=1e-4)
    widget._psf.optics.numbers["na"].value = "bad"
    session.press(widget.load_recipe)
    session.press(widget.run)
    np.testing.assert_allclose([it.data for it in results], images, rtol=1e-4)


def test_a_psf_layer_is_resampled_to_the_images_pixels(session):
    layer, widget = with_optics(session), session.open("Deconvolve")
    widget.update(psf_from="image")
    assert "Missing: an image of the PSF" in widget._psf.words.value
    session.viewer.add_image(gaussian(2.6, 41), name="psf", scale=(40, 40), units=("nm", "nm"))
    widget.update(psf_layer="psf")
    assert widget.layer.value is layer
    session.press(widget.run)
    np.testing.assert_allclose(psf_of(session.result), gaussian(1.3), atol=0.005)
    assert "taken from psf and resampled" in widget._psf.words.value


def test_a_psf_is_measured_on_a_layer_of_beads(session):
    beads = np.zeros((128, 128))
    beads[20::40, 20::40] = 9000
    counts = np.random.default_rng(0).poisson(100 + ndimage.gaussian_filter(beads, 1.3))
    drawn = session.viewer.add_image(counts, name="beads", **PLACE)
    with_optics(session)
    widget = session.open("Deconvolve")
    widget.update(psf_from="beads", psf_layer="beads")
    session.press(widget.run)
    np.testing.assert_allclose(psf_of(session.result), nv.bead_psf(counts), atol=1e-4)
    drawn.data = np.full_like(counts, 100)
    session.press(widget.run)
    assert session.errors.pop().startswith("The beads “beads”: ")


def test_the_width_at_half_maximum_is_interpolated():
    assert half_width(gaussian(3, 41)[20]) == pytest.approx(3 * 2.3548, rel=0.01)
    assert half_width(np.ones(1)) == 1
