"""Errors and warnings are values, which each interface words in its own way."""

import copy
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import napari_variational as nv
from napari_variational._messages import Message, Option, Setting, prefixed, text_of, worded

DOUBT = Message(
    "It looks like time.",
    (Setting("axes", "TYX"), ", or ", Setting("axes", "ZYX"), " and lower ", Option("tol"), "."),
    kind="axes",
    place=0,
)


def test_a_message_is_a_string_in_the_spelling_of_the_api():
    assert DOUBT == 'It looks like time. Pass axes="TYX", or pass axes="ZYX" and lower tol.'
    assert DOUBT.changes == {"axes": "TYX"}


def test_a_label_keeps_the_parts_and_is_never_respelled():
    said = worded(prefixed('tol, axes="TYX".tif: ', DOUBT), lambda part: f"<{part.name}>")
    assert said == 'tol, axes="TYX".tif: It looks like time. <axes>, or <axes> and lower <tol>.'


@pytest.mark.parametrize("again", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
@pytest.mark.parametrize(("value", "released"), [(0, ValueError), ("many", TypeError)])
def test_an_error_has_its_released_type_and_survives_a_journey(again, value, released):
    with pytest.raises(released, match=r"^max_iter ") as raised:
        nv.denoise(np.zeros((8, 8)), max_iter=value)
    error = again(raised.value)
    assert (type(error), str(error)) == (released, str(raised.value))
    assert (text_of(error).kind, text_of(error).place) == ("argument", "max_iter")
    assert vars(text_of(again(nv.InputWarning(DOUBT)))) == vars(DOUBT)


@pytest.mark.parametrize("package", ["_batch", "_files", "_tiling"])
def test_no_refusal_is_plain_text_that_a_batch_would_take_for_damage_or_a_bug(package):
    paths = Path(nv.__file__).with_name(package).rglob("*.py")
    plain = re.compile(r"""\b(Value|Type)Error\(\s*f?["']""")
    assert [path.name for path in paths if plain.search(path.read_text("utf-8"))] == []
