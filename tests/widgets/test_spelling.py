"""A verdict names the widget's own controls."""

import numpy as np
import pytest
from scenes import noisy, scene

import napari_variational as nv
from napari_variational._widgets.spelling import for_widgets


@pytest.mark.parametrize(
    ("image", "weight", "has_strength", "words"),
    [
        (noisy(scene((64, 64))), 0.5, True, "raise the strength."),
        (noisy(scene((64, 64))), 0.5, False, "raise the weights."),
        (np.ones((64, 64)), 1, True, "is noisy, type its σ under Options > Known σ."),
    ],
)
def test_a_verdict_names_controls(image, weight, has_strength, words):
    sentence = nv.assess(nv.denoise(image, nv.TV(weight)))[0]
    assert for_widgets(sentence, has_strength).endswith(words)
