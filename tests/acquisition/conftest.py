import pytest


@pytest.fixture
def quick_search(monkeypatch):
    monkeypatch.setattr("streamscore.acquisition.lsl._search.RESOLVE_S", 0.0)
    monkeypatch.setattr("streamscore.acquisition.lsl._search._RIVAL_S", 0.5)
