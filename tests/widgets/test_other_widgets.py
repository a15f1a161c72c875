import numpy as np
import pytest
import tifffile
from matplotlib.backend_bases import MouseEvent
from npe2 import PluginManifest
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractSlider,
    QAbstractSpinBox,
    QComboBox,
    QLineEdit,
    QTableView,
    QWidget,
)
from scenes import noisy, photograph, photons, psnr, rms, scene

import napari_variational as nv
from napari_variational._models import MODELS

IMAGE = noisy(scene((48, 56)))


def test_the_manifest_offers_every_model_in_a_submenu():
    manifest = PluginManifest.from_distribution("napari-variational")
    manifest.validate_imports()
    offered = manifest.contributions
    titles = {command.id: command.title for command in offered.commands}
    filters = offered.menus["napari/layers/filter"]
    submenus = [item.submenu for item in filters if hasattr(item, "submenu")]
    assert titles[filters[0].command] == "Denoise"
    assert sorted(
        titles[item.command] for menu in submenus for item in offered.menus[menu]
    ) == sorted(model._title for model in MODELS.values())


def test_the_samples_open(session):
    samples = PluginManifest.from_distribution("napari-variational").contributions.sample_data
    for sample in samples:
        session.viewer.open_sample("napari-variational", sample.key)
    assert len(session.names) == len(samples) >= 4
    assert list(session.viewer.layers["cell stack"].scale) == [0.5, 0.25, 0.25]


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_each_models_widget_runs_it_and_shows_the_weight(session, model):
    session.viewer.add_image(IMAGE)
    widget = session.open(model._title)
    session.press(widget.run)
    expected = nv.denoise(IMAGE, model.name)
    np.testing.assert_array_equal(session.result.data, expected.image)
    assert [it for it in controls_of(widget) if not it.toolTip()] == []
    assert float(widget.weight.entry.value) == pytest.approx(
        expected.recipe.models[0].weight, rel=1e-3
    )


def test_typed_settings_reach_the_solver(session):
    session.viewer.add_image(IMAGE * 1e-5)
    widget = session.open("Total variation")
    widget.weight.value, widget.isotropic.value = 0.0004, False
    widget.boundary.value, widget.solver.value, widget.tol.value = "periodic", "jz", "0.05"
    session.press(widget.run)
    recipe = session.result.metadata["recipe"]
    assert recipe.models == (nv.TV(0.0004, isotropic=False, boundary="periodic"),)
    assert (recipe.solver, recipe.tol) == ("jz", 0.05)


def test_switching_auto_off_keeps_the_result(session):
    session.viewer.add_image(photons(scene((96, 96)) / 10, 4))
    widget = session.open("Total variation")
    session.press(widget.run)
    automatic = session.result.data
    widget.weight.auto.value = False
    session.press(widget.run)
    assert rms(session.result.data - automatic) < 0.05


def test_estimate_noise_for_the_layer_and_for_a_region(session):
    image = np.hstack([noisy(scene((128, 100)), 5), noisy(scene((128, 100)), 30)])
    session.viewer.add_image(image)
    widget = session.open("Estimate noise")
    widget.mask.value = session.viewer.add_shapes([[[0, 110], [127, 199]]], shape_type="rectangle")
    session.press(widget.run)
    cells = dict(zip(widget.table.row_headers, widget.table["value"], strict=True))
    assert cells["Kind"] == "gaussian"
    assert [float(v) for k, v in cells.items() if k.startswith("σ")] == pytest.approx(
        [30] * 3, rel=0.08
    )
    assert len(widget.plot.figure.axes[0].collections[0].get_offsets()) > 2


def test_choose_weight_plots_tries_and_applies(session):
    image = noisy(photograph(128))
    session.viewer.add_image(image, name="a")
    widget = session.open("Choose weight")
    widget.select.value = "snr"
    session.press(widget.search)
    session.press(widget.run)
    np.testing.assert_array_equal(session.result.data, nv.denoise(image, "tv", select="snr").image)
    canvas = widget.plot.canvas
    canvas.draw()
    (axes,) = widget.plot.figure.axes
    x, y = axes.transData.transform((40, np.mean(axes.get_ylim())))
    canvas.callbacks.process(
        "button_press_event", MouseEvent("button_press_event", canvas, x, y, 1)
    )
    session.settle()
    assert "preview: a" in session.names
    session.press(widget.run)
    assert session.result.metadata["recipe"].models[0].weight == pytest.approx(40, rel=0.03)


def test_plots_follow_the_theme(session):
    session.viewer.add_image(IMAGE)
    widget = session.open("Estimate noise")
    session.press(widget.run)
    brightness = []
    for theme in ("light", "dark"):
        session.viewer.theme = theme
        brightness.append(np.mean(widget.plot.figure.get_facecolor()[:3]))
    assert brightness[0] > 0.8 > 0.2 > brightness[1]


