"""Each channel keeps its own settings and findings, in the dock, the recipe and the file."""

import numpy as np
import pytest
import tifffile
from files.makers import read
from qtpy.QtWidgets import QApplication
from scenes import noisy, photograph, scene

import napari_variational as nv
from napari_variational._widgets.qt import notice
from napari_variational._widgets.qt.manual import Manual

PLUGIN = "napari-variational"
DYES = ("DAPI", "GFP", "RFP")
STACK = np.float32([noisy(scene((40, 48)), 5 * (n + 1), n) for n in range(3)])


def write(path, stack=STACK, dyes=DYES, axes="CYX"):
    path.parent.mkdir(exist_ok=True)
    metadata = {"axes": axes, "Channel": {"Name": list(dyes)}}
    tifffile.imwrite(path, stack, photometric="minisblack", metadata=metadata)
    return path


def methods(session, widget):
    session.press(widget.copy_methods)
    return QApplication.clipboard().text()


def rows(widget):
    return widget._denoiser.channels.rows


@pytest.fixture
def layers(session, tmp_path):
    return session.viewer.open(write(tmp_path / "raw" / "a.ome.tif"), plugin=PLUGIN)


def test_a_channel_that_is_tuned_apart_is_described_apart(session, tmp_path):
    stack = np.float32([noisy(photograph(128), seed=n) for n in range(3)])
    layers = session.viewer.open(write(tmp_path / "a.ome.tif", stack), plugin=PLUGIN)
    widget = session.open()
    widget.strength.value = 4
    session.press(widget.run)
    widget.update(layer=layers[1], all_channels=False, strength=1)
    session.press(widget.run)
    for layer in layers:
        widget.layer.value = layer
        strong, own = methods(session, widget).split("\n\n")
        assert strong.startswith("DAPI, RFP: ")
        assert "strength 4" in strong
        assert own == f"GFP: {nv.denoise(stack[1]).methods()}"
        assert "DAPI, RFP: The residual holds structure" in widget.status.value
    assert [row.verdict.value for row in rows(widget)] == ["⚠ check at 4", "✓ good", "⚠ check at 4"]

    kept = session.viewer.layers["denoised: a GFP"].data
    session.press(widget._status.notice.buttons[0])
    assert session.visible == ["denoised ×2.8: a DAPI", "denoised: a GFP", "denoised ×2.8: a RFP"]
    assert session.viewer.layers["denoised: a GFP"].data is kept


def test_rows_set_each_channel_and_a_raw_one_is_saved_raw(session, layers, tmp_path):
    widget = session.open()
    rows(widget)[0].on.value, rows(widget)[2].strength.value = False, 0.5
    assert not widget.all_channels.value
    assert "0.5 for RFP" in widget.found.value
    session.press(widget.run)
    assert session.visible == ["a DAPI", "denoised: a GFP", "denoised ×0.5: a RFP"]
    assert rows(widget)[0].verdict.value == "raw"
    before = methods(session, widget)
    assert before.endswith("DAPI was left raw.")
    session.answer_dialogs(tmp_path / "b")
    session.press(widget.save_result)
    assert "with 3 channels, as float32.\nDAPI was left raw." in widget.status.value
    saved = read(tmp_path / "b.ome.tif")
    expected = [STACK[0], nv.denoise(STACK[1]).image, nv.denoise(STACK[2], strength=0.5).image]
    np.testing.assert_array_equal(saved.array, expected)
    recipe = nv.Recipe.load(tmp_path / "b.ome.tif")
    assert saved.channel_names == recipe.channel_names == DYES
    np.testing.assert_array_equal(nv.denoise(STACK, recipe).image, expected)

    session.viewer.layers.clear()
    session.viewer.open(tmp_path / "b.ome.tif", plugin=PLUGIN)
    assert methods(session, widget) == before


@pytest.mark.parametrize("model", ["auto", "tv"])
def test_a_recipe_that_deconvolves_leaves_a_raw_channel_alone(session, layers, tmp_path, model):
    psf = session.viewer.add_image(np.outer([1, 4, 1], [1, 4, 1]) / 36, name="psf", visible=False)
    widget = session.open("Deconvolve")
    widget.update(layer=layers[0], model=model, psf_from="image", psf_layer=psf)
    rows(widget)[1].on.value = False
    session.answer_dialogs(tmp_path / "r.json")
    for button in (widget.run, widget.save_recipe):
        session.press(button)
    shown = [layer.data for layer in session.viewer.layers if layer.visible]
    assert session.visible[1] == "a GFP"
    recipe = nv.Recipe.load(tmp_path / "r.json")
    np.testing.assert_allclose(nv.denoise(STACK, recipe).image, shown, atol=1e-3)


def test_a_recipe_from_a_preview_has_the_hidden_channel_too(session, layers, tmp_path):
    widget = session.open()
    session.viewer.reset_view()
    layers[1].visible = False
    session.answer_dialogs(tmp_path / "r.json")
    for control in (widget.preview, widget.save_recipe):
        session.press(control)
    assert session.visible == ["preview: a DAPI", "preview: a RFP"]
    recipe = nv.Recipe.load(tmp_path / "r.json")
    assert (recipe, recipe.channel_names) == (nv.choose_recipe(STACK, axes="CYX"), DYES)


