import numpy as np
import pytest
import tifffile
from matplotlib.backend_bases import MouseEvent
from npe2 import PluginManifest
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
    for sample in PluginManifest.from_distribution("napari-variational").contributions.sample_data:
        session.viewer.open_sample("napari-variational", sample.key)
    assert len(session.names) == 4
    assert list(session.viewer.layers["cell stack"].scale) == [0.5, 0.25, 0.25]


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_each_models_widget_runs_it_and_shows_the_weight(session, model):
    session.viewer.add_image(IMAGE)
    widget = session.open(model._title)
    session.press(widget.run)
    expected = nv.denoise(IMAGE, model.name)
    np.testing.assert_array_equal(session.viewer.layers[-1].data, expected.image)
    assert float(widget.weight.entry.value) == pytest.approx(
        expected.recipe.models[0].weight, rel=1e-3
    )


def test_typed_settings_reach_the_solver(session):
    session.viewer.add_image(IMAGE * 1e-5)
    widget = session.open("Total variation")
    widget.weight.value, widget.isotropic.value = 0.0004, False
    widget.boundary.value, widget.solver.value, widget.tol.value = "periodic", "jz", "0.05"
    session.press(widget.run)
    recipe = session.viewer.layers[-1].metadata["recipe"]
    assert recipe.models == (nv.TV(0.0004, isotropic=False, boundary="periodic"),)
    assert (recipe.solver, recipe.tol) == ("jz", 0.05)


def test_switching_auto_off_keeps_the_result(session):
    session.viewer.add_image(photons(scene((96, 96)) / 10, 4))
    widget = session.open("Total variation")
    session.press(widget.run)
    automatic = session.viewer.layers[-1].data
    widget.weight.auto.value = False
    session.press(widget.run)
    assert rms(session.viewer.layers[-1].data - automatic) < 0.05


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
    np.testing.assert_array_equal(
        session.viewer.layers[-1].data, nv.denoise(image, "tv", select="snr").image
    )
    canvas = widget.plot.canvas
    canvas.draw()
    (axes,) = widget.plot.figure.axes
    x, y = axes.transData.transform((40, np.mean(axes.get_ylim())))
    canvas.callbacks.process(
        "button_press_event", MouseEvent("button_press_event", canvas, x, y, 1)
    )
    session.settle()
    assert "a preview" in session.names
    session.press(widget.run)
    assert session.viewer.layers[-1].metadata["recipe"].models[0].weight == pytest.approx(
        40, rel=0.03
    )


def test_plots_follow_the_theme(session):
    widget = session.open("Estimate noise")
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
    assert [axes.get_title() for axes in widget.plot.figure.axes] == [
        "input",
        "hybrid",
        "tv",
        "along the line",
    ]
    widget.table.native.selectRow(1)
    session.press(widget.run)
    np.testing.assert_array_equal(session.viewer.layers[-1].data, results[1])


def test_a_batch_starts_from_napari(session, tmp_path):
    (tmp_path / "raw").mkdir()
    tifffile.imwrite(tmp_path / "raw" / "a.tif", IMAGE)
    (tmp_path / "raw" / "b.png").write_text("broken")
    widget = session.open("Denoise folder")
    widget.input.value, widget.output.value = tmp_path / "raw", tmp_path / "clean"
    session.press(widget.run)
    assert widget.status.value == "1 done, 1 failed."
    np.testing.assert_array_equal(
        tifffile.imread(tmp_path / "clean" / "a.tif"), nv.denoise(IMAGE).image
    )
