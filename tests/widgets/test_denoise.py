import threading

import dask.array as da
import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from numba.core.compiler_lock import global_compiler_lock
from qtpy.QtWidgets import QApplication
from scenes import noisy, photons, rms, scene

import napari_variational as nv
from napari_variational._widgets.qt import background

IMAGE = noisy(scene((96, 120)))
PLACE = {
    "scale": (2, 0.5, 0.5),
    "translate": (3, -20, 7),
    "rotate": 30,
    "affine": np.array([[1, 0, 0, 4], [0, 1, 0.2, 5], [0, 0, 1, -6], [0, 0, 0, 1]]),
    "units": ("µm",) * 3,
    "axis_labels": ("z", "y", "x"),
}


def start_of(layer, source):
    """The source's index of a layer's first pixel. Checks that the two grids coincide."""
    start = np.array(source.world_to_data(layer.data_to_world((0,) * layer.ndim)))
    other = source.world_to_data(layer.data_to_world((5,) * layer.ndim))
    np.testing.assert_allclose([start, other], [start.round(), start.round() + 5], atol=1e-6)
    return start.round().astype(int)


def under(layer, source, array):
    return array[
        tuple(
            slice(at, at + n)
            for at, n in zip(start_of(layer, source), layer.data.shape, strict=False)
        )
    ]


def test_run_adds_a_result_and_a_residual_on_top_of_the_source(session):
    volume = photons(scene((8, 64, 64)) / 8, 4, 100)
    source = session.viewer.add_image(
        volume, name="a", colormap="green", gamma=0.7, contrast_limits=(90, 300), **PLACE
    )
    widget = session.open()
    widget.residual.value = True
    session.press(widget.run)
    assert session.names == ["a", "residual: a", "denoised: a"]
    _, residual, result = session.viewer.layers[:3]
    spacing = result.metadata["recipe"].spacing
    assert spacing == pytest.approx((4, 1, 1), rel=0.2)  # The affine shears the plane a little.
    np.testing.assert_array_equal(result.data, nv.denoise(volume, spacing=spacing).image)
    np.testing.assert_array_equal(residual.data, volume - result.data)
    for layer in (result, residual):
        assert not start_of(layer, source).any()
        assert (layer.units, layer.axis_labels) == (source.units, source.axis_labels)
    assert (result.colormap.name, result.gamma, result.contrast_limits) == ("green", 0.7, [90, 300])
    assert residual.contrast_limits[0] == -residual.contrast_limits[1] < 0
    np.testing.assert_array_equal(nv.denoise(volume, result.metadata["recipe"]).image, result.data)
    assert "Shot noise, gain" in widget.found.value
    assert "3-D, spacing" in widget.found.value
    assert "pure noise" in widget.status.value


def test_the_preview_follows_view_slice_and_slider_in_one_layer(session):
    volume, viewer = noisy(scene((10, 200, 260))), session.viewer
    source = viewer.add_image(volume, name="a", **PLACE)
    widget = session.open()
    widget.preview.value = True
    session.settle()
    preview = viewer.layers["preview: a"]
    for plane, zoom, strength in ((2, 6, 1), (7, 3, 2)):
        viewer.dims.set_point(0, source.data_to_world((plane, 0, 0))[0])
        viewer.scene.camera.zoom *= zoom / 2
        widget.strength.value = strength
        session.settle()
        assert list(viewer.layers) == [source, preview]
        assert start_of(preview, source)[0] == plane
        assert preview.data.size < volume[0].size
        whole = nv.denoise(
            volume, spacing=widget._own.inputs.read().layout.spacing, strength=strength
        ).image
        assert rms(preview.data - under(preview, source, whole)) < 0.05 * 20
    widget.preview.value = False
    assert session.names == ["a"]


def test_the_preview_covers_the_view_when_layers_mix_units(window):
    session = window
    viewer = session.viewer
    viewer.add_image(np.zeros((6, 10, 10)), scale=(500,) * 3, units=("nm",) * 3)
    source = viewer.add_image(
        noisy(scene((6, 300, 300))), name="a", scale=(0.5,) * 3, units=("µm",) * 3
    )
    widget = session.open("Total variation")
    viewer.reset_view()
    viewer.dims.set_current_step(0, 4)
    viewer.scene.camera.zoom *= 4
    widget.preview.value = True
    session.settle()
    preview = viewer.layers["preview: a"]
    start = start_of(preview, source)
    assert start[0] == 4
    np.testing.assert_allclose(start[1:] + np.array(preview.data.shape[1:]) / 2, 150, atol=2)
    assert 40 < min(preview.data.shape[1:]) < 120


