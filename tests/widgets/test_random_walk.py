"""After any sequence of actions, the dock's recipe and methods text describe what is shown."""

import re

import numpy as np
import pytest
import tifffile
from files.makers import read
from qtpy.QtWidgets import QApplication
from scenes import noisy, scene

import napari_variational as nv
from napari_variational._widgets.layer_tools.provenance import provenance_of

DYES = ("DAPI", "GFP", "RFP")
STACK = np.float32([noisy(scene((32, 36)), 5 * (n + 1), n) for n in range(3)])
STRENGTHS = (0.5, 1, 2, 3)


class User:
    """Acts at random. Each method whose name starts with ``do_`` is one action."""

    def __init__(self, session, folder, seed):
        self.session, self.viewer, self.folder = session, session.viewer, folder
        self.rng = np.random.default_rng(seed)
        metadata = {"axes": "CYX", "Channel": {"Name": list(DYES)}}
        tifffile.imwrite(folder / "a.ome.tif", STACK, photometric="minisblack", metadata=metadata)
        self.sources = self.viewer.open(folder / "a.ome.tif", plugin="napari-variational")
        self.viewer.reset_view()
        self.widget = session.open()
        session.answer_questions(True)

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def results(self):
        return [it for it in self.viewer.layers if provenance_of(it).role == "denoised"]

    def row(self):
        return self.pick(self.widget._denoiser.channels.rows)

    def do_run(self):
        self.session.press(self.widget.run)

    def do_run_at_another_strength(self):
        self.widget.strength.value = self.pick(STRENGTHS)
        self.do_run()

    def do_set_a_rows_strength(self):
        self.row().strength.value = self.pick(STRENGTHS)

    def do_click_a_row(self):
        self.row().on.native.click()

    def do_click_all_channels(self):
        self.widget.all_channels.native.click()

    def do_choose_a_model(self):
        self.widget.model.value = self.pick(["auto", "tv"])

    def do_type_a_sigma(self):
        self.widget.sigma.value = self.pick(["", "8"])

    def do_name_a_channel(self):
        self.widget.layer.value = self.pick(self.sources)

    def do_select_a_layer(self):
        self.viewer.layers.selection.active = self.pick([*self.sources, *self.results()])

    def do_click_preview(self):
        self.widget.preview.native.click()

    def do_flip(self):
        for view in (self.pick(["original", "residual"]), "denoised"):
            self.session.press(self.widget.view[view])

    def do_keep(self):
        self.widget.keep.native.click()

    def do_delete_a_result(self):
        if results := self.results():
            self.viewer.layers.remove(self.pick(results))

    def do_follow_a_remedy(self):
        if buttons := list(self.widget._status.notice.actions):
            self.session.press(buttons[0])

    def do_replace_a_sources_data(self):
        source = self.pick(self.sources)
        source.data = source.data.copy()

    def do_rescale_the_sources(self):
        step = self.pick([0.5, 2])
        for source in self.sources:
            source.scale = (step, step)
        self.viewer.reset_view()

    def do_reopen_the_dock(self):
        self.session.widgets.pop().native.close()
        self.widget = self.session.open()

    def shown(self):
        """The one layer that is seen of each channel."""
        seen = [it for it in self.viewer.layers if it.visible]
        assert [provenance_of(it).channel for it in seen] == [0, 1, 2]
        return seen

    def check(self):
        session, widget, shown = self.session, self.widget, self.shown()
        if shown == self.sources:
            return False
        session.answer_dialogs(self.folder / "r.json")
        for button in (widget.save_recipe, widget.copy_methods):
            session.press(button)
        recipe, text = nv.Recipe.load(self.folder / "r.json"), QApplication.clipboard().text()
        pixels = [layer.data for layer in shown]
        np.testing.assert_array_equal(nv.denoise(STACK, recipe).image, pixels)
        for number, layer in enumerate(shown):
            self.check_words(text, number, layer)
        if not widget.preview.value:
            session.answer_dialogs(self.folder / "b")
            session.press(widget.save_result)
            np.testing.assert_array_equal(read(self.folder / "b.ome.tif").array, pixels)
        return True

    def check_words(self, text, number, layer):
        """Whoever follows the channel's paragraph gets the layer."""
        paragraphs = text.split("\n\n")
        (own,) = [it for it in paragraphs if DYES[number] in it or len(paragraphs) == 1]
        assert ("left raw" in own) == (layer in self.sources)
        if layer not in self.sources:
            strength = re.search(r"strength (\d+(\.\d+)?)", own)
            followed = nv.denoise(
                STACK[number],
                re.search(r'the model "(\w+)"', own)[1],
                strength=float(strength[1]) if strength else 1,
                noise=8 if "a given noise" in own else "auto",
            )
            np.testing.assert_array_equal(followed.image, layer.data)


@pytest.mark.parametrize("seed", range(5))
def test_the_recipe_and_the_methods_text_give_what_is_shown(session, tmp_path, seed):
    user = User(session, tmp_path, seed)
    actions, checked = [name for name in dir(user) if name.startswith("do_")], 0
    for name in ["do_run", *(user.pick([*actions, "do_run", "do_run"]) for _ in range(30))]:
        print(name)  # pytest shows the steps of a walk that fails.
        getattr(user, name)()
        session.settle()
        checked += user.check()
    assert checked > 15
