"""The search for the hybrid's constants."""

from scenes import noisy, photograph

from benchmarks import tuning as search
from napari_variational._filters.hybrid import tuning
from simulations.acquisitions import Acquisition


def test_it_moves_a_bad_constant_the_right_way(monkeypatch):
    monkeypatch.setattr(tuning, "SHARP", tuning.SHARP._replace(second_strength=0.2))
    clean = photograph(96)
    ((name, cases),) = search.by_preset([Acquisition(noisy(clean), clean)]).items()
    assert search.search(name, cases, [3], ["second_strength"]).second_strength == 0.6
    assert tuning.SHARP.second_strength == 0.2