def test_contrast_limits_follow_each_source(session):
    widget = session.open()
    widget.preview.value = True
    for data in (IMAGE / 255, IMAGE * 16, np.full((40, 40), 7.0)):
        widget.layer.value = source = session.viewer.add_image(data)
        session.viewer.reset_view()
        session.settle()
        low, high = session.preview.contrast_limits
        assert [low, high] == pytest.approx(source.contrast_limits)
        assert low < high
    assert len(session.names) == 4


def test_a_multiscale_dask_layer_is_read_sparingly_and_at_full_resolution(session):
    reads = set()

    def block(block_id):
        reads.add(block_id)
        return np.random.default_rng(block_id).normal(100, 10, (256, 256))

    full = da.map_blocks(block, chunks=((256,) * 40,) * 2, meta=np.empty((0, 0)))
    source = session.viewer.add_image(
        [full, da.zeros((640, 640))], name="a", contrast_limits=(0, 200)
    )
    widget = session.open()
    session.viewer.scene.camera.zoom = 2
    widget.preview.value = True
    session.settle()
    preview = session.viewer.layers["preview: a"]
    assert len(reads) < 100
    assert preview.data.mean() == pytest.approx(
        under(preview, source, full).mean().compute(), abs=0.1
    )


@pytest.mark.parametrize("how", ["cancel", "delete", "close", "remove"])
def test_a_long_run_stops_and_leaves_no_layer(request, how):
    session = request.getfixturevalue("window" if how in ("close", "remove") else "session")
    session.viewer.add_image(noisy(scene((600, 600))), name="a")
    widget = session.open("Total variation")
    widget.weight.value, widget.tol.value = 500, "1e-9"
    widget.run.native.click()
    session.qtbot.wait(300)
    assert not widget.run.enabled
    widget.run.clicked.emit(True)
    (task,) = [
        thread
        for thread in threading.enumerate()
        if isinstance(thread, background.Task) and not thread.is_cancelled
    ]
    {
        "cancel": widget.cancel.native.click,
        "delete": session.viewer.layers.clear,
        "close": lambda: session.dock.title.close_button.click(),
        "remove": lambda: session.viewer.window.remove_dock_widget(session.dock),
    }[how]()
    assert widget.run.enabled
    session.qtbot.waitUntil(lambda: not task.is_alive(), timeout=30_000)
    session.settle()
    assert task.value is None
    assert session.names == ([] if how == "delete" else ["a"])


def test_it_says_so_while_it_compiles(session):
    session.viewer.add_image(IMAGE)
    widget, release = session.open(), threading.Event()

    def compile_something(progress):
        with global_compiler_lock:
            release.wait(30)

    widget._status.runner.start(compile_something, lambda _: None)
    session.qtbot.waitUntil(lambda: "Compiling" in widget.status.value)
    release.set()
    session.settle()
    assert "Compiling" not in widget.status.value


def test_errors_are_notifications_and_the_controls_recover(session, monkeypatch):
    widget = session.open()
    session.press(widget.run)
    layer = session.viewer.add_image(np.full((40, 40), np.nan), name="a", contrast_limits=(0, 1))
    session.press(widget.run)
    layer.data, widget.axes.value = IMAGE, "ZYX"
    session.press(widget.run)
    widget.axes.value = "YX"
    with monkeypatch.context() as patch:
        patch.setattr(
            widget._denoiser.estimates,
            "recipe",
            lambda *_: (_ for _ in ()).throw(RuntimeError("boom")),
        )
        session.press(widget.run)
    assert len(session.errors) == 4
    for error, words in zip(
        session.errors, ("no image", "no valid pixel", "has 2 axes", "boom"), strict=True
    ):
        assert words in error
    session.errors.clear()
    layer.data = np.zeros((40, 40))
    session.press(widget.run)
    assert "No noise was found" in widget.status.value
    assert widget.run.enabled


@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ((64, 64, 3), "YXS"),
        ((3, 64, 64), "ZYX"),
        ((1, 64, 64), "ZYX"),
        ((2, 2, 3, 40, 40), "TCZYX"),
    ],
)
def test_axis_roles_are_shown_and_used(session, shape, axes):
    image = noisy(scene(shape)).clip(0, 255).astype(np.uint8)
    source = session.viewer.add_image(image)
    widget = session.open()
    assert widget.axes.value == axes
    widget.axes.value = axes.replace("Z", "T")
    widget.preview.value = True
    session.settle()
    assert session.preview.rgb == source.rgb
    session.press(widget.run)
    np.testing.assert_array_equal(
        session.result.data, nv.denoise(image, axes=widget.axes.value).image
    )
    assert session.viewer.layers[-1].rgb == source.rgb


def test_axes_and_spacing_come_from_the_tiff(session, tmp_path):
    metadata = {"axes": "ZCYX", "spacing": 2, "unit": "um"}
    tifffile.imwrite(
        tmp_path / "a.tif",
        np.ones((5, 2, 20, 24), "u2"),
        imagej=True,
        resolution=(2, 2),
        metadata=metadata,
    )
    session.viewer.open(tmp_path / "a.tif", plugin="napari")
    widget = session.open()
    assert (widget.axes.value, widget.spacing.value) == ("ZCYX", "2, 0.5, 0.5")


