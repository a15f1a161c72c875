"""Sequences of actions after which a dock could say what is no longer so."""

import csv
import threading

import numpy as np
import pydicom
import pytest
import tifffile
from files.makers import read
from files.vendor_makers import write_lif
from qtpy.QtWidgets import QApplication
from scenes import noisy, photograph, photons, rms, scene

import napari_variational as nv
from napari_variational._batch.run import Batch
from napari_variational._widgets.qt import notice

PLUGIN = "napari-variational"
IMAGE = noisy(scene((48, 56)))


def table_in(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_saving_in_a_type_that_clips_warns_of_it(session, tmp_path):
    session.viewer.add_image(np.uint16(16 * IMAGE.clip(0, 255)))
    widget = session.open()
    session.press(widget.run)
    widget.dtype.value = "uint8"
    session.answer_dialogs(tmp_path / "b")
    session.press(widget.save_result)
    share = np.mean((session.result.data > 255.5) | (session.result.data < -0.5))
    assert widget._status.notice.tone == notice.DOUBTFUL
    assert f"{100 * share:.0f} % of the pixels do not fit uint8" in widget.status.value


def test_a_line_in_the_side_view_plots_the_pixels_under_it(session, tmp_path):
    stack, viewer = noisy(scene((12, 32, 40))), session.viewer
    viewer.add_image(stack, name="=a", scale=(2, 0.5, 0.5), translate=(4, 10, -4))
    widget = session.open()
    for button in (widget.run, widget.profile.line):
        session.press(button)
    viewer.dims.order = (2, 0, 1)
    viewer.dims.set_current_step(2, 7)
    session.settle()
    widget.profile.drawn.add_lines([[(2, 5, 7), (9, 5, 7)]])
    session.qtbot.waitUntil(lambda: not widget.profile.save_csv.native.isHidden())
    session.answer_dialogs(tmp_path / "p.csv")
    session.press(widget.profile.save_csv)
    header, *cells = table_in(tmp_path / "p.csv")
    assert header[1] == "'=a"
    expected = [2 * np.arange(8), stack[2:10, 5, 7], session.result.data[2:10, 5, 7]]
    np.testing.assert_allclose(np.float64(cells).T, expected)


@pytest.mark.parametrize("title", ["Denoise", "Denoise folder"])
def test_work_goes_on_while_its_dock_is_hidden(window, tmp_path, monkeypatch, title):
    (tmp_path / "raw").mkdir()
    tifffile.imwrite(tmp_path / "raw" / "a.tif", IMAGE)
    window.viewer.add_image(IMAGE, name="a")
    widget, hidden = window.open(title), threading.Event()
    owner, name = (Batch, "inputs")
    if title == "Denoise":
        owner, name = widget._denoiser.estimates, "recipe"
    else:
        widget.update(input=tmp_path / "raw", output=tmp_path / "out")
    step = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: hidden.wait(30) and step(*given))
    widget.run.native.click()
    window.dock.title.hide_button.click()
    assert window.dock.isHidden()
    hidden.set()
    window.settle()
    done = window.result.data if title == "Denoise" else read(tmp_path / "out" / "a.tif").array
    np.testing.assert_array_equal(done, nv.denoise(IMAGE).image)
    assert "done" in widget.status.value.lower()


def test_ticking_auto_again_frees_the_kind_of_noise(session):
    session.viewer.add_image(photons(scene((96, 96)) / 10, 4))
    widget = session.open("Hybrid")
    session.press(widget.run)
    before = widget.asdict()
    widget.weight.auto.value = False
    assert widget.noise.value == "poisson-gaussian"
    widget.weight.auto.value = True
    assert widget.asdict() == before
    widget.noise.value = "speckle"
    for is_automatic in (False, True):
        widget.weight.auto.value = is_automatic
    assert widget.noise.value == "speckle"


