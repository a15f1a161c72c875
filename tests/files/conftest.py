import pytest

from napari_variational._files import dataset


@pytest.fixture(params=["at once", "in parts"])
def reading(request, monkeypatch):
    if request.param == "in parts":
        monkeypatch.setattr(dataset, "READ_AT_ONCE", 0)


@pytest.fixture(autouse=True)
def in_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