@pytest.mark.parametrize(
    ("scope", "shape"), [("current slice", (1, 1, 1)), ("current volume", (1, 1, 6))]
)
def test_a_part_lies_in_its_place_and_agrees_with_the_whole(session, scope, shape):
    series = noisy(scene((3, 2, 6, 40, 44)) * np.reshape([1, 2], (2, 1, 1, 1)))
    source = session.viewer.add_image(series, scale=(5, 1, 2, 1, 1))
    widget = session.open()
    session.viewer.dims.current_step = (2, 1, 3, 0, 0)
    widget.scope.value = scope
    session.press(widget.run)
    part = session.viewer.layers[-1]
    assert (part.data.shape[:3], *start_of(part, source)[:2]) == (shape, 2, 1)
    assert rms(part.data - under(part, source, nv.denoise(series, spacing=(2, 1, 1)).image)) < 0.4


@pytest.mark.parametrize("kind", ["labels", "shapes", "coarse labels"])
def test_a_mask_layer_limits_the_work(session, kind):
    viewer, inside = session.viewer, np.zeros(IMAGE.shape, bool)
    inside[20:60, 30:90] = True
    viewer.add_image(IMAGE, scale=(2, 2), translate=(10, 0))
    widget = session.open()
    widget.mask.value = {
        "labels": lambda: viewer.add_labels(3 * inside, scale=(2, 2), translate=(10, 0)),
        "shapes": lambda: viewer.add_shapes([[[50, 60], [128, 178]]], shape_type="rectangle"),
        "coarse labels": lambda: viewer.add_labels(
            1 * inside[::2, ::2], scale=(4, 4), translate=(11, 1)
        ),
    }[kind]()
    session.press(widget.run)
    changed = session.result.data != IMAGE
    assert changed[21:59, 31:89].all()
    assert not changed[~inside].any()


def test_several_selected_layers_run_at_once(session):
    layers = [
        session.viewer.add_image(data, name=name)
        for name, data in (("a", IMAGE), ("b", noisy(scene((4, 40, 40)))))
    ]
    widget = session.open()
    session.viewer.layers.selection = layers
    widget.selected.value = True
    session.press(widget.run)
    assert session.names == ["a", "denoised: a", "b", "denoised: b"]
    np.testing.assert_array_equal(session.viewer.layers[1].data, nv.denoise(IMAGE).image)


def test_a_recipe_is_saved_loaded_and_copied_as_python(session, tmp_path):
    session.answer_dialogs(tmp_path / "r.json")
    session.viewer.add_image(IMAGE, name="a")
    widget = session.open()
    widget.strength.value = 2
    for button in (widget.run, widget.save_recipe, widget.copy_python, widget.load_recipe):
        session.press(button)
    first = session.viewer.layers["denoised ×2: a"]
    script = {"viewer": session.viewer}
    exec(QApplication.clipboard().text(), script)
    np.testing.assert_array_equal(script["result"].image, first.data)
    widget.layer.value = session.viewer.add_image(IMAGE / 2)
    session.press(widget.run)
    assert session.result.metadata["recipe"] == first.metadata["recipe"]


def test_add_denoised_needs_no_window():
    viewer, volume = ViewerModel(), noisy(scene((6, 40, 40)))
    source = viewer.add_image([volume, volume[:, ::2, ::2]], name="a", scale=(3, 1, 1))
    result = nv.add_denoised(viewer, source, nv.InfConv(15, 20), components=True)
    assert [layer.name for layer in viewer.layers] == [
        "a",
        "a residual",
        "a cartoon",
        "a smooth",
        "a denoised",
    ]
    assert viewer.layers[-1].data is result.image
    np.testing.assert_array_equal(
        result.image, nv.denoise(volume, nv.InfConv(15, 20), spacing=(3, 1, 1)).image
    )
    with pytest.raises(TypeError, match="Image layer"):
        nv.add_denoised(viewer, viewer.add_points())


def test_split_channels_keep_their_calibration_and_stay_visible(tmp_path):
    metadata, viewer = {"axes": "ZCYX", "spacing": 2, "unit": "um"}, ViewerModel()
    tifffile.imwrite(
        tmp_path / "a.tif", np.float32(noisy(scene((5, 2, 20, 24)))), imagej=True, metadata=metadata
    )
    first, second = viewer.open(tmp_path / "a.tif", plugin="napari", channel_axis=1)
    assert nv.add_denoised(viewer, first, residual=False).recipe.spacing == (2, 1, 1)
    assert viewer.layers[2] is second
    assert nv.add_denoised(viewer, viewer.layers[1]).recipe.spacing == (2, 1, 1)