def test_a_mask_is_announced_for_the_next_image_too(session):
    session.viewer.add_image(IMAGE)
    mask = session.viewer.add_labels(np.uint8(scene(IMAGE.shape) > 100), name="cell")
    widget = session.open()
    widget.mask.value = mask
    session.press(widget.run)
    other = session.viewer.add_image(IMAGE / 2)
    assert widget.layer.value is other
    assert "Only the pixels under the mask “cell”" in widget.found.value


def test_a_result_follows_its_sources_scale_into_the_file(session, tmp_path):
    source = session.viewer.add_image(IMAGE)
    widget = session.open()
    session.press(widget.run)
    source.scale, source.units = (0.2, 0.2), ("µm", "µm")
    np.testing.assert_array_equal(session.result.extent.world, source.extent.world)
    session.answer_dialogs(tmp_path / "b")
    session.press(widget.save_result)
    saved = read(tmp_path / "b.ome.tif")
    assert (saved.spacing("YX"), saved.unit is not None) == (pytest.approx([0.2, 0.2]), True)
    source.scale = (0.6, 0.2)
    assert "has changed since this result" in widget.status.value


def test_saving_again_asks_and_each_scene_has_its_own_name(session, tmp_path):
    scenes = [np.uint8(noisy(scene((40, 48)), seed=seed).clip(0, 255)) for seed in range(2)]
    write_lif(tmp_path / "a.lif", [(its, "YX", {"Y": 1e-6, "X": 1e-6}, "") for its in scenes])
    layers = session.viewer.open(tmp_path / "a.lif", plugin=PLUGIN)
    widget, questions = session.open(), session.answer_questions(True)
    session.answer_dialogs(tmp_path / "b")
    for layer in layers:
        widget.layer.value = layer
        for button in (widget.run, widget.save_result):
            session.press(button)
    assert len(set(session.suggested)) == 2
    assert questions == ["b.ome.tif exists. Replace it?"]
    np.testing.assert_array_equal(read(tmp_path / "b.ome.tif").array, nv.denoise(scenes[1]).image)


@pytest.mark.parametrize(
    ("centre", "limits"), [(40, [-10, 90]), ([40, 400], [-10, 90]), ("", None)]
)
def test_dicom_opens_with_its_window(session, tmp_path, centre, limits):
    file = pydicom.Dataset()
    file.SOPClassUID, file.Modality = pydicom.uid.CTImageStorage, "CT"
    file.set_pixel_data(np.uint16(10 * scene((32, 32))), "MONOCHROME2", 16)
    file.RescaleSlope, file.RescaleIntercept = 1, -1024
    file.WindowCenter, file.WindowWidth = centre, [100, 2000]
    file.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    (layer,) = session.viewer.open(tmp_path / "a.dcm", plugin=PLUGIN)
    assert layer.contrast_limits == (limits or [layer.data.min(), layer.data.max()])


def test_a_dock_comes_back_with_its_settings(window, tmp_path):
    window.viewer.add_image(IMAGE)
    mask = window.viewer.add_labels(np.ones(IMAGE.shape, "u1"))
    widget = window.open()
    widget.update(model="tv", strength=1.7, dtype="uint16", mask=mask, scope="current slice")
    before = widget.asdict()
    window.close(widget)
    widget = window.open()
    assert (widget.asdict(), widget.scope.value) == (before, "current slice")
    nv.choose_recipe(IMAGE, noise=7).save(tmp_path / "r.json")
    window.answer_dialogs(tmp_path / "r.json")
    window.press(widget.load_recipe)
    window.close(widget)
    assert "From r.json" in window.open().found.value