def test_a_loaded_recipe_finds_its_channels_by_name(session, layers, tmp_path):
    widget, order = session.open(), [2, 0, 1]
    session.answer_dialogs(tmp_path / "r.json")
    for button in (widget.run, widget.save_recipe, widget.load_recipe):
        session.press(button)
    session.viewer.layers.clear()
    other = write(tmp_path / "b.ome.tif", STACK[order], [DYES[n] for n in order])
    session.viewer.open(other, plugin=PLUGIN)
    session.press(widget.run)
    results = [layer.data for layer in session.viewer.layers if layer.visible]
    np.testing.assert_array_equal(results, nv.denoise(STACK, axes="CYX").image[order])


def test_channels_that_no_recipe_can_hold_are_refused(session, layers):
    widget = session.open()
    session.press(widget.run)
    widget.update(all_channels=False, dtype="uint16")
    for button in (widget.run, widget.save_recipe):
        session.press(button)
    assert "Run them again, all together" in session.errors.pop()
    assert "RFP: " in (text := methods(session, widget))
    assert text.count("dtype uint16") == 1


def test_one_slice_is_named_so_and_the_others_stay_in_sight(session, tmp_path):
    stack = np.float32(noisy(scene((4, 2, 32, 36))))
    session.viewer.open(write(tmp_path / "a.ome.tif", stack, DYES[:2], "ZCYX"), plugin=PLUGIN)
    widget = session.open()
    session.viewer.dims.set_current_step(0, 2)
    widget.scope.value, rows(widget)[0].on.value = "current slice", False
    session.press(widget.run)
    result = "denoised (z 2 only): a GFP"
    assert session.visible == ["a DAPI", result]
    session.viewer.dims.set_current_step(0, 1)
    assert session.visible == ["a DAPI", "a GFP", result]
    session.viewer.dims.set_current_step(0, 2)
    assert session.visible == ["a DAPI", result]
    assert "Only z 2 was processed" in methods(session, widget)
    session.answer_dialogs(tmp_path / "b")
    session.press(widget.save_result)
    assert session.suggested == [str(tmp_path / "a denoised z 2")]
    assert "It holds only z 2." in widget.status.value
    saved = np.squeeze(read(tmp_path / "b.ome.tif").array)
    np.testing.assert_array_equal(saved, [stack[2, 0], session.result.data[0]])


def test_all_is_kept_without_the_sources_and_in_the_saved_file(session, layers, tmp_path):
    widget = session.open()
    widget.strength.value = 0.2
    session.press(widget.run)
    text, verdict = methods(session, widget), widget.status.value.partition("\nDone")[0]
    assert ("strength 0.2" in text, widget._status.notice.tone) == (True, notice.DOUBTFUL)
    session.press(widget.view["original"])
    for layer in layers:
        session.viewer.layers.remove(layer)
    assert len(session.visible) == 3
    assert not widget._denoiser._actions.saving.native.isHidden()
    assert methods(session, widget) == text
    session.press(widget.view["residual"])
    assert all(name.startswith("residual") for name in session.visible)
    session.answer_dialogs(tmp_path / "b")
    session.press(widget.save_result)

    session.viewer.layers.clear()
    again = session.viewer.open(tmp_path / "b.ome.tif", plugin=PLUGIN)
    expected = nv.denoise(STACK, axes="CYX", strength=0.2).image
    np.testing.assert_array_equal([layer.data for layer in again], expected)
    assert (widget.status.value, widget._status.notice.tone) == (verdict, notice.DOUBTFUL)
    assert methods(session, widget) == text


def test_tuning_leads_to_a_folder_whose_results_and_methods_open(window, tmp_path):
    window.viewer.open(write(tmp_path / "raw" / "a.ome.tif"), plugin=PLUGIN)
    write(tmp_path / "raw" / "b.ome.tif", STACK[::-1], DYES[::-1])
    tifffile.imwrite(tmp_path / "raw" / "overview.tif", STACK[0])
    widget = window.open()
    widget.strength.value = 1.5
    window.answer_dialogs(tmp_path / "raw" / "a denoised")
    for button in (widget.run, widget.save_result, widget.to_folder):
        window.click(button)
    (batch,) = (it for it in window.viewer.window.dock_widgets.values() if it is not widget)
    window.widgets.append(batch)
    window.click(batch.run)
    assert dict(batch.table.data.to_list()) == {
        "a.ome.tif": "done",
        "b.ome.tif": "done",
        "a denoised.ome.tif": "left out",
        "overview.tif": "left out",
    }
    batch.table.native.selectRow(1)
    window.click(batch.open_result)
    window.qtbot.waitUntil(lambda: "b DAPI" in window.names, timeout=60_000)
    for dye in DYES:
        tuned = window.viewer.layers[f"denoised ×1.5: a {dye}"]
        np.testing.assert_array_equal(window.viewer.layers[f"b {dye}"].data, tuned.data)
    window.click(batch.show_methods)
    shown = batch.native.findChild(Manual)
    assert shown.toPlainText() == (tmp_path / "raw denoised" / "methods.txt").read_text("utf-8")
    shown.close()
