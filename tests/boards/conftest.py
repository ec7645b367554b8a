import pytest

from rxcard.boards.tools import yowasp
from support.boards.fake_tools import FakeTools
from support.boards.flash_bench import card_on_bench


@pytest.fixture
def bench(tmp_path, monkeypatch):
    with card_on_bench(tmp_path, monkeypatch) as bench:
        yield bench


@pytest.fixture
def tools(monkeypatch):
    monkeypatch.setattr(yowasp, "_run", fake := FakeTools())
    return fake