def test_a_known_sigma_is_used_for_its_layer_alone(session):
    other, source = (session.viewer.add_image(IMAGE) for _ in range(2))
    widget = session.open()
    widget.update(sigma=12)
    assert "given under Options: σ 12" in widget.found.value
    for button in (widget.run, widget.copy_methods):
        session.press(button)
    expected = nv.denoise(IMAGE, noise=12)
    np.testing.assert_array_equal(session.result.data, expected.image)
    assert QApplication.clipboard().text() == expected.methods()
    again = nv.add_denoised(session.viewer, **widget.asdict())
    np.testing.assert_array_equal(again.image, expected.image)
    second = session.open("Total variation")
    second.update(layer=other, noise=widget.asdict()["noise"])
    assert second.asdict()["noise"] == widget.asdict()["noise"]
    widget.update(layer=other, noise="auto")
    assert (widget.sigma.value, second.sigma.value) == ("", "")
    widget.layer.value = source
    assert widget.sigma.value == "12"


def test_a_cameras_gain_and_offset_give_the_law_of_every_channel(session):
    stack = np.stack([photons(scene((64, 64)) / n, 4, 100, seed=n) for n in (4, 16)])
    session.viewer.add_image(stack, channel_axis=0)
    widget = session.open()
    for typed, words in (
        ({"offset": 100}, "needs a gain"),
        ({"gain": 4, "offset": 9e9}, "no light"),
    ):
        widget.update(typed)
        session.press(widget.run)
        assert words in session.errors.pop()
    widget.update(offset=100)
    session.press(widget.run)
    results = [layer for layer in session.viewer.layers if layer.visible]
    for channel, layer in zip(stack, results, strict=True):
        (noise,) = layer.metadata["recipe"].noises
        assert (noise.gain, noise.offset) == (4, -400)
        assert noise.sigma == pytest.approx((4 * (channel.mean() - 100)) ** 0.5)


def test_an_estimate_from_a_region_serves_the_other_docks_and_saves(session, tmp_path):
    image = np.hstack([noisy(scene((128, 100)), 5), noisy(scene((128, 100)), 30)])
    session.viewer.add_image(image, name="a")
    denoise, widget = session.open(), session.open("Estimate noise")
    widget.mask.value = session.viewer.add_shapes([[[0, 110], [127, 199]]], shape_type="rectangle")
    session.answer_dialogs(tmp_path / "n.csv")
    for button in (widget.run, widget.use, widget.save_csv, denoise.run):
        session.press(button)
    (noise,) = session.result.metadata["recipe"].noises
    assert noise.sigma == pytest.approx(30, rel=0.08)
    assert float(denoise.sigma.value) == pytest.approx(noise.sigma, rel=1e-3)
    saved = dict(zip(*table_in(tmp_path / "n.csv"), strict=True))
    assert (saved["Layer"], float(saved["σ, flat patches"])) == ("a", noise.sigma)


def test_the_snr_rule_plots_the_snr_with_its_choice_at_the_top(session):
    clean = photograph(128)
    image = session.viewer.add_image(noisy(clean)).data
    widget = session.open("Choose weight")
    widget.select.value = "snr"
    session.press(widget.search)
    (axes,) = widget.plot.figure.axes
    curve, chosen = axes.lines
    assert "SNR (dB)" in axes.get_ylabel()
    weights, gains = curve.get_data()
    errors = [rms(nv.denoise(image, nv.TV(weight)).image - clean) for weight in weights]
    np.testing.assert_allclose(gains, 20 * np.log10(rms(image - clean) / np.array(errors)), atol=1)
    assert weights[np.argmax(gains)] == pytest.approx(chosen.get_xdata()[0], rel=0.2)


def test_run_and_save_are_in_sight_on_a_small_screen(window):
    window.window.resize(1280, 720)
    window.viewer.add_image(
        noisy(scene((3, 4, 32, 32))), channel_axis=0, name=[it * 20 for it in "WMQ"]
    )
    widget = window.open()
    widget.strength.value = 0.2
    window.click(widget.run)
    for fold in widget._form[-2:]:
        fold[0].native.click()
    window.press(widget.profile.line)
    assert (window.window.width(), window.window.height()) == (1280, 720)
    assert window.is_in_sight(widget.run)
    assert window.is_in_sight(widget.save_result)
    assert widget._form.native.width() <= widget._scrollers[0].viewport().width()
