"""The search for the hybrid's constants."""

from scenes import noisy, photograph

from benchmarks import tuning as search
from napari_variational._filters.hybrid import tuning
from simulations.acquisitions import Acquisition


def test_it_moves_a_bad_constant_the_right_way(monkeypatch):
    monkeypatch.setattr(tuning, "_SHARP", tuning._SHARP._replace(strengths=(0.2, 0.2)))
    clean = photograph(96)
    ((name, cases),) = search.by_preset([Acquisition(noisy(clean), clean)]).items()
    assert min(search.search(name, cases, [3], ["strengths"]).strengths) == 0.6
    assert tuning._SHARP.strengths == (0.2, 0.2)