def test_compare_scores_the_models_and_applies_the_one_picked(session):
    clean = photograph(160)
    image = photons(clean / 6, 6)
    reference = session.viewer.add_image(clean)
    session.viewer.add_image(image)
    widget = session.open("Compare")
    session.viewer.reset_view()
    widget.models.value, widget.reference.value = ["hybrid", "tv"], reference
    session.press(widget.compare)
    results = [nv.denoise(image, name).image for name in ("hybrid", "tv")]
    assert np.float64(widget.table["PSNR"]) == pytest.approx(
        [psnr(clean, r) for r in results], abs=0.2
    )
    assert np.float64(widget.table["error"]) == pytest.approx(
        [rms(r - clean) for r in results], rel=0.2
    )
    assert widget.pictures.captions == ["Input", "Hybrid", "Total variation"]
    widget.table.native.selectRow(1)
    session.press(widget.run)
    np.testing.assert_array_equal(session.result.data, results[1])


def test_a_batch_starts_from_napari(session, tmp_path):
    (tmp_path / "raw").mkdir()
    tifffile.imwrite(tmp_path / "raw" / "a.tif", IMAGE)
    (tmp_path / "raw" / "b.png").write_text("broken")
    widget = session.open("Denoise folder")
    widget.input.value, widget.output.value = tmp_path / "raw", tmp_path / "clean"
    session.press(widget.run)
    assert widget.status.value == "1 done, 1 failed."
    assert widget.table.data.to_list() == [["a.tif", "done"], ["b.png", "failed"]]
    assert widget.log.value.startswith("failed: b.png")
    np.testing.assert_array_equal(
        tifffile.imread(tmp_path / "clean" / "a.tif"), nv.denoise(IMAGE).image
    )
    widget.strength.value = 2
    session.press(widget.run)
    assert "replace existing results" in widget.log.value
    assert "--" not in widget.log.value


def test_the_noise_map_becomes_a_layer_and_the_plot_shows_the_law(session):
    image = photons(scene((128, 128)) / 4, 4)
    source = session.viewer.add_image(image, name="a", scale=(2, 2), translate=(5, 0))
    widget = session.open("Estimate noise")
    session.press(widget.noise_map)
    added = session.viewer.layers["a noise σ"]
    np.testing.assert_array_equal(added.data, nv.noise_map(image))
    np.testing.assert_array_equal(added.extent.world, source.extent.world)
    assert widget.layer.value is source
    intensity, variance = widget.plot.figure.axes[0].lines[0].get_data()
    np.testing.assert_allclose(variance, 4 * intensity, rtol=0.2)


def test_an_angle_may_be_negative(session):
    session.viewer.add_image(IMAGE)
    widget = session.open("Destripe")
    widget.angle.value = -30
    session.press(widget.run)
    np.testing.assert_array_equal(
        session.result.data, nv.denoise(IMAGE, nv.Destripe(angle=-30)).image
    )


def test_no_plot_shows_a_negative_error(session):
    session.viewer.add_image(noisy(np.zeros((64, 64))))
    widget = session.open("Choose weight")
    session.press(widget.search)
    (axes,) = widget.plot.figure.axes
    assert min(axes.get_ylim()[0], *axes.lines[0].get_ydata()) >= 0


def controls_of(widget):
    kinds = (QAbstractButton, QAbstractSlider, QAbstractSpinBox, QComboBox, QLineEdit, QTableView)
    return [
        native
        for native in widget.native.findChildren(QWidget)
        if isinstance(native, kinds) and hasattr(native, "_magic_widget")
    ]


def test_every_widget_fits_a_laptop_and_explains_its_controls(window):
    window.viewer.add_image(
        noisy(scene((4, 32, 32))), name="a long name " * 9, scale=(0.2999, 0.06512, 0.06512)
    )
    size = window.window.size()
    tools = ("Denoise", "Estimate noise", "Choose weight", "Compare", "Denoise folder")
    tools += ("Deconvolve", "Measure")
    for title in (*tools, "Destripe", "TV-Hilbert"):  # The tallest and the widest of the models.
        widget = window.open(title)
        for heading in widget.native.findChildren(QAbstractButton):
            if heading.text().startswith("▸"):
                heading.click()
        window.settle()
        assert window.window.size() == size, title
        assert window.is_in_sight(widget.run), title
        assert widget._form.native.width() <= widget._scrollers[0].viewport().width()
        assert [it for it in controls_of(widget) if not it.toolTip()] == []
        if hasattr(widget, "spacing"):
            box = widget.spacing.native
            assert box.fontMetrics().horizontalAdvance(box.text()) < box.width() - 8
    _, guide = window.viewer.window.add_plugin_dock_widget(
        "napari-variational", "——— Which model? ———"
    )
    assert all(model._good_for in guide.toPlainText() for model in MODELS.values())
