import pytest

from support.flash_bench import card_on_bench


@pytest.fixture
def bench(tmp_path, monkeypatch):
    with card_on_bench(tmp_path, monkeypatch) as bench:
        yield bench
